"""The paper's first experiment: play the optimal protocols and measure their work."""

from functools import partial
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from protocols.bead import Bead
from tweezers_ctl.experiments.base import Analysis, Tally
from tweezers_ctl.experiments.work import figure2
from tweezers_ctl.experiments.work.experiment import (
    WorkTally,
    around,
    measured_series,
    penalty_plot,
    protocol_series,
)
from tweezers_ctl.experiments.work.measurement import protocol_of
from tweezers_ctl.experiments.work.results import WorkResults, without_nan
from tweezers_ctl.experiments.work.rivals import (
    MEMORYLESS,
    RAMP,
    Rival,
    optimal_protocols,
    savings_over,
    savings_section,
)
from tweezers_ctl.experiments.work.sections import (
    checks_section,
    errors_section,
    number,
    row_cell,
    scales_text,
)
from tweezers_ctl.experiments.work.sweep import Sweep
from tweezers_ctl.experiments.work.symmetry import symmetry_section
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.report.page import Drawing, Section, Table
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.trials import SweepPoint

if TYPE_CHECKING:
    from tweezers_ctl.storage.run import Run


class Control(Sweep):
    """Play the optimal protocol from each start for each duration, and measure its work."""

    kind: Literal["control"] = "control"
    ramp: bool = Field(False, description="Also play the plain ramp between the same ends.")
    memoryless: bool = Field(
        False, description="Also play the protocol that would be optimal if the bath had no memory."
    )

    @model_validator(mode="after")
    def _memoryless_needs_memory(self) -> Self:
        if self.memoryless and self.bath != "maxwell":
            raise ValueError(
                "memoryless = true compares with a bath that has memory, but bath = "
                f'"{self.bath}". Add bath = "maxwell", or remove memoryless.'
            )
        return self

    @property
    def _rivals(self) -> list[Rival]:
        return [RAMP] * self.ramp + [MEMORYLESS] * self.memoryless

    def design(self, bead: Bead, max_lag_um: float) -> list[SweepPoint]:
        cases, problem = self.cases(bead), self.problem(bead)
        starts_um, times_s = np.array([(case.u0_um, case.tf_s) for case in cases]).T
        offers = {"optimal": optimal_protocols(problem, starts_um, times_s)}
        offers |= {
            rival.name: rival.protocols(problem, starts_um, times_s) for rival in self._rivals
        }
        settings = []
        for index, case in enumerate(cases):
            for name, protocols in offers.items():
                protocol, label = protocols[index], case.label
                if name != "optimal":
                    if protocol.same_as(offers["optimal"][index]):
                        continue
                    label = f"{label}, {name}"
                theory = Theory(protocol, problem)
                self.penalty.require_usable(bead, theory.prediction.uf_um, label)
                settings.append(
                    self._setting(label, theory, tf_over_tc=case.tf_over_tc, protocol=name)
                )
        return settings

    def preview(self, bead: Bead, settings: list[SweepPoint]) -> list[Plot]:
        times_s = [setting.parameters["tf_s"] for setting in settings]
        protocols = []
        for index, (setting, tf_s) in enumerate(zip(settings, times_s, strict=True)):
            label = f"tf = {tf_s:.3g} s" if times_s.index(tf_s) == index else ""
            group = sorted(set(times_s)).index(tf_s)
            protocols.append(protocol_series(protocol_of(setting), label, group, tf_s))
        return [
            Plot("Protocols", "t / tf", "λ (µm)", protocols),
            penalty_plot(self.problem(bead), settings),
        ]

    def tally(self, bead: Bead, settings: list[SweepPoint]) -> Tally:
        measurements, problem = self._measurements(bead, settings), self.problem(bead)
        starts_um, times_s = (
            sorted({s.parameters[k] for s in settings}) for k in ("u0_um", "tf_s")
        )
        # The longer list runs along the axis, and the shorter one makes the curves.
        if len(starts_um) > len(times_s):
            along, across, x_label, x = "u0_um", "tf_s", "u0 (µm)", around(starts_um)
            curves = {t: (f"tf = {t:.3g} s", problem.least_cost_kt(x, t)) for t in times_s}
        else:
            along, across, x_label = "tf_s", "u0_um", "tf (s)"
            x = np.linspace(0.01, 1.1, 110) * times_s[-1]
            curves = {u: (f"u0 = {u:g} µm", problem.least_cost_kt(u, x)) for u in starts_um}

        def plot() -> Plot:
            series = []
            for group, (value, (label, theory_kt)) in enumerate(curves.items()):
                series.append(Series(label, x, theory_kt, group=group))
                for place, name in enumerate(["optimal", *(rival.name for rival in self._rivals)]):
                    wanted = {across: value, "protocol": name}.items()
                    if some := [m for m in measurements if wanted <= m.setting.parameters.items()]:
                        at = [m.setting.parameters[along] for m in some]
                        named, colour = f"{label}, {name}" * bool(place), place * len(curves)
                        series.append(measured_series(named, at, some, group + colour))
            return Plot("Work so far, on its theory", x_label, "W (kT)", series)

        return WorkTally(measurements, plot)

    def analyse(self, run: "Run") -> Analysis:
        results = self.results(run)
        summary = results.summary()
        draw = partial(figure2.draw_figure2, paths=results, durations=results, starts=results)
        sections = [
            Section("Work", [scales_text(results), _work_table(results)], headline=True),
            Section(
                "The paper's Fig. 2", [Drawing("fig2", draw, figure2.CAPTION, figure2.SIZE_IN)]
            ),
        ]
        for rival in self._rivals:
            savings = savings_over(rival, results)
            summary[rival.summary_key] = [without_nan(saving) for saving in savings]
            sections.insert(-1, savings_section(rival, savings))
        return Analysis(
            summary,
            [
                *sections,
                errors_section(results),
                symmetry_section(results),
                checks_section(results),
            ],
            self.cautions(run.bead, run.settings) + results.warnings(),
        )


def _work_table(results: WorkResults) -> Table:
    header = ["u0 (µm)", "tf (s)", "tf/tc", "Trials", "uf (µm)", "Theory", "W (kT)", "Theory"]
    rows = [
        [
            f"{row['u0_um']:g}" + f" {row['protocol']}" * (row["protocol"] != "optimal"),
            number(row["tf_s"], 3),
            number(row["tf_over_tc"]),
            str(row["trials"]),
            number(row["uf_um"], 3),
            number(row["uf_theory_um"], 3),
            row_cell(row, "work"),
            number(row["work_theory_kt"]),
        ]
        for row in results.rows
    ]
    return Table(header, rows)
