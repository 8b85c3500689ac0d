"""The fits of the bead and of the centre in time, on made-up measurements of a known course."""

from dataclasses import replace

import numpy as np
import pytest

from calibration.drift.centre import CentreHistory, Rests
from calibration.drift.history import FRICTION, STIFFNESS, BeadHistory
from calibration.drift.reading import Reading
from calibration.estimate import Estimate
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead

BEAD = Bead(0.9, 0.2)
SE = np.array([0.03, 0.05, 0.03, 1e-5, 1e-4, *[0.02] * 4, 0.05, 0.05])
TIMES_S = np.linspace(0, 5400, 28)


def history_of(bead_at, seed):
    rng, readings = np.random.default_rng(seed), []
    for time_s in TIMES_S:
        true = Estimate.guess(bead_at(time_s), np.eye(2), 1.0).values
        readings.append(Reading(time_s, Estimate(rng.normal(true, SE), np.diag(SE**2))))
    trap = TrapCalibration.of(readings[0].estimate, 25.0, (0.0, 0.0), [])
    return BeadHistory.of(trap, readings, TIMES_S[-1])


def fading(time_s):
    return BEAD.scaled(stiffness=np.exp(-0.3 * time_s / 3600), friction=1 + 0.1 * time_s / 3600)


def test_a_drifting_bead_is_followed_with_honest_errors():
    pulls = []
    for seed in range(30):
        history = history_of(fading, seed)
        assert history.changed(STIFFNESS)
        for time_s in (500, 5000):
            trap = history.mean(time_s)
            off = trap.bead.stiffness_pn_per_um - fading(time_s).stiffness_pn_per_um
            pulls.append(off / trap.stiffness_se_pn_per_um)
    assert abs(np.mean(pulls)) < 4 / np.sqrt(60)
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(120))


def test_a_laser_that_warms_up_is_followed_round_its_bend():
    def warming(time_s):
        return BEAD.scaled(stiffness=1 - 0.3 * np.exp(-time_s / 900))

    history = history_of(warming, 0)
    off = [history.at(t).stiffness_pn_per_um / warming(t).stiffness_pn_per_um - 1 for t in TIMES_S]
    assert np.std(off) < 0.025  # The best straight line leaves 0.055.


def test_a_brief_reading_does_not_count_its_prior_again():
    prior = Estimate(np.zeros(SE.size), np.diag(SE**2))
    data = Estimate(3 * SE * (np.arange(SE.size) > 1), 4 * prior.covariance)
    reading = Reading(0.0, prior.updated(data.values, data.covariance), prior)
    (curvature, slope), gain = Reading.from_dict(reading.to_dict()).likelihood, 5
    assert curvature[gain, gain] == pytest.approx(1 / data.covariance[gain, gain])
    peak = reading.estimate.values[gain] + slope[gain] / curvature[gain, gain]
    assert peak == pytest.approx(data.values[gain])


def test_readings_that_scatter_evenly_in_rate_pool_to_that_rate():
    # A take's error is the same in κ/γ whatever comes out, and so smaller in ln τ if it is high.
    prior = Estimate(np.zeros(SE.size), np.eye(SE.size) * 1e6)
    slope_at_prior = 0.0
    for rate in (0.8, 1.2):
        values, se = np.zeros(SE.size), SE.copy()
        values[0], se[0] = -np.log(rate), 0.05 / rate
        curvature, slope = Reading(0.0, Estimate(values, np.diag(se**2)), prior).likelihood
        assert curvature[0, 0] == pytest.approx(0.05**-2)
        slope_at_prior += (curvature @ values + slope)[0]
    assert slope_at_prior == pytest.approx(0, abs=1e-3)


def rests_about(centre_um, rng):
    time_s, se_um = 4.0 * np.arange(1, len(centre_um) + 1), np.full(len(centre_um), 0.03)
    return Rests(time_s, np.zeros_like(centre_um), rng.normal(centre_um, 0.03), se_um)


@pytest.mark.parametrize("seed", range(3))
def test_a_walking_centre_is_followed_as_closely_as_stated(seed):
    rng = np.random.default_rng(seed)
    centre_um = np.cumsum(rng.normal(0, 0.01 * np.sqrt(4 / 60), (1500, 2)), axis=0)
    rests = rests_about(centre_um, rng)
    centre = CentreHistory.of(rests, 0.0)
    missed_um = np.sqrt(np.mean((centre.fitted_um(rests.time_s) - centre_um) ** 2))
    assert centre.followed and centre.moves
    # A Kalman smoother's steady error is √(step·noise/2).
    assert missed_um == pytest.approx(np.sqrt(0.01 * np.sqrt(4 / 60) * 0.03 / 2), rel=0.2)
    assert centre.se_um == pytest.approx(missed_um, rel=0.3)


def test_an_error_of_scale_along_a_sweep_in_blocks_is_no_drift():
    trap_um = np.zeros((600, 2))
    trap_um[:, 0] = np.repeat([-1.5, 0.0, 1.5], 200) + np.tile([0.0, 0.5], 300)
    rests = replace(rests_about(0.03 * trap_um, np.random.default_rng(0)), trap_um=trap_um)
    assert not CentreHistory.of(rests, 0.0).moves


@pytest.mark.study
def test_a_steady_rig_is_seldom_taken_for_a_drifting_one():
    found = []
    for seed in range(1000):
        history = history_of(lambda _: BEAD, seed)
        centre = CentreHistory.of(rests_about(np.zeros((80, 2)), np.random.default_rng(seed)), 0.0)
        found.append([*map(history.changed, (STIFFNESS, FRICTION)), centre.moves])
    print(f"\nfalse drifts of κ, γ and the centre in 1,000: {np.sum(found, axis=0)}")
    assert np.sum(found, axis=0).max() <= 6  # At 0.2 %, more would come once in 200 tries.
