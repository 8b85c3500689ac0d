"""The force of a trap that is not quite harmonic: κ·d·(1 + cubic·|d|²) along each axis.

Forces are given over κ, as the lag at which a harmonic trap would pull as hard. What the cubic term
adds to the lag is the *bend*. Over a Gaussian spread of variance v along the axis and w across it,
|d|² averages to that of the mean lag plus 3v + w.
"""

import numpy as np

from protocols.compiled import compiled
from protocols.decay import mean_fade
from protocols.sequence import Floats

STIFFENING_AT_UM = 0.5
# A cubic means nothing far out, where it would turn the force round. There the force goes on in
# proportion to the lag, so that every force has one lag.
LEAST_EXCESS, MOST_EXCESS = -0.3, 1.0
_LEAST_SLOPE = 0.3


@compiled
def excess(cubic_per_um2: float, square_um2: float) -> float:
    """The share by which the force exceeds κ·d."""
    return min(max(cubic_per_um2 * square_um2, LEAST_EXCESS), MOST_EXCESS)


@compiled
def slope(cubic_per_um2: float, along_um: float, square_um2: float) -> float:
    """The stiffness that small motions feel at a lag, over κ."""
    return max(
        1 + excess(cubic_per_um2, square_um2) + 2 * excess(cubic_per_um2, along_um**2), _LEAST_SLOPE
    )


@compiled
def bend_um(cubic_per_um2: Floats, lag_um: Floats, variance_um2: Floats) -> Floats:
    """The mean bend along x and y. The lags and their variances have the shape (2, n)."""
    bend = np.empty(lag_um.shape)
    for i in range(lag_um.shape[1]):
        square_um2 = lag_um[0, i] ** 2 + lag_um[1, i] ** 2 + variance_um2[0, i] + variance_um2[1, i]
        for axis in range(2):
            share = excess(cubic_per_um2[axis], square_um2 + 2 * variance_um2[axis, i])
            bend[axis, i] = share * lag_um[axis, i]
    return bend


@compiled
def held_pull_um(
    lag_um: float, cubic_per_um2: float, harmonic_um2: float, y_over_x: float, relaxations: float
) -> float:
    """The mean force while a lag along x is held for so many relaxation times, from rest.

    `harmonic_um2` is kT/κ. The bead's spread takes time to adapt to the stiffness at that lag.
    """
    square_um2 = lag_um**2
    for along_um, share in ((lag_um, 3.0), (0.0, 1 / y_over_x)):
        at_rest = 1 / slope(cubic_per_um2, 0.0, 4 * harmonic_um2)
        stiffer = slope(cubic_per_um2, along_um, lag_um**2 + 4 * harmonic_um2)
        unsettled = mean_fade(2 * stiffer * relaxations)
        square_um2 += share * harmonic_um2 * (unsettled * at_rest + (1 - unsettled) / stiffer)
    return lag_um * (1 + excess(cubic_per_um2, square_um2))


@compiled
def held_lag_um(
    pull_um: float, cubic_per_um2: float, harmonic_um2: float, y_over_x: float, relaxations: float
) -> float:
    """The inverse of `held_pull_um`."""
    low_um, high_um = 0.0, 2 * pull_um
    for _ in range(55):
        lag_um = (low_um + high_um) / 2
        found_um = held_pull_um(lag_um, cubic_per_um2, harmonic_um2, y_over_x, relaxations)
        if found_um == pull_um:
            break
        low_um, high_um = (low_um, lag_um) if abs(found_um) > abs(pull_um) else (lag_um, high_um)
    return lag_um
