"""Whether the bath has memory: how Maxwell modes are searched for, chosen and reported.

Fits describe a mode by two numbers: ln(γb/γ), and ln τb with τb = γb/κb in seconds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from calibration.checks import Check
from protocols.bead import Bead, Mode
from protocols.measured import Measured, significant
from protocols.sequence import Floats
from protocols.uncertainty import Error, calibrated

Bath = Literal["viscous", "maxwell"]

MOST_MODES = 2
NUDGE = 1e-5
MODE_SE = np.array([3.0, 2.0])
"""The width of a prior that only keeps a mode's two numbers finite."""

_WORTH_FITTING_SIGMAS = 2.7
SURE_SIGMAS = 3.3  # With several times to try, chance gets this far in under two of a thousand.
_HARMLESS_SHARE = 0.05  # Of the steady friction. A long record shows any small misfit beyond doubt.
_QUICK_S, _HARMLESS_QUICK_SHARE = 0.1, 0.1  # A quicker mode shares its frequencies with vibration.
_TIME_RATIO = 4.0
_FEWEST_FRAMES = 5
_BRIEF_MOTION_S = 2.0
_USEFUL_ERROR = 0.05
_ROUGH_TIME = 0.3  # With a larger relative error, a much slower mode would fit nearly as well.
_FEWEST_SLOWEST_TIMES = 100


def modes_of(values: Floats, friction_pn_s_per_um: float) -> tuple[Mode, ...]:
    return tuple(
        Mode(share * friction_pn_s_per_um, share * friction_pn_s_per_um / time_s)
        for share, time_s in np.exp(values).reshape(-1, 2).tolist()
    )


def values_of(bead: Bead) -> Floats:
    friction = bead.friction_pn_s_per_um
    return np.log(
        [(m.friction_pn_s_per_um / friction, m.relaxation_s) for m in bead.memory]
    ).ravel()


def modes_summary(bead: Bead, covariance: Floats) -> list[dict[str, float]]:
    """As JSON. The covariance is over the entries of `protocols.uncertainty.Error`."""
    errors = np.sqrt(np.diag(covariance))[len(Error) :].reshape(-1, 2).tolist()
    return [
        {**vars(mode), "friction_se_pn_s_per_um": friction, "stiffness_se_pn_per_um": stiffness}
        for mode, (friction, stiffness) in zip(bead.memory, errors, strict=True)
    ]


def trial_times_s(frame_period_s: float, longest_s: float) -> Floats:
    """Close enough that a mode between two of them shows at either."""
    shortest_s = _FEWEST_FRAMES * frame_period_s
    count = 1 + max(int(math.log(longest_s / shortest_s, _TIME_RATIO)), 0)
    return shortest_s * _TIME_RATIO ** np.arange(count, dtype=np.float64)


@dataclass(frozen=True, eq=False)
class ModeScan:
    """The score test for one more mode, at each of several times. All other values are left free.

    Attributes:
        score, information: The slope and the curvature of the log likelihood, by the mode's
            friction as a share of the steady friction so far.
        widening: That of the vibration, which adds as much doubt to a quick mode.
    """

    times_s: Floats
    score: Floats
    information: Floats
    widening: float

    @classmethod
    def of(
        cls,
        times_s: Floats,
        modes: Floats,
        residuals_with: Callable[[Floats], Floats],
        residuals: Floats,
        slopes: Floats,
        covariance: Floats,
        widening: float,
        gradient: Floats | None = None,
    ) -> Self:
        """From a least-squares fit whose residuals have a variance of 1.

        Args:
            residuals_with: Gives them with one more mode.
            slopes, covariance: Of the residuals by the fitted values, and of those values.
            gradient: What is left of that of the cost, if the fit stopped short.
        """
        steady, found = 1 + np.exp(modes[:, 0]).sum(), []
        for time_s in times_s:
            own = (residuals_with(np.log([steady * NUDGE, time_s])) - residuals) / NUDGE
            shared = slopes @ own
            taken = covariance @ shared
            score = (0.0 if gradient is None else taken @ gradient) - own @ residuals
            found.append((score, max(own @ own - taken @ shared, 1e-12)))
        scores, information = np.array(found).T / _doubt(times_s, widening)
        return cls(times_s, scores, information, widening)

    @property
    def shares(self) -> Floats:
        return self.score / self.information

    def clearest(self, sigmas: float) -> int | None:
        """The index of the clearest mode that matters, if one stands out by so much."""
        found = self.score / np.sqrt(self.information) * (self.shares > _HARMLESS_SHARE / 2)
        return int(found.argmax()) if found.max() > sigmas else None


