"""κ, γ and the camera's noise, by the restricted likelihood of all the frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from calibration.checks import Check
from calibration.errors import CalibrationError
from calibration.likelihood import Process
from calibration.memory import Memory
from calibration.stiffness.record import Stretch, innovations, unit_process
from calibration.vibration.lines import Line, Vibration
from calibration.vibration.search import find_vibration
from protocols.bead import Bead, thermal_energy_pn_um
from protocols.sequence import Floats

FEWEST_FRAMES = 50
GLITCH_SIGMAS = 7.0
_FEWEST_IN_STRETCH = 5
_SHORTEST_LOG_RELAXATION = math.log(0.02)
_LOG_LIFT_RANGE = (-4.0, 15.0)
_LARGEST_CORRECTION = 0.25
_SAME_DIFFUSION = 0.005


@dataclass(frozen=True, eq=False)
class StaticFit:
    """The result of `fit_stiffness`.

    Attributes:
        process: The likeliest one. Its kT/variance is κ before the correction for a finite trace.
        stretches: What was fitted, without the `glitches` and the `frozen` frames.
        residuals: For each stretch. They are independent and standard normal if the model holds.
        extra_blur_sigmas: How clearly the frames are smoother than the exposure allows.
        extra_blur_stiffness_pn_per_um: κ if that extra blur is real.
        vibration: Its lines are part of `process`, so they are no part of the bead or the noise.
        wobble: A slow motion that was taken for the stage's. It is part of `process` too.
        is_resolved: False if the bead is so fast that its friction is assumed, not measured.
        open_interval_pn_per_um: Spans both readings, of a trace that can be read in two ways.
        memory: None unless Maxwell modes were looked for.
    """

    bead: Bead
    stiffness_se_pn_per_um: float
    friction_se_pn_s_per_um: float
    noise_nm: float
    noise_se_nm: float
    process: Process
    stretches: list[Stretch]
    residuals: list[Floats]
    detrend: bool
    glitches: int
    frozen: int
    extra_blur_sigmas: float
    extra_blur_stiffness_pn_per_um: float
    vibration: Vibration
    wobble: Line | None = None
    is_resolved: bool = True
    open_interval_pn_per_um: tuple[float, float] | None = None
    memory: Memory | None = None

    @property
    def checks(self) -> list[Check]:
        found = [self.vibration.check()]
        if self.memory:
            found.append(self.memory.check("maxwell", "", "Record for {} s or more."))
        return found

    @property
    def equipartition_pn_per_um(self) -> float:
        """Plain: kT over the variance of the frames."""
        squares_um2 = sum(np.square(each.centred_um(self.detrend)).sum() for each in self.stretches)
        return self.bead.kt_pn_um * (self.samples - 1) / float(squares_um2)

    @property
    def samples(self) -> int:
        return sum(stretch.frame.size for stretch in self.stretches)

    @property
    def duration_s(self) -> float:
        """Without the gaps."""
        return self.samples * self.process.frame_period_s

    @property
    def corner_hz(self) -> float:
        return 1 / (2 * math.pi * self.bead.relaxation_s)

    @property
    def interval_pn_per_um(self) -> tuple[float, float]:
        """The 95 % interval of κ. Its square root is close to normal, even in a short trace."""
        if self.open_interval_pn_per_um:
            return self.open_interval_pn_per_um
        stiffness = self.bead.stiffness_pn_per_um
        half = 0.98 * self.stiffness_se_pn_per_um / stiffness
        return stiffness * max(1 - half, 0.0) ** 2, stiffness * (1 + half) ** 2


class UnresolvedError(CalibrationError):
    """No trapped bead shows. `rough` is the likeliest fit, whose errors mean nothing."""

    def __init__(self, message: str, rough: StaticFit) -> None:
        super().__init__(message)
        self.rough = rough


def fit_stiffness(
    stretches: Sequence[Stretch],
    frame_period_s: float,
    exposure_s: float,
    temperature_c: float,
    detrend: bool = False,
) -> StaticFit:
    """Fit one bead to all the stretches, each with its own centre and, with `detrend`, drift.

    Frames that no Brownian step explains, by jumping or by standing still, are left out.
    Lines of vibration are found and allowed for.

    Raises:
        CalibrationError: There are too few frames, or they cannot give a stiffness.
    """
    if not 0 <= exposure_s <= frame_period_s:
        raise CalibrationError(
            f"An exposure of {exposure_s:g} s does not fit the frame period of "
            f"{frame_period_s:g} s. Check both."
        )
    kept, glitches = [stretch.without_frozen() for stretch in stretches], 0
    frozen = sum(each.frame.size for each in stretches) - sum(each.frame.size for each in kept)
    for last_try in (False, False, False, True):
        kept = [stretch for stretch in kept if stretch.frame.size >= _FEWEST_IN_STRETCH]
        likelihood = _Likelihood(kept, frame_period_s, exposure_s, detrend)
        free = likelihood.maximise(likelihood.start(), _LOG_LIFT_RANGE[0])
        free = likelihood.allow_for_vibration(free)
        sizes = [np.abs(part) for part in likelihood.residuals(free)[0]]
        limit = GLITCH_SIGMAS * np.quantile(np.concatenate(sizes), 0.8) / 1.2816
        wild = sum(int(np.count_nonzero(size > limit)) for size in sizes)
        if last_try or not wild:
            break
        glitches += wild
        kept = [
            Stretch(stretch.frame[size <= limit], stretch.x_um[size <= limit])
            for stretch, size in zip(kept, sizes, strict=True)
        ]
    return _result(likelihood, free, temperature_c, glitches, frozen)


class _Likelihood:
    """Over the `shape` of `unit_process`. The variance and the centres follow in closed form."""

    def __init__(
        self, stretches: list[Stretch], frame_period_s: float, exposure_s: float, detrend: bool
    ) -> None:
        self.stretches, self.detrend = stretches, detrend
        self.timing = (frame_period_s, exposure_s)
        count = sum(stretch.frame.size for stretch in stretches)
        if count < FEWEST_FRAMES:
            raise CalibrationError(
                f"There are {count} positions, but a stiffness needs at least {FEWEST_FRAMES}, and "
                "thousands to be precise. Record for longer."
            )
        self.columns = [each.columns(detrend) for each in stretches]
        self.freedom = count - len(stretches) * (1 + detrend)
        size_um = max(np.abs(stretch.x_um).max() for stretch in stretches)
        if max(np.abs(columns[:, 0]).max() for columns in self.columns) <= 1e-12 * size_um + 1e-50:
            raise CalibrationError("The position never changes. Check that it is the right column.")
        self.longest = math.log(100 * count)
        self.vibration, self.diffusion_um2_per_s = Vibration(), 1.0

    def start(self) -> Floats:
        x_um = np.concatenate([columns[:, 0] for columns in self.columns])
        frames = 2 * np.mean(x_um**2) / max(np.mean(np.diff(x_um) ** 2), 1e-200)
        return np.array([min(math.log(frames), self.longest), 0.3])

    def allow_for_vibration(self, shape: Floats) -> Floats:
        """Look for lines, and return the best shape beside them."""
        series = ((each.frame, each.x_um[None]) for each in self.stretches)
        self.vibration = find_vibration(series, self.timing[0])
        if not self.vibration.lines:
            return shape
        # The variance follows in closed form only if the lines scale with it. So they are held in
        # proportion to D, which is improved until they have their own size.
        self.diffusion_um2_per_s = self._diffusion_um2_per_s(shape)
        for _ in range(8):
            shape = self.maximise(shape, _LOG_LIFT_RANGE[0])
            before = self.diffusion_um2_per_s
            self.diffusion_um2_per_s = self._diffusion_um2_per_s(shape)
            if math.isclose(before, self.diffusion_um2_per_s, rel_tol=_SAME_DIFFUSION):
                self.diffusion_um2_per_s = before
                break
        return shape

    def _diffusion_um2_per_s(self, shape: Floats) -> float:
        variance_um2 = math.exp(self.cost_and_log_variance(shape)[1])
        return variance_um2 * self.unit(shape).diffusion_um2_per_s

    def unit(self, shape: Floats) -> Process:
        """The process in units of the bead's variance."""
        bead = unit_process(*self.timing, shape)
        scale = bead.diffusion_um2_per_s / self.diffusion_um2_per_s
        return replace(bead, lines=self.vibration.along(0, scale))

    def residuals(self, shape: Floats) -> tuple[list[Floats], float]:
        """The innovations in µm, and the log determinants that go with them."""
        return innovations(self.unit(shape), self.stretches, self.columns)

    def cost_and_log_variance(self, shape: Floats) -> Floats:
        parts, log_det = self.residuals(shape)
        # Not `part @ part`: it wakes numpy's threads, which fight scipy's and slow a fit sixfold.
        log_variance = math.log(sum(float(np.square(part).sum()) for part in parts) / self.freedom)
        return np.array([(self.freedom * log_variance + log_det) / 2, log_variance])

    def maximise(self, start: Floats, least_log_lift: float) -> Floats:
        zero = self.cost_and_log_variance(start)[0]
        # In these units both curvatures are near one, however long the trace.
        scale = np.sqrt([1 + self.freedom / (2 * math.exp(start[0]) + 20), self.freedom / 30])
        ranges = [(_SHORTEST_LOG_RELAXATION, self.longest), (least_log_lift, _LOG_LIFT_RANGE[1])]
        found = minimize(
            lambda at: self.cost_and_log_variance(at / scale)[0] - zero,
            start * scale,
            method="L-BFGS-B",
            bounds=np.array(ranges) * scale[:, None],
            options={"eps": 1e-4, "gtol": 1e-3, "ftol": 1e-7, "maxiter": 100},
        )
        return np.asarray(found.x / scale)

    def covariance(self, shape: Floats) -> Floats | None:
        """Of the shape and the log variance; None unless the likelihood has a peak here."""
        step = 0.02
        grid = np.zeros((3, 3, 2))
        for i, j in ((1, 1), (0, 1), (2, 1), (1, 0), (1, 2), (0, 0), (2, 2)):
            grid[i, j] = self.cost_and_log_variance(shape + step * np.array([i - 1, j - 1]))
        cost, log_variance = grid[..., 0], grid[..., 1]
        first, second, both = np.diff([cost[:, 1], cost[1], np.diag(cost)], 2)[:, 0] / step**2
        mixed = (both - first - second) / 2
        if not (first > 0 and first * second > mixed**2):
            return None
        slopes = np.array([log_variance[:, 1], log_variance[1]]) @ [-1, 0, 1] / (2 * step)
        change = np.vstack([np.eye(2), slopes])
        covariance = change @ np.linalg.inv([[first, mixed], [mixed, second]]) @ change.T
        covariance[2, 2] += 2 / self.freedom
        return np.asarray(covariance)


