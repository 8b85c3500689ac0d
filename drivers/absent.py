"""What takes the place of a device that a rig lacks, or that did not answer."""

import time
from collections.abc import Callable
from typing import Any

from drivers.camera import Camera, CameraMode, Frames, Sensor
from drivers.deflector import Beam, DriveSource
from drivers.errors import DeviceError, DeviceSettingError
from drivers.heater import ZoneReading
from drivers.make import Wiring

_NOT_CONNECTED = "not connected"


class NoDeflector:
    """Moves no trap, but the rig still needs a clock.

    Attributes:
        clock: The host's, until a camera puts its own here.
    """

    identity, latency_s = _NOT_CONNECTED, 0.0

    def __init__(self, wiring: Wiring) -> None:
        self.timing, zero_s = wiring.timing, time.monotonic() - wiring.origin_s
        self.clock: Callable[[], float] = lambda: time.monotonic() - zero_s
        if wiring.simulated:
            self.clock = wiring.simulated.time_s

    def time_s(self) -> float:
        return self.clock()

    def parked_beam(self) -> Beam | None:
        return None

    def play(self, source: DriveSource, not_before_s: float = 0.0) -> float:
        raise DeviceSettingError("The deflector is not connected, so there is no trap to move.")

    def cancel(self) -> tuple[Beam, float]:
        raise DeviceSettingError("The deflector is not connected, so there is nothing to stop.")

    def go_dark(self) -> None:
        raise DeviceError("The beam cannot be switched off.")

    def start(self, hold: Beam) -> None: ...

    def check(self) -> None: ...

    def park(self) -> None: ...

    def close(self) -> None: ...


class NoCamera:
    """Lets time pass, and brings no frame."""

    identity, sensor = _NOT_CONNECTED, Sensor(3840, 2160, row_time_s=0.0, step_px=4)

    def __init__(self, wiring: Wiring) -> None:
        self._deflector = wiring.opened["deflector"]
        self._simulated: Camera | None = wiring.simulated  # Reading it makes virtual time pass.

    def max_height_px(self, frame_rate_hz: float, exposure_s: float) -> int:
        if self._simulated:
            return self._simulated.max_height_px(frame_rate_hz, exposure_s)
        return self.sensor.height_px

    def start(self, mode: CameraMode) -> CameraMode:
        return self._simulated.start(mode) if self._simulated else mode

    def read(self, timeout_s: float) -> Frames:
        if self._simulated:
            return Frames(self._simulated.read(timeout_s).complete_until_s)
        time.sleep(timeout_s)
        return Frames(self._deflector.time_s())

    def move_region(self, left_px: int, top_px: int) -> None: ...

    def stop(self) -> None: ...

    def close(self) -> None: ...


class NoHeater:
    """Has no zones, so the rig takes its set point for the temperature."""

    identity = "No heater"

    def read(self) -> tuple[ZoneReading, ...]:
        return ()

    def set_temperature(self, set_point_c: float) -> None: ...

    def close(self) -> None: ...


IN_PLACE_OF: dict[str, Callable[[Wiring], Any]] = {
    "deflector": NoDeflector,
    "camera": NoCamera,
    "heater": lambda wiring: NoHeater(),
}
"""By role. A role that a rig can do without needs nothing in its place."""
