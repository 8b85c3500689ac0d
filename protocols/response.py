"""What a bead does on average while the trap plays a sequence.

In a harmonic trap the mean path is a weighted sum of first-order lags, one for each of the bead's
decays, and is known in closed form. Any other trap pulls like a harmonic one that stands a little
further on, by the bend of its force law. So only that bend is found step by step.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from protocols.bead import Bead
from protocols.compiled import compiled
from protocols.decay import lagging_path_um, mean_fade
from protocols.force_law import excess, slope
from protocols.sequence import Floats, TrapSequence

_FIRST_STEP = 0.04  # Of the fastest decay. After each knot the steps grow, as the bead settles.
_GROWTH = 1.1
_STEPS_IN_A_JUMP = 12
_SOLVED_UM = 1e-10
_TAIL = 12  # Of the slowest decay.


@dataclass(frozen=True, eq=False)
class Response:
    """A bead's mean motion from rest at the first knot. Places have the shape (2, n), for x and y.

    A weaker trap is taken to slow everything in proportion, which is exact in a viscous bath.

    Attributes:
        clock_s: The knots, and steps between them, on a clock that runs at the trap's strength.
        trap_um: At those steps, like the rest.
        pull_um: Where a harmonic trap would stand to exert the same mean force.
    """

    bead: Bead
    sequence: TrapSequence
    clock_s: Floats
    trap_um: Floats
    pull_um: Floats
    lag_um: Floats
    variance_um2: Floats

    @classmethod
    @lru_cache(maxsize=32)  # A run asks several times in each trial, and plays each leg often.
    def of(cls, bead: Bead, sequence: TrapSequence) -> Self:
        weights, times_s = np.array([axis.decays for axis in bead.axes]).transpose(1, 0, 2).copy()
        knots_s = _knot_clock_s(sequence)
        knots_s = np.append(knots_s, knots_s[-1] + _TAIL * times_s.max())
        knots_um = np.array([sequence.x_um, sequence.y_um])
        knots_um = np.hstack([knots_um, knots_um[:, -1:]])
        clock_s, trap_um = _steps(knots_s, knots_um, _FIRST_STEP * times_s.min())
        cubic_per_um2 = np.array([axis.cubic_per_um2 for axis in bead.axes])
        harmonic_um2 = np.array([bead.kt_pn_um / axis.stiffness_pn_per_um for axis in bead.axes])
        followed = _follow(clock_s, trap_um, weights, times_s, cubic_per_um2, harmonic_um2)
        return cls(bead, sequence, clock_s, trap_um, *followed)

    @cached_property
    def largest_lag_um(self) -> float:
        return float(np.hypot(*self.lag_um).max())

    def mean_um(self, t_s: Floats) -> Floats:
        """At ascending times from the start of the sequence."""
        at_s = self._clock_at(t_s)
        return np.array(
            [
                lagging_path_um(self.clock_s, pull_um, *axis.decays, at_s)
                for axis, pull_um in zip(self.bead.axes, self.pull_um, strict=True)
            ]
        )

    def variance_at_um2(self, t_s: float) -> Floats:
        at_s = self._clock_at(np.array([t_s]))[0]
        return np.array([np.interp(at_s, self.clock_s, row) for row in self.variance_um2])

    def work_kt(
        self, believed: Bead | None = None, trap_um: Floats | None = None, late_s: float = 0.0
    ) -> float:
        """The mean of ∫F·dλ at the working strength. By default it is the work really done.

        Otherwise it is what someone finds who takes the force from `believed`, the trap to be at
        `trap_um`, and the bead as it was `late_s` earlier.
        """
        believed = believed or self.bead
        trap_um = self.trap_um if trap_um is None else trap_um
        at_s = self.clock_s - late_s
        bead_um, between_um = np.array([self._path_um(axis, at_s) for axis in (0, 1)]).swapaxes(
            0, 1
        )
        force_pn = believed.force_pn(trap_um - bead_um, self.variance_um2)
        # The trapezoid rule takes the bead to move straight in each step. Put that right.
        stiffness = np.array([[axis.stiffness_pn_per_um] for axis in believed.axes])
        mean_pn = _middles(force_pn) + stiffness * (_middles(bead_um) - between_um[:, 1:])
        return float(np.sum(mean_pn * np.diff(trap_um))) / believed.kt_pn_um

    def _path_um(self, axis: int, at_s: Floats) -> Floats:
        """The bead at these times, and its mean since the one before."""
        pull_um, (weights, times_s) = self.pull_um[axis], self.bead.axes[axis].decays
        path_um, held_um_s = (
            lagging_path_um(self.clock_s, pull_um, each, times_s, at_s)
            for each in (weights, weights * times_s)
        )
        spans_s = np.diff(at_s)
        # Since τ·du/dt = λ − u, the area under u is that under λ less τ·Δu.
        areas = np.diff(_area(self.clock_s, pull_um, at_s) - held_um_s)
        between_um = _middles(path_um)
        np.divide(areas, spans_s, out=between_um, where=spans_s > 1e-3 * times_s.min())
        return np.array([path_um, np.append(path_um[0], between_um)])

    @cached_property
    def _knots_s(self) -> Floats:
        return _knot_clock_s(self.sequence)

    def _clock_at(self, t_s: Floats) -> Floats:
        knots = self.sequence
        if knots.at_working_strength:
            return t_s
        after_s = np.maximum(t_s - knots.duration_s, 0) * knots.strength[-1]
        return np.asarray(np.interp(t_s, knots.t_s, self._knots_s) + np.minimum(t_s, 0) + after_s)


def _knot_clock_s(sequence: TrapSequence) -> Floats:
    lost_s = np.cumsum(np.diff(sequence.t_s) * (1 - _middles(sequence.strength)))
    return np.maximum.accumulate(sequence.t_s - np.append(0.0, lost_s))


def _middles(values: Floats) -> Floats:
    return (values[..., 1:] + values[..., :-1]) / 2


def _area(knot_t_s: Floats, knot_um: Floats, t_s: Floats) -> Floats:
    """The integral of a path with straight pieces, from 0 to these times."""
    pieces = np.append(0.0, np.cumsum(np.diff(knot_t_s) * _middles(knot_um)))
    knot = np.maximum(np.searchsorted(knot_t_s, t_s, side="right") - 1, 0)
    rest = (t_s - knot_t_s[knot]) * (knot_um[knot] + np.interp(t_s, knot_t_s, knot_um)) / 2
    return np.asarray(pieces[knot] + rest)


@compiled
def _steps(knots_s: Floats, knots_um: Floats, first_s: float) -> tuple[Floats, Floats]:
    spans_s = np.diff(knots_s)
    counts = np.ceil(np.log1p((_GROWTH - 1) * spans_s / first_s) / math.log(_GROWTH))
    counts[spans_s == 0] = _STEPS_IN_A_JUMP
    clock_s, trap_um = np.empty(int(counts.sum()) + 1), np.empty((2, int(counts.sum()) + 1))
    row = 0
    for knot, span_s in enumerate(spans_s):
        since_s = 0.0
        for step in range(int(counts[knot])):
            share = since_s / span_s if span_s > 0 else step / _STEPS_IN_A_JUMP
            clock_s[row] = min(knots_s[knot] + share * span_s, knots_s[knot + 1])
            for axis in range(2):
                move_um = knots_um[axis, knot + 1] - knots_um[axis, knot]
                trap_um[axis, row] = knots_um[axis, knot] + share * move_um
            row, since_s = row + 1, _GROWTH * since_s + first_s
    clock_s[-1], trap_um[0, -1], trap_um[1, -1] = knots_s[-1], knots_um[0, -1], knots_um[1, -1]
    return clock_s, trap_um


@compiled
def _follow(
    t_s: Floats,
    trap_um: Floats,
    weights: Floats,
    times_s: Floats,
    cubic_per_um2: Floats,
    harmonic_um2: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The pull, the lag and the variance at each step, for a spread that stays Gaussian."""
    pull_um, lag_um, variance_um2 = trap_um.copy(), np.zeros(trap_um.shape), np.empty(trap_um.shape)
    # For each decay: how far it is behind the pull, and the variance over that at rest.
    behind_um, spread, carried = np.zeros(weights.shape), np.ones(weights.shape), weights.copy()
    for axis in range(2):
        at_rest_um2 = harmonic_um2.sum() + 2 * harmonic_um2[axis]
        spread[axis] /= slope(cubic_per_um2[axis], 0.0, at_rest_um2)
        variance_um2[axis, 0] = harmonic_um2[axis] * spread[axis, 0]
    unbent_um, yielding, square_um2 = np.empty(2), np.empty(2), np.empty(2)
    square_um2[:] = harmonic_um2.sum() + 2 * harmonic_um2
    for i in range(1, t_s.size):
        for axis in range(2):
            stiffer = slope(cubic_per_um2[axis], lag_um[axis, i - 1], square_um2[axis])
            move_um = trap_um[axis, i] - pull_um[axis, i - 1]
            unbent_um[axis] = yielding[axis] = variance_um2[axis, i] = 0.0
            for k in range(weights.shape[1]):
                weight, rate = weights[axis, k], (t_s[i] - t_s[i - 1]) / times_s[axis, k]
                carried[axis, k] = mean_fade(rate)
                behind_um[axis, k] += carried[axis, k] * (move_um - rate * behind_um[axis, k])
                unbent_um[axis] += weight * behind_um[axis, k]
                yielding[axis] += weight * (1 - carried[axis, k])
                settling = 2 * rate * mean_fade(2 * stiffer * rate)
                spread[axis, k] += (1 - stiffer * spread[axis, k]) * settling
                variance_um2[axis, i] += weight * spread[axis, k] * harmonic_um2[axis]
            lag_um[axis, i] = unbent_um[axis]
        # The bead gives way to the bend within the step, which changes the bend: Newton's method.
        for _ in range(5):
            worst_um = 0.0
            for axis in range(2):
                lag = lag_um[axis, i]
                square_um2[axis] = lag**2 + lag_um[1 - axis, i] ** 2
                square_um2[axis] += 3 * variance_um2[axis, i] + variance_um2[1 - axis, i]
                bend_um = lag * excess(cubic_per_um2[axis], square_um2[axis])
                stiffer = slope(cubic_per_um2[axis], lag, square_um2[axis])
                miss_um = unbent_um[axis] - yielding[axis] * bend_um - lag
                lag_um[axis, i] += miss_um / (1 + yielding[axis] * (stiffer - 1))
                pull_um[axis, i] = trap_um[axis, i] + bend_um
                worst_um = max(worst_um, abs(miss_um))
            if worst_um < _SOLVED_UM:
                break
        for axis in range(2):
            for k in range(weights.shape[1]):
                behind_um[axis, k] += carried[axis, k] * (pull_um[axis, i] - trap_um[axis, i])
    return pull_um, lag_um, variance_um2
