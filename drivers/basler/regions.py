"""Where on the sensor each frame was taken, when the region moves while frames are in flight."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

Offset = tuple[int, int]


@dataclass
class _Move:
    offset_px: Offset
    unsure_from_s: float
    sure_from_s: float = math.inf


class RegionHistory:
    """The moves of the region, on the deflector's clock.

    Args:
        frame_s: From the start of a frame's exposure to the end of its readout.
        settle_s: How long after a move a frame may still be taken at the old place.

    Attributes:
        ignored: Whether frames go on claiming an old place, long after the camera took a move.
    """

    def __init__(
        self, offset_px: Offset, clock: Callable[[], float], frame_s: float, settle_s: float
    ) -> None:
        self._settled_px = self.latest_px = offset_px
        self._clock, self._frame_s, self._settle_s = clock, frame_s, settle_s
        self._moves: deque[_Move] = deque()
        self._lock = threading.Lock()
        self._elsewhere_since_s = math.inf
        self.ignored = False

    @contextmanager
    def moving(self, offset_px: Offset) -> Iterator[None]:
        """Tell the camera within this block. If it fails, frames are unsure until the next move."""
        move = _Move(offset_px, self._clock() - self._frame_s)
        with self._lock:
            self._moves.append(move)
        self.latest_px = (-1, -1)
        yield
        sure_from_s = self._clock() + self._settle_s
        with self._lock:
            for earlier in self._moves:
                earlier.sure_from_s = min(earlier.sure_from_s, sure_from_s)
        self.latest_px = offset_px

    def is_certain(self, start_s: float, claimed_px: Offset) -> bool:
        """Whether a frame is surely where its header claims. Ask in the order of exposure.

        The header alone is not enough, since it may change a frame before or after the pixels.
        """
        with self._lock:
            while self._moves and self._moves[0].sure_from_s <= start_s:
                self._settled_px = self._moves.popleft().offset_px
            moving = bool(self._moves) and self._moves[0].unsure_from_s <= start_s
            elsewhere = claimed_px != self._settled_px
            if not elsewhere:
                self._elsewhere_since_s = math.inf
            elif not moving:
                self._elsewhere_since_s = min(self._elsewhere_since_s, start_s)
            self.ignored = start_s > self._elsewhere_since_s + self._settle_s
            return not moving and not elsewhere
