"""The common part of the kinds that play a protocol forward and backward and measure its work."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from protocols.bead import Bead
from protocols.line import LineProtocol
from protocols.optimal import ControlProblem
from protocols.sequence import Floats
from protocols.uncertainty import calibrated
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.work.measurement import Measurement, forward_frame, protocol_of
from tweezers_ctl.experiments.work.pacing import (
    HOLD_RELAXATIONS,
    MOST_REPETITIONS,
    Hold,
    fitting_hold_s,
    repetitions_for,
)
from tweezers_ctl.experiments.work.results import WorkResults, listed, predicted_row
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.trials import SweepPoint, Trial

if TYPE_CHECKING:
    from tweezers_ctl.storage.run import Run

_FEWEST_FRAMES = 4


@dataclass(frozen=True)
class WorkTally:
    measurements: list[Measurement]
    plot: Callable[[], Plot]

    def add(self, trial: Trial) -> None:
        self.measurements[trial.setting].add(trial)


class WorkExperiment(Experiment):
    drift_allowance: ClassVar[str] = "Each trial's work and theory use the values of its own time."

    repetitions: int = Field(
        40, ge=1, le=MOST_REPETITIONS, description="Each is one forward and one backward trial."
    )
    target_se_kt: float | None = Field(
        None,
        ge=0.001,
        le=1000,
        description="The statistical error to reach at each setting, in place of the repetitions.",
    )
    hold_s: Hold = Field(
        3.0, description='Rest before each trial; "auto" fits it to the bead and the protocol.'
    )

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """New `repetitions` drop the target, as they do under `extends`."""
        if update and "repetitions" in update:
            update = {"target_se_kt": None, **update}
        return super().model_copy(update=update, deep=deep)

    @abstractmethod
    def problem(self, bead: Bead) -> ControlProblem:
        """This bead with the experiment's penalty."""

    @abstractmethod
    def depth_kt(self, bead: Bead) -> float | None:
        """The penalty's V0, if it has one."""

    def critical_time_s(self, bead: Bead) -> float | None:
        return self.problem(bead).critical_time_s

    def predict(self, bead: Bead, settings: list[SweepPoint]) -> dict[str, Any]:
        problem = self.problem(bead)
        return {
            "tc_s": problem.critical_time_s,
            "v0_kt": self.depth_kt(bead),
            "settings": [predicted_row(s, Theory(protocol_of(s), problem)) for s in settings],
            "warnings": self._unused_repetitions() + self.cautions(bead, settings),
        }

    def _unused_repetitions(self) -> list[str]:
        default = type(self).model_fields["repetitions"].default  # A saved file has both keys.
        if self.target_se_kt is None or self.repetitions == default:
            return []
        return [
            f"repetitions = {self.repetitions} is not used, since target_se_kt = "
            f"{self.target_se_kt:g} sets the counts. Remove that to play as many."
        ]

    def cautions(self, bead: Bead, settings: list[SweepPoint]) -> list[str]:
        """What is doubtful in the design, for the plan and for the report."""
        found = []
        settled_s = HOLD_RELAXATIONS * bead.slowest_s
        if self.hold_s != "auto" and self.hold_s < settled_s:
            found.append(
                f"hold_s = {self.hold_s:g} is only {self.hold_s / bead.slowest_s:.1f} times the "
                "slowest relaxation time, so trials may not start from equilibrium. Use at least "
                f'{math.ceil(10 * settled_s) / 10:g} s, or "auto".'
            )
        shortest_s = _FEWEST_FRAMES / self.frame_rate_hz
        if brief := [s.label for s in settings if s.legs["forward"].duration_s < shortest_s]:
            found.append(
                f"{listed(brief)}: the protocol lasts under {_FEWEST_FRAMES} frames, so its work "
                "rests on interpolation. Raise frame_rate_hz or the duration."
            )
        problem = self.problem(bead)
        if "tf_over_tc" in settings[0].parameters and problem.early_jump_s:
            found.append(
                f"With this penalty the optimum from u0 = 0 jumps away at tf = "
                f"{problem.early_jump_s:.3g} s. So tc = {problem.critical_time_s:.3g} s is not its "
                "transition, only the time at which staying put stops being a local minimum."
            )
        return found

    def results(self, run: "Run") -> WorkResults:
        """Measure every good trial, reading them one at a time.

        The penalty, and the tc in which durations are given, stay those of the opening calibration.
        """
        designed, whole = self.problem(run.bead), run.mean_trap()
        traps = [run.mean_trap(number) for number in range(len(run.settings))]
        measurements = [
            Measurement(
                setting,
                Theory(protocol_of(setting), replace(designed, bead=trap.bead)),
                # A target gives the quietest settings too few trials to tell their own scatter.
                at_least_expected=self.target_se_kt is not None,
            )
            for setting, trap in zip(run.settings, traps, strict=True)
        ]
        for trial in run.trials():
            measurements[trial.setting].add(trial)
        tc_s = calibrated(self.critical_time_s, run.bead, run.trap.covariances[0])
        v0_kt = calibrated(self.depth_kt, run.bead, run.trap.covariances[0])
        # The map is known less well along y. All the protocols of a run share one direction.
        share_y = measurements[0].theory.protocol.direction[1] ** 2
        along, *each = (
            np.average(trap.covariances, axis=0, weights=(1 - share_y, share_y))
            for trap in (whole, *traps)
        )
        problem = replace(designed, bead=whole.bead)
        return WorkResults(problem, measurements, along, tc_s, v0_kt, each, run.trap.misses_memory)

    def export(self, run: "Run") -> Iterator[dict[str, Any]]:
        protocols = [protocol_of(setting) for setting in run.settings]
        for trial in run.trials():
            protocol = protocols[trial.setting]
            t_s, x_um, y_um = forward_frame(trial, protocol)
            cos, sin = protocol.direction
            yield {
                "setting": trial.setting,
                "trial": trial.number,
                "direction": trial.direction,
                "t_s": t_s,
                "x_um": cos * x_um + sin * y_um,
                "lambda_um": protocol.at(t_s),
            }

    def _setting(self, label: str, theory: Theory, /, **parameters: Any) -> SweepPoint:
        protocol, target_kt = theory.protocol, self.target_se_kt
        legs = {"forward": protocol.sequence(), "backward": protocol.sequence(backward=True)}
        ends = {"u0_um": protocol.start_um, "tf_s": protocol.duration_s}
        repetitions = repetitions_for(target_kt, theory) if target_kt else self.repetitions
        hold_s = fitting_hold_s(theory) if self.hold_s == "auto" else self.hold_s
        return SweepPoint(label, legs, repetitions, hold_s, ends | parameters)

    def _measurements(self, bead: Bead, settings: list[SweepPoint]) -> list[Measurement]:
        problem = self.problem(bead)
        return [Measurement(setting, Theory(protocol_of(setting), problem)) for setting in settings]


