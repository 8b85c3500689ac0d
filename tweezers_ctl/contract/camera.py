"""What a camera promises."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.camera import CameraMode, Region
from drivers.devices import Devices
from drivers.errors import DeviceError, DeviceSettingError
from tweezers_ctl.contract.base import Contract, bead_px, watch


class CameraContract(Contract):
    """The tests of `Camera`. They light the beam, since its clock times the frames.

    Attributes:
        too_fast_hz: A rate that the camera reaches only with part of its sensor.
    """

    too_fast_hz = 400.0

    def test_the_camera_says_who_it_is(self, devices: Devices) -> None:
        assert devices.camera.identity

    def test_frames_come_evenly_on_the_deflectors_clock(self, devices: Devices) -> None:
        mode = self.begin(devices, (96, 64))
        began_s = devices.deflector.time_s()
        frames = watch(devices, 50 / self.frame_rate_hz)
        assert mode.frame_rate_hz == pytest.approx(self.frame_rate_hz, rel=1e-3)
        assert frames.index.tolist() == list(range(len(frames.index)))
        assert len(frames.index) >= 48
        tick_s = 1 / devices.deflector.timing.sample_rate_hz
        assert np.diff(frames.time_s) == pytest.approx(1 / self.frame_rate_hz, abs=1.2 * tick_s)
        assert began_s < frames.time_s[0] < frames.time_s[-1] <= devices.deflector.time_s()
        assert {image.shape for image in frames.images} == {mode.region[:1:-1]}
        assert not np.shares_memory(frames.images[0], frames.images[1])
        assert frames.offset_certain.all()
        assert (frames.offset_px == mode.region[:2]).all()

    def test_a_moving_region_never_misplaces_the_bead(self, devices: Devices) -> None:
        left_px, top_px = self.begin(devices).region[:2]
        parts, step_px = [watch(devices, 0.1)], devices.camera.sensor.step_px
        for shift_px in (-(-24 // step_px) * step_px, -16 // step_px * step_px):
            devices.camera.move_region(left_px + shift_px, top_px - shift_px)
            parts.append(watch(devices, 0.2))
            assert parts[-1].offset_certain[-1]
            assert parts[-1].offset_px[-1].tolist() == [left_px + shift_px, top_px - shift_px]
        self.need_bead()
        seen_px = np.vstack([bead_px(part)[part.offset_certain] for part in parts])
        assert np.abs(np.diff(seen_px, axis=0)).max() < 16  # A wrong offset is 24 px or more.

    def test_a_rate_out_of_reach_is_refused_with_a_height_that_works(
        self, devices: Devices
    ) -> None:
        devices.deflector.start(self.beam())
        camera, rate_hz = devices.camera, self.too_fast_hz
        height_px = camera.max_height_px(rate_hz, self.exposure_s)
        taller = Region(0, 0, 256, height_px + camera.sensor.step_px)
        mode = CameraMode(rate_hz, self.exposure_s, taller)
        with pytest.raises(DeviceSettingError, match=f"{height_px} px"):
            camera.start(mode)
        camera.start(replace(mode, region=taller._replace(height_px=height_px)))
        assert (np.diff(watch(devices, 0.05).index) == 1).all()
        assert camera.max_height_px(rate_hz, 1.2 / rate_hz) == 0

    def test_a_region_off_the_sensor_is_refused(self, devices: Devices) -> None:
        mode, sensor = self.begin(devices, (64, 64)), devices.camera.sensor
        wrong_px = [(-sensor.step_px, 0), (0, sensor.height_px - 60)]
        for left_px, top_px in wrong_px + [(1, 0)] * (sensor.step_px > 1):
            with pytest.raises(DeviceSettingError):
                devices.camera.move_region(left_px, top_px)
        assert watch(devices, 0.05).offset_certain.all()
        devices.camera.stop()
        with pytest.raises(DeviceSettingError):
            devices.camera.start(replace(mode, region=Region(sensor.width_px - 32, 0, 64, 64)))

    def test_stopping_discards_frames_and_is_safe_to_repeat(self, devices: Devices) -> None:
        mode = self.begin(devices, (64, 64))
        watch(devices, 0.05)
        devices.camera.stop()
        devices.camera.stop()
        with pytest.raises(DeviceError):
            devices.camera.read(0.01)
        restarted_s = devices.deflector.time_s()
        devices.camera.start(mode)
        assert watch(devices, 0.05).time_s[0] > restarted_s
        devices.close()
        devices.close()
