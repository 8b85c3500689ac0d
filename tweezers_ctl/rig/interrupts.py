"""Pause, abort and the order to end the program: from any thread, or by a signal."""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from calibration.errors import CancelledError

_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_ends_by_itself = ContextVar("ends_by_itself", default=False)


class Interrupts:
    """Plain flags, which a signal handler may set too. The working thread looks at them.

    A pause takes effect between trials, and an abort at once. Either way the trap holds the bead.
    """

    def __init__(self) -> None:
        self.paused = False
        self.working = False
        self._abort_reason = ""
        self._ending: signal.Signals | None = None

    @contextmanager
    def work(self) -> Iterator[None]:
        """Within this block a signal is an abort, and cannot strike mid-write.

        After any signal but Ctrl-C, leaving the outermost block raises `SystemExit`.
        """
        if self.working:
            yield
            return
        self.exit_if_told()
        with _exiting_after(lambda: self):
            self.working = True
            try:
                yield
            finally:
                self.working = False

    def pause(self) -> None:
        self.paused = True

    def resume(self) -> None:
        self.paused = False

    def abort(self, reason: str = "Stopped by the operator.") -> None:
        self._abort_reason = reason

    def end_program(self, by: signal.Signals) -> None:
        """Abort the work in hand and all that follows. Nothing takes this back."""
        self._ending = by

    def clear(self) -> None:
        """Forget a pause or an abort that nothing has met."""
        self.paused, self._abort_reason = False, ""

    def raise_if_aborted(self) -> None:
        """An abort stops one piece of work; the rig is then free for the next."""
        if reason := f"Stopped by {self._ending.name}." if self._ending else self._abort_reason:
            self.clear()
            raise CancelledError(reason)

    def exit_if_told(self, error: Exception | None = None) -> None:
        """Raise `SystemExit` if the program is to end. An `error` that this hides is printed."""
        if self._ending and not _ends_by_itself.get():
            if error and not isinstance(error, CancelledError):
                traceback.print_exception(error)
            raise SystemExit(128 + self._ending)


@contextmanager
def ending_by_itself() -> Iterator[None]:
    """For a command: it ends after aborted work anyway, and first says how to go on."""
    token = _ends_by_itself.set(True)
    try:
        yield
    finally:
        _ends_by_itself.reset(token)


@contextmanager
def signals_handled(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Take over Ctrl-C and the signals to end. Python lets only the main thread do so."""
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    # What is ignored stays so, as under nohup.
    before = {
        n: signal.signal(n, handler) for n in numbers if signal.getsignal(n) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextmanager
def signals_interrupt(control: Callable[[], Interrupts | None]) -> Iterator[None]:
    """Ctrl-C aborts the work in hand. SIGTERM and its kin do so too, and then end the program."""

    def stop(number: int, frame: FrameType | None) -> None:
        now = control()
        if not (now and now.working):
            raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
        if number == signal.SIGINT:
            now.abort("Stopped by Ctrl-C.")
        else:
            now.end_program(signal.Signals(number))

    with _exiting_after(control), signals_handled(stop):
        yield


@contextmanager
def _exiting_after(control: Callable[[], Interrupts | None]) -> Iterator[None]:
    """Also after an error, which a script's loop might catch before it goes on."""
    try:
        yield
    except Exception as error:
        if now := control():
            now.exit_if_told(error)
        raise
    if now := control():
        now.exit_if_told()
