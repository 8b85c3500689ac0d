"""A protocol λ(t) along one line through the origin."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from protocols.bead import Bead
from protocols.carriage import Carriage
from protocols.sampling import sample
from protocols.sequence import Floats, TrapSequence

_TOLERANCE_UM = 1e-4


@dataclass(frozen=True, eq=False)
class LineProtocol:
    """Knots as in `TrapSequence`. The line lies at `angle_deg` from x towards y."""

    t_s: Floats
    lambda_um: Floats
    angle_deg: float = 0.0

    @classmethod
    def optimal(cls, u0_um: float, uf_um: float, tf_s: float, bead: Bead) -> Self:
        """Jump ahead, lead the bead along x on its cheapest path to uf, and jump back onto it.

        The trap leads by the lag at which its mean force is the one that the path needs.
        """
        carriage, distance_um = Carriage.of(bead, tf_s), uf_um - u0_um

        def trap_um(t_s: float) -> float:
            share, force_pn_per_um = carriage.at(t_s)
            return u0_um + share * distance_um + bead.lag_um(force_pn_per_um * distance_um, tf_s)

        t_s, lambda_um = sample(trap_um, 0.0, tf_s, 1, _TOLERANCE_UM)
        return cls(np.r_[0.0, t_s, tf_s], np.r_[u0_um, lambda_um, uf_um])

    @classmethod
    def ramp(cls, u0_um: float, uf_um: float, tf_s: float) -> Self:
        return cls(np.array([0.0, tf_s]), np.array([u0_um, uf_um]))

    @classmethod
    def along(cls, sequence: TrapSequence, angle_deg: float = 0.0) -> Self:
        """The inverse of `sequence`."""
        cos, sin = _direction(angle_deg)
        return cls(sequence.t_s, cos * sequence.x_um + sin * sequence.y_um, angle_deg)

    @cached_property
    def direction(self) -> tuple[float, float]:
        return _direction(self.angle_deg)

    @property
    def start_um(self) -> float:
        return float(self.lambda_um[0])

    @property
    def end_um(self) -> float:
        return float(self.lambda_um[-1])

    @property
    def heading(self) -> float:
        """1 if it ends further along the line than it starts or at the same place, else −1."""
        return 1.0 if self.end_um >= self.start_um else -1.0

    def asymmetry_um(self, path_um: Floats) -> float:
        """The mean of a path, sampled evenly from 0 to tf, less the middle of its two ends."""
        middle_um = (path_um[0] + path_um[-1]) / 2
        return self.heading * float(path_um.sum() - path_um.size * middle_um) / (path_um.size - 1)

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1])

    def same_as(self, other: Self) -> bool:
        mine, theirs = (np.array([each.t_s, each.lambda_um]) for each in (self, other))
        return np.array_equal(mine, theirs) or not np.ptp(np.r_[mine[1], theirs[1]])

    def at(self, t_s: Floats) -> Floats:
        return np.asarray(np.interp(t_s, self.t_s, self.lambda_um))

    def mirror(self, x_um: Floats) -> Floats:
        """Swap the two ends. This turns the forward leg into the backward one, and back."""
        return self.start_um + self.end_um - x_um

    def sequence(self, backward: bool = False) -> TrapSequence:
        cos, sin = self.direction
        along_um = self.mirror(self.lambda_um) if backward else self.lambda_um
        return TrapSequence.of(self.t_s, cos * along_um, sin * along_um)


def _direction(angle_deg: float) -> tuple[float, float]:
    # Rounded, so that a right angle leaves the other axis exactly at rest.
    angle = math.radians(angle_deg)
    return round(math.cos(angle), 15), round(math.sin(angle), 15)
