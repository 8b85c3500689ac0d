"""The bead through all the runs of a reproduction."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from tweezers_ctl.analysis.drift_figure import BEAD_CAPTION, draw_bead
from tweezers_ctl.analysis.run_report import Result
from tweezers_ctl.report.colours import GREY
from tweezers_ctl.report.page import Drawing, Section
from tweezers_ctl.storage.run import load_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def drift_sections(runs: Mapping[str, Result]) -> list[Section]:
    """One section, or none if no run measured its bead twice."""
    spells, start_s = [], 0.0
    for name, result in runs.items():
        with load_run(result.folder) as run:
            if run.calibrated and run.history:
                spells.append((name, start_s, run.history))
            start_s += run.bench_time_s

    def draw(figure: "Figure") -> None:
        top, bottom = panels = figure.subplots(2, sharex=True)
        for name, from_s, history in spells:
            draw_bead(top, bottom, history, from_s)
            top.text(from_s / 60, 1.03, f" {name}", transform=top.get_xaxis_transform(), size=7)
            for axes in panels:
                axes.axvline(from_s / 60, color=GREY, lw=0.5)
        bottom.set_xlabel("Bench time since the field calibration (min)")
        bottom.set_xlim(0, 1.02 * start_s / 60)

    return [Section("Drift", [Drawing("drift", draw, BEAD_CAPTION, (7.0, 3.9))])] if spells else []
