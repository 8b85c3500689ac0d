"""Signs that a trace is not just a bead in a resting harmonic trap.

Each test is set to raise a false alarm in about one good trace of a thousand.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtrc

from calibration.checks import failures
from calibration.stiffness.fit import GLITCH_SIGMAS, StaticFit
from calibration.stiffness.record import FROZEN_FRAMES, Stretch
from calibration.stiffness.spectrum import Blocks
from protocols.measured import significant, trimmed

_FALSE_ALARM = 1e-3
_SIGMAS = 3.3
_FEWEST_RELAXATIONS = 100
_PARTS = 8
_LAGS = 20
# A long trace shows even a harmless misfit beyond doubt.
_HARMLESS_CORRELATION = 0.02
_HARMLESS_STEP_RATIO = 1.25
_PLAUSIBLE_RMS_UM = (3e-4, 3.0)


@dataclass(frozen=True)
class Diagnosis:
    """`warnings` maps a short, fixed key to its message."""

    warnings: dict[str, str]
    lines_hz: list[float] = field(default_factory=list)


def diagnose(fit: StaticFit) -> Diagnosis:
    found = {
        "scale": _scale(fit),
        "short": _short(fit),
        "slow_frames": _slow_frames(fit),
        "glitches": _glitches(fit),
        "frozen": _frozen(fit),
        "unsteady": _unsteady(fit),
        "drift": _drift(fit),
        "lines": " ".join(failures(fit.checks[:1])),
        "memory": " ".join(failures(fit.checks[1:])),
        "exposure": _exposure(fit),
        "poor_fit": _poor_fit(fit),
        "not_gaussian": _not_gaussian(fit),
    }
    lines_hz = [line.hz for line in fit.vibration.found]
    return Diagnosis({key: text for key, text in found.items() if text}, lines_hz)


def _scale(fit: StaticFit) -> str:
    rms_um = math.sqrt(fit.process.variance_um2)
    if _PLAUSIBLE_RMS_UM[0] < rms_um < _PLAUSIBLE_RMS_UM[1]:
        return ""
    return (
        f"The bead moves by {significant(rms_um)} µm RMS, while a trapped one moves by "
        "nanometres up to about a micrometre. Check the unit and the column."
    )


def _short(fit: StaticFit) -> str:
    relaxations = fit.duration_s / fit.process.relaxation_s
    if relaxations >= _FEWEST_RELAXATIONS or fit.bead.memory:
        return ""
    return (
        f"The trace is too short: {trimmed(fit.duration_s, 3)} s is {significant(relaxations, 2)} "
        "relaxation times, so κ and its error are rough. An error of 5 % takes "
        f"{significant(800 * fit.process.relaxation_s, 2)} s."
    )


def _slow_frames(fit: StaticFit) -> str:
    if fit.process.relaxation_s > fit.process.frame_period_s:
        return ""
    return (
        "The bead relaxes within one frame period, so its motion is hard to tell from the camera's "
        "noise, and more noise would mean a higher κ. Give --noise-nm, or record faster."
    )


def _glitches(fit: StaticFit) -> str:
    if not fit.glitches:
        return ""
    return (
        f"Left out {fit.glitches} of the frames, which jump by over {GLITCH_SIGMAS:g} times the "
        "usual step. Check the tracking there."
    )


def _frozen(fit: StaticFit) -> str:
    if not fit.frozen:
        return ""
    return (
        f"Left out {fit.frozen} of the frames, where the position stays exactly the same for "
        f"{FROZEN_FRAMES} or more in a row. Check the tracking there."
    )


def _unsteady(fit: StaticFit) -> str:
    """Bartlett's test that the innovations are equally large in all parts of the trace."""
    parts = np.array_split(np.concatenate(fit.residuals), _PARTS)
    variances = np.maximum([np.mean(part**2) for part in parts], 1e-12)
    statistic = fit.samples * (np.log(variances.mean()) - np.log(variances).mean())
    ratio = math.sqrt(variances.max() / variances.min())
    if chdtrc(_PARTS - 1, statistic) > _FALSE_ALARM / 2 or ratio < _HARMLESS_STEP_RATIO:
        return ""
    return (
        f"The bead's steps are {significant(ratio, 2)} times as large in one part of the trace as "
        "in another. The tracking or the friction changed, or the bead stuck. Use a steadier part."
    )


def _drift(fit: StaticFit) -> str:
    """A centre that moves gives the innovations a mean that changes along the trace."""
    stretches = list(zip(fit.stretches, fit.residuals, strict=True))
    sums = [
        part.sum() / math.sqrt(part.size)
        for _, residuals in stretches
        for part in np.array_split(residuals, min(_PARTS, residuals.size))
    ]
    wanders = chdtrc(len(sums) - len(stretches) * (1 + fit.detrend), np.square(sums).sum())
    ramps = [(each.terms(detrend=True)[:, 1], residuals) for each, residuals in stretches]
    slopes = chdtrc(len(ramps), sum((ramp @ each) ** 2 / (ramp @ ramp) for ramp, each in ramps))
    if min(wanders, slopes) > _FALSE_ALARM / 2:
        return ""
    range_um = max(
        np.ptp([part.mean() for part in np.array_split(each.centred_um(fit.detrend), 5)])
        for each in fit.stretches
    )
    advice = "Use a steadier part." if fit.detrend else "Remove a steady drift with --detrend."
    return f"The mean position drifts by about {1e3 * range_um:,.0f} nm, which lowers κ. {advice}"


def _exposure(fit: StaticFit) -> str:
    if fit.extra_blur_sigmas < _SIGMAS:
        return ""
    return (
        f"The positions are smoother than an exposure of {trimmed(1e3 * fit.process.exposure_s)} "
        "ms allows. If the exposure was longer, or the data were filtered, κ is nearer "
        f"{significant(fit.extra_blur_stiffness_pn_per_um)} pN/µm. Check the exposure."
    )


def _poor_fit(fit: StaticFit) -> str:
    """The Box-Pierce test of the innovations, over the pairs that the gaps leave."""
    white = [Stretch(s.frame, each) for s, each in zip(fit.stretches, fit.residuals, strict=True)]
    blocks = Blocks.of(white, 4096, longest_gap=_LAGS + 1)
    lags = slice(1, min(_LAGS, fit.samples // 10) + 1)
    correlation, pairs = blocks.autocovariance()[lags], blocks.pairs()[lags]
    largest = np.abs(correlation).max()
    chance = chdtrc(correlation.size, pairs @ correlation**2)
    if chance > _FALSE_ALARM or largest < _HARMLESS_CORRELATION:
        return ""
    return (
        f"The model fits poorly: what it leaves is still correlated, by up to {largest:.2f}, so "
        "the errors may be too small. Look for a wrong exposure, filtering or a second bead."
    )


def _not_gaussian(fit: StaticFit) -> str:
    relaxations = fit.duration_s / max(fit.process.slowest_s, 2 * fit.process.frame_period_s)
    x_um = np.concatenate([each.centred_um(fit.detrend) for each in fit.stretches])
    kurtosis = float(np.mean((x_um / x_um.std()) ** 4)) - 3
    # The estimate has a long upper tail, hence the wide limit.
    limit = max(6 * math.sqrt(12 / relaxations), 0.2)
    if relaxations < _FEWEST_RELAXATIONS or abs(kurtosis) < limit:
        return ""
    return (
        f"The positions are not Gaussian (excess kurtosis {kurtosis:.2f}). The trap is not "
        "harmonic, it changed during the trace, or the tracker has pixel locking (which is tested "
        "for in positions given in pixels). So κ is only an average."
    )
