"""Positions of a bead in a resting trap, and the process that they should follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.likelihood import Process
from protocols.sequence import Floats

FROZEN_FRAMES = 10
_COARSE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Stretch:
    """Frames that share one trap centre. The numbers ascend; those left out are gaps."""

    frame: NDArray[np.int64]
    x_um: Floats

    @classmethod
    def of(cls, x_um: ArrayLike, frame: ArrayLike | None = None) -> Self:
        """From consecutive frames unless their numbers are given. NaN marks a gap."""
        values = np.asarray(x_um, dtype=np.float64)
        numbers = np.arange(values.size) if frame is None else frame
        seen = np.isfinite(values)
        return cls(np.asarray(numbers, dtype=np.int64)[seen], values[seen])

    def without_frozen(self) -> Self:
        """Without the long runs of one value that a tracker writes when it has lost the bead.

        Where positions are so coarse that they often repeat, all of them stay.
        """
        lengths = np.diff(np.r_[0, np.flatnonzero(np.diff(self.x_um)) + 1, self.x_um.size])
        if np.mean(lengths > 1) > _COARSE_SHARE:
            return self
        moving = np.repeat(lengths < FROZEN_FRAMES, lengths)
        return type(self)(self.frame[moving], self.x_um[moving])

    def terms(self, detrend: bool) -> Floats:
        """The columns that make up the trap's centre: a constant, and perhaps a steady drift."""
        if not detrend:
            return np.ones((self.frame.size, 1))
        progress = (self.frame - self.frame.mean()) / max(int(np.ptp(self.frame)), 1)
        return np.column_stack([np.ones(self.frame.size), progress])

    def centred_um(self, detrend: bool) -> Floats:
        terms, x_um = self.terms(detrend), self.x_um - self.x_um.mean()
        return np.asarray(x_um - terms @ np.linalg.lstsq(terms, x_um, rcond=None)[0])

    def columns(self, detrend: bool) -> Floats:
        """What `innovations` takes."""
        return np.column_stack([self.centred_um(detrend), self.terms(detrend)])


def innovations(
    process: Process, stretches: Sequence[Stretch], columns: Sequence[Floats]
) -> tuple[list[Floats], float]:
    """Of each stretch about its own centre, and the log determinants that go with them."""
    parts, log_det = [], 0.0
    for stretch, each in zip(stretches, columns, strict=True):
        white, stretch_log_det = process.whiten(stretch.frame, each)
        products = white[:, 1:].T @ white
        parts.append(white @ np.r_[1.0, -np.linalg.solve(products[:, 1:], products[:, 0])])
        # Integrating over the centre, not fixing it at its best, keeps short holds unbiased.
        log_det += stretch_log_det + np.linalg.slogdet(products[:, 1:])[1]
    return parts, log_det


def unit_process(frame_period_s: float, exposure_s: float, shape: Floats) -> Process:
    """A process of unit variance from the two numbers that fits search over.

    They are ln(τ / frame period), and the log of the factor by which noise lifts the spectrum at
    the Nyquist frequency. Both are of order one, and any real pair is a possible process.
    """
    relaxation_s = frame_period_s * math.exp(shape[0])
    floor = Process(frame_period_s, exposure_s, relaxation_s, 1.0).floor_um2
    return Process(frame_period_s, exposure_s, relaxation_s, 1.0, floor * math.expm1(shape[1]))
