"""Redoing a run from the frames that it saved."""

import shutil
import tracemalloc

import numpy as np
import pytest

from tests.rigs import run
from tweezers_ctl import load_run
from tweezers_ctl.videos.saved import saved_frames


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "run"
    changes = {"repetitions": 1, "hold_s": 1.0, "calibration_s": 20, "centre_um": [2.0, -1.0]}
    flaws = {"dust_depth": 0.3, "bead_image": "dark_centre"}
    summary = run(folder, {"extends": "sim", "simulation": flaws}, save_frames=True, **changes)
    assert summary["status"] == "complete"
    yield folder
    shutil.rmtree(folder)


def test_track_gives_back_the_stored_times_and_positions(folder, tweezers):
    outcome = tweezers("track", folder, "--out", "again.csv", "--json")
    assert outcome.json["warnings"] == []
    table = np.genfromtxt("again.csv", delimiter=",", names=True)
    with load_run(folder) as stored:
        trials = list(stored.trials())
    assert len(trials) == 4
    for trial in trials:
        # The first and last image go by their stamp, the positions by the bead's row.
        first_s, last_s = trial.t_s[0] + 0.002, trial.t_s[-1] - 0.002
        rows = table[table["trial"] == trial.number]
        rows = rows[(first_s < rows["t_s"]) & (rows["t_s"] < last_s)]
        kept = (first_s < trial.t_s) & (trial.t_s < last_s) & (trial.status == 0)
        assert rows["t_s"] == pytest.approx(trial.t_s[kept], abs=1e-6)
        assert rows["x_um"] == pytest.approx(trial.x_um[kept], abs=1e-4)
        assert rows["y_um"] == pytest.approx(trial.y_um[kept], abs=1e-4)


def test_a_trial_is_read_one_frame_at_a_time(folder):
    tracemalloc.start()
    pixels = sum(frame.image.size for frame in saved_frames(folder / "frames/trial_000000.npz"))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < pixels / 5


def test_a_damaged_trial_is_left_out_with_a_warning(folder, tweezers, tmp_path):
    shutil.copy(folder / "frames/trial_000001.npz", tmp_path)
    content = bytearray((folder / "frames/trial_000000.npz").read_bytes())
    content[len(content) // 2] ^= 0xFF
    (tmp_path / "trial_000000.npz").write_bytes(content)
    outcome = tweezers("track", tmp_path, "--out", "again.csv")
    assert "trial_000000.npz: cannot be read" in outcome.err
    assert set(np.genfromtxt("again.csv", delimiter=",", names=True)["trial"]) == {1}


def test_frames_from_a_newer_program_are_refused(tweezers):
    np.savez("trial_000000.npz", format_version=3)
    outcome = tweezers("track", "trial_000000.npz", "--out", "again.csv")
    assert outcome.status == 2
    assert "Update tweezers-ctl" in outcome.err


def test_a_run_without_frames_says_how_to_keep_them(tweezers, tmp_path):
    run(tmp_path / "run", repetitions=1, calibration_s=20)
    outcome = tweezers("track", "run", "--out", "again.csv")
    assert outcome.status == 2
    assert "save_frames = true" in outcome.err
