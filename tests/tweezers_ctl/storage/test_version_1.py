"""Files of format version 1, made by this program, which every later version must open whole."""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

from tweezers_ctl import (
    CancelledError,
    analyze,
    calibrate_field,
    load_calibration,
    load_experiment,
    load_rig,
    load_run,
    open_rig,
    resume_run,
)
from tweezers_ctl.reproduce.campaign import Campaign

FIXTURES = Path(__file__).parents[2] / "fixtures" / "v1"
WIDENED = {"tc_se_s", "tc_uncorrected_se_s", "diffusion_se_um2_per_s", "noise_se_nm"}
"""A relaxation's errors also allow for a line of vibration too small to be found."""


def assert_kept(then, now):
    """Every old key is there, with its value. New keys are welcome."""
    if isinstance(then, dict):
        for key in then.keys() - {"format_version", "version", "folder", "warnings", "message"}:
            if key in WIDENED and "releases" in then:
                assert then[key] < now[key] < 1.05 * then[key]
            else:
                assert_kept(then[key], now[key])
    elif isinstance(then, list):
        for old, new in zip(then, now, strict=True):
            assert_kept(old, new)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-5, abs=1e-9)
    else:
        assert now == then


@pytest.mark.parametrize(
    "name", ["run", "stopped-run", "custom-run", "landscape-run", "relaxation-run"]
)
def test_a_run_gives_the_summary_that_it_gave_then(tmp_path, name):
    folder = shutil.copytree(FIXTURES / name, tmp_path / name)
    analyze(folder, report=False)
    assert_kept(*(json.loads((f / "summary.json").read_bytes()) for f in (FIXTURES / name, folder)))


def test_a_run_keeps_its_calibration_and_temperatures():
    with load_run(FIXTURES / "run") as run:
        assert (
            run.calibration["created"]
            == json.loads((FIXTURES / "calibration.json").read_bytes())["created"]
        )
        assert run.temperatures()[1]["stage"] == pytest.approx(25, abs=0.05)


def test_a_stopped_run_resumes(tmp_path):
    summary = resume_run(
        shutil.copytree(FIXTURES / "stopped-run", tmp_path / "run"), report=False
    ).summary
    assert (summary["status"], summary["settings"][0]["trials"]) == ("complete", 4)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.toml")), ids=lambda path: path.name)
def test_settings_keep_every_value(path):
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    load = load_experiment if "kind" in content else load_rig
    assert_kept(content, load(path).model_dump(mode="json"))


@pytest.mark.parametrize("name", ["run", "custom-run", "landscape-run", "relaxation-run"])
def test_a_run_gives_every_stored_position(name):
    with load_run(FIXTURES / name) as run, h5py.File(FIXTURES / name / "run.h5") as file:
        trials = list(run.trials(with_rejected=True))
        for key in ("x_um", "y_um", "status"):
            loaded = np.concatenate([getattr(trial, key) for trial in trials])
            np.testing.assert_array_equal(loaded, file["frames"][key])


def test_a_calibration_keeps_every_value():
    then = json.loads((FIXTURES / "calibration.json").read_bytes())
    del then["checksum"]
    assert_kept(
        then, json.loads(json.dumps(load_calibration(FIXTURES / "calibration.json").to_dict()))
    )


def test_a_reproduction_goes_on_from_its_unfinished_calibration(tmp_path):
    folder = shutil.copytree(FIXTURES / "reproduction", tmp_path / "paper")
    campaign = Campaign.at(folder, None, None, False)
    then = json.loads((folder / "reproduce.json").read_bytes())
    assert_kept(then, {**vars(campaign), "rig": campaign.rig.model_dump(mode="json")})

    unfinished = folder / "calibration.json.unfinished"
    before = json.loads(unfinished.read_bytes())["record"]["points"]

    def stop_at_a_new_point(*_):
        if len(json.loads(unfinished.read_bytes())["record"]["points"]) > len(before):
            raise CancelledError("Enough.")

    with (
        open_rig(campaign.rig, seed=campaign.seed, origin_s=campaign.bench_time_s()) as rig,
        pytest.raises(CancelledError),
    ):
        out = folder / "calibration.json"
        calibrate_field(rig, out=out, resume=unfinished, progress=stop_at_a_new_point)
    assert before
    assert_kept(before, json.loads(unfinished.read_bytes())["record"]["points"][: len(before)])


def test_a_recording_gives_its_stiffness(tweezers):
    folder = FIXTURES / "recording"
    conditions = json.loads((folder / "recording.json").read_bytes())
    options = ["--exposure-s", conditions["exposure_s"], "--temperature-c", 25, "--no-plot"]
    found = tweezers("stiffness", folder / "positions.csv", *options, "--json").json
    assert found["samples"] == (folder / "positions.csv").read_text("utf-8").count(",ok")
    assert found["frame_rate_hz"] == pytest.approx(conditions["frame_rate_hz"], rel=1e-3)
    assert abs(found["stiffness_pn_per_um"] - 0.62) < 3 * found["stiffness_se_pn_per_um"]


@pytest.mark.parametrize(
    ("name", "frames"), [("image-recording/frames.tif", 3), ("snapshot.tif", 1), ("frames", 2)]
)
def test_the_bead_is_found_in_every_stored_image(tweezers, name, frames):
    options = ["--diameter-px", 137, "--out", "bead.csv", "--json"]
    found = tweezers("track", FIXTURES / name, *options).json
    assert (found["frames"], found["frames_ok"]) == (frames, frames)
