"""One unbroken run of the card's output, with the counter that stamps pulses on its clock."""

import math
import sys
import threading
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple

import nidaqmx
import numpy as np
from nidaqmx.stream_readers import CounterReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter
from numpy.typing import NDArray

from drivers.deflector import Beam, DriveLimits, Floats, SlotTiming
from drivers.errors import DeviceError
from drivers.ni.card import CALL_TIMEOUT_S, Card, discard
from drivers.ni.errors import translated, underflow
from drivers.ni.volts import Coding
from drivers.slots import Playlist

CHUNKS_AHEAD = 8
_COUNTER_RANGE = 1 << 32
_NO_SAMPLE_YET = (1 << 64) - 1  # What the count of samples can read until the first has left.


class _Chunk(NamedTuple):
    first_sample: int
    samples: Floats
    lit_before: Beam


class Stream:
    """Safe to call from any thread, and once halted it leaves the card alone.

    Writing is paced by the samples that have left the card, not by room in a buffer. That bounds
    the latency whatever the card's FIFO holds, and no write ever has to wait.
    """

    def __init__(
        self,
        card: Card,
        coding: Coding,
        timing: SlotTiming,
        limits: DriveLimits,
        hold: Beam,
        origin_s: float,
        buffer_s: float,
    ) -> None:
        self._card, self._coding, self._origin_s = card, coding, origin_s
        self._positions = math.ceil(buffer_s / CHUNKS_AHEAD / timing.position_period_s)
        self._chunk_samples = self._positions * timing.samples_per_position
        self._ahead_samples = CHUNKS_AHEAD * self._chunk_samples
        self._lock = threading.RLock()
        self._recent: deque[_Chunk] = deque(maxlen=CHUNKS_AHEAD + 2)
        self._written = self._generated = 0
        self._steered = sys.maxsize  # No bound, unless words are found to have ended.
        self._started = False
        self.halted = threading.Event()
        with ExitStack() as tasks, translated(card.name):
            self._stamps = card.stamp_task()
            tasks.callback(discard, self._stamps)
            self._words: nidaqmx.Task | None = None
            if card.has_words:
                self._words = card.word_task(timing.sample_rate_hz, 2 * self._ahead_samples)
                tasks.callback(discard, self._words)
                self._word_writer = DigitalSingleChannelWriter(self._words.out_stream, False)
                self._word_writer.verify_array_shape = False
            # Made last, and so stopped first: its clock drives the others.
            self._output = card.stream_task(timing.sample_rate_hz, 2 * self._ahead_samples)
            tasks.callback(discard, self._output)
            self._writer = AnalogMultiChannelWriter(self._output.out_stream, auto_start=False)
            self._reader = CounterReader(self._stamps.in_stream)
            # Each check is a call to the card, and each call lets a busy thread take a turn.
            self._writer.verify_array_shape = self._reader.verify_array_shape = False
            self.timing = replace(timing, sample_rate_hz=self._output.timing.samp_clk_rate)
            self.playlist = Playlist(hold, self.timing, limits, origin_s)
            for _ in range(CHUNKS_AHEAD):
                self._write_chunk()
            self._tasks = tasks.pop_all()

    def run(self) -> None:
        """Start the output. All else goes first, so as to see its very first sample."""
        with self._lock, translated(self._card.name):
            self._stamps.start()
            if self._words is not None:
                self._words.start()
            self._output.start()
            self._started = True

    @property
    def time_s(self) -> float:
        """The clock at the last `poll`."""
        return self._origin_s + self._generated / self.timing.sample_rate_hz

    def poll(self) -> None:
        """Read the clock, and raise the error that has stopped the card, if one has."""
        with self._lock, translated(self._card.name):
            # A task that has not started is "done" too, which would pass for an underflow.
            if self.halted.is_set() or not self._started:
                return
            generated = _generated(self._output)
            self._generated = max(self._generated, generated)
            # A task that has failed raises its error here, whether or not the property does.
            if self._output.is_task_done() or generated > self._written:
                raise underflow()
            if self._words is not None and self._words.is_task_done():
                raise underflow()

    def top_up(self) -> None:
        """Write until the full lead is restored. For the feeder's thread alone."""
        self.poll()
        limit = self._generated + self._ahead_samples - self._chunk_samples
        while self._written <= limit and not self.halted.is_set():
            self._write_chunk()

    def take_stamps(self) -> Floats:
        """The times of the pulses since the last call."""
        with self._lock, translated(self._card.name):
            waiting = 0 if self.halted.is_set() else self._stamps.in_stream.avail_samp_per_chan
            if not waiting:
                return np.empty(0)
            counts = np.empty(waiting, np.uint32)
            self._reader.read_many_sample_uint32(counts, waiting, timeout=CALL_TIMEOUT_S)
            samples = unwrap(counts, near=self._generated)
        # A count of n means that sample n - 1 had begun, and sample n had not.
        stamped_s = self._origin_s + (samples - 0.5) / self.timing.sample_rate_hz
        return stamped_s - self._card.stamp_lag_s

    def halt(self, ran_dry: bool = False) -> Beam:
        """Stop and free the card, and return the last lit beam that really left it."""
        with self._lock:
            with suppress(DeviceError):
                self.poll()
            if self._words is not None and self._started and not self.halted.is_set():
                # Words that ran dry alone have held the beam where they ended.
                with suppress(nidaqmx.errors.Error):
                    self._steered = _generated(self._words)
            if ran_dry:
                self._generated = self._written
            reached = min(self._generated, self._steered)
            self.halted.set()
            self._tasks.close()
            chunk = self._recent[0]
            for later in self._recent:
                if later.first_sample < reached:
                    chunk = later
            played = chunk.samples[:, : max(reached - chunk.first_sample, 0)]
            lit = np.flatnonzero(played[2])
            return Beam(*played[:, lit[-1]].tolist()) if lit.size else chunk.lit_before

    def _write_chunk(self) -> None:
        # Generated outside the lock, so that a slow source cannot delay an emergency stop.
        lit_before = self.playlist.last_lit
        samples = self.playlist.pull(self._positions)
        volts, port = self._coding.encode(samples, self.timing.samples_per_position)
        with self._lock, translated(self._card.name):
            if not self.halted.is_set():
                # With room for twice the lead, a partial write is a fault, and raises.
                if port is not None:  # First, so that no light is queued without its words.
                    self._word_writer.write_many_sample_port_uint32(port, timeout=CALL_TIMEOUT_S)
                self._writer.write_many_sample(volts, timeout=CALL_TIMEOUT_S)
                self._recent.append(_Chunk(self._written, samples, lit_before))
                self._written += self._chunk_samples


def _generated(task: nidaqmx.Task) -> int:
    count = int(task.out_stream.total_samp_per_chan_generated)
    return 0 if count == _NO_SAMPLE_YET else count


def unwrap(counts: NDArray[np.uint32], near: int) -> NDArray[np.int64]:
    """The full counts behind a 32-bit counter, which wraps after 60 hours at 20 kS/s."""
    half = _COUNTER_RANGE // 2
    return near + (counts.astype(np.int64) - near + half) % _COUNTER_RANGE - half
