"""Fit a bead, the bench's vibration and the local position map to takes of a known trap path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calibration.bench import Trace
from calibration.driven_likelihood import DrivenLikelihood, Maximum
from calibration.errors import CalibrationError
from calibration.estimate import LOG_DIFFUSION, Estimate
from calibration.force_curve import FrameEvidence
from calibration.memory import MODE_SE, SURE_SIGMAS, ModeScan, with_evident_modes
from calibration.vibration.lines import Vibration
from calibration.vibration.search import find_vibration
from protocols.sequence import Floats, Point

_FEWEST_FRAMES = 20
_GLITCH_SIGMAS = 7.0
_CORRELATION_LAGS = 12
_REINED_SE = np.array([3.0, 0.35])
_SAME_DIFFUSION = 0.02  # Lines that are off by as much change D by far less than its error.


@dataclass(frozen=True, eq=False)
class DrivenFit:
    """The result of `fit_takes`.

    Attributes:
        places_um: For each take, where the bead sits when the trap is sent to the reference.
        correlation: The largest autocorrelation of the residuals beyond chance; 0 for a good fit.
        glitches: Frames left out because no Brownian step could explain them.
        scan: For one more mode of the bath, if the modes were chosen.
    """

    estimate: Estimate
    places_um: Floats
    places_se_um: Floats
    correlation: float
    frames: int
    evidence: FrameEvidence | None
    glitches: int = 0
    scan: ModeScan | None = None

    def place_um(self) -> tuple[Floats, Floats]:
        """The mean over the takes, and its error."""
        weights = self.places_se_um**-2
        return np.average(self.places_um, axis=0, weights=weights), weights.sum(axis=0) ** -0.5


def fit_takes(
    takes: Sequence[Trace], reference_um: Point, prior: Estimate, choose_modes: bool = False
) -> DrivenFit:
    """Maximise the likelihood, starting from `prior`, whose errors also restrain the search.

    The prior's diffusion and noise are only starting values. Its lines of vibration are kept and
    fitted again, and others are looked for. The bath has as many modes as the prior's, unless
    `choose_modes` leaves that to the evidence.

    Raises:
        CalibrationError: There are too few frames, or they are not those of a trapped bead.
    """
    best, glitches = _without_glitches(takes, reference_um, prior)
    period_s = best.likelihood.frame_period_s
    best = _beside(best, find_vibration(best.thermal_motion(), period_s, prior.vibration))
    if choose_modes:
        before, best = best, with_evident_modes(best, _with_modes)
        # Within a take a much slower mode is a plain spring, which would pass for the map's gain.
        slowest = math.log(max(float(np.ptp(take.t_s)) for take in best.likelihood.takes) / 2)
        if (beyond := np.maximum(best.modes[:, 1:] - slowest, 0)).any():
            best = _with_modes(best, best.modes - beyond, _REINED_SE) or best
        if len(best.modes) > len(before.modes):  # A wrong mean response leaves lines of its own.
            best = _beside(best, find_vibration(best.thermal_motion(), period_s, prior.vibration))
    white, spread = best.white, math.sqrt(best.white.spread)
    slopes = white.linear_columns[-2:].sum(axis=0)
    axis, lag_um = white.axis_and_lag_um
    return DrivenFit(
        best.estimate,
        white.places_um,
        np.sqrt(best.estimate.diffusion_um2_per_s / white.place_weights),
        _correlation(white.residuals),
        white.residuals.size // 2,
        FrameEvidence(axis, lag_um, white.residuals / spread, slopes / spread),
        glitches,
        best.scan if choose_modes else None,
    )


def take_where(take: Trace, keep: NDArray[np.bool_]) -> Trace:
    return replace(
        take, frame=take.frame[keep], t_s=take.t_s[keep], x_um=take.x_um[keep], y_um=take.y_um[keep]
    )


def _without_glitches(
    takes: Sequence[Trace], reference_um: Point, prior: Estimate
) -> tuple[Maximum, int]:
    glitches = 0
    for last_try in (False, False, True):
        takes = [take for take in takes if take.frame.size >= _FEWEST_FRAMES]
        if not takes:
            raise CalibrationError(
                f"No take has {_FEWEST_FRAMES} frames with a trusted position. "
                "Check the focus and the lighting, or raise the frame rate."
            )
        prior = replace(prior, vibration=prior.vibration.seen_at(takes[0].frame_period_s))
        best = DrivenLikelihood(takes, reference_um, prior).maximise()
        sizes = np.abs(best.white.residuals)
        wild = sizes > _GLITCH_SIGMAS * np.median(sizes) / 0.6745
        if last_try or not wild.any():
            break
        ends = np.cumsum([2 * (take.frame.size - 1) for take in takes])
        marks = [np.logical_or(*part.reshape(2, -1)) for part in np.split(wild, ends[:-1])]
        glitches += sum(int(mark.sum()) for mark in marks)
        keeps = [~np.append(mark[0], mark) for mark in marks]
        takes = [take_where(take, keep) for take, keep in zip(takes, keeps, strict=True)]
    return best, glitches


def _beside(best: Maximum, vibration: Vibration) -> Maximum:
    """With these lines. They scale with the prior's D, so that is improved until it is right."""
    likelihood = best.likelihood
    if not (vibration.lines or likelihood.prior.vibration.lines):
        prior = replace(likelihood.prior, vibration=vibration)
        return replace(best, likelihood=replace(likelihood, prior=prior))
    for _ in range(6):
        values = likelihood.prior.values.copy()
        values[LOG_DIFFUSION] = best.estimate.values[LOG_DIFFUSION]
        prior = Estimate(values, likelihood.prior.covariance, vibration)
        best = replace(likelihood, prior=prior).maximise(best.estimate)
        if abs(best.estimate.values[LOG_DIFFUSION] - values[LOG_DIFFUSION]) < _SAME_DIFFUSION:
            break
    return best


def _with_modes(best: Maximum, modes: Floats, se: Floats = MODE_SE) -> Maximum | None:
    likelihood = replace(best.likelihood, prior=best.likelihood.prior.with_modes(modes, se))
    to_beat = best.cost - SURE_SIGMAS**2 if len(modes) > len(best.modes) else math.inf
    try:
        return likelihood.maximise(best.estimate.with_modes(modes), to_beat)
    except CalibrationError:
        return None


def _correlation(residuals: Floats) -> float:
    products = [residuals[lag:] @ residuals[:-lag] for lag in range(1, _CORRELATION_LAGS + 1)]
    largest = float(np.abs(products).max() / (residuals @ residuals))
    return largest if largest > 5 / math.sqrt(residuals.size) else 0.0
