"""The parts of a report that every work experiment has."""

import math
from functools import partial
from typing import Any

from protocols.measured import Measured, significant
from tweezers_ctl.experiments.work.checks import moves, variance_ratio
from tweezers_ctl.experiments.work.checks_figure import draw_checks
from tweezers_ctl.experiments.work.results import WorkResults, deviation
from tweezers_ctl.report.page import Drawing, Section, Table


def number(value: float | None, digits: int = 2) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:z.{digits}f}"


def row_cell(row: dict[str, Any], name: str, unit: str = "_kt", digits: int = 2) -> str:
    return f"{Measured(row[name + unit], row[f'{name}_se{unit}']):.{digits}f}"


def scales_text(results: WorkResults) -> str:
    """The critical time and V0, as far as the penalty has them."""
    tc_s, v0_kt = results.tc_s, results.v0_kt
    parts = [] if math.isnan(tc_s.value) else [f"tc = {tc_s:.4f} s"]
    if not math.isnan(v0_kt.value):
        parts.append(f"V0 = {v0_kt:.1f} kT" if v0_kt.se else f"V0 = {v0_kt.value:g} kT")
    if not parts:
        return "This penalty has no critical time."
    return f"For this bead, with its calibration errors: {', '.join(parts)}."


def errors_section(results: WorkResults) -> Section:
    header = [
        "Setting",
        "Work",
        "Statistical",
        "Calibration",
        "Scale",
        "Off theory (σ)",
        "Forward − backward",
        "Paper's sum",
    ]
    errors = ("work_kt", "work_se_kt", "work_calibration_se_kt", "work_scale_se_kt")
    rows = [
        [
            measurement.setting.title,
            *(number(row[key]) for key in errors),
            number(deviation(row), 1),
            row_cell(row, "forward_minus_backward"),
            number(row["work_paper_sum_kt"]),
        ]
        for measurement, row in zip(results.measurements, results.rows, strict=True)
    ]
    return Section(
        "Errors of the work",
        [
            "Energies are in kT, and errors are one standard error. The statistical error comes "
            "from the scatter of the trials. The calibration error is what the uncertain force "
            "law, friction, delay and position map add when the work is compared with theory. "
            "The scale error is "
            "what they add instead when the work is quoted as an energy. Neither shrinks with "
            "more repetitions, and both are shared by all settings; neither covers the pixel size.",
            "“Off theory” counts the statistical and calibration errors together, and takes no "
            "less scatter than theory expects. Forward and backward differ if the trap's centre is "
            "offset; their mean cancels the linear part. "
            "The paper's sum (Eq. S31) is biased at a finite "
            "frame rate and is here for comparison.",
            Table(header, rows),
        ],
    )


def checks_section(results: WorkResults) -> Section:
    title = "Distribution of the work"
    if not any(min(measurement.counts) for measurement in results.measurements):
        return Section(title, ["No setting has a good trial in both directions."])
    rows = [
        [
            measurement.setting.title,
            row_cell(row, "dragging"),
            number(row["dragging_theory_kt"]),
            row_cell(row, "variance_ratio", unit=""),
            number(row["jarzynski_kt"]),
            "yes"
            if row["jarzynski_converged"]
            else f"no: needs {significant(row['jarzynski_trials_needed'], 2)} trials",
        ]
        for measurement, row in zip(results.measurements, results.rows, strict=True)
        if moves(measurement)
    ]
    header = ["Setting", "Dragging (kT)", "Theory", "Variance ratio", "Jarzynski (kT)", "Converged"]
    return Section(
        title,
        [
            "From equilibrium, the dragging work Ws (the work without the penalty) is Gaussian "
            "with a variance of 2·kT·⟨Ws⟩, whatever the protocol. The measured variance over that, "
            f"pooled over the settings, is {variance_ratio(results.measurements):.2f}.",
            "Jarzynski's average, −kT·ln⟨exp(−Ws/kT)⟩, tends to 0. It rests on rare trials of low "
            "work, so at more than a few kT it cannot converge in any practical run, and comes "
            "out too high. Such a value says nothing against the equality.",
            Drawing(
                "work_distribution",
                partial(draw_checks, results=results),
                "(a) The total work and (b) the dragging work of up to three settings, with the "
                "Gaussians that theory expects. (c) The variance of the dragging work against its "
                "mean. (d) Jarzynski's average; open symbols have not converged.",
                (7.0, 5.0),
            ),
            Table(header, rows) if rows else "The trap stood still, so there is no dragging work.",
        ],
    )
