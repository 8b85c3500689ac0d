"""Lines of vibration, which shake the image and leave the bead alone."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.deflector import Floats
from sim_backend.compiled import compiled
from sim_backend.settings import VibrationLine

_KICK_EVERY = 8  # Samples. Random numbers are the cost, and no camera is this fast.


class Vibration:
    """Each line is a phasor for each axis. A width damps and kicks it, which gives a Lorentzian."""

    def __init__(
        self, lines: Sequence[VibrationLine], sample_rate_hz: float, rng: np.random.Generator
    ) -> None:
        hz, rms_nm, width_hz = np.array([(one.hz, one.rms_nm, one.width_hz) for one in lines]).T
        self._turn = np.exp((2j * hz - width_hz) * math.pi / sample_rate_hz)
        faded = -np.expm1(-2 * math.pi * width_hz * _KICK_EVERY / sample_rate_hz)
        self._kick_um = 1e-3 * rms_nm * np.sqrt(faded)
        phases = rng.uniform(0, 2 * math.pi, (len(lines), 2))
        self._phasors_um = 1e-3 * math.sqrt(2) * rms_nm[:, None] * np.exp(1j * phases)
        self._rng = rng

    def shake(self, history_um: Floats, first: int, count: int) -> None:
        """Add the vibration to these samples of the ring."""
        _shake(history_um, first, count, self._phasors_um, self._turn, self._kick_um, self._rng)


@compiled
def _shake(
    history_um: Floats,
    first: int,
    count: int,
    phasors_um: NDArray[np.complex128],
    turn: NDArray[np.complex128],
    kick_um: Floats,
    rng: np.random.Generator,
) -> None:
    wrap = history_um.shape[0] - 1
    for sample in range(first, first + count):
        for line in range(turn.size):
            for axis in range(2):
                phasor = phasors_um[line, axis] * turn[line]
                if sample % _KICK_EVERY == 0 and kick_um[line] > 0:
                    phasor += kick_um[line] * complex(rng.standard_normal(), rng.standard_normal())
                phasors_um[line, axis] = phasor
                history_um[sample & wrap, axis] += phasor.real
