"""The journal reader, up to an open run.

No mutation gets past a checksum, so most inputs are records with marks between them, which are
sealed here. The first byte picks between those and a file as it is, and how far to read.
"""

import json
import random
import struct
import zlib
from contextlib import suppress

from tweezers_ctl.errors import InputError
from tweezers_ctl.storage.folder import JOURNAL
from tweezers_ctl.storage.journal import read_journal
from tweezers_ctl.storage.records import FRAME, RunState
from tweezers_ctl.storage.run import load_run

MOST_BYTES = 60_000
AS_IT_IS, STATE_ONLY, WHOLE_RUN = b"0", b"1", b"2"
RECORD_MARK, DATA_MARK = b"<record>", b"<data>"
VALUES = [None, True, -1, 0, 10**30, 1e308, float("nan"), "", "\0", "\ud800", [], {}, [[]], [1]]


def seeds(folder):
    from tests.rigs import run

    def stop_early(now, rig):
        if (folder / JOURNAL).is_file() and RunState.of(folder / JOURNAL).trials >= 2:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        run(folder, progress=stop_early, kind="control", u0_um=[0.0], calibration_s=20)
    kinds = {record.fields["type"]: record for record in read_journal(folder / JOURNAL)}
    records = [
        json.dumps(shortened(fields)).encode() + DATA_MARK + data[: 3 * FRAME.itemsize]
        for fields, data, _ in kinds.values()
    ]
    for count in range(1, len(records) + 1):
        marked = RECORD_MARK.join(records[:count])
        yield from (AS_IT_IS + sealed(marked), STATE_ONLY + marked, WHOLE_RUN + marked)


def shortened(value):
    if isinstance(value, dict):
        return {key: shortened(each) for key, each in value.items()}
    return [shortened(each) for each in value[:12]] if isinstance(value, list) else value


def sealed(marked):
    content = b"tweezers-ctl journal 2\n"
    for record in marked.split(RECORD_MARK):
        text, _, data = record.partition(DATA_MARK)
        content += struct.pack("<III", len(text), len(data), zlib.crc32(text + data)) + text + data
    return content


def mutated(content, seed):
    """With one value of a record changed or gone; or None, to leave it to the fuzzer."""
    rng, records = random.Random(seed), content[1:].split(RECORD_MARK)
    at = rng.randrange(len(records))
    text, mark, data = records[at].partition(DATA_MARK)
    with suppress(ValueError, RecursionError):
        top = [json.loads(text)]
        holder, key = top, 0
        while isinstance(inner := holder[key], dict | list) and inner and rng.random() < 0.85:
            keys = list(inner) if isinstance(inner, dict) else range(len(inner))
            holder, key = inner, rng.choice(keys)
        holder[key] = rng.choice(VALUES)
        if holder is not top and rng.random() < 0.2:
            del holder[key]
        records[at] = json.dumps(top[0]).encode() + mark + data
        return content[:1] + RECORD_MARK.join(records) if rng.random() < 0.6 else None
    return None


def read(content, folder):
    how, body = content[:1], content[1:]
    (folder / JOURNAL).write_bytes(body if how == AS_IT_IS else sealed(body))
    with suppress(InputError):
        RunState.of(folder / JOURNAL)
        if how == WHOLE_RUN:
            with load_run(folder) as run:
                run.temperatures()
                run.laser_powers()
