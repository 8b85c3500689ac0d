"""A value with its standard error, and how numbers are written for a reader."""

import math
import re
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats

Value = TypeVar("Value", float, Floats)

_NOT_MEASURED = "–"
_PLAIN_EXPONENTS = range(-6, 9)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True, eq=False)
class Measured(Generic[Value]):
    """One value or an array, with standard errors. NaN marks what the data do not give.

    A single value formats as `with_error` does, or to fixed decimals, as in `f"{work:.2f}"`.
    """

    value: Value
    se: Value

    def where(self: "Measured[Floats]", kept: NDArray[np.bool_]) -> "Measured[Floats]":
        return Measured(np.where(kept, self.value, np.nan), np.where(kept, self.se, np.nan))

    def __format__(self, spec: str) -> str:
        decimals = int(spec.removeprefix(".").removesuffix("f")) if spec else None
        return with_error(float(self.value), float(self.se), decimals)


def from_resamples(by_resample: Floats) -> Measured[Floats]:
    """The first row is that of the data, and the scatter of the others gives its error."""
    value, resamples = np.asarray(by_resample[0]), np.ma.masked_invalid(by_resample[1:])
    enough = np.isfinite(value) & (resamples.count(axis=0) > len(resamples) / 2)
    return Measured(value, np.where(enough, np.ma.filled(resamples.std(axis=0), np.nan), np.nan))


def with_error(value: float | None, se: float | None, decimals: int | None = None) -> str:
    """Both to the second digit of the error, unless `decimals` is given."""
    if value is None or not math.isfinite(value):
        return _NOT_MEASURED
    if se is None or not math.isfinite(se):
        return f"{significant(value) if decimals is None else f'{value:z.{decimals}f}'} ± ?"
    if decimals is None:
        if not se > 0 or _exponent(se, 2) not in _PLAIN_EXPONENTS:
            return f"{significant(value, 4)} ± {significant(se, 2)}"
        decimals = max(1 - _exponent(se, 2), 0)
    return f"{value:z,.{decimals}f} ± {se:,.{decimals}f}"


def significant(value: float, digits: int = 3) -> str:
    """Rounded to so many digits, as 0.620, 430 or 120,000. Only extremes get a power of ten."""
    if not math.isfinite(value):
        return _NOT_MEASURED if math.isnan(value) else "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    exponent = _exponent(value, digits)
    if exponent not in _PLAIN_EXPONENTS:
        power = str(exponent).translate(_SUPERSCRIPTS)
        return f"{value / 10.0**exponent:.{digits - 1}f} × 10{power}"
    decimals = digits - 1 - exponent
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def trimmed(value: float, digits: int = 4) -> str:
    """As `significant`, without zeros at the end: for a value that was set, such as 250 or 0.5."""
    return re.sub(r"\.0*(?= |$)|(\.\d*[1-9])0+(?= |$)", r"\1", significant(value, digits))


def _exponent(value: float, digits: int) -> int:
    """Of the value once it is rounded, so that 0.0999 counts as 0.10."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
