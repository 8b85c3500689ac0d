"""The work experiments through the simulated rig, which hides its bead from them."""

import json

import h5py
import numpy as np
import pytest
from scipy.stats import binom

from tests.rigs import COARSE_SLOTS, deviations, fast_rig
from tweezers_ctl import analyze, load_experiment, load_run, open_rig, run_experiment

SIX = {"kind": "control", "u0_um": [0.0, 0.3, -0.5], "tf_over_tc": [0.45, 1.65]}
ONE = {"kind": "control", "tf_over_tc": 1.65, "hold_s": 1.5}
TC_S = 0.36205


def measure(folder, experiment, seed, rig=None):
    with open_rig(rig or fast_rig() | COARSE_SLOTS, seed=seed) as opened:
        summary = run_experiment(opened, experiment, folder, report=False).summary
    assert summary["status"] == "complete", summary["reason"]
    return summary


def column(summary, key):
    return np.array([row[key] for row in summary["settings"]])


def excess_kt(summary):
    return column(summary, "work_kt") - column(summary, "work_theory_kt")


def statistical_pulls(summary):
    return excess_kt(summary) / column(summary, "work_se_kt")


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.mark.study
@pytest.mark.timeout(3600)
def test_the_work_through_rendered_frames(tmp_path):
    summary = measure(tmp_path, SIX, seed=0, rig="sim")
    pulls = statistical_pulls(summary)
    print(f"\nrendered frames, in statistical errors from theory: {pulls.round(2)}")
    assert np.abs(pulls).max() < 3.5


@pytest.mark.study
@pytest.mark.timeout(3600)
def test_stated_errors_match_the_scatter_over_seeds(tmp_path):
    runs = [measure(tmp_path / str(seed), SIX | {"hold_s": 1.5}, seed) for seed in range(50)]
    scatter = np.std([excess_kt(run) for run in runs], axis=0, ddof=1)
    stated = np.mean([column(run, "work_se_kt") ** 2 for run in runs], axis=0) ** 0.5
    both = rms([deviations(run) for run in runs])
    print(f"\nscatter over the statistical error, by setting: {(scatter / stated).round(2)}")
    print(f"pooled: {rms(scatter / stated):.3f}; with the calibration error: {both:.3f}")
    off = np.abs([statistical_pulls(run) for run in runs])
    print(f"beyond 3.5 statistical errors, by setting: {(off > 3.5).sum(axis=0)}")
    assert rms(scatter / stated) == pytest.approx(1, abs=0.25)
    assert both == pytest.approx(1, abs=3.5 / np.sqrt(2 * scatter.size * len(runs)))
    assert scatter / stated == pytest.approx(1, abs=3.5 / np.sqrt(2 * len(runs)))


@pytest.mark.parametrize("repetitions", [60, pytest.param(1000, marks=pytest.mark.study)])
def test_straight_mean_paths_the_variance_and_the_cost_of_the_ramp(tmp_path, repetitions):
    experiment = ONE | {"repetitions": repetitions, "ramp": True, "calibration_s": repetitions}
    summary = measure(tmp_path, experiment, seed=1)
    optimal, ramp = summary["settings"]
    with load_run(tmp_path) as run:
        measured = load_experiment(run.experiment).results(run).measurements[0]
        # A bead's thermal spread over the trials, and a position map good to about 3 nm.
        allowed_um = 4 * np.hypot(np.sqrt(run.bead.variance_um2 / repetitions), 0.003)
    line_um = np.interp(measured.path_t_s, [0, optimal["tf_s"]], [0, optimal["uf_theory_um"]])
    off_um = [np.abs(measured.mean_path_um(way) - line_um).max() for way in ("forward", "backward")]
    (saving,) = summary["ramps"]
    print(
        f"\nmean paths at most {1e3 * off_um[0]:.1f} and {1e3 * off_um[1]:.1f} nm off the line; "
        f"variance ratio {optimal['variance_ratio']:.3f} ± {optimal['variance_ratio_se']:.3f}; "
        f"ramp {ramp['work_kt']:.2f} kT ({ramp['dragging_kt']:.2f} of dragging), optimal "
        f"{optimal['work_kt']:.2f} ({optimal['dragging_kt']:.2f}); saving "
        f"{saving['saving_kt']:.2f} ± {saving['saving_se_kt']:.2f}"
    )
    assert max(off_um) < allowed_um
    assert optimal["variance_ratio"] == pytest.approx(1, abs=0.1 * np.sqrt(1000 / repetitions))
    assert saving["saving_kt"] == pytest.approx(4.89, abs=3.5 * saving["saving_se_kt"])
    assert np.abs(deviations(summary)).max() < 3.5


@pytest.mark.study
@pytest.mark.timeout(3600)
def test_the_landscapes_critical_time_over_seeds(tmp_path):
    runs = [measure(tmp_path / str(seed), "landscape", seed) for seed in range(20)]
    # Each run's penalty has the V0 of its own measured κ, and tc goes as 1/V0.
    true_s = TC_S * 150.617 / np.array([run["v0_kt"] for run in runs])
    errors = np.array([run["tc_s"] for run in runs]) / true_s - 1
    low_s, high_s = np.array([run["tc_interval_s"] for run in runs]).T
    covered = int(((low_s < TC_S) & (high_s > TC_S)).sum())
    print(
        f"\ntc: mean {errors.mean():+.2%}, RMS {rms(errors):.2%}, worst {np.abs(errors).max():.2%};"
        f" intervals of ±{np.mean(high_s - low_s) / 2 / TC_S:.1%} cover {covered} of {len(runs)}"
    )
    assert rms(errors) < 0.05 / 2
    assert covered >= binom.ppf(0.005, len(runs), 0.95)


def test_a_run_with_functions_is_analysed_from_its_folder_alone(tweezers, tmp_path):
    code = tmp_path / "my $_$ code.py"
    code.write_text("def push(t): return 0.3 * (t > 0) + t\ndef cost(x): return 20 * x\n")
    (tmp_path / "fast.toml").write_text('extends = "sim"\nsimulation.camera = "positions"')
    (tmp_path / "mine.toml").write_text(
        f"kind = 'custom'\nfunction = '{code.name}:push'\ntf_s = 0.3\nangle_deg = 20\n"
        "repetitions = 15\nhold_s = 1.5\ncalibration_s = 40\n"
        f"[penalty]\nkind = 'python'\nfunction = '{code.name}:cost'\n"
    )
    # The name of the file reaches a legend, where it would not parse as a formula.
    first = tweezers("run", "mine.toml", "--rig", "fast.toml", "--seed", 2, "--out", "r", "--json")
    assert abs(deviations(first.json)[0]) < 4
    code.write_text("open('ran', 'w')")
    assert analyze("r", report=False).summary["settings"] == first.json["settings"]

    with h5py.File("r/run.h5", "r+") as file:
        stored = json.loads(file["experiment"][()])
        stored["penalty"]["function"] = f"{code}:cost"
        del file["experiment"]
        file["experiment"] = json.dumps(stored)
    for command in (["analyze"], ["resume"], ["export", "--out", "r.csv"]):
        refused = tweezers(*command, "r")
        assert refused.status == 2
        assert "changed afterwards" in refused.err
    assert not (tmp_path / "ran").exists()
