"""Analysis and reports, on a thread of their own, so that they never hold the rig."""

import atexit
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")


class Reports:
    """Does its tasks in turn. The thread lives only while there are any.

    Unless they are abandoned, the program finishes them before it ends.

    Attributes:
        doing: What the task in hand is for, in words; empty if there is none.
        done: How many tasks have ended.
    """

    def __init__(self) -> None:
        self.doing, self.done = "", 0
        self._tasks: deque[tuple[str, Callable[[], Any], Future[Any]]] = deque()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._busy = False

    @property
    def busy(self) -> bool:
        return self._busy

    def submit(self, doing: str, task: Callable[[], Outcome]) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        with self._lock:
            self._tasks.append((doing, task, future))
            if not self._busy:
                self._busy = True
                self._thread = threading.Thread(target=self._run, name="reports", daemon=True)
                atexit.register(self.wait)
                self._thread.start()
        return future

    def afterwards(self, action: Callable[[], object]) -> None:
        """Call it once the tasks given so far are done or abandoned; now, if there are none."""
        if self._busy:
            self.submit("", lambda: None).add_done_callback(lambda _: action())
        else:
            action()

    def wait(self) -> None:
        while (thread := self._thread) and thread.is_alive():
            thread.join()

    def abandon(self) -> None:
        """Drop the tasks that have not begun. Any run can be analysed later."""
        with self._lock:
            dropped, self._tasks = self._tasks, deque()
        for _, _, future in dropped:
            if future.cancel():
                future.set_running_or_notify_cancel()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._tasks:
                    self._busy, self.doing = False, ""
                    atexit.unregister(self.wait)
                    return
                self.doing, task, future = self._tasks.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    outcome = task()
                except BaseException as error:
                    future.set_exception(error)
                else:
                    future.set_result(outcome)
                self.done += 1