def _result(
    likelihood: _Likelihood, free: Floats, temperature_c: float, glitches: int, frozen: int
) -> StaticFit:
    # Noise cannot be negative. The errors still come from the free peak, where they are defined.
    shape = free if free[1] >= 0 else likelihood.maximise(np.array([free[0], 0.0]), 0.0)
    covariance, refusal = likelihood.covariance(free), ""
    if shape[0] > likelihood.longest - 1 or (covariance is None and shape[0] > 2):
        refusal = (
            "The bead wanders off without coming back, so there is no stiffness to measure. It is "
            "free, the trap moves or drifts, or the trace is far shorter than the relaxation time."
        )
    elif covariance is None or (shape[0] < 1 and covariance[2, 2] > 1):
        refusal = (
            "Successive positions are unrelated, so the bead's motion cannot be told from noise. "
            "Check the column, and record with a frame period below the relaxation time."
        )
    covariance = np.eye(3) if covariance is None else covariance
    unit = unit_process(*likelihood.timing, shape)
    variance_um2 = math.exp(likelihood.cost_and_log_variance(shape)[1])
    vibration, noise_um2 = likelihood.vibration, unit.noise_um2 * variance_um2
    process = replace(
        unit, variance_um2=variance_um2, noise_um2=noise_um2, lines=vibration.along(0)
    )
    kt_pn_um = thermal_energy_pn_um(temperature_c)
    # The inverse of an unbiased variance is too large on average, by its relative variance.
    correction = 1 + min(covariance[2, 2], _LARGEST_CORRECTION)
    stiffness = kt_pn_um / variance_um2
    friction = stiffness * process.relaxation_s
    friction_slopes = np.array([1.0, 0.0, -1.0])
    friction_variance = friction_slopes @ covariance @ friction_slopes
    # What is unsure about the lines changes the size of the bead's motion, so κ and γ alike.
    doubt = (vibration.widening**2 - 1) * min(friction_variance, covariance[2, 2])
    noise_slopes = np.array([-process.noise_um2, process.floor_um2, process.noise_um2])
    noise_se_um2 = vibration.noise_widening * math.sqrt(noise_slopes @ covariance @ noise_slopes)
    noise_um = math.sqrt(process.noise_um2)
    free_variance_um2 = math.exp(likelihood.cost_and_log_variance(free)[1])
    fit = StaticFit(
        bead=Bead(stiffness / correction, friction, temperature_c),
        stiffness_se_pn_per_um=stiffness / correction * math.sqrt(covariance[2, 2] + doubt),
        friction_se_pn_s_per_um=friction * math.sqrt(friction_variance + doubt),
        noise_nm=1e3 * noise_um,
        noise_se_nm=1e3 * (math.sqrt(process.noise_um2 + noise_se_um2) - noise_um),
        process=process,
        stretches=likelihood.stretches,
        residuals=[part / math.sqrt(variance_um2) for part in likelihood.residuals(shape)[0]],
        detrend=likelihood.detrend,
        glitches=glitches,
        frozen=frozen,
        extra_blur_sigmas=max(0.0, -free[1] / math.sqrt(covariance[1, 1])),
        extra_blur_stiffness_pn_per_um=kt_pn_um / free_variance_um2 / correction,
        vibration=vibration,
    )
    if refusal:
        raise UnresolvedError(refusal, fit)
    return fit
