"""Finding every bead in a frame, with trackpy."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from tweezers_ctl.tracking.binning import Image, as_pixels, bin_whole, pixel_of
from tweezers_ctl.tracking.tracker import Tracker

_CELLS_ACROSS = 14
_MOST_BEADS = 2000


def find_beads(image: Image, diameter_px: float, dark_centre: bool = False) -> NDArray[np.float64]:
    """Rows of x and y in pixels, clearest bead first; none if there is no bead.

    trackpy proposes spots in a binned copy, and the tracker's kernel keeps and refines
    those with a ring. Beads that touch each other or the edge are included.
    """
    import trackpy

    tracker = Tracker(diameter_px, lenient=True, dark_centre=dark_centre)
    image = as_pixels(image)
    if min(image.shape) < diameter_px / 2:
        return np.empty((0, 2))
    size_px = max(1, round(diameter_px / _CELLS_ACROSS))
    across = diameter_px / size_px
    spot = 2 * round(0.3 * across) + 1
    # trackpy ignores a border as wide as its mask, where a bead may still be.
    cells = np.pad(np.nan_to_num(bin_whole(image, size_px)), spot, mode="edge")
    cells *= -1 if dark_centre else 1
    if np.ptp(cells) == 0:
        return np.empty((0, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of an empty frame, which is an answer here.
        found = trackpy.locate(
            np.rint((cells - cells.min()) / np.ptp(cells) * 65535).astype(np.uint16),
            spot,
            separation=0.6 * across,
            smoothing_size=2 * round(0.6 * across) + 1,
            characterize=False,
            engine="python",  # Its numba engine compiles for seconds in each process.
            max_iterations=1,
        )
    beads: list[tuple[float, float]] = []
    for x, y in found.sort_values("mass", ascending=False)[["x", "y"]].to_numpy()[:_MOST_BEADS]:
        bead = tracker.refine(image, pixel_of(x - spot, size_px), pixel_of(y - spot, size_px))
        place = bead.x_px, bead.y_px
        if math.isfinite(bead.x_px) and all(math.dist(place, b) > diameter_px / 4 for b in beads):
            beads.append(place)
    return np.array(beads).reshape(-1, 2)
