"""Take the bench's vibration out of the free paths, before any histogram is made of them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.likelihood import Process
from calibration.vibration.lines import Vibration
from calibration.vibration.search import find_vibration
from tweezers_ctl.experiments.relaxation.releases import (
    Paths,
    Train,
    blocks,
    displacements_um,
    has_glitch,
)

_FITTED_LAGS = np.arange(1, 6)
_FREE_RELAXATION_S = 100.0  # A trap this weak is none.


def steadied(
    trains: Sequence[Train], frame_period_s: float, known: Vibration | None = None
) -> tuple[Paths, Vibration]:
    """All the releases, as a quiet bench would have shown them. Those with a glitch are left.

    A line is followed from release to release, so it is resolved as finely as a trial is long.
    """
    if not trains:
        return np.empty((0, 2, 1), dtype=np.float32), Vibration()
    paths = np.concatenate([train.paths for train in trains])
    good = ~has_glitch(paths)

    def each_train() -> Iterator[tuple[Paths, NDArray[np.bool_], NDArray[np.int64]]]:
        """A view of its paths by axis first, which of those frames to use, and their numbers."""
        end = 0
        for train in trains:
            own = slice(end, end := end + len(train.paths))
            used = np.isfinite(paths[own]).all(axis=1) & good[own, None]
            frame = train.first_frame[:, None] + np.arange(paths.shape[-1])
            yield paths[own].swapaxes(0, 1), used, frame[used]

    series = ((frame, view[:, used].astype(np.float64)) for view, used, frame in each_train())
    vibration = find_vibration(series, frame_period_s, known)
    bead = _free_bead(paths, good, vibration) if vibration.lines else None
    if bead is not None:
        for axis in (0, 1):
            shaken = replace(bead, lines=vibration.along(axis))
            for view, used, frame in each_train():
                view[axis][used] = shaken.without_lines(frame, view[axis][used].astype(np.float64))
    return paths, vibration


def _free_bead(paths: Paths, good: NDArray[np.bool_], vibration: Vibration) -> Process | None:
    """From the mean square displacement less that of the lines. Its noise includes the blur."""
    sums = np.zeros((2, _FITTED_LAGS.size))
    for block in blocks(paths):
        for lag in _FITTED_LAGS.tolist():
            moves_um = displacements_um(paths[block][good[block]], lag)
            sums[:, lag - 1] += (
                np.nansum(moves_um**2, dtype=np.float64),
                np.isfinite(moves_um).sum(),
            )
    if not sums.all():
        return None
    period_s = vibration.frame_period_s
    lag_s = _FITTED_LAGS * period_s
    shaken_um2 = sum(
        vibration.variance_um2(axis) - vibration.autocovariance_um2(axis, lag_s) for axis in (0, 1)
    )
    diffusion, noise_um2 = np.polyfit(lag_s, sums[0] / sums[1] - shaken_um2, 1) / 2
    if diffusion <= 0:
        return None
    noise_um2 = max(noise_um2, -diffusion * period_s / 3)
    return Process(period_s, 0.0, _FREE_RELAXATION_S, diffusion * _FREE_RELAXATION_S, noise_um2)
