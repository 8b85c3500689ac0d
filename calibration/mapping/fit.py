"""From the measurements to a steering: leave out the bad points, fit, and set the target."""

from dataclasses import dataclass, replace

import numpy as np

from calibration.bench import View
from calibration.errors import CalibrationError
from calibration.local_map import as_point
from calibration.mapping.position_fit import PositionFit, fit_positions, frequency_surface
from calibration.mapping.record import Box, Measurement, Record
from calibration.mapping.steering import WEAKEST, FieldSteering, PositionMap, mesh
from calibration.mapping.stiffness_fit import (
    CUBIC,
    DEGREE,
    StiffnessFit,
    fit_stiffness,
    rates_per_s,
)
from protocols.bead import Bead, thermal_energy_pn_um
from protocols.sequence import Floats

_OUTLIER_SIGMAS = 4.5


@dataclass(frozen=True, eq=False)
class FieldFit:
    """The maps as the points so far give them.

    Attributes:
        covered_um: The part of the field that the camera sees and the band reaches.
        lowered_to: Below 1 if the amplitude cap forced the target down, by this factor.
        flaws: For each of the record's points, why it is left out; empty for a good one.
        rates_per_s: κ/γ along x and y, for each of the record's points.
    """

    record: Record
    steering: FieldSteering
    view: View
    covered_um: Box
    lowered_to: float
    flaws: list[str]
    rates_per_s: Floats
    position: PositionFit
    stiffness: StiffnessFit

    def constant(self, amplitude: float) -> FieldSteering:
        """The same positions with no correction of the amplitude."""
        return replace(self.steering, rule="constant", level=amplitude)

    def friction_pn_s_per_um(self, sitting: int) -> float:
        """Of the bead of that sitting, or of the first if it has not been measured yet."""
        pairs = zip(self.record.points, self.flaws, strict=True)
        good = [point for point, flaw in pairs if not flaw and point.sitting == sitting]
        good = good or [self.record.home]
        diffusion = np.average(
            [point.diffusion_px2_per_s for point in good],
            weights=[point.duration_s for point in good],
        )
        kt_pn_um = thermal_energy_pn_um(self.record.temperature_c)
        return kt_pn_um / float(diffusion) / self.view.pixel_size_um**2

    def bead(self, drive: Floats) -> Bead:
        """The bead expected under one column of drive."""
        rate_per_s = max(self.stiffness.at(drive)[0][0], WEAKEST) * self.stiffness.unit_per_s[0]
        friction = self.friction_pn_s_per_um(self.record.home.sitting)
        return Bead(float(rate_per_s * friction), friction, self.record.temperature_c)

    def doubt(self, drive: Floats) -> float:
        """The relative error of the stiffness expected under one column of drive."""
        (c,), (slopes,) = self.stiffness.at(drive)
        return float(np.sqrt(slopes @ self.stiffness.covariance @ slopes) / max(c, WEAKEST))


def fit_field(record: Record) -> FieldFit:
    """Fit all points but those of the verification, which stay an independent check.

    Raises:
        CalibrationError: No point can be used.
    """
    points = record.points
    flaws = [point.flaw or _odd_friction(point, record) for point in points]
    while True:
        used = [i for i, point in enumerate(points) if not flaws[i] and point.stage != "verify"]
        # A real deflector may shift the beam a little with its drive power.
        mapped = [i for i in used if points[i].stage != "amplitude"]
        if not mapped:
            raise CalibrationError("No point could be used. Check the bead, and start again.")
        position = fit_positions(record, [points[i] for i in mapped])
        if (worst := _outlier(position.surprises, typical=1.05)) is not None:
            flaws[mapped[worst]] = "its position is far from the map of the other points"
            continue
        rates = rates_per_s(record, points, position)
        stiffness = fit_stiffness(record, [points[i] for i in used], rates[used])
        # Short passive takes have long tails.
        held = np.array([points[i].probe == "held" for i in used])
        if (worst := _outlier(stiffness.surprises / (1 + held / 4), typical=0.67)) is None:
            break
        flaws[used[worst]] = "its stiffness is far from the map of the other points"

    if record.plan.method == "active":  # The paper's method is a plain fit.
        stiffness = stiffness.tempered([points[i] for i in used], rates[used])
    view = View(record.pixel_size_um, position.origin_px)
    covered_um = _covered_um(record, view, position.positions)
    steering, lowered_to = _steering(record, position.positions, stiffness, covered_um)
    return FieldFit(
        record, steering, view, covered_um, lowered_to, flaws, rates, position, stiffness
    )


def _odd_friction(point: Measurement, record: Record) -> str:
    others = [
        other.diffusion_px2_per_s for other in record.points if other.sitting == point.sitting
    ]
    usual = float(np.median(others))
    off = abs(point.diffusion_px2_per_s - usual)
    relative_se = point.diffusion_se_px2_per_s / point.diffusion_px2_per_s
    if len(others) >= 5 and off > usual * max(0.25, 6 * relative_se):
        return f"the friction there is {usual / point.diffusion_px2_per_s:.2f} times the usual"
    return ""


def _outlier(surprises: Floats, typical: float) -> int | None:
    """The worst point, if it stands out even from the scatter that the others show."""
    if surprises.size < 12:
        return None
    # A wild point drags its neighbours' residuals along, so judge the scatter by the calmer half.
    scatter = max(1.0, float(np.median(surprises)) / typical / 1.3)
    worst = int(np.argmax(surprises))
    return worst if surprises[worst] > _OUTLIER_SIGMAS * scatter else None


def _covered_um(record: Record, view: View, positions: PositionMap) -> Box:
    limits = record.limits
    visible_um, half_um = np.array([view.to_um(px) for px in record.visible_px]), limits.field_um
    for _ in range(8):
        box = np.clip(visible_um, -half_um, half_um)
        away_mhz = positions.frequencies_mhz(mesh((box[0], box[1]), 5)).T - limits.centre_mhz
        excess = np.abs(away_mhz).max() / (0.497 * limits.band_mhz)
        if excess < 1.001:
            break
        half_um = np.abs(box).max() / excess
    return as_point(box[0]), as_point(box[1])


def _steering(
    record: Record, positions: PositionMap, stiffness: StiffnessFit, covered_um: Box
) -> tuple[FieldSteering, float]:
    weights, curve = stiffness.values[CUBIC], stiffness.curve
    over_field = frequency_surface(record, DEGREE, weights)(
        *positions.frequencies_mhz(mesh(covered_um, 41))
    )
    efficiency = frequency_surface(record, DEGREE, weights / over_field.mean())
    weakest = max(float(over_field.min() / over_field.mean()), WEAKEST)
    if record.plan.method == "active":
        level = min(1.0, curve.highest * weakest)
        return FieldSteering(positions, efficiency, curve, "curve", level), level
    level = min(curve.working_amplitude, curve.max_amplitude * (0.5 + 0.5 * weakest))
    lowered_to = float(curve.stiffness(np.array([level]))[0])
    return FieldSteering(positions, efficiency, curve, "paper", level), lowered_to
