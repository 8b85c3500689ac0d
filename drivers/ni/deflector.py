"""The `Deflector` on an NI card: it feeds the stream, and parks the trap on every way out."""

import gc
import threading
import time
from contextlib import ExitStack, suppress

import numpy as np

from drivers.deflector import Beam, DriveLimits, DriveSource, SlotTiming
from drivers.errors import DeviceError, EmergencyStopError, UnderflowError
from drivers.exits import on_exit
from drivers.ni.card import Card
from drivers.ni.errors import translated
from drivers.ni.pulses import NiPulses
from drivers.ni.stream import Stream
from drivers.ni.volts import Coding, VoltCoding
from drivers.settings import CardSettings, DeflectorSettings, SyncSettings
from drivers.slots import parked_amplitude

FEED_PERIOD_S = 0.01


class NiDeflector:
    """Implements `drivers.deflector.Deflector`. Opening it changes no output.

    Attributes:
        coding: Of the RF driver; by default an analog one's.
    """

    def __init__(
        self,
        settings: CardSettings,
        sync: SyncSettings,
        timing: SlotTiming,
        limits: DriveLimits,
        origin_s: float = 0.0,
        coding: Coding | None = None,
    ) -> None:
        self._settings, self._limits, self._origin_s = settings, limits, origin_s
        if coding is None:
            assert isinstance(settings, DeflectorSettings)
            coding = VoltCoding(settings, limits)
        self.coding = coding
        self._card = Card(settings, sync)
        with translated(settings.card):
            self.identity = self._card.identify() + coding.driver
            self._card.check_free(timing.sample_rate_hz)
        self.timing, self.latency_s = timing, settings.buffer_s
        self.pulses = NiPulses(self._card, self, self._live_stream, self._fail)
        self._lock = threading.RLock()
        self._stream: Stream | None = None
        self._feeder: threading.Thread | None = None
        self._error: DeviceError | None = None
        self._last_lit: Beam | None = None
        self._parked: Beam | None = None
        self._halted_at = 0.0
        # True from the first sample until steady values are written: a stopped card is lit or
        # dark by chance.
        self._needs_parking = False
        self._closed = False
        self._until_closed = ExitStack()
        self._until_closed.callback(on_exit(self.close))

    def parked_beam(self) -> Beam | None:
        with self._lock:
            if self._needs_parking or self._closed:
                return None
            with suppress(DeviceError), translated(self._card.name):
                return self.coding.decode(*self._card.read_back())
            return self._parked  # Another program may be using the card's inputs.

    def start(self, hold: Beam) -> None:
        self._limits.check(np.array(hold).reshape(3, 1))
        with self._lock:
            if isinstance(self._error, EmergencyStopError):
                raise self._error
            if self._closed:
                raise DeviceError("The deflector is closed. Open the rig again.")
            self.park()
            if self._stream is None and gc.isenabled():
                # A full collection stops every thread. With numba and scipy loaded it takes
                # half the buffer's time, so spare it all that exists by now.
                gc.freeze()
                self._until_closed.callback(gc.unfreeze)
            origin_s = self._origin_s
            if self._stream is not None:
                # Only the length of the gap comes from the host's clock, and no data lie in it.
                origin_s = self._stream.time_s + time.monotonic() - self._halted_at
            buffer_s = self._settings.buffer_s
            stream = Stream(
                self._card, self.coding, self.timing, self._limits, hold, origin_s, buffer_s
            )
            self._stream, self.timing, self._error = stream, stream.timing, None
            self._needs_parking = True
            try:
                stream.run()
                self._feeder = threading.Thread(
                    target=self._feed, args=(stream,), name="deflector feeder", daemon=True
                )
                self._feeder.start()
            except BaseException:
                self.park()
                raise

    def play(self, source: DriveSource, not_before_s: float = 0.0) -> float:
        self.check()
        stream = self._live_stream()
        if stream is None:
            raise self._error or DeviceError("The deflector is not streaming. Start it first.")
        return stream.playlist.add(source, not_before_s)

    def cancel(self) -> tuple[Beam, float]:
        with self._lock:
            stream = self._live_stream()
            if stream is None:
                if self._last_lit is None:
                    raise self._error or DeviceError("The deflector was never started.")
                return self._last_lit, self.time_s()
        return stream.playlist.clear()

    def time_s(self) -> float:
        stream = self._stream
        if stream is None:
            return self._origin_s
        try:
            stream.poll()
        except DeviceError as error:
            self._fail(stream, error)
        return stream.time_s

    def check(self) -> None:
        self.time_s()  # Ask the card, since a feeder that is stuck would not notice.
        with self._lock:
            if self._error is not None:
                raise self._error.with_traceback(None)

    def park(self) -> None:
        with self._lock:
            self._halt()
            if not self._needs_parking or self._last_lit is None:
                return
            if isinstance(self._error, EmergencyStopError):
                self._blank()  # The stop itself failed to, and nothing may light the trap.
                return
            lit = self._last_lit
            steady = lit._replace(amplitude=parked_amplitude(lit.amplitude, self.timing))
            try:
                with translated(self._card.name):
                    volts, port = self.coding.encode(np.array(steady).reshape(3, 1))
                    if port is not None:  # A word may change only in the dark.
                        self._write_dark()
                        self._card.write_steady_port(int(port[0]))
                    self._card.write_steady(self._settings.outputs, volts[:, 0])
            except DeviceError as error:
                self._blank()
                raise DeviceError(f"The trap could not be parked, and is dark. {error}") from error
            self._parked, self._needs_parking = steady, False

    def go_dark(self) -> None:
        with self._lock:
            if self._closed:
                return
            self._error = EmergencyStopError(
                "The emergency stop has switched the trap off. Open the rig again to light it."
            )
            self._halt()
            self._blank()

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            try:
                self.pulses.stop_triggers()
                self.park()
            except DeviceError:
                self._finish()
                raise
            # Not in a `finally`: after a Ctrl-C in the midst of parking, the exit tries again.
            self._finish()
        if self._feeder is not None and self._feeder.is_alive():
            self._feeder.join(timeout=1.0)

    def _finish(self) -> None:
        self._closed = True
        self._until_closed.close()

    def _live_stream(self) -> Stream | None:
        stream = self._stream
        return None if stream is None or stream.halted.is_set() else stream

    def _feed(self, stream: Stream) -> None:
        try:
            while not stream.halted.wait(FEED_PERIOD_S):
                stream.top_up()
        except DeviceError as error:
            self._fail(stream, error)
        except BaseException as error:
            failure = DeviceError(
                f"The deflector's feeder failed ({type(error).__name__}: {error}). "
                "The trap is parked."
            )
            failure.__cause__ = error
            self._fail(stream, failure)

    def _fail(self, stream: Stream, error: DeviceError) -> None:
        """Park after an error, on whichever thread saw it first."""
        with self._lock:
            if stream is not self._live_stream():
                return
            self._error = error
            self._halt()
            try:
                self.park()
            except DeviceError as worse:
                worse.__context__ = error
                self._error = worse

    def _halt(self) -> None:
        if self._stream is not None and self._needs_parking:
            if not self._stream.halted.is_set():
                self._halted_at = time.monotonic()
            self._last_lit = self._stream.halt(ran_dry=type(self._error) is UnderflowError)

    def _write_dark(self) -> None:
        outputs = self._settings.amplitude_outputs
        self._card.write_steady(outputs, np.full(len(outputs), self._settings.dark_volts))

    def _blank(self) -> None:
        try:
            with translated(self._card.name):
                self._write_dark()
        except DeviceError as error:
            raise DeviceError(
                f"The deflector cannot be switched dark, so THE BEAM MAY BE ON. Close the "
                f"laser's shutter. {error}"
            ) from error
        self._parked = self._last_lit._replace(amplitude=0.0) if self._last_lit else None
        self._needs_parking = False
