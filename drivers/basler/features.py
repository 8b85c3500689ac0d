"""The settings of an ace 2 camera, by their GenICam names. Callers translate pylon's errors."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pypylon import pylon

from drivers.camera import CameraMode, Region, Sensor, unreachable_rate
from drivers.errors import DeviceSettingError, DeviceUnavailableError
from drivers.readout import Readout
from drivers.settings import CameraSettings, SyncSettings

Value = bool | int | float | str

# Whichever of these a model has would alter the pixels, or their place.
_RAW_PIXELS: dict[str, Value] = {
    "ImageCompressionMode": "Off",
    "ExposureAuto": "Off",
    "GainAuto": "Off",
    "Gamma": 1.0,
    "LUTEnable": False,
    "BslNoiseReduction": 0.0,
    "BslSharpnessEnhancement": 1.0,
    "BslScalingFactor": 1.0,
    "BinningHorizontal": 1,
    "BinningVertical": 1,
    "ReverseX": False,
    "ReverseY": False,
}
_PULSE_WIDTH_US = 100.0
_PROBE_WIDTH_PX, _PROBE_EXPOSURE_US = 256, 50_000.0
# A camera rounds its frame period to whole rows or ticks.
_RATE_TOLERANCE = 0.005


class Features:
    """Sets the camera up from its factory defaults, whatever another program left in it."""

    def __init__(
        self, camera: pylon.InstantCamera, settings: CameraSettings, sync: SyncSettings
    ) -> None:
        self._nodes, self._settings, self._sync = camera.GetNodeMap(), settings, sync
        self._triggered = sync.mode == "triggered"
        self._check_link()
        self._set(UserSetSelector="Default")
        self._node("UserSetLoad").Execute()
        self._set_if_present(**_RAW_PIXELS)
        self._set(PixelFormat=f"Mono{settings.bit_depth}", ExposureMode="Timed")
        self.gain_range_db = float(self._node("Gain").GetMin()), float(self._node("Gain").GetMax())
        self.set_gain(settings.gain_db, "hardware.camera.gain_db")
        self._set(OffsetX=0, OffsetY=0, ChunkModeActive=True)
        for chunk in ("Timestamp", "FrameID"):
            self._set(ChunkSelector=chunk, ChunkEnable=True)
        self._set_if_present(BslChunkTimestampSelector="ExposureStart")
        self._wire()
        sizes = (self._node(name) for name in ("Width", "Height", "OffsetX", "OffsetY"))
        step = math.lcm(*(node.GetInc() for node in sizes))
        width, height = (self._node(name).GetMax() // step * step for name in ("Width", "Height"))
        self.sensor = Sensor(width, height, settings.row_time_s, step)
        self.readout = self._measure_readout()

    def apply(self, mode: CameraMode) -> CameraMode:
        """Set region, exposure and rate, and return them as the camera took them."""
        self.sensor.check(mode.region)
        if not 0 < mode.frame_rate_hz < math.inf:
            raise DeviceSettingError(f"frame_rate_hz = {mode.frame_rate_hz:g} must be above 0.")
        self._set(TriggerSelector="FrameStart", TriggerMode="Off", AcquisitionFrameRateEnable=False)
        self._set_within("ExposureTime", mode.exposure_s, "exposure_s", 1e6)
        self._set_region(mode.region)
        step = self.sensor.step_px
        tallest = self.readout.max_height_px(mode.frame_rate_hz, mode.exposure_s)
        if mode.region.height_px > tallest or not self._reaches(mode, mode.region.height_px):
            # A wide region can be held back by the USB link too, so ask the camera itself.
            heights = range(step, min(tallest, mode.region.height_px) + 1, step)
            fitting = bisect_left(heights, True, key=lambda height: not self._reaches(mode, height))
            raise unreachable_rate(mode, fitting * step)
        rate_hz = mode.frame_rate_hz
        if self._triggered:
            self._set(TriggerMode="On")
        else:
            self._set(AcquisitionFrameRateEnable=True)
            self._set_within("AcquisitionFrameRate", rate_hz, "frame_rate_hz", 1.0)
            rate_hz = self._resulting_rate_hz()
        exposure_s = self._node("ExposureTime").GetValue() / 1e6
        return CameraMode(rate_hz, exposure_s, mode.region, mode.needs_images)

    def set_gain(self, gain_db: float, setting: str = "gain_db") -> None:
        self._set_within("Gain", gain_db, setting, 1.0)
        self.gain_db = float(self._node("Gain").GetValue())

    def move(self, left_px: int, top_px: int) -> None:
        self._set(OffsetX=int(left_px), OffsetY=int(top_px))

    def trigger_delay_s(self) -> float:
        """From a trigger to the start of its exposure, with the present settings."""
        node = self._nodes.GetNode("BslExposureStartDelay")
        return float(node.GetValue()) * 1e-6 if node.IsReadable() else 0.0

    def latch_s(self) -> float:
        """The camera's clock now."""
        self._node("TimestampLatch").Execute()
        return float(self._node("TimestampLatchValue").GetValue()) * 1e-9

    def payload_bytes(self) -> int:
        return int(self._node("PayloadSize").GetValue())

    def _check_link(self) -> None:
        speed = self._nodes.GetNode("BslUSBSpeedMode")
        if speed.IsReadable() and speed.GetValue() != "SuperSpeed":
            raise DeviceUnavailableError(
                "The camera is on a USB 2 link, which is too slow. Use a USB 3 port and cable."
            )

    def _wire(self) -> None:
        sync = self._sync
        if self._triggered:
            self._set(LineSelector=sync.trigger_line)
            if self._node("LineMode").GetValue() != "Input":
                self._set(LineMode="Input")
            self._set(TriggerSelector="FrameStart", TriggerSource=sync.trigger_line)
            self._set(TriggerActivation="RisingEdge")
            return
        if sync.pulse_source == "Timer1Active":
            # ExposureActive can stay high while a rolling shutter's frames overlap.
            self._set(TimerSelector="Timer1", TimerTriggerSource="ExposureStart")
            self._set(TimerDelay=0.0, TimerDuration=_PULSE_WIDTH_US)
        self._set(LineSelector=sync.pulse_line, LineMode="Output", LineSource=sync.pulse_source)
        # The start of a pulse is then the edge that the card waits for.
        self._set(LineInverter=sync.pulse_edge == "falling")

    def _measure_readout(self) -> Readout:
        """From the rates that the camera says it would reach. Nothing is grabbed."""
        sensor, exposure = self.sensor, self._node("ExposureTime")
        self._set(TriggerSelector="FrameStart", TriggerMode="Off", AcquisitionFrameRateEnable=False)
        self._set(ExposureTime=exposure.GetMin())
        low, tall = (
            sensor.region_around(0, 0, _PROBE_WIDTH_PX, sensor.height_px / part) for part in (8, 1)
        )

        def by_height(ask: Callable[[], float]) -> tuple[float, float]:
            """A time, as a fixed part and a part for each row."""
            times_s = []
            for region in (low, tall):
                self._set_region(region)
                times_s.append(ask())
            row_s = (times_s[1] - times_s[0]) / (tall.height_px - low.height_px)
            return max(times_s[0] - row_s * low.height_px, 0.0), row_s

        overhead_s, row_s = by_height(lambda: 1 / self._resulting_rate_hz())
        # If the link does not hold the whole sensor back, this figure holds no region back either.
        self._set_region(Region(0, 0, sensor.width_px, sensor.height_px))
        link_px_per_s = sensor.width_px * sensor.height_px * self._resulting_rate_hz()
        self._set_region(low)
        self._set(ExposureTime=min(_PROBE_EXPOSURE_US, exposure.GetMax()))
        gap_s = max(1 / self._resulting_rate_hz() - exposure.GetValue() / 1e6, 0.0)
        readout = Readout(
            max(row_s, 1e-9), overhead_s, sensor.height_px, sensor.step_px, link_px_per_s, gap_s
        )
        if not self._triggered:
            return readout
        self._set(ExposureTime=exposure.GetMin(), TriggerMode="On")
        slowdown, delay_s = self._settings.triggered_slowdown, by_height(self.trigger_delay_s)
        return replace(readout, triggered_slowdown=slowdown, trigger_delay_s=delay_s)

    def _reaches(self, mode: CameraMode, height_px: int) -> bool:
        self._set_region(mode.region._replace(height_px=height_px))
        return self._resulting_rate_hz() >= mode.frame_rate_hz * (1 - _RATE_TOLERANCE)

    def _resulting_rate_hz(self) -> float:
        newer = self._nodes.GetNode("BslResultingAcquisitionFrameRate")
        return float((newer if newer.IsReadable() else self._node("ResultingFrameRate")).GetValue())

    def _set_region(self, region: Region) -> None:
        # The largest size depends on the offsets, so they go first and last.
        self._set(OffsetX=0, OffsetY=0, Width=int(region.width_px), Height=int(region.height_px))
        self.move(region.left_px, region.top_px)

    def _set_within(self, name: str, value: float, setting: str, to_camera_units: float) -> None:
        node = self._node(name)
        low, high = node.GetMin() / to_camera_units, node.GetMax() / to_camera_units
        if not low <= value <= high:
            raise DeviceSettingError(
                f"{setting} = {value:g} is beyond the camera. Use {low:g} to {high:g}."
            )
        node.SetValue(min(max(value * to_camera_units, node.GetMin()), node.GetMax()))

    def _set_if_present(self, **values: Value) -> None:
        for name, value in values.items():
            if self._nodes.GetNode(name).IsWritable():
                self._set(**{name: value})

    def _set(self, **values: Value) -> None:
        for name, value in values.items():
            node = self._node(name)
            if isinstance(value, str) and value not in node.GetSymbolics():
                raise DeviceSettingError(
                    f"The camera's {name} cannot be {value}; it offers "
                    f"{', '.join(node.GetSymbolics())}. Check [hardware] in the rig file."
                )
            node.SetValue(value)

    def _node(self, name: str) -> Any:
        node = self._nodes.GetNode(name)
        if not node.IsValid():
            raise DeviceUnavailableError(
                f"This camera lacks the feature {name}. Use a monochrome Basler ace 2 on USB."
            )
        return node
