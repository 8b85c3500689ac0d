"""The sub-pixel kernel: the point about which an image is most nearly radially symmetric.

Every gradient of a round bead points along a line through its centre, so the centre is the
least-squares meeting point of those lines. Weighting each by its squared gradient makes this,
to first order in the noise, a filter matched to the bead, whatever its radial profile.
"""

import numpy as np

from tweezers_ctl.tracking.binning import Bounds, Cells
from tweezers_ctl.tracking.compiled import vectorised

# The core's weight fades from the centre to nothing here, so a neighbour barely pulls.
CORE_RADII = 1.1
# The whole bead's weight is flat almost to here. That takes in the ring's outer flank, which cuts
# the noise by a third and cancels most of the pull of uneven lighting.
WHOLE_RADII = 1.4
FILTER_REACH = 3

_TAPS = 2 * FILTER_REACH + 1
_MOST_STEPS = 15
_SETTLED_RADII = 3e-3  # A step leaves an error of about a hundredth of its length.
# A band narrower than this either side of the centre would hold too little of the bead.
_LEAST_BAND_RADII = 0.5
_BAND_FADE_CELLS = 2.0


def gradient_taps(radius: float) -> Cells:
    """A Gaussian and its slope. A tenth of the radius smooths away compression blocks."""
    width = np.clip(radius / 10, 0.8, 1.0)
    offsets = np.arange(_TAPS) - FILTER_REACH
    bell = np.exp(-0.5 * (offsets / width) ** 2)
    return np.array([bell / bell.sum(), offsets * bell / (offsets**2 @ bell)], np.float32)


@vectorised
def _filter(values: Cells, taps: Cells, gain: float, stride: int) -> Cells:
    """Filter a flattened image along its rows (stride 1) or its columns (stride = width).

    One long loop suits vector instructions. The result is wrong near the border, and unused there.
    """
    out = np.zeros(len(values), np.float32)
    inner = out[FILTER_REACH * stride :]
    for i in range(len(values) - (_TAPS - 1) * stride):
        total = np.float32(0)
        for tap in range(_TAPS):
            total += taps[tap] * values[np.uint64(i + tap * stride)]
        inner[i] = total * np.float32(gain)
    return out


@vectorised
def symmetry_centre(
    cells: Cells, x: float, y: float, radius: float, taps: Cells, bounds: Bounds, banded: bool
) -> tuple[float, float, float, float, float, float]:
    """Walk from (x, y) to the centre of symmetry of the core. All lengths are in cells.

    Returns that centre, the centre of the whole bead, and two shares of the core's squared
    gradient. The asymmetry is what runs around the centre rather than through it: 0 for a perfect
    bead, 0.5 for noise. The elongation is the excess along one axis. If the walk leaves `cells`
    only the first two are numbers; if it does not settle, all are NaN.

    If `banded`, what the image's top or bottom cuts off is left out on the opposite side too. A cut
    does not move a round bead, but one on a single side would move an oval or lopsided one, by an
    amount that changes with its row and so passes for motion.
    """
    f = np.float32
    height, width = cells.shape
    # A literal 1 would make numba compile `_filter` a second time.
    flat, one = cells.reshape(cells.size), cells.strides[1] // cells.itemsize
    level = 1e-30  # Scaling by it keeps the squares in range, whatever the image's unit.
    for column in range(width):
        value = abs(cells[height // 2, column])
        level = value if value > level else level
    all_x = _filter(_filter(flat, taps[0], 1.0, width), taps[1], 1 / level, one)
    all_y = _filter(_filter(flat, taps[1], 1.0, width), taps[0], 1 / level, one)
    # Gradients that feel the image's edge are left out. The rest still point at the centre.
    rim = FILTER_REACH - 0.5
    left, right = f(bounds[0] + rim), f(bounds[2] - rim)
    first_row = max(int(bounds[1] + rim + 1), FILTER_REACH)
    end_row = min(int(bounds[3] - rim + 1), height - FILTER_REACH)
    border, per_width = CORE_RADII * radius + FILTER_REACH - 1, f(1 / width)
    core_x = core_y = asymmetry = elongation = np.nan
    whole = False
    for _ in range(_MOST_STEPS):
        if not (border <= x <= width - 1 - border and border <= y <= height - 1 - border):
            return x, y, np.nan, np.nan, np.nan, np.nan
        reach = (WHOLE_RADII if whole else CORE_RADII) * radius
        top, bottom = max(int(y - reach + 1), first_row), min(int(y + reach + 1), end_row)
        start, x0, y0, per_area = top * width, f(x), f(y - top), f(1 / reach**2)
        band = max(min(y - bounds[1], bounds[3] - y) - rim, _LEAST_BAND_RADII * radius)
        fades_by = f(band / _BAND_FADE_CELLS if banded else np.inf)
        xx = xy = yy = pull_x = pull_y = around = wide = f(0)
        for i in range((bottom - top) * width):
            place = f(np.int32(i))
            row = np.floor((place + f(0.5)) * per_width)
            column = place - row * f(width)
            dx, dy = column - x0, row - y0
            squared = dx * dx + dy * dy
            out = squared * per_area
            fade = max(f(1) - ((out * out) * (out * out) if whole else out), f(0))
            weight = fade * fade * (f(3) - f(2) * fade)
            weight *= min(max(fades_by - abs(dy) * f(1 / _BAND_FADE_CELLS), f(0)), f(1))
            u, v = all_x[np.uint64(start + i)], all_y[np.uint64(start + i)]
            counts = (fade > 0) & (left <= column) & (column <= right)
            u, v = u if counts else f(0), v if counts else f(0)  # No weight would silence a NaN.
            cross = dx * v - dy * u
            xx += weight * u * u
            xy += weight * u * v
            yy += weight * v * v
            pull_x += weight * cross * v
            pull_y -= weight * cross * u
            by_distance = weight / (squared + f(0.25))
            around += by_distance * cross * cross
            wide += by_distance * (u * u + v * v) * (dx * dx - dy * dy)
        total = np.float64(xx) + np.float64(yy)
        a, b, c = yy / total, xy / total, xx / total
        step_x = (c * pull_x + b * pull_y) / total / (a * c - b * b)
        step_y = (b * pull_x + a * pull_y) / total / (a * c - b * b)
        x, y = x + step_x, y + step_y
        if whole:
            return core_x, core_y, x, y, asymmetry, elongation
        if step_x * step_x + step_y * step_y < (_SETTLED_RADII * radius) ** 2:
            core_x, core_y, whole = x, y, True
            # In a band even a round bead has more gradient along x.
            excess = c - a - (wide / total if banded and band < reach else 0.0)
            asymmetry, elongation = around / total, np.sqrt(excess * excess + 4 * b * b)
    return np.nan, np.nan, np.nan, np.nan, np.nan, np.nan
