"""The work that the simulated trap really does. It is kept only on request, for tests."""

import math
from typing import NamedTuple

import numpy as np

from drivers.deflector import Floats
from sim_backend.compiled import compiled
from sim_backend.dynamics import Forces, light_of, trap_at
from sim_backend.truth import STIFFENING_AT_UM

_ROW_EVERY = 20  # Samples; a millisecond with the usual slots.


class TrueState(NamedTuple):
    """The work since the log began, and the bead and the trap's centre, each as x and y."""

    work_kt: float
    bead_um: Floats
    trap_um: Floats


class WorkLog:
    """Sums the change of the time-averaged potential, at the bead's place, over every output.

    Dark samples count as no change, so the log knows nothing of a trap that is switched off.
    """

    def __init__(self, first: int, origin_s: float, sample_rate_hz: float) -> None:
        self._origin_s, self._sample_rate_hz = origin_s, sample_rate_hz
        self._first_row = -(-first // _ROW_EVERY)
        self._rows: list[Floats] = []
        self._state = np.zeros(4)  # The work, the trap's x and y, and its grip.

    def add(
        self,
        samples: Floats,
        first: int,
        history_um: Floats,
        before_um: Floats,
        forces: Forces,
        stiffness_kt_per_um2: Floats,
    ) -> None:
        """`before_um` is the bead before the first of these samples, and the ring has the rest."""
        self._rows.append(
            _sum_work(
                samples, first, history_um, before_um, forces, stiffness_kt_per_um2, self._state
            )
        )

    def at(self, time_s: float) -> TrueState:
        """At the logged moment nearest to a bench time."""
        if len(self._rows) > 1:
            self._rows = [np.concatenate(self._rows)]
        row = round((time_s - self._origin_s) * self._sample_rate_hz / _ROW_EVERY) - self._first_row
        if not 0 <= row < len(self._rows[0]):
            raise ValueError(f"The log of the true work does not reach {time_s:.3f} s.")
        values = self._rows[0][row]
        return TrueState(float(values[0]), values[1:3], values[3:5])


@compiled
def _potential_kt(x_um: float, y_um: float, stiffness: Floats, stiffening: float) -> float:
    harmonic = (stiffness[0] * x_um**2 + stiffness[1] * y_um**2) / 2
    return float(harmonic * (1 + stiffening * (x_um**2 + y_um**2) / (2 * STIFFENING_AT_UM**2)))


@compiled
def _sum_work(
    samples: Floats,
    first: int,
    history_um: Floats,
    before_um: Floats,
    forces: Forces,
    stiffness: Floats,
    state: Floats,
) -> Floats:
    rows = np.empty((samples.shape[1] // _ROW_EVERY + 1, 5))
    wrap, count = history_um.shape[0] - 1, 0
    x, y = before_um[0], before_um[1]
    work, trap_x, trap_y, grip = state[0], state[1], state[2], state[3]
    fx = fy = amplitude = math.nan
    for i in range(samples.shape[1]):
        if (first + i) % _ROW_EVERY == 0:
            for column, value in enumerate((work, x, y, trap_x, trap_y)):
                rows[count, column] = value
            count += 1
        changed = samples[0, i] != fx or samples[1, i] != fy or samples[2, i] != amplitude
        if samples[2, i] > 0 and changed:
            fx, fy, amplitude = samples[0, i], samples[1, i], samples[2, i]
            work -= grip * _potential_kt(trap_x - x, trap_y - y, stiffness, forces.stiffening)
            trap_x, trap_y, efficiency = trap_at(
                forces.maps, forces.wiggles, forces.centre_mhz, fx, fy
            )
            grip = efficiency * light_of(amplitude, forces.exponent)
            work += grip * _potential_kt(trap_x - x, trap_y - y, stiffness, forces.stiffening)
        x, y = history_um[(first + i) & wrap, 0], history_um[(first + i) & wrap, 1]
    state[0], state[1], state[2], state[3] = work, trap_x, trap_y, grip
    return rows[:count].copy()
