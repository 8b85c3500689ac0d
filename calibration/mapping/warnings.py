"""What the user of a field calibration should know about it."""

import math
from dataclasses import replace

import numpy as np

from calibration.checks import Check, failures
from calibration.mapping.assessment import Quality
from calibration.mapping.fine_structure import fine_structure_check
from calibration.mapping.fit import FieldFit
from calibration.mapping.force_law import force_law_check
from calibration.mapping.laser_drift import laser_drift_check
from calibration.mapping.record import ASSUMED
from calibration.mapping.shortfall import shortfall

_NOTABLE_CHANGE = 0.05


def checks_of(fit: FieldFit, quality: Quality) -> list[Check]:
    fine = fine_structure_check(fit.record, quality.spread_after, quality.position_error_nm)
    force = force_law_check(fit.record, quality.stiffness_pn_per_um)
    at_home = [fit.record.vibration.check(), fit.record.memory] if fit.record.memory else []
    return [fine, laser_drift_check(fit), force, *at_home]


def warnings_of(fit: FieldFit, quality: Quality) -> list[str]:
    record, limits = fit.record, fit.record.limits
    warnings = failures(checks_of(fit, quality))
    if record.pixel is not None and record.pixel.source == ASSUMED:
        warnings.append(
            f"The pixel size of {1e3 * record.pixel.size_um:.4g} nm is assumed, not measured. "
            "If it is 10 % off, κ and γ are 20 % off. To mend that without measuring again: "
            "tweezers calibrate --resume FILE --micrometer IMAGE --pitch-um P"
        )
    (left, top), (right, bottom) = fit.covered_um
    if np.abs(fit.covered_um).min() < limits.field_um - 0.05:
        warnings.append(
            f"The calibration covers x from {left:.1f} to {right:.1f} µm and y from {top:.1f} to "
            f"{bottom:.1f} µm. The rest of the ±{limits.field_um:g} µm field is beyond the "
            "camera's view or the deflector's band."
        )
    if fit.lowered_to < 0.9995:
        warnings.append(
            f"The weakest part of the field would need more than the amplitude cap of "
            f"{limits.max_amplitude:g}, so the target is lowered to {fit.lowered_to:.1%} of the "
            "mean stiffness. Raise the laser power for a stiffer trap."
        )
    if bad := sum(map(bool, fit.flaws)) + len(record.skipped):
        warnings.append(
            f"{bad} of {len(record.points) + len(record.skipped)} points were flagged and left "
            "out. The report says where and why."
        )
    if drift_nm_per_min := 1e3 * math.hypot(*fit.position.drift_um_per_hour) / 60:
        warnings.append(
            f"The image drifted by {drift_nm_per_min:.1f} nm a minute. The map allows for a steady "
            "drift, but let the rig settle before measuring."
        )
    if ratios := _changed_stiffness(fit):
        warnings.append(
            f"After a break, κ/γ was {ratios[-1]:.0%} of what it was at first: the bead or the "
            "laser's power is not the same. The correction allows for that, but the mean κ given "
            "here is that of the first bead."
        )
    check = quality.verification
    if check is None and "verify" in record.done:
        warnings.append("Too few points of the verification could be used. Run that step again.")
    elif check is not None and not check.passed:
        warnings.append(
            f"The verification disagrees with the fit: stiffness by {check.stiffness_rms:.1%} "
            f"where noise explains {check.stiffness_noise:.1%}, and position by "
            f"{check.position_rms_nm:.0f} nm where it explains {check.position_noise_nm:.0f} nm. "
            "Check that the laser and the sample are steady, and calibrate again."
        )
    warnings += shortfall(fit, quality)
    if quality.spread_after > 0.7 * quality.spread_before:
        warnings.append(
            f"The correction gains little or nothing: ±{quality.spread_before:.1%} before, "
            f"±{quality.spread_after:.1%} after. Give it more minutes"
            + (", or use the active method." if record.plan.method == "passive" else ".")
        )
    if record.bench_time_s > 1.1 * 60 * record.plan.minutes:
        warnings.append(
            f"It took {record.bench_time_s / 60:.1f} minutes, not {record.plan.minutes:g}: "
            "waits, repeats or a slower bead than the rig file's add to the time."
        )
    return warnings


def _changed_stiffness(fit: FieldFit) -> list[float]:
    """κ/γ over that of the scale step, for each other sitting in which it plainly differs."""
    record, ratios = fit.record, []
    good = [i for i, flaw in enumerate(fit.flaws) if not flaw]
    for sitting in sorted({record.points[i].sitting for i in good} - {record.home.sitting}):
        chosen = [i for i in good if record.points[i].sitting == sitting]
        as_at_first = [replace(record.points[i], sitting=record.home.sitting) for i in chosen]
        measured, se, fitted, _ = fit.stiffness.compare(as_at_first, fit.rates_per_s[chosen])
        ratio, information = np.average(
            measured / fitted, weights=(fitted / se) ** 2, returned=True
        )
        if abs(ratio - 1) > _NOTABLE_CHANGE + 3 / math.sqrt(information):
            ratios.append(float(ratio))
    return ratios
