"""The paper's values beside theory and measurement.

The paper used three beads and a rig has one. So each quantity is predicted twice, for the paper's
bead and for this one: their difference is the bead's doing, and only the rest is the experiment's.
"""

import math
from dataclasses import dataclass

import numpy as np

from calibration.mapping.result import FieldCalibration
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead
from protocols.measured import Measured, Value
from protocols.optimal import ControlProblem
from protocols.penalties import DoubleWell
from tweezers_ctl.experiments.relaxation.result import Result
from tweezers_ctl.experiments.work.results import WorkResults, comparison_error_kt

_BEAD_2C = Bead(0.62, 0.11)
_BEAD_2D = Bead(0.51, 0.11)
_BEAD_3 = Bead(0.62, 0.18)  # Its stiffness is not given, and plays no part.
_XM_UM = 1.0


@dataclass(frozen=True)
class Row:
    """One quantity. NaN stands for what does not apply or was not measured.

    Attributes:
        paper: As printed there. Most of its results are only drawn, and then this is empty.
        scale_free: Nearly or wholly the same for every bead.
    """

    figure: str
    quantity: str
    paper: str
    theory_paper_bead: float
    theory: float
    measured: float
    measured_se: float
    scale_free: bool = False


def _papers_problem(bead: Bead) -> tuple[ControlProblem, float]:
    """The control problem for one of the paper's beads, and its V0 in kT."""
    v0_kt = _XM_UM**2 / bead.variance_um2
    return ControlProblem(bead, DoubleWell(v0_kt, _XM_UM)), v0_kt


def field_rows(calibration: FieldCalibration) -> list[Row]:
    """Of the supplement's section on the set-up."""
    quality, none = calibration.quality, math.nan
    before = 100 * quality.spread_before, 100 * quality.spread_before_se
    after = 100 * quality.spread_after, 100 * quality.spread_after_se
    return [
        Row("set-up", "spread of κ, uncorrected (± %)", "20", none, none, *before),
        Row("set-up", "spread of κ, corrected (± %)", "5", none, none, *after),
        Row(
            "set-up",
            "error of the trap's place (nm)",
            "10",
            none,
            none,
            quality.position_error_nm,
            none,
        ),
    ]


def duration_rows(results: WorkResults, trap: TrapCalibration) -> list[Row]:
    """Of Fig. 2c and the inset of 2d."""
    problem, v0_kt = _papers_problem(_BEAD_2C)
    tc_s, none = problem.critical_time_s or math.nan, math.nan
    rows = [
        _stiffness_row("2c", "0.62 ± 0.05", trap),
        _friction_row("2c", "0.11", trap),
        Row("2c", "V0 from κ (kT)", "151", v0_kt, none, results.v0_kt.value, results.v0_kt.se),
        Row(
            "2c", "tc from κ, γ (s)", "0.36 ± 0.04", tc_s, none, results.tc_s.value, results.tc_s.se
        ),
        *_work_rows("2c", results, _BEAD_2C, [(0, 0.5), (0, 1.65), (0, 5)]),
    ]
    for time in (0.5, 1.65, 5):
        row = _setting(results, 0, time)
        papers_um = abs(float(problem.best_end_um(0.0, time * tc_s)))
        values = papers_um, abs(row["uf_theory_um"]), abs(row["uf_um"]), row["uf_se_um"]
        rows.append(
            _scaled(Row("2d inset", f"|uf|/xm at {time:g} tc", "", *values), _XM_UM, _XM_UM)
        )
    return rows


def start_rows(results: WorkResults, trap: TrapCalibration) -> list[Row]:
    """Of Fig. 2d."""
    v0_kt = _papers_problem(_BEAD_2D)[1]
    return [
        _stiffness_row("2d", "0.51 ± 0.05", trap),
        Row("2d", "V0 from κ (kT)", "124", v0_kt, math.nan, results.v0_kt.value, results.v0_kt.se),
        *_work_rows("2d", results, _BEAD_2D, [(0, 0.45), (0, 1.65), (1.5, 0.45), (1.5, 1.65)]),
    ]


def _stiffness_row(figure: str, paper: str, trap: TrapCalibration) -> Row:
    measured = trap.bead.stiffness_pn_per_um, trap.stiffness_se_pn_per_um
    return Row(figure, "κ (pN/µm)", paper, math.nan, math.nan, *measured)


