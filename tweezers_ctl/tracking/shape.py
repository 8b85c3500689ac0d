"""Whether what lies about a centre is one bead, judged on a polar grid.

The grid is one flat array, spoke after spoke, and goes round twice: a turn by any angle is then
a plain offset, and every loop is long enough for vector instructions.
"""

import numpy as np

from tweezers_ctl.tracking.binning import Bounds, Cells
from tweezers_ctl.tracking.compiled import vectorised

_SPOKES = 24
_CIRCLES = 16
_POINTS = _SPOKES * _CIRCLES
_STEP_RADII = 0.1
_GRID = np.outer(
    np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES), _STEP_RADII * np.arange(1, _CIRCLES + 1)
).ravel()
_GRID_X, _GRID_Y = _GRID.real.astype(np.float32), _GRID.imag.astype(np.float32)

REACH_RADII = _CIRCLES * _STEP_RADII


@vectorised
def _medians(twice: Cells, circles: int) -> Cells:
    """The median of each circle, without its NaNs; NaN if under four values are left."""
    points = _SPOKES * circles
    balance = np.zeros(points, np.float32)  # How many more values lie above than below.
    for turn in range(circles, points, circles):
        for i in range(points):
            other = twice[np.uint64(i + turn)]
            balance[i] += np.float32(1 if other >= twice[i] else -1 if other < twice[i] else 0)
    medians = np.empty(circles, np.float32)
    for circle in range(circles):
        median, known = np.float32(-np.inf), 0
        for spoke in range(_SPOKES):
            place = np.uint64(spoke * circles + circle)
            value = twice[place] if balance[place] >= 0 else np.float32(-np.inf)
            median = value if value > median else median
            known += twice[place] == twice[place]
        medians[circle] = median if known >= 4 else np.nan
    return medians


@vectorised
def _polar(cells: Cells, x: float, y: float, radius: float, bounds: Bounds) -> Cells:
    """The image on the grid; NaN outside the bounds (left, top, right, bottom)."""
    f, index = np.float32, np.uint32
    height, width = cells.shape
    left, top = f(max(bounds[0], 0.0)), f(max(bounds[1], 0.0))
    right, bottom = f(min(bounds[2], width - 1.0)), f(min(bounds[3], height - 1.0))
    places = np.empty(_POINTS, np.int32)
    across, down = np.empty(_POINTS, np.float32), np.empty(_POINTS, np.float32)
    for point in range(_POINTS):
        u, v = f(x) + f(radius) * _GRID_X[point], f(y) + f(radius) * _GRID_Y[point]
        seen = (left <= u) & (u < right) & (top <= v) & (v < bottom)
        places[point] = np.int32(np.floor(v) * f(width) + np.floor(u) if seen else f(0))
        across[point], down[point] = u - np.floor(u), v - np.floor(v) if seen else f(np.nan)
    flat, polar = cells.reshape(cells.size), np.empty(2 * _POINTS, np.float32)
    for point in range(_POINTS):
        at = places[point]
        a, b = flat[index(at)], flat[index(at + 1)]
        c, d = flat[index(at + width)], flat[index(at + width + 1)]
        upper, lower = a + across[point] * (b - a), c + across[point] * (d - c)
        polar[point] = polar[point + _POINTS] = upper + down[point] * (lower - upper)
    return polar


@vectorised
def bead_shape(
    cells: Cells, x: float, y: float, radius: float, bounds: Bounds, clear_radii: float
) -> tuple[float, float, float, float, float, float]:
    """Measure the profile about (x, y), and what departs from it within `clear_radii`.

    Returns the radius of the darkest circle over `radius`, then differences in brightness: how far
    that circle lies below the inside, and below the outside; the largest departure from the
    profile; that of a usual spoke; and how much a usual spoke differs from the opposite one.
    """
    f = np.float32
    polar = _polar(cells, x, y, radius, bounds)
    profile = _medians(polar, len(polar) // (2 * _SPOKES))
    darkest, floor = 0, f(np.inf)
    for circle in range(_CIRCLES):
        if profile[circle] < floor:
            darkest, floor = circle, profile[circle]
    inside = outside = f(0)
    for circle in range(_CIRCLES):
        if circle < darkest and profile[circle] - floor > inside:
            inside = profile[circle] - floor
        if circle > darkest and profile[circle] - floor > outside:
            outside = profile[circle] - floor

    # Averaging three spokes keeps a neighbour's ring, which is wide, and tames the noise.
    for i in range(2 * _POINTS - 2 * _CIRCLES):
        polar[i] = (polar[i] + polar[i + _CIRCLES] + polar[i + 2 * _CIRCLES]) * f(1 / 3)
    by_spoke = np.empty(4 * _SPOKES, np.float32)
    largest = f(0)
    for spoke in range(_SPOKES):
        worst = odd = f(0)
        for circle in range(min(round(clear_radii / _STEP_RADII), _CIRCLES)):
            at = spoke * _CIRCLES + circle
            size = abs(polar[np.uint64(at)] - profile[circle])
            worst = size if size > worst else worst
            size = abs(polar[np.uint64(at)] - polar[np.uint64(at + _POINTS // 2)]) * f(0.5)
            odd = size if size > odd else odd
        largest = max(largest, worst)
        for at in (2 * spoke, 2 * (spoke + _SPOKES)):
            by_spoke[at], by_spoke[at + 1] = worst, odd
    usual = _medians(by_spoke, len(by_spoke) // (2 * _SPOKES))
    between = 0.0
    if 0 < darkest < _CIRCLES - 1:
        before, after = profile[darkest - 1] - floor, profile[darkest + 1] - floor
        between = (before - after) / (before + after) / 2 if before + after > 0 else 0.0
    ring_radii = (darkest + 1 + between) * _STEP_RADII
    return ring_radii, float(inside), float(outside), float(largest), usual[0], usual[1]