class ModeFit(Protocol):
    """A fit at its maximum, with any number of modes."""

    @property
    def modes(self) -> Floats:
        """A row for each."""

    @property
    def modes_covariance(self) -> Floats: ...

    @property
    def cost(self) -> float:
        """−2 ln L."""

    @property
    def scan(self) -> ModeScan: ...


Fit = TypeVar("Fit", bound=ModeFit)


def with_evident_modes(fit: Fit, refit: Callable[[Fit, Floats], Fit | None]) -> Fit:
    """Drop the modes that are in doubt, then add one at a time while the likelihood calls for it.

    `refit` starts from a fit, with other modes. It gives None if it finds no maximum.
    """
    while not (sure := _sure(fit)).all() and (fewer := refit(fit, fit.modes[sure])):
        fit = fewer
    while len(fit.modes) < MOST_MODES:
        if (index := fit.scan.clearest(_WORTH_FITTING_SIGMAS)) is None:
            break
        steady = 1 + np.exp(fit.modes[:, 0]).sum()
        new = np.log([steady * min(fit.scan.shares[index], 2.0), fit.scan.times_s[index]])
        more = refit(fit, np.vstack([fit.modes, new]))
        if more is None or not _matter(more.modes).all():
            break
        doubt = _doubt(np.exp(more.modes[:, 1]), fit.scan.widening).max()
        if fit.cost - more.cost < doubt * SURE_SIGMAS**2:
            break
        fit = more
    return fit


def _doubt(times_s: Floats, widening: float) -> Floats:
    """The factor on the variance of a mode's friction."""
    return np.where(times_s < _QUICK_S, widening**2, 1.0)


def _matter(modes: Floats) -> NDArray[np.bool_]:
    shares, times_s = np.exp(modes).T
    harmless = np.where(times_s < _QUICK_S, _HARMLESS_QUICK_SHARE, _HARMLESS_SHARE)
    return np.asarray(shares > harmless * (1 + shares.sum()))


def _sure(fit: ModeFit) -> NDArray[np.bool_]:
    """For each mode, whether its friction at its own time is clearly above zero."""
    own = [fit.modes_covariance[i : i + 2, i : i + 2] for i in range(0, fit.modes.size, 2)]
    sigmas = np.sqrt([np.linalg.inv(each)[0, 0] for each in own])
    return np.asarray((sigmas > SURE_SIGMAS + 1) & _matter(fit.modes))


