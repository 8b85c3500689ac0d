"""Histograms of displacement by lag, for the data and for resamples of whole releases.

An array "by resample" has the data themselves in row 0, and one bootstrap resample in each other
row. Every estimate is computed for all rows at once, so its error follows from the same code.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.releases import Paths, blocks, displacements_um

BINS_PER_SIGMA = 32
BINS = 8 * BINS_PER_SIGMA
BIN_CENTRES = (np.arange(BINS) + 0.5) / BINS_PER_SIGMA
"""In units of the RMS displacement at that lag."""

RESAMPLES = 200
_MOST_GROUPS = 200
_LAG_RATIO = 1.04


@dataclass(frozen=True, eq=False)
class Snippets:
    """All that the estimates need. The first axis is the resample, and the second the lag.

    Attributes:
        lag_s: The plain time between the two frames of a snippet.
        counts: Of the size of the displacement, in the bins of `size_um`.
        mean_um: The mean displacement along x and along y.
        square_um2: The mean square displacement along x and along y.
    """

    lags: NDArray[np.int64]
    lag_s: Floats
    sigma_um: Floats
    counts: Floats
    mean_um: Floats
    square_um2: Floats

    @classmethod
    def of(cls, paths: Paths, frame_period_s: float) -> Self:
        """Lags at which nothing moved or nothing was seen are left out."""
        groups = min(len(paths), _MOST_GROUPS)
        group_of = np.arange(len(paths)) * groups // len(paths)
        lags = _spread_lags(paths.shape[-1])
        found = {lag: sums for lag in lags if (sums := _sums(paths, lag, group_of)) is not None}
        kept = np.array(list(found), dtype=np.int64)
        sigma_um = np.array([sigma for sigma, _ in found.values()])
        by_group = np.array([table for _, table in found.values()]).reshape(-1, groups, BINS + 6)
        # A fixed seed, so that one run always gives one report.
        draws = np.random.default_rng(0).multinomial(groups, np.ones(groups) / groups, RESAMPLES)
        totals = np.tensordot(np.vstack([np.ones(groups), draws]), by_group, axes=(1, 1))
        counts, number, total, square = np.split(totals, [BINS, BINS + 2, BINS + 4], axis=-1)
        number = np.where(number > 0, number, np.nan)
        lag_s = np.asarray(kept * frame_period_s, dtype=np.float64)
        return cls(kept, lag_s, sigma_um, counts, total / number, square / number)

    @property
    def size_um(self) -> Floats:
        """The middle of each bin, by lag."""
        return self.sigma_um[:, None] * BIN_CENTRES

    @property
    def number(self) -> Floats:
        """Of snippets in the data, by lag."""
        return np.asarray(self.counts[0].sum(axis=-1))


def _spread_lags(frames: int) -> list[int]:
    """Every short lag, then ever wider steps: neighbouring long lags hold the same snippets."""
    lags = [1]
    while (lag := max(lags[-1] + 1, round(lags[-1] * _LAG_RATIO))) < 0.95 * frames:
        lags.append(lag)
    return lags


def _sums(paths: Paths, lag: int, group_of: NDArray[np.int64]) -> tuple[float, Floats] | None:
    """The RMS displacement, and by group: the histogram, then the moments 0 to 2 of each axis."""
    moments = np.vstack([_moments(paths[block], lag) for block in blocks(paths)])
    if not moments[:, 4:].any():
        return None
    sigma_um = float(np.sqrt(moments[:, 4:].sum() / moments[:, :2].sum()))
    firsts = np.flatnonzero(np.diff(group_of, prepend=-1))
    counts = np.zeros(firsts.size * BINS)
    for block in blocks(paths):
        sizes = np.abs(displacements_um(paths[block], lag)) * (BINS_PER_SIGMA / sigma_um)
        bins = np.fmin(sizes, BINS - 1).astype(np.int64) + BINS * group_of[block, None, None]
        counts += np.bincount(bins[np.isfinite(sizes)], minlength=counts.size)
    return sigma_um, np.hstack([counts.reshape(-1, BINS), np.add.reduceat(moments, firsts)])


def _moments(paths: Paths, lag: int) -> Floats:
    moves_um = displacements_um(paths, lag)
    known = np.isfinite(moves_um)
    moves_um[~known] = 0
    return np.hstack([p.sum(axis=-1, dtype=np.float64) for p in (known, moves_um, moves_um**2)])
