"""Notices when work has been held up for so long that somebody should come and look."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.rig import Rig

# Each is well within the default patience of a run, which leaves time to come.
BLIND_S = 20.0
OFF_TEMPERATURE_S = 60.0
DARK_S = 2.0  # The bead sinks within seconds.
_SAME_SPELL_S = 15.0

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def hearing_of_trouble(listener: Callable[[str], None]) -> Iterator[None]:
    """For each rig that this thread opens in the block. The listener must return at once."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def watch_for_trouble(rig: Rig) -> None:
    if listener := _listener.get():
        rig.status.on_positions(_Watch(rig, listener))


class _Spell:
    """Moments of one trouble that follow closely on each other."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s, self._told = limit_s, False
        self._first_s = self._last_s = -math.inf

    def is_news(self, at_s: float) -> bool:
        """True once in a spell, when it has lasted too long."""
        if at_s - self._last_s > _SAME_SPELL_S:
            self._first_s, self._told = at_s, False
        self._last_s = at_s
        news = not self._told and at_s - self._first_s > self._limit_s
        self._told |= news
        return news

    def end(self) -> None:
        self._last_s = -math.inf


class _Watch:
    def __init__(self, rig: Rig, tell: Callable[[str], None]) -> None:
        self._rig, self._tell = rig, tell
        self._blind, self._off_temperature = _Spell(BLIND_S), _Spell(OFF_TEMPERATURE_S)
        self._dark = _Spell(DARK_S)

    def __call__(self, seen: Positions) -> None:
        if not self._rig.control.working:
            return
        outage = reading.outage if (reading := self._rig.laser.reading) else ""
        if outage and self._dark.is_news(float(seen.time_s[-1])):
            self._tell(f"The measurement is waiting for light: {outage}.")
        if seen.ok.any() or outage:
            self._blind.end()
        elif self._blind.is_news(float(seen.time_s[-1])):
            self._tell(
                f"The measurement has waited {BLIND_S:g} s for a clear view of one bead. "
                "Check the camera, the lamp and the focus."
            )
        bad_at_s, problem = self._rig.status.temperature_fault
        if problem and self._off_temperature.is_news(bad_at_s):
            self._tell(
                f"The measurement has waited {OFF_TEMPERATURE_S:g} s for the temperature: "
                f"{problem}. Check the heater."
            )
