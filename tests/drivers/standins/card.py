"""An NI X Series card as the C library shows it: a clock, a finite buffer, real error codes."""

import math
import threading
from collections import deque
from dataclasses import dataclass, field

import numpy as np

OUTPUTS = ("ao0", "ao1", "ao2", "ao3")
ALLOW_REGENERATION = 10097
_TIMEBASE_HZ = 100e6
_RINGING_S, _PULSE_S = 1e-6, 100e-6


class CardError(Exception):
    def __init__(self, code):
        self.code = code


@dataclass(eq=False)
class Task:
    kind: str = ""
    channels: list = field(default_factory=list)
    rate_hz: float = 0.0
    clock: str = ""
    edge: int = 0
    terminal: str = ""
    exported_to: str = ""
    filtered: bool = False
    filter_s: float = 0.0
    buffer_samples: int = 0
    regeneration: int = ALLOW_REGENERATION
    reserved: bool = False
    started_s: float | None = None
    error: int = 0
    generated: int = 0
    buffer: np.ndarray | None = None
    stamps: deque = field(default_factory=deque)

    @property
    def running(self):
        return self.started_s is not None and not self.error

    @property
    def rows(self):
        return [OUTPUTS.index(name) for name in self.channels]

    @property
    def mask(self):
        return sum(1 << int(name.rpartition("line")[2]) for name in self.channels)


