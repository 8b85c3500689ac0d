"""The calibration that opens each run, through the whole simulated rig."""

import numpy as np
import pytest

from calibration.trap import calibrate_trap
from tests.rigs import fast_rig
from tweezers_ctl import load_experiment, open_rig

CAMERA_DELAY_S = 0.003
# A position is lit in the second half of its 100 µs, so the trap itself is 25 µs late as well.
TRUTH = np.array([0.62, 0.11, CAMERA_DELAY_S + 25e-6])


def errors_and_scores(seeds, duration_s):
    """Of κ, γ and the delay: measured less true, and that over the stated error."""
    errors, stated = [], []
    for seed in seeds:
        with open_rig(fast_rig(camera_delay_s=CAMERA_DELAY_S, aod_seed=seed), seed=seed) as rig:
            rig.anchor()
            trap = calibrate_trap(rig, (0.0, 0.0), duration_s)
        assert not trap.warnings
        bead = trap.bead
        errors.append([bead.stiffness_pn_per_um, bead.friction_pn_s_per_um, trap.delay_s] - TRUTH)
        stated.append(np.sqrt(np.diag(trap.covariance))[:3])
    return np.array(errors), np.divide(errors, stated)


def test_it_finds_the_hidden_bead_and_delay():
    errors, scores = errors_and_scores(range(4), 60)
    assert np.abs(scores).max() < 4
    assert (np.abs(errors.mean(axis=0)) < [0.03, 0.003, 0.0006]).all()


def test_a_bead_far_slower_than_the_nominal_one_is_not_taken_for_a_free_one():
    slow = fast_rig(stiffness_pn_per_um=0.25, friction_pn_s_per_um=0.2)
    # With this seed, the first two takes put the trap's centre far away.
    with open_rig(slow | {"deflector": {"lit_s": 500e-6, "dark_s": 500e-6}}, seed=9) as rig:
        rig.anchor()
        trap = calibrate_trap(rig, (0.0, 0.0), 40)
    assert trap.bead.stiffness_pn_per_um == pytest.approx(0.25, abs=4 * trap.stiffness_se_pn_per_um)


@pytest.mark.study
@pytest.mark.timeout(3000)
def test_the_default_calibration_is_accurate_and_its_errors_honest():
    count = 100
    default_s = type(load_experiment("demo")).model_fields["calibration_s"].default
    errors, scores = errors_and_scores(range(count), default_s)
    rms = np.sqrt(np.mean(errors**2, axis=0))
    print(f"\nRMS: κ {rms[0] / TRUTH[0]:.2%}, γ {rms[1] / TRUTH[1]:.2%}, {1e3 * rms[2]:.3f} ms")
    # κ is extrapolated to no lag. With two lags at best, thermal motion leaves it 2.8 %.
    assert (rms < [0.04 * TRUTH[0], 0.03 * TRUTH[1], 0.0005]).all()
    print(f"in stated errors: bias {scores.mean(axis=0)}, scatter {scores.std(axis=0, ddof=1)}")
    assert np.abs(scores.mean(axis=0)).max() < 3.5 / np.sqrt(count)
    assert scores.std(axis=0, ddof=1) == pytest.approx(1, abs=3.5 / np.sqrt(2 * count))
