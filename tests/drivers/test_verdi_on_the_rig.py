"""The application with a Verdi: what it sends, and what it makes of the replies."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.drivers.helpers import eventually
from tests.rigs import fast_rig, run
from tweezers_ctl import DeviceError, Session, load_run, open_rig, resume_run
from tweezers_ctl.doctor import examine_rig

BRIEF = {"repetitions": 2, "u0_um": [0.5], "calibration_s": 20}


@pytest.fixture
def rig(bench):
    """Simulated, but for the laser."""
    return fast_rig(devices={"laser": bench.add_verdi()})


def test_nothing_but_an_order_sends_a_command(bench, rig, tmp_path):
    verdi = bench.verdi

    def trip_and_stop(now, opened):
        if now.trial and now.trial.number == 0:
            verdi.trip(2)  # Between two polls, so only a reading after the trial can show it.
        elif now.trial and now.trial.rejected:
            verdi.faults, verdi.state, verdi.shutter = [], 1, 1
            verdi.unplug()
            verdi.plug_in()
        elif now.trials_done == 2:
            opened.control.abort("Enough.")

    assert run(tmp_path / "run", rig, progress=trip_and_stop, **BRIEF)["status"] == "aborted"
    summary = resume_run(tmp_path / "run", report=False).summary
    assert summary["status"] == "complete", summary["reason"]
    assert summary["laser"] == pytest.approx({"power_w": 0.114, "set_power_w": 0.1})
    with load_run(tmp_path / "run") as stored:
        assert "no. 2: the external interlock is open" in stored.trial_table["rejected"][1]

    with Session(rig, speed=None, folder=tmp_path) as session:
        first = session.rig
        session.reconnect()
        session.wait_until(lambda: session.state == "ready" and session.rig is not first)
    assert examine_rig(rig, duration_s=0.1)["laser"].ok
    assert len(verdi.requests) > 100
    assert verdi.commands == []


def test_the_doctor_explains_faults_and_warm_up(bench, rig):
    verdi = bench.verdi
    verdi.trip(5, 10)
    verdi.servos["LBOSS"], verdi.crystal_c, verdi.set_power_w = 2, 96.0, 1.5
    found = examine_rig(rig, duration_s=0.1)["laser"].summary()
    assert (found["ok"], found["power_w"], found["state"]) == (False, 0.01, "fault")
    for words in (
        "no. 10: the baseplate's temperature is out of range",
        "still warming up (doubling crystal)",
        "crystal is at 96.0 °C",
        "Leave its mains on",
        "above max_power_w = 0.16",
    ):
        assert words in found["message"]
    assert verdi.commands == []
    assert "laser" not in examine_rig(fast_rig(), duration_s=0.1)


def test_the_stop_blanks_the_deflector_before_it_speaks_to_a_silent_laser(bench):
    table, amplitudes = {**bench.add_verdi(), "reply_timeout_s": 0.2, "poll_s": 0.01}, []

    def fate(request):
        if request == "S=0":
            amplitudes.append(bench.card.volts[2])
        return "lost"

    with open_rig({"extends": "bench", "hardware": bench.hardware(laser=table)}) as rig:
        bench.run(0.01)
        assert bench.card.volts[2] > 0
        bench.verdi.fate = fate
        with ThreadPoolExecutor(1) as pool:
            with rig.apparatus.devices.laser._talking:  # As by a poller that waits for ever.
                stop = pool.submit(rig.emergency_stop)
                eventually(lambda: bench.card.volts[2] == 0)
            with pytest.raises(DeviceError, match=r"BEAM MAY BE ON.*does not answer"):
                stop.result()
    assert set(amplitudes) == {0}
    assert bench.verdi.shutter == 0


def test_the_stop_closes_the_shutter_even_if_the_card_fails(bench):
    with open_rig({"extends": "bench", "hardware": bench.hardware(laser=bench.add_verdi())}) as rig:
        bench.card.refusals["CreateAOVoltageChan"] = [-50405]
        with pytest.raises(DeviceError, match="cannot be switched dark"):
            rig.emergency_stop()
        assert rig.laser.reading.shutter_open is False
    assert bench.verdi.commands == ["S=0"]
