"""The serial line to one Okolab controller. A request is a code; the reply repeats it."""

import re
import time
from contextlib import suppress

from pyvisa.constants import BufferOperation

from drivers.errors import DeviceError, DeviceSettingError, DeviceUnavailableError
from drivers.serial_port import open_port, raise_unless_timeout, read_bytes
from drivers.settings import HeaterSettings

_ATTEMPTS = 3
_REFUSALS = {
    "E1": "it does not know the code",
    "E4": "it cannot do that now",
    "E5": "the value is out of range",
}


class Link:
    """For one thread at a time."""

    def __init__(self, port: str, settings: HeaterSettings) -> None:
        self._port, self._timeout_s = port, settings.reply_timeout_s
        remedy = (
            "Plug the controller in, close other programs that use it, or correct the port in "
            "hardware.heater.zones."
        )
        self._line = open_port(port, settings.baud_rate, "\r", remedy)

    def ask(self, code: str, value: str = "") -> str:
        """What follows the code in the reply. Late and garbled replies are passed over.

        Raises:
            DeviceSettingError: The controller refuses the value.
            DeviceUnavailableError: The port has gone, or nothing answers.
        """
        refusals = []
        for _ in range(_ATTEMPTS):
            reply = self._exchange(code, value)
            if reply.startswith(code):
                return reply.removeprefix(code).strip()
            # A refusal does not say what it answers, so only a repeated one is believed.
            if reply and reply in refusals:
                kind = DeviceSettingError if reply == "E5" else DeviceError
                raise kind(
                    f"The controller on {self._port} refuses the request {code}{value}: "
                    f"{_REFUSALS.get(reply, 'it gives no reason')} ({reply})."
                )
            refusals.append(reply)
        raise DeviceUnavailableError(
            f"Nothing answers on port {self._port}. Switch the controller on, and check its "
            "cable and its port in hardware.heater.zones."
        )

    def number(self, code: str, agreement: float = 0.0) -> float:
        """A number that two replies in a row agree on. The line has no checksum."""
        previous, text = None, ""
        for _ in range(2 * _ATTEMPTS):
            text = self.ask(code)
            value = float(text) if re.fullmatch(r"[-+]?\d+(\.\d+)?", text) else None
            if value is not None and previous is not None and abs(value - previous) <= agreement:
                return value
            previous = value
        if text in ("OFF", "OPEN"):
            raise DeviceError(
                f"The controller on {self._port} reads {text}. Switch its channel on, and check "
                "the cable of the heated part."
            )
        raise DeviceError(
            f"The replies on port {self._port} make no sense (the last was {text!r}). "
            "Check the cable, and hardware.heater.baud_rate."
        )

    def close(self) -> None:
        with suppress(Exception):  # A port that was unplugged cannot be closed in good order.
            self._line.close()

    def _exchange(self, code: str, value: str) -> str:
        """The reply to this request, a refusal, or nothing if neither comes in time."""
        deadline = time.monotonic() + self._timeout_s
        try:
            self._line.timeout = 1000 * self._timeout_s
            self._line.flush(BufferOperation.discard_read_buffer)
            self._line.write_raw(f"{code}{value}\r".encode("ascii"))
            while time.monotonic() < deadline:
                reply = self._read_line()
                if re.fullmatch(rf"{code}[ -~]*|E\d+", reply):
                    return reply
        except Exception as error:
            raise_unless_timeout(self._port, error)
        return ""

    def _read_line(self) -> str:
        # Bounded in length, since a device that is no Okolab may babble without an end of line.
        return read_bytes(self._line, 256).decode("latin-1").strip()
