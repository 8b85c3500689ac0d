"""The flaws of an ordinary bench, each against its closed form."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import welch

from drivers.deflector import SlotTiming
from drivers.slots import interleave
from sim_backend.settings import SimulationSettings, VibrationLine
from sim_backend.vibration import Vibration
from sim_backend.world import World

HOME = (82.0, 82.0)
TIMING = SlotTiming(2000.0)  # Ten times fewer samples, still far finer than the bead.
KT, KAPPA, GAMMA = 0.00411640, 0.62, 0.11
ONE_MODE = (0.246, [(0.49, 0.42)])
TWO_MODES = (0.18552, [(0.31928, 0.57299), (0.17884, 0.030103)])


def world(seed=0, origin_s=0.0, **settings):
    rng = np.random.default_rng(seed)
    return World(SimulationSettings(**settings), TIMING, HOME, rng, origin_s, walk_seed=seed)


def played(fx_mhz):
    return interleave(np.array([fx_mhz, 0 * fx_mhz + HOME[1], 0 * fx_mhz + 0.5]), TIMING)


def held(duration_s):
    return played(np.full(round(duration_s * 1e3), HOME[0]))


def resting_path_um(sample, duration_s):
    """Every 0.1 s, from the trap's first place."""
    home_um, samples, rows = sample.bead_um.copy(), held(2.0), []
    for _ in range(round(duration_s / 2)):
        first = sample.samples
        sample.advance(samples)
        rows.append(sample.history_um.take(range(first, sample.samples, 200), 0, mode="wrap"))
    return np.concatenate(rows) - home_um


@pytest.mark.parametrize(("seed", "fluid"), [(0, ONE_MODE), (1, ONE_MODE), (2, TWO_MODES)])
def test_a_bath_with_memory_has_its_autocorrelation_and_the_variance_of_the_trap(seed, fluid):
    gamma, modes = fluid
    memory = [{"friction_pn_s_per_um": g, "stiffness_pn_per_um": k} for g, k in modes]
    x_um = resting_path_um(world(seed, friction_pn_s_per_um=gamma, memory=memory), 6000)[:, 0]
    frictions, springs = np.array([(gamma, 0), *modes]).T
    coupling = np.diag(springs)
    coupling[0], coupling[:, 0], coupling[0, 0] = -springs, -springs, KAPPA + springs.sum()
    lags_s = 0.1 * np.arange(300)
    expected = np.array([expm(-coupling / frictions[:, None] * t)[0].sum() for t in lags_s])
    # Bartlett's bound on the error of an autocovariance.
    se = np.sqrt(2 * (2 * np.sum(expected**2) - 1) / x_um.size)
    for lag in (0, 1, 3, 10, 30):
        measured = np.mean(x_um[lag:] * x_um[: x_um.size - lag]) * KAPPA / KT
        assert measured == pytest.approx(expected[lag], abs=4 * se)


@pytest.mark.parametrize("stiffening", [-0.15, 0.15])
def test_a_flow_is_balanced_by_the_cubic_force(stiffening):
    speed_um_per_s, duration_s = 2.2, 400
    sample = world(stiffening=stiffening, flow_um_per_s=speed_um_per_s)
    lag_um = resting_path_um(sample, duration_s)[20:]
    force_pn = KAPPA * lag_um[:, 0] * (1 + stiffening * np.sum(lag_um**2, axis=1) / 0.25)
    se_pn = np.sqrt(2 * KT * GAMMA / duration_s)
    assert force_pn.mean() == pytest.approx(GAMMA * speed_um_per_s, abs=4 * se_pn)
    assert abs(KAPPA * lag_um[:, 0].mean() - GAMMA * speed_um_per_s) > 8 * se_pn


@pytest.mark.parametrize("width_hz", [0.0, 1.0])
def test_a_line_has_its_size_its_frequency_and_its_width(width_hz):
    history_um, rate_hz = np.zeros((2**20, 2)), 2000
    line = VibrationLine(hz=19.7, rms_nm=7, width_hz=width_hz)
    Vibration([line], rate_hz, np.random.default_rng(0)).shake(history_um, 0, len(history_um))
    se = 1 / np.sqrt(np.pi * width_hz * len(history_um) / rate_hz) if width_hz else 1e-4
    assert history_um.var(axis=0) == pytest.approx(0.007**2, rel=4 * se)
    hz, power = welch(history_um[:, 0], rate_hz, nperseg=2**16)
    # Half of a Lorentzian lies within its width.
    inside = power[np.abs(hz - 19.7) < 0.5].sum() / power.sum()
    assert inside == pytest.approx(0.5 if width_hz else 1.0, abs=4 * se)


def test_vibration_leaves_the_bead_alone_however_the_samples_are_cut():
    lines = [{"hz": 30, "rms_nm": 10, "width_hz": 1}]
    calm, whole, cut = world(), world(vibration=lines), world(vibration=lines)
    calm.advance(held(2.0))
    whole.advance(held(2.0))
    for duration_s in (0.013, 1.5, 0.487):
        cut.advance(held(duration_s))
    assert np.array_equal(whole.bead_um, calm.bead_um)
    assert np.array_equal(whole.history_um, cut.history_um)
    assert not np.array_equal(whole.history_um, calm.history_um)


def test_wiggles_have_their_amplitude_and_leave_the_stiffness_at_home():
    drive = np.array([82 + np.linspace(0, 2, 801), np.full(801, 82), np.full(801, 0.5)])
    x_px, _, kappa, _ = world(wiggle_nm=15, ripple=0.03).truth.trap(drive)
    smooth_px, _, smooth_kappa, _ = world().truth.trap(drive)
    assert 20 * np.abs(x_px - smooth_px).max() == pytest.approx(15, rel=1e-3)
    assert np.count_nonzero(np.diff(x_px > smooth_px)) == 7  # 1.7 µm of half periods of 0.25.
    assert kappa[0] == pytest.approx(KAPPA)
    assert 0.06 < np.ptp(kappa / smooth_kappa) < 0.09  # The line climbs a little in y too.


def test_the_centre_walks_as_the_root_of_time_and_a_resumed_run_finds_it_there():
    def centre_um(seed, origin_s, played_s):
        sample = world(seed, origin_s, centre_walk_nm_per_sqrt_min=10, stiffness_spread=0)
        log = sample.log_work()
        sample.advance(held(played_s))
        return log.at(sample.time_s - 0.1).trap_um - sample.truth.maps[:2, 0, 0]

    assert centre_um(1, 0, 5.5) == pytest.approx(centre_um(1, 5, 0.5))
    walked_um = np.array([centre_um(seed, 540, 0.2) for seed in range(50)])
    assert np.mean(walked_um**2) == pytest.approx(0.03**2, rel=4 * np.sqrt(2 / walked_um.size))


@pytest.mark.parametrize("stiffening", [0.0, 0.15])
def test_the_logged_work_of_a_steady_drag_is_what_friction_takes(stiffening):
    sample = world(stiffening=stiffening, stiffness_spread=0)
    log = sample.log_work()
    there_and_back = 82 + 10 * np.sin(np.linspace(0, 2 * np.pi, 30_000))
    sample.advance(played(np.tile(there_and_back, 2)))
    trap_um = np.array([log.at(t_s).trap_um for t_s in np.arange(1, 600) / 10])
    expected_kt = GAMMA * np.sum(np.diff(trap_um, axis=0) ** 2) / 0.1 / KT
    # The bead rounds off the path by (ωτ)², a thousandth.
    assert log.at(59.9).work_kt == pytest.approx(expected_kt, abs=4 * np.sqrt(2 * expected_kt))
