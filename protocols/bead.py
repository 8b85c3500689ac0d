"""How a trapped bead responds: the trap's force law, and the friction and memory of the bath."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from protocols.force_law import STIFFENING_AT_UM, bend_um, excess, held_lag_um, held_pull_um
from protocols.sequence import Floats

BOLTZMANN_PN_UM_PER_K = 1.380649e-5
ZERO_CELSIUS_K = 273.15


def thermal_energy_pn_um(temperature_c: float) -> float:
    return BOLTZMANN_PN_UM_PER_K * (temperature_c + ZERO_CELSIUS_K)


@dataclass(frozen=True)
class Mode:
    """A Maxwell mode of the bath: a hidden particle with this friction, on a spring to the bead."""

    friction_pn_s_per_um: float
    stiffness_pn_per_um: float

    @property
    def relaxation_s(self) -> float:
        """Of the bath, around a bead that is held still."""
        return self.friction_pn_s_per_um / self.stiffness_pn_per_um


class Decays(NamedTuple):
    """C(t) = Σ weight·exp(−t/time), slowest first. The weights sum to 1.

    It is both the share of a small step that the bead has yet to follow, and the autocorrelation
    of its position at rest.
    """

    weights: Floats
    times_s: Floats


@dataclass(frozen=True)
class Bead:
    """An overdamped bead in a trap. The defaults are a round, harmonic trap in a viscous bath.

    What has no axis in its name is along x.

    Attributes:
        stiffness_pn_per_um: κ at the trap's very centre.
        friction_pn_s_per_um: γ, which resists at once. The bath's modes add to it over time.
        stiffening: At a lag d the force is κ·d·(1 + stiffening·(|d|/0.5 µm)²).
        stiffening_y: None if it is that along x.
        y_over_x: Of the stiffness.
    """

    stiffness_pn_per_um: float
    friction_pn_s_per_um: float
    temperature_c: float = 25.0
    stiffening: float = 0.0
    stiffening_y: float | None = None
    y_over_x: float = 1.0
    memory: tuple[Mode, ...] = ()

    def along(self, axis: int) -> Self:
        """The bead with this axis, 0 for x or 1 for y, in the place of x."""
        if not axis:
            return self
        return replace(
            self,
            stiffness_pn_per_um=self.stiffness_pn_per_um * self.y_over_x,
            stiffening=self.stiffening if self.stiffening_y is None else self.stiffening_y,
            stiffening_y=self.stiffening,
            y_over_x=1 / self.y_over_x,
        )

    @cached_property
    def axes(self) -> tuple[Self, Self]:
        return self, self.along(1)

    def scaled(self, stiffness: float = 1.0, friction: float = 1.0) -> Self:
        """With so many times the laser's power, and every friction so many times as large."""
        return replace(
            self,
            stiffness_pn_per_um=stiffness * self.stiffness_pn_per_um,
            friction_pn_s_per_um=friction * self.friction_pn_s_per_um,
            memory=tuple(
                Mode(friction * mode.friction_pn_s_per_um, mode.stiffness_pn_per_um)
                for mode in self.memory
            ),
        )

    def without_memory(self) -> Self:
        """In the viscous bath that resists a steady drag as much."""
        return replace(self, friction_pn_s_per_um=self.steady_friction_pn_s_per_um, memory=())

    @property
    def kt_pn_um(self) -> float:
        return thermal_energy_pn_um(self.temperature_c)

    @property
    def steady_friction_pn_s_per_um(self) -> float:
        return self.friction_pn_s_per_um + sum(mode.friction_pn_s_per_um for mode in self.memory)

    @property
    def relaxation_s(self) -> float:
        """The steady friction over κ: by so long the bead trails a trap that glides slowly."""
        return self.steady_friction_pn_s_per_um / self.stiffness_pn_per_um

    @cached_property
    def decays(self) -> Decays:
        if not self.memory:
            return Decays(np.ones(1), np.array([self.relaxation_s]))
        frictions = [self.friction_pn_s_per_um, *(m.friction_pn_s_per_um for m in self.memory)]
        springs = [mode.stiffness_pn_per_um for mode in self.memory]
        stiffness = np.diag([self.stiffness_pn_per_um + sum(springs), *springs])
        stiffness[0, 1:] = stiffness[1:, 0] = np.negative(springs)
        rates_per_s, shapes = np.linalg.eigh(stiffness / np.sqrt(np.outer(frictions, frictions)))
        weights = shapes[0] ** 2 / rates_per_s
        return Decays(weights / weights.sum(), 1 / rates_per_s)

    @property
    def slowest_s(self) -> float:
        """The time in which the bead and the bath forget a move. Rests are counted in it."""
        return float(self.decays.times_s[0])

    @cached_property
    def variance_um2(self) -> float:
        """Of the position in equilibrium, where thermal motion feels a little of the stiffening."""
        harmonic_um2 = self.kt_pn_um / self.stiffness_pn_per_um
        across_um2 = harmonic_um2 / self.y_over_x
        return harmonic_um2 / (1 + excess(self.cubic_per_um2, 3 * harmonic_um2 + across_um2))

    @property
    def diffusion_um2_per_s(self) -> float:
        """Over times too short for the trap or the bath's memory to act."""
        return self.kt_pn_um / self.friction_pn_s_per_um

    @property
    def cubic_per_um2(self) -> float:
        return self.stiffening / STIFFENING_AT_UM**2

    def force_pn(self, lag_um: Floats, variance_um2: Floats | None = None) -> Floats:
        """On a bead `lag_um` behind the trap, or the mean over a spread about that.

        All have the shape (2, n), for x and y.
        """
        spread_um2 = np.zeros(lag_um.shape) if variance_um2 is None else variance_um2
        x, y = self.axes
        cubic_per_um2 = np.array([x.cubic_per_um2, y.cubic_per_um2])
        bent_um = bend_um(cubic_per_um2, *map(np.ascontiguousarray, (lag_um, spread_um2)))
        stiffness = np.array([[x.stiffness_pn_per_um], [y.stiffness_pn_per_um]])
        return np.asarray(stiffness * (lag_um + bent_um))

    def drag_pn(self, lag_um: float, duration_s: float = math.inf) -> float:
        """The force, averaged over thermal motion, while this lag along x is held for so long."""
        return self.stiffness_pn_per_um * held_pull_um(lag_um, *self._held(duration_s))

    def lag_um(self, force_pn: float, duration_s: float = math.inf) -> float:
        """The inverse of `drag_pn`."""
        return held_lag_um(force_pn / self.stiffness_pn_per_um, *self._held(duration_s))

    def _held(self, duration_s: float) -> tuple[float, float, float, float]:
        harmonic_um2 = self.kt_pn_um / self.stiffness_pn_per_um
        return self.cubic_per_um2, harmonic_um2, self.y_over_x, duration_s / self.relaxation_s
