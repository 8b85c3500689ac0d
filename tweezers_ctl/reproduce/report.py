"""The report of a reproduction, from its run folders alone."""

import math
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from calibration.checks import Check, worst_of
from calibration.mapping.result import FieldCalibration
from protocols.measured import significant, with_error
from tweezers_ctl.analysis.run_report import Result
from tweezers_ctl.experiments.control import Control
from tweezers_ctl.experiments.relaxation import Relaxation
from tweezers_ctl.experiments.relaxation.sections import figure3
from tweezers_ctl.experiments.work import figure2
from tweezers_ctl.experiments.work.results import WorkResults, deviation, without_nan
from tweezers_ctl.files import to_json, write_atomically
from tweezers_ctl.report.checks import checks_section
from tweezers_ctl.report.colours import GREY
from tweezers_ctl.report.page import Drawing, Section, Table, write_page
from tweezers_ctl.reproduce.campaign import CALIBRATION, FORMAT_VERSION, RUNS, Campaign
from tweezers_ctl.reproduce.comparison import (
    Row,
    duration_rows,
    field_rows,
    relaxation_rows,
    start_rows,
)
from tweezers_ctl.reproduce.drift import drift_sections
from tweezers_ctl.storage.folder import REPORT, SUMMARY
from tweezers_ctl.storage.run import load_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RUN_KEYS = (
    "status",
    "reason",
    "bench_time_s",
    "trials_rejected",
    "faults_seen",
    "trap",
    "drift",
    "checks",
    "frame_rate_hz",
    "exposure_s",
)
_HEADER = ["Quantity", "Fig.", "Paper", "Theory, its bead", "Theory, this bead", "Measured"]
_RUN_HEADER = [
    "Run",
    "Status",
    "Bench time (min)",
    "Frame rate (Hz)",
    "Exposure (ms)",
    "Trials rejected",
    "Faults",
]
_BEADS = (
    "The paper used three beads (κ = 0.62 and κ = 0.51 pN/µm with γ = 0.11 pN·s/µm, and one with "
    "γ = 0.18), and this rig has one. Where the two columns of theory differ, that is the bead and "
    "not the experiment. “Paper” has the numbers that it prints; the rest it only draws. Errors "
    "are one standard error, and those of the work include the calibration's."
)


@dataclass
class _Findings:
    rows: list[Row] = field(default_factory=list)
    drawings: list[Drawing] = field(default_factory=list)
    deviations: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, complete: dict[str, Result]) -> Self:
        found = cls()
        work: dict[str, WorkResults] = {}
        for name, result in complete.items():
            with load_run(result.folder) as run:
                if name == "relaxation":
                    if relaxed := Relaxation.model_validate(run.experiment).examine(run)[0]:
                        found.rows += relaxation_rows(relaxed, run.mean_trap())
                        if math.isfinite(relaxed.tc_s.value):
                            found.drawings.append(figure3(relaxed))
                    continue
                work[name] = Control.model_validate(run.experiment).results(run)
                found.deviations += map(deviation, work[name].rows)
                if rows_of := {"fig2c": duration_rows, "fig2d": start_rows}.get(name):
                    found.rows += rows_of(work[name], run.trap)
        if len(work) == 3:
            draw = partial(
                figure2.draw_figure2,
                paths=work["fig2ab"],
                durations=work["fig2c"],
                starts=work["fig2d"],
            )
            found.drawings.insert(0, Drawing("figure2", draw, figure2.CAPTION, figure2.SIZE_IN))
        return found

    @property
    def rms_deviation(self) -> float:
        return float(np.sqrt(np.mean(np.square(self.deviations)))) if self.deviations else math.nan


