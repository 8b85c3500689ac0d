"""The `landscape` kind: measure the cost of many end points, and watch one minimum become two."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from protocols.bead import Bead
from protocols.carriage import Carriage
from protocols.errors import ProtocolError
from protocols.line import LineProtocol
from protocols.sequence import Floats
from protocols.uncertainty import bead_gradient, calibrated
from tweezers_ctl.experiments.base import Analysis, Tally
from tweezers_ctl.experiments.landscape.fit import FEWEST_POINTS, Scan, scans_of
from tweezers_ctl.experiments.landscape.report import landscape_analysis
from tweezers_ctl.experiments.work.experiment import (
    WorkTally,
    measured_series,
    penalty_plot,
    protocol_series,
)
from tweezers_ctl.experiments.work.results import listed
from tweezers_ctl.experiments.work.sweep import MOST_SETTINGS, Case, Places, Sweep
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.trials import SweepPoint

if TYPE_CHECKING:
    from tweezers_ctl.storage.run import Run

_LAG_SHARE = 0.75  # Of the limit; the rest keeps thermal motion within it too.
_PAST_OPTIMUM = 1.4
_LEAST_SPREADS = 6


class Landscape(Sweep):
    """Scan the end point at each duration, and measure the optimum and the critical time."""

    kind: Literal["landscape"] = "landscape"
    points: int = Field(9, ge=FEWEST_POINTS, le=101, description="End points in each scan.")
    uf_um: Places = Field(
        [], description="End points of your own, instead of even steps on both sides of u0."
    )

    def design(self, bead: Bead, max_lag_um: float) -> list[SweepPoint]:
        cases = self.cases(bead)
        if (count := len(cases) * (len(self.uf_um) or self.points)) > MOST_SETTINGS:
            raise ProtocolError(
                f"{len(cases)} scans make {count} settings. Use at most {MOST_SETTINGS}, with "
                "fewer points, starts or durations."
            )
        starts_um = np.array([case.u0_um for case in cases])
        problem = self.problem(bead)
        best_um = problem.best_end_um(starts_um, [case.tf_s for case in cases])
        # All scans from one start show the same stretch, as far as the lag allows.
        moves_um = np.abs(best_um - starts_um)
        settings = []
        for scan, case in enumerate(cases):
            self.penalty.require_usable(bead, float(best_um[scan]), case.label)
            reach_um = max(
                _PAST_OPTIMUM * moves_um[starts_um == case.u0_um].max(),
                _LEAST_SPREADS * bead.variance_um2**0.5,
            )
            for uf_um in self._ends_um(case, bead, reach_um, max_lag_um).tolist():
                label = f"{case.label}, uf_um = {uf_um:.3g}"
                self.penalty.require_usable(bead, uf_um, label)
                protocol = LineProtocol.optimal(case.u0_um, uf_um, case.tf_s, bead)
                settings.append(
                    self._setting(
                        label, Theory(protocol, problem), tf_over_tc=case.tf_over_tc, scan=scan
                    )
                )
        return settings

    def _ends_um(self, case: Case, bead: Bead, reach_um: float, max_lag_um: float) -> Floats:
        furthest_um = (
            bead.drag_pn(max_lag_um, case.tf_s) / Carriage.of(bead, case.tf_s).peak_pn_per_um
        )
        if not self.uf_um:
            steps = np.arange(1 - self.points, self.points, 2) / (self.points - 1)
            ends_um = case.u0_um + steps * min(reach_um, _LAG_SHARE * furthest_um)
            low, high = np.clip(ends_um[[0, -1]], *self.penalty.usable_um(bead))
            inside = (low, high) == (ends_um[0], ends_um[-1])
            return ends_um if inside else np.linspace(low, high, self.points)
        ends_um = np.unique(self.uf_um)
        ends_um = ends_um[np.abs(ends_um - case.u0_um) < furthest_um]
        if ends_um.size < FEWEST_POINTS:
            raise ProtocolError(
                f"{case.label}: {ends_um.size} values of uf_um lie within {furthest_um:.2f} µm of "
                f"u0, as the lag limit of {max_lag_um:g} µm demands, but a scan needs "
                f"{FEWEST_POINTS}. Add nearer values, remove uf_um, or use a longer duration."
            )
        return ends_um

    def cautions(self, bead: Bead, settings: list[SweepPoint]) -> list[str]:
        found = super().cautions(bead, settings)
        sizes = Counter(setting.parameters["scan"] for setting in settings)
        cases = self.cases(bead)
        if cut := [
            cases[scan].label for scan, size in sizes.items() if size < len(set(self.uf_um))
        ]:
            found.append(f"{listed(cut)}: values of uf_um beyond the lag limit are left out.")
        return found

    def predict(self, bead: Bead, settings: list[SweepPoint]) -> dict[str, Any]:
        scans = scans_of(self._measurements(bead, settings))
        return {**super().predict(bead, settings), "scans": [scan.predicted() for scan in scans]}

    def preview(self, bead: Bead, settings: list[SweepPoint]) -> list[Plot]:
        scans = scans_of(self._measurements(bead, settings))
        series, optimal = _theory_series(scans), []
        for group, scan in enumerate(scans):
            best = scan.predicted()
            protocol = LineProtocol.optimal(best["u0_um"], best["uf_theory_um"], best["tf_s"], bead)
            optimal.append(protocol_series(protocol, "", group, best["tf_s"]))
            series.append(
                Series("", scan.ends_um, scan.cost_kt(scan.ends_um), "points", None, group)
            )
        return [
            Plot("Cost of each end point", "uf (µm)", "W (kT)", series),
            Plot("Cheapest protocol of each scan", "t / tf", "λ (µm)", optimal),
            penalty_plot(self.problem(bead), settings),
        ]

    def tally(self, bead: Bead, settings: list[SweepPoint]) -> Tally:
        measurements = self._measurements(bead, settings)
        scans = scans_of(measurements)
        theory = _theory_series(scans)

        def plot() -> Plot:
            measured = [
                measured_series("", scan.ends_um.tolist(), scan.measurements, group)
                for group, scan in enumerate(scans)
            ]
            return Plot("Cost so far, on its theory", "uf (µm)", "W (kT)", theory + measured)

        return WorkTally(measurements, plot)

    def analyse(self, run: "Run") -> Analysis:
        results = self.results(run)
        bead, depth = results.problem.bead, results.v0_kt

        def critical_time_s(other: Bead) -> float | None:
            # Once the bead is measured again, its errors are no longer those of the penalty.
            problem = replace(results.problem, bead=other) if run.history else self.problem(other)
            return problem.critical_time_s

        return landscape_analysis(
            replace(
                results, tc_s=calibrated(critical_time_s, bead, run.mean_trap().covariances[0])
            ),
            bead_gradient(critical_time_s, bead),
            self.cautions(run.bead, run.settings),
            depth.se / depth.value if run.history and depth.se > 0 else 0.0,
        )


def _theory_series(scans: list[Scan]) -> list[Series]:
    return [
        Series(scan.label, scan.grid_um, scan.cost_kt(scan.grid_um), group=group)
        for group, scan in enumerate(scans)
    ]
