"""The classic estimates of κ, to set beside the likelihood's."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from calibration.likelihood import Process
from calibration.stiffness.fit import StaticFit
from calibration.stiffness.record import Stretch, unit_process
from calibration.stiffness.spectrum import (
    Blocks,
    binned,
    bridged,
    expected_periodogram,
    log_bin_edges,
)
from protocols.bead import Bead
from protocols.measured import significant
from protocols.sequence import Floats

_FITTED_RELAXATIONS = 1.0
_SHOWN_RELAXATIONS = 5.0
_AGREEING_LOG, _AGREEING_SIGMAS = 0.15, 3.0
_FITTED_BINS, _SHOWN_BINS = 200, 60


@dataclass(frozen=True, eq=False)
class Curve:
    """Measured values, beside those that the likelihood's bead would give."""

    at: Floats
    measured: Floats
    model: Floats


@dataclass(frozen=True, eq=False)
class CrossChecks:
    """`spectrum` is in µm²/Hz against Hz, and `autocovariance` in µm² against s.

    Taking off each centre takes some variance with it. The fit says how much, for the
    autocorrelation and the corrected equipartition; the latter also borrows its noise and blur.
    All but the plain equipartition are kept clear of the lines that the fit found.
    """

    equipartition_pn_per_um: float
    equipartition_corrected_pn_per_um: float
    from_spectrum: Bead
    from_autocorrelation: Bead
    spectrum: Curve
    autocovariance: Curve


