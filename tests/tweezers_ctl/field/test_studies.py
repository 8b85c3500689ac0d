"""The figures of docs/calibration.md, against the simulator's hidden truth."""

from functools import cache

import numpy as np
import pytest

from tests.rigs import SHORT, fast_rig
from tweezers_ctl import calibrate_field, open_rig, run_experiment
from tweezers_ctl.field.on_rig import FieldWizard
from tweezers_ctl.field.truth import judged

pytestmark = [pytest.mark.study, pytest.mark.timeout(10_000)]


@cache
def ten_deflectors(minutes, method="active", exponent=2):
    """Each figure as an array over ten values of aod_seed."""
    rows = []
    for seed in range(10):
        with open_rig(fast_rig(aod_seed=seed, amplitude_exponent=exponent), seed=seed) as rig:
            calibration = calibrate_field(rig, minutes, method)
            assert rig.time_s() <= 60 * minutes
            quality = calibration.quality
            rows.append(
                {
                    **judged(calibration, rig.truth),
                    "promised": calibration.record.plan.predicted_spread,
                    "reported": quality.spread_after,
                    "reported_se": quality.spread_after_se,
                    "reported_before": quality.spread_before,
                    "reported_before_se": quality.spread_before_se,
                    "reported_nm": quality.position_error_nm,
                }
            )
    found = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    middle = {key: np.median(values) for key, values in found.items()}
    print(
        f"\n{minutes} min, {method}, exponent {exponent}: spread ±{middle['spread_after']:.2%} "
        f"(worst ±{found['spread_after'].max():.2%}, promised ±{middle['promised']:.2%}, reported "
        f"±{middle['reported']:.2%}); position {middle['position_error_nm']:.1f} nm (worst "
        f"{found['position_error_nm'].max():.1f}, reported {middle['reported_nm']:.1f})"
    )
    # The simulator sets ±20 % on the undistorted field, whose corners lie a little elsewhere.
    assert found["spread_before"] == pytest.approx(0.20, abs=0.01)
    return found


@pytest.mark.parametrize("exponent", [2, 1, 4])
def test_half_an_hour_flattens_the_field_and_maps_it(exponent):
    found = ten_deflectors(30, "active", exponent)
    assert np.median(found["spread_after"]) <= 0.03
    assert found["spread_after"].max() <= 0.05
    assert found["position_error_nm"].max() <= 10


def test_a_quarter_of_an_hour_matches_the_paper():
    assert np.median(ten_deflectors(15, "active", 2)["spread_after"]) <= 0.05


def test_the_reported_spreads_have_honest_errors():
    cases = [(30, "active", 1), (30, "active", 2), (30, "active", 4), (15, "active", 2)]
    for true, reported in (("spread_after", "reported"), ("spread_before", "reported_before")):
        runs = [ten_deflectors(*case) for case in cases]
        scores = np.ravel([(run[reported] - run[true]) / run[f"{reported}_se"] for run in runs])
        print(f"\n{true}: off by {scores.mean():+.2f} ± {scores.std():.2f} stated errors")
        # The runs of one seed share their noise, so there are ten independent values or more.
        assert abs(scores.mean()) < 3 / np.sqrt(10)
        assert np.sqrt(np.mean(scores**2)) < 1 + 3 / np.sqrt(20)


def test_a_pixel_size_ten_per_cent_off_is_measured():
    errors = []
    for seed, true_um in enumerate([0.018, 0.022] * 5):
        simulation = {"aod_seed": seed, "pixel_size_um": true_um}
        with open_rig({"extends": "sim", "simulation": simulation}, seed=seed) as rig:
            wizard = FieldWizard(rig)
            wizard.run_step("prepare")
        errors.append(abs(wizard.record.pixel_size_um / true_um - 1))
    print(f"\npixel size: off by {max(errors):.4%} at most")
    assert max(errors) < 0.005


def test_through_rendered_frames_then_a_run_at_the_edge(tmp_path):
    with open_rig("sim", seed=0) as rig:
        truth = judged(calibrate_field(rig, 30), rig.truth)
        assert rig.time_s() <= 1800
        experiment = {
            **SHORT,
            "repetitions": 40,
            "calibration_s": 120,
            "tf_over_tc": [0.45, 1.65],
            "centre_um": [17.0, -18.5],
        }
        summary = run_experiment(rig, experiment, tmp_path / "edge", report=False).summary
    print(f"\nrendered: {truth}\nat the edge:")
    assert truth["spread_after"] <= 0.03
    assert truth["position_error_nm"] <= 10
    assert summary["status"] == "complete"
    for row in summary["settings"]:
        print(
            f"{row['work_kt']:.2f} ± {row['work_se_kt']:.2f} kT, theory {row['work_theory_kt']:.2f}"
        )
        assert abs(row["work_kt"] - row["work_theory_kt"]) < 3.5 * row["work_se_kt"]


@pytest.mark.parametrize("minutes", [10, 15, 30, 60])
@pytest.mark.parametrize("method", ["active", "passive"])
def test_the_promised_spread_is_kept(minutes, method):
    found = ten_deflectors(minutes, method, 2)
    # One spread scatters by 30 %, and the median of ten by 12 %.
    assert np.median(found["spread_after"]) < 1.4 * np.median(found["promised"])


def test_a_fading_laser_is_not_taken_for_a_map():
    spreads, slopes = [], []
    for seed in range(20):
        with open_rig(fast_rig(aod_seed=seed, stiffness_drift_per_hour=-0.1), seed=seed) as rig:
            calibration = calibrate_field(rig, 30)
            spreads.append(judged(calibration, rig.truth)["spread_after"])
        slopes.append(2 * calibration.snapshot().fit.stiffness.change(0.0, 1800.0).value.item())
    print(
        f"\n30 min at −10 % an hour: spread ±{np.median(spreads):.2%} (worst ±{max(spreads):.2%}); "
        f"drift found {np.mean(slopes):+.1%} an hour, scattering by {np.std(slopes):.1%}"
    )
    assert np.median(spreads) <= 0.03
    assert np.mean(slopes) == pytest.approx(-0.1, abs=4 * np.std(slopes) / np.sqrt(20))
