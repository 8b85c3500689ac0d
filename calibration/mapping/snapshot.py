"""What the wizard knows at one moment, as data that any thread may read."""

from dataclasses import dataclass
from functools import cached_property

from calibration.mapping.assessment import Assessment, assess
from calibration.mapping.fit import FieldFit
from calibration.mapping.record import Box, PointKind, Record
from calibration.mapping.warnings import warnings_of
from protocols.sequence import Point


@dataclass(frozen=True)
class MapPoint:
    """One measurement in µm and pN/µm. Pairs are along x and y. A `flaw` leaves it out."""

    stage: PointKind
    place_um: Point
    amplitude: float
    stiffness_pn_per_um: Point
    stiffness_se_pn_per_um: Point
    residual_nm: Point
    flaw: str


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Never changes. `fit` follows the points as they come, from the scale step on."""

    record: Record
    fit: FieldFit | None

    @property
    def covered_um(self) -> Box | None:
        """The corners of the maps."""
        return self.fit.covered_um if self.fit else None

    @cached_property
    def points(self) -> list[MapPoint]:
        if (fit := self.fit) is None:
            return []
        points = fit.record.points
        frictions = {n: fit.friction_pn_s_per_um(n) for n in {point.sitting for point in points}}
        residuals_nm = (1e3 * fit.position.residuals_um(points)).tolist()
        rows = zip(points, fit.rates_per_s.tolist(), residuals_nm, fit.flaws, strict=True)
        return [
            MapPoint(
                point.stage,
                fit.view.to_um(point.position_px),
                point.amplitude,
                _times(rate, frictions[point.sitting]),
                _times(point.rate_se_per_s, frictions[point.sitting]),
                _times(residual_nm, 1.0),
                flaw,
            )
            for point, rate, residual_nm, flaw in rows
        ]

    @cached_property
    def assessment(self) -> Assessment | None:
        """The maps before and after, and their spreads, once the fit step is done."""
        return assess(self.fit) if self.fit and "fit" in self.record.done else None

    @cached_property
    def warnings(self) -> list[str]:
        if self.fit is None or self.assessment is None:
            return []
        return warnings_of(self.fit, self.assessment.quality)


def _times(pair: Point, factor: float) -> Point:
    return pair[0] * factor, pair[1] * factor
