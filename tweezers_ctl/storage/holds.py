"""What the bead did while the trap rested before each trial."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from calibration.drift.centre import Rests
from calibration.likelihood import blur_factor
from protocols.bead import Bead
from protocols.sequence import Floats
from tweezers_ctl.trials import SweepPoint, Trial

_SETTLING_TAUS = 6.0
_SHORTEST_HOLD_S = 0.2  # However short the hold, its last 0.1 s is stored.


@dataclass(frozen=True, eq=False)
class Holds:
    """One row for each hold, from its settled part. Pairs are along x and y.

    Attributes:
        time_s: The bench time of the middle of that part.
        strength: Of the trap, over the working stiffness.
        offset_um: The bead's mean place less the trap's commanded one.
        variance_um2: About that mean.
    """

    time_s: Floats
    duration_s: Floats
    strength: Floats
    trap_um: Floats
    offset_um: Floats
    variance_um2: Floats

    @classmethod
    def of(
        cls, trials: Iterable[Trial], points: list[SweepPoint], bead: Bead, frame_period_s: float
    ) -> Self:
        rows = []
        for trial in trials:
            point = points[trial.setting]
            leg, hold_s = point.legs[trial.direction], max(point.hold_s, _SHORTEST_HOLD_S)
            if not (strength := float(leg.strength[0])):
                continue
            settled_s = max(hold_s - _SETTLING_TAUS * bead.slowest_s / strength, hold_s / 2)
            resting = trial.ok & (trial.t_s < 0) & (trial.t_s > -settled_s)
            x_um, y_um = trial.x_um[resting], trial.y_um[resting]
            if x_um.size:
                when = (trial.start_s - settled_s / 2, x_um.size * frame_period_s, strength)
                (mean_x, of_x), (mean_y, of_y) = _moments(x_um), _moments(y_um)
                start_x, start_y = leg.start_um
                offset_um = mean_x - start_x, mean_y - start_y
                rows.append((*when, start_x, start_y, *offset_um, of_x, of_y))
        table = np.reshape(rows, (-1, 9))
        time_s, duration_s, strengths = table[:, :3].T
        return cls(time_s, duration_s, strengths, table[:, 3:5], table[:, 5:7], table[:, 7:])

    def mean_variance_um2(self, bead: Bead) -> Floats:
        """What thermal motion leaves in each mean."""
        weights, times_s = bead.decays
        left = np.vectorize(blur_factor)(np.outer(self.duration_s * self.strength, 1 / times_s))
        return np.asarray(left @ weights * bead.variance_um2 / self.strength)

    def rests(self, bead: Bead) -> Rests:
        se_um = np.sqrt(self.mean_variance_um2(bead))
        return Rests(self.time_s, self.trap_um, self.offset_um, se_um)


def _moments(values: Floats) -> tuple[float, float]:
    """The mean and the variance, without numpy's overhead, which every trial would pay."""
    mean = float(values.sum()) / values.size
    away = values - mean
    return mean, float(away @ away) / values.size
