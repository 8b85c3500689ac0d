"""Free beads that drift past the trapped one."""

import math

import numpy as np

from drivers.deflector import Floats
from sim_backend.settings import Fault

_NEAREST_UM = 3.2
_HALF_WAY_UM = 6.0


class PassingBead:
    """Goes in a straight line past the place where the trapped bead was as it set out."""

    def __init__(self, fault: Fault, rng: np.random.Generator) -> None:
        self._fault = fault
        self._heading = np.exp(1j * rng.uniform(0, 2 * math.pi))
        self._beside_um: complex | None = None

    def offsets_um(self, time_s: Floats, trapped_um: Floats) -> Floats:
        """Rows of x and y from the trapped bead; NaN while it is not there."""
        fault = self._fault
        there = (fault.at_s <= time_s) & (time_s < fault.until_s)
        offsets_um = np.full((len(time_s), 2), np.nan)
        if there.any():
            bead_um = trapped_um[there] @ np.array([1, 1j])
            if self._beside_um is None:
                self._beside_um = bead_um[0]
            along_um = _HALF_WAY_UM * (2 * (time_s[there] - fault.at_s) / fault.duration_s - 1)
            away_um = self._beside_um + self._heading * (along_um + 1j * _NEAREST_UM) - bead_um
            away_um *= np.maximum(_NEAREST_UM / np.abs(away_um), 1)  # It gives way to the trap.
            offsets_um[there] = np.column_stack([away_um.real, away_um.imag])
        return offsets_um
