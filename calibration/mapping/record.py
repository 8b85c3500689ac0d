"""Everything a field calibration measures, as plain immutable data.

Lengths are in sensor pixels, so that a better pixel size needs no new measurements.
"""

from dataclasses import dataclass, field
from typing import Literal

from calibration.bench import BenchLimits
from calibration.checks import Check
from calibration.vibration.lines import Vibration
from protocols.sequence import Point

Method = Literal["active", "passive"]
StepName = Literal["prepare", "scale", "amplitude", "grid", "fit", "verify", "save"]
PointKind = Literal["scale", "amplitude", "survey", "grid", "reference", "verify"]
"""What a point was measured for. Records and their files keep it under the name `stage`."""
Box = tuple[Point, Point]
"""The lowest and the highest (x, y)."""

ASSUMED = "assumed"


@dataclass(frozen=True)
class PixelSize:
    """`source` is `ASSUMED` unless someone measured it."""

    size_um: float
    se_um: float
    source: str


@dataclass(frozen=True)
class LaserPower:
    set_w: float
    measured_w: float

    def doubts(self, now_set_w: float | None) -> list[str]:
        """About a calibration that was made at this power."""
        if now_set_w is None or f"{now_set_w:.3f}" == f"{self.set_w:.3f}":
            return []
        return [
            f"The laser is set to {now_set_w:g} W, but the field calibration was made at "
            f"{self.set_w:g} W. A run measures its own κ, but the maps may have changed with the "
            "heat. Set the power back, or run `tweezers calibrate` again."
        ]


@dataclass(frozen=True)
class Measurement:
    """The bead at one pair of frequencies and one amplitude. Pairs are along x and y.

    Attributes:
        number: Its place among the stops of its stage.
        sitting: Goes up whenever the bead may have been replaced.
        probe: `held` in a still trap, `stepped` trusting `px_per_mhz`, or `swept` measuring it.
        rate_per_s: κ/γ.
        flaw: Why the take itself cannot be trusted, if so.
    """

    stage: PointKind
    number: int
    sitting: int
    time_s: float
    duration_s: float
    probe: Literal["held", "stepped", "swept"]
    frequency_mhz: Point
    amplitude: float
    px_per_mhz: tuple[Point, Point]
    position_px: Point
    position_se_px: Point
    rate_per_s: Point
    rate_se_per_s: Point
    diffusion_px2_per_s: float
    diffusion_se_px2_per_s: float
    flaw: str = ""


@dataclass(frozen=True)
class Skipped:
    """A stop that gave no measurement at all."""

    stage: PointKind
    number: int
    place_um: Point
    reason: str


@dataclass(frozen=True)
class FineStructure:
    """The clearest periodic error of the deflector, as amplitudes along each axis.

    Attributes:
        found: Whether it stands out from the noise.
        ripple: Of the stiffness, relative.
    """

    found: bool
    period_px: float
    wiggle_px: float
    wiggle_se_px: float
    ripple: float
    ripple_se: float


@dataclass(frozen=True)
class Plan:
    """How the time is to be spent.

    Attributes:
        side: The grid has side × side points.
        survey: Whether a coarse uncorrected pass comes first, so that the grid itself can be
            measured under a correction.
        predicted_spread: The median that the noise of this much data and the field's ripples leave.
        scan_s: The part of the verification's time that goes to the scan for fine structure.
        references: How often the grid's walk stops at home, to tell a drift from a map.
        promised_spread: What was predicted at first, once the plan is made anew for the real bead.
    """

    method: Method
    minutes: float
    side: int
    survey: bool
    verify_points: int
    step_s: dict[StepName, float]
    predicted_spread: float
    shortest_minutes: float
    scan_s: float = 0.0
    references: int = 0
    promised_spread: float | None = None


@dataclass(frozen=True)
class Record:
    """A calibration so far.

    Attributes:
        visible_px: Where on the sensor the bead can be tracked.
        used_s: What each step has used of its time. Pauses and faults count only in `bench_time_s`.
        laser: As the grid was finished, if the rig knows its laser.
        stiffening: Along x, as measured at home.
        vibration: As found at home, in µm of the pixel size of that time. Every point's fit starts
            from its lines, since a short take would miss a small one.
        memory: The check of the bath, made at home.
    """

    plan: Plan
    limits: BenchLimits
    done: tuple[StepName, ...] = ()
    pixel: PixelSize | None = None
    temperature_c: float = 25.0
    home_px: Point = (0.0, 0.0)
    visible_px: Box = ((0.0, 0.0), (0.0, 0.0))
    delay_s: float = 0.0
    sitting: int = 0
    points: tuple[Measurement, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    used_s: dict[StepName, float] = field(default_factory=dict)
    bench_time_s: float = 0.0
    fine_structure: FineStructure | None = None
    laser: LaserPower | None = None
    stiffening: float | None = None
    stiffening_se: float = 0.0
    vibration: Vibration = field(default_factory=Vibration)
    memory: Check | None = None

    @property
    def pixel_size_um(self) -> float:
        if self.pixel is None:
            raise ValueError("The pixel size is not known yet.")
        return self.pixel.size_um

    @property
    def home(self) -> Measurement:
        """What the scale step found at the centre frequencies."""
        return next(point for point in self.points if point.stage == "scale")
