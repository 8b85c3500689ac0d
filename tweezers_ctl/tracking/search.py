"""A rough search of a whole frame for beads, fast enough to run on every frame."""

import numpy as np
from numpy.typing import NDArray

from tweezers_ctl.tracking.binning import Cells, Image, bin_window
from tweezers_ctl.tracking.compiled import vectorised

_CELLS_ACROSS = 12
_WEAKEST_SHARE = 0.3


class RingSearch:
    """Correlates a coarse copy of the image with a spot inside a ring of the opposite shade."""

    def __init__(self, diameter_px: float, dark_centre: bool = False):
        self._size_px = max(1, round(diameter_px / _CELLS_ACROSS))
        radius = diameter_px / 2 / self._size_px
        self._half = int(1.4 * radius)
        offsets = np.arange(-self._half, self._half + 1) / radius
        r = np.hypot(offsets, offsets[:, None])
        spot, ring = np.exp(-0.5 * (r / 0.35) ** 2), np.exp(-0.5 * ((r - 0.95) / 0.18) ** 2)
        template = (spot / spot.sum() - ring / ring.sum()).astype(np.float32)
        self._template = -template if dark_centre else template

    def candidates(self, image: Image) -> NDArray[np.float64]:
        """Rows of x and y, in pixels, where a bead may be; the best match first."""
        size, half = self._size_px, self._half
        rows, columns = (-(-length // size) + 2 * half + 2 for length in image.shape)
        cells = bin_window(image, size, -half - 1, -half - 1, columns, rows)
        peaks = _peaks(_correlate(cells, self._template)[:, : columns - 2 * half])
        peaks = peaks[np.argsort(-peaks[:, 2]), :2]
        return (peaks - 0.5) * size - 0.5  # The score has a border of one cell.


@vectorised
def _correlate(cells: Cells, template: Cells) -> Cells:
    """In one long loop, which suits vector instructions. The last columns wrap, and are unused."""
    side, width = len(template), cells.shape[1]
    rows = cells.shape[0] - side + 1
    flat, score = cells.reshape(cells.size), np.zeros(rows * width, np.float32)
    for j in range(side):
        for i in range(side):
            weight, shift = template[j, i], j * width + i
            for place in range(len(score) - side + 1):
                score[place] += weight * flat[np.uint64(place + shift)]
    return score.reshape(rows, width)


@vectorised
def _peaks(score: Cells) -> NDArray[np.float64]:
    """The x, y and score of the local maxima that are not much weaker than the best."""
    best = 0.0
    for row in range(score.shape[0]):
        for column in range(score.shape[1]):
            best = score[row, column] if best < score[row, column] < np.inf else best
    peaks = np.empty((score.size // 4 + 1, 3))
    count = 0
    for row in range(1, score.shape[0] - 1):
        for column in range(1, score.shape[1] - 1):
            value = score[row, column]
            if not value > _WEAKEST_SHARE * best:
                continue
            is_peak = True
            for k in range(4):  # Of equal neighbours only the first counts.
                j, i = k // 3 - 1, k % 3 - 1
                is_peak = is_peak and score[row + j, column + i] < value
                is_peak = is_peak and score[row - j, column - i] <= value
            if is_peak:
                peaks[count, 0], peaks[count, 1], peaks[count, 2] = column, row, value
                count += 1
    return peaks[:count]