def write_report(
    campaign: Campaign,
    calibration: FieldCalibration | None,
    runs: dict[str, Result],
    status: str,
    reason: str,
) -> Result:
    """Draw and tabulate all that is complete, and write the page and the summary."""
    folder = campaign.folder
    found = _Findings.of({n: run for n, run in runs.items() if run.summary["status"] == "complete"})
    simulated = campaign.rig.simulation is not None
    warnings = _warnings(campaign, runs)
    if calibration:
        found.rows[:0] = field_rows(calibration)
        warnings += [f"Field: {text}" for text in calibration.warnings if text not in warnings]
    checks = _checks(calibration, runs)
    summary = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "reason": reason,
        "simulated": simulated,
        "quick": campaign.quick,
        **campaign.pace,
        "seed": campaign.seed,
        "folder": str(folder),
        "bench_time_s": campaign.bench_time_s(),
        "calibration": str(folder / CALIBRATION) if (folder / CALIBRATION).exists() else None,
        "runs": {
            name: {"folder": str(run.folder), **{key: run.summary[key] for key in _RUN_KEYS}}
            for name, run in runs.items()
        },
        "figures": [
            str(folder / f"{drawing.name}.{suffix}")
            for drawing in found.drawings
            for suffix in ("pdf", "png")
        ],
        "comparison": [without_nan(asdict(row)) for row in found.rows],
        **without_nan({"work_rms_deviation": found.rms_deviation}),
        "checks": [check.to_dict() for check in checks],
        "warnings": warnings,
    }
    sections = [
        *([checks_section(checks)] if checks else []),
        *(Section(f"Fig. {d.name[-1]}", [_labelled(d, simulated)]) for d in found.drawings),
        *_comparison(found),
        *drift_sections(runs),
        _runs_section(runs),
    ]
    title = "Finite-time transitions in optimal control and non-equilibrium relaxation"
    unfinished = [] if status == "complete" else [f"This reproduction is {status}. {reason}"]
    marked = f"Reproduction{' (SIMULATED)' * simulated}: {title}"
    write_page(folder / REPORT, marked, sections, unfinished + warnings)
    write_atomically(folder / SUMMARY, to_json(summary).encode())
    return Result(folder, summary, sections, warnings, folder / REPORT)


def _checks(calibration: FieldCalibration | None, runs: dict[str, Result]) -> list[Check]:
    """Each check as it came out in the run where it was worst."""
    made = [
        Check(check["name"], check["status"], f"{name}: {check['message']}")
        for name, run in runs.items()
        for check in run.summary["checks"]
    ]
    return worst_of([*made, *(calibration.checks if calibration else ())])


def _labelled(drawing: Drawing, simulated: bool) -> Drawing:
    """A figure's file travels without its caption, so the figure itself says if it is simulated."""

    def draw(figure: "Figure") -> None:
        drawing.draw(figure)
        figure.text(0.995, 0.005, "Simulated data", ha="right", va="bottom", color=GREY, size=6.5)

    return replace(drawing, draw=draw) if simulated else drawing


def _warnings(campaign: Campaign, runs: dict[str, Result]) -> list[str]:
    """Each once, with the runs that it is about."""
    about: dict[str, list[str]] = {}
    for name, run in runs.items():
        for warning in run.warnings:
            if not warning.startswith("This run is "):
                about.setdefault(warning, []).append(name)
    short = "With --quick there are far fewer trials than in the paper, so the errors are wider."
    return [short] * campaign.quick + [
        warning if len(names) == len(RUNS) else f"{', '.join(names)}: {warning}"
        for warning, names in about.items()
    ]


def _comparison(found: _Findings) -> list[Section]:
    if not found.rows:
        return []
    bound, free = (
        Table(_HEADER, [_cells(row) for row in found.rows if row.scale_free == scale_free])
        for scale_free in (False, True)
    )
    sections = [Section("Quantities that depend on the bead", [_BEADS, bound], headline=True)]
    if not free.rows:
        return sections
    agreement = (
        f"Over all {len(found.deviations)} control settings, the work is "
        f"{found.rms_deviation:.2f} standard errors from theory (RMS). Chance gives about 1."
    )
    return [*sections, Section("Quantities that hardly depend on it", [free, agreement], True)]


def _cells(row: Row) -> list[str]:
    theories = (row.theory_paper_bead, row.theory)
    return [
        row.quantity,
        row.figure,
        row.paper,
        *("" if math.isnan(value) else significant(value, 4) for value in theories),
        significant(row.measured)
        if math.isnan(row.measured_se)
        else with_error(row.measured, row.measured_se),
    ]


def _runs_section(runs: dict[str, Result]) -> Section:
    def cells(summary: dict[str, Any]) -> list[str]:
        minutes = f"{summary['bench_time_s'] / 60:.1f}"
        counts = summary["trials_rejected"], len(summary["faults_seen"])
        camera = f"{summary['frame_rate_hz']:g}", f"{1e3 * summary['exposure_s']:g}"
        return [summary["status"], minutes, *camera, *map(str, counts)]

    rows = [
        [name, *(cells(runs[name].summary) if name in runs else ["not begun", *[""] * 5])]
        for name in RUNS
    ]
    return Section(
        "The runs",
        [
            "Each is an ordinary run in the folder of its name, with a calibration of the bead of "
            "its own. `tweezers analyze` and `tweezers export` read it.",
            Table(_RUN_HEADER, rows),
        ],
    )
