"""The one thread that works with the rig: it opens it, takes tasks, and parks it at the end."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Literal, TypeVar

from calibration.errors import CancelledError
from drivers.errors import DeviceError, DeviceSettingError, EmergencyStopError
from tweezers_ctl.errors import InputError, exit_status_of
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.session.alerts import BEAM, Alerts
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.manual_mode import ManualMode
from tweezers_ctl.session.reports import Reports
from tweezers_ctl.session.shutter_stop import ShutterStop

State = Literal["opening", "ready", "failed", "dark", "closed"]
Outcome = TypeVar("Outcome")

DARK = "The emergency stop has switched the trap off. It stays off until you reconnect."
_MOST_ERRORS_IN_A_ROW = 3
_OUT_OF_REACH = (
    "The emergency stop cannot reach a deflector that is not connected, and a parked beam may "
    "still be lit. Close the laser's shutter."
)
_NOT_YET = (
    "The emergency stop acts only once the rig is open, and the beam may be on until then. Close "
    "the laser's shutter."
)


class Worker:
    """After a device error the rig stays open, so the trap holds and the emergency stop works.

    Attributes:
        rig: While one is open. Other threads only read from it.
        problem: Why the state is "failed" or "dark"; the message of `error`.
        work: Names the long task that has the rig to itself; empty if there is none.
    """

    def __init__(self, manual_mode: ManualMode, log: Log, alerts: Alerts, reports: Reports) -> None:
        self.rig: Rig | None = None
        self.state: State = "opening"
        self.problem = self.work = ""
        self.error: Exception | None = None
        self._manual_mode, self._log, self._alerts = manual_mode, log, alerts
        self._reports, self._shutter = reports, ShutterStop(log, alerts)
        self._tasks: deque[tuple[Callable[[Rig], Any], Future[Any], str]] = deque()
        self._lock = threading.RLock()
        self._leave, self._ended = threading.Event(), threading.Event()
        self._closing = self._stop_asked = False
        self._thread = threading.Thread(target=self._run, name="rig", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def require_free(self, *roles: str) -> Rig:
        """The rig, or `InputError` if it cannot take an order now, or lacks one of the devices."""
        rig = self.rig
        if self.state != "ready" or rig is None:
            raise InputError(self.problem or f"The rig is {self.state}, and takes no orders.")
        if self.work:
            raise InputError(f"That would disturb the {self.work}. Let it finish, or abort it.")
        if roles:
            rig.require(*roles)
        return rig

    def submit(self, task: Callable[[Rig], Outcome], work: str = "") -> Future[Outcome]:
        """Do `task` after those given before, unless its future is cancelled first.

        Its error goes into the log, as well as into the future. The rig is free once `work` ends,
        but its future waits for the reports that it has left to be written.
        """
        future: Future[Outcome] = Future()
        with self._lock:
            rig = self.require_free()
            if work:
                rig.require()
            self.work = work
            self._tasks.append((task, future, work))
            if work:
                future.add_done_callback(self._free_if_cancelled)
        return future

    def emergency_stop(self) -> None:
        """Go dark at once, from the calling thread. A rig that is opening goes dark when open."""
        with self._lock:
            rig, self._stop_asked = self.rig, True
            if rig is None:
                if self.state == "failed":
                    self._alerts.post(BEAM, _OUT_OF_REACH)
                elif self.state == "opening":
                    self._alerts.post(BEAM, _NOT_YET, urgent=False)
                return
            try:
                rig.emergency_stop(shutter=False)
            except Exception as error:  # A driver's bug must not keep the shutter open either.
                with self._shutter.begun(rig, blanked=False):
                    rig.control.abort("Stopped by the emergency stop.")
                    self._fail(error)
                    self._alerts.post(BEAM, _OUT_OF_REACH)
            else:
                with self._shutter.begun(rig, blanked=True):
                    self._fail(EmergencyStopError(DARK))
                    self._alerts.withdraw(BEAM)

    def reconnect(self, prepare: Callable[[], None]) -> None:
        """`prepare` is called first, unless the order is refused or needless."""
        with self._lock:
            if self.state == "ready":
                self.require_free()
            if self.state not in ("opening", "closed"):
                prepare()
                self.state, self.problem, self._stop_asked = "opening", "", False
                self._leave.set()

    def close(self, wait: bool = True) -> None:
        with self._lock:
            self._closing = True
            self._leave.set()
            if self.rig:
                self.rig.control.abort("The console was closed.")
        if wait and self._thread.is_alive():
            self._ended.wait()  # A `join` that a signal interrupts cannot be repeated.
            self._thread.join()

    def _free_if_cancelled(self, future: Future[Any]) -> None:
        if future.cancelled():
            if rig := self.rig:
                rig.control.resume()  # A pause was meant for this work, not for the next.
            self.work = ""

    def _run(self) -> None:
        try:
            while True:
                with self._lock:
                    if self._closing:
                        self.state = "closed"
                        return
                    self._leave.clear()
                if self.state == "opening":  # An emergency stop calls off a reconnection.
                    self._connect()
                self._leave.wait()
        finally:
            self._ended.set()

    def _connect(self) -> None:
        try:
            with self._manual_mode.connect() as rig:
                try:
                    self._serve(rig)
                finally:
                    with self._lock:
                        self.rig = None
                    self._shutter.wait()
        except Exception as error:
            self._fail(error)
            if self._stop_asked:
                self.emergency_stop()

    def _serve(self, rig: Rig) -> None:
        with self._lock:
            self.rig = rig
            if self._stop_asked:
                self.emergency_stop()
        if self.state == "opening" and not self._closing:
            self._guarded(self._manual_mode.prepare, rig)
        with self._lock:
            if self.state == "opening" and not self._leave.is_set():
                self.state = "ready"
        errors_in_a_row = 0
        while self.state == "ready" and not self._leave.is_set():
            if self._tasks:
                self._guarded(self._do_task, rig)
                continue
            _, error = self._guarded(self._manual_mode.attend, rig)
            errors_in_a_row = errors_in_a_row + 1 if error else 0
            if error and errors_in_a_row > _MOST_ERRORS_IN_A_ROW:
                self._fail(error)
        self._guarded(self._manual_mode.release, rig)
        with self._lock:
            while self._tasks:
                if (future := self._tasks.popleft()[1]).cancel():
                    future.set_running_or_notify_cancel()  # Only this wakes `futures.wait`.
            self.work = ""
        self._leave.wait()

    def _do_task(self, rig: Rig) -> None:
        task, future, work = self._tasks.popleft()
        if not future.set_running_or_notify_cancel():
            return
        outcome, error = self._guarded(task, rig)

        def settle() -> None:
            if error:
                future.set_exception(error)
            else:
                future.set_result(outcome)

        if work:
            rig.control.clear()
            self.work = ""
            self._reports.afterwards(settle)
        else:
            settle()

    def _guarded(
        self, action: Callable[[Rig], Outcome], rig: Rig
    ) -> tuple[Outcome | None, Exception | None]:
        try:
            return action(rig), None
        except CancelledError as error:
            return None, error
        except Exception as error:
            broken = isinstance(error, DeviceError) and not isinstance(error, DeviceSettingError)
            if broken or exit_status_of(error) is None:
                self._fail(error)
            else:
                self._log.add(str(error), "error")
            return None, error
        except BaseException as stop:  # Such as `sys.exit` in a callback: the rig must stay open.
            self._fail(bug := RuntimeError(f"{stop!r} on the rig's thread"))
            return None, bug

    def _fail(self, error: Exception) -> None:
        problem = readable(error)
        with self._lock:
            if self.state == "dark":
                return
            dark = isinstance(error, EmergencyStopError)
            closing_anyway = self._leave.is_set() and not self._stop_asked
            if not closing_anyway:
                self.error, self.problem = error, problem
                self.state = "dark" if dark else "failed"
        # Outside the lock, which the emergency stop needs: the log's disk may be slow.
        self._log.add(problem, "error")
        if not (dark or closing_anyway):
            self._alerts.on_attention(problem)
