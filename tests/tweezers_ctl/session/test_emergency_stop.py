"""Nothing holds the emergency stop up, and nothing hides its failure."""

import threading

import pytest

from tests.rigs import fast_rig
from tweezers_ctl import DeviceError, Session


@pytest.fixture
def session(tmp_path):
    with Session(fast_rig(laser={}), seed=1, speed=20, folder=tmp_path) as opened:
        yield opened


def failing(error):
    def fail(*_):
        raise error

    return fail


@pytest.mark.parametrize("error", [DeviceError("The card has gone."), KeyError("a bug")])
def test_the_shutter_closes_before_a_failure_to_blank_is_written_down(session, monkeypatch, error):
    light = session.rig.simulation.world.light
    monkeypatch.setattr(session.rig.apparatus.devices.deflector, "go_dark", failing(error))
    monkeypatch.setattr(
        session.log, "add", lambda *_: session.wait_until(lambda: not light.shutter_open, 20)
    )
    session.emergency_stop()
    session.wait_until(lambda: "shutter is closed" in session.alerts.pending[0].text)
    assert session.state == "failed"


def test_a_slow_log_does_not_hold_up_the_stop(session, monkeypatch):
    deflector, add = session.rig.apparatus.devices.deflector, session.log.add
    writing, written, in_time = threading.Event(), threading.Event(), []

    def slow_add(text, *level):
        if "unplugged" in text:
            writing.set()
            in_time.append(written.wait(20))
        add(text, *level)

    monkeypatch.setattr(session.log, "add", slow_add)
    session._worker.submit(failing(DeviceError("The camera is unplugged.")))
    assert writing.wait(60)
    session.emergency_stop()
    assert deflector.parked_beam().amplitude == 0 and not in_time
    written.set()


def test_no_later_alert_covers_a_shutter_that_may_be_open(session, monkeypatch):
    silent = failing(DeviceError("The laser does not answer."))
    monkeypatch.setattr(session.rig.apparatus.devices.laser, "go_dark", silent)
    session.emergency_stop()
    session.wait_until(lambda: session.alerts.pending)
    session.alerts.post("run demo", "The run demo ended early.", urgent=False)
    assert "THE BEAM MAY BE ON" in session.alerts.pending[0].text


def test_a_stop_that_must_wait_for_the_rig_says_so_until_it_has_acted(tmp_path):
    session = Session(fast_rig(), folder=tmp_path)
    session.emergency_stop()
    assert "the beam may be on" in session.alerts.pending[0].text
    session.open()
    try:
        session.wait_until(lambda: session.state == "dark" and not session.alerts.pending, 200)
    finally:
        session.close()
