import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from calibration.likelihood import Process, blur_factor
from calibration.vibration.lines import Line

PERIOD_S = 0.004
FRAMES = np.array([0, 1, 2, 3, 7, 8, 10, 11, 12, 40, 41, 42])


def covariance_by_quadrature(exposure_s, relaxation_s, noise_um2):
    within_s = (np.arange(400) + 0.5) / 400 * exposure_s
    apart_s = (within_s[:, None] - within_s).ravel()
    lags = np.abs(FRAMES[:, None] - FRAMES)
    by_lag = [np.exp(-np.abs(k * PERIOD_S + apart_s) / relaxation_s).mean() for k in range(43)]
    return 0.007 * np.array(by_lag)[lags] + noise_um2 * np.eye(FRAMES.size)


@pytest.mark.parametrize("exposure_s", [0.0, 0.0005, PERIOD_S])
@pytest.mark.parametrize(
    ("relaxation_s", "noise_um2"), [(0.18, 1e-4), (0.18, -1e-5), (0.002, 0.0), (0.0003, 1e-4)]
)
def test_likelihood_is_that_of_the_dense_gaussian(exposure_s, relaxation_s, noise_um2):
    dense = covariance_by_quadrature(exposure_s, relaxation_s, noise_um2)
    assert_same_likelihood(Process(PERIOD_S, exposure_s, relaxation_s, 0.007, noise_um2), dense)


def assert_same_likelihood(process, dense):
    x_um = np.random.default_rng(0).multivariate_normal(np.zeros(FRAMES.size), dense)
    white, log_det = process.whiten(FRAMES, x_um[:, None])
    cost = (np.sum(white**2) + log_det + FRAMES.size * math.log(2 * math.pi)) / 2
    assert -cost == pytest.approx(multivariate_normal.logpdf(x_um, cov=dense), abs=2e-3)
    assert process.autocovariance_um2(43)[FRAMES] == pytest.approx(dense[0], rel=1e-3)


LINES = (Line(19.7, 0.0, (4e-4,)), Line(125.0, 1.0, (1e-4,)), Line(60.0, 5.0, (9e-4,)))
FULL = Process(PERIOD_S, 0.002, 0.01, 0.007, 1e-4, ((0.3, 2.0),), LINES)


def test_so_is_that_with_memory_and_vibration():
    dense = 0.7 * covariance_by_quadrature(0.002, 0.01, 1e-4)
    dense += 0.3 * covariance_by_quadrature(0.002, 2.0, 1e-4)
    apart_s = np.abs(FRAMES[:, None] - FRAMES) * PERIOD_S
    for line in LINES:
        fading = np.exp(-np.pi * line.width_hz * apart_s)
        dense += line.variances_um2[0] * fading * np.cos(2 * np.pi * line.hz * apart_s)
    assert_same_likelihood(FULL, dense)


def test_the_spectrum_is_the_transform_of_the_autocovariance():
    process = replace(FULL, lines=LINES[1:])
    lags = process.autocovariance_um2(20_000)
    expected = 2 * PERIOD_S * (2 * np.fft.rfft(lags).real - lags[0])
    frequency_hz = np.fft.rfftfreq(lags.size, PERIOD_S)
    assert process.spectrum_um2_per_hz(frequency_hz) == pytest.approx(expected)


def test_without_its_lines_a_series_has_the_covariance_of_a_quiet_bench():
    def dense(process):
        return process.autocovariance_um2(43)[np.abs(FRAMES[:, None] - FRAMES)]

    change = np.column_stack([FULL.without_lines(FRAMES, each) for each in np.eye(FRAMES.size)])
    assert change @ dense(FULL) @ change.T == pytest.approx(dense(replace(FULL, lines=())))


def test_impossible_noise_has_no_likelihood():
    process = Process(PERIOD_S, 0.0, 0.18, 0.007, -0.003)
    assert process.whiten(FRAMES, np.ones((FRAMES.size, 2)))[1] == math.inf


def test_blur_factor_is_smooth_where_the_series_takes_over():
    assert blur_factor(0.0) == 1
    assert blur_factor(0.99999e-4) == pytest.approx(blur_factor(1.00001e-4), abs=1e-9)
