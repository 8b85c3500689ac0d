"""The smooth part of the spectrum of the steps, on which lines stand. It comes in two kinds."""

import math
from typing import Protocol

import numpy as np

from calibration.vibration.periodogram import Periodogram
from protocols.sequence import Floats

_KNOT_RATIO = 2.5
_BENDING = 3.0  # Holds the spline where a few bins are all that it has.


class Floor(Protocol):
    """Its values have a Gaussian prior about zero, with the inverse covariance `restraint`."""

    restraint: Floats

    def start(self, log_power: Floats) -> Floats:
        """The values of one axis that roughly give this."""

    def logs(self, values: Floats) -> tuple[Floats, Floats]:
        """The logarithm of the floor by bin, and its slopes by value and bin."""


class SplineFloor:
    """Follows memory, drift or a detector's filter, but also half of a broad line near zero."""

    def __init__(self, data: Periodogram) -> None:
        place = np.log(np.sin(data.frequency / 2))
        intervals = math.ceil(-place[0] / math.log(_KNOT_RATIO))
        away = np.abs(intervals * (1 - place / place[0]) - np.arange(-1, intervals + 2)[:, None])
        self._basis = (np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6
        second = np.diff(np.eye(len(away)), 2)
        self.restraint = np.asarray(_BENDING * second @ second.T)

    def start(self, log_power: Floats) -> Floats:
        normal = self._basis @ self._basis.T + self.restraint
        return np.asarray(np.linalg.solve(normal, self._basis @ log_power), dtype=np.float64)

    def logs(self, values: Floats) -> tuple[Floats, Floats]:
        return values @ self._basis, self._basis


class BeadFloor:
    """A trapped or free bead with blur and white noise: the logs of its level, corner and lift."""

    def __init__(self, data: Periodogram) -> None:
        self._data = data
        self._square = np.sin(np.r_[0, data.frequency] / 2) ** 2
        self.restraint = np.diag([1e-6, 1e-3, 1e-3])

    def start(self, log_power: Floats) -> Floats:
        square = self._square[1:]
        corners = np.arange(2, math.log(square[0]) - 2, -2)
        left = log_power[:, None] + np.log1p(np.exp(corners) / square[:, None])
        (lifts, levels), misfits, *_ = np.polyfit(square, left, 1, full=True)
        return np.asarray(np.array([levels, corners, lifts])[:, np.argmin(misfits)])

    def logs(self, values: Floats) -> tuple[Floats, Floats]:
        square, (level, corner, lift) = self._square, np.exp(values)
        held = level * square / (square + corner)
        floor = held * (1 - square + lift * square)
        rows = np.array([floor, -floor * corner / (square + corner), held * lift * square])
        seen = self._data.expected(np.fft.irfft(rows))
        return np.log(seen[0]), seen / seen[0]
