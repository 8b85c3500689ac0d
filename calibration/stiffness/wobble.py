"""The bead beside a slow wobble of the stage, and beside what is known of it from elsewhere."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from calibration.likelihood import Process, blur_factor
from calibration.stiffness.fit import StaticFit
from calibration.stiffness.record import innovations
from calibration.stiffness.spectrum import binned, log_bin_edges
from calibration.vibration.lines import Line
from protocols.bead import Bead
from protocols.sequence import Floats

# How well each is taken to be known. A wall nearby raises the friction above that of Stokes.
_GIVEN_NOISE_SHARE = 0.1
_GIVEN_LOG_FRICTION = 0.25
# Without them, the noise is small, and the bead is one of a few micrometres in water.
_SMALL_NOISE_SHARE = 0.1
_USUAL_FRICTION_PN_S_PER_UM, _USUAL_LOG_FRICTION = 0.02, 1.5
_LEAST_LOG_SLOWER = math.log(3)
_RESOLVED_FRAMES = 0.6
_STEP = 1e-4
_BINS = 100


@dataclass(frozen=True)
class Known:
    """What the user knows apart from the trace."""

    noise_nm: float | None = None
    friction_pn_s_per_um: float | None = None

    def __bool__(self) -> bool:
        return self.noise_nm is not None or self.friction_pn_s_per_um is not None


@dataclass(frozen=True)
class Guess:
    """Where a search starts. The shares are of the frames' variance, and the times in frames."""

    bead_share: float
    bead_frames: float
    wobble_share: float = 0.0
    wobble_frames: float = 0.0


def second_motion(fit: StaticFit) -> tuple[float, float]:
    """How many σ speak for a second decay beside the fitted one, and its time in frames.

    This is the score test on the spectrum of the innovations, so it needs no second fit.
    """
    period_s, process = fit.process.frame_period_s, fit.process
    power = np.abs(np.fft.rfft(np.concatenate(fit.residuals))[1:-1]) ** 2 / fit.samples
    hz, weights, edges = _bands(fit)
    bead = replace(process, noise_um2=0.0, lines=())
    later = replace(bead, relaxation_s=1.01 * bead.relaxation_s)
    times = np.geomspace(0.3, fit.samples / 3, 20)
    shapes = [bead, later, *(replace(bead, relaxation_s=each * period_s) for each in times)]
    changes = np.array([np.ones(hz.size), *(each.spectrum_um2_per_hz(hz) for each in shapes)])
    changes *= weights / process.spectrum_um2_per_hz(hz)
    fitted = np.linalg.qr(changes[:3].T)[0]
    new = changes[3:] - changes[3:] @ fitted @ fitted.T
    sigmas = new @ (weights * (binned(power, edges) - 1)) / (np.linalg.norm(new, axis=1) + 1e-300)
    return float(sigmas.max()), float(times[sigmas.argmax()])


def refit(plain: StaticFit, known: Known, guesses: list[Guess]) -> tuple[StaticFit, float]:
    """The best fit from these starts, and by how much its log likelihood passes that of `plain`.

    It has a wobble if the first guess has one.
    """
    model = _Model(plain, known)
    _, values = min(map(model.maximise, guesses), key=lambda found: found[0])
    return model.result(values), model.misfit(plain.process) - model.misfit(model.process(values))


def _bands(fit: StaticFit) -> tuple[Floats, Floats, NDArray[np.int64]]:
    """Of the spectrum: the middle of each, the root of its count of frequencies, and the edges."""
    hz = np.fft.rfftfreq(fit.samples, fit.process.frame_period_s)[1:-1].astype(np.float64)
    edges = log_bin_edges(hz.size, _BINS)
    return binned(hz, edges), np.sqrt(np.diff(edges)), edges


