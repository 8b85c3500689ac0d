"""How long to rest and how often to repeat, from theory alone.

The counts are fixed before the first trial. Stopping once the scatter looks small would bias the
mean of a skewed work.
"""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from tweezers_ctl.experiments.work.theory import Theory

HOLD_RELAXATIONS = 5  # Leaves under 1 % of any lag.
MOST_REPETITIONS = 1_000_000
_FEWEST_REPETITIONS = 5
_LONGEST_HOLD_S = 3600


def _in_one_message(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        shown = f'"{value}"' if isinstance(value, str) else value
        raise ValueError(
            f'hold_s = {shown}: use a time from 0 to {_LONGEST_HOLD_S} s, or "auto".'
        ) from None


Hold = Annotated[
    Annotated[float, Field(ge=0, le=_LONGEST_HOLD_S)] | Literal["auto"],
    WrapValidator(_in_one_message),
]


def fitting_hold_s(theory: Theory) -> float:
    """Thermal motion is forgotten, and what is left of the protocol's lag is under 1 % of it."""
    bead, protocol = theory.problem.bead, theory.protocol
    axes = [axis for axis, share in zip(bead.axes, protocol.direction, strict=True) if share]
    slowest_s = max(axis.slowest_s for axis in axes)
    # By then only the slowest decay is left, also of any strain in the bath.
    later_um = theory.mean_path_um(np.array([protocol.duration_s + HOLD_RELAXATIONS * slowest_s]))
    lag_um = abs(later_um.item() - protocol.end_um) * math.exp(HOLD_RELAXATIONS)
    relaxations = HOLD_RELAXATIONS + math.log1p(lag_um / math.sqrt(bead.variance_um2))
    return math.ceil(100 * relaxations * slowest_s) / 100


def repetitions_for(target_se_kt: float, theory: Theory) -> int:
    """An error from n trials is itself uncertain by 1/√(2n). It may be half that too high."""
    trials = theory.work_variance_kt2 / target_se_kt**2
    return max(math.ceil((trials + math.sqrt(trials / 2)) / 2), _FEWEST_REPETITIONS)
