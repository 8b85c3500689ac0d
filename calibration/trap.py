"""The calibration that opens each run: the local map, the force law, γ, noise and delay."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from calibration.bench import Bench, Progress, Trace
from calibration.checks import Check
from calibration.driven import DrivenFit, fit_takes
from calibration.errors import BeadLostError, BenchError, CalibrationError
from calibration.estimate import GAIN, MODES, NOISE, STIFFENING, Estimate
from calibration.force_curve import force_law_check, force_points
from calibration.local_map import CorrectedSteering, as_point
from calibration.memory import Bath, Memory, ModeScan
from calibration.probes import (
    BOW_TIE,
    REST_S,
    SEVERAL_LAGS,
    dragging,
    placed,
    reachable_um,
    square_steps,
    within_lag,
)
from calibration.trap_result import TrapCalibration
from protocols.force_law import STIFFENING_AT_UM
from protocols.sequence import Floats, Point, TrapSequence

__all__ = ["SHORTEST_S", "TrapCalibration", "calibrate_trap", "sweep_take"]

SHORTEST_S = 20.0
_FIRST_TAKE_S = 2.4
_ROUND_S, _ROUND_SLOWEST_TIMES = 13.0, 25
_SECOND_TAKE_S = {"viscous": 4.0, "maxwell": 40.0}
_MAXWELL_TAKES, _LONGEST_TAKE_S = 8, 120.0  # A take shows no mode much slower than a tenth of it.
# Long calibrations are fitted in blocks, so memory stays flat.
_TAKES_PER_BLOCK = {"viscous": 24, "maxwell": 18}
_EARLY_TAKES, _EARLY_S = 4, 200.0
_SLOW_STEPS = 12
_KNOWN_MODE_SE = np.array([0.3, 0.3])
_REACH_UM = (2.0, 0.3)  # Control runs move along x, so that axis gets most of the time.
# Of the lag limit: the first steps, the largest in a sweep, and the most that errors may make it.
_STEP_SHARE, _LAG_SHARE, _SAFE_SHARE = 0.75, 0.92, 0.98
_PLAUSIBLE_EXCESS = 0.3  # Of the force over κ·d, at the lag limit. It restrains only short fits.
_FALSE_ALARMS = 1e-4
_NOT_FOLLOWING = (
    "The bead does not follow the trap. Check that the laser shines, that its shutter is open, "
    "and the wiring of the deflector."
)
_HELD_BACK = (
    "The bead followed small steps but not a sweep, as it would in a fluid with strong memory. "
    'For such a fluid, set bath = "maxwell" in the experiment.'
)
_ALIKE = 0.7  # A correlation of two errors, at which each has twice the variance it would alone.


def calibrate_trap(
    bench: Bench,
    centre_um: Point,
    duration_s: float,
    progress: Progress = lambda _: None,
    reach_um: Point = _REACH_UM,
    bath: Bath = "viscous",
    modes: Floats | None = None,
) -> TrapCalibration:
    """Measure the bead around `centre_um`, in about `duration_s` once it is there.

    The bead is swept by up to `reach_um` either way along x and y. Maxwell modes are looked for in
    either `bath`, so that they spoil nothing else, but only "maxwell" gives the bead any. If
    `modes` are known from an earlier `Estimate`, just those are fitted again.

    Afterwards `bench.steering` is exact around the centre, `bench.bead` is the measured bead and
    the trap rests at the centre. If it fails, steering and bead are as they were.
    """
    if not SHORTEST_S <= duration_s < math.inf:
        raise CalibrationError(
            f"{duration_s:g} s is no time for calibrating the trap. Give {SHORTEST_S:g} s or more."
        )
    steering, bead = bench.steering, bench.bead
    try:
        return _Stepping(bench, centre_um, reach_um, bath, modes).run(duration_s, progress)
    except BaseException:
        bench.steering, bench.bead = steering, bead
        raise


def sweep_take(
    bench: Bench,
    centre_um: Point,
    known: Estimate,
    duration_s: float,
    frame_period_s: float,
    reach_um: Point = _REACH_UM,
) -> Trace:
    """Sweep the bead about the centre at several lags, as boldly as the errors of `known` allow.

    The take has the path that the steering was asked for before its local correction.
    """
    bead, steering = bench.bead, CorrectedSteering.around(bench.steering)
    lags_um = [share * _LAG_SHARE * bench.limits.max_lag_um for share in SEVERAL_LAGS]
    low_um, high_um = reachable_um(bench)
    room_um = min(centre_um[0] - low_um[0], high_um[0] - centre_um[0]) - max(lags_um)
    reach_um = (float(np.clip(room_um, 0.7, reach_um[0])), reach_um[1])
    stride_s = 4 * max(min(bead.relaxation_s / 5, 0.05), 5 * frame_period_s)
    round_s = max(_ROUND_S, _ROUND_SLOWEST_TIMES * bead.slowest_s)
    probe = dragging(BOW_TIE, reach_um, bead, lags_um, duration_s, stride_s, round_s)
    stretch = np.linalg.norm(known.gain @ np.linalg.inv(steering.gain), 2)
    limit_um = _SAFE_SHARE * bench.limits.max_lag_um / (stretch + 1.5 * known.se[GAIN].max())
    probe = within_lag(probe, limit_um, bead, 2.5 * known.se[0])
    return steering.in_base_terms(bench.measure(placed(probe, centre_um, low_um, high_um)))


class _Stepping:
    """Plays ever bolder probes as the bead becomes known, and corrects the steering on the way."""

    def __init__(
        self, bench: Bench, centre_um: Point, reach_um: Point, bath: Bath, modes: Floats | None
    ) -> None:
        self.bench, self.centre_um, self.reach_um, self.bath = bench, centre_um, reach_um, bath
        self.steering = CorrectedSteering.around(bench.steering)
        self.rough = replace(bench.bead, memory=())  # Modes must come from the evidence.
        self.modes = modes
        self.prior = self._guess(self.steering.gain, gain_se=0.3)
        self.known: Estimate | None = None
        self.frame_period_s, self.seemed_free = 0.0, False
        self.force_sums: list[Floats] = []

    def run(self, duration_s: float, progress: Progress) -> TrapCalibration:
        self._approach()
        opening_s = [_FIRST_TAKE_S, min(_SECOND_TAKE_S[self.bath], duration_s / 4)]
        left_s = duration_s - sum(opening_s) - REST_S * len(opening_s)
        count = max(2, math.ceil(left_s / _ROUND_S))
        if self.bath == "maxwell":
            count = max(min(count // 3, _MAXWELL_TAKES), math.ceil(left_s / _LONGEST_TAKE_S), 2)
        takes_s = [*opening_s, *[left_s / count - REST_S] * count]
        blocks = np.array_split(takes_s, math.ceil(len(takes_s) / _TAKES_PER_BLOCK[self.bath]))
        fits: list[DrivenFit] = []
        temperatures_c, spent_s = [], 0.0
        for block in blocks:
            takes = []
            for take_s in block:
                takes.append(self._take(float(take_s)))
                self.frame_period_s = takes[-1].frame_period_s
                temperatures_c.append(takes[-1].temperature_c)
                spent_s += take_s + REST_S
                early = not fits and len(takes) <= _EARLY_TAKES and spent_s < _EARLY_S
                if early and len(takes) < len(block):
                    self._learn_early(takes)
                progress(min(float(spent_s) / duration_s, 1.0))
            fit = self._learn(takes, self._prior_of_block(len(blocks)), first=not fits)
            assert fit.evidence is not None
            stiffening = fit.estimate.values[STIFFENING]
            self.force_sums.append(fit.evidence.sums(stiffening, self.bench.limits.max_lag_um))
            fits.append(replace(fit, evidence=None))  # So that memory stays flat.
        return self._finish(fits, float(np.mean(temperatures_c)), duration_s)

    def _guess(self, gain: Floats, gain_se: float) -> Estimate:
        guess = Estimate.guess(self.rough, gain, gain_se)
        return guess if self.modes is None else guess.with_modes(self.modes, _KNOWN_MODE_SE)

    def _prior_of_block(self, blocks: int) -> Estimate:
        """Start from what is known, without counting it twice. The blocks share one force prior."""
        assert self.known is not None
        values, covariance = self.known.values.copy(), self.prior.covariance * 9
        se = _PLAUSIBLE_EXCESS * (STIFFENING_AT_UM / self.bench.limits.max_lag_um) ** 2
        plausible = Estimate.guess(self.rough, self.known.gain, 1.0, stiffening_se=se)
        values[STIFFENING] = 0.0
        covariance[STIFFENING, STIFFENING] = blocks * plausible.covariance[STIFFENING, STIFFENING]
        prior = Estimate(values, covariance, self.known.vibration)
        return prior.with_modes(values[MODES]) if self.modes is None else prior

    def _approach(self) -> None:
        """On a long way, stop to correct the scale, or a rough one could overshoot the sensor."""
        start, goal = complex(*self.bench.position_um), complex(*self.centre_um)
        if abs(goal - start) < 8:
            return
        stop = start + 0.7 * (goal - start)
        take = self.bench.measure(TrapSequence.hold((stop.real, stop.imag), 1.0))
        seen = complex(take.x_um.mean(), take.y_um.mean())
        turn = (seen - start) / (stop - start)
        gain = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) @ self.steering.gain
        asked_um = self.steering.base_place_um((stop.real, stop.imag))
        self.steering = CorrectedSteering(
            self.steering.base, gain, asked_um, (seen.real, seen.imag)
        )
        self.bench.steering = self.steering

    def _take(self, duration_s: float) -> Trace:
        bench, centre_um = self.bench, self.centre_um
        if self.known is not None:
            try:
                return sweep_take(
                    bench, centre_um, self.known, duration_s, self.frame_period_s, self.reach_um
                )
            except BenchError as error:
                if self.bath == "maxwell" or "out of the trap" not in str(error):
                    raise
                raise type(error)(f"{error} {_HELD_BACK}") from None
        step_um, slowly = _STEP_SHARE * bench.limits.max_lag_um, self.bath == "maxwell"
        # To quick steps, a slow mode looks like a deflector that moves the trap less far.
        dwell_s = max(min(bench.bead.relaxation_s, 0.3), duration_s / _SLOW_STEPS * slowly)
        probe = square_steps(step_um, dwell_s, duration_s)
        try:
            take = bench.measure(placed(probe, centre_um, *reachable_um(bench)))
        except BeadLostError as error:
            raise BeadLostError(_NOT_FOLLOWING) if self.seemed_free else error from None
        return self.steering.in_base_terms(take)

    def _learn_early(self, takes: list[Trace]) -> None:
        """With a mirrored or turned axis, a sweep would go astray; so go on with small steps."""
        unbiased = self._guess(np.zeros((2, 2)), gain_se=1.5)
        if len(takes) == 1 and self._moves_against_the_trap(takes, unbiased):
            self.prior = unbiased
        elif len(takes) > 1 or self.bath == "viscous":
            self._learn(takes, self.prior)

    def _moves_against_the_trap(self, takes: list[Trace], prior: Estimate) -> bool:
        try:
            fit = fit_takes(takes, self.steering.base_place_um(self.centre_um), prior)
        except CalibrationError:  # So little data may not pin down so loose a model.
            return False
        response = fit.estimate.gain @ np.linalg.inv(self.steering.gain)
        return bool(np.linalg.eigvalsh(response + response.T).min() < 0)

    def _learn(self, takes: list[Trace], prior: Estimate, first: bool = True) -> DrivenFit:
        """The first block settles how many modes there are."""
        asked_um = self.steering.base_place_um(self.centre_um)
        fit = fit_takes(takes, asked_um, prior, first and len(takes) > 1 and self.modes is None)
        self.known = fit.estimate
        gain = fit.estimate.gain
        scales = np.linalg.svd(gain, compute_uv=False)
        if len(takes) == 1 or not 0.2 < scales.min() <= scales.max() < 5:
            if len(takes) > 2:
                raise CalibrationError(
                    f"The bead moves {scales.min():.2f} to {scales.max():.2f} times as far as the "
                    "trap is sent. Check that it is trapped and not stuck, that both axes of the "
                    "deflector work, and the scale in the rig file."
                )
            gain = self.steering.gain  # Too early to tell.
        elif len(takes) == 2:  # Still rough, so heed only what stands out.
            clear = np.abs(gain - self.steering.gain) > 3 * fit.estimate.se[GAIN].reshape(2, 2)
            gain = gain if clear.any() else self.steering.gain
        seen_um = as_point(fit.place_um()[0])
        # A free bead has no centre, and a fit puts it anywhere.
        astray_um = math.dist(seen_um, (takes[-1].x_um.mean(), takes[-1].y_um.mean()))
        if not astray_um < self.bench.limits.bead_diameter_um + max(self.reach_um):
            if len(takes) <= 2:  # So soon a slow bead looks free too. Go on with small steps.
                self.known, self.seemed_free = None, True
                return fit
            raise BeadLostError(_NOT_FOLLOWING)
        self.steering = CorrectedSteering(self.steering.base, gain, asked_um, seen_um)
        self.bench.steering = self.steering
        self.bench.bead = fit.estimate.bead(takes[-1].temperature_c)
        return fit

    def _finish(
        self, fits: list[DrivenFit], temperature_c: float, duration_s: float
    ) -> TrapCalibration:
        estimate, surprise = fits[0].estimate, 0.0
        for fit in fits[1:]:
            surprise += estimate.surprise(fit.estimate.values, fit.estimate.covariance)
            estimate = estimate.updated(fit.estimate.values, fit.estimate.covariance)
        # A source may run for only part of the time.
        seen = [fit.estimate.vibration for fit in reversed(fits)]
        estimate = replace(estimate, vibration=max(seen, key=lambda each: len(each.found)))
        warnings = _fit_warnings(fits, self.bath)
        if fits[1:] and surprise > chdtri(estimate.values.size * len(fits[1:]), _FALSE_ALARMS):
            warnings.append(
                "The bead or the trap changed during the calibration, so its errors are too small. "
                "Let the laser and the sample settle."
            )
        # A field calibration knows the gain better than a few minutes at one place can.
        if gain_se := getattr(self.steering.base, "gain_se", 0.0):
            mapped = (np.eye(2).ravel(), gain_se**2 * np.eye(4), GAIN)
            if estimate.surprise(*mapped) < chdtri(4, _FALSE_ALARMS):
                estimate = estimate.updated(*mapped)
            else:
                warnings.append(
                    "The deflector's scale here differs from the field calibration's, so the local "
                    "one is used. Run `tweezers calibrate` again."
                )
        result = TrapCalibration.of(estimate, temperature_c, self.centre_um, warnings, self.bath)
        points = force_points(np.sum(self.force_sums, axis=0), result.bead)
        limit_um = self.bench.limits.max_lag_um
        check = force_law_check(result.bead, estimate.se[STIFFENING].tolist(), points, limit_um)
        checks: tuple[Check, ...] = (estimate.vibration.check(), check)
        if scan := fits[0].scan:
            remedies = 'Set bath = "maxwell" in the experiment.', "Set calibration_s = {} or more."
            memory = _memory(estimate, scan, temperature_c, duration_s)
            checks += (memory.check(self.bath, *remedies),)
        result = replace(result, force_points=points, checks=checks)
        self.bench.steering = replace(self.steering, gain=estimate.gain)
        self.bench.bead = result.bead
        self.bench.move_to(self.centre_um)
        return result


def _memory(estimate: Estimate, scan: ModeScan, temperature_c: float, duration_s: float) -> Memory:
    trap = TrapCalibration.of(estimate, temperature_c, (0.0, 0.0), [])
    correlation = np.abs(estimate.covariance / np.outer(estimate.se, estimate.se))[MODES]
    others = {
        "a trap that is not harmonic": STIFFENING.start,
        "a wrong scale of the deflector": GAIN.start,
        "the camera's noise": NOISE,
    }
    alike = [name for name, index in others.items() if (correlation[:, index] > _ALIKE).any()]
    if estimate.vibration.check().status == "failed":
        alike.append("the vibration that is left")
    note = f"These data hardly tell it from {' or '.join(alike)}, which widens the errors of both."
    return Memory(trap.bead, trap.covariances[0], scan, duration_s, note if alike else "")


def _fit_warnings(fits: list[DrivenFit], bath: Bath) -> list[str]:
    warnings = []
    if (correlation := max(fit.correlation for fit in fits)) > 0.04:
        warnings.append(
            f"The bead's motion fits the model poorly (residual correlation {correlation:.2f}), so "
            "κ and γ may be off by more than their errors. Look for flicker or a loose part."
        )
    glitches, frames = sum(fit.glitches for fit in fits), sum(fit.frames for fit in fits)
    if glitches > 0.002 * frames:
        warnings.append(
            f"The tracked position jumped in {glitches} of {frames} frames, which the calibration "
            "left out. Check the focus, and look for dirt near the bead."
        )
    last = fits[-1]
    away_um = last.places_um - last.place_um()[0]
    scatter = float(np.sum((away_um / last.places_se_um) ** 2))
    # A strained bath holds the bead off the centre, and short takes cannot tell the two apart.
    strained = bath == "viscous" and last.estimate.values[MODES].size > 0
    if scatter > chdtri(away_um.size - 2, _FALSE_ALARMS) and not strained:
        warnings.append(
            f"The trap's centre wandered by {1e3 * np.ptp(away_um, axis=0).max():.0f} nm during "
            "the calibration. Let the rig settle, and check for flow in the sample."
            + " A mode of the bath too slow to be fitted would look the same."
            * (bath == "maxwell")
        )
    return warnings
