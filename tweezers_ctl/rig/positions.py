"""The bead's place on the sensor, frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats
from tweezers_ctl.trials import FrameStatus, RawFrame

POSITION = np.dtype(
    [("frame", "i8"), ("time_s", "f8"), ("x_px", "f8"), ("y_px", "f8"), ("status", "u1")]
)
"""One frame period. The time is that of the bead's own row; x and y are NaN unless trusted."""

BLEMISHED = (FrameStatus.SECOND_BEAD, FrameStatus.POOR_IMAGE)
"""What the tracker may make of a bead with dirt or a neighbour on it."""

_CROWDED_FRAMES = 3  # So many are no accident of noise.


@dataclass(frozen=True, eq=False)
class Positions:
    """Consecutive frames, lost ones included, and the images if they were asked for."""

    rows: NDArray[np.void]
    raw: Sequence[RawFrame] = ()

    @classmethod
    def join(cls, parts: Sequence["Positions"]) -> "Positions":
        if len(parts) == 1:
            return parts[0]
        # Joining bytes is ten times faster than concatenating structured arrays.
        rows = np.frombuffer(b"".join(part.rows.tobytes() for part in parts), POSITION)
        return cls(rows, [frame for part in parts for frame in part.raw])

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def time_s(self) -> Floats:
        return np.asarray(self.rows["time_s"])

    @property
    def x_px(self) -> Floats:
        return np.asarray(self.rows["x_px"])

    @property
    def y_px(self) -> Floats:
        return np.asarray(self.rows["y_px"])

    @property
    def status(self) -> NDArray[np.uint8]:
        return np.asarray(self.rows["status"])

    @property
    def ok(self) -> NDArray[np.bool_]:
        return np.asarray(self.status == FrameStatus.OK.value)

    @property
    def crowded(self) -> bool:
        return self.count(FrameStatus.SECOND_BEAD) >= _CROWDED_FRAMES

    def count(self, *statuses: FrameStatus) -> int:
        each_frame = self.status.tobytes()
        return sum(each_frame.count(status) for status in statuses)

    def split_at(self, time_s: float) -> tuple["Positions", "Positions"]:
        """Those up to this time, and those after it."""
        cut = int(self.time_s.searchsorted(time_s, side="right"))
        if not self.raw:
            return Positions(self.rows[:cut]), Positions(self.rows[cut:])
        # An image is stamped at its first row, a little before its position, and must stay with it.
        last_s = self.time_s[cut - 1] if cut else -np.inf
        last_s = max(last_s, time_s) if cut == len(self.rows) else last_s
        return (
            Positions(self.rows[:cut], [frame for frame in self.raw if frame.time_s <= last_s]),
            Positions(self.rows[cut:], [frame for frame in self.raw if frame.time_s > last_s]),
        )
