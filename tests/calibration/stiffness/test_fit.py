"""The stiffness of a resting trap, against traces whose truth is known."""

import math

import numpy as np
import pytest

from calibration.errors import CalibrationError
from calibration.stiffness.cross_checks import cross_check
from calibration.stiffness.diagnosis import diagnose
from calibration.stiffness.fit import fit_stiffness
from calibration.stiffness.record import Stretch
from calibration.stiffness.spectrum import power_spectrum
from tests.traces import trapped_bead_um

STIFFNESS = 0.62


def fit_of(x_um, exposure_s=0.0005, detrend=False):
    return fit_stiffness([Stretch.of(x_um)], 0.004, exposure_s, 25, detrend)


def scores(traces, frames, exposure_s, lost=0.0, **bead):
    """The bias of κ and its standard error, the coverage, and the share that draws warnings."""
    rows = []
    for seed in range(traces):
        x_um = trapped_bead_um(seed, frames, exposure_s=exposure_s, **bead)
        x_um[np.random.default_rng([seed, 1]).random(frames) < lost] = np.nan
        fit = fit_of(x_um, exposure_s)
        low, high = fit.interval_pn_per_um
        error = fit.bead.stiffness_pn_per_um / STIFFNESS - 1
        rows.append([error, low < STIFFNESS < high, bool(diagnose(fit).warnings)])
    bias, coverage, warned = np.mean(rows, axis=0)
    return bias, np.std(rows, axis=0)[0] / math.sqrt(traces), coverage, warned


@pytest.mark.study
def test_bias_and_coverage_with_blur_noise_and_gaps():
    bias, bias_se, coverage, warned = scores(200, 10_000, 0.004, lost=0.1, noise_um=0.02)
    assert bias_se < 0.0033 and abs(bias) < 0.01
    assert 0.91 <= coverage <= 0.99
    assert warned <= 0.02


@pytest.mark.study
@pytest.mark.parametrize(
    ("frames", "exposure_s", "lost", "friction"),
    [
        (15_000, 0.0005, 0.0, 0.11),
        (15_000, 0.004, 0.0, 0.11),
        (15_000, 0.0005, 0.0, 0.02),
        (15_000, 0.004, 0.0, 0.02),
        (15_000, 0.004, 0.2, 0.02),
    ],
)
def test_bias_and_coverage_over_a_thousand_traces(frames, exposure_s, lost, friction):
    bias, bias_se, coverage, warned = scores(
        1000, frames, exposure_s, lost, friction_pn_s_per_um=friction
    )
    print(f"\nbias {bias:+.2%} ± {bias_se:.2%}, coverage {coverage:.1%}, warned {warned:.1%}")
    assert abs(bias) < 0.01 and 0.91 <= coverage <= 0.99


def test_many_short_holds_with_their_own_centres_are_unbiased():
    """Each lasts six relaxation times, so the variance about its own mean is 28 % low."""
    holds = trapped_bead_um(0, 400 * 100).reshape(400, 100)[:, :50]
    fit = fit_stiffness([Stretch.of(x + n) for n, x in enumerate(holds)], 0.004, 0.0005, 25)
    assert abs(fit.bead.stiffness_pn_per_um - STIFFNESS) < 3.5 * fit.stiffness_se_pn_per_um < 0.1
    checks = cross_check(fit)
    for found in (
        checks.equipartition_corrected_pn_per_um,
        checks.from_autocorrelation.stiffness_pn_per_um,
    ):
        assert abs(found - STIFFNESS) < 3.5 * fit.stiffness_se_pn_per_um


def test_the_spectrum_of_a_sine_holds_its_variance_at_its_frequency():
    x_um = 0.1 * np.sin(2 * np.pi * 5 * np.arange(1000) / 250)
    frequency_hz, power_um2_per_hz = power_spectrum(x_um, 0.004, bins=5000)
    assert frequency_hz[power_um2_per_hz.argmax()] == pytest.approx(5)
    assert power_um2_per_hz.sum() * 0.25 == pytest.approx(0.1**2 / 2)


