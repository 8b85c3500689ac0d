"""Measure the bead at one place, by stepping the trap or by watching."""

import math
from dataclasses import replace

import numpy as np

from calibration.bench import Bench, Progress, Trace
from calibration.checks import Check
from calibration.driven import fit_takes, take_where
from calibration.estimate import LOG_DIFFUSION, Estimate
from calibration.local_map import as_point
from calibration.mapping.force_law import felt_rates_per_s
from calibration.mapping.planning import LAG_SHARE, LONGEST_TAKE_S
from calibration.mapping.record import Box, Measurement, PointKind, Record
from calibration.mapping.steering import drive_at, um_per_mhz
from calibration.probes import CROSS, REST_S, dragging, placed, within_lag
from calibration.steering import LinearSteering
from calibration.trap import TrapCalibration, calibrate_trap
from protocols.sequence import Floats, Point, TrapSequence


def measure_home(
    bench: Bench, record: Record, progress: Progress
) -> tuple[Measurement, TrapCalibration]:
    """Find the deflector's scale and rotation at its centre frequencies, and the trap there."""
    limits, duration_s = record.limits, record.plan.step_s["scale"]
    rough = um_per_mhz(bench.steering, limits.centre_mhz)
    bench.steering = LinearSteering(limits.centre_mhz, rough, limits.working_amplitude)
    trap = calibrate_trap(bench, (0.0, 0.0), duration_s, progress, reach_um=(1.2, 1.0))
    bead, pixel_um = trap.bead, bench.view.pixel_size_um
    rates, errors = np.array([(rate.value, rate.se) for rate in felt_rates_per_s(trap, record)]).T
    diffusion_px2_per_s = bead.diffusion_um2_per_s / pixel_um**2
    home = Measurement(
        "scale",
        0,
        record.sitting,
        record.bench_time_s + duration_s / 2,
        duration_s,
        "swept",
        limits.centre_mhz,
        limits.working_amplitude,
        _px_per_mhz(bench, limits.centre_mhz),
        bench.view.to_px(bench.steering.position_um(*limits.centre_mhz)),
        as_point(np.sqrt(2 * diffusion_px2_per_s / (0.8 * duration_s)) / rates),
        as_point(rates),
        as_point(errors),
        diffusion_px2_per_s,
        diffusion_px2_per_s * trap.friction_se_pn_s_per_um / bead.friction_pn_s_per_um,
    )
    return home, trap


def memory_check(home: TrapCalibration) -> Check:
    """That of the calibration at home, with the remedy for a field calibration."""
    check = next(check for check in home.checks if check.name == "memory")
    if check.status != "failed":
        return check
    return replace(
        check,
        message="The bath has memory, but the maps take it as viscous, so their κ and their "
        "spread may be off by more than their errors. Calibrate the field in water or in "
        "glycerol and water: the maps hold for any sample.",
    )


def probe_near(
    bench: Bench,
    near_um: Point,
    within_um: Box,
    dwell_s: float,
    stepped: bool,
    uncertainty: float,
    path: tuple[tuple[complex, ...], Point] | None = None,
) -> tuple[TrapSequence, int]:
    """One take inside `within_um`, and how many of them fill `dwell_s`.

    `uncertainty` is how far ln τ may be from that of `bench.bead`. `path` is a figure and its
    reach, in place of the usual small cross.
    """
    count = math.ceil(dwell_s / LONGEST_TAKE_S)
    take_s = (dwell_s - (count - 1) * REST_S) / count
    probe = TrapSequence.hold((0.0, 0.0), take_s)
    if stepped:
        lag_um = LAG_SHARE * bench.limits.max_lag_um
        # Short strokes let the probe go right into the corners.
        figure, reach_um = path or (CROSS, (lag_um / 3, lag_um / 3))
        probe = dragging(figure, reach_um, bench.bead, [lag_um], take_s)
        probe = within_lag(probe, 1.08 * lag_um, bench.bead, uncertainty)
    return placed(probe, near_um, *np.array(within_um)), count


def measurement_of(
    bench: Bench, record: Record, stage: PointKind, number: int, takes: list[Trace]
) -> Measurement:
    """Fit takes of one probe, trusting the steering's scale and the known delay.

    Raises:
        CalibrationError: They are not those of a trapped bead.
    """
    probe = takes[0].sequence
    stepped = bool(np.ptp(probe.x_um) > 0)
    prior = Estimate.guess(bench.bead, np.eye(2), 1e-5, record.delay_s, 1e-6)
    prior = replace(prior, vibration=record.vibration)
    fit = fit_takes([_while_playing(take) for take in takes], probe.start_um, prior)
    duration_s = len(takes) * probe.duration_s
    rates = np.exp(-fit.estimate.values[:2])
    errors = rates * fit.estimate.se[:2]
    place_um, place_se_um = fit.place_um()
    if not stepped:
        # The leading bias of a rate from a short trace.
        rates = rates - 2 / duration_s
        diffusion = fit.estimate.diffusion_um2_per_s
        place_se_um = np.full(2, math.sqrt(2 * diffusion / duration_s) * bench.bead.relaxation_s)

    flaw = ""
    expected = duration_s / takes[0].frame_period_s
    if fit.frames < 0.5 * expected:
        flaw = f"only {fit.frames / expected:.0%} of its frames could be tracked"
    elif fit.glitches > 0.02 * expected:
        flaw = f"the tracked position jumped in {fit.glitches} frames"
    drive, pixel_um = drive_at(bench.steering, np.array(probe.start_um)), bench.view.pixel_size_um
    frequency_mhz = as_point(drive[:2, 0])
    diffusion_px2_per_s = fit.estimate.diffusion_um2_per_s / pixel_um**2
    return Measurement(
        stage,
        number,
        record.sitting,
        record.bench_time_s - duration_s / 2,
        duration_s,
        "stepped" if stepped else "held",
        frequency_mhz,
        float(drive[2, 0]),
        _px_per_mhz(bench, frequency_mhz),
        bench.view.to_px(as_point(place_um)),
        as_point(place_se_um / pixel_um),
        as_point(rates),
        as_point(errors),
        diffusion_px2_per_s,
        diffusion_px2_per_s * float(fit.estimate.se[LOG_DIFFUSION]),
        flaw,
    )


def _px_per_mhz(bench: Bench, at_mhz: Point) -> tuple[Point, Point]:
    rows: Floats = um_per_mhz(bench.steering, at_mhz) / bench.view.pixel_size_um
    return as_point(rows[0]), as_point(rows[1])


def _while_playing(take: Trace) -> Trace:
    """Before and after, the amplitude may be another."""
    return take_where(take, (take.t_s >= 0) & (take.t_s <= take.sequence.duration_s))
