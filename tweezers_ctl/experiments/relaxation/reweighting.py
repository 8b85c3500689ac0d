"""The measured histograms, reweighted with the Boltzmann density of a double well."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from protocols.measured import Measured, from_resamples
from protocols.relaxation import Quench
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.snippets import BIN_CENTRES, BINS_PER_SIGMA, Snippets

_CURVATURE_SIGMAS = 2
_MERGED_BINS = 8
_FEWEST_COUNTS = 20
_LARGEST_SHORTFALL = 0.05


def inverse_curvature_um2(snippets: Snippets) -> Floats:
    """1/(−ln P)'' at zero displacement, by resample and lag.

    It is the likeliest parabola through the logarithm of the histogram's core, so the tails, and
    with them the variance, have no part in it.
    """
    core = _CURVATURE_SIGMAS * BINS_PER_SIGMA
    square, counts = BIN_CENTRES[:core] ** 2, snippets.counts[..., :core]
    measured = counts @ square / np.maximum(counts.sum(axis=-1), 1)
    candidates = np.geomspace(0.02, 20, 1000)
    shapes = np.exp(-square / (2 * candidates[:, None]))
    expected = shapes @ square / shapes.sum(axis=-1)
    return np.asarray(np.interp(measured, expected, candidates) * snippets.sigma_um**2)


@dataclass(frozen=True, eq=False)
class RateFunction:
    """Both forms in kT, with their zero at xm, and NaN where the histogram is too thin."""

    t_over_tc: float
    xf_um: Floats
    minimum: Measured[Floats]
    integral: Measured[Floats]


@dataclass(frozen=True, eq=False)
class Reweighted:
    """The snippets as if they had started in one well. `effective_s` is by resample and lag."""

    snippets: Snippets
    effective_s: Floats
    quench: Quench

    @cached_property
    def tc_s(self) -> Floats:
        """When the histogram's curvature cancels that of V, by resample; NaN outside the lags."""
        excess = inverse_curvature_um2(self.snippets) - self.quench.critical_variance_um2
        rows, after = np.arange(len(excess)), (excess >= 0).argmax(axis=1)
        low, high = excess[rows, after - 1], excess[rows, after]
        share = low / np.where(after > 0, low - high, np.nan)
        early_s, late_s = self.effective_s[rows, after - 1], self.effective_s[rows, after]
        return np.asarray(early_s + share * (late_s - early_s))

    @cached_property
    def t_over_tc(self) -> Floats:
        """By resample and lag."""
        return self.effective_s / self.tc_s[:, None]

    @cached_property
    def supported(self) -> NDArray[np.bool_]:
        """The lags at which the sample reaches far enough into the tails for `start_moments`.

        Resampling cannot show what was never seen. So this asks how much theory's χ changes
        without the displacements that are too rare for this many snippets.
        """
        times, moments = self.t_over_tc[0], self.quench.start_moments
        reach_um = -ndtri(0.5 / np.maximum(self.snippets.number, 2)) * self.snippets.sigma_um
        change = moments(times, reach_um)[1] / moments(times)[1] - 1
        return np.asarray(np.abs(change) < _LARGEST_SHORTFALL)

    @cached_property
    def start_moments(self) -> tuple[Floats, Floats]:
        """The mean of |x0| and χ over paths that end at 0, by resample and lag. All bins count."""
        size_um = self.snippets.size_um
        weight = self.snippets.counts * np.exp(-self.quench.potential_kt(size_um))
        with np.errstate(invalid="ignore"):  # A resample may hold no snippet of a long lag.
            return self.quench.moments(size_um, weight)

    @cached_property
    def chi_variances(self) -> tuple[Floats, Floats]:
        """What one snippet adds to the variance of ln χ, by lag: in this sample, and on average.

        In a deep well a handful of snippets make most of it. A sample that happens to lack them
        resamples too narrowly, so the average is taken over a whole Gaussian histogram.
        """
        size_um = self.snippets.size_um
        boltzmann = np.exp(-self.quench.potential_kt(size_um))

        def variance(counts: Floats) -> Floats:
            share = counts / counts.sum(axis=-1, keepdims=True)
            weight = boltzmann / (share * boltzmann).sum(axis=-1, keepdims=True)
            square = (size_um - (share * weight * size_um).sum(axis=-1, keepdims=True)) ** 2
            excess = square / (share * weight * square).sum(axis=-1, keepdims=True) - 1
            return np.asarray((share * (weight * excess) ** 2).sum(axis=-1))

        with np.errstate(all="ignore"):  # In a very deep well, the weights of a lag may all be 0.
            return variance(self.snippets.counts[0]), variance(np.exp(-(BIN_CENTRES**2) / 2))

    def start_density(self, start_um: Floats) -> Floats:
        """Of |x0| by lag, scaled to 1 at each."""
        size_um, counts = self._merged
        rows = [np.interp(start_um, *pair) for pair in zip(size_um, counts[0], strict=True)]
        density = np.array(rows) * np.exp(-self.quench.potential_kt(start_um))
        return np.asarray(density / density.max(axis=1, keepdims=True))

    def rate_function(self, t_over_tc: float, xf_um: Floats) -> RateFunction | None:
        """Interpolated between the lags on both sides of this time; None if there are none."""
        times = self.t_over_tc
        after = int(np.searchsorted(times[0], t_over_tc))
        if not 0 < after < times.shape[1]:
            return None
        share = (t_over_tc - times[:, after - 1]) / (times[:, after] - times[:, after - 1])
        points_um = np.append(xf_um, self.quench.xm_um)
        (early, early_ok), (late, late_ok) = (
            self._rate_forms_kt(lag, points_um) for lag in (after - 1, after)
        )
        forms = early + share[:, None] * (late - early)
        theories = (self.quench.rate_minimum_kt, self.quench.rate_integral_kt)
        estimates = []
        for form, theory in zip(forms, theories, strict=True):
            measured = from_resamples(form[:, :-1] - form[:, -1:])
            # With few frames to a tc, the straight line between two lags is the larger error.
            early_kt, late_kt = (theory(xf_um, time) for time in times[0, after - 1 : after + 1])
            bend_kt = early_kt + share[0] * (late_kt - early_kt) - theory(xf_um, t_over_tc)
            widened = Measured(measured.value, np.hypot(measured.se, bend_kt))
            estimates.append(widened.where((early_ok & late_ok)[:-1]))
        return RateFunction(t_over_tc, xf_um, *estimates)

    @cached_property
    def _merged(self) -> tuple[Floats, Floats]:
        """Wider bins, for where the logarithm of a single count is needed."""
        size_um, counts = self.snippets.size_um, self.snippets.counts
        return (
            size_um.reshape(len(size_um), -1, _MERGED_BINS).mean(axis=-1),
            counts.reshape(*counts.shape[:2], -1, _MERGED_BINS).sum(axis=-1),
        )

    def _rate_forms_kt(self, lag: int, xf_um: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Eqs. S37 and S32 by resample and xf, and where the best start lies in filled bins."""
        potential_kt = self.quench.potential_kt
        size_um, at_um = self.snippets.size_um[lag], xf_um[:, None]
        boltzmann = np.exp(-potential_kt(at_um + size_um)) + np.exp(-potential_kt(at_um - size_um))
        with np.errstate(divide="ignore"):
            integral = -np.log(self.snippets.counts[:, lag] @ boltzmann.T)

        centres_um, counts = self._merged[0][lag], self._merged[1][:, lag]
        filled = int(np.append(counts[0] >= _FEWEST_COUNTS, False).argmin())
        reach = max(filled, 2)
        moves_um = np.linspace(0, centres_um[reach - 1], 8 * reach)
        # −ln P is nearly straight against the square. Bins widen a density by width²/12 (Sheppard).
        squares_um2 = centres_um[:reach] ** 2 * (1 - (_MERGED_BINS / BINS_PER_SIGMA) ** 2 / 12)
        binned_kt = -np.log(np.maximum(counts[:, :reach], 0.5))
        free_kt = make_interp_spline(squares_um2, binned_kt, k=1, axis=1)(moves_um**2)
        start_kt = np.minimum(potential_kt(at_um + moves_um), potential_kt(at_um - moves_um))
        action = free_kt[:, None, :] + start_kt
        supported = (action[0].argmin(axis=-1) < moves_um.size - 4) & (filled > 1)
        forms = np.array([action.min(axis=-1), integral])
        return np.where(np.isfinite(forms), forms, np.nan), supported
