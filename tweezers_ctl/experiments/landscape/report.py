"""The summary and the report of a landscape run."""

import math
from functools import partial
from typing import Any

from protocols.measured import Measured
from protocols.sequence import Floats
from tweezers_ctl.experiments.base import Analysis
from tweezers_ctl.experiments.landscape.figure import CAPTION, draw_landscape
from tweezers_ctl.experiments.landscape.fit import (
    CriticalTime,
    Scan,
    ScanFit,
    fit_critical_time,
    fit_scan,
    scans_of,
)
from tweezers_ctl.experiments.work.results import WorkResults, listed, without_nan
from tweezers_ctl.experiments.work.sections import (
    checks_section,
    errors_section,
    number,
    row_cell,
)
from tweezers_ctl.report.page import Drawing, Section, Table


def landscape_analysis(
    results: WorkResults, tc_gradient: Floats, cautions: list[str], depth_se: float
) -> Analysis:
    fits = {scan: fit_scan(scan) for scan in scans_of(results.measurements)}
    critical = fit_critical_time(results, tc_gradient, depth_se)
    rows = [_scan_row(scan, fit) for scan, fit in fits.items()]
    common = results.summary()
    summary = common | {
        "tc_s": critical and critical.value_s,
        "tc_se_s": critical and critical.se_s,
        "tc_calibration_se_s": critical and critical.calibration_se_s,
        "tc_interval_s": critical and list(critical.interval_s),
        "tc_theory_s": common["tc_s"],
        "tc_theory_se_s": common["tc_se_s"],
        "scans": [without_nan(row) for row in rows],
    }

    warnings = cautions + results.warnings()
    if edge := [scan.label for scan, fit in fits.items() if fit and fit.at_edge]:
        warnings.append(
            f"{listed(edge)}: the cost still falls at the end of the scan, so the optimum may lie "
            "beyond it. Give uf_um further out, or more repetitions."
        )
    if tied := [scan.label for scan, fit in fits.items() if fit and fit.undecided]:
        warnings.append(
            f"{listed(tied)}: two minima tie within their errors, so the optimum may be the other "
            "one. More repetitions can tell them apart."
        )
    drawings: list[str | Table | Drawing] = []
    for index, u0_um in enumerate(dict.fromkeys(row["u0_um"] for row in rows)):
        chosen = {scan: fit for scan, fit in fits.items() if scan.parameters["u0_um"] == u0_um}
        draw = partial(draw_landscape, fits=chosen, critical=critical)
        name = f"landscape_{index + 1}" if index else "landscape"
        drawings.append(Drawing(name, draw, f"From u0 = {u0_um:g} µm. {CAPTION}", (7.0, 4.6)))
    sections = [
        Section("Measured optimum", [_critical_text(results, critical), _table(rows)], True),
        Section("The cost of each end point", drawings),
        errors_section(results),
        checks_section(results),
    ]
    return Analysis(summary, sections, warnings)


def _scan_row(scan: Scan, fit: ScanFit | None) -> dict[str, Any]:
    unknown = Measured(math.nan, math.nan)
    best, least, curvature = (fit.best_um, fit.least_kt, fit.curvature) if fit else (unknown,) * 3
    return {
        **scan.predicted(),
        "uf_um": best.value,
        "uf_se_um": best.se,
        "work_kt": least.value,
        "work_se_kt": least.se,
        "minima_um": [minimum.value for minimum in fit.minima_um] if fit else [],
        "at_edge": bool(fit and fit.at_edge),
        "curvature_kt_per_um2": curvature.value,
        "curvature_se_kt_per_um2": curvature.se,
    }


def _critical_text(results: WorkResults, critical: CriticalTime | None) -> str:
    if math.isnan(results.tc_s.value):
        return "This penalty has no critical time."
    theory = f"Theory gives {results.tc_s:.4f} s for the calibrated bead."
    if critical is None:
        return f"These data do not fix the critical time; it needs more trials or scans. {theory}"
    low_s, high_s = critical.interval_s
    return (
        f"Measured tc = {critical.value_s:.4f} s ± {critical.se_s:.4f} (statistical) ± "
        f"{critical.calibration_se_s:.4f} (calibration); its 95 % interval is {low_s:.4f} to "
        f"{high_s:.4f} s. {theory}"
    )


def _table(rows: list[dict[str, Any]]) -> Table:
    return Table(
        ["u0 (µm)", "tf/tc", "tf (s)", "Minima", "Best uf (µm)", "Theory", "W (kT)", "Theory"],
        [
            [
                f"{row['u0_um']:g}",
                number(row["tf_over_tc"]),
                number(row["tf_s"], 3),
                str(len(row["minima_um"]) or "–"),
                row_cell(row, "uf", "_um", 3),
                number(row["uf_theory_um"], 3),
                row_cell(row, "work", digits=1),
                number(row["work_theory_kt"], 1),
            ]
            for row in rows
        ],
    )