class _Model:
    """Over ln(the bead's seen variance), ln τ, the noise, and the same two logs of any wobble.

    Variances are shares of that of the frames, and times are in frames.
    """

    def __init__(self, plain: StaticFit, known: Known) -> None:
        self.plain, self.known = plain, known
        self.columns = [each.columns(plain.detrend) for each in plain.stretches]
        self.total_um2 = float(np.mean(np.concatenate([each[:, 0] for each in self.columns]) ** 2))
        self.noise_share = (1e-3 * (known.noise_nm or 0.0)) ** 2 / self.total_um2
        given_spread = 2 * _GIVEN_NOISE_SHARE * self.noise_share + 1e-4
        self.noise_spread = _SMALL_NOISE_SHARE if known.noise_nm is None else given_spread

    def process(self, values: Floats) -> Process:
        before = self.plain.process
        relaxation_s = before.frame_period_s * math.exp(values[1])
        seen_um2, lines = self.total_um2 * math.exp(values[0]), before.lines
        if values.size > 3:  # A decay is a line at 0 Hz.
            width_hz = math.exp(-values[4]) / (math.pi * before.frame_period_s)
            lines += (Line(0.0, width_hz, (self.total_um2 * math.exp(values[3]),)),)
        return replace(
            before,
            relaxation_s=relaxation_s,
            variance_um2=seen_um2 / blur_factor(before.exposure_s / relaxation_s),
            noise_um2=self.total_um2 * values[2],
            lines=lines,
        )

    def log_bead(self, values: Floats) -> Floats:
        """Of κ and γ."""
        process = self.process(values)
        stiffness = self.plain.bead.kt_pn_um / process.variance_um2
        return np.log([stiffness, stiffness * process.relaxation_s])

    def pulls(self, values: Floats) -> Floats:
        """How many σ the values are from what is known or usual."""
        given = self.known.friction_pn_s_per_um
        off = self.log_bead(values)[1] - math.log(given or _USUAL_FRICTION_PN_S_PER_UM)
        too_close = np.maximum(values[1] + _LEAST_LOG_SLOWER - values[4:], 0.0)
        friction = off / (_GIVEN_LOG_FRICTION if given else _USUAL_LOG_FRICTION)
        return np.array(
            [friction, (values[2] - self.noise_share) / self.noise_spread, *5 * too_close]
        )

    def misfit(self, process: Process) -> float:
        parts, log_det = innovations(process, self.plain.stretches, self.columns)
        return (sum(float(np.square(part).sum()) for part in parts) + log_det) / 2

    def information(self, values: Floats) -> Floats:
        """Fisher's, from the spectrum. Unlike a curvature it is defined at a bound too."""
        hz, weights, _ = _bands(self.plain)

        def scores(at: Floats) -> Floats:
            spectrum = self.process(at).spectrum_um2_per_hz(hz)
            return np.append(weights * np.log(np.maximum(spectrum, 1e-300)), self.pulls(at))

        steps = _STEP * np.eye(values.size)
        slopes = (np.array([scores(values + step) for step in steps]) - scores(values)) / _STEP
        return np.asarray(slopes @ slopes.T + 0.1 * np.eye(values.size))

    def maximise(self, guess: Guess) -> tuple[float, Floats]:
        longest = math.log(10 * self.plain.samples)
        start = np.r_[np.log([guess.bead_share, guess.bead_frames]), min(self.noise_share, 1.0)]
        if guess.wobble_share:
            start = np.r_[start, np.log([guess.wobble_share, guess.wobble_frames])]
        ranges = np.array([(-10, 4), (-7, longest), (0, 2), (-10, 6), (0, longest)])[: start.size]
        start = np.clip(start, *ranges.T)
        scale = np.sqrt(np.diag(self.information(start)))
        zero = self.misfit(self.plain.process)

        def cost(at: Floats) -> float:
            pulls = self.pulls(at / scale)
            return self.misfit(self.process(at / scale)) - zero + float(pulls @ pulls) / 2

        found = minimize(
            cost,
            start * scale,
            method="L-BFGS-B",
            bounds=ranges * scale[:, None],
            options={"eps": _STEP, "gtol": 5e-3, "ftol": 1e-5, "maxiter": 80},
        )
        return float(found.fun), found.x / scale

    def result(self, values: Floats) -> StaticFit:
        plain, process, at = self.plain, self.process(values), self.log_bead(values)
        covariance = np.linalg.inv(self.information(values))
        steps = _STEP * np.eye(values.size)
        slopes = (np.array([self.log_bead(values + step) for step in steps]) - at).T / _STEP
        stiffness, friction = np.exp(at).tolist()
        stiffness_se, friction_se = np.exp(at) * np.sqrt(np.diag(slopes @ covariance @ slopes.T))
        noise_um = math.sqrt(process.noise_um2)
        noisier_um = math.sqrt(process.noise_um2 + self.total_um2 * math.sqrt(covariance[2, 2]))
        return replace(
            plain,
            bead=Bead(stiffness, friction, plain.bead.temperature_c),
            stiffness_se_pn_per_um=float(stiffness_se),
            friction_se_pn_s_per_um=float(friction_se),
            noise_nm=1e3 * noise_um,
            noise_se_nm=1e3 * (noisier_um - noise_um),
            process=process,
            residuals=innovations(process, plain.stretches, self.columns)[0],
            wobble=process.lines[-1] if values.size > 3 else None,
            is_resolved=process.relaxation_s > _RESOLVED_FRAMES * process.frame_period_s,
        )
