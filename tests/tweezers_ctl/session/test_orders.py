"""Orders that wait their turn: cancelled ones, and those given right behind another."""

import concurrent.futures
import json
import math
import sys
import threading
from contextlib import contextmanager

import pytest

from tests.rigs import PATIENT, SHORT, fast_rig
from tweezers_ctl import InputError, Session


@pytest.fixture
def session(tmp_path):
    opened = Session(fast_rig() | PATIENT, seed=1, speed=20, folder=tmp_path)
    with opened:
        yield opened


@contextmanager
def held_up(session):
    """Keep the worker in an earlier order, so that those given in the block have to wait."""
    entered, go_on = threading.Event(), threading.Event()
    session._worker.submit(lambda rig: (entered.set(), go_on.wait(60)))
    assert entered.wait(60)
    try:
        yield
    finally:
        go_on.set()


def test_a_cancelled_order_is_skipped_and_the_emergency_stop_still_works(session):
    rig = session.rig
    with held_up(session):
        cancelled, after = session.set_strength(0.5), session.set_camera(100, 0.001)
        assert cancelled.cancel()
    assert not concurrent.futures.wait([cancelled, after], 10).not_done
    assert session.free and rig.stage.trap.strength == 1
    session.emergency_stop()
    assert rig.stage.devices.deflector.parked_beam().amplitude == 0


def test_cancelled_work_frees_the_rig_at_once(session):
    job = session.queue.add(SHORT)
    session.calibrating.begin()
    with held_up(session):
        running = session.queue.start()
        session.queue.pause()
        assert running.cancel() and session.free
        assert session.calibrating.run("prepare").cancel() and session.free
    session.set_strength(1.0).result(60)
    assert (job.state, session.calibrating.step) == ("waiting", None)
    assert not session.rig.control.paused


def test_an_order_in_hand_cannot_be_cancelled(session):
    with held_up(session):
        order = session._worker.submit(lambda rig: order.cancel())
    assert order.result(60) is False


def test_a_callback_that_exits_leaves_the_rig_within_reach_of_the_emergency_stop(session):
    rig = session.rig
    with held_up(session):
        session.set_strength(1.0).add_done_callback(lambda _: sys.exit())
    session.wait_until(lambda: session.state == "failed", 10)
    session.emergency_stop()
    assert rig.stage.devices.deflector.parked_beam().amplitude == 0


def test_a_recording_is_guarded_from_the_moment_it_is_ordered(session):
    with held_up(session):
        recording = session.start_recording(images=True)
        for order in (
            session.look_over_field,
            session.catch_bead,
            lambda: session.set_camera(100, 0.001),
            lambda: session.use_calibration(None),
        ):
            with pytest.raises(InputError, match="disturb the recording"):
                order()
    stored = json.loads((recording.result(60) / "recording.json").read_text())
    assert stored["frame_rate_hz"] == 1 / session.rig.frame_timing_s()[0] == 250


def test_the_guard_goes_by_what_holds_when_the_order_has_its_turn(session):
    session.start_recording().result(60)
    with held_up(session):
        stop, refused = session.stop_recording(), session.set_camera(100, 0.001)
        stop.cancel()
    with pytest.raises(InputError, match="disturb the recording"):
        refused.result(60)
    with held_up(session):
        session.stop_recording()
        allowed = session.set_camera(125, 0.001)
    allowed.result(60)
    assert session.rig.frame_timing_s() == (0.008, 0.001)


def test_a_move_is_not_forgotten_by_an_earlier_order(session):
    with held_up(session):
        changed = session.set_camera(100, 0.001)
        session.move_trap((1.0, 0.0))
        assert session.target_um == (1.0, 0.0)
    changed.result(60)
    assert session.target_um == (1.0, 0.0)
    session.wait_until(lambda: math.dist(session.rig.position_um, (1.0, 0.0)) < 1e-6)


def test_a_step_that_is_stopped_before_its_turn_does_not_run(session):
    session.calibrating.begin()
    with held_up(session):
        session.catch_bead()  # It meets the abort first.
        step = session.calibrating.run("prepare")
        session.calibrating.stop()
    assert "Stopped" in str(step.exception(60))
    assert not session.calibrating.wizard.record.done
