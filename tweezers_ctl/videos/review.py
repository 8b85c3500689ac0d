"""What is kept of a track as it is made, and what that says about it."""

import math
from array import array
from collections import Counter

import numpy as np

from protocols.measured import significant
from protocols.sequence import Floats
from tweezers_ctl.tracking.tracker import Spot, Tracker
from tweezers_ctl.trials import FrameStatus
from tweezers_ctl.videos.candidates import is_still, pixel_noise
from tweezers_ctl.videos.flaws import REASONS, reason
from tweezers_ctl.videos.frames import Glimpse, StoredFrame

_FEWEST_FOR_STILLNESS = 4
_EXAMINED_FRAMES = 9


class Review:
    def __init__(self, tracker: Tracker) -> None:
        self.counts: Counter[FrameStatus] = Counter()
        self._tracker = tracker
        self._first_with: dict[FrameStatus, int] = {}
        self._reasons: dict[FrameStatus, Counter[str]] = {}
        self._places_px = array("f")
        self._trusted: list[Glimpse] = []
        self._seen: list[Glimpse] = []
        self._last: list[Glimpse] = []

    def add(self, number: int, frame: StoredFrame, spot: Spot) -> None:
        self.counts[spot.status] += 1
        self._first_with.setdefault(spot.status, number)
        self._places_px.extend((spot.x_px, spot.y_px) if spot.ok else (math.nan, math.nan))
        if frame.image is None:
            return
        recorded = frame.image if frame.unfiltered is None else frame.unfiltered
        self._last = [view := Glimpse(number, frame.image, frame.offset_px, spot, recorded)]
        if not self._seen and not math.isnan(spot.x_px):
            self._seen = [view]
        if spot.ok and len(self._trusted) < 2:
            self._trusted.append(view)
        if not spot.ok and self.counts[spot.status] <= _EXAMINED_FRAMES:
            why = reason(view, self._tracker.diameter_px)
            self._reasons.setdefault(spot.status, Counter())[why] += 1

    @property
    def places_px(self) -> Floats:
        """A row for each frame, with NaN where the bead is not trusted."""
        return np.array(self._places_px, np.float64).reshape(-1, 2)

    @property
    def views(self) -> list[Glimpse]:
        """The first frame that shows the bead, and the last of all."""
        return list(dict.fromkeys((self._trusted[:1] or self._seen) + self._last))

    def flags(self) -> list[str]:
        return [
            f"{count} of {self.counts.total()} frames {self._usual_reason(status)}; the first is "
            f"frame {self._first_with[status]}."
            for status, count in sorted(self.counts.items())
            if status is not FrameStatus.OK
        ]

    def stillness(self) -> str:
        """A warning if what was followed never moves."""
        if self.counts[FrameStatus.OK] < _FEWEST_FOR_STILLNESS:
            return ""
        first = self._trusted[0]
        motion_px = math.sqrt(np.nanvar(self.places_px, axis=0, ddof=1).mean())
        images = [view.recorded for view in self._trusted if view.image.shape == first.image.shape]
        contrast = self._tracker.examine(first.image, *first.place_in_image_px)[2]
        if not is_still(motion_px, pixel_noise(images), contrast):
            return ""
        return (
            f"What was followed, at {first.spot.x_px:.0f},{first.spot.y_px:.0f}, never moves: it "
            f"stays within {significant(max(motion_px, 0.001), 1)} px. It is dust on "
            "the sensor or a stuck bead."
        )

    def _usual_reason(self, status: FrameStatus) -> str:
        reasons = self._reasons.get(status)
        return reasons.most_common(1)[0][0] if reasons else REASONS[status]
