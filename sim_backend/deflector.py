"""The simulated deflector. Its samples are made as the world needs them."""

import math
import threading
import time

import numpy as np

from drivers.deflector import Beam, DriveLimits, DriveSource, SlotTiming
from drivers.errors import DeviceError, EmergencyStopError, UnderflowError
from drivers.slots import Playlist, parked_amplitude
from sim_backend.clock import VirtualClock
from sim_backend.truth import WORKING_AMPLITUDE
from sim_backend.world import World

_FEED_EVERY_S = 0.05


class SimulatedDeflector:
    """Has the latency of a card's buffer. When paced, that buffer can also run dry."""

    def __init__(self, world: World, clock: VirtualClock, limits: DriveLimits) -> None:
        self._world, self._clock, self._limits = world, clock, limits
        self._buffer_s = world.settings.output_buffer_s
        self._lock = threading.RLock()
        self._playlist: Playlist | None = None
        # A bead is waiting at home, as the last command would have left it.
        self._static = Beam(*limits.centre_mhz, parked_amplitude(WORKING_AMPLITUDE, world.timing))
        self._error: DeviceError | None = None
        self._underflows_s = [f.at_s for f in world.settings.faults_of("underflow", world.origin_s)]
        self._closed = threading.Event()
        self._feeder = threading.Thread(target=self._feed, name="simulated feeder", daemon=True)

    @property
    def identity(self) -> str:
        return f"Simulated deflector {self._world.truth.serial}"

    @property
    def timing(self) -> SlotTiming:
        return self._world.timing

    @property
    def latency_s(self) -> float:
        return self._buffer_s

    def parked_beam(self) -> Beam | None:
        return self._static

    def start(self, hold: Beam) -> None:
        with self._lock:
            if isinstance(self._error, EmergencyStopError):
                raise self._error
            self._playlist = Playlist(hold, self.timing, self._limits, self._world.time_s)
            self._error = None
            if self._feeder.ident is None:
                self._feeder.start()

    def play(self, source: DriveSource, not_before_s: float = 0.0) -> float:
        with self._lock:
            return self._streaming().add(source, max(not_before_s, self.time_s() + self._buffer_s))

    def cancel(self) -> tuple[Beam, float]:
        with self._lock:
            return self._playlist.clear() if self._playlist else (self._static, self.time_s())

    def time_s(self) -> float:
        return self._world.time_s

    def check(self) -> None:
        if self._error:
            raise self._error

    def park(self) -> None:
        with self._lock:
            if self._playlist:
                beam, self._playlist = self._playlist.last_lit, None
                self._static = beam._replace(
                    amplitude=parked_amplitude(beam.amplitude, self.timing)
                )

    def go_dark(self) -> None:
        with self._lock:
            self.park()
            self._static = self._static._replace(amplitude=0.0)
            self._error = EmergencyStopError(
                "The emergency stop switched the trap off. Open the rig again to light it."
            )

    def close(self) -> None:
        self.park()
        self._closed.set()
        if self._feeder.is_alive():
            self._feeder.join(timeout=5)

    def output_until(self, time_s: float) -> None:
        """Drive the world up to `time_s`, or up to an injected underflow."""
        with self._lock:
            starved = bool(self._underflows_s) and self._underflows_s[0] <= time_s
            if starved:
                time_s = self._underflows_s.pop(0)
            stride = self.timing.samples_per_position
            positions = math.ceil((self._world.sample_at(time_s) - self._world.samples) / stride)
            if positions > 0:
                self._put_out(positions)
            if starved:
                self._underflow()

    def _put_out(self, positions: int) -> None:
        if self._playlist:
            try:
                self._world.advance(self._playlist.pull(positions))
                return
            except Exception as error:
                self._fail(DeviceError(f"The deflector's stream stopped: {error}"))
        samples = positions * self.timing.samples_per_position
        self._world.advance(np.repeat(np.reshape(self._static, (3, 1)), samples, axis=1))

    def _streaming(self) -> Playlist:
        self.check()
        if self._playlist is None:
            raise DeviceError("The deflector is parked. Start it before playing.")
        return self._playlist

    def _underflow(self) -> None:
        if self._playlist:
            self._fail(UnderflowError("The deflector's output ran out of samples (underflow)."))

    def _fail(self, error: DeviceError) -> None:
        self.park()
        self._clock.halt_at(self.time_s() - 1.0)
        self._error = error

    def _feed(self) -> None:
        """A real feeder must run before its buffer is empty; so must this thread, when paced."""
        fed_at, paced = time.perf_counter(), False
        while not self._closed.wait(min(_FEED_EVERY_S, self._buffer_s / 4)):
            starved = paced and time.perf_counter() - fed_at > self._buffer_s
            if starved and self._clock.speed is not None:
                with self._lock:
                    self._underflow()
            fed_at, paced = time.perf_counter(), self._clock.speed is not None
