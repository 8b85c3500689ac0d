"""The `Camera` interface: frames stamped on the deflector's clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceSettingError
from drivers.readout import Readout

Image = NDArray[Any]


class Region(NamedTuple):
    """A rectangle on the sensor."""

    left_px: int
    top_px: int
    width_px: int
    height_px: int


@dataclass(frozen=True)
class Sensor:
    """The geometry of a camera. Sizes and offsets of a region are multiples of `step_px`."""

    width_px: int
    height_px: int
    row_time_s: float
    step_px: int

    def region_around(self, x_px: float, y_px: float, width_px: float, height_px: float) -> Region:
        """The valid region of about this size that is best centred on a point."""
        step = self.step_px

        def span(centre: float, size: float, whole: int) -> tuple[int, int]:
            length = min(max(round(size / step), 1), whole // step) * step
            start = round((centre - length / 2) / step)
            return min(max(start, 0), (whole - length) // step) * step, length

        left, width = span(x_px, width_px, self.width_px)
        top, height = span(y_px, height_px, self.height_px)
        return Region(left, top, width, height)

    def check(self, region: Region) -> None:
        left, top, width, height = region
        inside = 0 <= left <= self.width_px - width and 0 <= top <= self.height_px - height
        if not inside or min(width, height) <= 0 or any(value % self.step_px for value in region):
            raise DeviceSettingError(
                f"A region of {width} × {height} px at ({left}, {top}) does not fit the sensor. "
                f"Keep it within {self.width_px} × {self.height_px} px, "
                f"in steps of {self.step_px} px."
            )


@dataclass(frozen=True)
class CameraMode:
    """What to grab. `needs_images` tells a camera that can report spots to send images anyway."""

    frame_rate_hz: float
    exposure_s: float
    region: Region
    needs_images: bool = False


@dataclass(frozen=True)
class Frames:
    """The frames that arrived since the last read, oldest first.

    Attributes:
        complete_until_s: Every frame exposed before this time has now been delivered or is lost.
        index: Counts frame periods since `start`. A lost frame leaves a gap.
        time_s: The middle of the exposure of the region's first row, on the deflector's clock.
        offset_px: Shape (n, 2): the left and top of each frame's region.
        offset_certain: False after a move, until the region is sure to have taken effect.
        images: One 2-D array for each frame, owned by the caller; empty if `spots_px` is given.
        spots_px: In place of images, shape (n, 3): x and y in the region, and the number of beads.
        arrived_at: `time.perf_counter()` when the oldest reached the host; only to report latency.
        fault: What the driver met and mended meanwhile, for the record of a run.
    """

    complete_until_s: float
    index: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    time_s: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    offset_px: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    offset_certain: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, np.bool_))
    images: Sequence[Image] = ()
    spots_px: NDArray[np.float64] | None = None
    arrived_at: float = 0.0
    fault: str = ""


class Camera(Protocol):
    """Watches the bead. One thread reads; another may move the region meanwhile.

    `start` and `stop` are never called during a `read`. The deflector must be streaming before
    `start`, and the camera must be started afresh whenever the deflector is.
    """

    @property
    def identity(self) -> str:
        """Model and serial number."""

    @property
    def sensor(self) -> Sensor: ...

    def max_height_px(self, frame_rate_hz: float, exposure_s: float) -> int:
        """The tallest region that reaches this rate; 0 if none does."""

    def start(self, mode: CameraMode) -> CameraMode:
        """Begin grabbing, and return the mode as the camera took it.

        Raises:
            DeviceSettingError: The rate is out of reach. The message gives a height that works.
        """

    def move_region(self, left_px: int, top_px: int) -> None:
        """Move the region while grabbing. Frames are flagged until its place is certain.

        A camera that has to stop for it leaves a gap, and `index` counts on.
        """

    def read(self, timeout_s: float) -> Frames:
        """Whatever has arrived, waiting at most `timeout_s` of host time for the first frame.

        Raises:
            CameraRemovedError: The camera is gone.
            SyncError: Its frames cannot be timed.
        """

    def stop(self) -> None:
        """Stop grabbing, and discard frames not yet read. Safe to repeat."""

    def close(self) -> None:
        """Stop and release the camera. Safe to repeat."""


@runtime_checkable
class AdjustableGain(Protocol):
    """What a `Camera` may offer too. Without it, the console shows no gain."""

    @property
    def gain_db(self) -> float:
        """As the camera took it. Never waits for the instrument."""

    @property
    def gain_range_db(self) -> tuple[float, float]: ...

    def set_gain(self, gain_db: float) -> None:
        """Change it to a value within the range, also while another thread reads."""


def tallest_px(camera: Camera, frame_rate_hz: float, exposure_s: float, width_px: int) -> int:
    """`max_height_px` for a region this wide, if the camera has a `readout` that knows its link."""
    height_px = camera.max_height_px(frame_rate_hz, exposure_s)
    if isinstance(readout := getattr(camera, "readout", None), Readout):
        width_px = min(width_px, camera.sensor.width_px)
        return min(height_px, readout.max_height_px(frame_rate_hz, exposure_s, width_px))
    return height_px


def unreachable_rate(mode: CameraMode, max_height_px: int) -> DeviceSettingError:
    """The refusal of a frame rate, with the height that would work."""
    way_out = (
        f"Use a region at most {max_height_px} px high, or a lower frame_rate_hz."
        if max_height_px
        else "Use a lower frame_rate_hz or a shorter exposure_s."
    )
    return DeviceSettingError(
        f"The camera cannot reach {mode.frame_rate_hz:g} Hz with a region "
        f"{mode.region.height_px} px high and an exposure of {mode.exposure_s:g} s. {way_out}"
    )
