"""The bath's storage and loss moduli, G′ and G″, as the bead feels them."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from calibration.memory import Memory
from calibration.stiffness.cross_checks import Curve
from protocols.bead import Bead
from protocols.measured import Measured
from protocols.sequence import Floats
from protocols.uncertainty import gradient, true_bead

_A_DECADE = 4
_SMOOTHING_RADIANS = 4.0
_FEWEST_FRAMES_A_PERIOD = 25


@dataclass(frozen=True, eq=False)
class Moduli:
    """Each array has a row for G′ and one for G″.

    They are in Pa if the bead's diameter is known. If not, they are 6π·a·G in pN/µm, with a the
    bead's radius.

    Attributes:
        fitted: From the modes.
        measured: From the trace's own autocovariance, smoothed over about an octave.
    """

    frequency_hz: Floats
    fitted: Measured[Floats]
    measured: Floats
    in_pa: bool

    @classmethod
    def of(cls, memory: Memory, autocovariance: Curve, diameter_um: float | None) -> Self:
        bead, period_s = memory.bead, float(autocovariance.at[1])
        highest_hz = 1 / (_FEWEST_FRAMES_A_PERIOD * period_s)
        lowest_hz = min(0.05 / bead.slowest_s, highest_hz / 10)
        count = 1 + round(_A_DECADE * math.log10(highest_hz / lowest_hz))
        hz = np.geomspace(lowest_hz, highest_hz, count)
        slopes = gradient(lambda e: _parts(resistance_pn_per_um(true_bead(bead, e), hz)), bead)
        se = np.sqrt(np.einsum("i...,ij,j...->...", slopes, memory.covariance, slopes))
        scale = 1 / (3 * math.pi * diameter_um) if diameter_um else 1.0
        fitted = Measured(scale * _parts(resistance_pn_per_um(bead, hz)), scale * se)
        return cls(
            hz, fitted, scale * _parts(_measured(bead, autocovariance, hz)), bool(diameter_um)
        )

    def summary(self) -> dict[str, Any]:
        unit = "pa" if self.in_pa else "pn_per_um"
        found = {"frequency_hz": self.frequency_hz.tolist()}
        for row, name in enumerate(("storage", "loss")):
            found[f"{name}_{unit}"] = self.fitted.value[row].tolist()
            found[f"{name}_se_{unit}"] = self.fitted.se[row].tolist()
            found[f"{name}_measured_{unit}"] = self.measured[row].tolist()
        return found


def resistance_pn_per_um(bead: Bead, frequency_hz: Floats) -> Any:
    """The complex force with which the bath resists a unit oscillation of the bead."""
    rate = 2j * math.pi * frequency_hz
    modes = (m.friction_pn_s_per_um / (1 + rate * m.relaxation_s) for m in bead.memory)
    return rate * (bead.friction_pn_s_per_um + sum(modes))


def _measured(bead: Bead, autocovariance: Curve, frequency_hz: Floats) -> Any:
    """The response is (C(0) − iω·∫C(t)·exp(−iωt)·dt)/kT.

    Only what the fit leaves of C is transformed, so blur, noise and lines drop out.
    """
    lag_s, left_um2 = autocovariance.at, autocovariance.measured - autocovariance.model
    omega = 2 * math.pi * frequency_hz
    phase = np.outer(omega, (lag_s[2:] + lag_s[1:-1]) / 2)
    window = np.exp(-1j * phase - (phase / _SMOOTHING_RADIANS) ** 2 / 2)
    response = 1 / (bead.stiffness_pn_per_um + resistance_pn_per_um(bead, frequency_hz))
    response -= window @ np.diff(left_um2[1:]) / bead.kt_pn_um  # By parts.
    return 1 / response - bead.stiffness_pn_per_um


def _parts(values: Any) -> Floats:
    return np.array([values.real, values.imag])
