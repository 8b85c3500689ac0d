"""Steering through a linear map, as the rig file or a local measurement gives it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from protocols.sequence import Floats, Point


def nominal_amplitude(working_amplitude: float, strength: Floats) -> Floats:
    """The amplitude for a relative stiffness, if κ ∝ sin(πA/2)² as in an ideal Bragg cell."""
    if (strength == 1).all():
        return np.full(strength.shape, working_amplitude)
    sine = np.sqrt(strength) * math.sin(math.pi * working_amplitude / 2)
    # What no amplitude gives comes out above 1, so the rig refuses it.
    return np.where(sine > 1, sine, 2 / math.pi * np.arcsin(np.minimum(sine, 1.0)))


@dataclass(frozen=True, eq=False)
class LinearSteering:
    """position = um_per_mhz @ (frequency − centre_mhz), at one amplitude for the whole field."""

    centre_mhz: Point
    um_per_mhz: Floats
    amplitude: float

    @classmethod
    def rough(
        cls, centre_mhz: Point, um_per_mhz: Point, rotation_deg: float, amplitude: float
    ) -> Self:
        cos, sin = math.cos(math.radians(rotation_deg)), math.sin(math.radians(rotation_deg))
        return cls(centre_mhz, np.array([[cos, -sin], [sin, cos]]) * um_per_mhz, amplitude)

    def drive(self, x_um: Floats, y_um: Floats, strength: Floats) -> Floats:
        (a, b), (c, d) = self.um_per_mhz.tolist()
        determinant = a * d - b * c
        return np.array(
            [
                self.centre_mhz[0] + (d * x_um - b * y_um) / determinant,
                self.centre_mhz[1] + (a * y_um - c * x_um) / determinant,
                nominal_amplitude(self.amplitude, strength),
            ]
        )

    def position_um(self, fx_mhz: float, fy_mhz: float) -> Point:
        x_um, y_um = self.um_per_mhz @ (fx_mhz - self.centre_mhz[0], fy_mhz - self.centre_mhz[1])
        return float(x_um), float(y_um)
