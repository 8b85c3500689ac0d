"""The node map of pylon's emulator, with the features of an ace 2 that it lacks laid over it."""

from pypylon import genicam

ROW_TIME_S = 9.12e-6
READOUT_OVERHEAD_S = 0.82e-3
_EXPOSURE_GAP_S = 50e-6
_TRIGGER_LAG_S = 0.98e-3  # With one readout, that makes the 21.5 ms seen on the whole sensor.
_LINK_BYTES_PER_S = 360e6
TIMESTAMPS = ("FrameStart", "ExposureStart", "ExposureEnd")


class Node:
    """A feature that the emulator does not have."""

    def __init__(self, value=None, symbolics=(), get=None, on_set=None):
        self.value, self.symbolics, self.get, self.on_set = value, symbolics, get, on_set

    def IsValid(self):
        return True

    IsReadable = IsWritable = IsValid

    def GetSymbolics(self):
        return self.symbolics

    def GetValue(self):
        return self.get() if self.get else self.value

    def SetValue(self, value):
        if type(value) is not type(self.value) or (self.symbolics and value not in self.symbolics):
            raise genicam.InvalidArgumentException(f"{value!r} is not a value of this feature")
        self.value = value
        if self.on_set:
            self.on_set(value)

    def Execute(self):
        self.on_set(None)


class _Stepped:
    """An integer of the emulator, with the increment of the real camera."""

    def __init__(self, node, step, on_set, locked):
        self._node, self._step, self._on_set, self._locked = node, step, on_set, locked

    def __getattr__(self, name):
        return getattr(self._node, name)

    def GetInc(self):
        return self._step

    def IsWritable(self):
        return self._node.IsWritable() and not self._locked()

    def SetValue(self, value):
        if self._locked():
            raise genicam.AccessException("Node is not writable.")
        if value % self._step:
            raise genicam.OutOfRangeException(f"{value} is not a multiple of {self._step}")
        self._node.SetValue(value)
        self._on_set()


class NodeMap:
    def __init__(self, emulated, on_move, latch_ns, region_locked):
        self._emulated = emulated
        self.chunks = set()
        latched = Node(0)
        self.own = {
            "BslNoiseReduction": Node(0.5),
            "BslSharpnessEnhancement": Node(1.5),
            "BslResultingAcquisitionFrameRate": Node(get=self.resulting_rate_hz),
            "BslExposureStartDelay": Node(get=lambda: 1e6 * self.trigger_delay_s()),
            "BslChunkTimestampSelector": Node("FrameStart", TIMESTAMPS),
            "ChunkModeActive": Node(False),
            "ChunkSelector": Node("Timestamp", ("Timestamp", "FrameID", "CounterValue")),
            "ChunkEnable": Node(False, on_set=lambda _: self.chunks.add(self["ChunkSelector"])),
            "TimerSelector": Node("Timer1", ("Timer1", "Timer2")),
            "TimerTriggerSource": Node("Off", ("Off", "ExposureStart", "ExposureActive")),
            "TimerDelay": Node(0.0),
            "TimerDuration": Node(10.0),
            "TimestampLatch": Node(on_set=lambda _: latched.SetValue(latch_ns())),
            "TimestampLatchValue": latched,
        }
        for name, step in (("Width", 4), ("Height", 1), ("OffsetX", 4), ("OffsetY", 2)):
            self.own[name] = _Stepped(emulated.GetNode(name), step, on_move, region_locked)
        for name, size in (("Width", 3840), ("Height", 2160)):
            emulated.GetNode(f"{name}Max").SetValue(size)

    def GetNode(self, name):
        return self.own.get(name) or self._emulated.GetNode(name)

    def __getitem__(self, name):
        return self.GetNode(name).GetValue()

    def readout_s(self):
        return READOUT_OVERHEAD_S + self["Height"] * ROW_TIME_S

    def trigger_delay_s(self):
        return _TRIGGER_LAG_S + self.readout_s()

    def resulting_rate_hz(self):
        exposure_s = self["ExposureTime"] * 1e-6 + _EXPOSURE_GAP_S
        rate_hz = 1 / max(self.readout_s(), exposure_s, self["PayloadSize"] / _LINK_BYTES_PER_S)
        limited = self["AcquisitionFrameRateEnable"]
        return min(rate_hz, self["AcquisitionFrameRate"]) if limited else rate_hz

    def pulsing_line(self):
        """The output that gives one edge for each exposure, if the settings make one."""
        for line in ("Line2", "Line3"):
            self.GetNode("LineSelector").SetValue(line)
            source = self["LineSource"] if self["LineMode"] == "Output" else "Off"
            apart = self.readout_s() + self["ExposureTime"] * 1e-6 < 1 / self.resulting_rate_hz()
            timed = source == "Timer1Active" and self["TimerTriggerSource"] == "ExposureStart"
            if timed or (source == "ExposureActive" and apart):
                return line
        return None
