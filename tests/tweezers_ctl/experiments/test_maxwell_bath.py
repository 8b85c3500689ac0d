"""The work experiments in a bath with memory."""

from dataclasses import replace

import numpy as np
import pytest

from protocols.bead import Bead, Mode
from tests.rigs import COARSE_SLOTS
from tests.truth import run_with_truth
from tests.tweezers_ctl.experiments.ideal_bead import IdealRun
from tweezers_ctl import InputError, load_experiment, plan_experiment

MICELLES = Bead(0.62, 0.246, memory=(Mode(0.49, 0.42),))
MAXWELL = {"bath": "maxwell", "hold_s": "auto", "frame_rate_hz": 100}
CONTROL = MAXWELL | {"kind": "control", "tf_over_tc": 2.2}
# With V0 fixed, the true optimum does not depend on what was measured.
PENALTY = {"penalty": {"kind": "double_well", "v0_kt": 150.617}}
LANDSCAPE = MAXWELL | PENALTY | {"kind": "landscape", "tf_over_tc": [0.7, 1.25, 2], "points": 7}


def analysed(experiment, **changes):
    return IdealRun(load_experiment(experiment), **{"bead": MICELLES, **changes}).analysis()


def test_a_plan_takes_the_modes_from_the_rig_and_says_when_the_two_disagree():
    summary = plan_experiment("micelles", "sim-micelles").summary
    assert (round(summary["tc_s"], 3), summary["warnings"]) == (1.516, [])
    (short,) = plan_experiment(CONTROL | {"hold_s": 3}, "sim-micelles").summary["warnings"]
    assert "at least 10.7 s" in short
    (unasked,) = plan_experiment(CONTROL | {"bath": "viscous"}, "sim-micelles").summary["warnings"]
    assert 'bath = "maxwell"' in unasked
    (unknown,) = plan_experiment(CONTROL, "sim").summary["warnings"]
    assert "[nominal]" in unknown


def test_the_memoryless_protocol_needs_a_bath_with_memory():
    with pytest.raises(InputError, match='Add bath = "maxwell"'):
        load_experiment(CONTROL | {"memoryless": True, "bath": "viscous"})
    assert len(plan_experiment(CONTROL | {"memoryless": True}, "sim").settings) == 1


def test_only_the_optimal_path_is_symmetric_and_it_costs_least():
    analysis = analysed(CONTROL | {"ramp": True, "memoryless": True, "repetitions": 80})
    optimal, ramp, memoryless = rows = analysis.summary["settings"]
    for row in rows:
        for name, unit in (("work", "kt"), ("asymmetry", "um")):
            off = row[f"{name}_{unit}"] - row[f"{name}_theory_{unit}"]
            assert abs(off) < 3.5 * row[f"{name}_se_{unit}"]
    assert optimal["asymmetry_theory_um"] == pytest.approx(0, abs=1e-4)
    assert ramp["asymmetry_um"] < -5 * ramp["asymmetry_se_um"]
    assert memoryless["asymmetry_um"] > 3 * memoryless["asymmetry_se_um"]
    (saving,) = analysis.summary["memoryless"]
    assert saving["saving_theory_kt"] > 1
    assert saving["saving_kt"] == pytest.approx(memoryless["work_kt"] - optimal["work_kt"])
    assert not analysis.warnings


def test_memory_that_the_design_did_not_know_shows_in_the_symmetry():
    unaware = {"bead": MICELLES.without_memory(), "true_bead": MICELLES}
    warnings = analysed(CONTROL | {"tf_over_tc": 1.65, "repetitions": 150}, **unaware).warnings
    assert any("not symmetric" in warning for warning in warnings)


def test_the_landscape_states_what_an_error_of_the_modes_does_to_its_critical_time():
    # So cold a bead needs no thermal motion for its penalty to be the averaged one.
    cold, step = replace(MICELLES, temperature_c=-263.15), 0.002
    experiment = load_experiment(LANDSCAPE | {"repetitions": 2, "points": 5, "penalty": {}})

    def measured(true_bead):
        run = IdealRun(experiment, bead=cold, true_bead=true_bead, thermal=False)
        run.trap.covariances[:, 5, 5] = step**2
        return run.analysis().summary

    true = replace(cold, memory=(Mode(0.49 + step, 0.42),))
    right, wrong = measured(cold), measured(true)
    moved_s = experiment.critical_time_s(true) - right["tc_theory_s"]
    missed_s = moved_s - (wrong["tc_s"] - right["tc_s"])
    assert right["tc_s"] == pytest.approx(right["tc_theory_s"], rel=0.005)
    assert right["tc_calibration_se_s"] == pytest.approx(abs(missed_s), abs=0.01 * moved_s)
    assert abs(missed_s) < 0.2 * moved_s


def on_the_rig(folder, experiment, seed):
    experiment |= {"calibration_s": 1800, "remeasure_every_s": 1000}
    result, truth = run_with_truth({}, experiment, seed, folder, "sim-micelles", **COARSE_SLOTS)
    assert result.summary["status"] == "complete", result.summary["reason"]
    print(f"\nwarnings: {result.warnings}")
    return result.summary, truth


@pytest.mark.study
@pytest.mark.timeout(7200)
@pytest.mark.parametrize("seed", range(3))
def test_the_work_is_the_true_optimum_on_both_sides_of_the_transition(tmp_path, seed):
    experiment = CONTROL | PENALTY | {"u0_um": [0, 0.3], "tf_over_tc": [0.5, 2], "repetitions": 20}
    summary, truth = on_the_rig(tmp_path, experiment, seed)
    problem, pulls = load_experiment(experiment).problem(MICELLES), []
    for row in summary["settings"]:
        least_kt = problem.least_cost_kt(row["u0_um"], row["tf_s"])
        error_kt = np.hypot(row["work_se_kt"], row["work_scale_se_kt"])
        pulls.append((row["work_kt"] - least_kt) / error_kt)
    dragging = sum(r["dragging_kt"] for r in summary["settings"]) / sum(
        t.dragging_kt for t in truth
    )
    print(f"errors from the true optimum: {np.round(pulls, 1)}; dragging {dragging - 1:+.1%}")
    assert np.abs(pulls).max() < 3.5


@pytest.mark.study
@pytest.mark.timeout(7200)
@pytest.mark.parametrize("seed", range(3, 6))
def test_the_landscape_finds_the_critical_time(tmp_path, seed):
    summary, _ = on_the_rig(tmp_path, LANDSCAPE | {"repetitions": 24}, seed)
    print(f"tc {summary['tc_s'] / 1.51645 - 1:+.1%}, within {summary['tc_interval_s']} s")
    assert summary["tc_s"] == pytest.approx(1.51645, rel=0.07)
