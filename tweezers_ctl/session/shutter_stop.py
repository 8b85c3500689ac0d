"""The laser's half of the emergency stop, on a thread of its own: a silent laser takes seconds."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.session.alerts import BEAM, SHUTTER, Alerts
from tweezers_ctl.session.log import Log, readable

_ONLY_THE_SHUTTER = "The deflector could not be switched dark, but the laser's shutter is closed."


class ShutterStop:
    def __init__(self, log: Log, alerts: Alerts) -> None:
        self._log, self._alerts = log, alerts
        self._threads: list[threading.Thread] = []

    @contextmanager
    def begun(self, rig: Rig, blanked: bool) -> Iterator[None]:
        """The shutter does not wait for the block, but word of how it went comes after it."""
        told = threading.Event()
        if rig.laser.expected:
            # No daemon, so that the end of the program waits for it.
            thread = threading.Thread(
                target=self._close, args=(rig, blanked, told), name="shutter stop", daemon=False
            )
            thread.start()
            self._threads.append(thread)
        try:
            yield
        finally:
            told.set()

    def wait(self) -> None:
        while self._threads:
            self._threads.pop().join()

    def _close(self, rig: Rig, blanked: bool, told: threading.Event) -> None:
        try:
            rig.laser.go_dark()
        except Exception as error:
            told.wait()
            self._alerts.post(SHUTTER, readable(error))
            return
        told.wait()
        self._alerts.withdraw(SHUTTER)
        self._log.add("The emergency stop has closed the laser's shutter.", "warning")
        if not blanked:
            self._alerts.post(BEAM, _ONLY_THE_SHUTTER, urgent=False)
