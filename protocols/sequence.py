"""What the trap does over time: straight stretches and jumps in the plane."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols.errors import ProtocolError

Floats = NDArray[np.float64]
Point = tuple[float, float]
_VARIANCE_STEPS = 128


@dataclass(frozen=True, eq=False)
class TrapSequence:
    """Knots joined by straight lines. Two knots at one time make a jump.

    Time starts at 0. The trap rests at the first knot before, and at the last knot afterwards.
    `strength` is the stiffness over the working stiffness: 1 as a rule, and 0 in the dark.
    """

    t_s: Floats
    x_um: Floats
    y_um: Floats
    strength: Floats

    @classmethod
    def of(
        cls, t_s: ArrayLike, x_um: ArrayLike, y_um: ArrayLike = 0.0, strength: ArrayLike = 1.0
    ) -> Self:
        """Build from knots; a single number stands for all of them."""
        columns = np.array(np.broadcast_arrays(t_s, x_um, y_um, strength), dtype=np.float64)
        if columns.ndim != 2 or not columns.size or not np.isfinite(columns).all():
            raise ProtocolError("A sequence needs a list of knots, all of them finite numbers.")
        if columns[0, 0] != 0 or (np.diff(columns[0]) < 0).any():
            raise ProtocolError("The times of a sequence must start at 0 and never decrease.")
        if (columns[3] < 0).any():
            raise ProtocolError("The strength of the trap cannot be negative.")
        return cls(*columns)

    @classmethod
    def hold(cls, at_um: Point, duration_s: float, strength: float = 1.0) -> Self:
        return cls.glide(at_um, at_um, duration_s, strength)

    @classmethod
    def glide(cls, from_um: Point, to_um: Point, duration_s: float, strength: float = 1.0) -> Self:
        x_um, y_um = zip(from_um, to_um, strict=True)
        return cls.of([0.0, duration_s], x_um, y_um, strength)

    @property
    def duration_s(self) -> float:
        return float(self.t_s[-1])

    @property
    def start_um(self) -> Point:
        return float(self.x_um[0]), float(self.y_um[0])

    @property
    def end_um(self) -> Point:
        return float(self.x_um[-1]), float(self.y_um[-1])

    @cached_property
    def corners_um(self) -> tuple[Point, Point]:
        """The lowest x and y, and the highest."""
        x_um, y_um = self.x_um.tolist(), self.y_um.tolist()
        return (min(x_um), min(y_um)), (max(x_um), max(y_um))

    @cached_property
    def at_working_strength(self) -> bool:
        return bool((self.strength == 1).all())

    def at(self, t_s: Floats) -> tuple[Floats, Floats, Floats]:
        """x, y and strength at these times; at the very time of a jump, the value after it."""
        return (
            np.interp(t_s, self.t_s, self.x_um),
            np.interp(t_s, self.t_s, self.y_um),
            np.ones(np.shape(t_s))
            if self.at_working_strength
            else np.interp(t_s, self.t_s, self.strength),
        )

    def then(self, other: Self) -> Self:
        """This sequence followed by `other`, with a jump if they do not meet."""
        return type(self)(
            np.concatenate([self.t_s, other.t_s + self.duration_s]),
            np.concatenate([self.x_um, other.x_um]),
            np.concatenate([self.y_um, other.y_um]),
            np.concatenate([self.strength, other.strength]),
        )

    def shifted(self, by_um: Point) -> Self:
        return type(self)(self.t_s, self.x_um + by_um[0], self.y_um + by_um[1], self.strength)

    def largest_lag_um(self, relaxation_s: float) -> float:
        """How far the mean bead falls behind the trap, starting from rest at the first knot."""
        # Within a stretch the lag moves along a straight line, so its size peaks at a knot.
        moves = np.diff(self.x_um + 1j * self.y_um)
        rates = np.diff(self.t_s) * (self.strength[1:] + self.strength[:-1]) / (2 * relaxation_s)
        lag, largest = 0j, 0.0
        for move, rate in zip(moves.tolist(), rates.tolist(), strict=True):
            lag = lag * math.exp(-rate) + move * (-math.expm1(-rate) / rate if rate else 1.0)
            largest = max(largest, abs(lag))
        return largest

    def widest_variance(self, relaxation_s: float, after_s: float = 0.0) -> float:
        """The bead's greatest variance over that at strength 1, from rest at the first knot.

        Args:
            after_s: How long the last strength goes on.
        """
        evenly_s = np.linspace(0, self.duration_s, _VARIANCE_STEPS)
        t_s = np.union1d(self.t_s, [*evenly_s, self.duration_s + after_s])
        strengths = self.at((t_s[1:] + t_s[:-1]) / 2)[2]
        variance = widest = 1 / (float(self.strength[0]) or 1.0)
        for span_s, strength in zip(np.diff(t_s).tolist(), strengths.tolist(), strict=True):
            spread = 2 * span_s / relaxation_s
            rate = spread * strength
            variance = variance * math.exp(-rate) + spread * (
                -math.expm1(-rate) / rate if rate else 1.0
            )
            widest = max(widest, variance)
        return widest

    def longest_dark_s(self) -> float:
        """The longest time for which the trap is off without a break."""
        if self.at_working_strength:
            return 0.0
        longest = running = 0.0
        dark = (self.strength[1:] == 0) & (self.strength[:-1] == 0)
        for span_s, is_dark in zip(np.diff(self.t_s).tolist(), dark.tolist(), strict=True):
            running = running + span_s if is_dark or not span_s else 0.0
            longest = max(longest, running)
        return longest
