"""Where the trap's centre was, from where the bead rested between trials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.drift.trend import Course, NormalEquations, Trend, most_sigmas
from protocols.measured import Measured
from protocols.sequence import Floats, Point

_FEWEST_RESTS = 8
_MOST_KNOTS = 200
_RESTS_AT_ONCE = 500
_FIRST_OFFSET_UM = 0.01  # What the calibration may leave.
_SCALE_SE = 0.05  # Of the local map; generous, so that it is never taken for drift.
_SLOPE_UM_PER_HOUR = 30.0
_WALKS_UM_PER_SQRT_HOUR = np.geomspace(0.002, 2.0, 9)
_WALK_HANDICAP = 0.5  # Of the log evidence, for each step to a rougher walk.
_STEP_UM = 0.5
_SURE_SIGMAS = 3.7


@dataclass(frozen=True, eq=False)
class Rests:
    """One row for each rest of the trap: its place, and the bead's mean offset along x and y."""

    time_s: Floats
    trap_um: Floats
    offset_um: Floats
    se_um: Floats


@dataclass(frozen=True, eq=False)
class CentreHistory:
    """The trap's true place less the commanded one, at the experiment's origin.

    Attributes:
        axes: Along x and y. Their weights leave out `first_um`.
        rests: With the map's error of scale taken off their offsets.
        followed: Whether the offset is large enough to be told from none.
        se_um: The typical error at one time, with the walk that the knots do not resolve.
    """

    axes: tuple[Course, Course]
    first_um: Floats
    rests: Rests
    followed: bool
    se_um: float

    @classmethod
    def of(cls, rests: Rests, centred_at_s: float, breaks_s: Sequence[float] = ()) -> Self | None:
        """None if there are too few rests.

        An error of scale also gives an offset, in proportion to the trap's place. A sweep may
        change that place with time, so the two are fitted together.

        Args:
            centred_at_s: When the calibration found the centre.
            breaks_s: When it was found anew.
        """
        if rests.time_s.size < _FEWEST_RESTS:
            return None
        trend = Trend.through(np.append(rests.time_s, centred_at_s), _MOST_KNOTS, breaks_s)
        se_um = rests.se_um * _excess_scatter(rests)
        equations = _equations(trend, rests, se_um)

        def prior_se(walk: float) -> Floats:
            own = trend.prior_se(_SLOPE_UM_PER_HOUR, walk, _STEP_UM)
            return np.concatenate([own, [_FIRST_OFFSET_UM, _SCALE_SE, _SCALE_SE]])

        evidence = [equations.log_evidence(prior_se(walk)) for walk in _WALKS_UM_PER_SQRT_HOUR]
        handicaps = _WALK_HANDICAP * np.arange(len(evidence))
        walk = float(_WALKS_UM_PER_SQRT_HOUR[np.argmax(evidence - handicaps)])
        weights, covariance = equations.solve(prior_se(walk))

        own, at_knots = slice(trend.size), trend.columns(trend.knots_s)
        rows = np.hstack([at_knots, np.tile([1.0, 0.0, 0.0], (len(at_knots), 1))])
        at_knots_se = np.sqrt(np.sum(rows @ covariance * rows, axis=1))
        unresolved_um2 = walk**2 * float(np.diff(trend.knots_s).mean()) / 3600 / 6
        x, y = (Course(trend, axis[own], covariance[own, own]) for axis in weights.T)
        return cls(
            (x, y),
            weights[-3],
            Rests(
                rests.time_s, rests.trap_um, rests.offset_um - rests.trap_um @ weights[-2:], se_um
            ),
            most_sigmas(Measured(rows @ weights, at_knots_se[:, None])) > _SURE_SIGMAS,
            math.sqrt(np.mean(at_knots_se**2) + unresolved_um2),
        )

    @property
    def drifts(self) -> list[Course]:
        """Along x and y, without the steps by which a new calibration put the centre back."""
        return [axis.unbroken() for axis in self.axes]

    @property
    def moves(self) -> bool:
        return any(drift.sigmas > _SURE_SIGMAS for drift in self.drifts)

    def fitted_um(self, time_s: Floats) -> Floats:
        """Shape (n, 2), whether or not it is followed."""
        trend, weights = self.axes[0].trend, np.transpose([axis.weights for axis in self.axes])
        parts = np.array_split(time_s, time_s.size // _RESTS_AT_ONCE + 1)
        return np.vstack([self.first_um + trend.columns(part) @ weights for part in parts])

    def at(self, time_s: float) -> Point:
        """What to take off the positions of that time."""
        x_um, y_um = self.fitted_um(np.array([time_s]))[0] if self.followed else (0.0, 0.0)
        return float(x_um), float(y_um)


def _excess_scatter(rests: Rests) -> float:
    """Neighbours differ by more than thermal motion if the bead had not settled, or the map is
    rough. That must not pass for a walk."""
    design = np.diff(rests.trap_um, axis=0)
    expected_um = np.hypot(rests.se_um[1:], rests.se_um[:-1])[:, None]
    jumps = np.diff(rests.offset_um, axis=0) / expected_um
    jumps -= design / expected_um @ np.linalg.lstsq(design / expected_um, jumps, rcond=1e-6)[0]
    return max(1.0, float(np.sqrt(np.mean(jumps**2, axis=0).max())))


def _equations(trend: Trend, rests: Rests, se_um: Floats) -> NormalEquations:
    """Over the trend, a constant, and the slopes against the trap's x and y."""
    information, score = np.zeros((trend.size + 3,) * 2), np.zeros((trend.size + 3, 2))
    for first in range(0, se_um.size, _RESTS_AT_ONCE):
        some = slice(first, first + _RESTS_AT_ONCE)
        columns = trend.columns(rests.time_s[some])
        design = np.column_stack([columns, np.ones(len(columns)), rests.trap_um[some]])
        weighted = design.T / se_um[some] ** 2
        information += weighted @ design
        score += weighted @ rests.offset_um[some]
    return NormalEquations(information, score)
