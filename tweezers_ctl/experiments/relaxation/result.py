"""Everything that the releases give, and the same as JSON."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.vibration.lines import Vibration
from protocols.measured import Measured, from_resamples
from protocols.relaxation import Quench
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.diffusion import Diffusion, departures
from tweezers_ctl.experiments.relaxation.paths import PathDensity
from tweezers_ctl.experiments.relaxation.releases import Paths, has_glitch
from tweezers_ctl.experiments.relaxation.reweighting import RateFunction, Reweighted
from tweezers_ctl.experiments.relaxation.snippets import Snippets
from tweezers_ctl.experiments.relaxation.susceptibility import Susceptibility

FEWEST_RELEASES = 10
XF_OVER_XM = np.arange(29) / 20
_MOST_FRAMES_LOST = 0.02


@dataclass(frozen=True)
class Questions:
    """What to ask of the releases. None of it bears on the measurement."""

    quench: Quench
    depths_kt: tuple[float, ...]
    rate_t_over_tc: tuple[float, ...]
    path_t_over_tc: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Result:
    """`well` is reweighted with the main well; `susceptibilities` has one entry for each depth."""

    questions: Questions
    paths: Paths
    diffusion: Diffusion
    well: Reweighted
    rate_functions: list[RateFunction]
    susceptibilities: list[Susceptibility]
    vibration: Vibration

    @property
    def tc_s(self) -> Measured[Floats]:
        return self._doubted(self.well.tc_s)

    @property
    def tc_uncorrected_s(self) -> Measured[Floats]:
        """With each lag taken at face value."""
        return self._doubted(self.well.tc_s - self.diffusion.shift_s)

    @property
    def diffusion_um2_per_s(self) -> Measured[Floats]:
        return self._doubted(self.diffusion.constant_um2_per_s)

    @property
    def noise_nm(self) -> Measured[Floats]:
        noise = from_resamples(self.diffusion.noise_nm)
        return Measured(noise.value, noise.se * self.vibration.noise_widening)

    def _doubted(self, by_resample: Floats) -> Measured[Floats]:
        """For what scales with D or its inverse. Resampling takes the lines as known."""
        found, diffusion = map(from_resamples, (by_resample, self.diffusion.constant_um2_per_s))
        share = math.sqrt(self.vibration.widening**2 - 1) * diffusion.se / diffusion.value
        return Measured(found.value, np.hypot(found.se, share * found.value))

    @property
    def snippets(self) -> int:
        """Of the lag nearest the critical time."""
        distance = np.nan_to_num(np.abs(self.well.t_over_tc[0] - 1))
        return int(self.well.snippets.number[distance.argmin()])

    def path_densities(self) -> list[PathDensity]:
        found = (PathDensity.of(self.paths, self.well, t) for t in self.questions.path_t_over_tc)
        return [density for density in found if density is not None]


def examine(
    paths: Paths,
    frame_period_s: float,
    exposure_s: float,
    questions: Questions,
    vibration: Vibration | None = None,
) -> tuple[Result | None, list[str]]:
    """The result, if the releases give one, and the warnings. `vibration` is already taken out."""
    glitched = has_glitch(paths)
    warnings = _doubts_about_frames(paths, int(glitched.sum()))
    paths = paths[~glitched] if glitched.any() else paths
    if len(paths) < FEWEST_RELEASES:
        need = f"The analysis needs {FEWEST_RELEASES} good releases, and this run has {len(paths)}."
        return None, [*warnings, need]
    snippets = Snippets.of(paths, frame_period_s)
    diffusion = Diffusion.of(snippets, exposure_s)
    if diffusion is None:
        still = "The bead does not diffuse in the dark. It may be stuck, or the trap may stay on."
        return None, [*warnings, still]

    effective_s, quench = diffusion.effective_s(snippets), questions.quench
    well = Reweighted(snippets, effective_s, quench)
    rates = (well.rate_function(t, XF_OVER_XM * quench.xm_um) for t in questions.rate_t_over_tc)
    susceptibilities = [
        Susceptibility.of(Reweighted(snippets, effective_s, Quench(depth_kt, quench.xm_um)))
        for depth_kt in questions.depths_kt
    ]
    found = [rate for rate in rates if rate is not None]
    result = Result(
        questions, paths, diffusion, well, found, susceptibilities, vibration or Vibration()
    )
    return result, [*warnings, *departures(snippets, diffusion), *_doubts_about_reach(result)]


def _doubts_about_frames(paths: Paths, glitched: int) -> list[str]:
    warnings = []
    if glitched:
        warnings.append(
            f"Left out {glitched} of {len(paths)} releases, in which the tracked position jumps "
            "further in one frame than diffusion can. Check the focus and the lighting."
        )
    inner = paths[..., :-1]  # Whether a release has its last frame depends on the camera's phase.
    if inner.size and (lost := float(np.isnan(inner).mean())) > _MOST_FRAMES_LOST:
        warnings.append(
            f"{lost:.0%} of the dark frames have no position. If the bead left the camera's "
            "region, large displacements are missing; then use a shorter off_s."
        )
    return warnings


def _doubts_about_reach(result: Result) -> list[str]:
    """What was asked for but lies beyond the lags or the tails of these data."""
    quench, times_s = result.questions.quench, result.well.effective_s[0]
    span = f"the {1e3 * times_s[0]:.3g} to {1e3 * times_s[-1]:.3g} ms that the snippets span"
    warnings = []
    if math.isnan(result.tc_s.value):
        expected_s = quench.critical_time_s(float(result.diffusion_um2_per_s.value))
        warnings.append(
            f"v0_kt = {quench.v0_kt:g} with xm_um = {quench.xm_um:g} puts the transition near "
            f"{1e3 * expected_s:.3g} ms, outside {span}. It grows as xm_um²/v0_kt."
        )
        if (shift_s := result.diffusion.shift_s[0]) > expected_s / 2:
            warnings[-1] += (
                f" The camera's noise of {result.noise_nm.value:.0f} nm alone spreads a snippet as "
                f"{1e3 * shift_s:.3g} ms of diffusion do, so improve the focus and the light."
            )
    elif missed := set(result.questions.rate_t_over_tc) - {
        rate.t_over_tc for rate in result.rate_functions
    }:
        listed = ", ".join(f"{time:g}" for time in sorted(missed))
        warnings.append(f"No rate function at t/tc = {listed}, which is outside {span}.")
    for curve in result.susceptibilities:
        name = f"The susceptibility at {curve.quench.v0_kt:g} kT"
        if math.isnan(curve.peak.value):
            warnings.append(f"{name} shows no peak within {span}.")
        elif not curve.reliable:
            warnings.append(
                f"{name} rests on displacements too rare for {len(result.paths)} releases, so its "
                "peak is off by more than its error says. Use more repetitions or a shallower well."
            )
        elif math.isnan(curve.peak_t_over_tc.value) and curve.quench.v0_kt == quench.v0_kt:
            # Of the other wells the table says so: chance often tilts a shallow one's plateau.
            warnings.append(f"{name} is too flat to place its peak. Use more repetitions.")
    return warnings


def summarise(result: Result | None, quench: Quench) -> dict[str, Any]:
    """The keys of summary.json. They are all there, null or empty, even with no result."""
    summary: dict[str, Any] = {"v0_kt": quench.v0_kt, "xm_um": quench.xm_um}
    for name, error in (
        ("tc_s", "tc_se_s"),
        ("tc_uncorrected_s", "tc_uncorrected_se_s"),
        ("diffusion_um2_per_s", "diffusion_se_um2_per_s"),
        ("noise_nm", "noise_se_nm"),
    ):
        summary |= _keys(name, error, getattr(result, name) if result else None)
    diffusion = summary["diffusion_um2_per_s"]
    return summary | {
        "tc_theory_s": quench.critical_time_s(diffusion) if result else None,
        "releases": len(result.paths) if result else 0,
        "snippets": result.snippets if result else 0,
        "vibration": result.vibration.summary() if result else [],
        "susceptibility": [_curve_keys(c) for c in result.susceptibilities] if result else [],
        "rate_function": [_rate_keys(r, quench) for r in result.rate_functions] if result else [],
        "order_parameter": _order_keys(result.well) if result else None,
    }


def _keys(name: str, error: str, estimate: Measured[Floats] | None) -> dict[str, Any]:
    if estimate is None:
        return {name: None, error: None}
    return {name: _plain(estimate.value), error: _plain(estimate.se)}


def _plain(values: Any) -> Any:
    """Numbers and lists, with None for what was not measured."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def peak_theory_keys(quench: Quench) -> dict[str, Any]:
    place, height = quench.susceptibility_peak()
    return {
        "v0_kt": quench.v0_kt,
        "peak_theory_t_over_tc": _plain(place),
        "peak_theory": _plain(height),
    }


