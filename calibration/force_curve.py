"""The force against the lag, measured without the cubic law, and whether the trap is harmonic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import chdtri

from calibration.checks import Check
from protocols.bead import Bead
from protocols.force_law import LEAST_EXCESS, STIFFENING_AT_UM
from protocols.measured import Measured
from protocols.sequence import Floats

_BANDS = 6  # Up to the lag limit. One more holds the thermal excursions beyond it.
_USEFUL_ERROR = 0.25
_FOUND_SIGMAS = 2.5
_SURE_SIGMAS = 3.0
_FALSE_ALARMS = 5e-4
_HARMLESS_MISFIT = 0.01  # Of the force; a deflector's fine structure can give as much.
_MOST_EXCESS = 0.5  # Where the cubic term is larger, the next one will matter too.


@dataclass(frozen=True, eq=False)
class FrameEvidence:
    """What each frame of a fit says about the force. Each array has one entry for each residual.

    Attributes:
        residuals: Whitened, with a variance of 1.
        slopes: How much a stiffening of 1 would add to each.
    """

    axis: Floats
    lag_um: Floats
    residuals: Floats
    slopes: Floats

    def sums(self, stiffening: Floats, max_lag_um: float) -> Floats:
        """Shape (3, 2, bands): information, and that times the lag's square and the stiffening.

        The sums of several fits add up.
        """
        band = np.minimum(self.lag_um / max_lag_um * _BANDS, _BANDS).astype(int)
        axis = self.axis.astype(int)
        information = self.slopes**2
        found = information * stiffening[axis] + self.slopes * self.residuals
        sums = [
            np.bincount(axis * (_BANDS + 1) + band, terms, 2 * (_BANDS + 1))
            for terms in (information, information * self.lag_um**2, found)
        ]
        return np.reshape(sums, (3, 2, _BANDS + 1))


@dataclass(frozen=True)
class ForcePoint:
    """The mean force in one band of lags. Its error leaves out what all points share, that of γ."""

    axis: int
    lag_um: float
    force_pn: float
    force_se_pn: float

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "axis": "xy"[self.axis]}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        return cls(**{**stored, "axis": "xy".index(stored["axis"])})


def force_points(sums: Floats, bead: Bead) -> tuple[ForcePoint, ...]:
    """From the `FrameEvidence.sums` of the fits that gave `bead`."""
    points = []
    for axis, along in enumerate(bead.axes):
        for information, squares_um2, found in sums[:, axis].T.tolist():
            if not squares_um2 > 0:
                continue
            lag_um = math.sqrt(squares_um2 / information)
            harmonic_pn, lever = (
                along.stiffness_pn_per_um * lag_um,
                (lag_um / STIFFENING_AT_UM) ** 2,
            )
            if (error := lever / math.sqrt(information)) < _USEFUL_ERROR:
                force_pn = harmonic_pn * (1 + lever * found / information)
                points.append(ForcePoint(axis, lag_um, force_pn, harmonic_pn * error))
    return tuple(points)


def force_law_check(
    bead: Bead, stiffening_se: Sequence[float], points: Sequence[ForcePoint], max_lag_um: float
) -> Check:
    """`stiffening_se` is that along x and along y."""
    reach_um = min(max((point.lag_um for point in points), default=0.0), max_lag_um)
    if not reach_um:
        return Check("force_law", "not_made", "The calibration was too short to show the force.")
    lever = (reach_um / STIFFENING_AT_UM) ** 2
    x, y = excesses = [
        Measured(lever * along.stiffening, lever * se)
        for along, se in zip(bead.axes, stiffening_se, strict=True)
    ]
    size = (
        f"At a lag of {reach_um:.2f} µm the force differs from κ·d by {_percent(x)} along x and "
        f"{_percent(y)} along y."
    )
    remedy = f"Lower max_lag_um in the rig file from {max_lag_um:g} to about {0.6 * reach_um:.2g}."
    if misfit := _misfit(bead, points):
        return Check(
            "force_law",
            "failed",
            f"The trap's force misses a cubic law by up to {100 * misfit:.0f} %, so κ and the work "
            f"may be off by as much. Check the trap's alignment. {remedy}",
        )
    if any(
        not LEAST_EXCESS - _SURE_SIGMAS * e.se < e.value < _MOST_EXCESS + _SURE_SIGMAS * e.se
        for e in excesses
    ):
        return Check(
            "force_law",
            "failed",
            f"The trap is too far from harmonic to correct. {size} κ and the work may be off by "
            f"10 % or more. {remedy}",
        )
    if any(abs(e.value) > _FOUND_SIGMAS * e.se for e in excesses):
        used = "The protocols, the work and its errors use the measured force."
        return Check("force_law", "corrected", f"{size} {used}")
    hidden = abs(x.value) + 2 * x.se
    return Check(
        "force_law",
        "ok",
        f"{size} Up to {100 * hidden:.0f} % could have hidden along x. The errors allow for that.",
    )


def _misfit(bead: Bead, points: Sequence[ForcePoint]) -> float:
    """The largest share by which the law clearly misses a point; 0 if they agree within chance."""
    axis, lag_um, force_pn, se_pn = np.array([[*vars(point).values()] for point in points]).T
    stiffness, cubic = np.array(
        [(along.stiffness_pn_per_um, along.cubic_per_um2) for along in bead.axes]
    )[axis.astype(int)].T
    missed_pn = force_pn - stiffness * lag_um * (1 + cubic * lag_um**2)
    sigmas = missed_pn / np.hypot(se_pn, _HARMLESS_MISFIT * force_pn)
    if sigmas @ sigmas < chdtri(max(len(points) - 2, 1), _FALSE_ALARMS):
        return 0.0
    clear = np.abs(sigmas) >= min(2.0, np.abs(sigmas).max())
    return float(np.abs(missed_pn / (stiffness * lag_um))[clear].max())


def _percent(share: Measured[float]) -> str:
    return f"{100 * share.value:+z.1f} ± {100 * share.se:.1f} %"
