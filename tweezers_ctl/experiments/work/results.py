"""The results of a work experiment as plain objects, from which reports and figures are made."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from protocols.measured import Measured
from protocols.optimal import ControlProblem
from protocols.sequence import Floats
from protocols.uncertainty import propagated
from tweezers_ctl.experiments.work.checks import dragging_variance_kt2, jarzynski, variance_ratio
from tweezers_ctl.experiments.work.measurement import Measurement, Quantity
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.trials import SweepPoint

_SIGMAS = 4.0  # A sound setting is so far off less than once in 10,000.
_NOISE_ALLOWANCE = 0.05  # Camera noise adds a little to the variance of the work.
_NOTABLE_DIFFERENCE_KT = 3.0
_NOTABLE_ASYMMETRY_UM = 0.01  # A deflector's fine structure can give as much.


def predicted_row(setting: SweepPoint, theory: Theory) -> dict[str, Any]:
    """A setting's own parameters and its theory, under their JSON keys."""
    return {
        **setting.parameters,
        "repetitions": setting.repetitions,
        "hold_s": setting.hold_s,
        "uf_theory_um": theory.prediction.uf_um,
        "work_theory_kt": theory.prediction.work_kt,
        "dragging_theory_kt": theory.prediction.dragging_kt,
        "work_se_theory_kt": math.sqrt(theory.work_variance_kt2 / setting.trials),
    }


