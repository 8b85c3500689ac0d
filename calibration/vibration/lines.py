"""The lines that shake the seen position, and what to tell the user about them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from calibration.checks import Check
from protocols.measured import significant, with_error
from protocols.sequence import Floats

_LARGEST_WIDENING = 3.0


@dataclass(frozen=True)
class Line:
    """One Lorentzian line as the frames show it, so `hz` is at most half the frame rate.

    Attributes:
        width_hz: The full width at half the height.
        variances_um2: Along each axis that was examined.
        sure: False for a peak that may be chance. It is allowed for, but not reported as found.
    """

    hz: float
    width_hz: float
    variances_um2: tuple[float, ...]
    rms_se_nm: float = 0.0
    sure: bool = True

    @property
    def rms_nm(self) -> float:
        """Along one axis, averaged over them."""
        return 1e3 * math.sqrt(sum(self.variances_um2) / len(self.variances_um2))

    def correlation(self, lag_s: ArrayLike) -> Floats:
        phase = math.pi * np.abs(np.asarray(lag_s, dtype=np.float64))
        return np.asarray(np.exp(-self.width_hz * phase) * np.cos(2 * self.hz * phase))


@dataclass(frozen=True)
class Vibration:
    """The result of a search for lines. The default is that of no search.

    Attributes:
        lines: The strongest come first.
        widening: The factor on the error of D that a fit gives when it takes the lines as known.
            It allows for their own errors, and for a line too small to be found.
        noise_widening: The same for the camera's noise.
        hidden_nm, hidden_share: The RMS of a line that could just have hidden, in the middle of
            the spectrum, and the share by which such a line typically changes D.
        complete: False if there were more peaks than lines could be fitted.
    """

    frame_period_s: float = 0.0
    lines: tuple[Line, ...] = ()
    widening: float = 1.0
    noise_widening: float = 1.0
    hidden_nm: float = 0.0
    hidden_share: float = 0.0
    complete: bool = True

    @property
    def found(self) -> list[Line]:
        return [line for line in self.lines if line.sure]

    def seen_at(self, frame_period_s: float) -> Self:
        """At another frame rate the aliases lie elsewhere, so then nothing is known."""
        same = math.isclose(self.frame_period_s, frame_period_s, rel_tol=1e-3)
        return self if same else type(self)()

    def along(self, axis: int, scale: float = 1.0) -> tuple[Line, ...]:
        """The lines of one axis, with their variances multiplied by `scale`."""
        return tuple(
            replace(line, variances_um2=(scale * line.variances_um2[axis],))
            for line in self.lines
            if line.variances_um2[axis] > 0
        )

    def variance_um2(self, axis: int = 0) -> float:
        """What the lines add to the variance of the seen position."""
        return sum(line.variances_um2[axis] for line in self.lines)

    def autocovariance_um2(self, axis: int, lag_s: ArrayLike) -> Floats:
        """Exact at whole numbers of frames. Between them, an alias and its line differ."""
        parts = (line.variances_um2[axis] * line.correlation(lag_s) for line in self.lines)
        return np.asarray(sum(parts, np.zeros(np.shape(lag_s))))

    def check(self) -> Check:
        if not self.frame_period_s:
            return Check("vibration", "not_made", "There are too few frames for a spectrum.")
        if not self.found:
            return Check(
                "vibration",
                "ok",
                f"No line in the spectrum. One of about {significant(self.hidden_nm, 2)} nm RMS "
                "could have hidden, or a larger one at a low frequency, and changed γ by "
                f"{significant(100 * self.hidden_share, 1)} %. The errors allow for that.",
            )
        rate_hz, first_hz = 1 / self.frame_period_s, self.found[0].hz
        found = (
            f"The image shakes by {', and by '.join(map(self._describe, self.found))}. A frequency "
            f"may be an alias: {first_hz:.1f} Hz could be {rate_hz - first_hz:.1f} or "
            f"{rate_hz + first_hz:.1f} Hz, and another frame rate tells which."
        )
        if self.complete and self.widening < _LARGEST_WIDENING:
            return Check("vibration", "corrected", f"{found} It is kept out of the results.")
        size_nm = 1e3 * math.sqrt(sum((line.rms_nm / 1e3) ** 2 for line in self.lines))
        return Check(
            "vibration",
            "failed",
            f"Vibration of {significant(size_nm, 2)} nm RMS covers too much of the spectrum to be "
            f"kept out, so κ and γ may be too low by more than their errors. {found} Look for a "
            "fan, a pump or a cable that touches the table, and float the table.",
        )

    def _describe(self, line: Line) -> str:
        wide = f" ({significant(line.width_hz, 2)} Hz wide)" if line.width_hz >= 0.1 else ""
        return f"{with_error(line.rms_nm, line.rms_se_nm)} nm RMS at {line.hz:.2f} Hz{wide}"

    def summary(self) -> list[dict[str, Any]]:
        """Each line, as JSON."""
        return [
            {
                "hz": line.hz,
                "width_hz": line.width_hz,
                "rms_nm": line.rms_nm,
                "rms_se_nm": line.rms_se_nm,
                "rms_by_axis_nm": [1e3 * math.sqrt(each) for each in line.variances_um2],
            }
            for line in self.found
        ]

    def to_dict(self) -> dict[str, Any]:
        lines = [{**vars(line), "variances_um2": list(line.variances_um2)} for line in self.lines]
        return {**vars(self), "lines": lines}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        lines = (
            Line(**{**each, "variances_um2": tuple(each["variances_um2"])})
            for each in stored.get("lines", ())
        )
        return cls(**{**stored, "lines": tuple(lines)})
