"""The running stiffness, on paths whose stiffness is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from calibration.bench import View
from protocols.bead import Bead, Mode
from tests.traces import vibration_um, viscoelastic_bead_um
from tweezers_ctl.session.live import SAMPLE, Conditions
from tweezers_ctl.session.running_stiffness import examine_rest

BEAD, PERIOD_S = Bead(0.62, 0.11), 0.004
CONDITIONS = Conditions(View(0.02, (0.0, 0.0)), 0, PERIOD_S, 0.0)


def path(seed, trap_um, strength=1.0):
    """Exact steps of a bead in a trap that jumps between frames."""
    samples = np.zeros(len(trap_um), SAMPLE)
    decay = np.exp(-PERIOD_S * strength / BEAD.relaxation_s)
    kick_um = np.sqrt(BEAD.variance_um2 / strength * (1 - decay**2))
    noise_um = kick_um * np.random.default_rng(seed).standard_normal(len(samples))
    samples["x_um"] = lfilter([1], [1, -decay], (1 - decay) * trap_um + noise_um)
    samples["frame"] = np.arange(len(samples))
    samples["time_s"] = PERIOD_S * samples["frame"]
    samples["trap_x_um"], samples["strength"] = trap_um, strength
    return samples


def test_jumps_of_the_trap_do_not_bias_the_stiffness_or_its_error():
    trap_um = 0.8 * (np.arange(15_000) // 900 % 2)
    fits = [examine_rest(path(seed, trap_um), CONDITIONS, BEAD).fit for seed in range(20)]
    pulls = [(f.bead.stiffness_pn_per_um - 0.62) / f.stiffness_se_pn_per_um for f in fits]
    assert abs(np.mean(pulls)) < 3.5 / np.sqrt(20) and 0.5 < np.std(pulls) < 1.6


def test_vibration_and_memory_are_kept_out():
    samples = path(0, np.zeros(15_000))
    samples["x_um"] = viscoelastic_bead_um(0, 15_000, [(0.3, 3.0)], friction=0.05)
    samples["x_um"] += vibration_um(0, 15_000, [(30, 10, 0)])
    fit = examine_rest(samples, CONDITIONS, Bead(0.62, 0.05, memory=(Mode(0.3, 3.0),))).fit
    assert [round(line.hz) for line in fit.vibration.found] == [30] and len(fit.bead.memory) == 1
    assert abs(fit.bead.stiffness_pn_per_um - 0.62) < 4 * fit.stiffness_se_pn_per_um


def test_only_the_present_strength_counts():
    weak, strong = path(0, np.zeros(8000), 0.3), path(1, np.zeros(8000), 2.0)
    strong["frame"] += 8000
    strong["time_s"] += 8000 * PERIOD_S
    resting = examine_rest(np.concatenate([weak, strong]), CONDITIONS, BEAD)
    fit = resting.fit
    assert abs(fit.bead.stiffness_pn_per_um - 1.24) < 4 * fit.stiffness_se_pn_per_um
    high = resting.frequency_hz > 10
    ratios = resting.power_um2_per_hz[high] / resting.fitted_power_um2_per_hz[high]
    assert ratios.mean() == pytest.approx(1, abs=0.1)
    middles_nm = (resting.edges_nm[1:] + resting.edges_nm[:-1]) / 2
    fitted = resting.fitted_density_per_nm(middles_nm)
    assert resting.density_per_nm == pytest.approx(fitted, abs=0.25 * fitted.max())


def test_there_is_no_figure_without_a_held_bead_at_rest():
    dark, unseen = path(0, np.zeros(5000)), path(0, np.zeros(5000))
    dark["strength"], unseen["x_um"] = 0.0, np.nan
    moving, brief = path(0, np.linspace(0, 9, 5000)), path(0, np.zeros(400))
    for samples in (dark, unseen, moving, brief, brief[:0]):
        assert examine_rest(samples, CONDITIONS, BEAD) is None
