"""The Maxwell modes of the bath, from a bead in a resting trap."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from calibration.likelihood import Process
from calibration.memory import (
    MODE_SE,
    NUDGE,
    Memory,
    ModeScan,
    modes_of,
    trial_times_s,
    with_evident_modes,
)
from calibration.stiffness.fit import StaticFit
from calibration.stiffness.record import innovations
from protocols.bead import Bead
from protocols.sequence import Floats
from protocols.uncertainty import Error

_BEAD_SE = [10.0, 10.0]  # Of ln τ and the lift. This only keeps them finite.
_SAME_DIFFUSION = 0.02
_LARGEST_CORRECTION = 0.25
_STAGE = "A resting trap cannot tell a slow mode from a wobble or a drift of the stage."


def with_memory(plain: StaticFit) -> StaticFit:
    """With the modes that the trace shows. If there are none, only `memory` is new."""
    period_s, process = plain.process.frame_period_s, plain.process
    lift = math.log1p(2 * process.noise_um2 / (process.diffusion_um2_per_s * period_s))
    model = _Model(plain, process.diffusion_um2_per_s)
    best = model.maximise(np.array([math.log(process.relaxation_s), lift]))
    best = with_evident_modes(best, _with_modes)
    if not best.modes.size:
        none = np.zeros((len(Error), len(Error)))
        return replace(plain, memory=Memory(plain.bead, none, best.scan, plain.duration_s))
    off = abs(math.log(best.diffusion_um2_per_s / model.diffusion_um2_per_s))
    if process.lines and off > _SAME_DIFFUSION:
        best = _Model(plain, best.diffusion_um2_per_s).maximise(best.at)
    return _result(best)


@dataclass(frozen=True, eq=False)
class _Model:
    """Over ln(γ/κ), ln(1 + 2σ²/(D·period)) and the modes. The lines scale with the given D."""

    plain: StaticFit
    diffusion_um2_per_s: float

    @cached_property
    def columns(self) -> list[Floats]:
        return [each.columns(self.plain.detrend) for each in self.plain.stretches]

    @cached_property
    def freedom(self) -> int:
        return self.plain.samples - len(self.plain.stretches) * (1 + self.plain.detrend)

    def process(self, at: Floats, diffusion_um2_per_s: float = 1.0) -> Process:
        before, time_s = self.plain.process, math.exp(at[0])
        decays = Bead(1.0, time_s, memory=modes_of(at[2:], time_s)).decays
        return replace(
            Process.of(before.frame_period_s, before.exposure_s, decays),
            variance_um2=diffusion_um2_per_s * time_s,
            noise_um2=diffusion_um2_per_s * before.frame_period_s * math.expm1(at[1]) / 2,
            lines=self.plain.vibration.along(0, diffusion_um2_per_s / self.diffusion_um2_per_s),
        )

    def whiten(self, at: Floats) -> tuple[Floats, float]:
        """Residuals scaled so that least squares maximises the likelihood, and the likeliest D."""
        parts, log_det = innovations(self.process(at), self.plain.stretches, self.columns)
        residuals = np.concatenate(parts)
        diffusion = float(np.square(residuals).sum()) / self.freedom
        return residuals * math.exp(log_det / (2 * self.freedom)), diffusion

    def maximise(self, start: Floats) -> "_Maximum":
        spread = float(np.std(self.whiten(start)[0]))
        prior_se = np.append(_BEAD_SE, np.tile(MODE_SE, start.size // 2 - 1))
        least = start - 5 * prior_se
        least[1] = -NUDGE
        found = least_squares(
            lambda at: np.append(self.whiten(at)[0] / spread, (at - start) / prior_se),
            start,
            bounds=(least, start + 3 * prior_se),
            ftol=0.01 / self.freedom,
            max_nfev=50,
        )
        residuals = found.fun[: -start.size]
        scale = math.sqrt(np.square(residuals).sum() / self.freedom)
        slopes = found.jac[: -start.size].T / scale
        covariance = np.linalg.inv(slopes @ slopes.T + np.diag(prior_se**-2.0))
        return _Maximum(self, found.x, covariance, residuals / scale, slopes, spread * scale)


@dataclass(frozen=True, eq=False)
class _Maximum:
    """The residuals and their slopes are in units of `spread`."""

    model: _Model
    at: Floats
    covariance: Floats
    residuals: Floats
    slopes: Floats
    spread: float

    @property
    def modes(self) -> Floats:
        return self.at[2:].reshape(-1, 2)

    @property
    def modes_covariance(self) -> Floats:
        return self.covariance[2:, 2:]

    @property
    def cost(self) -> float:
        return 2 * self.model.freedom * math.log(self.spread)

    @cached_property
    def diffusion_um2_per_s(self) -> float:
        return self.model.whiten(self.at)[1]

    @cached_property
    def scan(self) -> ModeScan:
        plain = self.model.plain
        longest_s = plain.duration_s / len(plain.stretches) / 20
        return ModeScan.of(
            trial_times_s(plain.process.frame_period_s, longest_s),
            self.modes,
            lambda mode: self.model.whiten(np.append(self.at, mode))[0] / self.spread,
            self.residuals,
            self.slopes,
            self.covariance,
            plain.vibration.widening,
        )


def _with_modes(best: _Maximum, modes: Floats) -> _Maximum:
    return best.model.maximise(np.append(best.at[:2], modes))


def _result(best: _Maximum) -> StaticFit:
    model, plain = best.model, best.model.plain

    def values(at: Floats) -> Floats:
        """The entries of `Error`, then the modes, then the noise's variance."""
        diffusion = model.whiten(at)[1]
        friction = plain.bead.kt_pn_um / diffusion
        modes = [list(vars(mode).values()) for mode in modes_of(at[2:], friction)]
        noise_um2 = model.process(at, diffusion).noise_um2
        return np.hstack(
            [friction / math.exp(at[0]), friction, 0, 0, 0, np.ravel(modes), noise_um2]
        )

    found = values(best.at)
    slopes = (np.array([values(best.at + step) for step in NUDGE * np.eye(best.at.size)]) - found).T
    covariance = slopes @ best.covariance @ slopes.T / NUDGE**2
    # The size of the residuals is independent of the rest, and scales all of these.
    by_diffusion = np.append(-found[:-1], found[-1])
    doubt = (plain.vibration.widening**2 - 1) * (covariance[1, 1] / found[1] ** 2)
    covariance += np.outer(by_diffusion, by_diffusion) * (2 / model.freedom + doubt)
    se = np.sqrt(np.diag(covariance))

    # The inverse of an unbiased variance is too large on average, by its relative variance.
    correction = 1 + min((se[0] / found[0]) ** 2, _LARGEST_CORRECTION)
    stiffness, friction = float(found[0] / correction), float(found[1])
    bead = Bead(
        stiffness, friction, plain.bead.temperature_c, memory=modes_of(best.at[2:], friction)
    )
    process = model.process(best.at, best.diffusion_um2_per_s)
    process = replace(process, noise_um2=max(process.noise_um2, 0.0))
    noise_um = math.sqrt(process.noise_um2)
    noisier_um = math.sqrt(process.noise_um2 + plain.vibration.noise_widening * se[-1])
    return replace(
        plain,
        bead=bead,
        stiffness_se_pn_per_um=float(se[0] / correction),
        friction_se_pn_s_per_um=float(se[1]),
        noise_nm=1e3 * noise_um,
        noise_se_nm=1e3 * (noisier_um - noise_um),
        process=process,
        residuals=innovations(process, plain.stretches, model.columns)[0],
        extra_blur_sigmas=0.0 if noise_um else plain.extra_blur_sigmas,
        memory=Memory(bead, covariance[:-1, :-1], best.scan, plain.duration_s, _STAGE),
    )
