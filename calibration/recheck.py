"""Measuring a run's bead again: briefly as it goes, and at length after a break."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calibration.bench import Bench, Progress
from calibration.drift.history import BeadHistory
from calibration.drift.reading import Reading
from calibration.driven import fit_takes
from calibration.estimate import (
    DELAY,
    GAIN,
    LOG_DIFFUSION,
    LOG_RELAXATION_X,
    LOG_RELAXATION_Y,
    MODES,
    NOISE,
    Estimate,
)
from calibration.local_map import CorrectedSteering
from calibration.memory import values_of
from calibration.trap import calibrate_trap, sweep_take
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead

_BRIEF_S = (12.0, 30.0)
_BRIEF_RELAXATIONS = 25
_FREE = [LOG_RELAXATION_X, LOG_RELAXATION_Y, LOG_DIFFUSION]
_REFUSE_SIGMAS = 4.0
_DOUBT_SIGMAS = 3.0
_LASER_JUMP = 0.1  # The most that passes for a laser switched off and on.


def brief_s(bead: Bead) -> float:
    return float(np.clip(_BRIEF_RELAXATIONS * bead.relaxation_s, *_BRIEF_S))


def measure_briefly(
    bench: Bench, history: BeadHistory, now_s: float, frame_period_s: float
) -> Reading:
    """One sweep like those of the opening calibration, leaving the bench as it was.

    Raises:
        CalibrationError: The motion is not that of a trapped bead.
    """
    trap, bead, began_s = history.trap, bench.bead, bench.time_s()
    known, duration_s = history.estimate(now_s), brief_s(history.trap.bead)
    steering = CorrectedSteering.around(bench.steering)
    bench.bead = history.at(now_s)
    try:
        take = sweep_take(bench, trap.centre_um, known, duration_s, frame_period_s)
    finally:
        bench.bead = bead
    # So brief a take would leave the rest too loose for its fit to be linear.
    se = history.readings[0].estimate.se
    se[_FREE] = 1.0
    prior = replace(known, covariance=np.diag(se**2), vibration=trap.vibration)
    fit = fit_takes([take], steering.base_place_um(trap.centre_um), prior)
    return Reading(now_s + bench.time_s() - began_s - duration_s / 2, fit.estimate, prior)


def recheck_s(calibration_s: float) -> float:
    """As long as the first measurement, within reason: the worse of the two sets the limit."""
    return min(max(calibration_s, 60.0), 300.0)


def recheck_trap(
    bench: Bench,
    previous: TrapCalibration,
    duration_s: float,
    progress: Progress = lambda _: None,
    first: Estimate | None = None,
) -> TrapCalibration:
    """Measure the bead and find the centre anew. The bench keeps the bead and gain of before.

    The result has as many modes as the run's `first` estimate, so that the two can be compared.
    """
    modes = first.values[MODES] if first else values_of(previous.bead)
    now = calibrate_trap(
        bench, previous.centre_um, duration_s, progress, bath=previous.bath, modes=modes
    )
    bench.steering = replace(CorrectedSteering.around(bench.steering), gain=previous.gain)
    bench.bead = previous.bead
    bench.move_to(previous.centre_um)
    return now


@dataclass(frozen=True)
class Comparison:
    """A sentence for each way in which the bead or the rig surely or perhaps differs."""

    changes: list[str]
    doubts: list[str]


def compare(
    before: BeadHistory, now: TrapCalibration, reading: Reading, laser_may_differ: bool = False
) -> Comparison:
    """Set a reading after a break against all those before it.

    The errors that they share, such as those of the map and the force law, drop out. If the
    `laser_may_differ`, a small jump of the stiffness alone is only a doubt.
    """
    joined = BeadHistory.of(before.trap, [*before.readings, reading], reading.time_s)
    old, new = before.mean(reading.time_s), joined.at(reading.time_s)
    # κ and γ share much of their error, so their ratio can show what neither does.
    stiffer, thicker, slower = map(joined.last_step, ((1, 0), (0, 1), (-1, 1)))
    by_laser = abs(stiffer.value) < _LASER_JUMP and abs(thicker.value) < 2 * thicker.se
    excused = ("stiffness", "relaxation time") if laser_may_differ and by_laser else ()
    delay_se_s, gain_se = np.sqrt(np.diag(old.covariance + now.covariance))[2:4]
    gain, late_s = float((now.gain @ np.linalg.inv(old.gain))[0, 0]), now.delay_s - old.delay_s
    rows = [
        (name, value * math.exp(-step.value), value, unit, step.value / step.se)
        for name, value, unit, step in (
            ("stiffness", new.stiffness_pn_per_um, " pN/µm", stiffer),
            ("friction", new.friction_pn_s_per_um, " pN·s/µm", thicker),
            ("relaxation time", new.relaxation_s, " s", slower),
        )
    ]
    rows.append(
        ("camera's delay", 1e3 * old.delay_s, 1e3 * now.delay_s, " ms", late_s / delay_se_s)
    )
    rows.append(("deflector's relative scale", 1.0, gain, "", (gain - 1) / gain_se))
    found = Comparison([], [])
    for name, was, value, unit, sigmas in rows:
        if abs(sigmas) > _DOUBT_SIGMAS:
            sure = abs(sigmas) > _REFUSE_SIGMAS and name not in excused
            (found.changes if sure else found.doubts).append(
                f"The {name} was {was:.3g}{unit} and is now {value:.3g}{unit}, "
                f"a change of {abs(sigmas):.1f} standard errors."
            )
    return found


def estimate_of(trap: TrapCalibration) -> Estimate:
    """For a run of format 1, which stored no estimate. It has the correlations along x only."""
    bead = trap.bead
    guess = Estimate.guess(bead, trap.gain, math.sqrt(trap.covariance_y[3, 3]), trap.delay_s)
    values, covariance = guess.values, guess.covariance
    values[LOG_RELAXATION_Y] = math.log(bead.friction_pn_s_per_um / trap.stiffness_y_pn_per_um)
    values[NOISE] = (1e-3 * trap.noise_nm) ** 2
    covariance[NOISE, NOISE] = (
        1e-6 * trap.noise_se_nm * (2 * trap.noise_nm + trap.noise_se_nm)
    ) ** 2
    share_y = trap.stiffness_y_se_pn_per_um / trap.stiffness_y_pn_per_um
    covariance[LOG_RELAXATION_Y, LOG_RELAXATION_Y] = share_y**2
    slopes = np.diag([-1 / bead.stiffness_pn_per_um, -1 / bead.friction_pn_s_per_um, 1.0, 1.0])
    slopes[0, 1], slopes[3, 3] = 1 / bead.friction_pn_s_per_um, trap.gain[0, 0]
    along_x = [LOG_RELAXATION_X, LOG_DIFFUSION, DELAY, GAIN.start]
    covariance[np.ix_(along_x, along_x)] = slopes @ trap.covariance @ slopes.T
    return guess
