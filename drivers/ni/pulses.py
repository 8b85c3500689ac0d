"""The card's half of the frame clock: it stamps pulses, and can trigger the camera."""

from collections.abc import Callable

import nidaqmx
import numpy as np

from drivers.deflector import Deflector, Floats
from drivers.errors import CounterError, DeviceError, DeviceUnavailableError
from drivers.ni.card import Card, discard
from drivers.ni.errors import translated
from drivers.ni.stream import Stream


class NiPulses:
    """Implements `drivers.frame_clock.Pulses`.

    Args:
        fail: Stops a stream with an error, and parks. Only a new stream can have a new counter,
            since it must count from the first sample.
    """

    def __init__(
        self,
        card: Card,
        deflector: Deflector,
        live_stream: Callable[[], Stream | None],
        fail: Callable[[Stream, DeviceError], None],
    ) -> None:
        self._card, self._deflector, self._live_stream = card, deflector, live_stream
        self._fail = fail
        self._triggers: nidaqmx.Task | None = None

    @property
    def running(self) -> bool:
        return self._live_stream() is not None

    @property
    def resolution_s(self) -> float:
        return 1 / self._deflector.timing.sample_rate_hz

    def time_s(self) -> float:
        return self._deflector.time_s()

    def take(self) -> Floats:
        if stream := self._live_stream():
            try:
                return stream.take_stamps()
            except DeviceUnavailableError as error:
                self._fail(stream, error)
            except DeviceError as error:
                stopped = CounterError(
                    "The counter that times the frames has stopped, and the trap is parked. Check "
                    f"the camera's sync wire for noise, and pulse_filter_s. {error}"
                )
                self._fail(stream, stopped)
        return np.empty(0)

    def start_triggers(self, rate_hz: float) -> float:
        self.stop_triggers()
        with translated(self._card.name):
            self._triggers, taken_hz = self._card.start_triggers(rate_hz)
        return taken_hz

    def stop_triggers(self) -> None:
        task, self._triggers = self._triggers, None
        if task is not None:
            discard(task)
