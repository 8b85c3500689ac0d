"""The reweighted ensemble of paths that end at 0."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from protocols.measured import Measured
from protocols.relaxation import Quench
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.releases import Paths, blocks
from tweezers_ctl.experiments.relaxation.reweighting import Reweighted

REACH_OVER_XM = 1.3
_DRAWN = 40_000
_COLUMNS = 64
_ROWS = 87
_MARKS = 6


@dataclass(frozen=True, eq=False)
class PathDensity:
    """Paths of one duration. Times are effective ones, in units of the critical time.

    Attributes:
        density: By time and position, over the whole duration and ±`REACH_OVER_XM`, scaled to 1
            at each time. A path is straight between its frames.
        mean_um: The mean path at `mark_times`, with each path mirrored to start above 0.
    """

    tf_over_tc: float
    density: Floats
    mark_times: Floats
    mean_um: Measured[Floats]

    @classmethod
    def of(cls, paths: Paths, well: Reweighted, tf_over_tc: float) -> Self | None:
        """From the lag nearest this duration; None if that is more than a quarter off."""
        index = int(np.abs(well.t_over_tc[0] - tf_over_tc).argmin())
        duration, lag = float(well.t_over_tc[0, index]), int(well.snippets.lags[index])
        if not abs(duration / tf_over_tc - 1) < 0.25:
            return None
        # The noise of the first frame and that of the last each add half of the shift in time.
        plain = well.snippets.lag_s[index] / well.tc_s[0]
        times = np.linspace(0, plain, lag + 1) + (duration - plain) / 2
        times[[0, -1]] = 0, duration

        windows = sliding_window_view(paths, lag + 1, axis=-1)
        marks = np.arange(0, lag, -(-lag // _MARKS))
        parts = [windows[block] for block in blocks(paths)]
        weights, totals = np.concatenate([_sums(p, marks, well.quench) for p in parts], axis=-1)
        mean = totals.sum(axis=1) / weights.sum(axis=1)
        # Each release is one observation.
        se = np.linalg.norm(totals - mean[:, None] * weights, axis=1) / weights.sum(axis=1)

        # Drawing paths in proportion to their weight gives the same picture for far less work.
        due, chosen = (np.arange(_DRAWN) + 0.5) * weights[0].sum() / _DRAWN, []
        for part in parts:
            running = np.cumsum(_weight(part, well.quench))
            drawn = np.searchsorted(running, due[due < running[-1]])
            chosen.append(part[np.unravel_index(drawn, part.shape[:-1])])
            due = due[drawn.size :] - running[-1]
        chosen_um = np.concatenate(chosen)
        density = _density((chosen_um - chosen_um[:, -1:]) / well.quench.xm_um, times)
        return cls(duration, density, times[marks], Measured(mean, se))


def _weight(windows: Paths, quench: Quench) -> Floats:
    start_um = (windows[..., 0] - windows[..., -1]).astype(np.float64)
    return np.asarray(np.nan_to_num(np.exp(-quench.potential_kt(start_um))))


def _sums(windows: Paths, marks: NDArray[np.int64], quench: Quench) -> Floats:
    """By mark and release: the sum of the weights, and that of the weighted, mirrored positions."""
    weight, side = _weight(windows, quench), np.sign(windows[..., 0] - windows[..., -1])
    sums = np.empty((2, len(marks), len(windows)))
    for number, mark in enumerate(marks):
        at_um = side * (windows[..., mark] - windows[..., -1])
        sums[0, number] = np.where(np.isfinite(at_um), weight, 0).sum(axis=(1, 2))
        sums[1, number] = np.nansum(at_um * weight, axis=(1, 2))
    return sums


def _density(x_over_xm: Floats, times: Floats) -> Floats:
    columns = []
    for time in (np.arange(_COLUMNS) + 0.5) * times[-1] / _COLUMNS:
        frame, share = divmod(float(np.interp(time, times, np.arange(times.size))), 1)
        at = (1 - share) * x_over_xm[:, int(frame)] + share * x_over_xm[:, int(frame) + 1]
        counts = np.histogram(at, _ROWS, (-REACH_OVER_XM, REACH_OVER_XM))[0]
        columns.append(counts + counts[::-1])
    density = np.array(columns)
    return np.asarray(density / np.maximum(density.max(axis=1, keepdims=True), 1))
