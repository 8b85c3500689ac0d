"""The spectrum of the steps between frames, in which lines are sought.

Steps have an almost flat spectrum, whether the bead is trapped or free, and they know nothing of
an offset. Frequencies are in radians a frame.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from protocols.sequence import Floats

Frames = tuple[NDArray[np.int64], Floats]
"""Ascending frame numbers, and the positions in µm by axis and frame."""

_BLOCK_S = 16.0
_BLOCK_FRAMES = (1024, 16384)
_SHORTEST_BLOCK = 48
_FEWEST_STEPS = 400
_SIZED_FROM = 64  # Series. The rest stream by, so that memory stays flat.


@dataclass(frozen=True, eq=False)
class Periodogram:
    """Welch's average over sine-tapered blocks, scaled so that white steps give their variance.

    Attributes:
        power: By axis and bin, from the first bin above zero up to the Nyquist frequency.
        overlap: By lag, how much of an autocovariance the tapers and the gaps let through.
        scatter: The relative covariance of two bins of one axis, by the bins between them.
    """

    power: Floats
    overlap: Floats
    scatter: Floats

    @classmethod
    def of(cls, series: Iterable[Frames], frame_period_s: float) -> Self | None:
        """None if there are too few steps."""
        rest = (each for each in series if each[0].size > 1)
        first = list(islice(rest, _SIZED_FROM))
        if not first:
            return None
        longest = int(np.clip(_BLOCK_S / frame_period_s, *_BLOCK_FRAMES))
        spans = np.sort([min(int(np.ptp(frame)), longest) for frame, _ in first])
        typical = int(spans[np.searchsorted(np.cumsum(spans), spans.sum() / 2)])
        length = 2 * next_fast_len((typical + 1) // 2, real=True)

        power, window = np.zeros((len(first[0][1]), length // 2 + 1)), np.zeros(length + 1)
        scatter, weight, squares, steps = np.zeros(length // 2 + 1), 0.0, 0.0, 0
        for frame, positions_um in chain(first, rest):
            for tapers, values, weights in _blocks(frame, positions_um, length):
                power += np.sum(np.abs(np.fft.rfft(values, length)) ** 2, axis=1)
                window += np.sum(np.abs(np.fft.rfft(tapers, 2 * length)) ** 2, axis=0)
                scatter += np.sum(np.abs(np.fft.rfft(tapers**2, length)) ** 2, axis=0)
                weight, squares = weight + weights.sum(), squares + np.square(weights).sum()
                steps += int(np.count_nonzero(weights))
        if steps < _FEWEST_STEPS or length < _SHORTEST_BLOCK or not (power[:, 1:] > 0).all():
            return None
        # Blocks overlap, so the bins scatter a little more than those of separate blocks would.
        scatter *= length * squares / weight**2 / (2 * scatter.sum() - scatter[0])
        return cls(power[:, 1:] / weight, np.fft.irfft(window)[:length] / weight, scatter)

    @property
    def bin(self) -> float:
        return 2 * math.pi / self.overlap.size

    @property
    def frequency(self) -> Floats:
        return self.bin * np.arange(1.0, self.power.shape[1] + 1)

    @property
    def weight(self) -> float:
        """How many independent exponential numbers a bin is worth, in a sum over many."""
        return 1 / float(2 * self.scatter.sum() - self.scatter[0])

    @property
    def of_white_noise(self) -> Floats:
        """What a unit of it in the positions gives."""
        return np.asarray((2 * np.sin(self.frequency / 2)) ** 2)

    def variance_of_mean(self, bins: int) -> float:
        """Relative, over so many neighbouring bins of one axis."""
        pairs = bins - np.arange(bins)
        return float(2 * pairs @ self.scatter[:bins] - bins * self.scatter[0]) / bins**2

    def of_line(self, frequency: float, damping: float) -> Floats:
        """What a line of unit variance gives on average, and the slopes by the two arguments."""
        lags = np.arange(self.overlap.size + 1)
        wave = np.exp((1j * frequency - damping) * lags)
        rows = np.array([wave.real, -lags * wave.imag, -lags * wave.real])
        earlier = np.concatenate([rows[:, 1:2], rows[:, :-2]], axis=1)
        return self.expected(2 * rows[:, :-1] - rows[:, 1:] - earlier)

    def expected(self, autocovariances: Floats) -> Floats:
        """What steps give on average, for each row of lags. It has the leakage of ends and gaps."""
        passed = autocovariances * self.overlap
        return np.asarray(2 * np.fft.rfft(passed).real[:, 1:] - passed[:, :1])


def _blocks(
    frame: NDArray[np.int64], positions_um: Floats, length: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """For each unbroken part: its tapers, its tapered steps, and the weight that each step gets."""
    whole = np.diff(frame) == 1
    places, steps_um = frame[:-1][whole], np.diff(positions_um)[:, whole]
    breaks = np.flatnonzero(np.diff(places) > length) + 1
    for place, step_um in zip(np.split(places, breaks), np.split(steps_um, breaks, 1), strict=True):
        if place.size < 2:
            continue
        span = int(np.ptp(place)) + 1
        seen, filled_um = np.zeros(span), np.zeros((len(step_um), span))
        # Between gaps, a steady flow would show as lines at the rate of the gaps.
        seen[place - place[0]] = 1
        filled_um[:, place - place[0]] = step_um - step_um.mean(axis=1, keepdims=True)
        size = min(span, length)
        starts = np.linspace(0, span - size, 1 + round(2 * (span - size) / size)).astype(np.int64)
        index = starts[:, None] + np.arange(size)
        tapers = seen[index] * np.sin(math.pi * (np.arange(size) + 0.5) / size)
        weights = np.bincount(index.ravel(), np.square(tapers).ravel())
        yield tapers, filled_um[:, index] * tapers, np.asarray(weights, dtype=np.float64)
