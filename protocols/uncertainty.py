"""How the errors of a calibration carry over to what is computed from it."""

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np

from protocols.bead import Bead, Mode
from protocols.measured import Measured
from protocols.sequence import Floats


class Error(IntEnum):
    """The entries of a vector of errors: the truth less the calibration, along the motion.

    The gain is the relative scale of the position map. After these come the friction and the
    stiffness of each of the bath's modes.
    """

    STIFFNESS = 0
    FRICTION = 1
    DELAY = 2
    GAIN = 3
    STIFFENING = 4


def no_errors(bead: Bead) -> Floats:
    return np.zeros(len(Error) + 2 * len(bead.memory))


def true_bead(bead: Bead, errors: Floats) -> Bead:
    """The bead as it is if the calibration has these errors. Both axes share them."""
    stiffness, friction, _, _, stiffening, *of_modes = errors.tolist()
    modes = zip(bead.memory, of_modes[::2], of_modes[1::2], strict=True)
    return replace(
        bead,
        stiffness_pn_per_um=bead.stiffness_pn_per_um + stiffness,
        friction_pn_s_per_um=bead.friction_pn_s_per_um + friction,
        stiffening=bead.stiffening + stiffening,
        stiffening_y=bead.along(1).stiffening + stiffening,
        memory=tuple(
            Mode(m.friction_pn_s_per_um + f, m.stiffness_pn_per_um + k) for m, f, k in modes
        ),
    )


def gradient(quantity: Callable[[Floats], float | Floats], bead: Bead) -> Floats:
    """Central differences of a function of the errors, along the first axis."""
    scales = [bead.stiffness_pn_per_um, bead.friction_pn_s_per_um, bead.decays.times_s[-1], 1, 1]
    scales += [
        size for m in bead.memory for size in (m.friction_pn_s_per_um, m.stiffness_pn_per_um)
    ]
    steps = 1e-3 * np.diag(scales)
    return np.array([(quantity(step) - quantity(-step)) / (2 * step.sum()) for step in steps])


def bead_gradient(quantity: Callable[[Bead], float | None], bead: Bead) -> Floats:
    """The gradient of something that depends on the bead alone; NaN if it has no value."""

    def shifted(errors: Floats) -> float:
        value = quantity(true_bead(bead, errors))
        return math.nan if value is None else value

    return gradient(shifted, bead)


def propagated(gradient: Floats, covariance: Floats) -> float:
    """The standard error that the calibration's covariance gives to a quantity."""
    return float(np.sqrt(np.abs(gradient @ covariance @ gradient)))


def calibrated(
    quantity: Callable[[Bead], float | None], bead: Bead, covariance: Floats
) -> Measured[float]:
    """Something that depends on the bead alone, with its error."""
    value, se = quantity(bead), propagated(bead_gradient(quantity, bead), covariance)
    return Measured(math.nan if value is None else value, se)
