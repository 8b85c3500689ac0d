"""A trap that is not harmonic, against the simulator's hidden force and the work that it did."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from calibration.force_curve import ForcePoint, force_law_check
from protocols.bead import Bead
from tests.rigs import COARSE_SLOTS
from tests.truth import run_with_truth
from tweezers_ctl import load_run
from tweezers_ctl.analysis.equipartition import equipartition_check

# The bead lags by 0 to 0.3 µm, as in the paper's figures.
CONTROL = {
    "kind": "control",
    "u0_um": [0.0, 1.5],
    "tf_over_tc": [0.45, 1.65],
    "repetitions": 8,
    "hold_s": 1.2,
}
LONG_WAY = 1  # From 0 at 1.65 tc.


def measure(folder, seed, stiffening, **changes):
    flaws = {"stiffening": stiffening, "aod_seed": seed}
    result, truth = run_with_truth(flaws, CONTROL | changes, seed, folder, **COARSE_SLOTS)
    assert result.summary["status"] == "complete", result.summary["reason"]
    return result.summary, truth


def status(summary, name):
    return next(check["status"] for check in summary["checks"] if check["name"] == name)


def errors_of(summary, truth, stiffening):
    """Measured less true, and the stated error: of κ, the stiffening and one total work."""
    trap, row = summary["trap"], summary["settings"][LONG_WAY]
    return (
        (trap["stiffness_pn_per_um"] - 0.62, trap["stiffness_se_pn_per_um"]),
        (trap["stiffening"] - stiffening, trap["stiffening_se"]),
        (row["work_kt"] - truth[LONG_WAY].work_kt, row["work_scale_se_kt"]),
    )


def test_a_stiffening_trap_is_named_and_corrected_and_the_holds_test_its_stiffness(tmp_path):
    summary, truth = measure(tmp_path, 0, 0.25, hold_s=4.0)
    assert [status(summary, name) for name in ("force_law", "equipartition")] == ["corrected", "ok"]
    for error, stated in errors_of(summary, truth, 0.25):
        assert abs(error) < 3.5 * stated
    with load_run(tmp_path) as run:
        trap = run.mean_trap()
        run.mean_trap = lambda: replace(trap, bead=trap.bead.scaled(stiffness=1.5))
        check = equipartition_check(run)
    assert check.status == "failed"
    assert "max_lag_um" in check.message


@pytest.mark.parametrize(
    ("stiffening", "bump", "expected"),
    [(0.02, 0, "ok"), (-0.12, 0, "corrected"), (0.6, 0, "failed"), (0.02, 0.15, "failed")],
)
def test_a_force_beyond_the_cubic_law_fails(stiffening, bump, expected):
    lags_um = np.linspace(0.1, 0.6, 6)
    forces_pn = 0.62 * lags_um * (1 + stiffening * (lags_um / 0.5) ** 2 + bump * (lags_um < 0.25))
    points = [ForcePoint(0, *pair, 0.002) for pair in zip(lags_um, forces_pn, strict=True)]
    check = force_law_check(Bead(0.62, 0.11, stiffening=stiffening), (0.03, 0.04), points, 0.6)
    assert check.status == expected
    assert ("max_lag_um" in check.message) == (expected == "failed")


@pytest.mark.study
@pytest.mark.timeout(7200)
@pytest.mark.parametrize(("stiffening", "first_seed"), [(0.15, 0), (-0.15, 100), (0.05, 200)])
def test_bias_and_honest_errors_over_seeds(tmp_path, stiffening, first_seed):
    seeds = range(first_seed, first_seed + 30)
    runs = [measure(tmp_path / str(seed), seed, stiffening) for seed in seeds]
    errors, stated = np.array([errors_of(*run, stiffening) for run in runs]).T
    dragging = [
        sum(row["dragging_kt"] for row in summary["settings"]) / sum(t.dragging_kt for t in truth)
        for summary, truth in runs
    ]
    scatter = np.sqrt(np.mean((errors / stated) ** 2, axis=1))
    names = ("force_law", "equipartition")
    print(
        f"\nstiffening {stiffening}: κ {errors[0].mean() / 0.62:+.2%} (each ± "
        f"{stated[0].mean() / 0.62:.2%}), dragging {np.mean(dragging) - 1:+.2%} (each ± "
        f"{np.std(dragging):.2%}); errors over the stated ones, for κ, the stiffening and the "
        f"work: {scatter.round(2)}; checks: "
        f"{[Counter(status(summary, name) for summary, _ in runs) for name in names]}; warnings: "
        f"{[w for summary, _ in runs for w in summary['warnings'] if 'pixel' not in w]}"
    )
    assert abs(errors[0].mean() / 0.62) < 0.02
    assert abs(np.mean(dragging) - 1) < 0.015
    assert scatter == pytest.approx(1, abs=3 / np.sqrt(2 * len(runs)))
    assert not any(status(summary, name) == "failed" for summary, _ in runs for name in names)
