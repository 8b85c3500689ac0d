"""The map from frequency to position."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.mapping.record import Measurement, Record
from calibration.mapping.steering import PositionMap, mesh
from calibration.mapping.surface import Regression, Surface, regress, term_degrees, terms
from protocols.sequence import Floats, Point

# What is plausible for the terms of each degree, as a share of the field's half width.
_PLAUSIBLE = np.array([0.05, 0.05, 0.02, 0.02, 0.005, 0.005])
_DRIFT_UM_PER_HOUR = 1.0
_SHIFT_UM = 0.3


@dataclass(frozen=True, eq=False)
class PositionFit:
    """Places are in µm from `origin_px`, which is where the centre frequencies put the bead.

    Attributes:
        surprises: For each point given, the larger of its two `Regression.surprises`.
        drift_um_per_hour: Zero unless the data call for it.
    """

    positions: PositionMap
    origin_px: Point
    drift_um_per_hour: Floats
    surprises: Floats
    _axes: list[Regression]
    _disturbed: bool
    _record: Record

    def residuals_um(self, points: Sequence[Measurement]) -> Floats:
        """Measured less fitted, shape (n, 2), after allowing for drift."""
        design = _design(self._record, points, self.positions.x_um.degree, self._disturbed)[0]
        fitted_um = np.transpose([design @ axis.weights for axis in self._axes])
        return np.asarray(_beyond_linear_um(self._record, points) - fitted_um)

    def variance_um2(self, frequencies_mhz: Floats) -> Floats:
        """Of the fitted place, summed over both axes."""
        surface = self.positions.x_um
        rows = terms(frequencies_mhz, surface.centre, surface.scale, surface.degree)
        size = rows.shape[1]
        covariance = sum(axis.covariance[:size, :size] for axis in self._axes)
        return np.asarray(np.sum(rows @ covariance * rows, axis=1))


def fit_positions(record: Record, points: Sequence[Measurement]) -> PositionFit:
    """Fit a cubic; take a higher degree, or a drift in time, only if the evidence favours it."""
    beyond_um = _beyond_linear_um(record, points)
    se_um = np.array([point.position_se_px for point in points]) * record.pixel_size_um
    candidates = []
    for degree, disturbed in itertools.product((3, 4, 5), (False, True)):
        design, prior_se = _design(record, points, degree, disturbed)
        axes = [regress(design, beyond_um[:, axis], se_um[:, axis], prior_se) for axis in (0, 1)]
        handicap = 3.0 * (degree - 3 + disturbed)
        candidates.append((sum(a.log_evidence for a in axes) - handicap, degree, disturbed, axes))
    _, degree, disturbed, axes = max(candidates, key=lambda candidate: candidate[0])

    centre_mhz, scale_mhz = _frame(record)
    size = term_degrees(degree).size
    weights = np.array([axis.weights[:size] for axis in axes])
    origin_px = record.home.position_px + weights[:, 0] / record.pixel_size_um
    weights[:, 0] = 0
    linear = np.array(record.home.px_per_mhz) * record.pixel_size_um
    weights[:, [degree + 1, 1]] += linear * scale_mhz
    reach_um = 1.1 * record.limits.field_um
    around_um = mesh(((-reach_um, -reach_um), (reach_um, reach_um)), 15)
    x_um, y_um = (Surface.of(centre_mhz, scale_mhz, degree, row) for row in weights)
    around_mhz = np.linalg.solve(linear, around_um) + np.reshape(centre_mhz, (2, 1))
    return PositionFit(
        PositionMap.inverting(x_um, y_um, around_mhz),
        (float(origin_px[0]), float(origin_px[1])),
        np.array([axis.weights[size] if disturbed else 0.0 for axis in axes]),
        np.abs([axis.surprises for axis in axes]).max(axis=0),
        axes,
        disturbed,
        record,
    )


def _frame(record: Record) -> tuple[Point, float]:
    """The centre, and the change of frequency that spans about half the field."""
    px_per_mhz = np.sqrt(abs(np.linalg.det(record.home.px_per_mhz)))
    scale_mhz = record.limits.field_um / (px_per_mhz * record.pixel_size_um)
    return record.limits.centre_mhz, float(scale_mhz)


def frequency_terms(record: Record, frequencies_mhz: Floats, degree: int) -> Floats:
    return terms(frequencies_mhz, *_frame(record), degree)


def frequency_surface(record: Record, degree: int, weights: Floats) -> Surface:
    return Surface.of(*_frame(record), degree, weights)


def frequencies_of(points: Sequence[Measurement]) -> Floats:
    return np.reshape([point.frequency_mhz for point in points], (-1, 2)).T


def sittings_of(record: Record, points: Sequence[Measurement]) -> Floats:
    """One column for each sitting but that of the scale step, with a 1 for its points."""
    others = [number for number in range(record.sitting + 1) if number != record.home.sitting]
    return np.equal.outer([point.sitting for point in points], others).astype(np.float64)


def _beyond_linear_um(record: Record, points: Sequence[Measurement]) -> Floats:
    home = record.home
    linear_px = (frequencies_of(points).T - home.frequency_mhz) @ np.transpose(home.px_per_mhz)
    seen_px = np.reshape([point.position_px for point in points], (-1, 2)) - home.position_px
    return np.asarray((seen_px - linear_px) * record.pixel_size_um)


def _design(
    record: Record, points: Sequence[Measurement], degree: int, disturbed: bool
) -> tuple[Floats, Floats]:
    design = frequency_terms(record, frequencies_of(points), degree)
    prior_se = _PLAUSIBLE[term_degrees(degree)] * record.limits.field_um
    if not disturbed:
        return design, prior_se
    latest_s = max(point.time_s for point in record.points if point.stage != "verify")
    hours = (np.array([point.time_s for point in points]) - latest_s) / 3600
    sittings = sittings_of(record, points)
    return (
        np.column_stack([design, hours, sittings]),
        np.concatenate([prior_se, [_DRIFT_UM_PER_HOUR], np.full(sittings.shape[1], _SHIFT_UM)]),
    )
