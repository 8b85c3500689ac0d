"""From the positions of a bead at rest to its stiffness, with all that speaks against it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot

from calibration.memory import Bath
from calibration.stiffness.bath import with_memory
from calibration.stiffness.cross_checks import CrossChecks, cross_check, disagreement
from calibration.stiffness.diagnosis import diagnose
from calibration.stiffness.fit import StaticFit, UnresolvedError, fit_stiffness
from calibration.stiffness.pixel_locking import find_locking
from calibration.stiffness.readings import Reading, Verdict, rescue, weigh
from calibration.stiffness.record import Stretch
from calibration.stiffness.wobble import Known
from protocols.measured import significant

# These speak of one reading as if it were the right one.
_OF_ONE_READING = ("slow_frames", "drift", "poor_fit", "short")


@dataclass(frozen=True)
class Assessment:
    """`open_readings` is empty unless the trace can be read in two ways."""

    fit: StaticFit
    checks: CrossChecks
    open_readings: list[Reading]
    lines_hz: list[float]
    warnings: list[str]


def assess(
    stretches: Sequence[Stretch],
    frame_period_s: float,
    exposure_s: float,
    temperature_c: float,
    detrend: bool,
    known: Known,
    pixel_size_um: float | None = None,
    bath: Bath = "viscous",
) -> Assessment:
    """Raises CalibrationError if the positions cannot give a stiffness."""
    conditions, warnings = (frame_period_s, exposure_s, temperature_c, detrend), []
    try:
        plain = fit_stiffness(stretches, *conditions)
        if pixel_size_um and (locking := find_locking(plain, pixel_size_um)):
            warnings.append(
                f"The tracker has pixel locking: it draws positions by up to "
                f"{significant(locking.largest_px, 2)} px towards one place in each pixel. That "
                "was fitted and undone; left in, it gives "
                f"{significant(plain.bead.stiffness_pn_per_um)} pN/µm. A wider mask, or "
                "`tweezers track`, avoids it."
            )
            plain = _widened(fit_stiffness(locking.unlocked, *conditions), plain, locking.log_se)
        plain = with_memory(plain) if bath == "maxwell" else plain
        verdict = Verdict(plain) if plain.bead.memory else weigh(plain, known)
    except UnresolvedError as error:
        verdict = rescue(error, known)
    diagnosis, checks = diagnose(verdict.fit), cross_check(verdict.fit)
    warnings += verdict.warnings
    warnings += [text for key, text in diagnosis.warnings.items() if _holds(key, verdict, known)]
    if not verdict.open_readings and (text := disagreement(verdict.fit, checks)):
        warnings.append(text)
    return Assessment(verdict.fit, checks, verdict.open_readings, diagnosis.lines_hz, warnings)


def _holds(key: str, verdict: Verdict, known: Known) -> bool:
    if verdict.open_readings:
        return key not in _OF_ONE_READING
    return key != "slow_frames" or known.noise_nm is None


def _widened(fit: StaticFit, locked: StaticFit, log_se: float) -> StaticFit:
    stiffness, friction = fit.bead.stiffness_pn_per_um, fit.bead.friction_pn_s_per_um
    return replace(
        fit,
        stiffness_se_pn_per_um=hypot(fit.stiffness_se_pn_per_um, log_se * stiffness),
        friction_se_pn_s_per_um=hypot(fit.friction_se_pn_s_per_um, log_se * friction),
        glitches=fit.glitches + locked.glitches,
        frozen=locked.frozen,
    )
