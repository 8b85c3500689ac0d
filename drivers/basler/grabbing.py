"""From the camera's start to its stop: one count of frames, however often the stream restarts."""

import math
import threading
import time
from dataclasses import replace

import numpy as np
from pypylon import genicam, pylon

from drivers.basler.features import Features
from drivers.basler.grabber import Grabber
from drivers.basler.own_clock import OwnClock
from drivers.basler.regions import Offset, RegionHistory
from drivers.camera import CameraMode, Frames
from drivers.errors import DeviceError, SyncError
from drivers.frame_clock import TRANSPORT_S, FrameClock, Pulses, TimedGrab
from drivers.settings import CameraSettings, SyncSettings
from drivers.usb_memory import usb_memory_problem

_MIN_BUFFERS = 10
_MAX_BUFFERED_S = 10.0
# How long triggers may go unanswered. Once the wire has worked, a silence is more likely a hiccup
# of the USB link, which a run can sit out.
_UNPROVEN_WIRE_S, _PROVEN_WIRE_S = 2.0, 30.0
# A stream is stuck after this long without a whole frame: if grabs fail, and if none come at all.
_FAILING_S, _SILENT_S = 2.0, 40.0
_GRACE_FRAMES = 3


class Grabbing:
    """Only the reading thread restarts the stream. Callers translate pylon's errors.

    Attributes:
        moves_live: Whether the region moves while grabbing. If not, a move restarts the stream.
    """

    def __init__(
        self,
        camera: pylon.InstantCamera,
        features: Features,
        settings: CameraSettings,
        sync: SyncSettings,
        clock: Pulses | OwnClock,
    ) -> None:
        self._camera, self._features, self._settings, self._sync = camera, features, settings, sync
        self._clock, self._triggered = clock, sync.mode == "triggered"
        self.moves_live, self._wire_proven = settings.move_while_grabbing, False
        self._moving = threading.RLock()

    def start(self, mode: CameraMode) -> CameraMode:
        mode = self._features.apply(mode)
        self._wanted_px: Offset = mode.region[:2]
        self._period_s, self._exposure_s = 1 / mode.frame_rate_hz, mode.exposure_s
        self._delay_s = self._features.trigger_delay_s() if self._triggered else 0.0
        self._frame_s = mode.exposure_s + self._features.readout.rows_s(mode.region.height_px)
        self._complete_until_s = self._clock.time_s() - self._clock.resolution_s
        self._last = -1, self._complete_until_s  # The index and start of the newest frame.
        self._index_shift: int | None = 0
        self._revived = False
        buffers = min(
            self._settings.buffers,
            int(self._settings.buffer_memory_mb * 1e6 / self._features.payload_bytes()),
            math.ceil(_MAX_BUFFERED_S / self._period_s),
        )
        self._camera.MaxNumBuffer.SetValue(max(buffers, _MIN_BUFFERS))
        return replace(mode, frame_rate_hz=self._begin(mode.frame_rate_hz, self._wanted_px))

    def stop(self) -> None:
        if not isinstance(self._clock, OwnClock):
            self._clock.stop_triggers()
        self._camera.StopGrabbing()

    def move(self, offset_px: Offset) -> None:
        """At once if the camera allows it, and otherwise at the next `read`."""
        with self._moving:
            self._wanted_px = offset_px
            if self.moves_live and offset_px != self._regions.latest_px:
                try:
                    with self._regions.moving(offset_px):
                        self._features.move(*offset_px)
                except genicam.GenericException:
                    self.moves_live = False  # If more is wrong than that, the restart meets it.

    def read(self, timeout_s: float) -> Frames:
        now_s, grabber = self._clock.time_s(), self._grabber
        results_before = grabber.results
        grabs = grabber.take(timeout_s)
        arrived_at = time.perf_counter()
        if not self._clock.running:
            return Frames(self._complete_until_s)  # The clock stands, so nothing can be timed.
        frames = self._frames(self._frame_clock.place(grabs, now_s), arrived_at)
        if grabber.results > results_before:
            self._heard_s, self._wire_proven = now_s, True
        elif self._triggered:
            self._check_triggers(now_s)
        if grabs:
            self._whole_s, self._revived = now_s, False
        if grabber.drained:
            overdue_s = now_s - self._delay_s - self._frame_s - TRANSPORT_S
            waiting_s = self._frame_clock.earliest_waiting_s
            self._complete_until_s = max(self._complete_until_s, min(overdue_s, waiting_s))
            self._finish_move()
        # Also before the buffers are empty, since cancelled ones can come back without end.
        fault = "" if grabs else self._revive_if_stuck(now_s)
        return replace(frames, complete_until_s=self._complete_until_s, fault=fault)

    def _begin(self, rate_hz: float, offset_px: Offset) -> float:
        """Start pylon's stream, and return the frame rate in force."""
        clock, features = self._clock, self._features
        self._frame_clock = (
            clock
            if isinstance(clock, OwnClock)
            else FrameClock(clock, features.latch_s, self._sync, self._period_s)
        )
        self._camera.StartGrabbing(pylon.GrabStrategy_OneByOne)
        if self._triggered and not isinstance(clock, OwnClock):
            rate_hz = clock.start_triggers(rate_hz)
        settle_s = self._settings.region_settle_frames * self._period_s + self._delay_s
        self._regions = RegionHistory(offset_px, clock.time_s, self._frame_s, settle_s)
        delay_s = self._delay_s if self._triggered else None
        self._grabber = Grabber(self._camera, delay_s, features.payload_bytes())
        self._heard_s = self._whole_s = clock.time_s()
        return rate_hz

    def _restart(self) -> None:
        with self._moving:
            self.stop()
            self._features.move(*self._wanted_px)
            self._begin(1 / self._period_s, self._wanted_px)
        self._index_shift = None

    def _finish_move(self) -> None:
        with self._moving:
            if self._regions.ignored:
                self.moves_live = False
            if self._regions.ignored or self._wanted_px != self._regions.latest_px:
                self._restart()

    def _revive_if_stuck(self, now_s: float) -> str:
        """Restart a stream that gives no whole frame, and say why. If that was no cure, raise."""
        failure = self._grabber.failure
        limit_s = _FAILING_S if failure else _SILENT_S
        if now_s - self._whole_s <= limit_s + _GRACE_FRAMES * self._period_s:
            return ""
        reason = f'pylon says: "{failure}"' if failure else f"no frame for {limit_s:g} s"
        if self._revived:
            remedy = usb_memory_problem(self._settings.buffer_memory_mb) or (
                "Unplug the camera for a moment, give it a USB 3 port of its own with a short "
                "cable, and open the rig again."
            )
            raise DeviceError(
                f"The camera's stream is stuck, even after a restart ({reason}). {remedy}"
            )
        self._restart()
        self._revived = True
        return f"the camera's stream was stuck ({reason}); it was restarted."

    def _frames(self, timed: list[TimedGrab], arrived_at: float) -> Frames:
        half_s = self._exposure_s / 2
        # A frame that comes after its time was declared complete stays lost.
        timed = [frame for frame in timed if frame.start_s + half_s >= self._complete_until_s]
        if not timed:
            return Frames(self._complete_until_s)
        if self._index_shift is None:  # A new stream counts afresh, so the time bridges the gap.
            periods = max(round((timed[0].start_s - self._last[1]) / self._period_s), 1)
            self._index_shift = self._last[0] + periods - timed[0].period_index
        index = np.array([frame.period_index for frame in timed], np.int64) + self._index_shift
        self._last = int(index[-1]), timed[-1].start_s
        self._complete_until_s = timed[-1].start_s + half_s
        certain = [self._regions.is_certain(one.start_s, one.grab.offset_px) for one in timed]
        return Frames(
            self._complete_until_s,
            index=index,
            time_s=np.array([frame.start_s + half_s for frame in timed]),
            offset_px=np.array([frame.grab.offset_px for frame in timed], np.int64),
            offset_certain=np.array(certain),
            images=[frame.grab.image for frame in timed],
            arrived_at=arrived_at,
        )

    def _check_triggers(self, now_s: float) -> None:
        patience_s = _PROVEN_WIRE_S if self._wire_proven else _UNPROVEN_WIRE_S
        if now_s - self._heard_s > patience_s + _GRACE_FRAMES * self._period_s:
            terminal, line = self._sync.trigger_terminal, self._sync.trigger_line
            raise SyncError(
                f"Triggers leave {terminal} of the card, but the camera sends no frames. Wire "
                f"{terminal} to {line} of the camera, with a common ground, or correct "
                "trigger_terminal and trigger_line in [hardware.sync]."
            )
