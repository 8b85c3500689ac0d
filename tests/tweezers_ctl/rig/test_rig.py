"""An open rig: its status, its coordinates, its takes, and steering it by hand."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

import tweezers_ctl
from calibration.bench import View
from calibration.errors import CancelledError
from drivers.errors import DeviceSettingError, EmergencyStopError
from protocols.sequence import TrapSequence
from tests.rigs import fast_rig, fault
from tweezers_ctl import open_rig
from tweezers_ctl.rig.manual import Overview, settle_origin, within_reach
from tweezers_ctl.rig.temperature import in_tolerance
from tweezers_ctl.settings.rig import TemperatureSettings

AT_HOME = TrapSequence.hold((0.0, 0.0), 2.0)


@pytest.fixture
def rig():
    with open_rig(fast_rig(), seed=1) as opened:
        opened.anchor()
        yield opened


def test_nothing_outside_the_package_reaches_into_the_apparatus():
    root = Path(tweezers_ctl.__file__).parent
    reaching = [
        path.relative_to(root)
        for path in root.rglob("*.py")
        if path.parent != root / "rig"
        and re.search(r"\.apparatus\b|rig\.stage\b", path.read_text(encoding="utf-8"))
    ]
    assert not reaching


def test_the_status_follows_the_rig_and_cannot_be_set(rig):
    status, heard, before = rig.status, [], rig.status.frames
    rig.set_camera(100, 0.001)
    status.on_positions(heard.append)
    rig.set_strength(0.5)
    assert status.moving
    seen = rig.watch(2.0)
    assert (status.strength, status.frame_rate_hz, status.moving) == (0.5, 100, False)
    assert status.frames - before == pytest.approx(200, abs=2) and heard
    assert status.commanded(seen.time_s)[2, [0, -1]].tolist() == [1.0, 0.5]
    assert status.temperature_c == pytest.approx(25, abs=0.05)
    assert status.deflector_error is status.camera_error is None
    for name in ("strength", "frames", "anything_else"):
        with pytest.raises(AttributeError):
            setattr(status, name, 0)
    rig.emergency_stop()
    assert isinstance(status.deflector_error, EmergencyStopError)


@pytest.mark.parametrize(
    ("kind", "why"), [("drop_frames", "a gap in the frames"), ("underflow", "underflow")]
)
def test_a_fault_spoils_one_take_and_is_reported_once(kind, why):
    with open_rig(fast_rig(fault(kind, at_s=2.0, duration_s=0.3)), seed=1) as rig:
        faults = []
        rig.status.on_fault(lambda at_s, message: faults.append(message))
        rig.anchor()
        take = rig.take(AT_HOME, 1.0)
        assert why in take.spoiled
        rig.recover(take)
        assert not rig.take(AT_HOME, 1.0).spoiled
        assert len(faults) == 1 and why in faults[0]
        assert rig.status.underflows == (kind == "underflow")


def test_a_camera_setting_that_is_refused_changes_nothing(rig):
    with pytest.raises(DeviceSettingError):
        rig.set_camera(1500, 0.0005)
    assert rig.status.frame_rate_hz == 250 and rig.watch(0.2).ok.all()


def test_an_abort_stops_one_move_and_keeps_the_bead(rig):
    until_s = rig.time_s() + 2.0
    rig.status.on_positions(
        lambda seen: until_s < seen.time_s[-1] and rig.status.moving and rig.control.abort()
    )
    with pytest.raises(CancelledError):
        rig.move_to((10.0, 0.0))
    assert 2 < rig.position_um[0] < 8
    until_s = math.inf
    rig.control.clear()
    assert math.dist(rig.view.to_um(rig.find_bead()), rig.position_um) < 1


def test_the_origin_settles_on_the_mean_place_of_the_bead(rig):
    rig.view = View(rig.view.pixel_size_um, rig.view.to_px((0.4, -0.4)))
    settle_origin(rig)
    # σ = 81 nm and τ = 0.18 s, so means over 3 s and 20 s differ by 30 nm.
    assert np.abs(np.nanmean(rig.to_um(rig.watch(20.0)), axis=1)).max() < 4 * 0.030


def test_a_target_is_kept_within_the_field(rig):
    assert within_reach(rig, (500.0, -3.0)) == (19.0, -3.0)


def test_one_place_and_many_turn_into_micrometres_alike():
    view = View(0.02, (100.0, 50.0))
    assert view.to_um((150.0, 25.0)) == (1.0, -0.5)
    overview = Overview(np.zeros((1, 1), np.uint8), np.array([[150.0, 25.0], [100.0, 150.0]]))
    assert overview.beads_um(view).tolist() == [[1.0, -0.5], [0.0, 2.0]]


def test_a_temperature_at_the_limit_passes_and_no_number_does_not():
    readings_c = np.array([24.94, 24.95, 25.0, 25.05, 25.06, math.nan])
    passed = in_tolerance(readings_c, TemperatureSettings(set_point_c=25, tolerance_c=0.05))
    assert passed.tolist() == [False, True, True, True, False, False]
