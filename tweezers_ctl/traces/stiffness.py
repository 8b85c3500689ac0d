"""The stiffness of a file or a run, with its cross-checks, warnings and summary."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calibration.errors import CalibrationError
from calibration.stiffness.assessment import assess
from calibration.stiffness.cross_checks import CrossChecks
from calibration.stiffness.fit import StaticFit
from calibration.stiffness.moduli import Moduli
from calibration.stiffness.readings import Reading
from calibration.stiffness.record import Stretch
from protocols.measured import significant, trimmed
from tweezers_ctl.errors import InputError
from tweezers_ctl.files import require_plot_name
from tweezers_ctl.report.page import Section
from tweezers_ctl.traces.given import Given, bath_named
from tweezers_ctl.traces.options import ReadOptions, require_temperature, require_within
from tweezers_ctl.traces.printout import stiffness_section
from tweezers_ctl.traces.recorded import recording_folder
from tweezers_ctl.traces.resting import Resting, from_file, from_recording, from_run
from tweezers_ctl.traces.timing import doubt_seconds

# People round the period when they give it as the exposure: 0.007 s for 145 Hz.
_EXPOSURE_ROUNDING = 1.02
_SETTLING_RELAXATIONS = 3


@dataclass(frozen=True)
class Stiffness:
    """A measured stiffness. `summary` has the keys that `tweezers stiffness --json` prints.

    `open_readings` has the two ways to read a trace that does not settle κ, the likelier first.
    """

    source: Resting
    fit: StaticFit
    checks: CrossChecks
    lines_hz: list[float]
    warnings: list[str]
    open_readings: list[Reading] = field(default_factory=list)
    moduli: Moduli | None = None

    @property
    def summary(self) -> dict[str, Any]:
        fit, checks = self.fit, self.checks
        shown = 1.0 if fit.is_resolved else math.nan
        return {
            "stiffness_pn_per_um": fit.bead.stiffness_pn_per_um,
            "stiffness_se_pn_per_um": fit.stiffness_se_pn_per_um,
            "stiffness_interval_pn_per_um": fit.interval_pn_per_um,
            "friction_pn_s_per_um": shown * fit.bead.friction_pn_s_per_um,
            "friction_se_pn_s_per_um": shown * fit.friction_se_pn_s_per_um,
            "noise_nm": fit.noise_nm,
            "noise_se_nm": fit.noise_se_nm,
            "relaxation_s": shown * fit.bead.relaxation_s,
            "corner_hz": shown * fit.corner_hz,
            "frame_rate_hz": 1 / fit.process.frame_period_s,
            "exposure_s": fit.process.exposure_s,
            "temperature_c": fit.bead.temperature_c,
            "samples": fit.samples,
            "cross_checks": {
                "equipartition_pn_per_um": checks.equipartition_pn_per_um,
                "equipartition_corrected_pn_per_um": checks.equipartition_corrected_pn_per_um,
                "power_spectrum_pn_per_um": checks.from_spectrum.stiffness_pn_per_um,
                "autocorrelation_pn_per_um": checks.from_autocorrelation.stiffness_pn_per_um,
            },
            "settled": not self.open_readings,
            "readings": [
                {
                    "meaning": each.meaning,
                    "stiffness_pn_per_um": each.fit.bead.stiffness_pn_per_um,
                    "stiffness_se_pn_per_um": each.fit.stiffness_se_pn_per_um,
                }
                for each in self.open_readings
            ],
            "wobble_nm": fit.wobble.rms_nm if fit.wobble else None,
            "lines_hz": self.lines_hz,
            "vibration": fit.vibration.summary(),
            **(fit.memory.summary() if fit.memory else {}),
            **({"moduli": self.moduli.summary()} if self.moduli else {}),
            "checks": [check.to_dict() for check in fit.checks],
            "warnings": self.warnings,
        }

    def save_plot(self, path: Path | str, title: str = "") -> None:
        """The data with the fit drawn over them, as .png, .pdf or .svg."""
        from tweezers_ctl.traces.figure import save_plot

        require_plot_name(Path(path))
        save_plot(self.fit, self.checks, self.lines_hz, title, Path(path), self.moduli)

    def section(self) -> Section:
        return stiffness_section(self.source, self.fit, self.checks, self.open_readings)


def measure_stiffness(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    exposure_s: float | None = None,
    temperature_c: float | None = None,
    detrend: bool = False,
    noise_nm: float | None = None,
    bead_diameter_um: float | None = None,
    viscosity_mpa_s: float | None = None,
    bath: str = "viscous",
) -> Stiffness:
    """κ, γ and the camera's noise from a table of positions, or from the holds of a run folder.

    Args:
        options: What the table does not say about itself.
        exposure_s, temperature_c: Needed for a table. A run or a recording knows its own.
        detrend: Fit a steady drift of the trap's centre as well.
        noise_nm, bead_diameter_um: Either settles whether the white part of a trace is the bead.
        viscosity_mpa_s: Goes with the diameter. By default that of water.
        bath: "maxwell" fits up to two Maxwell modes, and gives the moduli.

    Raises:
        InputError: The file is ambiguous, or its bead cannot give a stiffness.
    """
    require_within("--exposure-s", exposure_s, 0, 1e3)
    require_temperature(temperature_c)
    given, options = (
        Given(noise_nm, bead_diameter_um, viscosity_mpa_s, bath_named(bath)),
        options or ReadOptions(),
    )
    source = replace(_read(Path(path), options, detrend), pixel_size_um=options.pixel_size_um)
    return _measured(str(path), source, exposure_s, temperature_c, detrend, given)


def estimate_stiffness(
    x_um: ArrayLike,
    *,
    frame_rate_hz: float,
    exposure_s: float,
    temperature_c: float,
    detrend: bool = False,
    noise_nm: float | None = None,
    bead_diameter_um: float | None = None,
    viscosity_mpa_s: float | None = None,
    pixel_size_um: float | None = None,
    bath: str = "viscous",
) -> Stiffness:
    """As `measure_stiffness`, from the positions in consecutive frames. NaN marks a lost frame.

    `pixel_size_um` scales nothing. With it, pixel locking is looked for.
    """
    require_within("pixel_size_um", pixel_size_um, 1e-6, 1e3)
    require_within("frame_rate_hz", frame_rate_hz, 1e-3, 1e9)
    require_within("exposure_s", exposure_s, 0, _EXPOSURE_ROUNDING / frame_rate_hz)
    require_within("temperature_c", temperature_c, -100, 200)
    if np.ndim(x_um) != 1:
        raise InputError(f"x_um has the shape {np.shape(x_um)}. Pass one coordinate of one bead.")
    source = Resting([Stretch.of(x_um)], 1 / frame_rate_hz, "", pixel_size_um=pixel_size_um)
    given = Given(noise_nm, bead_diameter_um, viscosity_mpa_s, bath_named(bath))
    return _measured("x_um", source, exposure_s, temperature_c, detrend, given)


def _measured(
    path: str,
    source: Resting,
    exposure_s: float | None,
    temperature_c: float | None,
    detrend: bool,
    given: Given,
) -> Stiffness:
    exposure_s = source.exposure_s if exposure_s is None else exposure_s
    temperature_c = source.temperature_c if temperature_c is None else temperature_c
    period_s = source.frame_period_s
    if temperature_c is None:
        raise InputError(f"{path}: κ depends on the temperature. Give --temperature-c.")
    if exposure_s is None or exposure_s > _EXPOSURE_ROUNDING * period_s:
        problem = (
            "κ depends on the exposure"
            if exposure_s is None
            else f"an exposure of {trimmed(exposure_s, 6)} s is longer than the frame period"
        )
        raise InputError(
            f"{path}: {problem}. Give --exposure-s from 0 to {trimmed(period_s, 5)}, the period at "
            f"{trimmed(1 / period_s, 5)} Hz. If it is unknown, these two bracket the answer."
        )
    conditions = period_s, min(exposure_s, period_s), temperature_c, detrend
    try:
        known = given.known(temperature_c)
        found = assess(source.stretches, *conditions, known, source.pixel_size_um, given.bath)
    except CalibrationError as error:
        raise InputError(f"{path}: {error}") from None
    warnings = [*source.warnings, *found.warnings, *_source_warnings(path, source, found.fit)]
    fit, checks, moduli = found.fit, found.checks, None
    if fit.memory and fit.bead.memory:
        moduli = Moduli.of(fit.memory, checks.autocovariance, given.bead_diameter_um)
    return Stiffness(source, fit, checks, found.lines_hz, warnings, found.open_readings, moduli)


def _read(path: Path, options: ReadOptions, detrend: bool) -> Resting:
    if folder := recording_folder(path):
        return from_recording(folder, options)
    if not (path.is_dir() or (path.name == "run.h5" and path.is_file())):
        return from_file(path, options)
    if options != ReadOptions(axis=options.axis) or detrend:
        raise InputError(
            f"{path}: a run knows its own columns, units and frame rate, and its holds are centred "
            "already. Leave out the options for those."
        )
    return from_run(path if path.is_dir() else path.parent, options.axis)


def _source_warnings(path: str, source: Resting, fit: StaticFit) -> list[str]:
    warnings = []
    if source.seconds_by_default:
        friction = fit.bead.friction_pn_s_per_um
        warnings += doubt_seconds(path, source.frame_period_s, fit.samples, friction)
    needed_s = _SETTLING_RELAXATIONS * fit.bead.slowest_s
    if source.settling_s is not None and source.settling_s < needed_s:
        warnings.append(
            "The holds are short, so the bead may not have settled from the move before, which "
            f"lowers κ. It takes holds of at least {significant(4 * needed_s, 2)} s."
        )
    if source.calibrated_pn_per_um:
        calibrated, se = source.calibrated_pn_per_um
        difference = fit.bead.stiffness_pn_per_um - calibrated
        if abs(difference) > 3.5 * math.hypot(se, fit.stiffness_se_pn_per_um):
            warnings.append(
                f"κ in the holds is {100 * difference / calibrated:+.0f} % off the run's "
                "calibration. The trap has changed, or it is not equally stiff at all places."
            )
    return warnings
