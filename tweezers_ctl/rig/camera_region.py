"""Keeps the camera's region on the bead."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from calibration.bench import View
from drivers.camera import Camera, CameraMode, Region, tallest_px
from protocols.bead import Bead
from protocols.sequence import Point, TrapSequence
from tweezers_ctl.rig.acquisition import Acquisition
from tweezers_ctl.rig.camera_limits import check_rows, start_within_reach
from tweezers_ctl.tracking.tracker import CUT_MARGIN_RADII

# Of the diameter: what the tracker needs around the centre to see the whole bead, and what it
# needs above and below the bead's usual places if the frame rate allows no more.
_BEAD_MARGIN, _LEAST_ROW_MARGIN = 0.6, 0.45
_RAREST_SIGMAS = 5.0  # Dropping a far excursion would cut the tails, so these must be in view.
_NEEDED_SIGMAS = 3.5
_WANTED_SIGMAS = 6.0
_SIZE_STEP_PX = 32
_SPARE_PX = 96
_UNTIL_NEXT_ORDER_S = 1.0


def rows_needed(
    sequences: Iterable[TrapSequence], bead: Bead, diameter_um: float, pixel_size_um: float
) -> int:
    """The lowest region in which a bead with a ring of this diameter is tracked throughout."""
    sequences = list(sequences)
    (_, top_um), (_, bottom_um) = _corners_um(sequences)
    spread_um = math.sqrt(max(_widest_variance_um2(each, bead) for each in sequences))
    margin_um = max(
        _LEAST_ROW_MARGIN * diameter_um,
        CUT_MARGIN_RADII * diameter_um / 2 + _RAREST_SIGMAS * spread_um,
    )
    return math.ceil((bottom_um - top_um + 2 * margin_um) / pixel_size_um)


def size_wanted_px(
    sequences: list[TrapSequence], bead: Bead, diameter_um: float, pixel_size_um: float
) -> tuple[int, int]:
    """The width and height of a region with room to spare."""
    spread_um = math.sqrt(max(_widest_variance_um2(each, bead) for each in sequences))
    margins_um = 2 * (_BEAD_MARGIN * diameter_um + _WANTED_SIGMAS * spread_um)
    width, height = (
        math.ceil((high_um - low_um + margins_um) / pixel_size_um / _SIZE_STEP_PX)
        for low_um, high_um in zip(*_corners_um(sequences), strict=True)
    )
    return _SIZE_STEP_PX * width, _SIZE_STEP_PX * height


class CameraRegion:
    """Chooses the region, and moves or restarts the camera to get it.

    Attributes:
        map_error_um: From where the steering puts the trap to where the bead is seen. It is large
            only while the map is rough.
    """

    def __init__(self, camera: Camera, acquisition: Acquisition, view: View):
        self.view = view
        self.map_error_um = np.zeros(2)
        self.frame_rate_hz, self.exposure_s = 250.0, 0.0005
        self.region: Region | None = None
        self._camera, self._acquisition = camera, acquisition
        self._asked: tuple[float, float] | None = None

    @property
    def _diameter_um(self) -> float:
        return self._acquisition.tracker.diameter_px * self.view.pixel_size_um

    def aim_px(self, at_um: Point) -> Point:
        """Where on the sensor a bead is expected, with the trap at `at_um`."""
        return self.view.to_px((at_um[0] + self.map_error_um[0], at_um[1] + self.map_error_um[1]))

    def visible_um(self, bead: Bead) -> tuple[Point, Point]:
        margin_px = self._margin_px(bead.variance_um2, _WANTED_SIGMAS)
        sensor = self._camera.sensor
        far_px = (sensor.width_px - 1 - margin_px, sensor.height_px - 1 - margin_px)
        return self.view.to_um((margin_px, margin_px)), self.view.to_um(far_px)

    def choose(self, sequences: Iterable[TrapSequence], bead: Bead, what: str) -> Region:
        """A region that shows the bead throughout; the present one if it will do.

        Raises:
            DeviceSettingError: No region that the frame rate allows is large enough.
        """
        sequences = list(sequences)
        (left, top), (right, bottom) = map(self.aim_px, _corners_um(sequences))
        variance_um2 = max(_widest_variance_um2(each, bead) for each in sequences)
        needed, wanted = (
            self._margin_px(variance_um2, n) for n in (_NEEDED_SIGMAS, _WANTED_SIGMAS)
        )
        width, height = size_wanted_px(sequences, bead, self._diameter_um, self.view.pixel_size_um)
        tallest = partial(tallest_px, self._camera, exposure_s=self.exposure_s, width_px=width)
        rows = rows_needed(sequences, bead, self._diameter_um, self.view.pixel_size_um)
        check_rows(what, rows, tallest, self.frame_rate_hz, self.exposure_s)
        height = min(height, tallest(self.frame_rate_hz))
        now = self.region
        if now and self._asked == (self.frame_rate_hz, self.exposure_s):
            spare_px = (now.width_px - width, now.height_px - height)
            if all(0 <= spare <= _SPARE_PX for spare in spare_px):
                width, height = now[2:]
                slack_px = (wanted - needed) / 3
                beside_px = min(left - now.left_px, now.left_px + width - right) + slack_px
                above_px = min(top - now.top_px, now.top_px + height - bottom) + slack_px
                if beside_px >= wanted and above_px >= min(wanted, (height - bottom + top) / 2):
                    return now
        return self._camera.sensor.region_around(
            (left + right) / 2, (top + bottom) / 2, width, height
        )

    def cover(self, sequences: Iterable[TrapSequence], bead: Bead) -> None:
        self._show(self.choose(sequences, bead, "The protocol"))

    def centre_on(self, at_um: Point) -> None:
        """Move the region, at its present size, to a bead that is travelling."""
        if self.region:
            self._show(self._camera.sensor.region_around(*self.aim_px(at_um), *self.region[2:]))

    def start_overview(self, region: Region, needs_images: bool) -> float:
        """Grab a region of any size, as fast as it allows. Return the frame period."""
        self.stop()
        mode = CameraMode(self.frame_rate_hz, self.exposure_s, region, needs_images)
        return 1 / start_within_reach(self._acquisition.start, self._camera, mode).frame_rate_hz

    def stop(self) -> None:
        self.region = None
        self._acquisition.stop()

    def _show(self, region: Region) -> None:
        asked = (self.frame_rate_hz, self.exposure_s)
        if self.region is None or self.region[2:] != region[2:] or self._asked != asked:
            self.stop()
            self._acquisition.start(CameraMode(*asked, region))
        elif region != self.region:
            self._camera.move_region(region.left_px, region.top_px)
        self.region, self._asked = region, asked

    def _margin_px(self, variance_um2: float, sigmas: float) -> float:
        spread_um = math.sqrt(variance_um2)
        return (_BEAD_MARGIN * self._diameter_um + sigmas * spread_um) / self.view.pixel_size_um


def _corners_um(sequences: list[TrapSequence]) -> tuple[Point, Point]:
    x_um, y_um = zip(*(corner for each in sequences for corner in each.corners_um), strict=True)
    return (min(x_um), min(y_um)), (max(x_um), max(y_um))


def _widest_variance_um2(sequence: TrapSequence, bead: Bead) -> float:
    """The bead spreads in a weak trap, and in the dark."""
    if sequence.at_working_strength or sequence.strength.min() >= 1:
        return bead.variance_um2
    return bead.variance_um2 * sequence.widest_variance(bead.relaxation_s, _UNTIL_NEXT_ORDER_S)
