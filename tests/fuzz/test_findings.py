"""What fuzzing has found, and the inputs from which it starts."""

import json
from pathlib import Path

import pytest

from tests.fuzz import journal, tables
from tweezers_ctl import InputError, load_run
from tweezers_ctl.storage.journal import read_journal

STOPPED = Path(__file__).parents[1] / "fixtures/v1/stopped-run/journal.bin"


def test_every_seed_gives_a_table_or_a_clear_error(tmp_path):
    for seed in tables.seeds(tmp_path):
        tables.read(seed, tmp_path)


FOUND = {
    "a header of empty cells": b"\x07\x0b;\x0b\n02/04/2D1\n03/04/21 11:5\xff\xff\xff\xff9:52,5 P"
    b"M;2\n0\n1e400\tai0\tComment\n\t0.0\n\t0.25\n\t0.5\n"
    b"\t0.125\n\t0.375\n\t004/20.25\n\t0.511:59:56,t;"
    b"6\n\x0b,9:57,inf;7",
    "a header of numbers below a row that names nothing": b"\x03LabVIEW Measurement\t\n"
    b"X_Value\tai0\tComment\t00\n\t.\n\xd0.25\n\t1\n\t0.125\n\t0.375\n\t0.0\n\t0.25\n\t",
}


@pytest.mark.parametrize("name", FOUND)
def test_what_once_gave_a_traceback_gives_a_table_or_a_clear_error(tmp_path, name):
    tables.read(FOUND[name], tmp_path)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("start", b"not JSON"),
        ("start", b"[" * 100_000),
        ("design", b"3"),
        ("start", {"experiment": 1.5}),
        ("start", {"seed": float("nan")}),
        ("design", {"exposure_s": ""}),
        ("design", {"settings": [1]}),
        ("trial", {"faults": True}),
        ("trial", {"setting": 10**30}),
        ("trial", {"direction": "\0"}),
        ("trial", {"temperatures": [[1], []]}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_record_that_is_whole_but_senseless_is_named(tmp_path, kind, change):
    write_changed(tmp_path, kind, change)
    with pytest.raises(InputError, match=r"journal\.bin: (a record is whole|damaged)"):
        load_run(tmp_path)


def test_zones_with_senseless_names_keep_their_temperatures(tmp_path):
    zones = next(read_journal(STOPPED)).fields["zones"]
    write_changed(tmp_path, "start", {"zones": [{}, *zones[1:]]})
    with load_run(tmp_path) as run:
        assert list(run.temperatures()[1]) == ["{}", *zones[1:]]


def write_changed(folder, kind, change):
    records = []
    for fields, data, _ in read_journal(STOPPED):
        own = change if fields["type"] == kind else {}
        text = own if isinstance(own, bytes) else json.dumps(fields | own).encode()
        records.append(text + journal.DATA_MARK + data)
    (folder / "journal.bin").write_bytes(journal.sealed(journal.RECORD_MARK.join(records)))
