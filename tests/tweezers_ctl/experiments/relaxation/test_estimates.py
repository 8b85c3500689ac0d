"""The analysis, on the releases of an ideal bead."""

from types import SimpleNamespace

import numpy as np
import pytest

from protocols.measured import from_resamples
from protocols.relaxation import Quench
from tests.tweezers_ctl.experiments.relaxation.free_bead import (
    EXPOSURE_S,
    FRAME_S,
    free_paths,
    questions,
    summary_of,
)
from tests.tweezers_ctl.experiments.relaxation.reference import (
    DIFFUSION,
    TC_S,
    misses,
    peak_height,
    print_statistics,
)
from tweezers_ctl.experiments.relaxation.result import examine
from tweezers_ctl.experiments.relaxation.susceptibility import Susceptibility


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_experiment_meets_the_references(seed):
    summary, warnings = summary_of(free_paths(seed))
    assert misses(summary) == {}
    assert warnings == []
    assert summary["snippets"] == 2000 * 2 * (199 - 7)
    assert all(curve["reliable"] for curve in summary["susceptibility"])


@pytest.mark.study
@pytest.mark.timeout(1800)
def test_accuracy_and_error_bars_over_seeds():
    summaries = [summary_of(free_paths(seed))[0] for seed in range(200)]
    covered = print_statistics(summaries)
    missed = [found for summary in summaries if (found := misses(summary))]
    print("runs beyond a limit:", missed)
    # The 10 % limit on the 40 kT peak is three times its scatter, which has a long tail.
    assert len(missed) <= 4
    assert min(covered.values()) > 0.85


def test_errors_match_the_scatter_although_snippets_overlap():
    paths = (free_paths(seed, releases=60, frames=40) for seed in range(24))
    summaries = [summary_of(one, depths_kt=(40,))[0] for one in paths]
    for value, se, truth in (
        ("tc_s", "tc_se_s", TC_S),
        ("diffusion_um2_per_s", "diffusion_se_um2_per_s", DIFFUSION),
    ):
        pulls = np.array([(summary[value] - truth) / summary[se] for summary in summaries])
        assert 0.57 < np.sqrt(np.mean(pulls**2)) < 1.47  # χ² with 24 degrees, at 99.8 %.


@pytest.mark.parametrize("noise_nm", [0, 15])
def test_the_noise_is_measured_and_moves_only_the_uncorrected_time(noise_nm):
    summary, _ = summary_of(free_paths(5, 1500, noise_nm / 1000, frames=60))
    shift_s = (noise_nm / 1000) ** 2 / DIFFUSION - EXPOSURE_S / 3
    assert summary["noise_nm"] == pytest.approx(noise_nm, abs=1)
    assert summary["tc_s"] == pytest.approx(TC_S, abs=4 * summary["tc_se_s"])
    limit_s = 4 * summary["tc_uncorrected_se_s"]
    assert summary["tc_uncorrected_s"] == pytest.approx(TC_S - shift_s, abs=limit_s)


def test_the_critical_time_follows_the_histogram_and_not_the_variance():
    """Half the releases diffuse four times as fast, which sharpens the core of the histogram."""
    slow, fast = (free_paths(k, 500, 0, k * 0.4 * DIFFUSION, frames=60) for k in (1, 4))
    summary, _ = summary_of(np.concatenate([slow, fast]))
    assert summary["tc_theory_s"] == pytest.approx(TC_S, rel=0.05)
    assert summary["tc_s"] > 1.2 * TC_S


def test_lost_frames_cost_only_their_snippets():
    paths = free_paths(6, 1000, frames=60)
    paths[np.random.default_rng(0).random((1000, 1, 60)).repeat(2, axis=1) < 0.1] = np.nan
    summary, warnings = summary_of(paths, depths_kt=(20,))
    assert summary["tc_s"] == pytest.approx(TC_S, abs=4 * summary["tc_se_s"])
    assert summary["snippets"] == pytest.approx(1000 * 2 * 53 * 0.81, rel=0.02)
    assert "10% of the dark frames" in warnings[0]


def test_a_tracking_glitch_is_kept_out_of_the_weights():
    paths = free_paths(7, 200, frames=60)
    clean, _ = summary_of(paths[1:])
    paths[0, 0, 30] += 0.2
    summary, warnings = summary_of(paths)
    assert summary == clean
    assert "Left out 1 of 200 releases" in warnings[0]


def _drifting(paths):
    return paths + (np.array([[0.0], [0.2]]) * FRAME_S * np.arange(199)).astype(np.float32)


def _half_trapped(paths):
    held = paths.copy()
    for frame in range(1, 199):
        held[..., frame] = 0.99 * held[..., frame - 1] + paths[..., frame] - paths[..., frame - 1]
    return held


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (_drifting, "drifts along y at 0.2"),
        (_half_trapped, "off the line of free diffusion"),
        (lambda paths: paths * np.array([[1.1], [1.0]], dtype=np.float32), "times that along y"),
        (lambda paths: paths * 0, "does not diffuse"),
        (lambda paths: free_paths(0, 300, diffusion=0), "does not diffuse"),
        (lambda paths: paths * np.nan, "100% of the dark frames"),
        (lambda paths: paths[:9], "needs 10 good releases"),
        (lambda paths: paths[:0], "this run has 0"),
    ],
)
def test_a_bead_that_is_not_free_draws_a_warning(spoil, warning):
    _, warnings = summary_of(spoil(free_paths(8, 300)), depths_kt=(20,))
    assert any(warning in text for text in warnings), warnings


