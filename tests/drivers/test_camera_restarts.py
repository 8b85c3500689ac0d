"""A camera that will not move its region while grabbing, and a stream that sticks."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import CameraRemovedError, DeviceError
from tests.drivers.helpers import MODE, watch
from tests.drivers.test_frame_times import begin, both_modes, check_times


def faults_in(devices, duration_s):
    until_s, faults = devices.deflector.time_s() + duration_s, []
    while (frames := devices.camera.read(0.05)).complete_until_s < until_s:
        faults += [frames.fault] if frames.fault else []
    return faults


@both_modes
@pytest.mark.parametrize(
    ("moves", "camera"),
    [("refused", {}), ("ignored", {}), ("obeyed", {"move_while_grabbing": False})],
)
def test_a_move_stops_and_starts_the_camera_and_the_count_goes_on(bench, mode, moves, camera):
    bench.camera.moves = moves
    devices = begin(bench, mode, camera=camera)
    parts = [watch(devices, 0.1)]
    for place_px in ((1200, 500), (804, 640)):
        bench.run(0.05)  # These frames wait in the buffers, and must not be thrown away.
        devices.camera.move_region(*place_px)
        parts.append(frames := watch(devices, 0.3))
        check_times(bench, frames)
        true_px = np.array([bench.camera.exposure_of(image).offset_px for image in frames.images])
        sure = frames.offset_certain
        assert (frames.offset_px[sure] == true_px[sure]).all()
        assert sure[-1]
        assert tuple(true_px[-1]) == place_px
    assert bench.camera.starts == 3
    steps = np.diff(np.concatenate([part.index for part in parts]))
    assert 1 <= steps.min() <= steps.max() <= 4


def test_a_camera_that_moves_is_never_restarted_for_it(bench):
    devices = begin(bench, "free_running")
    devices.camera.move_region(1200, 500)
    watch(devices, 0.3)
    assert bench.camera.starts == 1


def test_a_move_that_fails_because_the_camera_is_gone_says_that(bench):
    devices = begin(bench, "free_running")
    bench.camera.unplug()
    devices.camera.move_region(1200, 500)
    with pytest.raises(CameraRemovedError):
        devices.camera.read(0.05)


@both_modes
def test_a_stuck_stream_is_restarted_each_time_that_this_cures_it(bench, mode):
    devices = begin(bench, mode)
    before = watch(devices, 0.1)
    for _ in range(2):
        bench.camera.stuck_streams = 1
        (fault,) = faults_in(devices, 2.5)
        assert 'pylon says: "The buffer was cancelled."' in fault
    check_times(bench, after := watch(devices, 0.1))
    periods = (after.time_s[0] - before.time_s[0]) * MODE.frame_rate_hz
    assert after.index[0] - before.index[0] == pytest.approx(periods, abs=1.3)


@pytest.mark.parametrize("floods", [False, True])
def test_a_stream_that_stays_stuck_gives_pylons_reason_within_seconds(bench, floods):
    bench.camera.floods = floods
    devices = begin(bench, "free_running")
    bench.camera.stuck_streams = 99
    with pytest.raises(DeviceError, match=r"after a restart .*The buffer was cancelled"):
        watch(devices, 5.0)
    assert bench.camera.starts == 2


def test_a_silent_stream_is_restarted_before_a_run_gives_up(bench):
    bench.camera.fate = lambda number: "dropped" if bench.camera.starts == 1 else None
    devices = begin(bench, "free_running", slow := replace(MODE, frame_rate_hz=10.0))
    assert faults_in(devices, 41.0) == [
        "the camera's stream was stuck (no frame for 40 s); it was restarted."
    ]
    check_times(bench, watch(devices, 0.5), period_s=1 / slow.frame_rate_hz)
