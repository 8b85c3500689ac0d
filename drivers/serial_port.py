"""Serial ports through pyvisa. Never lists VISA resources, which would search the network."""

import re
import sys

import pyvisa
import pyvisa_py  # noqa: F401  (pyvisa would hide its absence, and that of pyserial)
import serial  # noqa: F401
from pyvisa.constants import StatusCode
from pyvisa.resources import SerialInstrument

from drivers.errors import DeviceUnavailableError


def open_port(port: str, baud_rate: int, line_end: str, remedy: str) -> SerialInstrument:
    """8N1 with no handshake. Raises `DeviceUnavailableError`, which ends with the `remedy`."""
    # On Windows, pyvisa-py puts "COM" back before the number.
    address = re.sub(r"(?i)^COM(?=\d+$)", "", port) if sys.platform == "win32" else port
    try:
        line = pyvisa.ResourceManager("@py").open_resource(
            f"ASRL{address}::INSTR", baud_rate=baud_rate, read_termination=line_end
        )
    except Exception as error:  # Besides its own errors, pyvisa-py passes on the system's.
        raise DeviceUnavailableError(
            f"Port {port} cannot be opened ({_reason(error)}). {remedy}"
        ) from error
    assert isinstance(line, SerialInstrument)
    return line


def read_bytes(line: SerialInstrument, count: int) -> bytes:
    """Up to the end of a line, or `count` bytes. A timeout raises, and loses what had come."""
    with line.ignore_warning(StatusCode.success_max_count_read):
        return line.visalib.read(line.session, count)[0]


def raise_unless_timeout(port: str, error: Exception) -> None:
    """For what a port raises: VisaIOError, SerialException, OSError and termios.error."""
    if getattr(error, "error_code", None) != StatusCode.error_timeout:
        raise DeviceUnavailableError(
            f"Port {port} has gone ({_reason(error)}). Check its USB cable."
        ) from error


def _reason(error: Exception) -> str:
    cause = error.__context__ if isinstance(error.__context__, OSError) else error
    return getattr(cause, "strerror", None) or str(cause)
