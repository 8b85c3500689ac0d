"""What every kind of experiment provides to the runner, the reports and the console."""

import inspect
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, Self

from pydantic import Field, model_validator

from calibration.checks import Check
from calibration.memory import Bath
from protocols.bead import Bead
from tweezers_ctl.experiments import plain, register
from tweezers_ctl.report.page import Section
from tweezers_ctl.report.plots import Plot
from tweezers_ctl.settings.model import Settings
from tweezers_ctl.trials import SweepPoint, Trial

if TYPE_CHECKING:
    from tweezers_ctl.storage.run import Run

Order = Literal["interleaved", "blocks"]


class Tally(Protocol):
    """The result so far of a run in progress."""

    def add(self, trial: Trial) -> None:
        """Take in one good trial."""

    def plot(self) -> Plot:
        """The measurement on its theory curve."""


@dataclass(frozen=True)
class Analysis:
    """`summary` joins the keys of summary.json; the sections make the body of the report.

    `checks` join those of the calibration, and replace any of the same name.
    """

    summary: dict[str, Any]
    sections: list[Section]
    warnings: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)


class Experiment(Settings):
    """The settings that all kinds share. A kind adds its own, `design` and `analyse`.

    A subclass is known by the default of its `kind`, which no other class may have.

    `model_dump(mode="json")` must hold all that the analysis needs, with no reference to another
    file, and must validate back to the same experiment.
    """

    analysis_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that play no part in the measurement, and so may be changed afterwards."""

    drift_allowance: ClassVar[str] = ""
    """A sentence on how `analyse` allows for drift. If it is empty, a drift draws a warning."""

    kind: str
    frame_rate_hz: float = Field(250, ge=10, le=5000, description="Frames per second.")
    exposure_s: float = Field(0.0005, gt=0, description="Exposure of each frame.")
    calibration_s: float = Field(
        120, ge=20, le=36_000, description="Bench time for measuring this bead first."
    )
    bath: Bath = Field(
        "viscous", description='With "maxwell", the bath\'s memory is measured and allowed for.'
    )
    remeasure_every_s: float = Field(
        300, ge=30, le=86_400, description="Time between brief measurements of the bead."
    )
    order: Order = Field(
        "interleaved", description="All the settings in each round, or one after another."
    )
    centre_um: tuple[float, float] = Field(
        (0.0, 0.0), description="Where in the field the experiment's origin lies, as x and y."
    )
    settle_s: float = Field(
        0, ge=0, le=86_400, description="Time at temperature before anything is measured."
    )
    save_frames: bool = Field(False, description="Keep the raw frames of every trial.")
    notes: str = Field("", max_length=10_000, description="Free text, kept with the run.")

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        if isinstance(kind := cls.model_fields["kind"].default, str) and not inspect.isabstract(
            cls
        ):
            register.add(kind, cls)

    @model_validator(mode="after")
    def _exposure_fits_the_frame(self) -> Self:
        if self.exposure_s > 1 / self.frame_rate_hz:
            raise ValueError(
                f"exposure_s = {self.exposure_s:g} is longer than a frame at frame_rate_hz = "
                f"{self.frame_rate_hz:g}. Use at most {1 / self.frame_rate_hz:g} s."
            )
        return self

    @abstractmethod
    def design(self, bead: Bead, max_lag_um: float) -> list[SweepPoint]:
        """What to play for this bead. The runner checks it against the rig's limits."""

    @abstractmethod
    def analyse(self, run: "Run") -> Analysis:
        """The result of a run, which may have any number of good trials, even none."""

    def predict(self, bead: Bead, settings: list[SweepPoint]) -> dict[str, Any]:
        """What theory expects, as the JSON keys of `tweezers plan`."""
        return {}

    def preview(self, bead: Bead, settings: list[SweepPoint]) -> list[Plot]:
        """What will be played; by default the trap's place and strength in each leg."""
        return plain.preview(settings)

    def tally(self, bead: Bead, settings: list[SweepPoint]) -> Tally:
        """An empty running result; by default the bead's path in the latest trial."""
        return plain.LatestTrial()

    def export(self, run: "Run") -> Iterator[dict[str, Any]]:
        """CSV rows, a good trial at a time: each column is an array, or one value for all."""
        return plain.export(run)
