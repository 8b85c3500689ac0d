"""The recent path of the bead and the trap, for display. It may skip; recording never uses it."""

import bisect
import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration.bench import View
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.trials import FrameStatus, RawFrame

SAMPLE = np.dtype(
    [
        ("time_s", "f8"),
        ("frame", "i8"),
        ("x_um", "f8"),
        ("y_um", "f8"),
        ("trap_x_um", "f8"),
        ("trap_y_um", "f8"),
        ("strength", "f8"),
        ("status", "u1"),
    ]
)
"""One frame period. The bead's x and y are NaN unless trusted; the trap's are as commanded."""

Samples = NDArray[np.void]
_CAPACITY = 32_768
_WAITING_BATCHES = 4096
_STALE_S, _STALE_PERIODS, _SILENT_S = 0.3, 3, 1.5


def samples_of(seen: Positions, rig: Rig, view: View) -> Samples:
    samples = np.empty(len(seen), SAMPLE)
    for name in ("time_s", "frame", "status"):
        samples[name] = seen.rows[name]
    samples["x_um"], samples["y_um"] = view.to_um((seen.x_px, seen.y_px))
    told = rig.status.commanded(seen.time_s)
    samples["trap_x_um"], samples["trap_y_um"], samples["strength"] = told
    return samples


class Conditions(NamedTuple):
    """Samples are comparable only while all of this stays the same."""

    view: View
    steering_id: int
    frame_period_s: float
    exposure_s: float
    laser_set_w: float | None = None


class Live:
    """A buffer of fixed size that any thread may read.

    The acquisition thread only drops each batch into a queue. Readers do the rest.
    """

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._waiting: deque[Positions] = deque(maxlen=_WAITING_BATCHES)
        self._latencies_s: deque[float] = deque(maxlen=400)
        self._buffer = np.ones(2 * _CAPACITY, SAMPLE)
        self._end = 0
        self._lock = threading.Lock()
        self._conditions, self.comparable_from_s = self._conditions_now(), -np.inf
        self._heard_at, self._last_was_missing, self._known_s = time.monotonic(), False, -np.inf
        rig.status.on_positions(self._hear)

    def recent(self, span_s: float) -> Samples:
        """A copy of the last `span_s` of bench time, as far as the buffer reaches."""
        with self._lock:
            self._take_in()
            kept = self._buffer[max(self._end - _CAPACITY, 0) : self._end]
            if not len(kept):
                return kept.copy()
            # numpy's own search would first copy the whole column.
            first = bisect.bisect_left(kept["time_s"], kept["time_s"][-1] - span_s)
            return np.frombuffer(kept[first:].tobytes(), SAMPLE)

    def comparable(self, span_s: float) -> tuple[Samples, Conditions]:
        """Like `recent`, but only since the `Conditions` changed, or `compare_from_now`."""
        samples = self.recent(span_s)
        return samples[samples["time_s"] > self.comparable_from_s], self._conditions

    def compare_from_now(self) -> None:
        self.comparable_from_s = self._known_s

    def latency_s(self) -> float | None:
        """The median time from a frame's arrival to its position, over the last batches."""
        latencies_s = self._latencies_s.copy()
        return float(np.median(latencies_s)) if latencies_s else None

    def note_time(self, time_s: float) -> None:
        """Others read the bench's clock for the display, which must not wait for the card."""
        self._known_s = max(self._known_s, time_s)

    def staleness_s(self, frame: RawFrame) -> float:
        """The age of an image in bench time, if newer ones should have come since; or else 0."""
        status, age_s = self._rig.status, self._known_s - frame.time_s
        periods_s = _STALE_PERIODS / status.frame_rate_hz
        # Age alone does not tell, since a simulated clock may race ahead of its camera.
        silent = time.monotonic() - self._heard_at > _SILENT_S + periods_s
        if status.camera_error:
            return max(age_s, _STALE_S)
        return age_s if age_s > _STALE_S + periods_s and (self._last_was_missing or silent) else 0.0

    def _hear(self, seen: Positions) -> None:
        self._heard_at = time.monotonic()
        self.note_time(float(seen.time_s[-1]))
        self._last_was_missing = seen.rows["status"][-1] == FrameStatus.MISSING.value
        self._waiting.append(Positions(seen.rows))
        self._latencies_s.append(self._rig.status.tracking_latency_s)

    def _take_in(self) -> None:
        batches = [self._waiting.popleft() for _ in range(len(self._waiting))]
        if not batches:
            return
        conditions = self._conditions_now()
        fresh = samples_of(Positions.join(batches), self._rig, conditions.view)[-_CAPACITY:]
        if conditions != self._conditions:
            self._conditions, self.comparable_from_s = conditions, float(fresh["time_s"][-1])
        if self._end + len(fresh) > len(self._buffer):
            self._buffer[:_CAPACITY] = self._buffer[self._end - _CAPACITY : self._end]
            self._end = _CAPACITY
        self._buffer[self._end : self._end + len(fresh)] = fresh
        self._end += len(fresh)

    def _conditions_now(self) -> Conditions:
        rig, status = self._rig, self._rig.status
        laser_set_w = laser.set_power_w if (laser := rig.laser.reading) else None
        return Conditions(
            rig.view, id(rig.steering), 1 / status.frame_rate_hz, status.exposure_s, laser_set_w
        )
