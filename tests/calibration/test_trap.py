import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from calibration.drift.history import BeadHistory
from calibration.drift.reading import Reading
from calibration.errors import CalibrationError, CancelledError
from calibration.recheck import compare, estimate_of, recheck_trap
from calibration.trap import TrapCalibration, calibrate_trap
from tests.calibration.fake_bench import FakeBench

HOME = (0.0, 0.0)


def errors_of(bench, result, centre_um=HOME):
    """Of κ, γ, the delay and the gain along x, each with its stated standard error."""
    x_um = centre_um[0] + np.array([-1.0, 0.0])
    true_um = bench.true_um(bench.steering.drive(x_um, np.full(2, centre_um[1]), np.ones(2)))
    errors = [
        result.bead.stiffness_pn_per_um - bench.stiffness,
        result.bead.friction_pn_s_per_um - bench.friction,
        result.delay_s - bench.delay_s,
        1 / np.ptp(true_um[0]) - 1,
    ]
    return np.array(errors), np.sqrt(np.diag(result.covariance))


def test_stated_covariance_matches_the_scatter():
    seeds = 30
    scores = []
    for seed in range(seeds):
        bench = FakeBench(seed)
        result = calibrate_trap(bench, HOME, 25)
        errors, _ = errors_of(bench, result)
        scores.append(np.linalg.solve(np.linalg.cholesky(result.covariance), errors))
        assert result.noise_nm == pytest.approx(10, abs=4 * result.noise_se_nm)
        assert result.stiffness_y_pn_per_um == pytest.approx(
            0.95 * 0.62, abs=4 * result.stiffness_y_se_pn_per_um
        )
        assert not result.warnings
    assert np.abs(np.mean(scores, axis=0)).max() < 3.5 / np.sqrt(seeds)
    assert np.std(scores) == pytest.approx(1, abs=3.5 / np.sqrt(2 * 4 * seeds))


@pytest.mark.parametrize(
    "truth",
    [
        {"stiffness": 0.31, "friction": 0.22},
        {"stiffness": 1.24, "friction": 0.055, "noise_um": 0.0},
        {"stiffness": 10.0, "friction": 0.025},
        {"delay_s": 0.02},
        {"um_per_mhz": ((-1.0, 0.0), (0.0, 1.0))},
    ],
    ids=str,
)
def test_a_poor_nominal_bead_or_map_is_overcome(truth):
    chi_square, seeds = 0.0, 4
    for seed in range(seeds):
        bench = FakeBench(seed, **truth)
        result = calibrate_trap(bench, HOME, 40)
        errors, _ = errors_of(bench, result)
        chi_square += errors @ np.linalg.solve(result.covariance, errors)
    assert chi_square < chi2.isf(2.5e-4, 4 * seeds)  # As rare as one of four values at 4 σ.


def test_in_the_corner_it_keeps_to_the_limits_and_leaves_the_bench_ready():
    bench, done = FakeBench(2), []
    corner_um = (19.0, -19.0)
    result = calibrate_trap(bench, corner_um, 60, done.append)
    errors, stated = errors_of(bench, result, corner_um)
    assert (np.abs(errors) < 4 * stated).all()
    assert bench.largest_lag_um < 0.6
    assert bench.bead == result.bead
    assert bench.position_um == pytest.approx(corner_um)
    assert bench.true_um(bench.drive_at(corner_um))[:, 0] == pytest.approx(corner_um, abs=0.1)
    assert done == sorted(done) and done[-1] == pytest.approx(1)


def test_a_long_calibration_keeps_its_time_and_notices_a_change():
    bench = FakeBench(3)

    def weaken_half_way(done):
        bench.stiffness = 0.62 if done < 0.5 else 0.5

    result = calibrate_trap(bench, HOME, 400, weaken_half_way)
    assert bench.clock_s == pytest.approx(400, rel=0.03)
    assert any("changed during" in warning for warning in result.warnings)


def test_gaps_and_tracker_glitches_do_no_harm():
    def spoil(take):
        keep = np.arange(take.frame.size) % 50 > 6
        x_um = take.x_um + 0.4 * (take.frame % 211 == 100)
        parts = {"frame": take.frame, "t_s": take.t_s, "x_um": x_um, "y_um": take.y_um}
        return replace(take, **{name: part[keep] for name, part in parts.items()})

    bench = FakeBench(4)
    bench.spoil = spoil
    result = calibrate_trap(bench, HOME, 60)
    errors, stated = errors_of(bench, result)
    assert (np.abs(errors) < 4 * stated).all()
    assert any("jumped" in warning for warning in result.warnings)


def test_vibration_is_named_and_kept_out():
    bench = FakeBench(5)
    bench.spoil = lambda take: replace(take, x_um=take.x_um + 0.015 * np.sin(314 * take.t_s))
    result = calibrate_trap(bench, HOME, 30)
    errors, stated = errors_of(bench, result)
    assert (np.abs(errors) < 4 * stated).all()
    assert result.noise_nm == pytest.approx(10, abs=4 * result.noise_se_nm)
    assert not result.warnings
    stored = json.loads(json.dumps(result.to_dict()))
    assert TrapCalibration.from_dict(stored).vibration == result.vibration
    (line,) = stored["vibration"]
    assert line["hz"] == pytest.approx(314 / (2 * np.pi), abs=0.02)
    assert line["rms_by_axis_nm"] == pytest.approx([15 / np.sqrt(2), 0], abs=1)


def test_a_stuck_bead_is_refused_and_the_bench_restored():
    bench = FakeBench(6, um_per_mhz=((1e-3, 0), (0, 1e-3)), stiffness=20)
    steering, bead = bench.steering, bench.bead
    with pytest.raises(CalibrationError, match="stuck"):
        calibrate_trap(bench, HOME, 60)
    assert bench.steering is steering and bench.bead is bead


def test_cancelling_restores_the_bench():
    def cancel(done):
        if done > 0.3:
            raise CancelledError

    bench = FakeBench(7)
    steering = bench.steering
    with pytest.raises(CancelledError):
        calibrate_trap(bench, HOME, 60, cancel)
    assert bench.steering is steering


def test_recheck_restores_the_same_bead_and_notices_another():
    first = calibrate_trap(FakeBench(8), (2.0, 1.0), 60)
    stored = TrapCalibration.from_dict(json.loads(json.dumps(first.to_dict())))
    assert stored.to_dict() == first.to_dict()

    same = FakeBench(9)
    before = BeadHistory.of(stored, [Reading(0.0, estimate_of(stored))], 100.0)

    def changes(bench):
        now = recheck_trap(bench, stored, 60)
        return compare(before, now, Reading(100.0, now.estimate, after_break=True)).changes

    assert changes(same) == []
    assert same.bead == first.bead
    assert np.array_equal(same.steering.gain, first.gain)
    assert same.true_um(same.drive_at((2.0, 1.0)))[:, 0] == pytest.approx((2, 1), abs=0.04)

    assert "stiffness was" in changes(FakeBench(9, stiffness=0.4))[0]


def test_a_wild_drift_that_nothing_shows_does_not_excuse_a_jump():
    first, now = (calibrate_trap(FakeBench(seed), HOME, 120) for seed in (10, 11))
    readings = [Reading(60.0, first.estimate), Reading(260.0, now.estimate, after_break=True)]
    jump = BeadHistory.of(first, readings, 260.0).last_step((1, 0))
    # The force law is common to both, so the jump is known better than either stiffness.
    assert jump.se < first.stiffness_se_pn_per_um / first.bead.stiffness_pn_per_um
