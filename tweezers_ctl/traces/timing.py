"""A trace's frame numbers and frame period, from its columns and what the user says."""

import math
from pathlib import Path

import numpy as np

from protocols.measured import significant, trimmed
from protocols.sequence import Floats
from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.units import S_PER_UNIT
from tweezers_ctl.traces.clock import (
    Frames,
    UnevenTimesError,
    number_frames,
    period_s,
    unsteady_row,
)
from tweezers_ctl.traces.trace import Trace, TraceFile

# Nobody films a trapped bead this slowly, but milliseconds or frames read as seconds look so.
_SUSPECT_PERIOD_S = 0.4
# LabVIEW states the period to six decimals, so the times may be the more exact.
_STATED_TO_S = 5e-7
# From a bead of 50 nm in water to one of 3 µm in a fluid 70 times as viscous.
_USUAL_FRICTION_PN_S_PER_UM = (5e-4, 2.0)
# Anything faster is a photodiode, and nobody records one of those for less than a second.
_FASTEST_CAMERA_HZ = 10_100
_SHORTEST_DETECTOR_RECORD_S = 1.0
# The years from about 1990 to 2060, as spreadsheets and MATLAB number their days.
_DAY_NUMBERS = ((32_000, 59_000), (726_000, 753_000))


def known_rate_hz(file: TraceFile, given_hz: float | None) -> float | None:
    """The rate that the user gives, or else the one that the header states."""
    return given_hz or (1 / file.period_s if file.period_s else None)


def frame_numbers(path: Path, trace: Trace, rate_hz: float | None) -> tuple[Frames, int]:
    """The numbers of the rows, and how many of the file's frames make one step of them."""
    if trace.frame is not None:
        stride = max(int(np.gcd.reduce(np.diff(trace.frame))), 1)
        return (trace.frame - trace.frame[0]) // stride, stride
    if trace.t_s is not None and trace.t_s.size > 1:
        try:
            return number_frames(trace.t_s), 1
        except UnevenTimesError as error:
            if rate_hz is None:
                raise InputError(
                    f"{path}, {trace.at(error.row)}: near {trimmed(trace.t_s[error.row], 6)} s the "
                    "times repeat or fit no steady frame rate. Correct them, add a column of frame "
                    "numbers, or give --frame-rate-hz to take the rows as consecutive frames."
                ) from None
    return np.arange(trace.x_um.size), 1


def frame_period(file: TraceFile, trace: Trace, given_hz: float | None) -> tuple[float, list[str]]:
    """In s, with warnings. A rate that is given or stated goes before the file's times."""
    rate_hz = known_rate_hz(file, given_hz)
    frame, stride = frame_numbers(file.path, trace, rate_hz)
    measured_s, warnings = 0.0, []
    if trace.t_s is not None and np.count_nonzero(dated := np.isfinite(trace.t_s)) > 1:
        measured_s = period_s(frame[dated], trace.t_s[dated])
        if (row := unsteady_row(frame[dated], trace.t_s[dated])) is not None:
            warnings.append(
                f"The frame rate is not steady: it changes or pauses near "
                f"{trace.at(np.flatnonzero(dated)[row])}, so the friction is not to be trusted. "
                "Use one part."
            )
    if rate_hz is not None:
        if not given_hz and measured_s > 0 and abs(measured_s - 1 / rate_hz) <= _STATED_TO_S:
            return measured_s, warnings
        if measured_s > 0 and abs(measured_s * rate_hz / stride - 1) > 0.01:
            warnings.append(
                f"The file's times give {trimmed(stride / measured_s, 5)} Hz; took "
                f"{trimmed(rate_hz, 6)} Hz."
            )
        return stride / rate_hz, warnings
    if file.seconds_by_default and trace.t_s is not None and _may_count_days(trace.t_s):
        raise InputError(
            f"{file.path}: the time has no unit, and looks like the dates of a spreadsheet or of "
            "MATLAB, which count days. Give --time-unit day, or --time-unit s if it is not."
        )
    if file.seconds_by_default and (measured_s >= 1e4 or math.isclose(measured_s, 1)):
        raise _ask_for_time_unit(str(file.path), measured_s)
    if not 1e-10 < measured_s < 1e4:
        raise InputError(
            f"{file.path}: it has no times from which to take a frame rate. Give --frame-rate-hz, "
            "or name the time with --columns (or its array, as in --array x,t)."
        )
    if measured_s > _SUSPECT_PERIOD_S:
        warnings.append(
            f"The frames are {trimmed(measured_s, 4)} s apart. If the program that wrote the file "
            "did not know the frame rate, give --frame-rate-hz."
        )
    return measured_s, warnings


def doubt_seconds(
    path: str, period_s: float, frames: int, friction_pn_s_per_um: float
) -> list[str]:
    """For times without a unit: a warning or a refusal, if another unit would be plausible."""
    least, most = _USUAL_FRICTION_PN_S_PER_UM
    if period_s > _SUSPECT_PERIOD_S and friction_pn_s_per_um * S_PER_UNIT["ms"] > least:
        raise _ask_for_time_unit(path, period_s)
    for unit in ("ms", "us") if friction_pn_s_per_um > most else ():
        friction, step_s = (S_PER_UNIT[unit] * each for each in (friction_pn_s_per_um, period_s))
        recordable = (
            step_s * _FASTEST_CAMERA_HZ > 1 or step_s * frames >= _SHORTEST_DETECTOR_RECORD_S
        )
        if least < friction < most and recordable:
            return [
                "The time has no unit and was taken in seconds, which gives a friction far above "
                f"that of a bead in water. In {unit} it would be {significant(friction, 2)} "
                f"pN·s/µm, at {trimmed(1 / step_s, 4)} Hz. Give --time-unit."
            ]
    return []


def _may_count_days(times: Floats) -> bool:
    first, last = np.fmin.reduce(times), np.fmax.reduce(times)
    return any(least < first < last < min(first + 1, most) for least, most in _DAY_NUMBERS)


def _ask_for_time_unit(path: str, period_s: float) -> InputError:
    return InputError(
        f"{path}: the time has no unit, and in seconds the frames would be {trimmed(period_s)} s "
        "apart. Give --time-unit s, ms, us or min; or, if it counts frames, --frame-rate-hz."
    )
