"""The settings of a relaxation experiment, and what the runner asks of it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from calibration.checks import Check
from protocols.bead import Bead
from protocols.measured import Measured
from protocols.relaxation import Quench
from protocols.sequence import Floats
from tweezers_ctl.experiments.base import Analysis, Experiment, Tally
from tweezers_ctl.experiments.relaxation.releases import Cutter, Switching
from tweezers_ctl.experiments.relaxation.result import (
    Questions,
    Result,
    examine,
    peak_theory_keys,
    summarise,
)
from tweezers_ctl.experiments.relaxation.sections import sections
from tweezers_ctl.experiments.relaxation.steadying import steadied
from tweezers_ctl.experiments.relaxation.tally import RateTally, rate_plot, rate_theory
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.trials import SweepPoint

if TYPE_CHECKING:
    from tweezers_ctl.storage.run import Run

Depth = Annotated[float, Field(ge=1, le=1000)]
Time = Annotated[float, Field(ge=0.01, le=1000)]

_FEWEST_DARK_FRAMES = 10
# The deflector switches at the edge of a slot, not at the very time asked for.
_SWITCHING_S = 0.0003
_DELAY_SIGMAS = 4
_NEEDS_VISCOUS = (
    "A relaxation run reweights paths of free diffusion, but in a bath with memory the bead "
    "recoils, so its steps depend on what came before. Use a viscous fluid, or study this one "
    'with kind = "control".'
)


class Relaxation(Experiment):
    """Switch the trap off and on, and reweight the free paths with a double well."""

    analysis_keys: ClassVar[tuple[str, ...]] = (
        "v0_kt",
        "xm_um",
        "susceptibility_v0_kt",
        "rate_t_over_tc",
        "path_t_over_tc",
    )

    drift_allowance: ClassVar[str] = (
        "The releases are dark, so only the friction matters, and D is its mean over the run."
    )

    kind: Literal["relaxation"] = "relaxation"
    frame_rate_hz: float = Field(400, ge=10, le=5000, description="Frames per second.")
    repetitions: int = Field(2000, ge=1, le=100_000, description="How often the bead is released.")
    on_s: float = Field(0.5, ge=0.01, le=60, description="Time in the trap between releases.")
    off_s: float = Field(0.5, gt=0, le=10, description="Time in the dark, for each release.")
    releases_per_trial: int = Field(
        20, ge=1, le=200, description="Releases that are stored, rejected and repeated as one."
    )
    hold_s: float = Field(0.5, ge=0, le=600, description="Time in the trap before each trial.")
    v0_kt: Depth = Field(40, description="V0 of the double well, whose barrier is V0/4.")
    xm_um: float = Field(0.2, ge=0.001, le=10, description="The wells lie at ±xm.")
    susceptibility_v0_kt: tuple[Depth, ...] = Field(
        (10, 20, 30, 40), min_length=1, max_length=8, description="V0 of each susceptibility."
    )
    rate_t_over_tc: tuple[Time, ...] = Field(
        (0.55, 1, 2, 4), min_length=1, max_length=6, description="Times of the rate function."
    )
    path_t_over_tc: tuple[Time, ...] = Field(
        (0.55, 2), min_length=1, max_length=3, description="Durations of the paths drawn."
    )

    @field_validator("susceptibility_v0_kt", "rate_t_over_tc", "path_t_over_tc", mode="before")
    @classmethod
    def _one_number_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _dark_holds_enough_frames(self) -> Self:
        if self.off_s * self.frame_rate_hz < _FEWEST_DARK_FRAMES:
            raise ValueError(
                f"off_s = {self.off_s:g} holds fewer than {_FEWEST_DARK_FRAMES} frames at "
                f"frame_rate_hz = {self.frame_rate_hz:g}. "
                f"Use at least {_FEWEST_DARK_FRAMES / self.frame_rate_hz:g} s."
            )
        return self

    @model_validator(mode="after")
    def _bath_is_viscous(self) -> Self:
        if self.bath != "viscous":
            raise ValueError(f'bath = "{self.bath}" does not suit this kind. {_NEEDS_VISCOUS}')
        return self

    @property
    def quench(self) -> Quench:
        return Quench(self.v0_kt, self.xm_um)

    def design(self, bead: Bead, max_lag_um: float) -> list[SweepPoint]:
        whole, rest = divmod(self.repetitions, self.releases_per_trial)
        return [
            SweepPoint(
                label=f"off_s = {self.off_s:g}, releases_per_trial = {releases}",
                legs={"forward": self._switching.train(releases)},
                repetitions=trials,
                hold_s=self.hold_s,
                parameters={"releases": releases},
                # A short gap costs only the snippets that start or end in it.
                max_gap_s=max(self.off_s / 10, 4 / self.frame_rate_hz),
            )
            for trials, releases in ((whole, self.releases_per_trial), (1, rest))
            if trials and releases
        ]

    def predict(self, bead: Bead, settings: list[SweepPoint]) -> dict[str, Any]:
        depths = (Quench(depth_kt, self.xm_um) for depth_kt in self._questions.depths_kt)
        tc_s = self.quench.critical_time_s(bead.diffusion_um2_per_s)
        warnings = []
        if not 2 / self.frame_rate_hz < tc_s < self.off_s / 2:
            warnings.append(
                f"v0_kt = {self.v0_kt:g} with xm_um = {self.xm_um:g} puts the transition at "
                f"{1e3 * tc_s:.3g} ms. To be seen it must lie between two frames "
                f"({2e3 / self.frame_rate_hz:.3g} ms) and half of off_s ({500 * self.off_s:.3g} "
                "ms). It grows as xm_um²/v0_kt."
            )
        return {
            "tc_s": tc_s,
            "v0_kt": self.v0_kt,
            "xm_um": self.xm_um,
            "diffusion_um2_per_s": bead.diffusion_um2_per_s,
            "releases": self.repetitions,
            "susceptibility": [peak_theory_keys(quench) for quench in depths],
            "warnings": warnings,
        }

    def preview(self, bead: Bead, settings: list[SweepPoint]) -> list[Plot]:
        train = settings[0].legs["forward"]
        switching = Series("trap", train.t_s[:16], train.strength[:16])
        theory = rate_theory(self.quench, self._questions.rate_t_over_tc)
        well = Series("V", theory[0].x, self.quench.potential_kt(theory[0].x), "dashed", group=5)
        return [
            Plot("The first releases", "time (s)", "strength (1 is on)", [switching]),
            rate_plot([*theory, well]),
        ]

    def tally(self, bead: Bead, settings: list[SweepPoint]) -> Tally:
        cutter = self._cutter(1 / self.frame_rate_hz, self.exposure_s, delay_se_s=0.0005)
        return RateTally(self._questions, cutter, self.exposure_s, settings)

    def examine(self, run: "Run") -> tuple[Result | None, list[str]]:
        """The result of a run, if its releases give one, and the warnings."""
        cutter = self._cutter(run.frame_period_s, run.exposure_s, run.trap.delay_se_s)
        trains = [
            cutter.cut(trial, run.settings[trial.setting].parameters["releases"])
            for trial in run.trials()
        ]
        paths, vibration = steadied(trains, run.frame_period_s, run.trap.vibration)
        del trains  # A second copy of every release.
        timing = run.frame_period_s, run.exposure_s
        result, warnings = examine(paths, *timing, self._questions, vibration)
        if result is not None:
            warnings += _against_trap(result.diffusion_um2_per_s, _trap_diffusion(run))
        return result, warnings

    def analyse(self, run: "Run") -> Analysis:
        result, warnings = self.examine(run)
        body = sections(result, _trap_diffusion(run)) if result else []
        # The releases outlast the calibration, so they have the last word on vibration.
        checks = [result.vibration.check()] if result and result.vibration.frame_period_s else []
        if run.trap.misses_memory:
            found = "The calibration found memory in the bath, so tc and the rates are wrong."
            checks.append(Check("memory", "failed", f"{found} {_NEEDS_VISCOUS}"))
        return Analysis(summarise(result, self.quench), body, warnings, checks)

    def export(self, run: "Run") -> Iterator[dict[str, Any]]:
        margin_s = self._cutter(run.frame_period_s, run.exposure_s, run.trap.delay_se_s).margin_s
        earlier = 0
        for trial in run.trials():
            releases = run.settings[trial.setting].parameters["releases"]
            release = self._switching.release_at(trial.t_s, releases, margin_s)
            yield {
                "setting": trial.setting,
                "trial": trial.number,
                "direction": trial.direction,
                "t_s": trial.t_s,
                "x_um": trial.x_um,
                "lambda_um": 0.0,
                "y_um": trial.y_um,
                "release": np.where(release < 0, -1, release + earlier),
            }
            earlier += releases

    @property
    def _switching(self) -> Switching:
        return Switching(self.on_s, self.off_s)

    @property
    def _questions(self) -> Questions:
        lists = (self.susceptibility_v0_kt, self.rate_t_over_tc, self.path_t_over_tc)
        return Questions(self.quench, *(tuple(sorted(set(values))) for values in lists))

    def _cutter(self, frame_period_s: float, exposure_s: float, delay_se_s: float) -> Cutter:
        margin_s = exposure_s / 2 + _SWITCHING_S + _DELAY_SIGMAS * delay_se_s
        return Cutter(self._switching, frame_period_s, margin_s)


def _trap_diffusion(run: "Run") -> Measured[Floats]:
    """kT/γ, with the friction measured in the trap before and between the releases."""
    trap = run.mean_trap()
    value = trap.bead.diffusion_um2_per_s
    share = trap.friction_se_pn_s_per_um / trap.bead.friction_pn_s_per_um
    return Measured(np.array(value), np.array(value * share))


def _against_trap(free: Measured[Floats], trapped: Measured[Floats]) -> list[str]:
    allowed = max(4 * float(np.hypot(free.se, trapped.se)), 0.05 * float(free.value))
    if not abs(free.value - trapped.value) > allowed:
        return []
    return [
        f"The free bead has D = {free.value:.4g} µm²/s, but its friction in the trap gives "
        f"{trapped.value:.4g}. It may have sunk towards the wall, or the laser may heat the sample."
    ]
