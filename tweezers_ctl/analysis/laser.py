"""What the laser did during a run, on a rig that knows its laser."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from calibration.mapping.record import LaserPower
from drivers.laser import SAME_POWER_W
from protocols.sequence import Floats
from tweezers_ctl.report.colours import BLUE, GREY
from tweezers_ctl.storage.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1500
_MOST_SILENT = 0.05
_LEAST_SPAN = 0.03  # Of the power, so that the last digit's flicker does not fill the panel.


@dataclass(frozen=True, eq=False)
class LaserLog:
    """`power_w` is NaN without light, and both powers are while the laser was silent."""

    time_s: Floats
    power_w: Floats
    set_power_w: Floats
    calibrated_at: LaserPower | None

    @classmethod
    def of(cls, run: Run) -> Self | None:
        time_s, power_w, set_power_w = run.laser_powers()
        then = run.calibration["record"].get("laser") if run.calibration else None
        calibrated_at = LaserPower(**then) if then else None
        return cls(time_s, power_w, set_power_w, calibrated_at) if time_s.size else None

    @property
    def set_powers_w(self) -> list[float]:
        """Those with which the trap shone, in order of time."""
        lit_w = self.set_power_w[np.isfinite(self.power_w)]
        return [float(w) for w in lit_w[np.abs(np.diff(lit_w, prepend=np.inf)) > SAME_POWER_W]]

    def summary(self) -> dict[str, Any]:
        lit_w = self.power_w[np.isfinite(self.power_w)]
        return {
            "power_w": float(lit_w.mean()) if lit_w.size else None,
            "set_power_w": next(iter(self.set_powers_w), None),
        }

    def warnings(self) -> list[str]:
        powers_w, then = self.set_powers_w, self.calibrated_at
        found = then.doubts(powers_w[0]) if then and powers_w else []
        if len(powers_w) > 1:
            others = ", ".join(f"{w:g}" for w in dict.fromkeys(powers_w[1:]) if w != powers_w[0])
            found.append(
                f"The run began with the laser set to {powers_w[0]:g} W, but went on at {others} "
                "W. κ goes with the power, and the analysis follows only gradual changes, so the "
                "results may be off by as much. Repeat the run at one power."
            )
        if (silent := np.isnan(self.set_power_w).mean()) > _MOST_SILENT:
            found.append(
                f"The laser did not answer for {100 * silent:.0f} % of the run, so a brief outage "
                "or a change of power may have gone unseen. Check its cable."
            )
        return found

    def draw(self, axes: "Axes") -> None:
        shown = np.isnan(self.power_w)  # Thinned, but never at the cost of an outage.
        shown[:: self.time_s.size // _MOST_POINTS + 1] = True
        minutes = self.time_s[shown] / 60
        axes.plot(minutes, self.power_w[shown], color=BLUE, label="measured")
        axes.plot(minutes, self.set_power_w[shown], color=GREY, ls="--", lw=0.8, label="set")
        if (dark := np.isnan(self.power_w) & np.isfinite(self.set_power_w)).any():
            at_min, near_foot = self.time_s[dark] / 60, np.full(dark.sum(), 0.06)
            foot = axes.get_xaxis_transform()
            axes.plot(at_min, near_foot, "|", color=GREY, transform=foot, label="no light")
        if middle_w := self.summary()["power_w"]:
            axes.update_datalim([(0, middle_w * (1 + side * _LEAST_SPAN / 2)) for side in (-1, 1)])
        axes.set_ylabel("Laser power (W)")
        axes.legend(ncols=3, loc="upper right")
