"""The cheapest way to end a protocol: where to go, what it costs, and when that changes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from protocols.averaging import REACH, AveragedPenalty
from protocols.bead import Bead
from protocols.carriage import cost_kt_per_um2, duration_s
from protocols.penalties import Penalty
from protocols.sequence import Floats

_TIE_KT = 1e-9
SYMMETRY_KT = 0.02  # A sampled function is only so nearly its own mirror image.
_STEPS_PER_SPREAD = 8  # Averaging leaves no feature narrower than the thermal spread.
_HALVINGS = 32


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """A bead and a penalty. Arguments broadcast, so one call gives a whole curve."""

    bead: Bead
    penalty: Penalty

    @cached_property
    def averaged(self) -> AveragedPenalty:
        return AveragedPenalty(self.penalty, self.bead.variance_um2)

    @cached_property
    def critical_time_s(self) -> float | None:
        """When dragging stops outweighing Ṽ''(0): 2γ/(−Ṽ''(0)) in a viscous bath.

        None if the averaged penalty does not curve down at 0.
        """
        curvature = float(self.averaged(0.0, derivative=2))
        rounding = 1e-8 * (1 + abs(float(self.averaged(0.0)))) / self.bead.variance_um2
        return duration_s(self.bead, -curvature / 2) if curvature < -rounding else None

    @cached_property
    def early_jump_s(self) -> float | None:
        """When the optimum from 0 jumps away, if a symmetric penalty makes it do so before tc."""
        if self.critical_time_s is None:
            return None
        ends_um = self._search_grid_um(np.zeros(1))
        ends_um = ends_um[ends_um > self.averaged.spread_um]
        right_kt, left_kt = self.averaged(ends_um), self.averaged(-ends_um)
        # An end beats staying put once its dragging, which falls with tf, is less than it saves.
        savings_kt_per_um2 = (self.averaged(0.0) - right_kt) / ends_um**2
        first = int(savings_kt_per_um2.argmax())
        symmetric = np.abs(right_kt - left_kt)[: first + 1].max() < SYMMETRY_KT
        saving = float(savings_kt_per_um2[first])
        early = saving > 1.01 * self.dragging_kt(0.0, 1.0, self.critical_time_s)
        return duration_s(self.bead, saving) if symmetric and early else None

    def dragging_kt(self, u0_um: ArrayLike, uf_um: ArrayLike, tf_s: ArrayLike) -> Floats:
        """The least work that takes the bead from u0 to uf: γ(uf − u0)²/tf in a viscous bath."""
        return np.asarray(np.subtract(uf_um, u0_um) ** 2 * cost_kt_per_um2(self.bead, tf_s))

    def cost_kt(self, u0_um: ArrayLike, uf_um: ArrayLike, tf_s: ArrayLike) -> Floats:
        return self.dragging_kt(u0_um, uf_um, tf_s) + self.averaged(uf_um)

    def least_cost_kt(self, u0_um: ArrayLike, tf_s: ArrayLike) -> Floats:
        return self.cost_kt(u0_um, self.best_end_um(u0_um, tf_s), tf_s)

    def best_end_um(self, u0_um: ArrayLike, tf_s: ArrayLike) -> Floats:
        """The uf of the global minimum of the cost; on a tie, the larger one."""
        starts, times = np.broadcast_arrays(np.asarray(u0_um, float), np.asarray(tf_s, float))
        u0, tf = starts.ravel(), times.ravel()
        pull = 2 * cost_kt_per_um2(self.bead, tf)
        grid = self._search_grid_um(u0)

        # Bracket every local minimum by the sign of the slope, then close in on all at once.
        rising = pull[:, None] * (grid - u0[:, None]) + self.averaged(grid, derivative=1) >= 0
        rising[:, 0], rising[:, -1] = False, True
        case, cell = np.nonzero(~rising[:, :-1] & rising[:, 1:])
        step_um = np.diff(grid)[cell]
        end_um = grid[cell] + step_um / 2
        for halving in range(_HALVINGS):
            slope = pull[case] * (end_um - u0[case]) + self.averaged(end_um, derivative=1)
            end_um -= np.sign(slope) * step_um / 2 ** (halving + 2)

        cost = self.cost_kt(u0[case], end_um, tf[case])
        least = np.full(u0.size, np.inf)
        np.minimum.at(least, case, cost)
        best_um = np.full(u0.size, -np.inf)
        np.maximum.at(best_um, case, np.where(cost <= least[case] + _TIE_KT, end_um, -np.inf))
        # At the critical time the minimum is so flat that rounding alone would move the trap.
        near = np.abs(best_um - u0) < self.averaged.spread_um / _STEPS_PER_SPREAD
        stays = near & (self.averaged(u0) <= least + _TIE_KT)
        return np.where(stays, u0, best_um).reshape(starts.shape)

    def _search_grid_um(self, u0_um: Floats) -> Floats:
        spread_um = self.averaged.spread_um
        places_um = np.concatenate([self.penalty.landmarks_um, u0_um])
        low, high = places_um.min() - REACH * spread_um, places_um.max() + REACH * spread_um
        self.averaged.require_width(high - low)
        step_um = spread_um / _STEPS_PER_SPREAD
        steps = np.arange(math.floor(low / step_um), math.ceil(high / step_um) + 1)
        # Just past the critical time, two minima lie within one step of 0.
        finer = 0.5 ** np.arange(1, 5)
        return np.asarray(np.sort(np.concatenate([steps, finer, -finer])) * step_um)
