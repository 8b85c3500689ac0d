"""An ace 2 around pylon's emulator, which itself has no clock, no chunks and no overruns."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from pypylon import pylon

from tests.drivers.helpers import eventually
from tests.drivers.standins.ace2_features import TIMESTAMPS, Node, NodeMap

_InstantCamera = pylon.InstantCamera
_POWERED_FOR_S = 4321.987654
_FIRST_FRAME_AFTER_S = 0.00371
_CANCELLED = 0xE2000102, "The buffer was cancelled."


@dataclass
class Exposure:
    """The truth about one frame. `header_px` is what the camera claims for its place."""

    frame_id: int
    block_id: int
    triggered_s: float
    start_s: float
    offset_px: tuple
    header_px: tuple
    fate: str | None
    image: np.ndarray | None = None


class Ace2:
    """Stands in for `pylon.InstantCamera`, and lives on when the driver closes it.

    Attributes:
        scene: Makes the image of an exposure; with None the emulator itself grabs and draws.
        fate: For a frame's number in this run, None or "dropped", "failed", "no pulse", "ignored".
        exposures: Every frame since the bench was made, by frame id.
        moves: How it takes a move of the region while grabbing: "obeyed", "refused" or "ignored".
        frames_select_timestamps: Whether a frame's own node map can choose among its timestamps.
        stuck_streams: How many streams, the present one included, give only failed grabs.
        floods: Whether a stuck stream fails at once whenever it is asked, not once a frame.
        starts: How often grabbing has begun.
    """

    def __init__(self, bench):
        self._bench = bench
        self.scene = self.numbered_image
        self.fate = lambda number: None
        self.clock_ppm, self.latch_takes_s, self.move_takes_frames = 50.0, 0.0, 3
        self.usb_speed = "SuperSpeed"
        self.moves, self.frames_select_timestamps = "obeyed", False
        self.stuck_streams = self.starts = 0
        self.floods = False
        self.exposures = {}
        self.emulator = self.nodes = None
        self._grabbing = False

    def __call__(self, device):
        self.emulator = _InstantCamera(device)
        return self

    def __getattr__(self, name):
        return getattr(self.emulator, name)

    def Open(self):
        self.emulator.Open()
        self.nodes = NodeMap(
            self.emulator.GetNodeMap(), self._note_move, self._latch_ns, self._locked
        )
        self.nodes.own["BslUSBSpeedMode"] = Node(self.usb_speed)

    def DestroyDevice(self):
        emulator, self.emulator = self.emulator, None
        emulator.DestroyDevice()

    def GetNodeMap(self):
        return self.nodes

    def IsGrabbing(self):
        return self._grabbing

    def StartGrabbing(self, strategy):
        assert strategy == pylon.GrabStrategy_OneByOne
        nodes = self.nodes
        if self.scene is None:
            self.emulator.StartGrabbing(strategy)
        else:
            nodes.GetNode("TLParamsLocked").SetValue(1)
        with self._bench.card.changed:
            self.size_px, self.exposure_s = (
                (nodes["Width"], nodes["Height"]),
                nodes["ExposureTime"] * 1e-6,
            )
            self.twelve_bits = nodes["PixelFormat"] == "Mono12"
            self.starts, self._delay_s = self.starts + 1, nodes.trigger_delay_s()
            self._frame_s = self.exposure_s + nodes.readout_s()
            self._period_s = (1 + self.clock_ppm * 1e-6) / nodes.resulting_rate_hz()
            self._trigger = nodes["TriggerSource"] if nodes["TriggerMode"] == "On" else None
            self._line, self._buffers = nodes.pulsing_line(), self.MaxNumBuffer.GetValue()
            self._offsets = deque([(0, (nodes["OffsetX"], nodes["OffsetY"]))])
            self._next_s = self._bench.now_s + _FIRST_FRAME_AFTER_S
            self._count = self._block_id = 0
            self._in_flight, self._ready = deque(), deque()
            self._grabbing = True

    def StopGrabbing(self):
        with self._bench.card.changed:
            self.stuck_streams = max(self.stuck_streams - self._grabbing, 0)
            self._grabbing = False
        self.emulator.StopGrabbing()
        if self.emulator.IsOpen() and not self.emulator.IsCameraDeviceRemoved():
            self.nodes.GetNode("TLParamsLocked").SetValue(0)

    def RetrieveResult(self, timeout_ms, handling):
        assert handling == pylon.TimeoutHandling_Return
        if self.scene is None:
            return self._emulated_result(timeout_ms, handling)
        if self.stuck_streams and self.floods and not self._ready:
            self._bench.run(0.001)
            return _Result(self, Exposure(0, 0, 0.0, 0.0, (), (), "failed"))
        if timeout_ms and not self._ready:
            self._bench.idle(timeout_ms / 1000)
        return _Result(self, self._ready.popleft()) if self._ready else pylon.GrabResult()

    def play_files(self, folder):
        """Let the emulator grab, with these images on its sensor."""
        self.scene = None
        settings = {"TestImageSelector": "Off", "ImageFileMode": "On", "ImageFilename": str(folder)}
        for name, value in settings.items():
            self.nodes.GetNode(name).SetValue(value)

    def unplug(self):
        self.nodes.GetNode("FirePnPCallback").Execute()
        eventually(self.emulator.IsCameraDeviceRemoved)

    def live_until(self, until_s, trigger_line, triggers_s):
        """Expose and read out. Returns the line that pulsed, and when."""
        if not self._grabbing:
            return None, []
        pulses_s = []
        if self._trigger is None:
            while self._next_s < until_s:
                pulses_s += self._expose(self._next_s - self._delay_s, self._next_s)
                self._next_s += self._period_s
        elif self._trigger == trigger_line:
            for at_s in triggers_s:
                if at_s >= self._next_s - _FIRST_FRAME_AFTER_S * (self._count == 0):
                    self._expose(at_s, at_s + self._delay_s)
                    self._next_s = at_s + self._delay_s + self._frame_s - 1e-6
        while self._in_flight and self._in_flight[0].start_s + self._frame_s + 2e-4 <= until_s:
            exposure = self._in_flight.popleft()
            if exposure.fate != "dropped" and len(self._ready) < self._buffers:
                exposure.image = self.scene(exposure) if self.scene else None
                self._ready.append(exposure)
        return self._line, pulses_s

    def numbered_image(self, exposure):
        """A dark frame whose first bytes are its id; `exposure_of` finds its truth again."""
        image = np.zeros(self.size_px[::-1], np.uint8)
        image[0, :4] = np.frombuffer(np.uint32(exposure.frame_id).tobytes(), np.uint8)
        return image

    def exposure_of(self, image):
        return self.exposures[int(image[0, :4].view(np.uint32)[0])]

    def clock_ns(self, time_s):
        return round((_POWERED_FOR_S + time_s / (1 + self.clock_ppm * 1e-6)) * 1e9)

    def _expose(self, triggered_s, start_s):
        fate, self._count = self.fate(self._count), self._count + 1
        fate = "failed" if self.stuck_streams else fate
        if fate == "ignored":  # A missed trigger leaves no gap in the ids.
            return []
        while len(self._offsets) > 1 and self._offsets[1][0] < self._count:
            self._offsets.popleft()
        # At its worst: the header has the new offset at once, and the pixels only later.
        offsets = self._offsets[0][1], self._offsets[-1][1]
        frame_id = 70_000 + len(self.exposures)
        exposure = Exposure(frame_id, self._block_id, triggered_s, start_s, *offsets, fate)
        self.exposures[frame_id] = exposure
        self._in_flight.append(exposure)
        self._block_id += 1
        return [] if fate == "no pulse" else [start_s]

    def _locked(self):
        return self._grabbing and self.moves == "refused"

    def _note_move(self):
        with self._bench.card.changed:
            if self._grabbing and self.moves == "obeyed":
                offset_px = self.nodes["OffsetX"], self.nodes["OffsetY"]
                self._offsets.append((self._count + self.move_takes_frames, offset_px))

    def _latch_ns(self):
        self._bench.run(self.latch_takes_s / 2)
        latched_ns = self.clock_ns(self._bench.now_s)
        self._bench.run(self.latch_takes_s / 2)
        return latched_ns

    def _emulated_result(self, timeout_ms, handling):
        result = self.emulator.RetrieveResult(timeout_ms, handling)
        if not result.IsValid():
            return result
        while not self._ready:
            self._bench.run(self._period_s)
        return _EmulatedResult(result, _Result(self, self._ready.popleft()))


class _Result:
    def __init__(self, camera, exposure):
        self._camera, self._exposure = camera, exposure
        self._selector = Node(camera.nodes["BslChunkTimestampSelector"], TIMESTAMPS)

    def IsValid(self):
        return True

    def GrabSucceeded(self):
        return self._exposure.fate != "failed"

    def GetErrorCode(self):
        return 0 if self.GrabSucceeded() else _CANCELLED[0]

    def GetErrorDescription(self):
        return "" if self.GrabSucceeded() else _CANCELLED[1]

    def GetBlockID(self):
        return self._exposure.block_id

    def GetOffsetX(self):
        return self._exposure.header_px[0]

    def GetOffsetY(self):
        return self._exposure.header_px[1]

    def GetArray(self):
        return self._exposure.image

    def Release(self):
        self._exposure.image = None

    def GetChunkDataNodeMap(self):
        assert self.GrabSucceeded(), "a failed grab has no chunks"
        return self

    def GetNode(self, name):
        camera, exposure = self._camera, self._exposure
        enabled = camera.nodes.chunks if camera.nodes["ChunkModeActive"] else ()
        if name == "ChunkFrameID" and "FrameID" in enabled:
            return Node(exposure.frame_id)
        if name == "BslChunkTimestampSelector" and camera.frames_select_timestamps:
            return self._selector
        if name == "BslChunkTimestampValue" and "Timestamp" in enabled:
            moments_s = {"FrameStart": exposure.triggered_s, "ExposureStart": exposure.start_s}
            return Node(camera.clock_ns(moments_s[self._selector.value]))
        return camera.nodes.GetNode("NoSuchFeature")


class _EmulatedResult:
    """A real grab result, with chunks added."""

    def __init__(self, result, stand_in):
        self._result, self.GetChunkDataNodeMap = result, stand_in.GetChunkDataNodeMap

    def __getattr__(self, name):
        return getattr(self._result, name)
