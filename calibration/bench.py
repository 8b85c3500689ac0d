"""The small interface through which calibration drives a rig."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from protocols.bead import Bead
from protocols.sequence import Floats, Point, TrapSequence

Coordinate = TypeVar("Coordinate", float, Floats)

Progress = Callable[[float], None]
"""Takes the fraction done, from 0 to 1."""


class Steering(Protocol):
    """Turns places in the sample into drive for the deflector, and back.

    Places are in µm along the camera's columns (x) and rows (y), from the home position.
    """

    def drive(self, x_um: Floats, y_um: Floats, strength: Floats) -> Floats:
        """Shape (3, n): x frequency and y frequency in MHz, and amplitude."""

    def position_um(self, fx_mhz: float, fy_mhz: float) -> Point:
        """Where these frequencies put the trap."""


@dataclass(frozen=True)
class View:
    """Turns sensor pixels into µm. `origin_px` is where the bead sits at the home position."""

    pixel_size_um: float
    origin_px: Point

    def to_px(self, at_um: Point) -> Point:
        return (
            self.origin_px[0] + at_um[0] / self.pixel_size_um,
            self.origin_px[1] + at_um[1] / self.pixel_size_um,
        )

    def to_um(self, at_px: tuple[Coordinate, Coordinate]) -> tuple[Coordinate, Coordinate]:
        """x and y of one place, or arrays of each."""
        return (
            (at_px[0] - self.origin_px[0]) * self.pixel_size_um,
            (at_px[1] - self.origin_px[1]) * self.pixel_size_um,
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """The trusted frames taken while a sequence played. Gaps show in `frame`.

    `t_s` is the stamp of the bead's own row, from the start of the sequence. A frame stamped t
    shows the bead as it was at t − delay, where the delay is for calibration to measure.
    """

    sequence: TrapSequence
    frame: NDArray[np.int64]
    t_s: Floats
    x_um: Floats
    y_um: Floats
    frame_period_s: float
    exposure_s: float
    temperature_c: float


@dataclass(frozen=True)
class BenchLimits:
    """What the rig allows, and the rough figures of its rig file."""

    field_um: float
    max_lag_um: float
    working_amplitude: float
    max_amplitude: float
    centre_mhz: Point
    band_mhz: float
    bead_diameter_um: float


class Bench(Protocol):
    """A rig that holds one bead.

    Every method that takes bench time honours a pause, and may raise `CancelledError`,
    `BeadLostError` or `BenchError`.

    Attributes:
        steering: Applied to every sample. Setting it leaves the beam where it is, so
            `position_um` changes; its amplitude takes effect with the next thing played.
        view: Applied to every frame.
        bead: The best known stiffness and friction. They set the lag check and the travel speed.
    """

    steering: Steering
    view: View
    bead: Bead

    @property
    def limits(self) -> BenchLimits: ...

    @property
    def position_um(self) -> Point:
        """Where the trap rests."""

    def time_s(self) -> float:
        """Bench time."""

    def visible_um(self) -> tuple[Point, Point]:
        """The lowest and the highest (x, y) at which the camera can track the bead."""

    def await_temperature(self) -> float:
        """Wait, for a limited time, until every zone is within tolerance. Return the mean in °C."""

    def find_bead(self) -> Point:
        """Search for the bead nearest the trap, and return its mean place in sensor pixels."""

    def micrometer_image(self) -> tuple[NDArray[Any], float] | None:
        """An image of a stage micrometer and its pitch in µm, if the rig can show one itself."""

    def travel_s(self, distance_um: float) -> float:
        """How long `move_to` takes over this distance."""

    def move_to(self, to_um: Point) -> None:
        """Carry the bead there gently, with the camera's region following."""

    def measure(self, sequence: TrapSequence) -> Trace:
        """Go to the start of `sequence`, check it, frame it, play it and return the bead's path.

        A take that a fault spoils is repeated. The trap rests for about 0.5 s before each one.

        Raises:
            ProtocolError: It leaves the field, or passes the lag limit for `bead`.
        """