def cross_check(fit: StaticFit) -> CrossChecks:
    process, period_s = fit.process, fit.process.frame_period_s
    centred = [Stretch(each.frame, each.centred_um(fit.detrend)) for each in fit.stretches]
    variance_um2 = fit.bead.kt_pn_um / fit.equipartition_pn_per_um
    centres_um2 = _variance_of_centres_um2(fit)
    bead_um2 = (
        variance_um2 + centres_um2 - process.noise_um2 - process.vibration_um2
    ) / process.blur

    relaxation = min(process.slowest_s / period_s, fit.samples / 10)
    sizes = max(4096, int(300 * relaxation)), 20 + int(10 * relaxation)

    def examine(series: list[Stretch], model: Process) -> tuple[Process, Curve, Process, Curve]:
        blocks = Blocks.of([bridged(each) for each in series], *sizes)
        return (
            *_spectrum(blocks, model, fit.samples // len(series)),
            *_autocorrelation(Blocks.of(series, *sizes), model, centres_um2),
        )

    from_spectrum, spectrum, from_lags, autocovariance = examine(centred, process)
    if process.lines:  # The curves show them, but the estimates must not count them.
        quiet = [Stretch(one.frame, process.without_lines(one.frame, one.x_um)) for one in centred]
        from_spectrum, _, from_lags, _ = examine(quiet, replace(process, lines=()))
        if fit.wobble:  # A trace shows too little of it for its variance to be taken off.
            quiet_um2 = np.mean(np.concatenate([one.x_um for one in quiet]) ** 2)
            bead_um2 = float(quiet_um2 + centres_um2 - process.noise_um2) / process.blur
    if not fit.is_resolved or process.slow:  # Both need one decay that the frames show.
        from_spectrum = from_lags = replace(process, variance_um2=math.nan)

    def bead(found: Process) -> Bead:
        stiffness = fit.bead.kt_pn_um / found.variance_um2 if found.variance_um2 > 0 else math.nan
        return Bead(stiffness, stiffness * found.relaxation_s, fit.bead.temperature_c)

    return CrossChecks(
        fit.equipartition_pn_per_um,
        bead(replace(process, variance_um2=bead_um2)).stiffness_pn_per_um,
        bead(from_spectrum),
        bead(from_lags),
        spectrum,
        autocovariance,
    )


def disagreement(fit: StaticFit, checks: CrossChecks) -> str:
    """A warning if a method that should give the likelihood's κ is far from it."""
    stiffness = fit.bead.stiffness_pn_per_um
    others = {"corrected equipartition": checks.equipartition_corrected_pn_per_um}
    if fit.process.relaxation_s > fit.process.frame_period_s and not fit.process.slow:
        others["the power spectrum"] = checks.from_spectrum.stiffness_pn_per_um
        others["the autocorrelation"] = checks.from_autocorrelation.stiffness_pn_per_um
    limit = max(_AGREEING_LOG, _AGREEING_SIGMAS * fit.stiffness_se_pn_per_um / stiffness)
    far = [
        f"{method} gives {f'{significant(found)} pN/µm' if found > 0 else 'none'}"
        for method, found in others.items()
        if not (found > 0 and abs(math.log(found / stiffness)) < limit)
    ]
    if not far:
        return ""
    return (
        f"The cross-checks disagree: {', and '.join(far)}, against {significant(stiffness)} pN/µm. "
        "The trace is not just a bead in a resting trap, so κ is less sure than its error says. "
        "Look at the plot."
    )


def _variance_of_centres_um2(fit: StaticFit) -> float:
    """The scatter of the stretches' means, taking gaps that are long as the ends of a record."""
    process, total_um2 = replace(fit.process, lines=fit.vibration.along(0)), 0.0
    relaxation = process.slowest_s / process.frame_period_s
    for stretch in fit.stretches:
        ends = np.flatnonzero(np.diff(stretch.frame) > 1 + 5 * relaxation) + 1
        for frame in np.split(stretch.frame, ends):
            span = int(np.ptp(frame)) + 1
            lags_um2 = process.autocovariance_um2(min(span, 2 + int(20 * relaxation)))
            pairs = span - np.arange(lags_um2.size)
            sum_um2 = 2 * float(pairs @ lags_um2) - span * lags_um2[0]
            total_um2 += sum_um2 * (frame.size / span) ** 2 / stretch.frame.size
    return (1 + fit.detrend) * total_um2 / fit.samples


def _spectrum(blocks: Blocks, fitted: Process, stretch_frames: int) -> tuple[Process, Curve]:
    """Whittle's fit of a blurred, aliased Lorentzian with a noise floor.

    Periods longer than a stretch are left out: their power went with its centre.
    """
    timing = fitted.frame_period_s, fitted.exposure_s
    power, pairs = blocks.periodogram(), blocks.pairs()
    lowest = min((blocks.length - 1) // stretch_frames, power.size // 4)
    edges, shown = (log_bin_edges(power.size, bins) for bins in (_FITTED_BINS, _SHOWN_BINS))
    edges, shown = edges[edges >= lowest], shown[shown >= lowest]
    measured, weights = binned(power, edges), np.diff(edges) / np.ptp(edges)

    def expected(process: Process) -> Floats:
        return expected_periodogram(process.autocovariance_um2(blocks.length), pairs)

    def cost_and_variance(shape: Floats) -> tuple[float, float]:
        model = np.maximum(binned(expected(unit_process(*timing, shape)), edges), 1e-30)
        variance_um2 = float(weights @ (measured / model))
        return math.log(variance_um2) + float(weights @ np.log(model)), variance_um2

    start = math.log(fitted.relaxation_s / fitted.frame_period_s)
    lift = math.log1p(max(fitted.noise_um2, 0.0) / replace(fitted, noise_um2=0.0).floor_um2)
    shape = minimize(
        lambda at: power.size * cost_and_variance(at)[0],
        [start, min(max(lift, 0.3), 15)],
        method="L-BFGS-B",
        bounds=[(start - 3, start + 3), (0, 15)],
        options={"eps": 1e-6, "ftol": 1e-11},
    ).x
    found = replace(unit_process(*timing, shape), variance_um2=cost_and_variance(shape)[1])
    per_hz = 2 * fitted.frame_period_s
    return found, Curve(
        binned(blocks.frequency_hz(fitted.frame_period_s), shown),
        binned(power, shown) * per_hz,
        binned(expected(fitted), shown) * per_hz,
    )


def _autocorrelation(blocks: Blocks, fitted: Process, centres_um2: float) -> tuple[Process, Curve]:
    """An exponential through the first lags. Lag zero holds the noise, and is left out."""
    measured, lags = blocks.autocovariance() + centres_um2, np.flatnonzero(blocks.pairs())
    relaxation = fitted.relaxation_s / fitted.frame_period_s
    used = lags[1 : 4 + int(_FITTED_RELAXATIONS * relaxation)]
    shown = lags[: 8 + int(_SHOWN_RELAXATIONS * fitted.slowest_s / fitted.frame_period_s)]

    def through(log_relaxation_s: float) -> tuple[float, Process]:
        unit = Process(fitted.frame_period_s, fitted.exposure_s, math.exp(log_relaxation_s), 1.0)
        model = unit.autocovariance_um2(int(shown[-1]) + 1)[used]
        variance_um2 = float(model @ measured[used]) / max(float(model @ model), 1e-300)
        misfit = (measured[used] - variance_um2 * model) / measured[0]
        return float(misfit @ misfit), replace(unit, variance_um2=variance_um2)

    start = math.log(fitted.relaxation_s)
    best = minimize_scalar(lambda at: through(at)[0], bounds=(start - 3, start + 3)).x
    model = fitted.autocovariance_um2(int(shown[-1]) + 1)[shown]
    lag_s = shown.astype(np.float64) * fitted.frame_period_s
    return through(best)[1], Curve(lag_s, measured[shown], model)
