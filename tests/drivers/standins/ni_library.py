"""Python functions in the place of NI's C library, so that all of nidaqmx's own code runs."""

import ctypes
import itertools
import re
import threading

import numpy as np
from nidaqmx import _lib
from nidaqmx.error_codes import DAQmxErrors

from tests.drivers.standins.card import OUTPUTS, CardError, Task

_RESERVE = 4
_GROUP_BY_CHANNEL, _ONE_CHANNEL_FOR_ALL_LINES = 0, 1
_CHANNEL_TYPES = {"ai": 10100, "ao": 10102, "ci": 10131, "co": 10132, "do": 10153}
_READ_BACK_NOISE_VOLTS = 3e-4


def install(card, monkeypatch):
    library = _lib.DaqFunctionImporter(_Library(card))
    for name, value in (("_windll", library), ("_cdll", library), ("_encoding", "utf-8")):
        monkeypatch.setattr(_lib.lib_importer, name, value)


class _Function:
    """Checks its arguments against `argtypes` as ctypes does, and turns errors into codes."""

    def __init__(self, name, body, card, last):
        self.name, self.body, self.card, self.last, self.argtypes = name, body, card, last, None

    def __call__(self, *arguments):
        for kind, argument in zip(self.argtypes, arguments, strict=False):
            try:
                kind.from_param(argument)
            except TypeError as error:
                raise ctypes.ArgumentError(str(error)) from error
        with self.card.changed:
            try:
                if self.card.refusals.get(self.name):
                    raise CardError(self.card.refusals[self.name].pop(0))
                return self.body(*map(_plain, arguments)) or 0
            except CardError as error:
                self.last.code = error.code
                return error.code
            finally:
                if self.name in ("WriteAnalogF64", "ClearTask"):
                    self.card.changed.notify_all()


def _plain(argument):
    if isinstance(argument, ctypes._SimpleCData):
        return argument.value
    return argument.decode() if isinstance(argument, bytes) else getattr(argument, "_obj", argument)


def _give(value, out, size=None):
    """A string is asked for twice, first for its size."""
    if isinstance(value, str):
        if not size:
            return len(value) + 1
        value = value.encode()
    out.value = value
    return 0


class _Library:
    def __init__(self, card):
        self._last = threading.local()
        calls = _Calls(card, self._last)
        for name in dir(calls):
            if name[0].isupper():
                function = _Function(name, getattr(calls, name), card, self._last)
                setattr(self, f"DAQmx{name}", function)


