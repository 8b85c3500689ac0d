"""What every source of recorded frames hands to the tracker."""

from dataclasses import dataclass

from calibration.flat_field import FlatField
from tweezers_ctl.tracking.binning import Image
from tweezers_ctl.tracking.tracker import Spot


@dataclass(frozen=True)
class SavedTrial:
    """How the rig turned this trial's pixels and stamps into µm and s.

    Attributes:
        zero_s: The stamp at which the trial's leg is seen to start.
        origin_px: The experiment's centre, on the sensor.
    """

    number: int
    zero_s: float
    origin_px: tuple[float, float]
    pixel_size_um: float
    row_time_s: float
    diameter_px: float
    dark_centre: bool = False
    flat_field: FlatField | None = None


@dataclass(frozen=True)
class StoredFrame:
    """One frame, with no image if it is unreadable. `done` is the share of the source now read.

    Only frames that a run saved have a place on the sensor, a stamp and a trial.
    `unfiltered` is the image as recorded, if `image` is not.
    """

    image: Image | None
    done: float
    offset_px: tuple[float, float] = (0.0, 0.0)
    stamp_s: float = 0.0
    trial: SavedTrial | None = None
    unfiltered: Image | None = None


@dataclass(frozen=True, eq=False)
class Glimpse:
    """One frame as the tracker saw it and as it was recorded, and what was followed in it."""

    number: int
    image: Image
    offset_px: tuple[float, float]
    spot: Spot
    recorded: Image

    @property
    def place_in_image_px(self) -> tuple[float, float]:
        return self.spot.x_px - self.offset_px[0], self.spot.y_px - self.offset_px[1]
