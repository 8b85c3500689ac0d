"""The paper's cubic C(fx, fy) and the curve of κ against amplitude, fitted together.

Fitting both at once lets points that were measured under a correction refine it: for them an error
in the curve hardly matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from calibration.mapping.position_fit import (
    PositionFit,
    frequencies_of,
    frequency_terms,
    sittings_of,
)
from calibration.mapping.record import Measurement, Record
from calibration.mapping.steering import AmplitudeCurve
from calibration.mapping.surface import regress, term_degrees
from protocols.measured import Measured
from protocols.sequence import Floats

DEGREE = 3
CUBIC = slice(0, term_degrees(DEGREE).size)
_EXPONENT, _BEND = CUBIC.stop, CUBIC.stop + 1
_UNEVENNESS = np.geomspace(0.004, 1.0, 9)
_OTHER_BEAD = 0.08  # Beads of one batch differ in κ/γ by some per cent.
_DRIFTS = (0.2, 0.3)  # What is plausible for ln c, per hour and per hour squared.


def rates_per_s(record: Record, points: Sequence[Measurement], fit: PositionFit) -> Floats:
    """κ/γ along x and y, shape (n, 2).

    Steps measure the rate times their own size, so a step that turns out longer than was thought
    at the time means a weaker trap.
    """
    rates = np.reshape([point.rate_per_s for point in points], (-1, 2))
    at_mhz = frequencies_of(points)
    slopes = [
        fit.positions.places_um(at_mhz + nudge) - fit.positions.places_um(at_mhz - nudge)
        for nudge in 0.01 * np.eye(2)[:, :, None]
    ]
    actual = np.transpose(slopes, (2, 1, 0)) / 0.02 / record.pixel_size_um
    thought = np.reshape([point.px_per_mhz for point in points], (-1, 2, 2))
    gains = np.diagonal(actual @ np.linalg.inv(thought), axis1=1, axis2=2)
    stepped = np.array([point.probe == "stepped" for point in points], dtype=bool)
    return np.asarray(rates / np.where(stepped[:, None], gains, 1.0))


@dataclass(frozen=True, eq=False)
class StiffnessFit:
    """c = C(f) · curve(A) · a factor for each later bead · a drift, which is 1 halfway through.

    Attributes:
        values: The cubic's weights, the exponent, the bend, the log of each bead's factor, and
            the terms of the drift if the walk returns to a reference.
        unit_per_s: The rates along x and y that make c = 1.
    """

    record: Record
    values: Floats
    unit_per_s: Floats
    covariance: Floats
    surprises: Floats

    @property
    def curve(self) -> AmplitudeCurve:
        limits = self.record.limits
        exponent, bend = self.values[[_EXPONENT, _BEND]].tolist()
        return AmplitudeCurve(limits.working_amplitude, limits.max_amplitude, exponent, bend)

    @property
    def prior(self) -> tuple[Floats, Floats]:
        """What is plausible for `values` before any measurement, and how loosely."""
        mean, se = np.zeros(self.values.size), np.full(self.values.size, _OTHER_BEAD)
        mean[0], se[CUBIC] = 1.0, np.array([1.0, 0.5, 0.5, 0.3])[term_degrees(DEGREE)]
        mean[_EXPONENT], se[_EXPONENT], se[_BEND] = 2.0, 2.0, 1.0
        if self.record.plan.references:
            se[-len(_DRIFTS) :] = _DRIFTS
        return mean, se

    @property
    def uneven_priors(self) -> list[Floats]:
        """The prior's errors, for fields from nearly even to very uneven."""
        priors = np.tile(self.prior[1], (_UNEVENNESS.size, 1))
        priors[:, 1 : CUBIC.stop] *= _UNEVENNESS[:, None]
        return list(priors)

    def tempered(self, points: Sequence[Measurement], rates: Floats) -> "StiffnessFit":
        """Believe only as much unevenness as the points support, so that noise is not applied."""
        measured, se, fitted, slopes = self.compare(points, rates)
        mean = self.prior[0]
        data = measured - fitted + slopes @ (self.values - mean)
        models = [regress(slopes, data, se, prior_se) for prior_se in self.uneven_priors]
        chances = softmax([model.log_evidence for model in models])
        values = mean + chances @ [model.weights for model in models]
        return replace(self, values=_rising(values))

    def change(self, from_s: float, to_s: float | Floats) -> Measured[Floats]:
        """Of ln c by drift, from one time to each of some others."""
        rows = _drift_terms(self.record, to_s) - _drift_terms(self.record, from_s)
        own = slice(self.values.size - rows.shape[1], None)
        variance = np.sum(rows @ self.covariance[own, own] * rows, axis=1)
        return Measured(rows @ self.values[own], np.sqrt(variance))

    def at(self, drive: Floats, occasions: Floats | None = None) -> tuple[Floats, Floats]:
        """c for each column of the drive, and its slopes against `values`.

        `occasions` has a row for each, with its bead and its time as the fit takes them.
        """
        if occasions is None:
            occasions = np.zeros((drive.shape[1], self.values.size - _BEND - 1))
        cubic = frequency_terms(self.record, drive[:2], DEGREE)
        logs = np.column_stack([self.curve.slopes(drive[2]), occasions])
        factor = np.exp(logs @ self.values[_EXPONENT:])
        c = cubic @ self.values[CUBIC] * factor
        return c, np.column_stack([cubic * factor[:, None], logs * c[:, None]])

    def compare(
        self, points: Sequence[Measurement], rates: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """For each point: the measured c, its error, the fitted c, and the slopes of that."""
        drive = np.vstack([frequencies_of(points), [point.amplitude for point in points]])
        drift = _drift_terms(self.record, np.array([point.time_s for point in points]))
        fitted, slopes = self.at(drive, np.hstack([sittings_of(self.record, points), drift]))
        errors = np.reshape([point.rate_se_per_s for point in points], (-1, 2))
        # A still trap's error is √(2·rate/T). From the measured rate, it would favour low points.
        for row, point in enumerate(points):
            if point.probe == "held":
                errors[row] = np.sqrt(
                    2 * max(fitted[row], 0.2) * self.unit_per_s / point.duration_s
                )
        measured = np.mean(rates / self.unit_per_s, axis=1)
        return measured, np.hypot(*(errors / self.unit_per_s).T) / 2, fitted, slopes


def _drift_terms(record: Record, time_s: float | Floats) -> Floats:
    middle_s = np.mean([point.time_s for point in record.points if point.stage != "verify"])
    hours = (np.reshape(time_s, (-1, 1)) - middle_s) / 3600
    return np.asarray(hours ** (1 + np.arange(len(_DRIFTS) if record.plan.references else 0)))


def _rising(values: Floats) -> Floats:
    """A few noisy points may suggest a curve that falls, which could not be inverted."""
    values[_EXPONENT] = max(values[_EXPONENT], 0.1)
    return values


def fit_stiffness(record: Record, points: Sequence[Measurement], rates: Floats) -> StiffnessFit:
    """Gauss-Newton from an even field and an ideal curve."""
    unit_per_s = np.average(rates, axis=0, weights=[point.duration_s for point in points])
    values = np.zeros(_BEND + 1 + record.sitting + _drift_terms(record, 0.0).size)
    fit = StiffnessFit(record, values, unit_per_s, np.empty(0), np.empty(0))
    mean, prior_se = fit.prior
    fit = replace(fit, values=mean)
    for _ in range(30):
        measured, se, fitted, slopes = fit.compare(points, rates)
        result = regress(slopes, measured - fitted + slopes @ (fit.values - mean), se, prior_se)
        step = mean + result.weights - fit.values
        values = _rising(fit.values + step / max(1.0, np.abs(step).max()))
        fit = StiffnessFit(record, values, unit_per_s, result.covariance, np.abs(result.surprises))
        if np.abs(step).max() < 1e-4:
            break
    return fit
