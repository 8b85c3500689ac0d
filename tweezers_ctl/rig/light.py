"""Watches the laser, if the rig knows one, so that its outages are not blamed on the bead."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from calibration.errors import BeadLostError, BenchError
from calibration.mapping.record import LaserPower
from drivers.laser import SAME_POWER_W, Laser, LaserReading

_LOG_EVERY_S = 1.0
_LOG_LENGTH = 200_000
_SETTLE_S = 2.0  # A Verdi's power is final 0.9 s after its shutter opens.
_BLAMED_FOR_S = 30.0

PowerRow = tuple[float, float | None, float | None]
"""Bench time, measured power (None without light) and set power. Both None if it was silent."""


class LightWatch:
    """Is polled about once a second of bench time. Without a laser, the light is always steady.

    A silent laser spoils nothing: it shines on, and if it does not, the bead shows that.

    Attributes:
        power: As last read with the light on.
    """

    def __init__(
        self, laser: Laser | None, time_s: Callable[[], float], report: Callable[[str], None]
    ) -> None:
        self._laser, self._time_s, self._report = laser, time_s, report
        self.power: LaserPower | None = None
        self._disturbance, self._disturbed_at_s = "", -math.inf
        self._outage, self._outage_at_s = "", -math.inf
        self._log: deque[PowerRow] = deque(maxlen=_LOG_LENGTH)
        self._logged_at_s = -math.inf
        self._silent = False

    def poll(self, fresh: bool = False) -> None:
        if self._laser:
            for reading in self._laser.drain(fresh) or [self._laser.read()]:
                self._note(reading, self._time_s())

    def disturbance(self, since_s: float, fresh: bool = False) -> str:
        """Why the light was not steady all the time since then; empty if it was."""
        self.poll(fresh)
        return self._disturbance if self._disturbed_at_s + _SETTLE_S > since_s else ""

    def recent_outage(self) -> str:
        """One that can explain a missing bead, or nothing."""
        self.poll(fresh=True)
        return self._outage if self._time_s() < self._outage_at_s + _BLAMED_FOR_S else ""

    def await_steady(self, look: Callable[[], bool], patience_s: float, reported: bool) -> bool:
        """Whether it had to wait. `look` lets some time pass, and says whether that was a pause."""
        since_s, waited = self._time_s(), False
        while problem := self.disturbance(self._time_s(), fresh=waited):
            if not reported and self._laser and self._laser.read().outage:
                self._report(f"{problem}; waiting for light.")
                reported = True
            if self._time_s() > since_s + patience_s + _SETTLE_S:
                raise BenchError(
                    f"There was no steady light for {patience_s:g} s: {problem}. Check the laser "
                    "with `tweezers doctor`. Once it shines, catch a bead (`tweezers gui`)."
                )
            since_s, waited = self._time_s() if look() else since_s, True
        return waited

    @contextmanager
    def taking_the_blame(self) -> Iterator[None]:
        try:
            yield
        except BeadLostError:
            if not (outage := self.recent_outage()):
                raise
            raise BeadLostError(
                f"The trap was without light: {outage}. Once the laser shines, catch a bead "
                "(`tweezers gui`)."
            ) from None

    def drain(self) -> list[PowerRow]:
        self.poll()
        return [self._log.popleft() for _ in range(len(self._log))]

    def _note(self, reading: LaserReading, time_s: float) -> None:
        problem, set_w, before = reading.outage, reading.set_power_w, self.power
        if problem:
            self._outage, self._outage_at_s = problem, time_s
        elif set_w is not None and reading.power_w is not None:
            self.power = LaserPower(set_w, reading.power_w)
            if before and abs(set_w - before.set_w) > SAME_POWER_W:
                problem = f"the laser's power was changed from {before.set_w:g} to {set_w:g} W"
        if problem:
            self._disturbance, self._disturbed_at_s = problem, time_s
        if problem or time_s >= self._logged_at_s + _LOG_EVERY_S:
            self._logged_at_s = time_s
            self._log.append((time_s, None if reading.outage else reading.power_w, set_w))
        was_silent, self._silent = self._silent, reading.state == "unknown"
        if self._silent and not was_silent:
            self._report(f"the laser cannot be watched for now. {reading.problem}")
