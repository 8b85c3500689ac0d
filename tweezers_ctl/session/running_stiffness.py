"""The running stiffness, histogram and spectrum, from the frames in which the trap rested."""

from dataclasses import dataclass

import numpy as np

from calibration.errors import CalibrationError
from calibration.stiffness.bath import with_memory
from calibration.stiffness.fit import StaticFit, fit_stiffness
from calibration.stiffness.record import Stretch
from calibration.stiffness.spectrum import power_spectrum
from protocols.bead import Bead
from protocols.sequence import Floats
from tweezers_ctl.session.live import Conditions, Samples

_SETTLE_TAUS = 5.0
_SHORTEST_TAUS = 3.0
_ENOUGH_TAUS = 15.0
_SAME_PLACE_UM = 2.0
_WORST_ERROR = 0.5
_HISTOGRAM_BINS = 31


@dataclass(frozen=True, eq=False)
class RunningStiffness:
    """The bead's thermal motion along one axis. The `fitted_` arrays are those of `fit`."""

    fit: StaticFit
    edges_nm: Floats
    density_per_nm: Floats
    frequency_hz: Floats
    power_um2_per_hz: Floats

    def fitted_density_per_nm(self, x_nm: Floats) -> Floats:
        variance_nm2 = 1e6 * self.fit.process.autocovariance_um2(1)[0]
        return np.asarray(
            np.exp(-(x_nm**2) / (2 * variance_nm2)) / np.sqrt(2 * np.pi * variance_nm2)
        )

    @property
    def fitted_power_um2_per_hz(self) -> Floats:
        return self.fit.process.spectrum_um2_per_hz(self.frequency_hz)


def examine_rest(
    samples: Samples, conditions: Conditions, bead: Bead, axis: str = "x"
) -> RunningStiffness | None:
    """None until the trap has rested long enough, at one strength and near one place.

    `bead` gives the temperature, says roughly how long the bead takes to settle, and whether to
    fit a bath with memory.
    """
    rests = rests_of(samples, bead.slowest_s)
    if not rests:
        return None
    relaxation_s = bead.slowest_s / rests[-1]["strength"][0]
    offsets_um = [rest[f"{axis}_um"] - rest[f"trap_{axis}_um"] for rest in rests]
    stretches = [Stretch.of(offset_um) for offset_um in offsets_um]
    pooled_nm = 1e3 * np.concatenate([stretch.x_um for stretch in stretches])
    if pooled_nm.size * conditions.frame_period_s < _ENOUGH_TAUS * relaxation_s:
        return None
    try:
        fit = fit_stiffness(
            stretches, conditions.frame_period_s, conditions.exposure_s, bead.temperature_c
        )
    except CalibrationError:
        return None
    if bead.memory:
        fit = with_memory(fit)
    if fit.stiffness_se_pn_per_um > _WORST_ERROR * fit.bead.stiffness_pn_per_um:
        return None
    edges_nm = np.linspace(-4.5, 4.5, _HISTOGRAM_BINS + 1) * pooled_nm.std()
    density_per_nm, _ = np.histogram(pooled_nm - pooled_nm.mean(), edges_nm, density=True)
    longest_um = max(offsets_um, key=lambda offset_um: np.isfinite(offset_um).sum())
    spectrum = power_spectrum(longest_um, conditions.frame_period_s)
    return RunningStiffness(fit, edges_nm, density_per_nm, *spectrum)


def warm_up() -> None:
    """Compile the fit now, rather than while the deflector needs feeding."""
    steps = np.random.default_rng(0).standard_normal(2000)
    x_um = np.convolve(steps, 0.9 ** np.arange(50), "valid")
    fit_stiffness([Stretch.of(x_um)], 0.004, 0.0005, 25.0)


def rests_of(samples: Samples, relaxation_s: float) -> list[Samples]:
    """The settled parts of the stretches in which the trap stood still, as it last did."""
    if not len(samples):
        return []
    changed = np.diff(samples["frame"]) != 1
    for name in ("trap_x_um", "trap_y_um", "strength"):
        changed |= np.diff(samples[name]) != 0
    bounds = np.concatenate([[0], np.flatnonzero(changed) + 1, [len(samples)]])
    first, end = bounds[:-1], bounds[1:]
    strength, time_s = samples["strength"][first], samples["time_s"]
    taus = (time_s[end - 1] - time_s[first]) * strength / relaxation_s
    lit = np.flatnonzero(strength > 0)
    if not lit.size:
        return []
    last = samples[first[lit[-1]]]
    away_um = np.hypot(*(samples[name][first] - last[name] for name in ("trap_x_um", "trap_y_um")))
    alike = (strength == last["strength"]) & (away_um < _SAME_PLACE_UM)
    settle_s = _SETTLE_TAUS * relaxation_s / last["strength"]
    wanted = np.flatnonzero(alike & (taus > _SETTLE_TAUS + _SHORTEST_TAUS))
    stills = [samples[first[i] : end[i]] for i in wanted]
    return [still[still["time_s"] > still["time_s"][0] + settle_s] for still in stills]
