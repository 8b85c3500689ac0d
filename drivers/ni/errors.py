"""Turns the errors of NI-DAQmx into ours, each with its remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

from nidaqmx import errors

from drivers.errors import DeviceError, DeviceUnavailableError, UnderflowError

_UNDERFLOW = {-200290, -200621, -200016, -200018}
_BUSY = {-50103, -200022}
_GONE = {-200220, -201003, -88705, -88708, -88709, -50405, -89130}
_BAD_ROUTE = {*range(-89167, -89119), -200040, -200041, -200042}
_BAD_FILTER = {*range(-200777, -200769)}
_NO_CHANNEL = -200170


def underflow() -> UnderflowError:
    return UnderflowError(
        "The deflector ran out of samples, because the computer did not keep up. The trap is "
        "parked. Close other programs, or raise hardware.deflector.buffer_s."
    )


@contextmanager
def translated(card: str) -> Iterator[None]:
    try:
        yield
    except errors.DaqError as error:
        raise _explain(card, error.error_code, " ".join(str(error).split())) from error
    except (errors.DaqNotFoundError, errors.DaqFunctionNotSupportedError) as error:
        raise DeviceUnavailableError(
            "The NI-DAQmx driver is not installed, or is too old. Install it from ni.com, or "
            "with: python -m nidaqmx installdriver. Then restart the computer."
        ) from error
    except errors.DaqNotSupportedError as error:
        raise DeviceUnavailableError(
            "NI-DAQmx does not exist for this operating system. Use Windows or Linux."
        ) from error


def _explain(card: str, code: int, text: str) -> DeviceError:
    if code in _UNDERFLOW:
        return underflow()
    if code in _BUSY:
        return DeviceUnavailableError(
            f"Card {card} is busy: another program holds its outputs, lines or counters (NI error "
            f"{code}). Close that program, and any test panel in NI MAX."
        )
    if code in _GONE:
        return DeviceUnavailableError(
            f"Card {card} does not answer (NI error {code}). Check its cable and power."
        )
    if code in _BAD_ROUTE:
        return DeviceUnavailableError(
            f"Card {card} cannot connect a terminal. Check the terminals and counters in "
            f"[hardware.sync] against Device Routes in NI MAX. If it cannot count its own sample "
            f"clock, set counted_terminal to a free PFI terminal. NI says: {text}"
        )
    if code in _BAD_FILTER:
        return DeviceUnavailableError(
            f"Card {card} cannot filter the camera's pulses as asked. In [hardware.sync], set "
            f"pulse_filter_s to a width that it offers, or to 0. NI says: {text}"
        )
    if code == _NO_CHANNEL:
        return DeviceUnavailableError(
            f"Card {card} lacks a channel that the rig file names. Check the outputs in "
            f"[hardware.deflector] and the counters in [hardware.sync]. NI says: {text}"
        )
    return DeviceError(
        f"Card {card} reports an error. Try its self-test in NI MAX. NI says: {text}"
    )
