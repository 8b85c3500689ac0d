"""Whether the stiffness, the friction or the trap's centre changed during a run."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibration.checks import Check
from calibration.drift.history import FRICTION, STIFFNESS
from calibration.likelihood import blur_factor
from protocols.measured import Measured
from protocols.response import Response
from protocols.sequence import Floats
from tweezers_ctl.storage.run import Run

_BINS = 12
_LEAST_BIN_TAUS = 120.0
_NOTABLE_CHANGE = 0.02
_NOTABLE_NM = 8.0
# Beyond these a run is no longer one experiment, however well each trial is measured.
_MOST_CHANGE = math.log(1.6)
_MOST_CENTRE_SE_NM = 30.0
_MOST_LAG = 1.25  # Times the rig's limit, which the design keeps for the first stiffness.
_REMEDIES = {
    STIFFNESS: "Let the laser warm up, check its power, or split the run.",
    FRICTION: "Check that the sample is sealed and the bead clear of the wall, or split the run.",
}
_NAMES = {STIFFNESS: "stiffness", FRICTION: "friction"}


@dataclass(frozen=True, eq=False)
class Drift:
    """`allowance` says how the analysis allows for drift, and is empty if it does not."""

    run: Run
    allowance: str

    def summary(self) -> dict[str, Any] | None:
        """The changes from the first trial to the end. None if nothing can be said."""
        unknown = Measured[Any](None, None)
        if (stiffness := self._change(STIFFNESS) or self._change_in_holds) is None:
            return None
        x_nm, y_nm = self._moves_nm or (unknown, unknown)
        friction = self._change(FRICTION) or unknown
        return {
            "centre_x_nm": x_nm.value,
            "centre_y_nm": y_nm.value,
            "centre_se_nm": x_nm.se,
            "stiffness_fraction": stiffness.value,
            "stiffness_fraction_se": stiffness.se,
            "friction_fraction": friction.value,
            "friction_fraction_se": friction.se,
            "mean_trap": self.run.mean_trap().to_dict(),
        }

    def checks(self) -> list[Check]:
        return [self._bead_check(STIFFNESS), self._bead_check(FRICTION), self._centre_check()]

    @cached_property
    def stiffness_in_holds(self) -> tuple[Floats, Measured[Floats]] | None:
        """Times, and κ along x by equipartition; None if the holds are too short in all."""
        run, holds, bead = self.run, self.run.holds, self.run.bead
        taus = holds.duration_s * (holds.strength == 1) / bead.relaxation_s
        bins = min(_BINS, int(np.count_nonzero(taus)), int(taus.sum() / _LEAST_BIN_TAUS))
        if bins < 3 or run.centre is None:
            return None
        away_um = (run.centre.rests.offset_um - run.centre.fitted_um(holds.time_s))[:, 0]
        columns = (np.ones(taus.size), holds.time_s, holds.variance_um2[:, 0] + away_um**2)
        parts = np.array_split((np.column_stack(columns) * taus[:, None])[taus > 0], bins)
        total, time_s, square_um2 = np.array([part.sum(axis=0) for part in parts]).T
        thermal_um2 = np.maximum(square_um2 / total - (run.trap.noise_nm * 1e-3) ** 2, 1e-12)
        seen_um2 = bead.variance_um2 * blur_factor(run.exposure_s / bead.relaxation_s)
        stiffness = bead.stiffness_pn_per_um * seen_um2 / thermal_um2
        return time_s / total, Measured(stiffness, stiffness.mean() * np.sqrt(2 / total))

    @cached_property
    def _span_s(self) -> tuple[float, float]:
        starts_s = self.run.trial_table["start_s"]
        return float(starts_s[0]) if starts_s.size else 0.0, self.run.bench_time_s

    def _change(self, factor: int) -> Measured[float] | None:
        """As a share of the mean."""
        if self.run.history is None:
            return None
        change = self.run.history.course(factor).change(*self._span_s)
        return Measured(2 * math.tanh(change.value / 2), change.se)

    @cached_property
    def _change_in_holds(self) -> Measured[float] | None:
        if self.stiffness_in_holds is None:
            return None
        time_s, stiffness = self.stiffness_in_holds
        line, covariance = np.polyfit(
            time_s, stiffness.value, 1, w=1 / stiffness.se, cov="unscaled"
        )
        scale = np.ptp(self._span_s) / stiffness.value.mean()
        return Measured(float(line[0] * scale), float(np.sqrt(covariance[0, 0]) * scale))

    @cached_property
    def _moves_nm(self) -> tuple[Measured[float], ...] | None:
        if self.run.centre is None:
            return None
        moves_um = (axis.change(*self._span_s) for axis in self.run.centre.drifts)
        return tuple(Measured(1e3 * move.value, 1e3 * move.se) for move in moves_um)

    def _bead_check(self, factor: int) -> Check:
        name, history, change = f"{_NAMES[factor]}_drift", self.run.history, self._change(factor)
        if history is None or change is None:
            change = self._change_in_holds if factor == STIFFNESS else None
            if change and abs(change.value) > max(4 * change.se, 0.1):
                message = (
                    f"The stiffness changed by {change.value:+.0%} during the run, but the results "
                    f"use its first value, so they may be off by as much. {_REMEDIES[factor]}"
                )
                return Check(name, "failed", message)
            return Check(name, "not_made", "The bead was measured only at the start.")

        course = history.course(factor)
        found = (
            f"The {_NAMES[factor]} changed by {100 * change.value:+.1f} ± {100 * change.se:.1f} % "
            "during the run"
        )
        if not history.changed(factor) or course.range < _NOTABLE_CHANGE:
            hidden = abs(change.value) + 2 * change.se
            return Check(name, "ok", f"{found}. Up to {100 * hidden:.0f} % could have hidden.")
        if course.range > 1.5 * abs(change.value):
            found += f", and by {100 * course.range:.0f} % between its extremes"
        if not self.allowance:
            message = f"{found}. This kind does not allow for that, so it may be off by as much."
        elif course.range > _MOST_CHANGE:
            message = f"{found}. {self.allowance} But the means mix very different conditions."
        elif factor == STIFFNESS and (lag_um := self._lag_beyond_limit_um()):
            message = (
                f"{found}, which left the bead up to {lag_um:.2f} µm behind the trap. That is "
                "beyond the measured force law, so fast settings may be off by some per cent."
            )
        else:
            return Check(name, "corrected", f"{found}. {self.allowance}")
        return Check(name, "failed", f"{message} {_REMEDIES[factor]}")

    def _lag_beyond_limit_um(self) -> float:
        run = self.run
        assert run.history is not None
        beads = map(run.history.at, run.history.trend.knots_s)
        slowest = max(beads, key=lambda bead: bead.relaxation_s)
        legs = (leg for point in run.settings for leg in point.legs.values())
        lag_um = max(Response.of(slowest, leg).largest_lag_um for leg in legs)
        return lag_um if lag_um > _MOST_LAG * run.rig["max_lag_um"] else 0.0

    def _centre_check(self) -> Check:
        name, centre = "centre_drift", self.run.centre
        if centre is None or self._moves_nm is None:
            return Check(name, "not_made", "There are too few holds to follow the trap's centre.")
        x_nm, y_nm = self._moves_nm
        found = (
            f"The trap's centre drifted by {x_nm.value:z.0f} nm along x and {y_nm.value:z.0f} nm "
            f"along y (± {x_nm.se:.0f} nm)"
        )
        range_nm = 1e3 * max(axis.range for axis in centre.drifts)
        if range_nm < _NOTABLE_NM or not (centre.followed and centre.moves):
            hidden_nm = max(abs(x_nm.value), abs(y_nm.value)) + 2 * x_nm.se
            return Check(name, "ok", f"{found}. Up to {hidden_nm:.0f} nm could have hidden.")
        if range_nm > 1.5 * max(abs(x_nm.value), abs(y_nm.value)):
            found += f", and by {range_nm:.0f} nm between its extremes"
        se_nm = 1e3 * centre.se_um
        if not self.allowance:
            message = (
                f"{found}. This kind does not allow for that: its positions are off by as much."
            )
        elif se_nm > _MOST_CENTRE_SE_NM:
            message = (
                f"{found}, and too fast to follow to better than {se_nm:.0f} nm. That widens the "
                "scatter, and biases whatever is not linear in the position, such as a penalty."
            )
        else:
            return Check(name, "corrected", f"{found}. The holds follow it to {se_nm:.0f} nm.")
        return Check(name, "failed", f"{message} Let the rig settle for longer (settle_s).")
