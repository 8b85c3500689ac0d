"""The likelihood of takes in which the trap's path is known, and the search for its maximum.

Along each camera axis, position = offset + gain · (mean response to the commanded path, delayed)
+ thermal motion + vibration + noise. Every take has its own offset, so slow drift does no harm.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calibration.bench import Trace
from calibration.errors import CalibrationError
from calibration.estimate import DELAY, LOG_DIFFUSION, NOISE, STIFFENING, Estimate
from calibration.likelihood import Process
from calibration.mean_response import OFFSET, RESIDUAL, mean_response
from calibration.memory import NUDGE, ModeScan, modes_of, trial_times_s
from calibration.vibration.periodogram import Frames
from protocols.bead import Bead
from protocols.sequence import Floats, Point

# The search runs over: ln τx, ln τy, ln(1 + 2σ²/(D·period)), the delay, what the model is linear
# in (the four gains and the two stiffenings), and the modes. D itself follows in closed form.
_LIFT, _DELAY = 2, 3
_GAIN, _STIFFENING, _LINEAR, _MODES = slice(4, 8), slice(8, 10), slice(4, 10), slice(10, None)
_LINEAR_OF_AXIS = ([0, 1, 4], [2, 3, 5])
_DELAY_NUDGE_S = 1e-7
_FAIR_STEPS = 4
_LONGEST_DELAY_STEP_S = 0.02
_UNSETTLED = 25.0  # A move leaves the bead and the bath about five thermal spreads from rest.


@dataclass(frozen=True, eq=False)
class Whitened:
    """Residuals scaled so that least squares maximises the likelihood."""

    residuals: Floats
    freedom: int
    linear_columns: Floats
    log_spread: float
    places_um: Floats
    place_weights: Floats
    axis_and_lag_um: Floats

    @cached_property
    def cost(self) -> float:
        """−2 ln L, but for a constant."""
        squares = float(self.residuals @ self.residuals)
        return self.freedom * math.log(squares) if 0 < squares < math.inf else math.inf

    @cached_property
    def spread(self) -> float:
        return float(self.residuals @ self.residuals) / self.freedom


@dataclass(frozen=True, eq=False)
class DrivenLikelihood:
    """The prior's errors restrain the search, but its D and noise are only starting values.

    Its lines are held in proportion to its D, or else D would not follow in closed form.
    """

    takes: Sequence[Trace]
    reference_um: Point
    prior: Estimate

    def maximise(self, start: Estimate | None = None, to_beat: float = math.inf) -> "Maximum":
        """Gauss-Newton steps, halved until they help.

        The search stops short if a few steps leave the cost above `to_beat`.

        Raises:
            CalibrationError: The takes are not those of a trapped bead.
        """
        centre = self._searched(self.prior)
        prior_se = np.delete(self.prior.se, LOG_DIFFUSION)
        prior_se[_LIFT] = 10.0
        restraint = np.diag(prior_se**-2)
        of_stiffening = self.prior.covariance[STIFFENING, STIFFENING]
        restraint[_STIFFENING, _STIFFENING] = np.linalg.inv(of_stiffening)
        nudges, longest = np.full(centre.size, NUDGE), np.ones(centre.size)
        nudges[_LINEAR], nudges[_DELAY] = 0.0, _DELAY_NUDGE_S
        longest[_DELAY] = _LONGEST_DELAY_STEP_S

        def cost(at: Floats, white: Whitened) -> float:
            return white.cost + float((at - centre) @ restraint @ (at - centre))

        at = self._searched(start or self.prior)
        white, gained = self.whiten(at), math.inf
        if white.cost == math.inf:
            raise CalibrationError(
                "The tracked position never changes. Check that the camera is live."
            )
        for steps in range(60):
            jacobian, spread_slopes = np.empty((at.size, white.residuals.size)), np.zeros(at.size)
            jacobian[_LINEAR] = -white.linear_columns
            for i in np.flatnonzero(nudges):
                nudged = self.whiten(at + nudges * np.eye(at.size)[i], linear=False)
                jacobian[i] = (nudged.residuals - white.residuals) / nudges[i]
                spread_slopes[i] = (nudged.log_spread - white.log_spread) / nudges[i]
            information = jacobian @ jacobian.T / white.spread + restraint
            gradient = jacobian @ white.residuals / white.spread + restraint @ (at - centre)
            if not np.isfinite(information).all():
                break
            step = -np.linalg.solve(information, gradient)
            # Each frame that a step of the trap passes puts a kink in the cost, to zigzag across.
            expected = -float(step @ gradient)
            settled = expected < (2.0 if gained < 0.05 else 1e-2)
            settled |= steps >= _FAIR_STEPS and white.cost > to_beat
            step /= max(1.0, np.abs(step / longest).max())
            for _ in range(0 if settled else 8):
                trial = self.whiten(at + step)
                if (gained := cost(at, white) - cost(at + step, trial)) > 0:
                    at, white = at + step, trial
                    break
                step /= 2
            else:
                settled = True
            # After a step within the errors that went as foreseen, the slopes still hold.
            if settled or (expected < 1 and abs(gained - expected) < 0.05):
                gradient = jacobian @ white.residuals / white.spread + restraint @ (at - centre)
                covariance = np.asarray(np.linalg.inv(information), dtype=np.float64)
                return Maximum(self, at, covariance, white, jacobian, gradient, spread_slopes)
        raise CalibrationError(
            "The bead's motion does not fit that of a trapped bead. "
            "Check that one bead is in the trap, in focus, and clear of the wall."
        )

    def whiten(self, at: Floats, linear: bool = True) -> Whitened:
        """Whiten every take for D = 1, and take out its offsets.

        Without `linear` it is quicker, and leaves `linear_columns` and the lags empty.
        """
        bead, gain = _unit_bead(at), at[_GAIN].reshape(2, 2)
        processes = [self._process(bead, at[_LIFT], axis) for axis in (0, 1)]
        count = sum(2 * (take.frame.size - 1) for take in self.takes)
        residuals, columns = np.full(count, np.nan), np.zeros((at[_LINEAR].size, count * linear))
        places_um, weights = np.zeros((2, len(self.takes), 2))
        lags_um = np.empty((2, count * linear))
        log_det, row, freedom = 0.0, 0, count - weights.size
        growth = np.zeros(2)  # Of half of `log_det`, with each stiffening.
        ends = [RESIDUAL, OFFSET]
        for number, take in enumerate(self.takes):
            mean = mean_response(take, self.reference_um, bead, gain, at[_DELAY])
            growth += mean.offset_growth
            wanted = np.ascontiguousarray(mean.columns if linear else mean.columns[..., ends])
            for axis, process in enumerate(processes):
                white, take_log_det = process.whiten(take.frame, wanted[axis], _UNSETTLED)
                if take_log_det == math.inf:
                    return Whitened(residuals, freedom, columns, 0.0, places_um, weights, lags_um)
                # The first frame is taken as given: the bead may not have settled by then.
                log_det += take_log_det - math.log(process.first_um2(_UNSETTLED))
                products = white[1:, -1] @ white[1:]
                # Integrating over the offset, not fixing it, keeps the decays and the stiffening
                # unbiased.
                log_det += math.log(products[-1])
                offsets = products[:-1] / products[-1]
                centred = white[1:, :-1].T - offsets[:, None] * white[1:, -1]
                rows = slice(row, row + centred.shape[1])
                residuals[rows], row = centred[0], rows.stop
                places_um[number, axis], weights[number, axis] = offsets[0], products[-1]
                if linear:
                    columns[_LINEAR_OF_AXIS[axis], rows] = centred[1:]
                    lags_um[0, rows], lags_um[1, rows] = axis, mean.lag_um[1:]
        scale = math.exp(log_det / (2 * freedom))
        residuals *= scale
        columns *= scale
        if linear:
            columns[-2:] -= np.outer(growth / freedom, residuals)
        return Whitened(residuals, freedom, columns, log_det / freedom, places_um, weights, lags_um)

    @property
    def frame_period_s(self) -> float:
        return self.takes[0].frame_period_s

    def _process(self, bead: Bead, lift: float, axis: int) -> Process:
        along = bead.axes[axis]
        return replace(
            Process.of(self.frame_period_s, self.takes[0].exposure_s, along.decays),
            variance_um2=along.friction_pn_s_per_um / along.stiffness_pn_per_um,
            noise_um2=math.expm1(lift) / 2 * self.frame_period_s,
            lines=self.prior.vibration.along(axis, 1 / self.prior.diffusion_um2_per_s),
        )

    def _searched(self, estimate: Estimate) -> Floats:
        at = np.delete(estimate.values, LOG_DIFFUSION)
        step_um2 = estimate.diffusion_um2_per_s * self.frame_period_s
        at[_LIFT] = math.log1p(2 * max(estimate.values[NOISE], 0.0) / step_um2)
        return at


@dataclass(frozen=True, eq=False)
class Maximum:
    """`at` is in the terms of the search, as are the covariance and the slopes."""

    likelihood: DrivenLikelihood
    at: Floats
    covariance: Floats
    white: Whitened
    jacobian: Floats
    gradient: Floats
    spread_slopes: Floats

    @property
    def cost(self) -> float:
        return self.white.cost

    @property
    def modes(self) -> Floats:
        return self.at[_MODES].reshape(-1, 2)

    @property
    def modes_covariance(self) -> Floats:
        return self.covariance[_MODES, _MODES]

    @cached_property
    def estimate(self) -> Estimate:
        """With D and its error, and with the doubt that the vibration leaves."""
        at, white, vibration = self.at, self.white, self.likelihood.prior.vibration
        log_diffusion = math.log(white.spread) - white.log_spread
        step_um2 = math.exp(log_diffusion) * self.likelihood.frame_period_s
        noise_um2 = math.expm1(at[_LIFT]) / 2 * step_um2
        # The log of the residuals' variance is independent of the rest, with a variance of 2/n.
        searched = np.pad(self.covariance, (0, 1))
        searched[-1, -1] = 2 / white.freedom
        change = np.insert(np.eye(at.size, at.size + 1), LOG_DIFFUSION, 0.0, axis=0)
        change[LOG_DIFFUSION] = np.append(-self.spread_slopes, 1)
        change[NOISE] = noise_um2 * change[LOG_DIFFUSION]
        change[NOISE, _LIFT] += math.exp(at[_LIFT]) / 2 * step_um2
        covariance = change @ searched @ change.T
        covariance[LOG_DIFFUSION, LOG_DIFFUSION] *= vibration.widening**2
        covariance[NOISE, NOISE] *= vibration.noise_widening**2
        values = np.insert(at, LOG_DIFFUSION, log_diffusion)
        values[NOISE], values[DELAY] = noise_um2, at[_DELAY]
        return Estimate(values, covariance, vibration)

    def thermal_motion(self) -> list[Frames]:
        """Each take, less the bead's mean response."""
        at, takes, reference_um = self.at, self.likelihood.takes, self.likelihood.reference_um
        values = reference_um, _unit_bead(at), at[_GAIN].reshape(2, 2), at[_DELAY]
        return [(t.frame, mean_response(t, *values).columns[:, :, RESIDUAL]) for t in takes]

    @cached_property
    def scan(self) -> ModeScan:
        white, likelihood = self.white, self.likelihood
        longest_s = max(float(np.ptp(take.t_s)) for take in likelihood.takes) / 2
        spread = math.sqrt(white.spread)
        return ModeScan.of(
            trial_times_s(likelihood.frame_period_s, longest_s),
            self.modes,
            lambda mode: likelihood.whiten(np.append(self.at, mode), False).residuals / spread,
            white.residuals / spread,
            self.jacobian / spread,
            self.covariance,
            likelihood.prior.vibration.widening,
            self.gradient,
        )


def _unit_bead(at: Floats) -> Bead:
    """With κ = 1 along x."""
    along_x_s, along_y_s = np.exp(at[:2]).tolist()
    stiffening, stiffening_y = at[_STIFFENING].tolist()
    return Bead(
        1.0,
        along_x_s,
        stiffening=stiffening,
        stiffening_y=stiffening_y,
        y_over_x=along_x_s / along_y_s,
        memory=modes_of(at[_MODES], along_x_s),
    )
