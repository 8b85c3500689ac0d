"""Kills, signals and a full disk."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.rigs import SHORT, fast_rig, run
from tweezers_ctl import InputError, analyze, load_run, resume_run
from tweezers_ctl.storage import journal

ROOT = Path(__file__).parents[3]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

CHILD = """
import json, sys
from tweezers_ctl import open_rig, run_experiment

rig, experiment, folder, seed = json.loads(sys.argv[1])
try:
    with open_rig(rig, seed=seed) as opened:
        tell = lambda now: print(now.trials_done, flush=True)
        result = run_experiment(opened, experiment, folder, report=False, progress=tell)
finally:
    print("amplitude", opened.apparatus.devices.deflector.parked_beam().amplitude)
"""


def start(folder, seed=0, **changes):
    job = json.dumps([fast_rig(), {**SHORT, **changes}, str(folder), seed])
    return subprocess.Popen([sys.executable, "-c", CHILD, job], stdout=subprocess.PIPE, text=True)


def slots(folder):
    with load_run(folder) as stored:
        return [(t.setting, t.repetition, t.direction, t.x_um.tobytes()) for t in stored.trials()]


def kill_and_resume(folder, seed):
    """Kill at a random moment from the first word to the sealing, and say what stage that was."""
    rng = np.random.default_rng(seed)
    with start(folder, seed) as child:
        lines = [child.stdout.readline() for _ in range(rng.integers(1, 50))]
        time.sleep(rng.uniform(0, 0.02))
        child.kill()
        lines += child.stdout.readlines()
    reported = max(int(line) for line in lines if line.strip().isdigit())

    summary = analyze(folder, report=False).summary
    kept = slots(folder)
    assert reported <= len(kept) <= reported + 1
    assert summary["status"] == "interrupted" or len(kept) == 40
    assert resume_run(folder, report=False).summary["status"] == "complete"
    finished = slots(folder)
    assert finished[: len(kept)] == kept
    assert len(finished) == len({slot[:3] for slot in finished}) == 40
    return "calibrating" if not summary["trap"] else "playing" if len(kept) < 40 else "finishing"


@pytest.mark.parametrize("seed", range(3))
def test_a_killed_run_opens_and_resumes_to_the_full_count(tmp_path, seed):
    kill_and_resume(tmp_path, seed)


@pytest.mark.study
def test_a_hundred_kills(tmp_path):
    stages = [kill_and_resume(tmp_path / str(seed), seed) for seed in range(100, 200)]
    print("\n100 kills, all resumed:", {stage: stages.count(stage) for stage in set(stages)})


@posix
@pytest.mark.parametrize(("name", "reason"), [("SIGINT", "Ctrl-C"), ("SIGTERM", "SIGTERM")])
def test_a_signal_stops_saves_and_parks(tmp_path, name, reason):
    # A shell starts background jobs with Ctrl-C ignored, and the child would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        child = start(tmp_path, repetitions=5000)
    finally:
        signal.signal(signal.SIGINT, before)
    with child:
        while int(child.stdout.readline()) < 3:
            pass
        child.send_signal(getattr(signal, name))
        last = child.stdout.readlines()[-1]
    assert child.returncode == (143 if name == "SIGTERM" else 0)
    assert float(last.split()[1]) == pytest.approx(0.5 / np.sqrt(2))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["reason"]) == ("aborted", f"Stopped by {reason}.")
    assert sum(row["trials"] for row in summary["settings"]) >= 3


def test_a_journal_cut_at_any_byte_keeps_its_whole_records(tmp_path):
    path = tmp_path / "journal.bin"
    journal.create_journal(path, {"n": 0})
    writer = journal.JournalWriter(path)
    for n in (1, 2):
        writer.append({"n": n}, b"data" * n)
    writer.close()
    whole, ends = path.read_bytes(), [record.end for record in journal.read_journal(path)]
    for cut in range(ends[0], len(whole)):
        # After a power cut the tail may also be zeros.
        for tail in (b"", bytes(40)):
            path.write_bytes(whole[:cut] + tail)
            kept = [record.fields["n"] for record in journal.read_journal(path)]
            assert kept == [n for n, end in enumerate(ends) if end <= cut]
    writer = journal.JournalWriter(path)
    writer.append({"n": 3})
    writer.close()
    assert [record.fields["n"] for record in journal.read_journal(path)] == [0, 1, 3]


def test_too_little_space_is_refused_before_the_start(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=60_000_000))
    with pytest.raises(InputError, match="the disk has 60 MB free"):
        run(tmp_path / "run", repetitions=1000)
    assert not (tmp_path / "run").exists()


FILLING = """
import json, pathlib, resource, signal, sys
from tests.rigs import run

journal, reported = pathlib.Path(sys.argv[1], "journal.bin"), [0]
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)

def fill(now, rig):
    reported.append(now.trials_done)
    if now.trials_done == 5:
        limit = journal.stat().st_size + 25_000
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

summary = run(journal.parent, progress=fill)
print(json.dumps([summary["status"], summary["reason"], reported[-1]]))
"""


@posix
def test_a_full_disk_ends_the_run_with_its_data_whole(tmp_path):
    # A limit on file sizes fails a write part-way, as a full disk does.
    command = [sys.executable, "-c", FILLING, str(tmp_path)]
    child = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True, timeout=200)
    status, reason, reported = json.loads(child.stdout)
    assert status == "failed"
    assert os.strerror(errno.EFBIG) in reason
    assert len(slots(tmp_path)) == reported > 5
    assert resume_run(tmp_path, report=False).summary["status"] == "complete"
    assert len(slots(tmp_path)) == 40


def test_a_slow_disk_does_not_stall_the_deflector(tmp_path, monkeypatch):
    append = journal.JournalWriter.append

    def slowly(self, fields, data=b""):
        time.sleep(2.5 * (fields.get("repetition") == 1 and fields["direction"] == "forward"))
        append(self, fields, data)

    monkeypatch.setattr(journal.JournalWriter, "append", slowly)
    rig = fast_rig(output_buffer_s=2.0, camera_buffer_frames=500)
    summary = run(tmp_path, rig, speed=100.0, repetitions=2, u0_um=[0.0])
    assert (summary["status"], summary["faults_seen"], summary["frames_missing"]) == (
        "complete",
        [],
        0,
    )
