"""Which part of a trace is the bead.

A bead that relaxes within a frame looks like white noise, and a slow wobble of the stage looks like
a bead. The frames alone cannot tell such a trace from that of a slow bead under much noise.
"""

import math
from dataclasses import dataclass, field, replace

from scipy.optimize import brentq

from calibration.errors import CalibrationError
from calibration.likelihood import blur_factor
from calibration.stiffness.fit import StaticFit, UnresolvedError
from calibration.stiffness.wobble import Guess, Known, refit, second_motion
from protocols.measured import significant, with_error

_MUCH_WHITE = 0.3
# Less white is enough for doubt if the bead would have more friction than one of 16 µm in water,
# and less again if the noise would also be more than most cameras give.
_LARGE_FRICTION_PN_S_PER_UM, _SOME_WHITE = 0.15, 0.15
_LARGE_NOISE_UM, _LITTLE_WHITE = 0.012, 0.02
_UNLIKELY_FRICTION_PN_S_PER_UM = 0.5
_LEAST_FRICTION_PN_S_PER_UM = 0.004  # A bead of 0.5 µm in warm water.
_STOKES_RATIOS = (0.7, 3.0)  # A bead that all but touches a wall has three times the friction.
_NOISE_RATIO = 1.3
_SIGMAS = 3.3
_WORTH_A_FIT_SIGMAS = 2.2
_CLEAR_GAIN = 5.0  # Of the log likelihood. A few ordinary traces in a thousand reach it.
_USEFUL_GAIN = 2.0
_MATTERS = 1.1
_SETTLE = "Settle it with --noise-nm (from a stuck bead), or with --bead-diameter-um"


@dataclass(frozen=True)
class Reading:
    """One way to read the trace. `meaning` completes "If ..."."""

    meaning: str
    fit: StaticFit


@dataclass(frozen=True)
class Verdict:
    """`open_readings` is empty if it is settled. If not, the first is `fit`, the likelier."""

    fit: StaticFit
    open_readings: list[Reading] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def stokes_friction_pn_s_per_um(diameter_um: float, viscosity_mpa_s: float) -> float:
    return 3 * math.pi * 1e-3 * viscosity_mpa_s * diameter_um


def water_viscosity_mpa_s(temperature_c: float) -> float:
    """Vogel's form, within 2.5 % from 0 to 100 °C."""
    return 0.02414 * math.pow(10, 247.8 / (temperature_c + 133.15))


def weigh(plain: StaticFit, known: Known) -> Verdict:
    """Set the fit of a bead and noise against that of a faster bead and a wobble."""
    white = _is_white_in_doubt(plain, known)
    sigmas, frames = second_motion(plain)
    if white or sigmas > _WORTH_A_FIT_SIGMAS:
        fast, gain = _fast_bead(plain, known, frames, white)
        ratio = fast.bead.stiffness_pn_per_um / plain.bead.stiffness_pn_per_um
        two = gain > _CLEAR_GAIN and fast.wobble is not None and ratio > _MATTERS
        if (white or two) and known and not _contradictions(fast, known):
            return Verdict(fast)
        if white or two:
            return _left_open(plain, fast, two and not white, _contradictions(plain, known))
    if problems := _contradictions(plain, known):
        return Verdict(plain, warnings=problems)
    if known.noise_nm is None:
        return Verdict(plain)
    frames = plain.process.relaxation_s / plain.process.frame_period_s
    # Beyond a few frames the trace knows its noise better than the user does.
    return Verdict(refit(plain, known, [Guess(1.0, frames)])[0] if frames < 2 else plain)


def rescue(error: UnresolvedError, known: Known) -> Verdict:
    """Of a trace in which no slow bead was found. What is known may show that it has a fast one."""
    rough = replace(error.rough, extra_blur_sigmas=0.0)
    process = rough.process
    if process.relaxation_s > 3 * process.frame_period_s and _white_share(rough) < _SOME_WHITE:
        raise error
    if not known:
        raise CalibrationError(
            f"{error} If what looks like noise is a bead that relaxes within a frame, plain "
            f"equipartition gives {significant(rough.equipartition_pn_per_um)} pN/µm. {_SETTLE}."
        )
    fast = _fast_bead(rough, known, 1.0, white=True)[0]
    if problems := _contradictions(fast, known):
        raise CalibrationError(" ".join([str(error), *problems]))
    return Verdict(fast)


def _white_share(fit: StaticFit, known_nm: float | None = None) -> float:
    unexplained_um2 = fit.process.noise_um2 - (1e-3 * _NOISE_RATIO * (known_nm or 0.0)) ** 2
    return unexplained_um2 * fit.equipartition_pn_per_um / fit.bead.kt_pn_um


def _is_white_in_doubt(fit: StaticFit, known: Known) -> bool:
    share, friction = _white_share(fit, known.noise_nm), fit.bead.friction_pn_s_per_um
    given = known.friction_pn_s_per_um
    large = friction > (_STOKES_RATIOS[1] * given if given else _LARGE_FRICTION_PN_S_PER_UM)
    resolved = fit.process.relaxation_s > fit.process.frame_period_s
    if given and resolved and not large:
        return False
    if share > _MUCH_WHITE:
        return not resolved or share > 0.5 or fit.noise_nm > 2 * _SIGMAS * fit.noise_se_nm
    least = _LITTLE_WHITE if given or 1e-3 * fit.noise_nm > _LARGE_NOISE_UM else _SOME_WHITE
    return large and share > least and fit.noise_nm > _SIGMAS * fit.noise_se_nm


