"""Steering through the measured maps: the right place, and the same stiffness everywhere."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np

from calibration.bench import Steering
from calibration.mapping.record import Box
from calibration.mapping.surface import Surface, terms
from protocols.sequence import Floats, Point

WEAKEST = 0.2
"""No correction trusts an efficiency below this share of the mean."""


def mesh(box: Box, side: int = 21) -> Floats:
    """Shape (2, side²): a square grid over the box, x varying fastest."""
    axes = np.linspace(box[0], box[1], side).T
    return np.reshape(np.meshgrid(*axes), (2, -1))


def drive_at(steering: Steering, places_um: Floats) -> Floats:
    """The drive at full strength for places of shape (2,) or (2, n)."""
    x_um, y_um = np.reshape(places_um, (2, -1))
    return steering.drive(x_um, y_um, np.ones(x_um.size))


def um_per_mhz(steering: Steering, at_mhz: Point) -> Floats:
    """The local 2 × 2 map."""
    columns = [
        np.subtract(
            steering.position_um(*(at_mhz + nudge)), steering.position_um(*(at_mhz - nudge))
        )
        for nudge in 0.01 * np.eye(2)
    ]
    return np.asarray(np.transpose(columns) / 0.02)


@dataclass(frozen=True)
class AmplitudeCurve:
    """κ(A)/κ(A₀) = [sin(πA/2)/sin(πA₀/2)]^exponent · exp(bend·(A² − A₀²)), with A₀ the working one.

    An ideal Bragg cell has no bend. One that saturates before A = 1 has a negative one.
    """

    working_amplitude: float
    max_amplitude: float
    exponent: float
    bend: float

    def __post_init__(self) -> None:
        if not (0 < self.working_amplitude <= self.max_amplitude <= 1 and self.exponent > 0):
            raise ValueError("the amplitudes must lie between 0 and 1, and the exponent above 0")

    def slopes(self, amplitude: Floats) -> Floats:
        """Of ln κ against the exponent and the bend, shape (n, 2)."""
        sine = np.sin(np.pi * amplitude / 2) / math.sin(math.pi * self.working_amplitude / 2)
        return np.column_stack([np.log(sine), amplitude**2 - self.working_amplitude**2])

    def stiffness(self, amplitude: Floats) -> Floats:
        return np.asarray(np.exp(self.slopes(amplitude) @ (self.exponent, self.bend)))

    @cached_property
    def _rising(self) -> tuple[Floats, Floats]:
        """Stiffness and amplitude, up to the cap or to the curve's peak."""
        amplitude = self.max_amplitude * np.linspace(0, 1, 2001)[1:] ** 2
        stiffness = self.stiffness(amplitude)
        end = int(np.argmax(np.append(np.diff(stiffness), 0) <= 0)) + 1
        return np.append(0, stiffness[:end]), np.append(0, amplitude[:end])

    @property
    def highest(self) -> float:
        """The greatest relative stiffness within reach."""
        return float(self._rising[0][-1])

    def amplitude(self, stiffness: Floats) -> Floats:
        """The inverse. What is out of reach comes out above the cap, so the rig refuses it."""
        return np.asarray(np.interp(stiffness, *self._rising, right=1.001 * self.max_amplitude))


@dataclass(frozen=True)
class PositionMap:
    """From frequencies in MHz to places in µm, and back."""

    x_um: Surface
    y_um: Surface
    fx_mhz: Surface
    fy_mhz: Surface

    @classmethod
    def inverting(cls, x_um: Surface, y_um: Surface, around_mhz: Floats) -> Self:
        """Add the way back, fitted over the frequencies `around_mhz`."""
        places_um = np.array([x_um(*around_mhz), y_um(*around_mhz)])
        layout = ((0.0, 0.0), float(np.abs(places_um).max()), x_um.degree + 3)
        weights = np.linalg.lstsq(terms(places_um, *layout), around_mhz.T, rcond=None)[0]
        return cls(x_um, y_um, *(Surface.of(*layout, column) for column in weights.T))

    def places_um(self, frequencies_mhz: Floats) -> Floats:
        return np.array([self.x_um(*frequencies_mhz), self.y_um(*frequencies_mhz)])

    def frequencies_mhz(self, places_um: Floats) -> Floats:
        return np.array([self.fx_mhz(*places_um), self.fy_mhz(*places_um)])


@dataclass(frozen=True)
class FieldSteering:
    """Applies the position map and the amplitude correction to every sample.

    Attributes:
        efficiency: The paper's C(fx, fy), with a mean of 1 over the field.
        rule: `curve` inverts the measured curve, for a stiffness of `level` times the field's mean.
            `paper` is A = level / (0.5 + 0.5·C). `constant` is A = level.
    """

    positions: PositionMap
    efficiency: Surface
    curve: AmplitudeCurve
    rule: Literal["curve", "paper", "constant"]
    level: float

    gain_se: ClassVar[float] = 0.002
    """How far a run may trust the map's local scale: a few times the error of a typical fit."""

    def drive(self, x_um: Floats, y_um: Floats, strength: Floats) -> Floats:
        fx_mhz, fy_mhz = self.positions.fx_mhz(x_um, y_um), self.positions.fy_mhz(x_um, y_um)
        efficiency = np.maximum(self.efficiency(fx_mhz, fy_mhz), WEAKEST)
        if self.rule == "curve":
            wanted = np.minimum(self.level / efficiency, self.curve.highest)
            return np.array([fx_mhz, fy_mhz, self.curve.amplitude(wanted * strength)])
        divisor = 0.5 + 0.5 * efficiency if self.rule == "paper" else np.ones(efficiency.size)
        amplitude = np.minimum(self.level / divisor, self.curve.max_amplitude)
        if (other := strength != 1).any():
            wanted = self.curve.stiffness(amplitude[other]) * strength[other]
            amplitude[other] = self.curve.amplitude(wanted)
        return np.array([fx_mhz, fy_mhz, amplitude])

    def position_um(self, fx_mhz: float, fy_mhz: float) -> Point:
        x_um, y_um = self.positions.places_um(np.array([[fx_mhz], [fy_mhz]]))[:, 0].tolist()
        return x_um, y_um