def _friction_row(figure: str, paper: str, trap: TrapCalibration) -> Row:
    measured = trap.bead.friction_pn_s_per_um, trap.friction_se_pn_s_per_um
    return Row(figure, "γ (pN·s/µm)", paper, math.nan, math.nan, *measured)


def _setting(results: WorkResults, u0_um: float, tf_over_tc: float) -> dict[str, float]:
    return next(
        row
        for row in results.rows
        if row["u0_um"] == u0_um and math.isclose(row["tf_over_tc"], tf_over_tc)
    )


def _work_rows(
    figure: str, results: WorkResults, papers_bead: Bead, cases: list[tuple[float, float]]
) -> list[Row]:
    """The least work at each (u0, tf/tc): in kT, then as a share of V0."""
    problem, v0_kt = _papers_problem(papers_bead)
    tc_s = problem.critical_time_s or math.nan
    plain, scaled = [], []
    for u0_um, time in cases:
        row = _setting(results, u0_um, time)
        values = (
            float(problem.least_cost_kt(u0_um, time * tc_s)),
            row["work_theory_kt"],
            row["work_kt"],
            comparison_error_kt(row),
        )
        where = f"at {time:g} tc" + f" from {u0_um:g} µm" * bool(u0_um)
        plain.append(Row(figure, f"W* {where} (kT)", "", *values))
        scaled.append(
            _scaled(Row(figure, f"W*/V0 {where}", "", *values), v0_kt, results.v0_kt.value)
        )
    return plain + scaled


def _scaled(row: Row, papers_scale: float, scale: float) -> Row:
    ours = (value / scale for value in (row.theory, row.measured, row.measured_se))
    theory, measured, se = ours
    papers = row.theory_paper_bead / papers_scale
    return Row(row.figure, row.quantity, row.paper, papers, theory, measured, se, scale_free=True)


def relaxation_rows(result: Result, trap: TrapCalibration) -> list[Row]:
    """Of Fig. 3."""
    quench = result.questions.quench
    papers_d, own_d = _BEAD_3.diffusion_um2_per_s, trap.bead.diffusion_um2_per_s
    papers_ms, own_ms = (1e3 * quench.critical_time_s(d) for d in (papers_d, own_d))
    friction_share = trap.friction_se_pn_s_per_um / trap.bead.friction_pn_s_per_um
    tc_ms, tc_se_ms = _pair(result.tc_s, 1e3)
    ratio = tc_ms / (4 * own_ms)
    ratio_se = ratio * math.hypot(tc_se_ms / tc_ms, friction_share)
    none = math.nan
    rows = [
        _friction_row("3", "0.18", trap),
        Row("3", "D (µm²/s)", "≈ 0.022", papers_d, own_d, *_pair(result.diffusion_um2_per_s)),
        Row("3", "camera noise (nm)", "10", none, none, *_pair(result.noise_nm)),
        Row("3", "snippets (millions)", "≈ 1", none, none, result.snippets / 1e6, none),
        Row("3", "tcR (ms)", "", papers_ms, own_ms, tc_ms, tc_se_ms),
        Row("3", "tcR, uncorrected (ms)", "", none, none, *_pair(result.tc_uncorrected_s, 1e3)),
        Row("3", "tcR/tc for one well", "≈ 1/4", 0.25, 0.25, ratio, ratio_se, scale_free=True),
    ]
    for rate in result.rate_functions:
        if rate.t_over_tc > 1:
            theory = float(quench.rate_minimum_kt(np.zeros(1), rate.t_over_tc)[0])
            measured = float(rate.minimum.value[0]), float(rate.minimum.se[0])
            name = f"kink's height at {rate.t_over_tc:g} tcR (kT)"
            rows.append(Row("3a", name, "", theory, theory, *measured, scale_free=True))
    for curve in result.susceptibilities:
        depth = f"{curve.quench.v0_kt:g} kT"
        names = f"peak of χ for {depth}, t/tcR", f"peak of χ for {depth}, height"
        peak = curve.peak_t_over_tc, curve.peak
        for name, theory, found in zip(
            names, curve.quench.susceptibility_peak(), peak, strict=True
        ):
            measured = _pair(found) if curve.reliable else (none, none)
            rows.append(Row("3d", name, "", theory, theory, *measured, scale_free=True))
    return rows


def _pair(estimate: Measured[Value], scale: float = 1.0) -> tuple[float, float]:
    return scale * float(estimate.value), scale * float(estimate.se)
