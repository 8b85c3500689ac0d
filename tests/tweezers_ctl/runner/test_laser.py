"""Runs and calibrations on a simulated rig that knows its laser."""

from pathlib import Path

import numpy as np
import pytest

from calibration.mapping.record import LaserPower
from tests.rigs import fast_rig, fault, run
from tweezers_ctl import (
    InputError,
    analyze,
    calibrate_field,
    load_calibration,
    load_run,
    open_rig,
    resume_run,
)
from tweezers_ctl.field.on_rig import plan_field

BRIEF = {"repetitions": 3, "u0_um": [0.5], "calibration_s": 20}
CAUSES = {
    "laser_fault": "the laser reports a fault (the external interlock is open)",
    "laser_standby": "the laser is in standby",
    "shutter_closed": "the laser's shutter is closed",
}


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    folder = tmp_path_factory.mktemp("laser") / "run"
    summary = run(folder, fast_rig(laser={"drift_per_hour": 2.0}), **BRIEF)
    with load_run(folder) as stored:
        return folder, summary, stored.trial_table["start_s"]


def test_a_run_stores_the_power_and_draws_it(steady, no_figures):
    folder, summary, _ = steady
    with load_run(folder) as stored:
        time_s, power_w, set_power_w = stored.laser_powers()
        assert stored.devices["laser"] == "Simulated laser"
    assert np.diff(time_s, prepend=0, append=summary["bench_time_s"]).max() <= 2.0
    assert power_w == pytest.approx(0.1 * np.exp(2 * time_s / 3600), abs=1e-4)
    assert summary["laser"] == pytest.approx({"power_w": power_w.mean(), "set_power_w": 0.1})
    assert set_power_w == pytest.approx(0.1)
    assert not any("laser" in text for text in summary["warnings"] + summary["faults_seen"])
    assert "by its own meter" in analyze(folder).report.read_text("utf-8")


@pytest.mark.parametrize(("kind", "lasts_s"), list(zip(CAUSES, (0.1, 3.0, 8.0), strict=True)))
def test_an_outage_spoils_the_trial_that_it_touches_and_is_named(steady, tmp_path, kind, lasts_s):
    outage = fault(kind, steady[2][2] + 0.2, lasts_s)
    summary = run(tmp_path / "run", fast_rig(outage, laser={"drift_per_hour": 2.0}), **BRIEF)
    assert summary["status"] == "complete", summary["reason"]
    with load_run(tmp_path / "run") as stored:
        assert stored.trial_table["rejected"].tolist() == ["", "", CAUSES[kind], "", "", "", ""]
    assert CAUSES[kind] in summary["faults_seen"][0]
    assert not any("bead was lost" in text for text in summary["faults_seen"])


@pytest.mark.parametrize("lasts_s", [20.0, 1000.0])
def test_a_long_outage_is_the_reason_why_the_run_ends(steady, tmp_path, lasts_s):
    """After 20 s the light is back, but the bead has sunk."""
    rig = fast_rig(fault("laser_standby", steady[2][2], lasts_s), laser={})
    summary = run(tmp_path / "run", rig, **BRIEF)
    assert summary["status"] == "failed"
    assert CAUSES["laser_standby"] in summary["reason"]


def test_a_run_waits_for_the_operator_to_open_the_shutter(tmp_path):
    with_shutter_closed = fast_rig(laser={"shutter_open": False}) | {"patience": {"laser_s": 5}}
    summary = run(tmp_path / "run", with_shutter_closed, **BRIEF)
    assert "no steady light for 5 s: the laser's shutter is closed" in summary["reason"]
    assert "waiting for light" in summary["faults_seen"][0]


def test_a_silent_laser_spoils_nothing_but_is_reported(tmp_path):
    summary = run(tmp_path / "run", fast_rig(fault("laser_silent", 25, 100), laser={}), **BRIEF)
    assert (summary["status"], summary["trials_rejected"]) == ("complete", 0)
    assert ["cannot be watched" in text for text in summary["faults_seen"]] == [True]
    assert any("The laser did not answer for" in text for text in summary["warnings"])


def test_a_change_of_power_is_warned_of_also_across_a_resume(tmp_path):
    def progress(now, rig):
        if now.trials_done == 2:
            rig.control.abort("Enough.")

    run(tmp_path / "run", fast_rig(laser={}), progress=progress, **BRIEF)
    with open_rig(fast_rig(laser={}), seed=0) as rig:
        rig.laser.set_power(0.105)
        warnings = resume_run(tmp_path / "run", rig, report=False).warnings
    assert any("set to 0.1 W, but went on at 0.105 W" in text for text in warnings)


def test_a_calibration_knows_its_power_and_needs_none(tmp_path):
    def doubts(rig, calibration):
        with open_rig(rig, calibration=calibration) as opened:
            return [text for text in opened.warnings() if "laser" in text]

    small = {"field_um": 2.0, "deflector": {"lit_s": 500e-6, "dark_s": 500e-6}}
    with open_rig(fast_rig(laser={}) | small, seed=1) as rig:
        calibrate_field(
            rig, plan_field(rig).shortest_minutes, out=tmp_path / "field.json", report=False
        )
    calibration = load_calibration(tmp_path / "field.json")
    assert calibration.record.laser == LaserPower(set_w=0.1, measured_w=0.1)
    assert doubts(fast_rig(laser={}), calibration) == doubts(fast_rig(), calibration) == []
    (doubt,) = doubts(fast_rig(laser={"power_w": 0.12}), calibration)
    assert "set to 0.12 W, but the field calibration was made at 0.1 W" in doubt

    from_before = Path(__file__).parents[2] / "fixtures" / "v1" / "calibration.json"
    assert doubts(fast_rig(laser={"power_w": 0.12}), from_before) == []


def test_a_rig_without_a_laser_says_so():
    with open_rig(fast_rig()) as rig, pytest.raises(InputError, match=r"Add \[hardware.laser\]"):
        rig.laser.open_shutter()