def _fast_bead(
    plain: StaticFit, known: Known, second_frames: float, white: bool
) -> tuple[StaticFit, float]:
    """With the gain in log likelihood. It has a wobble only if that helps."""
    frames = plain.process.relaxation_s / plain.process.frame_period_s
    share = min(max(_white_share(plain), 0.05), 0.98)
    guesses = [Guess(0.7, frames / 1.5, 0.3, max(second_frames, 10 * frames))]
    if second_frames < frames:
        guesses.append(Guess(max(share, 0.2), second_frames, 1 - share, 1.5 * frames))
    if not white:
        return refit(plain, known, guesses)
    if not known:  # A slow bead would be found again, and this is to be the other reading.
        guesses = [Guess(share, 1.0, 1 - share, max(frames, 4.0))]
    guesses.append(Guess(share, 0.25, 1 - share, max(frames, 2.0)))
    both, alone = refit(plain, known, guesses), refit(plain, known, [Guess(1.0, 0.3)])
    return both if both[1] > alone[1] + _USEFUL_GAIN else alone


def _contradictions(fit: StaticFit, known: Known) -> list[str]:
    found = []
    if (given := known.noise_nm) is not None:
        # The error is symmetric in the variance.
        slack_nm2 = _SIGMAS * fit.noise_se_nm * (2 * fit.noise_nm + fit.noise_se_nm)
        less_nm, more_nm = sorted((fit.noise_nm, given))
        seen_nm = 1e3 * math.sqrt(fit.process.variance_um2 * fit.process.blur)
        if more_nm**2 > (_NOISE_RATIO * less_nm) ** 2 + slack_nm2:
            found.append(
                f"The trace has {with_error(fit.noise_nm, fit.noise_se_nm)} nm of noise, not the "
                f"{significant(given)} nm given. Check --noise-nm, the exposure and the scale."
            )
        elif seen_nm < given / 2 and fit.process.relaxation_s < fit.process.frame_period_s:
            found.append(f"The {significant(given)} nm of noise given leave little for the bead.")
    if (given := known.friction_pn_s_per_um) is not None:
        friction = fit.bead.friction_pn_s_per_um
        slack = math.exp(min(2 * fit.friction_se_pn_s_per_um / friction, 1.0))
        if not _STOKES_RATIOS[0] / slack < friction / given < _STOKES_RATIOS[1] * slack:
            found.append(
                f"The friction is {significant(friction / given, 2)} times the "
                f"{significant(given)} pN·s/µm that Stokes's law gives for this bead. Check the "
                "diameter, the viscosity, and the scales of length and time."
            )
    return found


def _left_open(plain: StaticFit, fast: StaticFit, two: bool, problems: list[str]) -> Verdict:
    slow_rms = ""
    if fast.wobble:
        slow_rms = f"{significant(fast.wobble.rms_nm, 2)} nm RMS"
    if two:
        meanings = "all that moves is the bead", "the slower motion is the stage's"
        warning = (
            f"κ is not settled: beside a motion that relaxes in "
            f"{significant(1e3 * fast.bead.relaxation_s, 2)} ms there is a slower one of "
            f"{slow_rms}. That may be wobble or drift of the stage (try --detrend), or the bead's "
            f"own in a bath with memory (try --bath maxwell). {_SETTLE}, if the bath is a plain "
            "fluid."
        )
    else:
        share = min(_white_share(plain), 0.99)
        meanings = "the white part is noise", "the white part is the bead"
        warning = (
            f"κ is not {'known' if share > 0.9 else 'settled'}: {100 * share:.0f} % of the "
            "variance is white, so it may be the camera's noise, or a bead that relaxes within a "
            f"frame{f' while the stage wobbles by {slow_rms}' * bool(slow_rms)}. {_SETTLE} "
            "(and --viscosity-mpa-s, unless in water), or record faster."
        )
    ends = (*plain.interval_pn_per_um, *fast.interval_pn_per_um, _least_pn_per_um(plain, two))
    readings = [Reading(*each) for each in zip(meanings, (plain, fast), strict=True)]
    mostly_fast = fast.process.variance_um2 * fast.process.blur > fast.process.total_um2 / 2
    if mostly_fast and (two or plain.bead.friction_pn_s_per_um > _UNLIKELY_FRICTION_PN_S_PER_UM):
        readings.reverse()
    fit = replace(readings[0].fit, open_interval_pn_per_um=(min(ends), max(ends)))
    return Verdict(fit, readings, [warning, *problems])


def _least_pn_per_um(fit: StaticFit, resolved: bool) -> float:
    """Plain equipartition, less its error, and less what blur could hide of a very small bead."""
    plain = fit.equipartition_pn_per_um * max(1 - 2 * math.sqrt(2 / fit.samples), 0.5)
    per_stiffness = 0.0 if resolved else fit.process.exposure_s / _LEAST_FRICTION_PN_S_PER_UM
    return float(brentq(lambda k: k - plain * blur_factor(per_stiffness * k), 0.0, plain))