class _Calls:
    """Named as in NIDAQmx.h. The hexadecimal numbers are its attribute ids."""

    def __init__(self, card, last):
        self.card, self.last, self.handles = card, last, itertools.count(1)
        self.rng = np.random.default_rng(0)

    def task(self, handle, healthy=False):
        if handle not in self.card.tasks:
            raise CardError(-200088)
        if healthy and self.card.tasks[handle].error:
            raise CardError(self.card.tasks[handle].error)
        return self.card.tasks[handle]

    def add(self, handle, kind, physical, valid):
        device, channel = physical.split("/", 1)
        if device != self.card.name:
            raise CardError(-200220)
        if not re.fullmatch(valid, channel):
            raise CardError(-200170)
        task = self.task(handle)
        task.kind = kind
        task.channels.append(channel)
        return task

    def names(self, handle):
        return ", ".join(f"{self.card.name}/{name}" for name in self.task(handle).channels)

    def arrived(self, task):
        return sum(1 for due_s, _ in task.stamps if due_s <= self.card.now_s)

    def GetExtendedErrorInfo(self, out, size):
        _give(DAQmxErrors(self.last.code).name.replace("_", " ").capitalize(), out, size)

    def GetSystemInfoAttribute(self, attribute, out, size=None):
        values = {0x193B: self.card.name, 0x1272: 25, 0x1923: 5, 0x2F22: 0}
        return _give(values[attribute], out, size)

    def GetDeviceAttribute(self, name, attribute, out, size=None):
        outputs = ", ".join(f"{name}/{output}" for output in self.card.outputs)
        lines = [f"{name}/port0/line{n}" for n in range(self.card.lines)]
        lines += [f"{name}/port{port}/line{n}" for port in (1, 2) for n in range(8)]
        values = {0x631: "PCIe-6363", 0x632: 0x1ABCDEF, 0x231F: outputs, 0x2322: ", ".join(lines)}
        return _give(values[attribute], out, size)

    def CreateTask(self, name, out):
        out.value = next(self.handles)
        self.card.tasks[out.value] = Task()

    def ClearTask(self, handle):
        error = self.task(handle).error
        del self.card.tasks[handle]
        if error:
            raise CardError(error)

    def StartTask(self, handle):
        self.card.start(self.task(handle))

    def TaskControl(self, handle, action):
        assert action == _RESERVE
        self.card.reserve(self.task(handle))

    def IsTaskDone(self, handle, out):
        out.value = not self.task(handle, healthy=True).running

    def GetTaskAttribute(self, handle, attribute, out, size=None):
        return _give({0x1276: f"task{handle}", 0x1273: self.names(handle)}[attribute], out, size)

    def CreateAOVoltageChan(self, handle, physical, name, low, high, units, scale):
        self.add(handle, "ao", physical, "|".join(self.card.outputs))

    def CreateDOChan(self, handle, lines, name, grouping):
        assert grouping == _ONE_CHANNEL_FOR_ALL_LINES
        for line in lines.split(","):
            self.add(handle, "do", line, r"port[0-2]/line\d+")

    def CreateAIVoltageChan(self, handle, physical, name, wiring, low, high, units, scale):
        self.add(handle, "ai", physical, r"_ao[0-3]_vs_aognd")

    def CreateCICountEdgesChan(self, handle, physical, name, edge, initial, direction):
        self.add(handle, "ci", physical, "ctr[0-3]")

    def CreateCOPulseChanFreq(self, handle, physical, name, units, idle, delay, rate_hz, duty):
        self.add(handle, "co", physical, "ctr[0-3]").rate_hz = self.card.coerce(rate_hz)

    def SetChanAttribute(self, handle, channel, attribute, value):
        assert attribute == {"ci": 0x18C7, "co": 0x18E1}[self.task(handle).kind]
        self.task(handle).terminal = value

    def GetChanAttribute(self, handle, channel, attribute, out):
        task = self.task(handle)
        values = {0x187F: _CHANNEL_TYPES[task.kind], 0x1178: task.rate_hz, 0x695: 10322}
        _give(values[attribute], out)

    def CfgSampClkTiming(self, handle, source, rate_hz, edge, mode, samples):
        task = self.task(handle)
        task.clock, task.edge, task.buffer_samples = source, edge, samples
        task.rate_hz = self.card.coerce(rate_hz)

    def CfgImplicitTiming(self, handle, mode, samples):
        assert mode == 10123, "only a continuous pulse train is stood in for"

    def GetTimingAttribute(self, handle, attribute, out):
        _give({0x1344: self.task(handle).rate_hz}[attribute], out)

    def SetTimingAttribute(self, handle, attribute, value):
        setattr(self.task(handle), {0x221E: "filtered", 0x221F: "filter_s"}[attribute], value)

    def SetExportedSignalAttribute(self, handle, attribute, value):
        setattr(self.task(handle), {0x1663: "exported_to"}[attribute], value)

    def SetWriteAttribute(self, handle, attribute, value):
        setattr(self.task(handle), {0x1453: "regeneration"}[attribute], value)

    def SetBufferAttribute(self, handle, attribute, value):
        setattr(self.task(handle), {0x186D: "buffer_samples"}[attribute], value)

    def GetWriteAttribute(self, handle, attribute, out):
        task = self.task(handle)
        generated = task.generated or 2**64 - 1  # So it reads until the first sample has left.
        _give(
            {0x192B: generated, 0x217E: 1 if task.kind == "do" else len(task.channels)}[attribute],
            out,
        )

    def GetReadAttribute(self, handle, attribute, out, size=None):
        task = self.task(handle, healthy=True)
        if attribute == 0x1223:
            return _give(self.arrived(task), out)
        return _give({0x217B: len(task.channels), 0x1823: self.names(handle)}[attribute], out, size)

    def WriteAnalogF64(self, handle, samples, auto_start, timeout, layout, data, written, _):
        task = self.task(handle)
        assert layout == _GROUP_BY_CHANNEL
        assert np.isfinite(data).all(), "NaN has reached the card"
        self.card.write(task, data.reshape(len(task.channels), samples), auto_start)
        written.value = samples

    def WriteDigitalU32(self, handle, samples, auto_start, timeout, layout, data, written, _):
        self.card.write(self.task(handle), data.reshape(1, samples), auto_start)
        written.value = samples

    def WriteDigitalScalarU32(self, handle, auto_start, timeout, value, _):
        self.card.write(self.task(handle), np.array([[value]]), auto_start)

    def ReadDigitalScalarU32(self, handle, timeout, out, _):
        self.card.reserve(task := self.task(handle))
        out.value = self.card.port & task.mask

    def ReadAnalogF64(self, handle, samples, timeout, layout, data, size, read, _):
        rows = [OUTPUTS.index(name[1:4]) for name in self.task(handle).channels]
        noise = self.rng.normal(0, _READ_BACK_NOISE_VOLTS, (len(rows), samples))
        data.flat, read.value = (self.card.volts[rows, None] + noise).flat, samples

    def ReadCounterU32Ex(self, handle, samples, timeout, layout, data, size, read, _):
        task = self.task(handle, healthy=True)
        if samples > self.arrived(task):
            raise CardError(-200284)
        data[:samples] = [task.stamps.popleft()[1] for _ in range(samples)]
        read.value = samples
