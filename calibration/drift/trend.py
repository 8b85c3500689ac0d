"""A slow change in time, as a straight line plus a random walk plus a step at each break."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve

from protocols.measured import Measured
from protocols.sequence import Floats

_HOUR_S = 3600


@dataclass(frozen=True, eq=False)
class Trend:
    """It is 0 at the first knot. The walk is straight between knots.

    Its weights are the slope per hour, the walk's move from each knot to the next, and the steps.
    """

    knots_s: Floats
    breaks_s: Floats

    @classmethod
    def through(cls, time_s: ArrayLike, most_knots: int, breaks_s: Sequence[float] = ()) -> Self:
        """With a knot at each of these times, or at evenly many of them."""
        shares = np.linspace(0, 1, min(np.size(time_s), most_knots))
        knots_s = np.unique(np.quantile(np.asarray(time_s, np.float64), shares))
        return cls(knots_s, np.array(breaks_s, np.float64))

    @property
    def size(self) -> int:
        return self.knots_s.size + self.breaks_s.size

    def columns(self, time_s: ArrayLike) -> Floats:
        """A row for each time, whose product with the weights is the value then."""
        at_s, knots_s = np.reshape(time_s, (-1, 1)), self.knots_s
        moves = ((at_s - knots_s[:-1]) / (knots_s[1:] - knots_s[:-1])).clip(0, 1)
        return np.concatenate([(at_s - knots_s[0]) / _HOUR_S, moves, at_s >= self.breaks_s], 1)

    def prior_se(self, slope_per_hour: float, walk_per_sqrt_hour: float, step: float) -> Floats:
        moves = walk_per_sqrt_hour * np.sqrt(np.diff(self.knots_s) / _HOUR_S)
        return np.concatenate([[slope_per_hour], moves, np.full(self.breaks_s.size, step)])


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """All that data say about some weights. `score` may have a column for each of several fits."""

    information: Floats
    score: Floats

    def log_evidence(self, prior_se: Floats) -> float:
        """How well weights of 0 ± `prior_se` explain the data, up to a constant."""
        root = self._root(prior_se)
        score = self.score.reshape(prior_se.size, -1) * prior_se[:, None]
        log_det = 2 * float(np.log(np.diag(root[0])).sum())
        return (float(np.sum(score * cho_solve(root, score))) - int(score.shape[1]) * log_det) / 2

    def solve(self, prior_se: Floats) -> tuple[Floats, Floats]:
        """The weights and their covariance."""
        covariance = cho_solve(self._root(prior_se), np.diag(prior_se)) * prior_se[:, None]
        return covariance @ self.score, covariance

    def _root(self, prior_se: Floats) -> tuple[Floats, bool]:
        scaled = self.information * np.outer(prior_se, prior_se) + np.eye(prior_se.size)
        root, lower = cho_factor(scaled, check_finite=False)
        return root, lower


@dataclass(frozen=True, eq=False)
class Course:
    """A trend with its fitted weights."""

    trend: Trend
    weights: Floats
    covariance: Floats

    def of(self, rows: Floats) -> Measured[Floats]:
        """The value of each row of weights, such as a difference of `Trend.columns`."""
        variance = np.sum(rows @ self.covariance * rows, axis=1)
        return Measured(rows @ self.weights, np.sqrt(np.maximum(variance, 0)))

    def change(self, from_s: float, to_s: float) -> Measured[float]:
        found = self.of(np.diff(self.trend.columns([from_s, to_s]), axis=0))
        return Measured(float(found.value[0]), float(found.se[0]))

    def unbroken(self) -> "Course":
        """Without its steps."""
        kept = slice(self.trend.knots_s.size)
        trend = Trend(self.trend.knots_s, np.empty(0))
        return Course(trend, self.weights[kept], self.covariance[kept, kept])

    def about_mean(self) -> Measured[Floats]:
        """At each knot."""
        rows = self.trend.columns(self.trend.knots_s)
        return self.of(rows - rows.mean(axis=0))

    @property
    def range(self) -> float:
        return float(np.ptp(self.about_mean().value))

    @property
    def sigmas(self) -> float:
        """How clearly it changes."""
        return most_sigmas(self.about_mean())


def most_sigmas(values: Measured[Floats]) -> float:
    """How far from 0 the clearest of the values is, in its own errors."""
    return float(np.max(np.abs(values.value) / np.maximum(values.se, 1e-12)))
