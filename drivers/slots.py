"""Turns queued drive into the stream of output samples, with a dark slot between positions."""

import math
import threading
from collections import deque

import numpy as np

from drivers.deflector import Beam, DriveLimits, DriveSource, Floats, SlotTiming


def interleave(drive: Floats, timing: SlotTiming) -> Floats:
    """Spread positions (3, n) over samples (3, n · samples_per_position), C-contiguous.

    The dark slot already carries the frequency of the position that follows it. So frequencies
    change only as the light goes off, and no chunk needs to know the next.
    """
    stride = timing.samples_per_position
    samples = np.empty((3, drive.shape[1] * stride))
    for slot in range(stride):
        samples[:, slot::stride] = drive
    for slot in range(timing.dark_samples):
        samples[2, slot::stride] = 0.0
    return samples


def parked_amplitude(amplitude: float, timing: SlotTiming) -> float:
    """The steady amplitude that gives the mean light of `amplitude` with dark slots (I ∝ A²)."""
    return amplitude * math.sqrt(timing.duty)


class Playlist:
    """What the deflector plays next. With nothing queued, it holds the last beam."""

    def __init__(
        self, hold: Beam, timing: SlotTiming, limits: DriveLimits, origin_s: float
    ) -> None:
        limits.check(np.array(hold).reshape(3, 1))
        self._timing, self._limits, self._origin_s = timing, limits, origin_s
        self._lock = threading.Lock()
        self._queue: deque[tuple[int, DriveSource]] = deque()
        self._hold = hold
        self._pulled = 0
        self.last_lit = hold

    def time_of(self, position: int) -> float:
        return self._origin_s + position * self._timing.position_period_s

    def add(self, source: DriveSource, not_before_s: float) -> float:
        """Queue `source` at the first free place, and return its start time."""
        self._limits.check(np.array(source.rest).reshape(3, 1))
        wanted = round((not_before_s - self._origin_s) / self._timing.position_period_s)
        with self._lock:
            free = self._queue[-1][0] + self._queue[-1][1].positions if self._queue else 0
            first = max(wanted, free, self._pulled)
            self._queue.append((first, source))
        return self.time_of(first)

    def clear(self) -> tuple[Beam, float]:
        """Forget the queue. Return the last lit beam, and the time from which it is held."""
        with self._lock:
            self._queue.clear()
            self._hold = self.last_lit
            return self._hold, self.time_of(self._pulled)

    def pull(self, positions: int) -> Floats:
        """The next `positions` positions as checked, interleaved samples."""
        drive = np.empty((3, positions))
        with self._lock:
            filled = 0
            while filled < positions:
                filled += self._fill(drive[:, filled:], self._pulled + filled)
            self._pulled += positions
        return interleave(drive, self._timing)

    def _fill(self, drive: Floats, now: int) -> int:
        """Fill the front of `drive` from one source or one hold, and return how far."""
        room = int(drive.shape[1])
        if not self._queue or self._queue[0][0] > now:
            count = min(room, self._queue[0][0] - now) if self._queue else room
            drive[:, :count] = np.array(self._hold).reshape(3, 1)
            if self._hold.amplitude > 0:
                self.last_lit = self._hold
            return count
        first, source = self._queue[0]
        count = min(room, first + source.positions - now)
        if count:
            chunk = source.chunk(now - first, count)
            self._limits.check(chunk)
            drive[:, :count] = chunk
            lit = np.array([-1]) if chunk[2, -1] else np.flatnonzero(chunk[2])
            if lit.size:
                self.last_lit = Beam(*chunk[:, lit[-1]].tolist())
        if now + count == first + source.positions:
            self._hold = self._queue.popleft()[1].rest
        return count