def _curve_keys(curve: Susceptibility) -> dict[str, Any]:
    return {
        **peak_theory_keys(curve.quench),
        **_keys("peak_t_over_tc", "peak_se_t_over_tc", curve.peak_t_over_tc),
        **_keys("peak", "peak_se", curve.peak),
        "reliable": curve.reliable,
        "t_over_tc": _plain(curve.t_over_tc),
        **_keys("chi", "chi_se", curve.chi),
    }


def _rate_keys(rate: RateFunction, quench: Quench) -> dict[str, Any]:
    return {
        "t_over_tc": rate.t_over_tc,
        "xf_um": rate.xf_um.round(12).tolist(),
        **_keys("minimum_kt", "minimum_se_kt", rate.minimum),
        "minimum_theory_kt": quench.rate_minimum_kt(rate.xf_um, rate.t_over_tc).tolist(),
        **_keys("integral_kt", "integral_se_kt", rate.integral),
        "integral_theory_kt": quench.rate_integral_kt(rate.xf_um, rate.t_over_tc).tolist(),
    }


def _order_keys(well: Reweighted) -> dict[str, Any] | None:
    if math.isnan(well.tc_s[0]):
        return None
    times = well.t_over_tc[0]
    return {
        "t_over_tc": times.tolist(),
        **_keys(
            "mean_um", "mean_se_um", from_resamples(well.start_moments[0]).where(well.supported)
        ),
        "mean_theory_um": well.quench.start_moments(times)[0].tolist(),
    }
