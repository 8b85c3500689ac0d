"""The rig under test, and the ways of driving it that the contracts share."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest

from drivers.camera import CameraMode, Frames
from drivers.deflector import Beam, Floats
from drivers.devices import Devices
from tweezers_ctl.rig.opening import open_devices
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings

_STALLED_AFTER_S = 120


class Contract:
    """Name a `rig` in a subclass, or override the fixture `devices`.

    Attributes:
        sees_bead: False skips the tests that need a dark-ringed bead in the trap, at home.
    """

    rig: Source
    sees_bead = True
    frame_rate_hz = 100.0
    exposure_s = 0.0005

    @pytest.fixture
    def devices(self) -> Iterator[Devices]:
        with closing(open_devices(self.settings, seed=1)[0]) as opened:
            yield opened

    @property
    def settings(self) -> RigSettings:
        return load_rig(self.rig)

    def beam(self, right_mhz: float = 0.0) -> Beam:
        """At the working amplitude, so far from home."""
        deflector = self.settings.deflector
        x_mhz, y_mhz = deflector.centre_mhz
        return Beam(x_mhz + right_mhz, y_mhz, deflector.amplitude)

    def begin(self, devices: Devices, size_px: tuple[int, int] = (256, 256)) -> CameraMode:
        devices.deflector.start(self.beam())
        sensor = devices.camera.sensor
        home_px = self.settings.camera.home_px or (sensor.width_px / 2, sensor.height_px / 2)
        region = sensor.region_around(*home_px, *size_px)
        return devices.camera.start(CameraMode(self.frame_rate_hz, self.exposure_s, region))

    def need_bead(self) -> None:
        if not self.sees_bead:
            pytest.skip("needs a bead in the trap")


@dataclass
class Ramp:
    """A straight line from one beam to another, which is then held."""

    first: Beam
    rest: Beam
    positions: int

    def chunk(self, first: int, count: int) -> Floats:
        done = np.arange(first + 1, first + count + 1) / self.positions
        moved = np.outer(np.subtract(self.rest, self.first), done)
        return np.asarray(np.array(self.first)[:, None] + moved)


def watch(devices: Devices, duration_s: float) -> Frames:
    """All frames until the camera has accounted for `duration_s` more of the clock."""
    return watch_until(devices, devices.deflector.time_s() + duration_s)


def watch_until(devices: Devices, until_s: float) -> Frames:
    devices.allow_until(until_s)
    parts, deadline = [devices.camera.read(0.05)], time.monotonic() + _STALLED_AFTER_S
    while parts[-1].complete_until_s < until_s:
        assert time.monotonic() < deadline, "the clock stands still"
        parts.append(devices.camera.read(0.05))
        assert parts[-1].complete_until_s >= parts[-2].complete_until_s
        assert (parts[-1].time_s >= parts[-2].complete_until_s).all()
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("index", "time_s", "offset_px", "offset_certain")
    }
    return Frames(
        parts[-1].complete_until_s,
        images=[image for part in parts for image in part.images],
        **columns,
    )


def bead_px(frames: Frames) -> Floats:
    """The centre of the bead's dark ring, on the sensor: a check that needs no tracker."""
    found = []
    for image, offset_px in zip(frames.images, frames.offset_px, strict=True):
        rows, columns = np.nonzero(image < 0.7 * image[0].mean())
        found.append(offset_px + np.array([columns.mean(), rows.mean()]))
    return np.array(found)
