"""The diffusion constant and the camera's noise, from the mean square displacement."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from protocols.measured import from_resamples
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.snippets import Snippets

# A check speaks only when the departure is both certain and large enough to matter.
_SIGMAS = 4.0
_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The line 2D·(t + shift) through the mean square displacement, by resample.

    Noise σ and an exposure te make shift = σ²/D − te/3. A snippet of lag t is then spread like a
    true one of the effective time t + shift.
    """

    constant_um2_per_s: Floats
    shift_s: Floats
    noise_nm: Floats

    @classmethod
    def of(cls, snippets: Snippets, exposure_s: float) -> Self | None:
        """None if the snippets show no diffusion."""
        if snippets.lags.size < 3:
            return None
        slope, intercept = _line(snippets, 4)
        if slope[0] > 0:
            # Long lags add more scatter than leverage, so the best number grows with the noise.
            noise_in_frames = max(intercept[0] / (slope[0] * snippets.lag_s[0]), 0.0)
            slope, intercept = _line(snippets, round(2.5 + 2 * np.sqrt(noise_in_frames)))
        if not (slope > 0).all():
            return None
        noise_um2 = np.maximum(intercept + slope * exposure_s / 3, 0) / 2
        return cls(slope / 2, intercept / slope, 1e3 * np.sqrt(noise_um2))

    def effective_s(self, snippets: Snippets) -> Floats:
        """By resample and lag."""
        return snippets.lag_s + self.shift_s[:, None]


def _line(snippets: Snippets, lags: int) -> tuple[Floats, Floats]:
    square_um2 = snippets.square_um2[:, :lags].mean(axis=-1)
    slope, intercept = np.linalg.pinv(np.vander(snippets.lag_s[:lags], 2)) @ square_um2.T
    return slope, intercept


def departures(snippets: Snippets, diffusion: Diffusion) -> list[str]:
    """A warning for each sign that the bead was not free, as the reweighting assumes."""
    found = []
    lag = int(np.searchsorted(snippets.lag_s, snippets.lag_s[-1] / 2))
    lag_s, square_um2 = snippets.lag_s[lag], snippets.square_um2[:, lag]
    for axis, name in enumerate("xy"):
        if _stands_out(snippets.mean_um[:, lag, axis] / snippets.sigma_um[lag], 3 * _TOLERANCE):
            found.append(
                f"The free bead drifts along {name} at "
                f"{snippets.mean_um[0, lag, axis] / lag_s:.2g} µm/s, which widens the histograms. "
                "Look for a leak in the cell or a tilt of the stage."
            )
    line_um2 = 2 * diffusion.constant_um2_per_s * diffusion.effective_s(snippets)[:, lag]
    excess = square_um2.mean(axis=-1) / line_um2 - 1
    if _stands_out(excess, _TOLERANCE):
        found.append(
            f"After {lag_s:.2g} s the mean square displacement is {excess[0]:+.0%} off the line of "
            "free diffusion. Look for light that leaks in the dark, a flow, or vibration."
        )
    early = min(lag, 8)
    skew = np.log(snippets.square_um2[:, early, 0] / snippets.square_um2[:, early, 1])
    if _stands_out(skew, _TOLERANCE):
        found.append(
            f"The mean square displacement along x is {np.exp(skew[0]):.2f} times that along y, "
            "yet the analysis pools the two. Look for vibration or a wall nearby."
        )
    return found


def _stands_out(by_resample: Floats, tolerance: float) -> bool:
    estimate = from_resamples(by_resample)
    return bool(abs(estimate.value) > np.maximum(tolerance, _SIGMAS * estimate.se))
