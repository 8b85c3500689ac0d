"""The Kalman filter of any series whose autocovariance is a sum of decays and damped cosines."""

import math

import numpy as np
from numpy.typing import NDArray

from protocols.compiled import compiled
from protocols.sequence import Floats

_SETTLED = 1e-15


@compiled
def innovate(
    frame: NDArray[np.int64],
    columns: Floats,
    variance: float,
    decays: Floats,
    cosines: Floats,
    unsettled: Floats,
    backwards: bool,
) -> tuple[Floats, float]:
    """Return L⁻¹·columns and log det C, where C = L·Lᵀ is the covariance of the frames.

    The log determinant is infinite if the values describe no possible process.

    Args:
        frame: Strictly ascending frame numbers, shape (n,). Those left out are gaps.
        columns: Shape (n, m).
        variance: The autocovariance at lag 0. At a lag of k ≥ 1 frames it is the sum of the rest.
        decays: Rows of (c, r), each for c·exp(−r·(k − 1)).
        cosines: Rows of (c, r, ω), each for c·exp(−r·k)·cos(ω·k).
        unsettled: For each decay, the variance that it has in addition at the first frame.
        backwards: Return L·columns instead, which turns innovations back into a series.
    """
    count, width = columns.shape
    result = np.zeros((count, width))
    plain, size = len(decays), len(decays) + 2 * len(cosines)
    # A decay has one state and a cosine two, of which the camera sees the first. Over one frame
    # state i becomes keep[i]·itself + turn[i]·its partner.
    rate, angle, seen, ahead = np.zeros(size), np.zeros(size), np.ones(size), np.zeros(size)
    partner = np.arange(size)
    ahead[:plain], rate[:plain] = decays[:, 0], decays[:, 1]
    for number in range(len(cosines)):
        i = plain + 2 * number
        strength, damping, omega = cosines[number]
        rate[i : i + 2], angle[i], angle[i + 1] = damping, -omega, omega
        partner[i], partner[i + 1], seen[i + 1] = i + 1, i, 0.0
        ahead[i] = strength * math.exp(-damping) * math.cos(omega)
        ahead[i + 1] = strength * math.exp(-damping) * math.sin(omega)
    keep, turn = np.exp(-rate) * np.cos(angle), np.exp(-rate) * np.sin(angle)

    # What the earlier frames say of the states: their expected values for each column, and the
    # covariance of those.
    expected, explained = np.zeros((size, width)), np.zeros((size, size))
    shared, gain, spare = np.zeros(size), np.zeros(size), np.zeros((size, size))
    for i in range(plain):
        explained[i, i] = -unsettled[i]
    innovation = np.zeros(width)
    log_det = log_spread = root = scale = 0.0
    settled = False
    for n in range(count):
        if n and frame[n] - frame[n - 1] > 1:
            missed = frame[n] - frame[n - 1] - 1
            fade = np.exp(-rate * missed)
            gap_keep, gap_turn = fade * np.cos(angle * missed), fade * np.sin(angle * missed)
            _advance(expected.copy(), gap_keep, gap_turn, partner, expected)
            _advance(explained, gap_keep, gap_turn, partner, spare)
            _advance(spare.T, gap_keep, gap_turn, partner, explained)
            settled = False
        if not settled:  # Away from gaps the filter soon settles, unless a cosine is undamped.
            spread = variance
            for i in range(size):
                shared[i] = 0.0
                for j in range(size):
                    shared[i] += explained[i, j] * seen[j]
                spread -= shared[i] * seen[i]
            if not spread > 0:
                return result, math.inf
            log_spread, root = math.log(spread), math.sqrt(spread)
            scale = 1 / root
            for i in range(size):
                gain[i] = (ahead[i] - keep[i] * shared[i] - turn[i] * shared[partner[i]]) / spread
            _advance(explained, keep, turn, partner, spare)
            settled = True
            for i in range(size):
                for j in range(i + 1):
                    value = keep[j] * spare[i, j] + turn[j] * spare[i, partner[j]]
                    value += gain[i] * gain[j] * spread
                    settled &= abs(value - explained[i, j]) <= _SETTLED * variance
                    explained[i, j] = explained[j, i] = value
        log_det += log_spread
        for j in range(width):
            guess = 0.0
            for i in range(plain):
                guess += expected[i, j]
            for i in range(plain, size, 2):
                guess += expected[i, j]
            new = columns[n, j] * root if backwards else columns[n, j] - guess
            result[n, j] = guess + new if backwards else new * scale
            innovation[j] = new
        for i in range(plain):
            for j in range(width):
                expected[i, j] = keep[i] * expected[i, j] + gain[i] * innovation[j]
        for i in range(plain, size, 2):
            for j in range(width):
                one, other = expected[i, j], expected[i + 1, j]
                expected[i, j] = keep[i] * one + turn[i] * other + gain[i] * innovation[j]
                expected[i + 1, j] = keep[i] * other - turn[i] * one + gain[i + 1] * innovation[j]
    return result, log_det


@compiled
def _advance(
    rows: Floats, keep: Floats, turn: Floats, partner: NDArray[np.int64], into: Floats
) -> None:
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            into[i, j] = keep[i] * rows[i, j] + turn[i] * rows[partner[i], j]
