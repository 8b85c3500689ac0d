"""Watches the heater's readings against the tolerance."""

import math
from collections import deque
from collections.abc import Sized
from typing import Any

from drivers.heater import Heater, ZoneReading
from tweezers_ctl.settings.rig import TemperatureSettings

_LOG_EVERY_S = 1.0
_LOG_LENGTH = 200_000


def in_tolerance(temperature_c: Any, wanted: TemperatureSettings) -> Any:
    """Of one reading or an array. One right at the limit passes, and NaN does not."""
    return abs(temperature_c - wanted.set_point_c) <= wanted.tolerance_c + 1e-9


def typed_temperature(zones: Sized, wanted: TemperatureSettings) -> list[str]:
    """What every report says of a rig with no heater."""
    if zones:
        return []
    return [
        f"The temperature of {wanted.set_point_c:g} °C is typed into the rig file, not measured: "
        "this rig has no heater. Each 1 °C that it is off puts κ and γ off by 0.3 %, and a drift "
        "goes unseen. Read a thermometer at the sample, and put its value into set_point_c."
    ]


class TemperatureWatch:
    """Is polled about once a second of bench time.

    Attributes:
        problem: What was last wrong.
        bad_at_s: When it was last wrong.
        log: Bench time, then each zone's temperature (None if silent), until someone drains it.
    """

    def __init__(self, heater: Heater, settings: TemperatureSettings) -> None:
        self._heater, self._settings = heater, settings
        self.readings: tuple[ZoneReading, ...] = ()
        self.mean_c = settings.set_point_c
        self.problem = ""
        self.bad_at_s = -math.inf
        self.log: deque[tuple[float, list[float | None]]] = deque(maxlen=_LOG_LENGTH)
        self._logged_at_s = -math.inf

    def poll(self, time_s: float) -> None:
        self.readings = self._heater.read()
        if not self.readings:
            return
        temperatures_c = [reading.temperature_c for reading in self.readings]
        if known_c := [value for value in temperatures_c if value is not None]:
            self.mean_c = sum(known_c) / len(known_c)
        problem = next(filter(None, map(self._problem_of, self.readings)), "")
        if problem:
            self.problem, self.bad_at_s = problem, time_s
        if problem or time_s >= self._logged_at_s + _LOG_EVERY_S:
            self._logged_at_s = time_s
            self.log.append((time_s, temperatures_c))

    def settled(self, time_s: float) -> bool:
        return time_s > self.bad_at_s + self._settings.settled_s

    def drain(self) -> list[tuple[float, list[float | None]]]:
        return [self.log.popleft() for _ in range(len(self.log))]

    def _problem_of(self, reading: ZoneReading) -> str:
        set_point_c, tolerance_c = self._settings.set_point_c, self._settings.tolerance_c
        if reading.temperature_c is None:
            return f"the heater of the {reading.zone} gives no temperature ({reading.problem})"
        if reading.problem:
            return f"the heater of the {reading.zone} is at fault ({reading.problem})"
        if not in_tolerance(reading.temperature_c, self._settings):
            return (
                f"the {reading.zone} is at {reading.temperature_c:.2f} °C, "
                f"outside {set_point_c:g} ± {tolerance_c:g} °C"
            )
        return ""
