"""SIGTERM saves, parks and ends the program, whatever is using the rig."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pytest

from tests.rigs import SHORT, fast_rig
from tweezers_ctl import calibrate_field, load_run, open_rig, resume_run, run_experiment
from tweezers_ctl.runner import launching

PARKED = pytest.approx(0.5 / 2**0.5)
BRIEF = {**SHORT, "repetitions": 2, "calibration_s": 20}


def terminate(*_):
    signal.raise_signal(signal.SIGTERM)


def ending_of(folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return summary["status"], summary["reason"]


@contextmanager
def rig_that_must_exit():
    with pytest.raises(SystemExit, match="143"), open_rig(fast_rig(), seed=1) as rig:
        yield rig
    assert rig.stage.devices.deflector.parked_beam().amplitude > 0


def test_a_loop_of_runs_ends_and_so_does_a_resumed_run(tmp_path):
    with rig_that_must_exit() as rig:
        for name in "ab":
            with suppress(Exception):
                run_experiment(rig, BRIEF, tmp_path / name, report=False, progress=terminate)
    assert ending_of(tmp_path / "a") == ("aborted", "Stopped by SIGTERM.")
    assert not (tmp_path / "b").exists()
    with pytest.raises(SystemExit, match="143"):
        resume_run(tmp_path / "a", report=False, progress=terminate)
    assert ending_of(tmp_path / "a") == ("aborted", "Stopped by SIGTERM.")


def test_a_run_that_is_being_saved_is_saved_whole_first(tmp_path, monkeypatch):
    seal = launching.seal
    monkeypatch.setattr(launching, "seal", lambda folder: (terminate(), seal(folder)))
    with rig_that_must_exit() as rig:
        run_experiment(rig, BRIEF, tmp_path, report=False)
        pytest.fail("the script went on")
    assert ending_of(tmp_path) == ("complete", "")


def test_a_field_calibration_ends_the_program_too():
    with rig_that_must_exit() as rig, suppress(Exception):
        calibrate_field(rig, 8, report=False, progress=lambda _, done: done and terminate())


def test_an_error_on_the_way_out_is_shown_but_cannot_keep_the_program_alive(capsys):
    with rig_that_must_exit() as rig, suppress(OSError), rig.control.work():
        terminate()
        raise OSError("the disk is gone")
    assert "the disk is gone" in capsys.readouterr().err


def test_a_command_still_says_how_to_go_on(tweezers, tmp_path, monkeypatch):
    (tmp_path / "rig.toml").write_text('extends = "sim"\n[simulation]\ncamera = "positions"\n')
    monkeypatch.setattr("tweezers_ctl.rig.rig.Rig.anchor", terminate)
    monkeypatch.setattr("tweezers_ctl.analysis.run_report.write_page", lambda *_: None)
    outcome = tweezers("run", "demo", "--rig", "rig.toml", "--json")
    assert (outcome.status, outcome.json["reason"]) == (1, "Stopped by SIGTERM.")
    assert "tweezers resume" in outcome.err


SESSION = """
import atexit, json, signal, sys
import tweezers_ctl.analysis.run_report as reports
from tweezers_ctl import Session

reports.write_page = lambda *_: None
rig, experiment, folder, in_a_block = json.loads(sys.argv[1])
atexit.register(lambda: print(session.state, deflector.parked_beam().amplitude))
session = Session(rig, seed=1, speed=None, folder=folder)

def work():
    global deflector
    session.wait_until(lambda: session.free)
    deflector = session.rig.stage.devices.deflector
    job, _ = session.queue.add(experiment), session.queue.add(experiment)
    running = session.queue.start()
    session.wait_until(lambda: job.trials_done >= 3)
    signal.raise_signal(signal.SIGTERM)
    running.result()

if in_a_block:
    with session:
        work()
else:
    session.open()
    work()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("in_a_block", [True, pytest.param(False, marks=pytest.mark.study)])
def test_a_session_saves_parks_and_ends(tmp_path, in_a_block):
    job = json.dumps([fast_rig(), {**BRIEF, "repetitions": 5000}, str(tmp_path), in_a_block])
    child = subprocess.run(
        [sys.executable, "-c", SESSION, job],
        capture_output=True,
        text=True,
        timeout=200,
        check=False,
    )
    assert (child.returncode, child.stderr) == (143, "")
    state, amplitude = child.stdout.split()
    assert (state, float(amplitude)) == ("closed", PARKED)
    (folder,) = (tmp_path / "runs").iterdir()
    assert ending_of(folder)[0] == "aborted"
    with load_run(folder) as run:
        assert len(list(run.trials())) >= 3