class Card:
    """Time passes only in `run_until`.

    Attributes:
        volts: On the four outputs now.
        port: The state of port0 now, which has `lines` lines. No other port can be clocked.
        patient: Whether time waits for the program to write, or the buffer runs dry.
        played: Every clocked sample, in pieces, while `recording`: four volts, and the port.
        steady_writes: The outputs after each unclocked write.
        port_writes: The outputs during each unclocked write to the port.
        refusals: Error codes by C function, each given once.
        slow_edges: Whether a pulse from outside clocks again as it rises and as it falls.
        counts_own_clock: Whether a counter can take `ao/SampleClock` as its source directly.
        filters_s: The widths that its digital filter offers.
    """

    def __init__(self):
        self.name, self.outputs = "Dev1", OUTPUTS
        self.now_s = 0.0
        self.volts = np.zeros(4)
        self.port, self.lines, self.port_writes = 0, 32, []
        self.changed = threading.Condition()
        self.tasks = {}
        self.patient = self.recording = True
        self.played, self.steady_writes = [], []
        self.refusals = {}
        self.held_elsewhere = set()
        self.stamp_delay_s = 0.0
        self.slow_edges = self.counts_own_clock = True
        self.filters_s = (90e-9, 5.12e-6, 2.56e-3)

    def running(self, kind):
        return next((t for t in self.tasks.values() if t.kind == kind and t.running), None)

    def starve(self, kind="ao"):
        """As if the program had stalled: the output ends where it has got to."""
        with self.changed:
            self.running(kind).error = -200290

    def overrun_counter(self):
        """The counter stops, and the output plays on."""
        with self.changed:
            self.running("ci").error = -200141

    def coerce(self, rate_hz):
        return _TIMEBASE_HZ / round(_TIMEBASE_HZ / rate_hz)

    def reserve(self, task):
        terminals = {f"/{self.name}/PFI{n}" for n in range(16)} | {f"/{self.name}/ao/SampleClock"}
        terminals |= {f"/{self.name}/Ctr{n}InternalOutput" for n in range(4)} | {""}
        if {task.clock, task.terminal, task.exported_to} - terminals:
            raise CardError(-89120)
        if task.kind == "do" and task.rate_hz and not task.channels[0].startswith("port0"):
            raise CardError(-200077)
        if task.terminal.endswith("SampleClock") and not self.counts_own_clock:
            raise CardError(-89125)
        if task.filtered and "PFI" not in task.clock:
            raise CardError(-200772)
        if task.filtered and task.filter_s not in self.filters_s:
            raise CardError(-200777)
        taken = {c for t in self.tasks.values() if t.reserved and t is not task for c in t.channels}
        if (taken | self.held_elsewhere) & set(task.channels):
            raise CardError(-50103)
        task.reserved = True

    def start(self, task):
        if task.kind in ("ao", "do") and task.rate_hz and task.buffer is None:
            raise CardError(-200462)
        self.reserve(task)
        task.started_s = self.now_s

    def write(self, task, volts, auto_start):
        if task.error:
            raise CardError(task.error)
        if task.kind == "ao" and np.abs(volts).max() > 10:
            raise CardError(-200561)
        self.reserve(task)
        if not task.rate_hz:
            if not auto_start and not task.running:
                raise CardError(-200846)
            if task.kind == "do":
                self.port = self.port & ~task.mask | int(volts[0, -1]) & task.mask
                self.port_writes.append(self.volts.copy())
            else:
                self.volts[task.rows] = volts[:, -1]
                self.steady_writes.append(self.volts.copy())
            return
        joined = volts.copy() if task.buffer is None else np.hstack([task.buffer, volts])
        if joined.shape[1] > task.buffer_samples:
            raise CardError(-200292)
        task.buffer = joined
        if auto_start and not task.running:
            self.start(task)

    def await_samples(self, until_s):
        """Let the program write what is due by `until_s`. Call with `changed` held."""

        def fed():
            task = self.running("ao")
            return not task or not self.patient or self._due(task, until_s) <= task.buffer.shape[1]

        self.changed.wait_for(fed, timeout=30)

    def run_until(self, until_s, idle_samples):
        """The four volts and the port until then; `idle_samples` of them if nothing plays."""
        task = self.running("ao")
        due = self._due(task, until_s) if task else idle_samples
        volts = np.repeat(self.volts[:, None], due, axis=1)
        port = np.full(due, self.port)
        if task and due:
            ready = min(due, task.buffer.shape[1])
            volts[task.rows, :ready], task.buffer = task.buffer[:, :ready], task.buffer[:, ready:]
            if ready:
                self.volts = volts[:, ready - 1].copy()
            volts[:, ready:] = self.volts[:, None]
            task.generated += ready
            self._clock_port(port, ready)
            if self.recording:
                self.played.append(np.vstack([volts, port])[:, :ready])
            if ready < due:
                assert task.regeneration != ALLOW_REGENERATION, "old samples would play again"
                task.error = -200290
        self.now_s = until_s
        return np.vstack([volts, port])

    def _clock_port(self, port, edges):
        """The digital task has a buffer of its own, and can run dry alone."""
        task = self.running("do")
        if task and task.clock == f"/{self.name}/ao/SampleClock":
            ready = min(edges, task.buffer.shape[1])
            port[:ready] = self.port & ~task.mask | task.buffer[0, :ready].astype(int) & task.mask
            task.buffer, task.generated = task.buffer[:, ready:], task.generated + ready
            port[ready:] = self.port = int(port[ready - 1]) if ready else self.port
            if ready < edges:
                assert task.regeneration != ALLOW_REGENERATION, "old words would play again"
                task.error = -200290

    def pulse(self, terminal, at_s):
        """An edge on a terminal, within the time just run."""
        counter = self.running("ci")
        if counter and counter.clock == f"/{self.name}/{terminal}":
            filter_s = counter.filter_s * counter.filtered
            rings = self.slow_edges and terminal.startswith("PFI") and filter_s < _RINGING_S
            for later_s in (0.0, _RINGING_S, _PULSE_S) if rings else (filter_s,):
                self._stamp(counter, at_s + later_s)

    def triggers(self, from_s, until_s):
        """The terminal of the pulse train, and its edges in this time. They are stamped too."""
        train = self.running("co")
        if not train:
            return "", []
        first, end = (math.ceil((t - train.started_s) * train.rate_hz) for t in (from_s, until_s))
        times_s = [train.started_s + k / train.rate_hz for k in range(max(first, 1), end)]
        for at_s in times_s:
            self.pulse(f"{train.channels[0].capitalize()}InternalOutput", at_s)
        return train.terminal.split("/")[-1], times_s

    def _stamp(self, counter, at_s):
        output = next((t for t in self.tasks.values() if t.kind == "ao" and t.generated), None)
        count = 0
        if output and counter.terminal in (f"/{self.name}/ao/SampleClock", output.exported_to):
            count = math.floor((at_s - output.started_s) * output.rate_hz) + 1
            missed = max(round((counter.started_s - output.started_s) * output.rate_hz), 0)
            # An edge held back by the filter may come just after the time that was run.
            count = min(count, output.generated + output.running) - missed
        counter.stamps.append((at_s + self.stamp_delay_s, count % 2**32))
        if len(counter.stamps) > counter.buffer_samples:
            counter.error = -200279

    def _due(self, task, until_s):
        return round((until_s - task.started_s) * task.rate_hz) - task.generated
