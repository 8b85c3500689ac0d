"""The susceptibility of the order parameter, and its peak."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from protocols.measured import Measured, from_resamples
from protocols.relaxation import Quench
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.reweighting import Reweighted

# In scaled time the peak has the same width at every depth, so one window serves all.
_HALF_WINDOW = 2.0
_DEGREE = 3
_PAST_PEAK = 1.3


@dataclass(frozen=True, eq=False)
class Susceptibility:
    """χ at one depth by lag, with NaN where the sample cannot support it.

    `reliable` says that the peak was found, and that the lags around it are supported.
    """

    quench: Quench
    t_over_tc: Floats
    chi: Measured[Floats]
    peak_t_over_tc: Measured[Floats]
    peak: Measured[Floats]
    reliable: bool

    @classmethod
    def of(cls, well: Reweighted) -> Self:
        times, (_, chi) = well.t_over_tc, well.start_moments
        place = height = np.full(len(times), np.nan)
        if np.isfinite(well.tc_s[0]):
            place, height = _peak(well.quench, times, chi)
        middle = place[0] if np.isfinite(place[0]) else well.quench.susceptibility_peak()[0]
        near = np.abs(well.quench.scaled_time(times[0]) - well.quench.scaled_time(middle)) < 1
        reliable = bool(np.isfinite(height[0]) and near.any() and well.supported[near].all())
        seen, expected = well.chi_variances
        curve = _widened(chi, seen, expected).where(well.supported)
        peak = _widened(height, seen[near].sum(), expected[near].sum())
        return cls(well.quench, times[0], curve, from_resamples(place), peak, reliable)


def _widened(by_resample: Floats, seen: Floats, expected: Floats) -> Measured[Floats]:
    """With the error of an average sample, if this one holds fewer of the rare snippets."""
    estimate = from_resamples(by_resample)
    with np.errstate(all="ignore"):
        return Measured(estimate.value, estimate.se * np.sqrt(np.fmax(expected / seen, 1)))


def _peak(quench: Quench, t_over_tc: Floats, chi: Floats) -> tuple[Floats, Floats]:
    """The place and height by resample, from a weighted cubic through ln χ around the peak.

    The window starts at the largest χ after the transition, and follows the fitted peak.
    """
    nothing = np.full(len(chi), np.nan)
    usable = chi[0] > 0
    scaled = quench.scaled_time(t_over_tc[0, usable])
    if (scaled > 0).sum() <= _DEGREE:
        return nothing, nothing
    log_chi = np.log(np.where(chi > 0, chi, np.nan))[:, usable]
    centre = scaled[np.where(scaled > 0, log_chi[0], -np.inf).argmax()]
    for _ in range(3):
        near = np.abs(scaled - centre) < _HALF_WINDOW
        if near.sum() <= _DEGREE:
            return nothing, nothing
        tricube = (1 - np.abs((scaled[near] - centre) / _HALF_WINDOW) ** 3) ** 3
        root = np.sqrt(tricube * np.gradient(scaled)[near])  # Late lags crowd together.
        solver = np.linalg.pinv(np.vander(scaled[near], _DEGREE + 1) * root[:, None])
        grid = np.linspace(scaled[near][0], scaled[near][-1], 800)
        fitted = (log_chi[:, near] * root) @ solver.T @ np.vander(grid, _DEGREE + 1).T
        best = fitted.argmax(axis=1)
        centre = grid[best[0]]
    height = np.exp(fitted.max(axis=1))
    if best[0] in (0, grid.size - 1):
        # A shallow well's peak is a plateau, which noise can tilt: it has a height but no place.
        late = quench.unscaled_time(grid[-1]) > _PAST_PEAK * quench.susceptibility_peak()[0]
        return nothing, height if best[0] and late else nothing
    # Each resample has its own tc and its own effective times.
    lag_times = t_over_tc[:, usable]
    places = quench.unscaled_time(grid[best])
    place = [np.interp(at, lag_times[0], row) for at, row in zip(places, lag_times, strict=True)]
    return np.where(np.isfinite(height), place, np.nan), height
