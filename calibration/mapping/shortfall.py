"""Why a calibration left the field less even than its plan promised, and what to do about it."""

import math

import numpy as np
from scipy.special import chdtrc

from calibration.mapping.assessment import Quality
from calibration.mapping.fit import FieldFit
from calibration.mapping.planning import USUAL_EXCESS
from calibration.mapping.record import Plan

_NOTABLY_WORSE = 1.33  # The brief first look at the bead moves a prediction by less.
_UNLIKELY = 0.1
_VERY_UNEVEN = 0.3
_LONGEST_ADVISED_MINUTES = 600


def revised_promise(plan: Plan) -> str:
    """Empty unless the bead, once measured, allows notably less than was promised."""
    excess = plan.predicted_spread / (plan.promised_spread or plan.predicted_spread)
    if excess < _NOTABLY_WORSE:
        return ""
    return (
        f"This bead relaxes more slowly than was assumed, so {plan.minutes:g} minutes allow about "
        f"±{plan.predicted_spread:.1%}, not ±{plan.promised_spread:.1%}. That would take about "
        f"{_minutes_for(plan, excess):g} minutes, or a stiffer trap. Put the "
        "measured κ and γ under [nominal] in the rig file, and the plan will be right."
    )


def shortfall(fit: FieldFit, quality: Quality) -> list[str]:
    """A warning if the spread is beyond what chance usually adds to the promise."""
    plan = fit.record.plan
    promised = plan.promised_spread or plan.predicted_spread
    if quality.spread_after <= USUAL_EXCESS * promised:
        return []
    causes = [revised_promise(plan)]
    if not causes[0] or quality.spread_after > USUAL_EXCESS * plan.predicted_spread:
        causes.append(_cause(fit, quality))
    return [
        f"The spread is ±{quality.spread_after:.1%} (± {quality.spread_after_se:.1%}), where about "
        f"±{promised:.1%} was expected. {' '.join(filter(None, causes))}"
    ]


def _cause(fit: FieldFit, quality: Quality) -> str:
    plan = fit.record.plan
    if plan.method == "passive":
        return "The passive method takes κ to grow as the amplitude squared. Use the active method."
    minutes = _minutes_for(plan, quality.spread_after / plan.predicted_spread)
    longer = f"Calibrate again, with {minutes:g} minutes."
    scatter, chance = _scatter(fit)
    if chance < _UNLIKELY:
        return (
            f"The points scatter about the fit {scatter:.1f} times as much as their errors "
            "explain. Either the field has ripples that the fit cannot follow, which the figure "
            f"allows for, or that was chance and the field is flatter than it says. {longer} If "
            "the spread stays, check that the laser is steady and the deflector aligned."
        )
    if quality.spread_before > _VERY_UNEVEN or fit.lowered_to < 0.9995:
        return (
            "The correction needs a wide range of amplitudes, so the error of their curve counts "
            f"too. Align the deflector for a more even field. {longer}"
        )
    return f"The points are fewer or noisier than planned. Check the focus and the lamp. {longer}"


def _scatter(fit: FieldFit) -> tuple[float, float]:
    """The RMS of the good points about the fit, in their errors, and the chance of so much."""
    good = [i for i, flaw in enumerate(fit.flaws) if not flaw]
    points = [fit.record.points[i] for i in good]
    measured, se, fitted, _ = fit.stiffness.compare(points, fit.rates_per_s[good])
    chi2 = float(np.sum(((measured - fitted) / se) ** 2))
    free = max(len(good) - fit.stiffness.values.size, 1)
    return math.sqrt(chi2 / free), float(chdtrc(free, chi2))


def _minutes_for(plan: Plan, gain: float) -> float:
    """To divide the spread by `gain`: noise falls as the root of the time."""
    return min(5 * math.ceil(plan.minutes * gain**2 / 5), _LONGEST_ADVISED_MINUTES)
