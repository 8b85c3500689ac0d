"""The control kind on an ideal bead: design, estimate, errors, warnings and report."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from protocols.bead import Bead
from protocols.errors import ProtocolError
from tests.tweezers_ctl.experiments.ideal_bead import PAPER_BEAD, IdealRun
from tweezers_ctl.experiments.control import Control
from tweezers_ctl.experiments.work.results import deviation
from tweezers_ctl.report.page import write_page

TAU_S = PAPER_BEAD.relaxation_s


def predicted(bead=PAPER_BEAD, **keys):
    experiment = Control(**keys)
    return experiment.predict(bead, experiment.design(bead, 0.6))


def first_row(experiment, **bench):
    return IdealRun(experiment, **bench).analysis().summary["settings"][0]


@pytest.mark.parametrize(
    ("ratio", "u0_um", "uf_um", "work_kt", "dragging_kt"),
    [
        (0.45, 0, 0, 37.159, 0),
        (0.45, 0.3, 0.46274, 27.425, 4.344),
        (0.45, 1.5, 1.21818, 23.577, 13.027),
        (1.65, 0, 0.62136, 31.546, 17.271),
        (1.65, -0.5, -0.85615, 8.963, 5.674),
        (5, 0, 0.88547, 14.011, 11.574),
    ],
)
def test_the_reference_table(ratio, u0_um, uf_um, work_kt, dragging_kt):
    plan = predicted(u0_um=u0_um, tf_over_tc=ratio)
    (row,) = plan["settings"]
    assert (round(plan["v0_kt"], 2), round(plan["tc_s"], 5)) == (150.62, 0.36205)
    assert round(row["uf_theory_um"], 5) == uf_um
    assert round(row["work_theory_kt"], 3) == work_kt
    assert round(row["dragging_theory_kt"], 3) == dragging_kt


def test_lists_are_crossed_with_durations_fastest_and_labelled_in_the_users_keys():
    settings = Control(u0_um=np.array([0, 0.5]), tf_s=[0.2, 0.4]).design(PAPER_BEAD, 0.6)
    assert [setting.label for setting in settings] == [
        f"u0_um = {u0}, tf_s = {tf}" for u0 in (0, 0.5) for tf in (0.2, 0.4)
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "no duration"),
        ({"tf_s": 1, "tf_over_tc": 1}, "both given"),
        ({"tf_s": -1}, "greater than 0"),
        ({"tf_s": 1, "u0_um": [float("nan")]}, "u0_um"),
        ({"tf_s": 1, "u0_um": []}, "at least 1"),
        ({"tf_s": [1] * 50, "u0_um": [0] * 50}, "2500 settings"),
        ({"tf_s": 1, "penalty": {"xm": 1}}, "Extra inputs"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        Control(**keys)


def test_durations_that_cannot_be_played_are_refused():
    with pytest.raises(ProtocolError, match="Use tf_s"):
        predicted(tf_over_tc=1, penalty={"kind": "gaussian", "v0_kt": -5})
    with pytest.raises(ProtocolError, match="tf_over_tc = 1e-09"):
        predicted(tf_over_tc=1e-9)


def test_short_holds_and_short_protocols_draw_warnings():
    assert not predicted(tf_s=0.5)["warnings"]
    hold, frames = predicted(tf_s=0.01, hold_s=0.3)["warnings"]
    assert "at least 0.9 s" in hold
    assert "frame_rate_hz" in frames


def test_the_plain_ramp_drags_less_and_costs_more():
    run = IdealRun(Control(tf_over_tc=[0.5, 1.65], ramp=True, repetitions=1000))
    summary = run.analysis().summary
    _, _, ramp = summary["settings"]
    assert (round(ramp["dragging_theory_kt"], 1), round(ramp["work_theory_kt"], 1)) == (12.3, 36.4)
    (saving,) = summary["ramps"]
    assert saving["saving_kt"] == pytest.approx(4.89, abs=3.5 * saving["saving_se_kt"])
    assert saving["saving_se_kt"] < 0.35


def test_stated_errors_match_the_scatter():
    experiment = Control(u0_um=0.3, tf_over_tc=0.45, repetitions=20)
    rows = [first_row(experiment, seed=seed) for seed in range(150)]
    work = np.array([row["work_kt"] for row in rows])
    stated = np.sqrt(np.mean([row["work_se_kt"] ** 2 for row in rows]))
    assert work.std(ddof=1) / stated == pytest.approx(1, abs=3.5 / np.sqrt(2 * 150))
    assert work.mean() == pytest.approx(27.425, abs=3.5 * stated / np.sqrt(150))


def test_theory_foresees_the_scatter_with_and_without_a_lag_at_the_end():
    experiment = Control(u0_um=[0, 0.3], tf_over_tc=0.9, ramp=True, repetitions=1000)
    still, optimal, ramp = IdealRun(experiment, noise_um=0).analysis().summary["settings"]
    # The error of a scatter grows with the kurtosis, which is 15 on top of the barrier.
    for row, kurtosis in ((still, 15), (optimal, 3.5), (ramp, 3.5)):
        allowed = 3.5 * np.sqrt((kurtosis - 1) / (4 * 2000))
        assert row["work_se_kt"] == pytest.approx(row["work_se_theory_kt"], rel=allowed)


def test_a_few_skewed_trials_are_not_mistaken_for_a_disagreement():
    run = IdealRun(Control(tf_s=[0.1] * 300, repetitions=3))
    rows = run.experiment.results(run).rows
    assert sum(abs(r["work_kt"] - r["work_theory_kt"]) > 4 * r["work_se_kt"] for r in rows) > 10
    assert max(abs(deviation(row)) for row in rows) < 4


def test_an_offset_cancels_even_when_one_direction_has_fewer_trials():
    experiment = Control(tf_over_tc=1.65, repetitions=20)

    def keep(trial):
        return trial.direction == "forward" or trial.repetition < 3

    centred = first_row(experiment, thermal=False, keep=keep)
    offset = first_row(experiment, thermal=False, keep=keep, offset_um=0.01)
    assert offset["trials"] == 23
    assert offset["dragging_kt"] == pytest.approx(centred["dragging_kt"], abs=1e-9)
    # The dragging work moves by κ·Δ·offset, and the penalty by its slope, −2γΔ/tf, times it.
    shift_kt = -0.01 * 0.62136 * (0.62 + 0.22 / 0.59738) / PAPER_BEAD.kt_pn_um
    assert offset["forward_minus_backward_kt"] == pytest.approx(2 * shift_kt, rel=0.03)


def test_lost_frames_are_bridged():
    run = IdealRun(Control(tf_over_tc=1.65, repetitions=2), thermal=False)
    whole = run.analysis().summary["settings"][0]["work_kt"]
    trials = list(run.trials())
    for trial in trials:
        trial.status[14:17], trial.x_um[14:17] = 1, np.nan
    run.trials = lambda: trials
    assert run.analysis().summary["settings"][0]["work_kt"] == pytest.approx(whole, abs=0.01)


@pytest.mark.parametrize(
    "errors", [(0.012, 0, 0, 0), (0, 0.002, 0, 0), (0, 0, 0.0005, 0), (0.006, -0.001, 0.0005, 0.01)]
)
def test_the_calibration_error_is_the_shift_that_such_an_error_causes(errors):
    # A slope has no curvature, so its mean needs no thermal motion.
    slope = {"kind": "table", "x_um": [-3, 3], "v_kt": [180, -180]}
    experiment = Control(tf_s=0.6, repetitions=16, penalty=slope, ramp=True)

    def work(sign):
        stiffer, stickier, late_s, gain = sign * np.array(errors)
        true = Bead(0.62 + stiffer, 0.11 + stickier)
        run = IdealRun(experiment, true_bead=true, late_s=late_s, gain=1 + gain, thermal=False)
        return np.array([row["work_kt"] for row in run.analysis().summary["settings"]])

    rows = IdealRun(experiment, covariance=np.outer(errors, errors)).analysis().summary["settings"]
    stated = [row["work_calibration_se_kt"] for row in rows]
    assert stated == pytest.approx(np.abs(work(1) - work(-1)) / 2, rel=0.05, abs=0.002)


def test_a_common_error_of_stiffness_and_friction_hides_from_theory_but_not_from_the_scale():
    errors = 0.05 * np.array([0.62, 0.11, 0, 0])
    experiment = Control(tf_over_tc=1.65, repetitions=2)
    summary = IdealRun(experiment, covariance=np.outer(errors, errors)).analysis().summary
    (row,) = summary["settings"]
    assert row["work_scale_se_kt"] == pytest.approx(0.05 * 17.271, rel=1e-3)
    assert row["work_calibration_se_kt"] < 0.01
    assert summary["v0_se_kt"] == pytest.approx(0.05 * 150.62, rel=1e-3)


def test_the_variance_check_and_jarzynskis_average():
    experiment = Control(u0_um=[0, 0.9], tf_over_tc=1.65, repetitions=1000)
    analysis = IdealRun(experiment).analysis()
    hard, gentle = analysis.summary["settings"]
    assert analysis.summary["variance_ratio"] == pytest.approx(1, abs=0.1)
    assert not hard["jarzynski_converged"]
    assert hard["jarzynski_kt"] > 1
    assert gentle["jarzynski_converged"]
    assert abs(gentle["jarzynski_kt"]) < 3.5 * np.sqrt(np.expm1(2 * gentle["dragging_kt"]) / 2000)
    assert not analysis.warnings


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"true_bead": replace(PAPER_BEAD, friction_pn_s_per_um=0.15)}, "further from theory"),
        ({"true_bead": replace(PAPER_BEAD, temperature_c=200)}, "variance of the dragging work"),
        ({"offset_um": 0.03}, "centre is offset"),
    ],
)
def test_the_checks_can_fail(fault, words):
    warnings = IdealRun(Control(tf_over_tc=1.65, repetitions=300), **fault).analysis().warnings
    assert any(words in warning for warning in warnings)


@pytest.mark.parametrize("good", [0, 1, 3])
def test_an_unfinished_run_reports_only_what_it_knows(good):
    experiment = Control(tf_over_tc=1.65, repetitions=2, ramp=True)
    analysis = IdealRun(experiment, keep=lambda trial: trial.number < good).analysis()
    row = json.loads(json.dumps(analysis.summary, allow_nan=False))["settings"][0]
    assert (row["trials"], row["work_kt"] is None, row["work_se_kt"]) == (good, good < 3, None)
    assert "too few" in analysis.warnings[0]


def test_a_thin_run_without_a_critical_time_still_gets_its_figures(tmp_path):
    well = {"kind": "gaussian", "v0_kt": -20}
    experiment = Control(u0_um=0.4, tf_s=[0.3, 0.6], repetitions=2, ramp=True, penalty=well)
    analysis = IdealRun(experiment, keep=lambda trial: trial.number < 7).analysis()
    write_page(tmp_path / "report.html", "Run", analysis.sections, analysis.warnings)
    assert {path.stem for path in tmp_path.glob("*.pdf")} == {
        "fig2",
        "symmetry",
        "work_distribution",
    }
    assert "no: needs" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("u0_um", [[0], [-0.5, 0, 0.5]])
def test_the_running_tally_agrees_with_the_analysis(u0_um):
    experiment = Control(u0_um=u0_um, tf_over_tc=[0.45, 1.65], repetitions=3, ramp=True)
    run = IdealRun(experiment)
    tally = experiment.tally(run.bead, run.settings)

    def points():
        return sorted(y for s in tally.plot().series if s.style == "points" for y in s.y)

    assert not points()
    for trial in run.trials():
        tally.add(trial)
    assert points() == sorted(row["work_kt"] for row in run.analysis().summary["settings"])


def test_export_mirrors_backward_trials_onto_the_straight_line():
    experiment = Control(u0_um=-0.5, tf_over_tc=1.65, repetitions=1)
    forward, backward = experiment.export(IdealRun(experiment, thermal=False))
    assert list(forward) == ["setting", "trial", "direction", "t_s", "x_um", "lambda_um"]
    assert backward["direction"] == "backward"
    for rows in (forward, backward):
        line_um = np.interp(rows["t_s"], [0, 0.59738], [-0.5, -0.85615])
        during = (rows["t_s"] > 0) & (rows["t_s"] < 0.59738)
        assert rows["x_um"] == pytest.approx(line_um, abs=1e-3)
        lead_um = during * -0.35615 * TAU_S / 0.59738
        assert rows["lambda_um"] == pytest.approx(line_um + lead_um, abs=1e-4)
