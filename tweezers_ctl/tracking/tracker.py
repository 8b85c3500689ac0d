"""Following one bead from frame to frame, and saying when a frame cannot be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.flat_field import FlatField
from tweezers_ctl.errors import InputError
from tweezers_ctl.tracking.binning import (
    Cells,
    Image,
    as_pixels,
    bin_window,
    cell_of,
    pixel_of,
    scale_window,
)
from tweezers_ctl.tracking.search import RingSearch
from tweezers_ctl.tracking.shape import REACH_RADII, bead_shape
from tweezers_ctl.tracking.symmetry import (
    CORE_RADII,
    FILTER_REACH,
    WHOLE_RADII,
    gradient_taps,
    symmetry_centre,
)
from tweezers_ctl.tracking.verdict import verdict, whole_share
from tweezers_ctl.trials import FrameStatus

SMALLEST_DIAMETER_PX = 8.0
CUT_MARGIN_RADII = 0.3
"""With `cut_rows`, the centre may come this near to the top or the bottom of the image."""

_CELLS_ACROSS = 17
_MOST_CANDIDATES = 8
# How far the centre may lie from the middle of the binned window, in ring radii.
_SLACK_RADII = 0.2
# The kernel gives so little weight beyond this that a cut there hardly moves the position.
_LEAST_MARGIN_RADII = 0.9


@dataclass(slots=True)
class Spot:
    """Where the bead is: x is the column, y the row, and the centre of the first pixel is 0.

    Unless `ok`, the position is only a rough guide, and NaN if no bead was seen.
    """

    x_px: float
    y_px: float
    status: FrameStatus

    @property
    def ok(self) -> bool:
        return self.status is FrameStatus.OK


class Tracker:
    """Locates one bright-field bead, a centre within a ring of the other shade, in each frame.

    It looks where the bead last was, and searches the whole frame if it is not there.

    Args:
        diameter_px: Of the darkest circle of the bead's ring, or the brightest if `dark_centre`.
        lenient: Flag a neighbour or the image's edge only where it would bias the position. By
            default they are flagged as soon as they touch the ring.
        max_step_px: A bead farther than this from the last position is another bead, and is
            ignored. By default the nearest bead is taken, however far away.
        dark_centre: The bead has a dark centre and a bright ring.
        cut_rows: Follow a bead that the top or the bottom of the image cuts.
        flat_field: Divide each image by this, which takes out the shadows of dust.
    """

    def __init__(
        self,
        diameter_px: float = 137,
        *,
        lenient: bool = False,
        max_step_px: float = math.inf,
        dark_centre: bool = False,
        cut_rows: bool = False,
        flat_field: FlatField | None = None,
    ):
        if not SMALLEST_DIAMETER_PX <= diameter_px < 1e5:
            raise InputError(
                f"diameter_px = {diameter_px:g}, but the tracker takes {SMALLEST_DIAMETER_PX:g} "
                "to 100000 px. Give the diameter of the bead's dark ring, in pixels."
            )
        self.diameter_px, self.dark_centre, self.flat_field = diameter_px, dark_centre, flat_field
        self._cut_rows = cut_rows
        self._max_step_px = max_step_px
        self._lenient = lenient
        self._size_px = max(1, round(diameter_px / _CELLS_ACROSS))
        self._radius = radius = diameter_px / 2 / self._size_px
        self._taps = gradient_taps(radius)
        self._half = math.ceil((WHOLE_RADII + _SLACK_RADII) * radius + FILTER_REACH)
        self._side_margin = (_LEAST_MARGIN_RADII if lenient else CORE_RADII) * radius
        self._row_margin = CUT_MARGIN_RADII * radius if cut_rows else self._side_margin
        self._search = RingSearch(diameter_px, dark_centre)
        self._gains: Cells | None = np.full((1, 1), -1, np.float32) if dark_centre else None
        self._gains_for: object = None
        self._last_px: tuple[float, float] | None = None

    def reset(self) -> None:
        """Forget the last position."""
        self._last_px = None

    def warm_up(self) -> None:
        """Load the compiled kernels now, which takes seconds on a new machine, not on a frame."""
        side = math.ceil(self.diameter_px)
        y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
        blob = 255 * np.exp(-8 * (x * x + y * y))
        for dtype in (np.uint8, np.uint16):
            self._look_everywhere(as_pixels(blob.astype(dtype)), None, _no_bead())
        scale_window(np.ones((1, 1), np.float32), np.ones((1, 1), np.float32), 0, 0)

    def locate(
        self,
        image: Image,
        near_px: tuple[float, float] | None = None,
        offset_px: tuple[int, int] = (0, 0),
    ) -> Spot:
        """Locate the bead in a 2-D array of any numeric type.

        Of several beads it takes the one nearest to `near_px` (x, y), or else to the last
        position, or else to the middle of the image. `offset_px` is the image's place on the
        sensor, which only a flat field needs; positions are always within the image.
        """
        image = as_pixels(image)
        if min(image.shape) < self.diameter_px / 2:
            return _no_bead()
        self._lay_flat_field(image, offset_px)
        start = self._last_px
        if near_px is not None and math.isfinite(near_px[0] + near_px[1]):
            start = float(near_px[0]), float(near_px[1])
        spot = _no_bead() if start is None else self._examine(image, *start)[0]
        if start and math.hypot(spot.x_px - start[0], spot.y_px - start[1]) > self._max_step_px:
            spot = _no_bead()
        if spot.status:
            spot = self._look_everywhere(image, start, spot)
        if not math.isnan(spot.x_px):
            self._last_px = spot.x_px, spot.y_px
        return spot

    def refine(self, image: Image, x_px: float, y_px: float) -> Spot:
        """Locate the bead that covers (x, y), with no search and no memory."""
        return self.examine(image, x_px, y_px)[0]

    def examine(self, image: Image, x_px: float, y_px: float) -> tuple[Spot, float, float]:
        """As `refine`, with the ring's diameter in pixels and its contrast with the centre."""
        image = as_pixels(image)
        self._lay_flat_field(image, (0, 0))
        return self._examine(image, x_px, y_px)

    def _lay_flat_field(self, image: Image, offset_px: tuple[int, int]) -> None:
        """Cells are corrected, not pixels, which costs next to nothing."""
        if self.flat_field and self._gains_for != (offset_px, image.shape):
            light = self.flat_field.light(offset_px, image.shape, self._size_px)
            self._gains = ((-1 if self.dark_centre else 1) / light).astype(np.float32, order="C")
            self._gains_for = offset_px, image.shape

    def _examine(self, image: Image, x_px: float, y_px: float) -> tuple[Spot, float, float]:
        size, radius, half = self._size_px, self._radius, self._half
        height, width = image.shape
        if not (-width < x_px < 2 * width and -height < y_px < 2 * height):
            return _no_bead(), math.nan, math.nan
        x, y = cell_of(x_px, size), cell_of(y_px, size)
        for _ in range(4):
            left, top = round(x) - half, round(y) - half
            cells = bin_window(image, size, left, top, 2 * half + 2, 2 * half + 1)
            if self._gains is not None:
                scale_window(cells, self._gains, left, top)
            right, bottom = width / size - 0.5 - left, height / size - 0.5 - top
            bounds = (-0.5 - left, -0.5 - top, right, bottom)
            u, v, whole_u, whole_v, asymmetry, oval = symmetry_centre(
                cells, x - left, y - top, radius, self._taps, bounds, self._cut_rows
            )
            moved = math.hypot(u - half, v - half)
            if not moved < 1.5 * radius:
                return _no_bead(), math.nan, math.nan
            x, y = u + left, v + top
            if moved <= _SLACK_RADII * radius + 0.75:
                break
        at_edge = (
            min(x + 0.5, right - u) < self._side_margin
            or min(y + 0.5, bottom - v) < self._row_margin
        )
        shape = bead_shape(cells, u, v, radius, bounds, REACH_RADII)
        status = verdict(at_edge, asymmetry, oval, *shape)
        if status and self._lenient:
            status = verdict(
                at_edge, asymmetry, oval, *bead_shape(cells, u, v, radius, bounds, CORE_RADII)
            )
        if status is FrameStatus.NO_BEAD:
            return _no_bead(), math.nan, math.nan
        ring_radii, inside, _, largest, usual, _ = shape
        if not status and math.isfinite(whole_u + whole_v):
            share = whole_share(asymmetry, inside, largest, usual)
            x, y = x + share * (whole_u - u), y + share * (whole_v - v)
        spot = Spot(pixel_of(x, size), pixel_of(y, size), status)
        return spot, ring_radii * self.diameter_px, inside / (size * size)

    def _look_everywhere(
        self, image: Image, start: tuple[float, float] | None, at_start: Spot
    ) -> Spot:
        """The nearest thing that is surely a bead, or failing that one that may be."""
        places = self._search.candidates(image)
        reach_px = math.inf if start is None else self._max_step_px
        start = start or (image.shape[1] / 2, image.shape[0] / 2)
        best = at_start
        for x_px, y_px in places[np.argsort(np.hypot(*(places - start).T))[:_MOST_CANDIDATES]]:
            spot = self._examine(image, float(x_px), float(y_px))[0]
            if not math.dist((spot.x_px, spot.y_px), start) <= reach_px:
                continue
            if spot.status is not FrameStatus.POOR_IMAGE:
                return spot
            if best.status is FrameStatus.NO_BEAD:
                best = spot
        return best


def _no_bead() -> Spot:
    return Spot(math.nan, math.nan, FrameStatus.NO_BEAD)
