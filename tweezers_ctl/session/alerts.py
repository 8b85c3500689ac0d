"""What needs the operator. It stays in view until it is dismissed."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from tweezers_ctl.session.log import Log

WAITING = "waiting"
"""The cause of an alert that work is held up. It has no meaning once that work has ended."""

BEAM, SHUTTER = "beam", "shutter"
"""The causes of alerts that an emergency stop may have left light on. No other covers them."""


@dataclass(frozen=True, eq=False)
class Alert:
    """`unfinished` is the folder of a run that ended early, which the alert offers to finish."""

    cause: str
    text: str
    unfinished: Path | None = None
    at: datetime = field(default_factory=datetime.now)


class Alerts:
    """Any thread may post, read or dismiss. A cause has one alert at most: its newest.

    Attributes:
        pending: Those of the emergency stop first, and otherwise the newest.
        on_attention: Hears the text of each urgent alert.
        on_change: Called after every change of `pending`.
    """

    def __init__(self, log: Log) -> None:
        self.pending: tuple[Alert, ...] = ()
        self.on_attention: Callable[[str], None] = lambda _: None
        self.on_change: Callable[[], None] = lambda: None
        self._log = log
        self._lasting: set[str] = set()
        self._lock = threading.Lock()

    def post(
        self, cause: str, text: str, unfinished: Path | None = None, *, urgent: bool = True
    ) -> None:
        """Tell of something that has happened. An `urgent` one also runs the user's command."""
        self.add(Alert(cause, text, unfinished))
        self._log.add(text, "error" if urgent or unfinished else "warning")
        if urgent:
            self.on_attention(text)

    def watch(self, cause: str, problem: str) -> None:
        """For a condition that is polled: post when `problem` first has text, not at every look."""
        if not problem:
            self._lasting.discard(cause)
        elif cause not in self._lasting:
            self._lasting.add(cause)
            self.post(cause, problem)

    def add(self, alert: Alert) -> None:
        """Show it, without a word to the log or to the user's command."""
        with self._lock:
            alerts = (alert, *(each for each in self.pending if each.cause != alert.cause))
            self.pending = tuple(sorted(alerts, key=lambda a: a.cause not in (BEAM, SHUTTER)))
        self.on_change()

    def dismiss(self, alert: Alert) -> None:
        with self._lock:
            self.pending = tuple(each for each in self.pending if each is not alert)
        self.on_change()

    def withdraw(self, cause: str) -> None:
        """The operator has put it right."""
        for alert in self.pending:
            if alert.cause == cause:
                self.dismiss(alert)

    def withdraw_offer(self, folder: Path) -> None:
        """The run is being finished."""
        for alert in self.pending:
            if alert.unfinished and alert.unfinished.resolve() == folder.resolve():
                self.dismiss(alert)