def protocol_series(protocol: LineProtocol, label: str, group: int, unit_s: float = 1) -> Series:
    """λ against time in units of `unit_s`, with a little of the rest at both ends."""
    rest_s = 0.1 * protocol.duration_s
    t_s = np.concatenate([[-rest_s], protocol.t_s, [protocol.duration_s + rest_s]])
    return Series(label, t_s / unit_s, np.pad(protocol.lambda_um, 1, mode="edge"), group=group)


def penalty_plot(problem: ControlProblem, settings: list[SweepPoint]) -> Plot:
    ends_um = np.array([Theory(protocol_of(s), problem).prediction.uf_um for s in settings])
    x_um = around([*ends_um, *(protocol_of(setting).start_um for setting in settings)])
    series = [
        Series("V", x_um, problem.penalty(x_um), "dashed", group=2),
        Series("V averaged over the noise", x_um, problem.averaged(x_um), group=2),
        Series("where the bead ends", ends_um, problem.averaged(ends_um), "points"),
    ]
    return Plot("Penalty", "x (µm)", "V (kT)", series)


def around(places_um: list[float], least_um: float = 1.25) -> Floats:
    """A grid that shows these places and the penalty near them; it is symmetric about 0."""
    return np.linspace(-1, 1, 241) * max(least_um, 1.04 * float(np.abs(places_um).max()))


def measured_series(label: str, x: list[float], measured: list[Measurement], group: int) -> Series:
    """The work so far at each x, without the settings that have none yet."""
    points = np.array([(at, *vars(m.mean()).values()) for at, m in zip(x, measured, strict=True)])
    at, work, se = points[np.isfinite(points[:, 1])].T
    return Series(label, at, work, "points", np.nan_to_num(se), group)
