"""Checks that need no theory curve: from equilibrium, the dragging work obeys two identities."""

import math
from dataclasses import dataclass

import numpy as np

from protocols.measured import Measured
from tweezers_ctl.experiments.work.measurement import Measurement, Quantity

LEAST_DRAGGING_KT = 0.01  # Below this the trap hardly moves, and there is nothing to check.
_UNKNOWN = Measured(math.nan, math.nan)


def dragging_variance_kt2(measurement: Measurement) -> Measured[float]:
    """Taken within each direction, since an offset of the trap shifts the two apart."""
    if min(measurement.counts) < 2:
        return _UNKNOWN
    freedom = measurement.trials - 2
    samples = measurement.samples(Quantity.DRAGGING_KT)
    variance = sum(float(values.var()) * values.size for values in samples) / freedom
    return Measured(variance, variance * math.sqrt(2 / freedom))


def variance_ratio(measurements: list[Measurement]) -> Measured[float]:
    """The variance of the dragging work over 2·kT times its mean, pooled. It should be 1."""
    variance = mean = information = 0.0
    for measurement in filter(moves, measurements):
        if min(measurement.counts) < 2:
            continue
        # Weights come from the expected work: measured ones would favour low variances.
        expected = measurement.theory.prediction.dragging_kt
        weight = 1 / (expected / (measurement.trials - 2) + 1 / measurement.trials)
        variance += weight * dragging_variance_kt2(measurement).value
        mean += weight * measurement.mean(Quantity.DRAGGING_KT).value
        information += weight * expected / 2
    if mean <= 0:
        return _UNKNOWN
    return Measured(variance / (2 * mean), 1 / math.sqrt(information))


def moves(measurement: Measurement) -> bool:
    return measurement.theory.prediction.dragging_kt >= LEAST_DRAGGING_KT


@dataclass(frozen=True)
class Jarzynski:
    """−kT·ln⟨exp(−W/kT)⟩ of the dragging work. Moving a trap changes no free energy: it is 0."""

    free_energy_kt: float
    trials_needed: float
    converged: bool


def jarzynski(measurement: Measurement) -> Jarzynski:
    """Converged means that exp(−W) averages to within a quarter, going by the expected work."""
    expected = max(measurement.theory.prediction.dragging_kt, 0.0)
    needed = max(2, math.ceil(16 * math.expm1(min(2 * expected, 700))))
    if not min(measurement.counts):
        return Jarzynski(math.nan, float(needed), False)
    each = [
        math.log(values.size) - float(np.logaddexp.reduce(-values))
        for values in measurement.samples(Quantity.DRAGGING_KT)
    ]
    return Jarzynski(sum(each) / 2, float(needed), measurement.trials >= needed)