def test_cross_checks_match_their_closed_forms():
    x_um = trapped_bead_um(0, 200_000, exposure_s=0.004, friction_pn_s_per_um=0.008)
    checks = cross_check(fit_of(x_um, 0.004))
    a = 0.004 * STIFFNESS / 0.008
    seen_um2 = 0.0041164 / STIFFNESS * 2 * (a - 1 + math.exp(-a)) / a**2 + 0.01**2
    tolerance = 4 * math.sqrt(2 / a / x_um.size)
    assert checks.equipartition_pn_per_um == pytest.approx(0.0041164 / seen_um2, rel=tolerance)
    for found in (
        checks.equipartition_corrected_pn_per_um,
        checks.from_spectrum.stiffness_pn_per_um,
        checks.from_autocorrelation.stiffness_pn_per_um,
    ):
        assert found == pytest.approx(STIFFNESS, rel=tolerance)
    assert checks.spectrum.measured[-20:] == pytest.approx(checks.spectrum.model[-20:], rel=0.15)


X_UM = trapped_bead_um(0, 10_000)
T_S = np.arange(X_UM.size) / 250
SPOILED = {
    "scale": 1e3 * X_UM,
    "short": X_UM[:400],
    "slow_frames": trapped_bead_um(0, 20_000, friction_pn_s_per_um=0.002),
    "glitches": np.where(np.arange(X_UM.size) % 500 == 250, 3.0, X_UM),
    "frozen": np.where(abs(T_S - 20) < 5, 0.0, X_UM),
    "unsteady": X_UM * np.where(T_S < 30, 1, 0.5),
    "drift": X_UM + 0.005 * T_S,
    "lines": X_UM + sum(0.01 * np.sin(2 * np.pi * hz * T_S) for hz in range(30, 120, 7)),
    "exposure": trapped_bead_um(0, 10_000, exposure_s=0.004, noise_um=0),
    "poor_fit": X_UM + 0.5 * np.roll(X_UM, 5),
    "not_gaussian": 0.08 * np.sinh(X_UM / 0.08),
}


@pytest.mark.parametrize("flaw", SPOILED)
def test_each_flaw_draws_its_warning(flaw):
    assert flaw in diagnose(fit_of(SPOILED[flaw])).warnings


def test_a_line_is_placed_and_changes_nothing():
    fit, clean = fit_of(X_UM + 0.02 * np.sin(2 * np.pi * 50 * T_S)), fit_of(X_UM)
    assert diagnose(fit).lines_hz == [pytest.approx(50, abs=0.02)]
    assert not diagnose(fit).warnings
    assert fit.bead.friction_pn_s_per_um == pytest.approx(clean.bead.friction_pn_s_per_um, rel=0.01)
    assert fit.noise_nm == pytest.approx(clean.noise_nm, abs=fit.noise_se_nm)
    for method in ("from_spectrum", "from_autocorrelation"):
        found, expected = (getattr(cross_check(each), method) for each in (fit, clean))
        assert found.stiffness_pn_per_um == pytest.approx(expected.stiffness_pn_per_um, rel=0.01)


@pytest.mark.parametrize("flaw", ["glitches", "frozen", "drift"])
def test_flaws_that_can_be_removed_leave_the_stiffness(flaw):
    fit = fit_of(SPOILED[flaw], detrend=flaw == "drift")
    clean = fit_of(X_UM)
    difference = fit.bead.stiffness_pn_per_um - clean.bead.stiffness_pn_per_um
    assert abs(difference) < 2 * clean.stiffness_se_pn_per_um


def test_coarse_positions_are_not_taken_for_a_frozen_tracker():
    assert fit_of(X_UM.round(1)).frozen == 0


@pytest.mark.parametrize(
    ("x_um", "cause"),
    [
        (X_UM[:49], "at least 50"),
        (np.full(100, 3.0), "never changes"),
        (np.random.default_rng(0).normal(size=5000), "unrelated"),
        (0.01 * X_UM + T_S, "wanders off"),
    ],
    ids=["few", "constant", "white", "moving"],
)
def test_what_is_no_trapped_bead_is_refused(x_um, cause):
    with pytest.raises(CalibrationError, match=cause):
        fit_of(x_um)