@dataclass(frozen=True, eq=False)
class WorkResults:
    """Everything measured in one run.

    Attributes:
        problem: The bead as it was on average in that run, with the penalty.
        covariance: Of that bead, along the motion, over each `Error`.
        tc_s: From theory, with its calibration error; NaN if there is none. Likewise `v0_kt`.
        covariances: Like `covariance`, for the bead of each measurement's own trials.
        misses_memory: The bath has memory that the bead lacks, which explains any departure.
    """

    problem: ControlProblem
    measurements: list[Measurement]
    covariance: Floats
    tc_s: Measured[float]
    v0_kt: Measured[float]
    covariances: list[Floats]
    misses_memory: bool = False

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """The `settings` of summary.json, one for each measurement."""
        return list(map(self._row, self.measurements, self.covariances))

    def summary(self) -> dict[str, Any]:
        ratio = variance_ratio(self.measurements)
        return without_nan(
            {
                "tc_s": self.tc_s.value,
                "tc_se_s": self.tc_s.se,
                "v0_kt": self.v0_kt.value,
                "v0_se_kt": self.v0_kt.se,
                "variance_ratio": ratio.value,
                "variance_ratio_se": ratio.se,
                "settings": [without_nan(row) for row in self.rows],
            }
        )

    def warnings(self) -> list[str]:
        few, off, uneven, lopsided = [], [], [], []
        for measurement, row in zip(self.measurements, self.rows, strict=True):
            if min(measurement.counts) < 2:
                few.append(measurement.setting.title)
                continue
            if abs(deviation(row)) > _SIGMAS:
                off.append(measurement.setting.title)
            difference = measurement.forward_minus_backward()
            error = max(difference.se, 2 * measurement.expected_se_kt)
            if abs(difference.value) > max(_SIGMAS * error, _NOTABLE_DIFFERENCE_KT):
                uneven.append(measurement.setting.title)
            allowed_um = _SIGMAS * asymmetry_error_um(row) + _NOTABLE_ASYMMETRY_UM
            if row.get("protocol") == "optimal" and abs(row["asymmetry_um"]) > allowed_um:
                lopsided.append(measurement.setting.title)
        strained: list[str] = []
        if self.misses_memory:
            strained, off, uneven, lopsided = (
                list(dict.fromkeys(off + uneven + lopsided)),
                [],
                [],
                [],
            )
        found = [
            f"{listed(labels)}: {message}"
            for labels, message in (
                (few, "too few good trials for an error bar, which needs two in each direction."),
                (
                    strained,
                    "the work or the mean path departs from theory, as the memory of the bath "
                    "would make it. No other cause can be told until that is allowed for.",
                ),
                (
                    off,
                    "the work is further from theory than its errors allow. The trap may differ "
                    "from its calibration there: calibrate the field, and check for drift.",
                ),
                (
                    uneven,
                    "forward and backward work differ clearly, so the trap's centre is offset from "
                    "where the holds put it. Their mean cancels only the linear part of that, and "
                    "a curved penalty keeps the rest. Calibrate the field, and check for flow.",
                ),
                (
                    lopsided,
                    "the mean path is not symmetric in time, so the protocol was not the optimal "
                    "one. Check for memory in the bath, and that the holds are long enough.",
                ),
            )
            if labels
        ]
        ratio = variance_ratio(self.measurements)
        # A variance from few trials is skewed, but its cube root is Gaussian.
        if 3 * abs(ratio.value ** (1 / 3) - 1) > _SIGMAS * ratio.se + _NOISE_ALLOWANCE:
            found.append(
                f"The variance of the dragging work is {ratio:.2f} times 2·kT·⟨W⟩, not 1. Look "
                "for vibration, drift, camera noise, a short hold or a wrong stiffness."
            )
        return found

    def _row(self, measurement: Measurement, covariance: Floats) -> dict[str, Any]:
        theory = measurement.theory
        work, end = measurement.mean(), measurement.mean(Quantity.END_UM)
        dragging = measurement.mean(Quantity.DRAGGING_KT)
        difference = measurement.forward_minus_backward()
        ratio, average = variance_ratio([measurement]), jarzynski(measurement)
        asymmetry = measurement.mean(Quantity.ASYMMETRY_UM)
        least_um = math.sqrt(theory.asymmetry_variance_um2 / max(measurement.trials, 1))
        reported = theory.reported_gradient()
        return {
            **predicted_row(measurement.setting, theory),
            "trials": measurement.trials,
            "uf_um": end.value,
            "uf_se_um": end.se,
            "work_kt": work.value,
            "work_se_kt": work.se,
            "work_se_theory_kt": measurement.expected_se_kt,
            "work_calibration_se_kt": propagated(reported, covariance),
            "work_scale_se_kt": propagated(reported - theory.actual_gradient(), covariance),
            "work_paper_sum_kt": measurement.mean(Quantity.PAPER_SUM_KT).value,
            "forward_minus_backward_kt": difference.value,
            "forward_minus_backward_se_kt": difference.se,
            "dragging_kt": dragging.value,
            "dragging_se_kt": dragging.se,
            "dragging_variance_kt2": dragging_variance_kt2(measurement).value,
            "variance_ratio": ratio.value,
            "variance_ratio_se": ratio.se,
            "asymmetry_um": asymmetry.value,
            "asymmetry_se_um": max(asymmetry.se, least_um),
            "asymmetry_calibration_se_um": propagated(theory.asymmetry_gradient(), self.covariance),
            "asymmetry_theory_um": theory.prediction.asymmetry_um,
            "jarzynski_kt": average.free_energy_kt,
            "jarzynski_converged": average.converged,
            "jarzynski_trials_needed": average.trials_needed,
        }


def comparison_error_kt(row: dict[str, Any]) -> float:
    """The statistical and calibration errors together.

    A few skewed trials often scatter too little, so the scatter of theory is the least allowed.
    """
    statistical = max(row["work_se_kt"], row["work_se_theory_kt"])
    return math.hypot(statistical, row["work_calibration_se_kt"])


def asymmetry_error_um(row: dict[str, Any]) -> float:
    return math.hypot(row["asymmetry_se_um"], row["asymmetry_calibration_se_um"])


def deviation(row: dict[str, Any]) -> float:
    """Measurement less theory, in units of their error."""
    error = comparison_error_kt(row)
    return float(row["work_kt"] - row["work_theory_kt"]) / error if error > 1e-9 else math.nan


def without_nan(values: dict[str, Any]) -> dict[str, Any]:
    """With None for NaN, as JSON has it."""
    return {
        key: None if isinstance(value, float) and math.isnan(value) else value
        for key, value in values.items()
    }


def listed(labels: list[str]) -> str:
    return labels[0] if len(labels) == 1 else f"{labels[0]} (and {len(labels) - 1} more)"
