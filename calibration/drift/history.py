"""The bead through a run, from all its readings together.

Two factors change with time: one on the trap's force, as from the laser's power, and one on the
friction. All else that a reading measures is the same throughout, and gets sharper with each.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from calibration.drift.reading import Reading
from calibration.drift.trend import Course, NormalEquations, Trend
from calibration.estimate import (
    DELAY,
    GAIN,
    LOG_DIFFUSION,
    LOG_RELAXATION_X,
    LOG_RELAXATION_Y,
    MODES,
    NOISE,
    Estimate,
)
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead
from protocols.measured import Measured
from protocols.sequence import Floats

STIFFNESS, FRICTION = range(2)
_MOST_KNOTS = 48
# What the log of a factor may do. The first of each is always allowed for, found or not.
_SLOPES_PER_HOUR = (0.15, 0.6, 3.0)
_WALKS_PER_SQRT_HOUR = (0.01, 0.03, 0.1, 0.3, 1.0)
_HANDICAP = 1.0  # Of the log evidence, for each step along one of these lists.
_STEP = 0.2
_SURE_SIGMAS = 3.5
_UNKNOWN = 1e3  # Times the first reading's error.


@dataclass(frozen=True, eq=False)
class BeadHistory:
    """The weights are the change of the first reading's values, then the two factors' trends.

    Attributes:
        trap: The calibration that opened the run, which is also the first reading.
        priors: Errors for the weights, from a steady laser to a wild one.
        chances: Of each of those, given the readings.
    """

    trap: TrapCalibration
    readings: Sequence[Reading]
    trend: Trend
    equations: NormalEquations
    priors: Floats
    chances: Floats

    @classmethod
    def of(cls, trap: TrapCalibration, readings: Sequence[Reading], until_s: float) -> Self:
        times_s = [reading.time_s for reading in readings]
        breaks_s = [reading.time_s for reading in readings if reading.after_break]
        trend = Trend.through([*times_s, max(until_s, times_s[-1] + 1)], _MOST_KNOTS, breaks_s)
        first = readings[0].estimate
        size = first.values.size + 2 * trend.size
        information, score = np.zeros((size, size)), np.zeros(size)
        for reading, columns in zip(readings, trend.columns(times_s), strict=True):
            design, (curvature, slope) = _design(first, columns), reading.likelihood
            information += design.T @ curvature @ design
            score += design.T @ (curvature @ (reading.estimate.values - first.values) + slope)
        equations = NormalEquations(information, score)
        return cls(trap, readings, trend, equations, *_weighed_priors(first, trend, equations))

    def estimate(self, time_s: ArrayLike) -> Estimate:
        """At one time, or averaged over several."""
        first, (weights, covariance) = self.readings[0].estimate, self._fit
        design = _design(first, self._mean_columns(time_s))
        design[NOISE] = 0
        spread = design @ covariance @ design.T
        spread[NOISE, NOISE] = first.covariance[NOISE, NOISE]
        return replace(first, values=first.values + design @ weights, covariance=spread)

    def mean(self, time_s: ArrayLike) -> TrapCalibration:
        """The calibration that holds on average at these times, with the errors of that average.

        Trials are steered and timed by the first gain and delay. So those stay, and what is since
        known to be wrong with them joins their errors.
        """
        best, trap = self.estimate(time_s), self.trap
        off = np.zeros(best.values.size)
        for applied in (DELAY, GAIN):
            off[applied] = (best.values - self.readings[0].estimate.values)[applied]
        used = replace(
            best, values=best.values - off, covariance=best.covariance + np.outer(off, off)
        )
        now = TrapCalibration.of(used, trap.bead.temperature_c, trap.centre_um, [], trap.bath)
        return replace(trap, bead=now.bead, covariances=now.covariances, estimate=used)

    def at(self, time_s: float) -> Bead:
        first = self.readings[0].estimate
        steady, moving = self._fit[0][: first.values.size], self._fit[0][first.values.size :]
        factors = moving.reshape(2, -1) @ self.trend.columns(time_s)[0]
        values = first.values + steady + _loadings(first) @ factors
        return replace(first, values=values).bead(self.trap.bead.temperature_c, self.trap.bath)

    def course(self, factor: int) -> Course:
        """The log of `STIFFNESS` or `FRICTION`, with no slope thought unlikely.

        That makes it the one to judge a drift by, and to say how large a one could hide.
        """
        return self._course(np.eye(2)[factor])

    def changed(self, factor: int) -> bool:
        """The ratio of the two factors is sharper than either. Its change goes to the likelier."""
        own, other = self.course(factor).sigmas, self.course(1 - factor).sigmas
        of_ratio = self._course(np.array([-1.0, 1.0])).sigmas
        return own > _SURE_SIGMAS or (of_ratio > _SURE_SIGMAS and own > other)

    def last_step(self, powers: tuple[int, int]) -> Measured[float]:
        """The jump at the last break of the log of κ and γ multiplied, each to its power.

        Only the likeliest drift is allowed for. A wild one that no reading has shown, and that a
        few cannot rule out, would excuse any jump.
        """
        weights, covariance = self.equations.solve(self.priors[self.chances.argmax()])
        row = np.zeros(weights.size)
        row[[self._weights_of(factor).stop - 1 for factor in (STIFFNESS, FRICTION)]] = powers
        return Measured(float(row @ weights), float(np.sqrt(row @ covariance @ row)))

    def alone(self, reading: Reading) -> Measured[Floats]:
        """The logs of both factors, less the fitted ones, as this one reading has them."""
        (curvature, slope), loadings = reading.likelihood, _loadings(reading.estimate)
        off = reading.estimate.values - self.estimate(reading.time_s).values
        covariance = np.linalg.inv(loadings.T @ curvature @ loadings)
        shift = covariance @ loadings.T @ (curvature @ off + slope)
        return Measured(shift, np.sqrt(np.diag(covariance)))

    @cached_property
    def _fit(self) -> tuple[Floats, Floats]:
        """Averaged over the priors, so that a drift that is only likely still widens the errors."""
        fits = [self.equations.solve(prior_se) for prior_se in self.priors]
        weights = self.chances @ [own for own, _ in fits]
        spreads = [covariance + np.outer(own - weights, own - weights) for own, covariance in fits]
        return weights, np.tensordot(self.chances, spreads, 1)

    @cached_property
    def _free_fit(self) -> tuple[Floats, Floats]:
        prior_se = self.priors[self.chances.argmax()].copy()
        prior_se[[self._weights_of(factor).start for factor in (STIFFNESS, FRICTION)]] = 100.0
        return self.equations.solve(prior_se)

    def _course(self, powers: Floats) -> Course:
        both, (weights, covariance) = slice(-2 * self.trend.size, None), self._free_fit
        rows = np.kron(powers, np.eye(self.trend.size))
        return Course(self.trend, rows @ weights[both], rows @ covariance[both, both] @ rows.T)

    def _weights_of(self, factor: int) -> slice:
        start = self.readings[0].estimate.values.size + factor * self.trend.size
        return slice(start, start + self.trend.size)

    def _mean_columns(self, time_s: ArrayLike) -> Floats:
        """A thousand times stand for any number."""
        times_s = np.atleast_1d(time_s)
        return np.asarray(self.trend.columns(times_s[:: times_s.size // 1000 + 1]).mean(axis=0))


def _loadings(like: Estimate) -> Floats:
    """How the values move with the logs of the two factors."""
    loadings = np.zeros((like.values.size, 2))
    loadings[[LOG_RELAXATION_X, LOG_RELAXATION_Y]] = -1, 1
    loadings[LOG_DIFFUSION, FRICTION] = -1
    loadings[MODES.start + 1 :: 2, FRICTION] = 1
    return loadings


def _design(first: Estimate, columns: Floats) -> Floats:
    moving = _loadings(first)[:, :, None] * columns
    return np.hstack([np.eye(first.values.size), moving.reshape(first.values.size, -1)])


def _weighed_priors(
    first: Estimate, trend: Trend, equations: NormalEquations
) -> tuple[Floats, Floats]:
    """Choose how freely the friction may change, then weigh each choice for the stiffness."""
    choices = list(itertools.product(enumerate(_SLOPES_PER_HOUR), enumerate(_WALKS_PER_SQRT_HOUR)))
    priors = [trend.prior_se(slope, walk, _STEP) for (_, slope), (_, walk) in choices]
    handicaps = [_HANDICAP * (steeper + rougher) for (steeper, _), (rougher, _) in choices]

    def weighed(pairs: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        whole = np.array([np.concatenate([_UNKNOWN * first.se, *pair]) for pair in pairs])
        return whole, softmax(np.subtract(list(map(equations.log_evidence, whole)), handicaps))

    of_friction = priors[weighed([(priors[-1], prior) for prior in priors])[1].argmax()]
    return weighed([(prior, of_friction) for prior in priors])
