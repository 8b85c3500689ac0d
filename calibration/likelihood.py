"""The exact likelihood of a trapped bead as a camera sees it.

The bead is an Ornstein-Uhlenbeck process, or a sum of them in a bath with memory. Each frame is its
mean over the exposure, plus white noise and lines of vibration. A Kalman filter turns the frames
into independent innovations, so blur, aliasing, noise and missing frames need no approximation,
and the cost is linear in the number of frames.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from calibration.kalman import innovate
from calibration.vibration.lines import Line
from protocols.bead import Decays
from protocols.compiled import compiled
from protocols.decay import mean_fade
from protocols.sequence import Floats


@compiled
def blur_factor(exposure_over_relaxation: float) -> float:
    """The share of the bead's variance that survives the exposure."""
    a = exposure_over_relaxation
    if a < 1e-4:
        return 1 - a / 3 + a * a / 12
    return 2 * (a + math.expm1(-a)) / (a * a)


@dataclass(frozen=True)
class Process:
    """A trapped bead as a camera sees it, along one axis.

    Attributes:
        exposure_s: From 0 up to the frame period.
        variance_um2: kT/κ, before blur and noise.
        noise_um2: May be slightly negative, which is how blur beyond `exposure_s` looks.
        slow: In a bath with memory, pairs of a share of the variance and the time in which it
            decays. The rest decays in `relaxation_s`.
    """

    frame_period_s: float
    exposure_s: float
    relaxation_s: float
    variance_um2: float
    noise_um2: float = 0.0
    slow: tuple[tuple[float, float], ...] = ()
    lines: tuple[Line, ...] = ()

    @classmethod
    def of(cls, frame_period_s: float, exposure_s: float, decays: Decays) -> Self:
        """With a variance of 1."""
        *slow, (_, fastest_s) = zip(decays.weights.tolist(), decays.times_s.tolist(), strict=True)
        return cls(frame_period_s, exposure_s, fastest_s, 1.0, slow=tuple(slow))

    @cached_property
    def decays(self) -> tuple[tuple[float, float], ...]:
        """Every share of the variance, with its time."""
        return (1 - sum(share for share, _ in self.slow), self.relaxation_s), *self.slow

    @property
    def slowest_s(self) -> float:
        return max(time_s for _, time_s in self.decays)

    @property
    def diffusion_um2_per_s(self) -> float:
        """Over the shortest times."""
        return self.variance_um2 * sum(share / time_s for share, time_s in self.decays)

    @property
    def blur(self) -> float:
        """The share of the variance that survives the exposure."""
        return sum(share * blur_factor(self.exposure_s / time_s) for share, time_s in self.decays)

    @property
    def decay(self) -> float:
        """Of the correlation, from one frame to the next."""
        return math.exp(-self.frame_period_s / self.relaxation_s)

    @property
    def vibration_um2(self) -> float:
        return sum(line.variances_um2[0] for line in self.lines)

    @property
    def total_um2(self) -> float:
        """The variance of the frames."""
        return self.variance_um2 * self.blur + self.noise_um2 + self.vibration_um2

    @property
    def floor_um2(self) -> float:
        """The variance of a white noise as strong as bead and camera at the Nyquist frequency."""
        later_um2, rates = self._decays.T
        alternating_um2 = float(np.sum(later_um2 / (1 + np.exp(-rates))))
        return self.variance_um2 * self.blur + self.noise_um2 - 2 * alternating_um2

    def autocovariance_um2(self, count: int) -> Floats:
        """At lags of 0 to `count` − 1 frames."""
        lags = np.arange(count - 1)
        later_um2 = sum(size_um2 * np.exp(-rate * lags) for size_um2, rate in self._decays)
        for line in self.lines:
            later_um2 += line.variances_um2[0] * line.correlation((lags + 1) * self.frame_period_s)
        return np.append(self.total_um2, later_um2)

    def spectrum_um2_per_hz(self, frequency_hz: ArrayLike) -> Floats:
        """One-sided, with aliasing."""
        turn = np.exp(2j * np.pi * np.asarray(frequency_hz) * self.frame_period_s)
        later_um2 = sum(size_um2 / (turn - math.exp(-rate)) for size_um2, rate in self._decays)
        for size_um2, rate, omega in self._cosines:
            poles = np.exp([-rate + 1j * omega, -rate - 1j * omega])
            later_um2 += sum(size_um2 / 2 * pole / (turn - pole) for pole in poles)
        return np.asarray(2 * self.frame_period_s * (self.total_um2 + 2 * np.real(later_um2)))

    def first_um2(self, unsettled: float) -> float:
        """The variance of the first frame that `whiten` is given."""
        return self.total_um2 + float(self._left_um2(unsettled).sum())

    def whiten(
        self, frame: NDArray[np.int64], columns: Floats, unsettled: float = 0.0
    ) -> tuple[Floats, float]:
        """Return L⁻¹·columns and log det C, where C = L·Lᵀ is the covariance of the frames.

        A column that follows the process comes out as independent standard normal numbers. The log
        determinant is infinite if the values describe no possible process.

        Args:
            frame: Strictly ascending frame numbers, shape (n,). Those left out are gaps.
            columns: Shape (n, m), each with the mean already taken off, or a regressor.
            unsettled: What earlier moves have left at the first frame, in thermal variances.
        """
        left_um2 = self._left_um2(unsettled)
        terms = self.total_um2, self._decays, self._cosines
        return innovate(frame, columns, *terms, left_um2, False)

    def without_lines(self, frame: NDArray[np.int64], x_um: Floats) -> Floats:
        """Centred positions as a quiet bench would have given them.

        Subtracting the likeliest vibration would take some of the bead's motion with it, and leave
        a hole in the spectrum. Here the same innovations drive the process without its lines.
        """
        if not self.lines:
            return x_um
        white, quiet = self.whiten(frame, x_um[:, None].copy())[0], replace(self, lines=())
        terms = quiet.total_um2, quiet._decays, quiet._cosines
        return innovate(frame, white, *terms, self._left_um2(0.0), True)[0][:, 0]

    def _left_um2(self, unsettled: float) -> Floats:
        """A move displaces each decay in proportion to its share."""
        return unsettled * self.variance_um2 * np.square([share for share, _ in self.decays])

    @cached_property
    def _decays(self) -> Floats:
        """For each, the covariance of neighbouring frames and its rate of decay a frame."""
        rows = []
        for share, time_s in self.decays:
            seen = mean_fade(self.exposure_s / time_s)
            between = math.exp((self.exposure_s - self.frame_period_s) / time_s)
            rows.append(
                (share * self.variance_um2 * seen**2 * between, self.frame_period_s / time_s)
            )
        return np.array(rows)

    @cached_property
    def _cosines(self) -> Floats:
        per_hz = math.pi * self.frame_period_s
        rows = [
            (one.variances_um2[0], per_hz * one.width_hz, 2 * per_hz * one.hz) for one in self.lines
        ]
        return np.array(rows).reshape(-1, 3)
