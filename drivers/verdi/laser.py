"""The `Laser` on a Verdi, polled on a thread of its own."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

from drivers.errors import DeviceError, DeviceSettingError, DeviceUnavailableError
from drivers.laser import SAME_POWER_W, LaserReading, check_opening, check_power, stopped
from drivers.verdi.codes import SERVOS, faults_in_words, reading_of
from drivers.verdi.link import GaveWayError, Link
from drivers.verdi.settings import VerdiSettings

_STATE = ("L", "S", "F", "SP", "P")
_SERVOS_EVERY_S = 10.0
_ATTEMPTS = 3
_SHUTTER_TRAVEL_S = 1.0
_KEPT_READINGS = 1000


class Health(NamedTuple):
    key_on: bool
    crystal_c: float
    baseplate_c: float
    past_faults: str


class VerdiLaser:
    """Implements `drivers.laser.Laser`. Opening, polling and reconnecting send only queries."""

    def __init__(self, settings: VerdiSettings) -> None:
        self._settings, self.max_power_w = settings, settings.max_power_w
        self._link = Link(settings)
        self._talking = threading.Lock()
        self._waiting_orders: list[None] = []
        self._wake, self._news = threading.Event(), threading.Condition()
        self._undrained: deque[LaserReading] = deque(maxlen=_KEPT_READINGS)
        self._latest = LaserReading("unknown")
        self._rounds_begun = self._latest_round = 0
        self._servos: dict[str, str] = {}
        self._servos_due_at = 0.0
        self._closed = self._stopped = False
        try:
            self._link.greet()
            if (first := self._poll()).state == "unknown":
                raise DeviceUnavailableError(first.problem)
        except BaseException:
            self._link.close()
            raise
        self.identity = f"Coherent Verdi, firmware {self._link.firmware}"
        self._poller = threading.Thread(target=self._watch, name="laser poller", daemon=True)
        self._poller.start()

    def read(self) -> LaserReading:
        return self._latest

    def drain(self, fresh: bool = False) -> Sequence[LaserReading]:
        with self._news:
            if fresh:
                begun = self._rounds_begun
                self._wake.set()
                self._news.wait_for(
                    lambda: (
                        self._latest_round > begun
                        or self._latest.state == "unknown"
                        or self._closed
                    ),
                    timeout=10 * self._settings.reply_timeout_s,
                )
            return [self._undrained.popleft() for _ in range(len(self._undrained))]

    def health(self) -> Health:
        with self._turn():
            replies = self._ask(("K", "LBOT", "BT", "FH"))
        temperatures_c = float(replies["LBOT"]), float(replies["BT"])
        return Health(replies["K"] == "1", *temperatures_c, faults_in_words(replies["FH"]))

    def set_shutter(self, is_open: bool) -> None:
        with self._turn():
            self._check_usable(adds_light=is_open)
            if not is_open:
                self._close_shutter()
                return
            check_opening(self._poll(self._is_stopped), self.max_power_w)
            self._check_usable()
            # Sent once only: whoever gave the order may no longer expect light.
            refusal = self._link.command("S=1")
            if not (reading := self._await_shutter(True, self._is_stopped)).shutter_open:
                why = reading.problem or refusal or "It reads as closed"
                raise DeviceError(
                    f"The laser did not confirm that its shutter has opened. {why.rstrip('.')}. "
                    "See its front panel."
                )

    def set_power(self, power_w: float) -> None:
        check_power(power_w, self.max_power_w)
        rounded_w = round(power_w, 4)
        rounded_w -= 1e-4 * (rounded_w > self.max_power_w)
        with self._turn():
            self._check_usable()
            refusal = self._link.command(f"P={rounded_w:.4f}")
            reading = self._poll(self._is_stopped)
        if reading.set_power_w is None:
            raise DeviceError(f"The laser's power may or may not have been set. {reading.problem}")
        if abs(reading.set_power_w - power_w) > SAME_POWER_W:
            raise (DeviceSettingError if refusal else DeviceError)(
                f"The laser did not take {power_w:g} W ({refusal or 'it gives no reason'}), and is "
                f"set to {reading.set_power_w:g} W. Use a power within its range."
            )

    def go_dark(self) -> None:
        self._stopped = True
        with self._turn():
            self._close_shutter()

    def close(self) -> None:
        with self._news:
            self._closed = True
            self._news.notify_all()
        self._wake.set()
        self._poller.join()
        with self._talking:
            self._link.close()

    def _is_stopped(self) -> bool:
        return self._stopped

    def _check_usable(self, adds_light: bool = True) -> None:
        if self._stopped and adds_light:
            raise stopped()
        if self._closed:
            raise DeviceError("The laser's port is closed. Open the rig again.")

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """The line, as soon as the poller has had the reply that it waits for."""
        self._waiting_orders.append(None)
        try:
            with self._talking:
                try:
                    yield
                except GaveWayError:
                    raise stopped() from None
                finally:
                    if self._closed:
                        self._link.close()
        finally:
            self._waiting_orders.pop()

    def _close_shutter(self) -> None:
        """The command goes first: a laser whose replies are lost may still hear it."""
        why = ""
        for _ in range(_ATTEMPTS):
            try:
                self._link.command("S=0")
                # Not the whole state, so that no other query can keep this from being confirmed.
                if self._link.ask(["S"])["S"] == "0":
                    self._poll()
                    return
                if self._await_shutter(False).shutter_open is False:
                    return
                why = "The laser was told to close its shutter, but still reports it as open."
            except DeviceError as error:
                why = str(error)
        raise DeviceError(why)

    def _await_shutter(
        self, is_open: bool, give_way: Callable[[], bool] = lambda: False
    ) -> LaserReading:
        deadline = time.monotonic() + _SHUTTER_TRAVEL_S
        while (reading := self._poll(give_way)).shutter_open is (not is_open):
            if time.monotonic() > deadline:
                break
            time.sleep(_SHUTTER_TRAVEL_S / 20)
        return reading

    def _watch(self) -> None:
        while True:
            self._wake.wait(self._settings.poll_s)
            self._wake.clear()
            if self._closed:
                return
            with self._talking, suppress(GaveWayError):
                self._poll(lambda: bool(self._waiting_orders) or self._closed)

    def _poll(self, give_way: Callable[[], bool] = lambda: False) -> LaserReading:
        self._rounds_begun += 1
        # The servos nearly double a round, and rarely change once the laser is on.
        with_servos = time.monotonic() >= self._servos_due_at
        try:
            replies = self._ask((*_STATE, *SERVOS) if with_servos else _STATE, give_way)
        except GaveWayError:
            raise
        except DeviceError as error:
            reading = LaserReading("unknown", problem=str(error))
        else:
            reading = reading_of(self._servos | replies)
            if with_servos:
                self._servos, self._servos_due_at = replies, time.monotonic() + _SERVOS_EVERY_S
        if reading.state != "on" or reading.warming:
            self._servos_due_at = 0.0
        with self._news:
            self._latest, self._latest_round = reading, self._rounds_begun
            self._undrained.append(reading)
            self._news.notify_all()
        return reading

    def _ask(
        self, queries: Sequence[str], give_way: Callable[[], bool] = lambda: False
    ) -> dict[str, str]:
        for _ in range(_ATTEMPTS - 1):
            with suppress(DeviceError):
                return self._link.ask(queries, give_way)
            if give_way():
                raise GaveWayError
        return self._link.ask(queries, give_way)
