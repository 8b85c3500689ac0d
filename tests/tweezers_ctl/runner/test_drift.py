"""The order of play, the pace, and a bead that changes during a run."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from sim_backend.settings import VibrationLine
from sim_backend.vibration import Vibration
from tests.rigs import COARSE_SLOTS, SHORT, fast_rig, fault, run
from tests.truth import run_with_truth
from tweezers_ctl import (
    InputError,
    SweepPoint,
    load_experiment,
    load_run,
    plan_experiment,
    resume_run,
)
from tweezers_ctl.runner.order import play_order
from tweezers_ctl.storage import journal

STOPPED_RUN = Path(__file__).parents[2] / "fixtures" / "v1" / "stopped-run"


def test_every_stretch_of_a_run_has_its_share_of_each_setting():
    counts = np.array([5, 40, 13, 1])
    points = [SweepPoint("", {}, count, 0.0) for count in counts]
    turns = play_order(points, "interleaved")
    assert sorted(turns.tolist()) == play_order(points, "blocks").tolist()
    assert turns[:4, 0].tolist() == [0, 1, 2, 3]
    for played in range(4, len(turns)):
        shares = counts * played / len(turns)
        assert np.abs(np.bincount(turns[:played, 0]) - shares).max() < 2.5


def test_a_stopped_run_of_version_1_resumes_in_blocks(tmp_path):
    # The stored run has one setting, so its journal is given a second.
    start, *later = journal.read_journal(STOPPED_RUN / "journal.bin")
    for record in later:
        if record.fields["type"] == "design":
            record.fields["settings"] *= 2
    folder = shutil.copytree(STOPPED_RUN, tmp_path / "run")
    records = b"".join(journal._encode(record.fields, record.data) for record in (start, *later))
    (folder / "journal.bin").write_bytes(b"tweezers-ctl journal 1\n" + records)
    assert resume_run(folder, report=False).summary["status"] == "complete"
    with load_run(folder) as stored:
        assert [trial.setting for trial in stored.trials()] == [0] * 4 + [1] * 4


def test_a_target_sets_the_counts_and_a_lag_lengthens_the_hold():
    paced = {"extends": "fig2c", "target_se_kt": 0.85, "hold_s": "auto"}
    plan = plan_experiment(paced)
    assert plan.bench_time_s < 1030
    for row in plan.summary["settings"]:
        assert row["hold_s"] == pytest.approx(5 * 0.11 / 0.62, abs=0.01)
        assert (0.75 if row["dragging_theory_kt"] else 0.0) < row["work_se_theory_kt"] <= 0.85
    optimal, ramp = plan_experiment({**paced, "tf_over_tc": 1.65, "ramp": True}).settings
    assert ramp.hold_s > optimal.hold_s + 0.11 / 0.62
    assert plan_experiment({"extends": "demo", "repetitions": 2}).trials == 18 * 4
    with pytest.raises(InputError, match=r'hold_s = "short".*"auto"'):
        plan_experiment({**paced, "hold_s": "short"})


def test_repetitions_are_not_lost_to_the_target_of_the_demo():
    demo = load_experiment({"extends": "demo", "u0_um": 0, "tf_over_tc": 1.65})
    assert plan_experiment(demo.model_copy(update={"repetitions": 2})).trials == 4
    assert not plan_experiment(demo.model_dump()).summary["warnings"]
    (warning,) = plan_experiment({**demo.model_dump(), "repetitions": 2}).summary["warnings"]
    assert warning.startswith("repetitions = 2 is not used")


def test_no_target_keeps_the_inherited_repetitions(tmp_path):
    (parent := tmp_path / "few.toml").write_text('extends = "fig2c"\nrepetitions = 7')
    assert load_experiment({"extends": str(parent), "target_se_kt": None}).repetitions == 7


def test_a_pump_that_starts_after_the_calibration_is_named(tmp_path):
    def start_the_pump(now, rig):
        world = rig.simulation.world
        if now.trial and not world._vibration:
            line, rate_hz = VibrationLine(hz=31, rms_nm=10), 1 / 250e-6
            world._vibration = Vibration([line], rate_hz, np.random.default_rng(0))

    brief = {"repetitions": 1, "u0_um": 0, "calibration_s": 20}
    summary = run(tmp_path, fast_rig() | COARSE_SLOTS, progress=start_the_pump, **brief)
    check = summary["checks"][0]
    assert not summary["trap"]["vibration"]
    assert (check["name"], check["status"]) == ("vibration", "corrected")
    hz = float(re.search(r"first seen at .* RMS at ([\d.]+) Hz", check["message"])[1])
    assert hz == pytest.approx(31, abs=0.2)


@pytest.mark.parametrize("order", ["interleaved", "blocks"])
def test_the_work_is_right_under_a_fading_laser_and_a_drifting_centre(tmp_path, order):
    drifts = {"stiffness_drift_per_hour": -3, "centre_drift_nm_per_min": 40}
    changes = {"order": order, "repetitions": 25, "hold_s": "auto", "remeasure_every_s": 30}
    result, truths = run_with_truth(drifts, {**SHORT, **changes, "tf_over_tc": 3.0}, 0, tmp_path)
    for row, true in zip(result.summary["settings"], truths, strict=True):
        # 0.15 kT is for the camera's noise, and for the centre's error through the penalty.
        error_kt = np.hypot(row["work_scale_se_kt"], 0.15)
        assert row["work_kt"] == pytest.approx(true.work_kt, abs=3.5 * error_kt)
    with load_run(tmp_path) as stored:
        *_, last = stored.trials()
        hours = last.start_s / 3600
        error = stored.history.mean(last.start_s).stiffness_se_pn_per_um
    assert last.bead.stiffness_pn_per_um == pytest.approx(0.62 * np.exp(-3 * hours), abs=4 * error)
    assert last.drift_um[0] == pytest.approx(2.4 * hours - 0.014, abs=0.04)
    assert last.x_um - last.centred().x_um == pytest.approx(last.drift_um[0])


def test_another_bead_after_a_recapture_stops_the_run(tmp_path):
    def swap(now, rig):
        if now.trial and now.trial.rejected:
            world = rig.simulation.world
            world.settings = world.settings.model_copy(update={"friction_pn_s_per_um": 0.135})

    summary = run(tmp_path, fast_rig(fault("bead_lost", 60)), progress=swap)
    assert summary["status"] == "failed"
    assert "After the recapture" in summary["reason"] and "friction was" in summary["reason"]
