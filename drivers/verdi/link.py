"""The serial line to a Verdi, whose replies need not say what they answer.

Replies keep their order, but may be late or lost. So each round of queries ends with a fence: the
query for the firmware, whose reply is known and like no other. A round counts only if that reply
comes in its turn. After a failure the open query is repeated until it is answered, which puts all
older fences behind, and then the fence until it is answered, which puts all older values behind.
"""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from drivers.errors import DeviceError, DeviceUnavailableError
from drivers.serial_port import open_port, raise_unless_timeout, read_bytes
from drivers.verdi.codes import SHAPES
from drivers.verdi.settings import VerdiSettings

if TYPE_CHECKING:
    from pyvisa.resources import SerialInstrument

_FENCE = "SV"
_FIRMWARE = r"[A-Za-z ]*\d+\.\d\d?(\D.*)?"
_REFUSAL = re.compile(r"(RANGE ERROR|Command Error|Query Error):", re.IGNORECASE)
_ECHO = re.compile(rf"^\?({'|'.join(sorted([*SHAPES, _FENCE], key=len, reverse=True))})")
_ANY_VALUE = "|".join(sorted(set(SHAPES.values())))
_COMMANDS = r"S=[01]|P=\d\.\d{4}"  # Never L=1: it starts the laser, and erases its fault history.
_GREETINGS = 5
_LONGEST_LINE = 256
_BYTE_TIMEOUT_MS = 50


class GaveWayError(DeviceError):
    """A round was left unfinished for something more urgent."""


class Link:
    """For one thread at a time. It opens the port when it needs it, also after a failure."""

    def __init__(self, settings: VerdiSettings) -> None:
        self._settings = settings
        self._line: SerialInstrument | None = None
        self._received = b""
        self._in_step = False
        self._open_query: str | None = None
        self.firmware = ""

    def greet(self) -> None:
        """Learn the fence's reply. Stray bytes at either end may spoil the first queries."""
        heard: list[str] = []
        silences = 0
        while len(heard) < _GREETINGS and silences < 3:
            lines = self._exchange(f"?{_FENCE}")
            reply = next((s for s in lines if re.fullmatch(_FIRMWARE, s) or _REFUSAL.match(s)), "")
            if reply in heard and not _REFUSAL.match(reply):
                self.firmware = reply
                return
            heard += [reply] if reply else []
            silences += not reply
        if heard:
            raise DeviceUnavailableError(
                f"The device on port {self._settings.port} does not answer as a Verdi V2, V5 or "
                f"V6 does (it says {heard[-1]!r}). Correct hardware.laser.port."
            )
        raise self._silence()

    def ask(
        self, queries: Sequence[str], give_way: Callable[[], bool] = lambda: False
    ) -> dict[str, str]:
        """One round: the reply to each query, or a `DeviceError` and none."""
        if not self._in_step:
            if self._open_query:
                self._answer(self._open_query)
            self._fence()
        self._in_step, replies = False, {}
        for query in queries:
            if give_way():
                raise GaveWayError
            replies[query] = self._answer(query)
            if _REFUSAL.match(replies[query]):
                raise DeviceError(
                    f"The laser on port {self._settings.port} refuses the query ?{query} "
                    f"({replies[query]}). Check its cable, and that it is a Verdi V2, V5 or V6."
                )
        surplus = self._fence()
        self._in_step = True
        if surplus or not all(re.fullmatch(SHAPES[q], reply) for q, reply in replies.items()):
            raise DeviceError(
                f"The replies on port {self._settings.port} do not match the queries. Check the "
                "cable, and close other programs that talk to the laser."
            )
        return replies

    def command(self, command: str) -> str:
        """Send it once, in step or not. Returns any refusal; only reading back shows success."""
        if not re.fullmatch(_COMMANDS, command):
            raise ValueError(f"{command} is no command that this program may send")
        for line in self._exchange(command):
            if not line or _REFUSAL.match(line):
                return line
        self._in_step = False
        return ""

    def close(self) -> None:
        line, self._line, self._in_step = self._line, None, False
        if line is not None:
            with suppress(Exception):  # A port that was unplugged cannot be closed in good order.
                line.close()

    def _answer(self, query: str) -> str:
        """The next value or refusal. Unasked lines and the replies to old fences are passed."""
        self._open_query = query
        for line in self._exchange(f"?{query}"):
            if line != self.firmware and (re.fullmatch(_ANY_VALUE, line) or _REFUSAL.match(line)):
                self._open_query = None
                return line
        raise self._silence()

    def _fence(self) -> bool:
        """Whether a value came before its reply."""
        surplus = False
        for line in self._exchange(f"?{_FENCE}"):
            if line == self.firmware:
                return surplus
            surplus |= bool(re.fullmatch(_ANY_VALUE, line))
        raise self._silence()

    def _exchange(self, request: str) -> Iterator[str]:
        """Send a request, and give the lines that come in time, without prompt and echo."""
        settings = self._settings
        if self._line is None:
            remedy = (
                "Plug the laser's cable in, close other programs that use it, or correct "
                "hardware.laser.port."
            )
            self._line, self._received = (
                open_port(settings.port, settings.baud_rate, "\n", remedy),
                b"",
            )
        self._use_port(f"{request}\r\n".encode("ascii"))
        deadline = time.monotonic() + settings.reply_timeout_s
        overtime = _LONGEST_LINE
        # What has arrived is read after the deadline too: this computer may have been slow.
        while (byte := self._use_port()) or time.monotonic() < deadline:
            self._received = self._received[-_LONGEST_LINE:] + byte
            if byte == b"\n":
                text, self._received = self._received.decode("latin-1"), b""
                yield _bare(text, request)
            overtime -= time.monotonic() > deadline
            if not overtime:
                return

    def _use_port(self, request: bytes = b"") -> bytes:
        """Write, or else read one byte: a longer read that times out loses what it had."""
        assert self._line
        try:
            if not request:
                return read_bytes(self._line, 1)
            self._line.timeout = 1000 * self._settings.reply_timeout_s
            self._line.write_raw(request)
            self._line.timeout = _BYTE_TIMEOUT_MS
        except Exception as error:
            try:
                raise_unless_timeout(self._settings.port, error)
            except DeviceError:
                self.close()
                raise
        return b""

    def _silence(self) -> DeviceError:
        return DeviceUnavailableError(
            f"The laser does not answer on port {self._settings.port}. Check its cable, and "
            "port and baud_rate in [hardware.laser]."
        )


def _bare(line: str, request: str) -> str:
    """Either prompt ends with ">". The late one heads the next reply, as may an older echo."""
    if refusal := _REFUSAL.search(line):
        return line[refusal.start() :].strip()
    line = line.rpartition(">")[2].strip()
    return (_ECHO.sub("", line) if _ECHO.match(line) else line.removeprefix(request)).strip()
