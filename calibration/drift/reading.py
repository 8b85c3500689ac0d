"""One driven measurement of the bead, as a run stores it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from calibration.estimate import (
    GAIN,
    LOG_DIFFUSION,
    LOG_RELAXATION_X,
    LOG_RELAXATION_Y,
    NOISE,
    STIFFENING,
    Estimate,
)
from calibration.vibration.lines import Vibration
from protocols.sequence import Floats


@dataclass(frozen=True, eq=False)
class Reading:
    """A brief one leans on what was known before, and says how much, so that nothing counts twice.

    Attributes:
        time_s: Of its middle.
        prior: What its fit began from and was held to, if that was more than a guess.
        after_break: The bead or the laser may have jumped since the one before.
    """

    time_s: float
    estimate: Estimate
    prior: Estimate | None = None
    after_break: bool = False

    @cached_property
    def likelihood(self) -> tuple[Floats, Floats]:
        """The curvature and the slope of its own log likelihood, at `estimate.values`.

        The camera's noise is left free, since the lamp and the focus drift too.
        """
        estimate = self.estimate
        se = np.delete(estimate.se, NOISE)
        kept = np.ix_(*[np.delete(np.arange(estimate.se.size), NOISE)] * 2)
        scaled = np.linalg.inv(estimate.covariance[kept] / np.outer(se, se))
        score = np.zeros(estimate.se.size)
        if self.prior:
            held = self.prior.se**-2
            held[[LOG_DIFFUSION, NOISE]] = 0
            score = held * (estimate.values - self.prior.values)
            sizes, shapes = np.linalg.eigh(scaled - np.diag(np.delete(held, NOISE) * se**2))
            scaled = shapes * np.maximum(sizes, 0) @ shapes.T
        information = np.zeros_like(estimate.covariance)
        information[kept] = scaled / np.outer(se, se)
        if not self.prior:
            return information, score
        change, slopes = _as_rates(estimate.values - self.prior.values)
        back = np.linalg.inv(slopes)
        information = back.T @ information @ back
        moved = self.prior.values + change - estimate.values
        return information, back.T @ score + information @ moved

    def to_dict(self) -> dict[str, Any]:
        prior = self.prior and {"values": self.prior.values.tolist(), "se": self.prior.se.tolist()}
        return {
            "time_s": self.time_s,
            "values": self.estimate.values.tolist(),
            "covariance": self.estimate.covariance.tolist(),
            "vibration": self.estimate.vibration.to_dict(),
            "prior": prior,
            "after_break": self.after_break,
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        prior, vibration = stored["prior"], Vibration.from_dict(stored.get("vibration", {}))
        return cls(
            stored["time_s"],
            Estimate(np.array(stored["values"]), np.array(stored["covariance"]), vibration),
            prior and Estimate(np.array(prior["values"]), np.diag(prior["se"]) ** 2),
            stored["after_break"],
        )


def _as_rates(change: Floats) -> tuple[Floats, Floats]:
    """A change from the prior in the terms in which a take is linear, and the slopes of that.

    Those are the rate κ/γ, and the rate times the gain and the stiffening. In ln τ, a reading that
    comes out stiff by chance also comes out sharp, and many together would be too stiff.
    """
    linear, slopes = change.copy(), np.eye(change.size)
    for axis, time in enumerate((LOG_RELAXATION_X, LOG_RELAXATION_Y)):
        rate = np.exp(-change[time])
        scaled = [GAIN.start + 2 * axis, GAIN.start + 2 * axis + 1, STIFFENING.start + axis]
        linear[time], linear[scaled] = 1 - rate, rate * change[scaled]
        slopes[time, time] = slopes[scaled, scaled] = rate
        slopes[scaled, time] = -linear[scaled]
    return linear, slopes