def test_a_plateau_that_noise_has_tilted_has_a_height_but_no_place():
    quench, times = Quench(10, 0.2), np.tile(np.linspace(0.3, 5.4, 70), (9, 1))
    chi = quench.start_moments(times)[1] * (1 + 0.02 * (times - 3))

    def peak(lags):
        well = SimpleNamespace(quench=quench, tc_s=[1.0], supported=np.ones(lags, bool))
        well.t_over_tc, well.start_moments = times[:, :lags], (None, chi[:, :lags])
        well.chi_variances = np.ones((2, lags))
        return Susceptibility.of(well)

    assert peak(70).peak.value == pytest.approx(peak_height(10), rel=0.05)
    assert np.isnan(peak(70).peak_t_over_tc.value)
    assert np.isnan(peak(20).peak.value)  # These lags end while it is still rising.


def test_the_rate_functions_error_covers_the_interpolation_between_sparse_frames():
    paths = free_paths(8, 1000, frames=120)[..., ::6]
    result, _ = examine(paths, 6 * FRAME_S, EXPOSURE_S, questions(depths_kt=(10,)))
    rate = next(rate for rate in result.rate_functions if rate.t_over_tc == 1)
    error_kt = rate.integral.value - Quench(40, 0.2).rate_integral_kt(rate.xf_um, 1)
    assert np.nanmax(np.abs(error_kt)) > 0.05  # Many times what resampling shows.
    assert not (np.abs(error_kt) > 3.5 * rate.integral.se + 1e-9).any()


def test_only_a_sample_that_lacks_the_rarest_snippets_gets_wider_errors():
    paths = free_paths(10, 600, frames=60)
    rare = (np.abs(paths[..., 13:] - paths[..., :-13]) > 0.15).any(axis=(1, 2))

    def widening(sample, v0_kt):
        """By lag."""
        result, _ = examine(sample, FRAME_S, EXPOSURE_S, questions(v0_kt, depths_kt=(v0_kt,)))
        resampled = from_resamples(result.well.start_moments[1]).se
        return result.susceptibilities[0].chi.se / resampled

    assert np.nanmedian(widening(paths, 10)) == pytest.approx(1, abs=0.05)
    assert np.nanmax(widening(paths[~rare], 40)) > 1.3


def test_noise_that_hides_the_transition_is_named_as_the_cause():
    summary, warnings = summary_of(free_paths(11, 100, noise_um=0.035, frames=60))
    assert summary["tc_s"] is None
    assert f"noise of {summary['noise_nm']:.0f} nm alone" in warnings[0]


def test_a_well_too_deep_for_the_sample_is_flagged_and_masked():
    summary, warnings = summary_of(free_paths(9, 300), v0_kt=90, depths_kt=(20, 90))
    shallow, deep = summary["susceptibility"]
    assert shallow["reliable"]
    assert not deep["reliable"]
    assert None in deep["chi"]
    assert any("at 90 kT" in text for text in warnings)
    at_two_tc = next(rate for rate in summary["rate_function"] if rate["t_over_tc"] == 2)
    assert at_two_tc["integral_kt"][0] is None  # It needs a displacement of 4.7 σ.
    assert at_two_tc["integral_kt"][10] is not None


@pytest.mark.parametrize("xm_um", [0.05, 2.0])
def test_a_transition_outside_the_lags_is_not_extrapolated(xm_um):
    summary, warnings = summary_of(free_paths(10, 50), xm_um=xm_um)
    assert summary["tc_s"] is None
    assert summary["diffusion_um2_per_s"] == pytest.approx(DIFFUSION, rel=0.1)
    assert "puts the transition near" in warnings[0]


def test_paths_that_end_at_zero_follow_the_straight_optimal_paths():
    result, _ = examine(free_paths(11, frames=100), FRAME_S, EXPOSURE_S, questions())
    early, late = result.path_densities()
    assert (early.tf_over_tc, late.tf_over_tc) == pytest.approx((0.55, 2), rel=0.06)
    x_over_xm = np.linspace(-1.3, 1.3, late.density.shape[1])
    assert abs(x_over_xm[early.density[0].argmax()]) < 0.1
    assert abs(x_over_xm[late.density[0].argmax()]) == pytest.approx(0.5**0.5, abs=0.12)
    for paths in (early, late):
        start_um = result.questions.quench.start_moments(paths.tf_over_tc)[0]
        line_um = start_um * (1 - paths.mark_times / paths.tf_over_tc)
        assert (np.abs(paths.mean_um.value - line_um) < 4 * paths.mean_um.se + 0.01 * line_um).all()

    start_um = np.linspace(0, 0.26, 131)
    ridge_um = start_um[result.well.start_density(start_um).argmax(axis=1)]
    times = result.well.t_over_tc[0]
    assert ridge_um[times < 0.7].max() < 0.02
    late_lags = (times > 2.5) & (times < 5)
    assert ridge_um[late_lags] == pytest.approx(0.2 * np.sqrt(1 - 1 / times[late_lags]), abs=0.02)