@dataclass(frozen=True, eq=False)
class Memory:
    """What a record says about the bath.

    Attributes:
        bead: With the modes that are evident, whatever bath was asked for.
        covariance: Over the entries of `protocols.uncertainty.Error`.
        scan: For one more.
        alike: A sentence on what the record cannot tell from these modes.
    """

    bead: Bead
    covariance: Floats
    scan: ModeScan
    duration_s: float
    alike: str = ""

    @property
    def steady_friction(self) -> Measured[float]:
        return calibrated(lambda b: b.steady_friction_pn_s_per_um, self.bead, self.covariance)

    def summary(self) -> dict[str, Any]:
        return {
            "memory": modes_summary(self.bead, self.covariance),
            "steady_friction_pn_s_per_um": self.steady_friction.value,
            "steady_friction_se_pn_s_per_um": self.steady_friction.se,
            "slowest_s": self.bead.slowest_s,
        }

    def check(self, bath: Bath, ask_for_maxwell: str, ask_for_time: str) -> Check:
        """The last two arguments say what to set. The second has a {} for the seconds."""
        further = self.scan.clearest(SURE_SIGMAS)
        if further is not None and self.scan.shares[further] < 1.5 * _HARMLESS_QUICK_SHARE:
            further = None
        if not self.bead.memory and further is None:
            return Check("memory", "ok", f"The bath shows no memory. {self._hidden('A')}")
        if not self.bead.memory and further is not None:
            remedy = ask_for_maxwell if bath == "viscous" else ask_for_time.format(self._needed_s)
            found = f"The bath seems to have memory: {self._more(further)} {self.alike}".rstrip()
            return Check("memory", "failed", f"{found} {remedy}")
        if bath == "viscous":
            harm = "It was taken as viscous, so γ is too low for slow motion, and so is theory."
            found = self._roughly if self._too_short else self._found
            return Check("memory", "failed", f"{found} {harm} {ask_for_maxwell}")
        if self._too_short:
            harm = (
                f"{self.duration_s:,.0f} s is too short for its slowest time, of about "
                f"{significant(self.bead.slowest_s, 2)} s, so the modes and their errors are rough."
            )
            remedy = ask_for_time.format(self._needed_s)
            return Check("memory", "failed", f"{self._found} {harm} {remedy}")
        if further is not None:
            harm = f"That does not describe it fully. There is also {self._more(further)}"
            return Check("memory", "failed", f"{self._found} {harm} Take the results as rough.")
        return Check("memory", "corrected", f"{self._found} {self._hidden('A further')}")

    @property
    def _found(self) -> str:
        modes = " and one of ".join(map(self._describe, range(len(self.bead.memory))))
        return (
            f"The bath has memory: a Maxwell mode of {modes}. "
            f"Its steady friction is {self.steady_friction} pN·s/µm. {self.alike}"
        ).rstrip()

    @property
    def _roughly(self) -> str:
        """A short record knows the friction in its own sweeps, but not the modes behind it."""
        added = sum(
            mode.friction_pn_s_per_um / (1 + (mode.relaxation_s / _BRIEF_MOTION_S) ** 2)
            for mode in self.bead.memory
        )
        return (
            "The bath has memory. In motion that lasts a few seconds it adds about "
            f"{significant(100 * added / self.bead.friction_pn_s_per_um, 1)} % to the friction, "
            f"and in a steady drag perhaps far more. {self.alike}"
        ).rstrip()

    def _time_s(self, number: int) -> Measured[float]:
        return calibrated(lambda b: b.memory[number].relaxation_s, self.bead, self.covariance)

    def _describe(self, number: int) -> str:
        friction = calibrated(
            lambda b: b.memory[number].friction_pn_s_per_um, self.bead, self.covariance
        )
        return f"{friction} pN·s/µm that relaxes in {self._time_s(number)} s"

    def _more(self, index: int) -> str:
        return (
            f"a Maxwell mode of about {significant(self.scan.times_s[index], 1)} s, which adds "
            f"some {100 * self.scan.shares[index]:.0f} % to the steady friction."
        )

    def _hidden(self, article: str) -> str:
        """At the time nearest that of the bead, which is the one that protocols feel most."""
        index = int(np.abs(np.log(self.scan.times_s / (4 * self.bead.relaxation_s))).argmin())
        share = max(self.scan.shares[index], 0) + 2 / math.sqrt(self.scan.information[index])
        if share > 1:
            return f"{article} slow Maxwell mode could have hidden, even a large one."
        return (
            f"{article} Maxwell mode of {significant(self.scan.times_s[index], 1)} s with "
            f"{significant(100 * max(share, _HARMLESS_SHARE), 2)} % of the friction could have "
            "hidden, or a larger one that is slower."
        )

    @property
    def _error(self) -> float:
        return self.steady_friction.se / self.steady_friction.value

    @property
    def _time_error(self) -> float:
        times_s = map(self._time_s, range(len(self.bead.memory)))
        return max((time_s.se / time_s.value for time_s in times_s), default=0.0)

    @property
    def _too_short(self) -> bool:
        brief = self.duration_s < _FEWEST_SLOWEST_TIMES * self.bead.slowest_s
        return brief or not self._error < 2 * _USEFUL_ERROR or self._time_error > _ROUGH_TIME

    @property
    def _needed_s(self) -> str:
        excess = max(self._error / _USEFUL_ERROR, 1.5 * self._time_error / _ROUGH_TIME)
        by_error_s = self.duration_s * min(excess**2, 15.0)
        by_time_s = 2 * _FEWEST_SLOWEST_TIMES * self.bead.slowest_s
        return significant(max(by_error_s, by_time_s, 2 * self.duration_s), 2).replace(",", "")
