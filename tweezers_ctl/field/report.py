"""What a field calibration found: its summary, and its report."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from calibration.checks import Check, one_each
from calibration.mapping.force_law import probed_lag_um
from calibration.mapping.planning import USUAL_EXCESS
from calibration.mapping.record import Plan
from calibration.mapping.result import FieldCalibration
from calibration.mapping.snapshot import Snapshot
from calibration.mapping.steering import drive_at, mesh, um_per_mhz
from calibration.mapping.steps import STEPS
from tweezers_ctl.field import figures
from tweezers_ctl.report.checks import checks_section
from tweezers_ctl.report.page import Drawing, Section, Table, write_page

Judged = dict[str, float] | None
"""What `truth.judged` gives on a simulated rig."""


def summary_of(calibration: FieldCalibration, truth: Judged = None) -> dict[str, Any]:
    """The JSON of `tweezers calibrate`. Spreads are fractions."""
    record, on = calibration.record, calibration.record.laser
    assert record.pixel is not None
    return {
        "simulated": calibration.simulated,
        "method": record.plan.method,
        "bench_time_s": record.bench_time_s,
        "predicted_spread": record.plan.predicted_spread,
        **asdict(calibration.quality),
        "pixel_size_um": record.pixel.size_um,
        "pixel_size_se_um": record.pixel.se_um,
        "pixel_size_source": record.pixel.source,
        "temperature_c": record.temperature_c,
        **({"laser": {"power_w": on.measured_w, "set_power_w": on.set_w}} if on else {}),
        "checks": [check.to_dict() for check in _checks(calibration)],
        "warnings": list(calibration.warnings),
        **({"truth": truth} if truth else {}),
    }


def _checks(calibration: FieldCalibration) -> list[Check]:
    return one_each(calibration.checks, ["fine_structure"], "The calibration is from before it.")


def headline_sections(calibration: FieldCalibration, truth: Judged = None) -> list[Section]:
    return [result_section(calibration, truth), checks_section(_checks(calibration))]


def promise_of(plan: Plan) -> str:
    return (
        f"{plan.minutes:g} minutes, {plan.method}, on a grid of {plan.side} × {plan.side}: "
        f"expect a spread of about ±{plan.predicted_spread:.1%}"
        + (
            ", or more unless κ grows as the amplitude squared."
            if plan.method == "passive"
            else f", and seldom above ±{USUAL_EXCESS * plan.predicted_spread:.1%}."
        )
    )


def plan_section(plan: Plan) -> Section:
    rows = [[step.title, f"{plan.step_s[step.name] / 60:.1f}"] for step in STEPS]
    return Section("", [Table(["Step", "Minutes"], rows), promise_of(plan)], headline=True)


def result_section(calibration: FieldCalibration, truth: Judged = None) -> Section:
    quality, record = calibration.quality, calibration.record
    assert record.pixel is not None
    rows = [
        ["Spread of κ before (± %)", _percent(quality.spread_before, quality.spread_before_se)],
        ["Spread of κ after (± %)", _percent(quality.spread_after, quality.spread_after_se)],
        [
            f"Mean κ after, at a lag of {probed_lag_um(record):.2g} µm (pN/µm)",
            f"{quality.stiffness_pn_per_um:.3f} ± {quality.stiffness_se_pn_per_um:.3f}",
        ],
        ["Position error (nm RMS)", f"{quality.position_error_nm:.1f}"],
        ["Pixel size (nm)", f"{1e3 * record.pixel.size_um:.3f} ± {1e3 * record.pixel.se_um:.3f}"],
    ]
    header = ["Quantity", "Measured"]
    if truth:
        header.append("Simulator's truth")
        hidden = (
            f"{100 * truth['spread_before']:.1f}",
            f"{100 * truth['spread_after']:.1f}",
            f"{truth['stiffness_pn_per_um']:.3f}",
            f"{truth['position_error_nm']:.1f}",
            f"{1e3 * truth['pixel_size_um']:.3f}",
        )
        rows = [[*row, value] for row, value in zip(rows, hidden, strict=True)]
    parts: list[str | Table | Drawing] = [
        Table(header, rows),
        "The measured spreads and position error cover only the smooth part of the field. The "
        "check of the fine structure has what lies between the grid's points.",
    ]
    if check := quality.verification:
        parts.append(
            f"{check.points} new points off the grid {'agree' if check.passed else 'disagree'} "
            f"with the fit: κ scatters by {check.stiffness_rms:.1%} where noise explains "
            f"{check.stiffness_noise:.1%}, and position by {check.position_rms_nm:.0f} nm where "
            f"it explains {check.position_noise_nm:.0f} nm."
        )
    return Section("The field", parts, headline=True)


def maps_drawing(calibration: FieldCalibration) -> Drawing:
    """The stiffness before and after, for another report."""
    return figures.maps_drawing(calibration.snapshot())


def write_report(folder: Path, calibration: FieldCalibration, truth: Judged = None) -> Path:
    """Write the page and its figures into `folder`, and return the page."""
    snapshot = calibration.snapshot()
    sections = [
        *headline_sections(calibration, truth),
        Section("Stiffness", [figures.maps_drawing(snapshot), figures.fits_drawing(snapshot)]),
        Section("Position", [figures.positions_drawing(snapshot)]),
        *[Section("Drift", [figures.drift_drawing(snapshot)])]
        * bool(snapshot.record.plan.references),
        *_left_out(snapshot),
        Section("Record", [Table(["Item", "Value"], _record_rows(calibration))]),
    ]
    title = "Field calibration" + " (simulated)" * calibration.simulated
    write_page(folder / "report.html", title, sections, list(calibration.warnings))
    return folder / "report.html"


def _left_out(snapshot: Snapshot) -> list[Section]:
    bad = [(point.flaw, point.stage, point.place_um) for point in snapshot.points if point.flaw]
    bad += [(stop.reason, stop.stage, stop.place_um) for stop in snapshot.record.skipped]
    rows = [[why, stage, f"{x_um:.1f}", f"{y_um:.1f}"] for why, stage, (x_um, y_um) in bad]
    table = Table(["Why", "Kind of point", "x (µm)", "y (µm)"], rows)
    return [Section("Points left out", [table])] if rows else []


def _record_rows(calibration: FieldCalibration) -> list[list[str]]:
    record, steering = calibration.record, calibration.steering
    local = um_per_mhz(steering, record.limits.centre_mhz)
    scales = np.hypot(*local) * [1, np.sign(np.linalg.det(local))]
    amplitudes = drive_at(steering, mesh(calibration.covered_um))[2]
    curve, on = steering.curve, record.laser
    return [
        ["Measured", calibration.created.isoformat()],
        ["Rig", ", ".join(calibration.identity.values())],
        ["Plan", promise_of(record.plan)],
        ["Bench time", f"{record.bench_time_s / 60:.1f} min"],
        ["Temperature", f"{record.temperature_c:.2f} °C"],
        *([["Laser", f"set to {on.set_w:g} W, measuring {on.measured_w:g} W"]] if on else []),
        ["Pixel size from", calibration.pixel_size_source],
        ["Scale at the centre", f"{scales[0]:.4f} and {scales[1]:.4f} µm/MHz"],
        ["Rotation", f"{math.degrees(math.atan2(local[1, 0], local[0, 0])):.2f}°"],
        ["Degree of the position map", str(steering.positions.x_um.degree)],
        ["Amplitude curve", f"exponent {curve.exponent:.2f}, bend {curve.bend:.2f}"],
        ["Amplitudes used", f"{amplitudes.min():.3f} to {amplitudes.max():.3f}"],
        ["Friction of the bead", f"{calibration.quality.friction_pn_s_per_um:.4f} pN·s/µm"],
        ["Camera delay", f"{1e3 * record.delay_s:.1f} ms"],
    ]


def _percent(value: float, se: float) -> str:
    return f"{100 * value:.1f} ± {100 * se:.1f}"
