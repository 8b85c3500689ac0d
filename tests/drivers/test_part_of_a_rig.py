"""A rig with no heater, and one on which only some devices answer."""

import pytest

from drivers.errors import DeviceError, DeviceUnavailableError
from tests.drivers.helpers import eventually
from tests.rigs import SHORT, fast_rig
from tweezers_ctl import InputError, Session, calibrate_field, open_rig, resume_run, run_experiment
from tweezers_ctl.rig.manual import look_over_field

TYPED = "22 °C is typed into the rig file"
BRIEF = {**SHORT, "repetitions": 2, "u0_um": [0.5], "tf_over_tc": [1.0]}


def unheated():
    rig = fast_rig(devices={"heater": {"zones": []}}, start_temperature_c=22)
    return {**rig, "temperature": {"set_point_c": 22}}


def lab(bench, **hardware):
    return {"extends": "bench", "hardware": bench.hardware(**hardware)}


def test_a_run_with_no_heater_uses_the_typed_temperature_and_its_report_says_so(
    tmp_path, unrendered_figures
):
    with open_rig(unheated(), seed=1) as rig:
        result = run_experiment(rig, BRIEF, tmp_path / "run")
    assert result.summary["status"] == "complete"
    assert result.summary["trap"]["temperature_c"] == 22
    assert any(TYPED in warning for warning in result.summary["warnings"])
    assert TYPED in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_a_field_calibration_with_no_heater_says_so():
    with open_rig({**unheated(), "field_um": 4}, seed=1) as rig:
        calibration = calibrate_field(rig, minutes=4)
    assert any(TYPED in warning for warning in calibration.warnings)


def test_a_run_is_not_resumed_once_its_heater_is_gone(tmp_path):
    heated = {**unheated(), "simulation": fast_rig(start_temperature_c=22)["simulation"]}
    with open_rig(heated, seed=1) as rig:
        run_experiment(
            rig, BRIEF, tmp_path / "run", report=False, progress=lambda _: rig.control.abort("No.")
        )
    with pytest.raises(InputError, match="heated zones were stage, objective, but are now none"):
        resume_run(tmp_path / "run", unheated(), report=False)


@pytest.mark.parametrize("mode", ["free_running", "triggered"])
def test_the_camera_alone_tracks_a_bead_on_its_own_clock(bench, tmp_path, mode):
    bench.add_world(seed=1)
    bench.card.name, bench.wires = "Dev2", {}
    bench.pennies[0].unplug()
    with open_rig(lab(bench, sync={"mode": mode}), partial=True, origin_s=100.0) as rig:
        assert list(rig.status.missing) == ["deflector", "heater"]
        seen = rig.watch(0.2)
        assert seen.ok.all()
        assert len(seen) == pytest.approx(50, abs=1)
        assert 100 < seen.time_s[0] < seen.time_s[-1] <= rig.time_s()
        rig.set_gain(6.0)
        assert bench.camera.nodes["Gain"] == rig.status.gain_db == pytest.approx(6, abs=0.1)
        for order in (
            lambda: rig.move_to((1, 0)),
            lambda: run_experiment(rig, BRIEF, tmp_path / "run"),
        ):
            with pytest.raises(InputError, match=r"needs the deflector.*no NI card named Dev1"):
                order()
        with pytest.raises(DeviceError, match="cannot be switched off"):
            rig.emergency_stop()
    assert not (tmp_path / "run").exists()
    assert not bench.card.steady_writes


def test_the_deflector_alone_holds_the_trap_and_parks_it(bench, monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "0")
    with open_rig(lab(bench), partial=True) as rig:
        assert list(rig.status.missing) == ["camera"]
        bench.run(0.1)
        assert not len(rig.watch(0.0))
        with pytest.raises(InputError, match=r"needs the camera.*No Basler camera"):
            look_over_field(rig)
    assert bench.card.volts[:3] == pytest.approx([5, 5, 2.5 * 0.5**0.5])


def test_a_rig_on_which_nothing_answers_does_not_open(bench, monkeypatch):
    monkeypatch.setenv("PYLON_CAMEMU", "0")
    bench.card.name = "Dev2"
    nothing = lab(bench, heater={"zones": []})
    refusal = pytest.raises(DeviceUnavailableError, match=r"deflector: .*\n  camera: ")
    with refusal, open_rig(nothing, partial=True):
        pass


def test_a_session_serves_for_alignment_with_the_camera_alone(bench, tmp_path):
    bench.add_world(seed=1)
    bench.card.name, bench.allowed_s = "Dev2", 0.0
    with Session(lab(bench), folder=tmp_path) as session:
        assert session.state == "ready"
        eventually(lambda: session.monitor.status.bead.text == "tracked")
        assert session.monitor.status.deflector.text == "not connected"
        assert len(session.manual_mode.overview.beads_px) == 1
        assert session.snapshot().exists()
        with pytest.raises(InputError, match="needs the deflector"):
            session.move_trap((1.0, 0.0))
        assert session.state == "ready"


def test_a_session_shows_a_heaters_alarm_though_the_temperature_is_right(
    bench, tmp_path, monkeypatch
):
    monkeypatch.setenv("PYLON_CAMEMU", "0")
    bench.card.name, bench.pennies[0].status = "Dev2", 2
    with Session(lab(bench), folder=tmp_path) as session:
        eventually(lambda: session.monitor.status.heater.health == "bad")
        eventually(lambda: any("an alarm" in alert.text for alert in session.alerts.pending))
