"""The `custom` kind: play any protocol λ(t) along any direction, and measure its work."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator
from pydantic.json_schema import SkipJsonSchema

from protocols.bead import Bead
from protocols.line import LineProtocol
from protocols.optimal import ControlProblem
from protocols.penalties import NO_PENALTY
from protocols.sampling import MOST_KNOTS
from tweezers_ctl.experiments.base import Analysis, Tally
from tweezers_ctl.experiments.work.experiment import (
    WorkExperiment,
    WorkTally,
    penalty_plot,
    protocol_series,
)
from tweezers_ctl.experiments.work.measurement import DIRECTIONS, Measurement, Quantity
from tweezers_ctl.experiments.work.penalty import AnyPenalty, control_problem, spelled_out
from tweezers_ctl.experiments.work.sections import (
    checks_section,
    errors_section,
    number,
    row_cell,
)
from tweezers_ctl.experiments.work.sources import Curve, Function, function_knots, rows_field
from tweezers_ctl.experiments.work.sweep import DURATIONS_S
from tweezers_ctl.experiments.work.symmetry import symmetry_section
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.report.colours import BLUE, GREY, RED
from tweezers_ctl.report.page import Drawing, Section, Table
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.settings.model import beside_settings
from tweezers_ctl.tables.units import LengthUnit, TimeUnit
from tweezers_ctl.trials import SweepPoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tweezers_ctl.storage.run import Run

_TOLERANCE_UM = 1e-4
_STEP_S = 1e-3
_MOST_STEPS = 20_000


class Custom(WorkExperiment, Curve):
    """Play a protocol of your own, from a table or a Python function, and measure its work."""

    kind: Literal["custom"] = "custom"
    file: str | None = Field(None, description="A text file with columns t and λ.")
    unit: LengthUnit | None = Field(None, description="Of λ, if the file's header does not say.")
    time_unit: TimeUnit | None = Field(None, description="Of t, likewise; seconds by default.")
    function: str | SkipJsonSchema[Function] | None = Field(
        None, description='As "file.py:name". It takes t in s and returns λ in µm.'
    )
    tf_s: float | None = Field(
        None, ge=DURATIONS_S[0], le=DURATIONS_S[1], description="How long the function is played."
    )
    t_s: tuple[float, ...] = rows_field("Times, in rising order. A repeated one makes a jump.")
    lambda_um: tuple[float, ...] = rows_field("The trap's place at each time.")
    angle_deg: float = Field(
        0, ge=-360, le=360, description="The direction of the motion, from x towards y."
    )
    penalty: Annotated[AnyPenalty | None, BeforeValidator(spelled_out)] = Field(
        None, discriminator="kind", description="A cost of the final position along that direction."
    )

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if self.file and self.function:
            raise ValueError(f"both file = {self.file!r} and a function are given. Keep one.")
        if self.file:
            from tweezers_ctl.tables.curves import read_protocol

            name = self.file
            t_s, lambda_um = read_protocol(beside_settings(name, info), self.unit, self.time_unit)
        elif self.function:
            if self.tf_s is None:
                raise ValueError("a function needs a duration. Add tf_s.")
            steps = min(max(round(self.tf_s / _STEP_S), 100), _MOST_STEPS)
            limits = (0.0, self.tf_s)
            name, t_s, lambda_um = function_knots(self.function, info, limits, steps, _TOLERANCE_UM)
        else:
            return self._checked()
        self._replace(source=name, file=None, function=None)
        self._replace(t_s=tuple(t_s.tolist()), lambda_um=tuple(lambda_um.tolist()))
        return self._checked()

    def _checked(self) -> Self:
        if not 2 <= len(self.t_s) <= MOST_KNOTS or len(self.t_s) != len(self.lambda_um):
            raise ValueError(
                f"the protocol has {len(self.t_s)} values of t_s and {len(self.lambda_um)} of "
                f"lambda_um. Give `file`, `function`, or two lists of equal length with 2 to "
                f"{MOST_KNOTS} values."
            )
        if (back := np.flatnonzero(np.diff(self.t_s) < 0)).size:
            before, after = self.t_s[back[0]], self.t_s[back[0] + 1]
            raise ValueError(f"t_s goes back from {before:g} to {after:g}. Put the times in order.")
        duration_s = self.t_s[-1] - self.t_s[0]
        if not DURATIONS_S[0] <= duration_s <= DURATIONS_S[1]:
            raise ValueError(
                f"the protocol lasts {duration_s:g} s. Let it last from {DURATIONS_S[0]:g} to "
                f"{DURATIONS_S[1]:g} s; after a lone jump, add a point at a later time."
            )
        if self.tf_s is not None and not np.isclose(self.tf_s, duration_s):
            raise ValueError(
                f"tf_s = {self.tf_s:g}, but the protocol's points span {duration_s:g} s. "
                "Remove tf_s, or give `function` to sample it anew."
            )
        return self

    def problem(self, bead: Bead) -> ControlProblem:
        if self.penalty is None:
            return ControlProblem(bead, NO_PENALTY)
        return control_problem(self.penalty, bead)

    def depth_kt(self, bead: Bead) -> float | None:
        return self.penalty.depth_kt(bead) if self.penalty else None

    def design(self, bead: Bead, max_lag_um: float) -> list[SweepPoint]:
        t_s = np.array(self.t_s) - self.t_s[0]
        protocol = LineProtocol(t_s, np.array(self.lambda_um), self.angle_deg)
        label = f"the protocol {self.source}" if self.source else "lambda_um"
        theory = Theory(protocol, self.problem(bead))
        if self.penalty:
            self.penalty.require_usable(bead, theory.prediction.uf_um, label)
        return [self._setting(label, theory, angle_deg=self.angle_deg)]

    def preview(self, bead: Bead, settings: list[SweepPoint]) -> list[Plot]:
        plot = _path_plot("Protocol", self._measurements(bead, settings)[0].theory)
        return [plot, penalty_plot(self.problem(bead), settings)] if self.penalty else [plot]

    def tally(self, bead: Bead, settings: list[SweepPoint]) -> Tally:
        (measurement,) = self._measurements(bead, settings)

        def plot() -> Plot:
            forward, backward = measurement.samples(Quantity.WORK_KT)
            count = min(forward.size, backward.size)
            pairs, repetitions = (forward[:count] + backward[:count]) / 2, np.arange(1.0, count + 1)
            theory_kt = np.full(2, measurement.theory.prediction.work_kt)
            mean_kt = np.cumsum(pairs) / repetitions
            scatter_kt2 = np.abs(np.cumsum(pairs**2) / repetitions - mean_kt**2)
            se_kt = np.sqrt(scatter_kt2 / np.maximum(repetitions - 1, 1))
            series = [
                Series("theory", np.array([0.0, settings[0].repetitions]), theory_kt, "dashed"),
                Series("mean so far", repetitions, mean_kt, "points", se_kt, 1),
            ]
            return Plot("Work so far, on its theory", "Repetitions", "W (kT)", series)

        return WorkTally([measurement], plot)

    def analyse(self, run: "Run") -> Analysis:
        results = self.results(run)
        (row,) = results.rows
        table = Table(
            ["tf (s)", "Trials", "uf (µm)", "Theory", "W (kT)", "Theory"],
            [
                [
                    number(row["tf_s"], 3),
                    str(row["trials"]),
                    row_cell(row, "uf", "_um", 3),
                    number(row["uf_theory_um"], 3),
                    row_cell(row, "work"),
                    number(row["work_theory_kt"]),
                ]
            ],
        )
        drawing = Drawing(
            "paths",
            partial(_draw_paths, measurement=results.measurements[0]),
            f"The trap and the bead's mean path, along the line at {self.angle_deg:g}° from x. "
            "Backward trials are mirrored.",
            (7.0, 3.4),
        )
        sections = [Section("Work", [table], headline=True), Section("Paths", [drawing])]
        return Analysis(
            results.summary(),
            [
                *sections,
                errors_section(results),
                symmetry_section(results),
                checks_section(results),
            ],
            self.cautions(run.bead, run.settings) + results.warnings(),
        )


def _path_plot(title: str, theory: Theory) -> Plot:
    trap = protocol_series(theory.protocol, "trap", 0)
    t_s = np.union1d(np.linspace(trap.x[0], trap.x[-1], 1000), trap.x)
    bead = Series("bead, in theory", t_s, theory.mean_path_um(t_s), "dashed", group=1)
    return Plot(title, "t (s)", "Place along the line (µm)", [trap, bead])


def _draw_paths(figure: "Figure", measurement: Measurement) -> None:
    axes, plot = figure.subplots(), _path_plot("", measurement.theory)
    trap, bead = plot.series
    axes.plot(trap.x, trap.y, "--", color="black", linewidth=0.8, label=trap.label)
    axes.plot(bead.x, bead.y, color=GREY, linewidth=3.5, alpha=0.4, label=bead.label)
    for direction, colour in zip(DIRECTIONS, (BLUE, RED), strict=True):
        path_um = measurement.mean_path_um(direction)
        axes.plot(measurement.path_t_s, path_um, color=colour, linewidth=1, label=direction)
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label)
    axes.legend()
