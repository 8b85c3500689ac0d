"""Files of format version 2, and the formats that came with it. Every later version opens them."""

import json
import shutil
from pathlib import Path

import pytest

from tests.rigs import PATIENT, fast_rig
from tests.tweezers_ctl.storage.test_version_1 import assert_kept
from tweezers_ctl import Session, analyze, load_calibration, load_run, resume_run
from tweezers_ctl.reproduce.campaign import Campaign
from tweezers_ctl.settings.preferences import preferred_command

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v2"


@pytest.mark.parametrize("name", ["run", "stopped-run", "maxwell-run"])
def test_a_run_gives_the_summary_that_it_gave_then(tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, tmp_path / name)
    analyze(folder, report=False)
    assert_kept(*(json.loads((f / "summary.json").read_bytes()) for f in (FIXTURES / name, folder)))


def test_a_stopped_run_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "stopped-run", tmp_path / "run")
    summary = resume_run(folder, report=False).summary
    assert summary["status"] == "complete"
    assert [row["trials"] for row in summary["settings"]] == [4, 4]


def test_a_calibration_keeps_every_value_alone_and_in_a_run():
    then = json.loads((FIXTURES / "calibration.json").read_bytes())
    assert then["flat_field"]
    with load_run(FIXTURES / "run") as run:
        assert run.calibration == then
    del then["checksum"]
    now = load_calibration(FIXTURES / "calibration.json").to_dict()
    assert_kept(then, json.loads(json.dumps(now)))


def test_saved_frames_are_tracked_through_their_dust(tweezers):
    options = ["--diameter-px", 137, "--out", "bead.csv", "--json"]
    found = tweezers("track", FIXTURES / "frames", *options).json
    assert (found["frames"], found["frames_ok"]) == (2, 2)


def test_a_reproduction_keeps_its_pace():
    campaign = Campaign.at(FIXTURES / "reproduction", None, None, False)
    assert (campaign.seed, campaign.pace) == (3, {"target_se_kt": 2.0, "hold_s": "auto"})


def test_the_consoles_state_and_the_preferences_open(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "console", tmp_path / "console")
    monkeypatch.setenv("TWEEZERS_PREFERENCES", str(folder))
    assert preferred_command() == "tell-me --loud"
    monkeypatch.setenv("TWEEZERS_PREFERENCES", str(tmp_path))
    with Session(fast_rig() | PATIENT, seed=1, speed=None, folder=folder, remember=True) as session:
        first, second = session.queue.jobs
        assert (first.experiment.notes, second.experiment.repetitions) == ("the blue bead", 4)
        session.wait_until(lambda: session.rig.frame_timing_s() == pytest.approx((0.01, 0.002)))
