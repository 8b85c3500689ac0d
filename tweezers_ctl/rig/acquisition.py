"""The thread that reads the camera and tracks the bead. It never waits for anyone."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drivers.camera import Camera, CameraMode, Frames
from protocols.sequence import Point
from tweezers_ctl.rig.positions import POSITION, Positions
from tweezers_ctl.rig.sight import Sight
from tweezers_ctl.tracking.tracker import Tracker
from tweezers_ctl.trials import FrameStatus, RawFrame

_READ_TIMEOUT_S = 0.05
_KEEP_UNCLAIMED_S = 120.0
_STATUS_BY_BEADS = np.array([FrameStatus.NO_BEAD, FrameStatus.OK, FrameStatus.SECOND_BEAD])


class Acquisition:
    """Turns frames into `Positions`, which wait here until they are claimed.

    Attributes:
        latest: The newest image whose region is certain, for display.
        latency_s: From the arrival of the oldest frame of the last batch to its position.
        listeners: Called with each batch on this thread, so they must return at once.
        keep_images: Whether batches carry their raw frames.
        faults: What the camera's driver has mended, until someone reports it.
        gets_images: False once the camera has shown that it can give positions in their place.
        glimpsed_px: Where on the sensor the bead last was, even if that frame was not trusted.
    """

    def __init__(self, camera: Camera, sight: Sight) -> None:
        self._sight, self.gets_images = sight, True
        self.glimpsed_px: Point = (math.nan, math.nan)
        self.mode: CameraMode | None = None
        self.latest: RawFrame | None = None
        self.latency_s = 0.0
        self.listeners: list[Callable[[Positions], None]] = []
        self.keep_images = False
        self.complete_until_s = -math.inf
        self.error: Exception | None = None
        self.faults: deque[str] = deque()
        self._camera = camera
        self._arrived = threading.Condition()
        self._unclaimed: deque[Positions] = deque()
        self._thread: threading.Thread | None = None
        self._stopping = False
        self._last: tuple[int, float] | None = None  # The index and stamp of the last real frame.
        self._next = 0  # The first index that is not yet published.

    @property
    def tracker(self) -> Tracker:
        return self._sight.tracker

    def start(self, mode: CameraMode) -> None:
        self.stop()
        self.mode = self._camera.start(mode)
        self.tracker.reset()
        self._unclaimed.clear()
        self._last, self.error, self._stopping = None, None, False
        self.complete_until_s = -math.inf
        self._thread = threading.Thread(
            target=self._run, args=(1 / self.mode.frame_rate_hz,), name="acquisition", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread:
            self._thread.join(timeout=30)
            self._thread = None
            self._camera.stop()
        self.mode = None

    def reached(self, time_s: float, timeout_s: float) -> bool:
        """Wait until every frame up to `time_s` is accounted for, or the thread has failed."""
        with self._arrived:
            self._arrived.wait_for(lambda: self.complete_until_s >= time_s or self.error, timeout_s)
        return self.complete_until_s >= time_s

    def claim_until(self, time_s: float) -> Positions:
        with self._arrived:
            claimed, later = Positions.join(list(self._unclaimed)).split_at(time_s)
            self._unclaimed.clear()
            if len(later) or later.raw:
                self._unclaimed.append(later)
        return claimed

    def _run(self, period_s: float) -> None:
        try:
            while not self._stopping:
                frames = self._camera.read(_READ_TIMEOUT_S)
                if frames.fault:
                    self.faults.append(frames.fault)
                if len(frames.index) or frames.complete_until_s > self.complete_until_s:
                    self._publish(self._positions(frames, period_s), frames.complete_until_s)
        except Exception as error:
            with self._arrived:
                self.error = error
                self._arrived.notify_all()

    def _publish(self, positions: Positions, complete_until_s: float) -> None:
        with self._arrived:
            if len(positions):
                self._unclaimed.append(positions)
                oldest_s = positions.time_s[-1] - _KEEP_UNCLAIMED_S
                while len(self._unclaimed[0]) and self._unclaimed[0].time_s[-1] < oldest_s:
                    self._unclaimed.popleft()
            self.complete_until_s = complete_until_s
            self._arrived.notify_all()
        if len(positions):
            for listener in self.listeners:
                listener(positions)

    def _positions(self, frames: Frames, period_s: float) -> Positions:
        rows = np.empty(len(frames.index), POSITION)
        raw: list[RawFrame] = []
        if len(rows):
            x_px, y_px, status = self._locate(frames)
            self.latency_s = time.perf_counter() - frames.arrived_at
            status[~frames.offset_certain] = FrameStatus.REGION_MOVING
            ok = status == FrameStatus.OK.value
            rows["frame"], rows["status"] = frames.index, status
            rows["time_s"] = (
                frames.time_s + np.where(ok, y_px, 0.0) * self._camera.sensor.row_time_s
            )
            rows["x_px"] = np.where(ok, x_px + frames.offset_px[:, 0], np.nan)
            rows["y_px"] = np.where(ok, y_px + frames.offset_px[:, 1], np.nan)
            for i in np.flatnonzero(np.isfinite(x_px) & frames.offset_certain)[-1:]:
                left_px, top_px = frames.offset_px[i].tolist()
                self.glimpsed_px = float(x_px[i] + left_px), float(y_px[i] + top_px)
            if len(frames.images):
                placed = np.flatnonzero(frames.offset_certain)
                raw = [_raw(frames, i) for i in (placed if self.keep_images else placed[-1:])]
                self.latest = raw[-1] if raw else self.latest
        return Positions(self._with_gaps(rows, frames, period_s), raw if self.keep_images else ())

    def _locate(self, frames: Frames) -> tuple[NDArray[np.float64], ...]:
        """x and y in the region, and the status."""
        if frames.spots_px is not None:
            self.gets_images = False
            x_px, y_px, beads = frames.spots_px.T
            return x_px, y_px, _STATUS_BY_BEADS[np.minimum(beads, 2).astype(int)]
        locate, offsets_px = self.tracker.locate, frames.offset_px.tolist()
        spots = [locate(im, None, at) for im, at in zip(frames.images, offsets_px, strict=True)]
        return tuple(np.array([(spot.x_px, spot.y_px, spot.status) for spot in spots]).T)

    def _with_gaps(
        self, rows: NDArray[np.void], frames: Frames, period_s: float
    ) -> NDArray[np.void]:
        """Add a flagged row for each frame that never came, timed from the last one that did."""
        if self._last is None:
            if not len(rows):
                return rows
            self._next = 0
            self._last = 0, float(frames.time_s[0] - frames.index[0] * period_s)
        fresh = frames.index >= self._next
        index, time_s = frames.index[fresh], frames.time_s[fresh]
        known_index = np.concatenate([[self._last[0]], index])
        known_s = np.concatenate([[self._last[1]], time_s])
        self._last = int(known_index[-1]), float(known_s[-1])
        # Two periods of grace, since the camera's clock is not quite the nominal one.
        overdue = math.floor(max(frames.complete_until_s - self._last[1], 0.0) / period_s) - 2
        first, self._next = self._next, max(self._next, self._last[0] + 1 + max(overdue, 0))
        if self._next - first == len(rows) == len(index):
            return rows
        filled = np.empty(self._next - first, POSITION)
        filled["frame"] = wanted = np.arange(first, self._next)
        before = np.searchsorted(known_index, wanted, side="right") - 1
        filled["time_s"] = known_s[before] + (wanted - known_index[before]) * period_s
        filled["x_px"] = filled["y_px"] = np.nan
        filled["status"] = FrameStatus.MISSING
        filled[index - first] = rows[fresh]
        return filled


def _raw(frames: Frames, i: int) -> RawFrame:
    left_px, top_px = frames.offset_px[i].tolist()
    return RawFrame(float(frames.time_s[i]), (left_px, top_px), frames.images[i])
