"""Finding beads whose size and polarity are not known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tweezers_ctl.tracking.binning import Image, as_pixels
from tweezers_ctl.tracking.search import RingSearch
from tweezers_ctl.tracking.tracker import SMALLEST_DIAMETER_PX, Tracker
from tweezers_ctl.trials import FrameStatus

_SIZE_STEP = 1.3  # The tracker takes a ring from 0.7 to 1.25 times the size that it expects.
_MOST_OF_EACH_SIZE = 60
_MOST_RESIZINGS = 4
_SETTLED = 0.02
_WEAKEST_NOISES = 60  # Noise alone makes rings of the smallest size, with strengths up to 25.


@dataclass(frozen=True)
class Candidate:
    """Something round with a ring. `diameter_px` is that of the ring, as `Tracker` takes it.

    Attributes:
        contrast: Between the centre and the ring, in the image's unit.
        status: What a lenient tracker makes of it.
    """

    x_px: float
    y_px: float
    diameter_px: float
    dark_centre: bool
    contrast: float
    status: FrameStatus

    @property
    def strength(self) -> float:
        """Grows as the signal over the noise does."""
        return self.contrast * self.diameter_px


def survey_beads(
    image: Image, diameters_px: tuple[float, float] | None = None, dark_centre: bool | None = None
) -> list[Candidate]:
    """Everything in one image that could be a bead, the strongest first, and each only once.

    Args:
        diameters_px: The smallest and the largest ring to look for; by default any.
        dark_centre: Look only for dark centres, or only for bright ones; by default for both.
    """
    image = as_pixels(image)
    smallest_px, largest_px = diameters_px or (0.0, math.inf)
    smallest_px = max(smallest_px, SMALLEST_DIAMETER_PX)
    largest_px = min(largest_px, min(image.shape))
    if smallest_px > largest_px:
        return []
    steps = math.ceil(math.log(largest_px / smallest_px, _SIZE_STEP))
    weakest = _WEAKEST_NOISES * _noise(image)
    found = [
        candidate
        for step in range(steps + 1)
        for dark in ((False, True) if dark_centre is None else (dark_centre,))
        for candidate in _of_about(image, min(smallest_px * _SIZE_STEP**step, largest_px), dark)
        if smallest_px / _SIZE_STEP < candidate.diameter_px < largest_px * _SIZE_STEP
        and candidate.strength > weakest
    ]
    # A bead with fringes can be read in several ways, and a ring has bright and dark patches.
    kept: list[Candidate] = []
    for one in sorted(found, key=lambda candidate: -candidate.strength):
        if all(
            math.hypot(one.x_px - other.x_px, one.y_px - other.y_px)
            > max(one.diameter_px, other.diameter_px) * 0.6
            for other in kept
        ):
            kept.append(one)
    return kept


def _of_about(image: Image, diameter_px: float, dark_centre: bool) -> Iterator[Candidate]:
    first = Tracker(diameter_px, lenient=True, dark_centre=dark_centre)
    places_px = RingSearch(diameter_px, dark_centre).candidates(image)
    for x_px, y_px in places_px[:_MOST_OF_EACH_SIZE].tolist():
        tracker, found = first, None
        for _ in range(_MOST_RESIZINGS):
            spot, ring_px, contrast = tracker.examine(image, x_px, y_px)
            if spot.status is FrameStatus.NO_BEAD:
                break
            x_px, y_px, ring_px = spot.x_px, spot.y_px, max(ring_px, SMALLEST_DIAMETER_PX)
            found = Candidate(x_px, y_px, ring_px, dark_centre, contrast, spot.status)
            if abs(ring_px / tracker.diameter_px - 1) < _SETTLED:
                break
            tracker = Tracker(ring_px, lenient=True, dark_centre=dark_centre)
        if found:
            yield found


def _noise(image: Image) -> float:
    """Of one pixel, from the steps between neighbours in some rows."""
    rows = image[:: max(len(image) // 100, 1)].astype(np.float64)
    steps = np.abs(np.diff(np.nan_to_num(rows, posinf=0, neginf=0)))
    return float(np.median(steps))
