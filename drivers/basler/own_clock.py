"""Times frames by the camera's timestamps alone, for a rig that has no deflector."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress

from pypylon import genicam

from drivers.frame_clock import Grab, TimedGrab


class OwnClock:
    """Takes the place of both the card's clock and the `FrameClock`. For any thread.

    Args:
        latch: Reads the camera's clock, in seconds.
        origin_s: The bench time now.
    """

    running = True
    resolution_s = 0.0
    earliest_waiting_s = math.inf

    def __init__(self, latch: Callable[[], float], origin_s: float) -> None:
        self._latch: Callable[[], float] | None = latch
        self._zero_s, self._now_s = latch() - origin_s, origin_s
        self._lock = threading.Lock()

    def time_s(self) -> float:
        """It stands still once the camera is gone."""
        with self._lock, suppress(genicam.GenericException):
            if self._latch:
                self._now_s = self._latch() - self._zero_s
        return self._now_s

    def place(self, grabs: list[Grab], now_s: float) -> list[TimedGrab]:
        return [TimedGrab(grab, grab.number, grab.pulse_s - self._zero_s) for grab in grabs]

    def close(self) -> None:
        """Call it before the camera is destroyed."""
        with self._lock:
            self._latch = None
