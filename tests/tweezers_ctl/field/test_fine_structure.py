"""Wiggles between the grid's points, against those that the simulator was given."""

import numpy as np
import pytest

from tests.rigs import fast_rig
from tweezers_ctl import calibrate_field, open_rig
from tweezers_ctl.field.report import summary_of
from tweezers_ctl.field.truth import judged


def calibrated(seed, minutes, **simulation):
    with open_rig(fast_rig(aod_seed=seed, **simulation), seed=seed) as rig:
        calibration = calibrate_field(rig, minutes)
        check = next(check for check in calibration.checks if check.name == "fine_structure")
        return calibration, check, judged(calibration, rig.truth)


def test_wiggles_are_named_with_their_size_and_period():
    calibration, check, _ = calibrated(0, 10, wiggle_nm=60, ripple=0.05, wiggle_period_um=0.7)
    scan, summary = calibration.record.fine_structure, summary_of(calibration)
    assert check.status == "failed" and check.message in summary["warnings"]
    assert check.to_dict() in summary["checks"]
    assert 20 * scan.wiggle_px == pytest.approx(60, abs=4 * 20 * scan.wiggle_se_px)
    assert scan.ripple == pytest.approx(0.05, abs=4 * scan.ripple_se)
    assert 0.02 * scan.period_px == pytest.approx(0.7, abs=0.7**2 / 24)  # One step of the search.


@pytest.mark.study
def test_wiggles_of_25_nm_are_named_in_30_minutes():
    periods_um = np.geomspace(0.25, 1.2, 20).tolist()
    runs = [calibrated(n, 30, wiggle_nm=25, wiggle_period_um=p) for n, p in enumerate(periods_um)]
    named = sum(check.status == "failed" for _, check, _ in runs)
    sizes_nm = [20 * calibration.record.fine_structure.wiggle_px for calibration, *_ in runs]
    print(f"\nNamed in {named} of 20; {np.mean(sizes_nm):.1f} nm, scatter {np.std(sizes_nm):.1f}")
    assert named >= 18


@pytest.mark.study
def test_without_wiggles_the_field_is_flat_and_none_are_named():
    runs = [calibrated(seed, 30) for seed in range(20)]
    spreads = [truth["spread_after"] for *_, truth in runs]
    print(f"\nMedian spread ±{np.median(spreads):.2%}, worst ±{max(spreads):.2%}")
    assert np.median(spreads) <= 0.03
    assert all(check.status == "ok" for _, check, _ in runs)


@pytest.mark.study
def test_a_pure_tone_is_not_taken_for_wiggles():
    for seed in range(6):
        tones = [{"hz": hz, "rms_nm": 10, "width_hz": 0} for hz in (5.3, 9.0 + seed)]
        assert calibrated(seed, 20, vibration=tones)[1].status == "ok"
