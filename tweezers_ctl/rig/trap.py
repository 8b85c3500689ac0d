"""Plays sequences on the deflector, and knows where the trap is."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from calibration.bench import Steering
from drivers.deflector import Beam, Deflector, DriveLimits
from drivers.errors import DeviceError
from protocols.sequence import Floats, Point, TrapSequence

_CHECK_POINTS = 33


@dataclass(frozen=True)
class _Source:
    """A sequence as drive, made a chunk at a time. Each position is that of its middle."""

    sequence: TrapSequence
    steering: Steering
    period_s: float
    rest: Beam

    @property
    def positions(self) -> int:
        return round(self.sequence.duration_s / self.period_s)

    def chunk(self, first: int, count: int) -> Floats:
        t_s = np.arange(first + 0.5, first + count) * self.period_s
        return self.steering.drive(*self.sequence.at(t_s))


class Trap:
    """The trap in µm and seconds.

    Attributes:
        position_um: Where it rests once all that is queued has played.
        strength: Its relative stiffness then; 0 is off.
        rests_from_s: When that will be.
    """

    def __init__(self, deflector: Deflector, limits: DriveLimits, steering: Steering) -> None:
        self._deflector, self._limits, self._steering = deflector, limits, steering
        self.position_um: Point = (0.0, 0.0)
        self.strength = 1.0
        self.rests_from_s = 0.0
        self._played: deque[tuple[float, TrapSequence]] = deque(maxlen=256)

    @property
    def steering(self) -> Steering:
        return self._steering

    @steering.setter
    def steering(self, steering: Steering) -> None:
        beam = self._beam(self.position_um, 1.0)
        self._steering = steering
        self.position_um = steering.position_um(beam.fx_mhz, beam.fy_mhz)
        self._played.clear()
        self._played.append((0.0, TrapSequence.hold(self.position_um, 0.0, self.strength)))

    def start(self) -> None:
        """Start streaming where the beam was parked, since that is where the bead is."""
        parked = self._deflector.parked_beam()
        if parked and self._in_band(parked):
            self.position_um = self._steering.position_um(parked.fx_mhz, parked.fy_mhz)
        self._deflector.start(self._beam(self.position_um, self.strength))
        self._rest(self._deflector.time_s())

    def check(self, sequence: TrapSequence) -> None:
        """Refuse a sequence whose frequencies or amplitude the deflector cannot give."""
        between = sequence.at(np.linspace(0, sequence.duration_s, _CHECK_POINTS))
        knots = (sequence.x_um, sequence.y_um, sequence.strength)
        x_um, y_um, strength = map(np.concatenate, zip(knots, between, strict=True))
        self._limits.check(self._steering.drive(x_um, y_um, strength))

    def play(self, sequence: TrapSequence, not_before_s: float = 0.0) -> float:
        """Queue a sequence, and return when it starts."""
        self.check(sequence)
        strength = float(sequence.strength[-1])
        period_s = self._deflector.timing.position_period_s
        source = _Source(sequence, self._steering, period_s, self._beam(sequence.end_um, strength))
        start_s = self._deflector.play(source, not_before_s)
        self.position_um, self.strength = sequence.end_um, strength
        self.rests_from_s = start_s + sequence.duration_s
        self._played.append((start_s, sequence))
        return start_s

    def halt(self) -> None:
        """Drop what is queued, and hold the bead wherever it has got to."""
        if self.rests_from_s <= self._deflector.time_s():
            return
        beam, from_s = self._deflector.cancel()
        self.position_um = self._steering.position_um(beam.fx_mhz, beam.fy_mhz)
        self.strength = self.strength or 1.0
        self._rest(from_s)
        wanted = self._beam(self.position_um, self.strength)
        if not math.isclose(beam.amplitude, wanted.amplitude, rel_tol=1e-3):
            with suppress(DeviceError):  # The next wait meets whatever stopped the stream.
                self.play(TrapSequence.hold(self.position_um, 0.0, self.strength))

    def commanded(self, time_s: Floats) -> Floats:
        """Shape (3, n): x, y and strength at recent, ascending bench times. For any thread."""
        told = np.tile([[*self.position_um, self.strength]], (len(time_s), 1)).T
        end = len(time_s)
        for start_s, sequence in reversed(self._played.copy()):
            told[:, :end] = sequence.at(time_s[:end] - start_s)
            end = min(end, int(np.searchsorted(time_s, start_s)))
            if not end:
                break
        return told

    def _rest(self, from_s: float) -> None:
        self.rests_from_s = from_s
        self._played.append((from_s, TrapSequence.hold(self.position_um, 0.0, self.strength)))

    def _beam(self, at_um: Point, strength: float) -> Beam:
        x_um, y_um, strengths = np.array([[at_um[0]], [at_um[1]], [strength]], dtype=np.float64)
        return Beam(*self._steering.drive(x_um, y_um, strengths)[:, 0].tolist())

    def _in_band(self, beam: Beam) -> bool:
        """A card that was just powered up sits at 0 V, a band edge, where no bead waits."""
        (x_mhz, y_mhz), half_mhz = self._limits.centre_mhz, 0.498 * self._limits.band_mhz
        return abs(beam.fx_mhz - x_mhz) < half_mhz and abs(beam.fy_mhz - y_mhz) < half_mhz
