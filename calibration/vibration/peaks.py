"""Where a periodogram stands out from its fit."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from calibration.vibration.fit import WIDEST, LineFit
from protocols.sequence import Floats

_LEAST_RISE = 1.1  # A long record shows even a harmless misfit of the floor beyond doubt.
_FLANK_BINS = 24


def clearest_peak(fit: LineFit, false_alarm: Floats, widths: list[int]) -> Floats | None:
    """A first guess of its line. Windows slide over each axis, and over their mean.

    Args:
        false_alarm: For each bin, the chance of a false peak if all bins were treated as it is.
        widths: Of the windows, in odd numbers of bins.
    """
    data, ratio = fit.data, fit.data.power / fit.model
    axes, bins = ratio.shape
    rows = np.vstack([ratio, ratio.mean(axis=0)]) if axes > 1 else ratio
    # Both axes may shake as one, but their floors are independent.
    pooled = np.r_[np.ones(axes), axes][: len(rows), None]
    chances, chance_of_bin = np.unique(false_alarm, return_inverse=True)
    best, found = 0.0, None
    for width in widths:
        count = pooled / data.variance_of_mean(width)
        chance = chances / len(rows) / len(widths) / min(bins, 4 * bins / width)
        limit = np.maximum(gammainccinv(count, chance) / count, _LEAST_RISE)[:, chance_of_bin]
        mean = uniform_filter1d(rows, width, mode="mirror")
        mean[:, : 2 + width] = 0  # The lowest bins belong to drift.
        mean[:, -max(width // 2, 1) :] = 0  # Mirrored bins would count twice.
        if (mean <= limit).all():
            continue
        # A rise that goes on to one side is a misfit of the floor, not a line.
        side = min(max(_FLANK_BINS, 2 * width), bins // 2)
        reach = width + side // 2
        flanks = np.pad(
            uniform_filter1d(rows, side, mode="mirror"), ((0, 0), (reach, reach)), "reflect"
        )
        level = np.maximum(flanks[:, : -2 * reach], flanks[:, 2 * reach :])
        rise = mean / np.maximum(level / (1 + 3 * np.sqrt(data.variance_of_mean(side) / pooled)), 1)
        evidence = np.where(rise > limit, count * (rise - 1 - np.log(np.maximum(rise, 1))), 0)
        if evidence.max() > best:
            best, found = evidence.max(), (width, int(evidence.max(axis=0).argmax()))
    if found is None:
        return None
    width, middle = found
    near = slice(max(middle - width // 2 - 1, 0), middle + width // 2 + 2)
    excess = np.maximum(data.power - fit.model, 0)[:, near]
    frequency = float(np.average(data.frequency[near], weights=excess.sum(axis=0)))
    # At the Nyquist frequency itself the fit has no slope to follow.
    frequency = min(frequency, math.pi - data.bin / 4)
    variances = excess.sum(axis=1) / bins / (2 * math.sin(frequency / 2)) ** 2
    return np.append([frequency, min(width * data.bin / 8, WIDEST)], variances)
