"""The rig's basic acts: letting time pass, carrying the bead, and looking for it."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from calibration.bench import Steering, View
from calibration.errors import BenchError, CancelledError
from drivers.camera import Image, Region
from drivers.devices import Devices
from drivers.errors import DeviceError, UnderflowError
from protocols.response import Response
from protocols.sequence import Floats, Point, TrapSequence
from tweezers_ctl.rig.acquisition import Acquisition
from tweezers_ctl.rig.camera_region import CameraRegion
from tweezers_ctl.rig.interrupts import Interrupts
from tweezers_ctl.rig.light import LightWatch
from tweezers_ctl.rig.limits import check_field
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.sight import Sight
from tweezers_ctl.rig.temperature import TemperatureWatch
from tweezers_ctl.rig.timing import catch_up_s, glide_s, lead_s
from tweezers_ctl.rig.trap import Trap
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.trials import FrameStatus, RawFrame

_POLL_S = 1.0
_STALLED_AFTER_S = 60.0
_FOLLOW_EVERY_UM = 0.4


class Apparatus:
    """Drives the devices from one working thread. It mends underflows, but no other fault.

    Attributes:
        restarts: Counts underflows. Whatever was queued before one never played to its end.
        recaptures: Counts the times that the trap went to fetch a bead, which may be another.
        frames: Counts frame periods, of which `frames_missing` brought no frame.
        on_fault: Called with the bench time and a message for each fault met.
    """

    def __init__(self, devices: Devices, settings: RigSettings, steering: Steering, view: View):
        self.devices, self.settings = devices, settings
        self.bead = settings.nominal_bead
        self.control = Interrupts()
        self.trap = Trap(devices.deflector, settings.drive_limits, steering)
        self.sight = Sight(settings, view.pixel_size_um)
        self.acquisition = Acquisition(devices.camera, self.sight)
        self.camera_region = CameraRegion(devices.camera, self.acquisition, view)
        self.temperature = TemperatureWatch(devices.heater, settings.temperature)
        self.light = LightWatch(devices.laser, self.time_s, self.report_fault)
        self.restarts = self.recaptures = self.frames = self.frames_missing = 0
        self.on_fault: list[Callable[[float, str], None]] = []
        self._underflows_s: deque[float] = deque()

    @property
    def lead_s(self) -> float:
        return lead_s(self.devices.deflector.latency_s)

    @property
    def aim_px(self) -> Point:
        """Where on the sensor the bead is expected, once the trap rests."""
        return self.camera_region.aim_px(self.trap.position_um)

    def time_s(self) -> float:
        return self.devices.deflector.time_s()

    def report_fault(self, message: str) -> None:
        for listener in self.on_fault:
            listener(self.time_s(), message)

    def play(self, sequence: TrapSequence, not_before_s: float = 0.0) -> float:
        """Queue a sequence with no check of the lag, and return when it starts."""
        with suppress(UnderflowError):  # The next wait meets it, and starts afresh.
            return self.trap.play(sequence, not_before_s)
        return self.time_s()

    def wait_until(self, time_s: float) -> Positions:
        """Let bench time pass, and return the frames since the last wait.

        It returns early after an underflow.
        """
        if self.acquisition.mode is None:
            self.frame_trap()
        parts: list[Positions] = []
        try:
            reached_s = self.time_s()
            while not parts or reached_s < time_s:
                reached_s = min(reached_s + _POLL_S, time_s)
                self._await_frames(reached_s)
                parts.append(self._claim_until(reached_s))
                self.temperature.poll(self.time_s())
                self.light.poll()
        except UnderflowError as error:
            parts.append(self._restart(error))
        except CancelledError:
            self.trap.halt()
            raise
        return Positions.join(parts)

    def watch(self, duration_s: float) -> Positions:
        """The frames of the next `duration_s`."""
        now_s = self.time_s()
        return self.wait_until(now_s + duration_s).split_at(now_s)[1]

    def frame_trap(self) -> None:
        self.camera_region.cover([TrapSequence.hold(self.trap.position_um, 0.0)], self.bead)

    def move_to(self, to_um: Point) -> None:
        """Carry the bead in a straight line, with the region following."""
        check_field(TrapSequence.hold(to_um, 0.0), self.settings, "The move")
        while (distance_um := math.dist(self.trap.position_um, to_um)) > 1e-6:
            strength, restarts = self.trap.strength, self.restarts
            moving_s = glide_s(distance_um, self.bead, self.settings.max_lag_um, strength)
            glide = TrapSequence.glide(self.trap.position_um, to_um, moving_s, strength)
            self.frame_trap()
            start_s = self.play(glide)
            hops = math.ceil(distance_um / _FOLLOW_EVERY_UM) if strength else 1
            for t_s in np.linspace(0, moving_s, hops + 1)[1:].tolist():
                self.note_map_error(self.wait_until(start_s + t_s), glide, start_s)
                if self.restarts != restarts:
                    break
                (x_um,), (y_um,), _ = glide.at(np.array([t_s]))
                self.camera_region.centre_on((x_um, y_um))
            else:
                self.wait_until(start_s + moving_s + catch_up_s(self.bead, strength))

    def strays_um(self, seen: Positions, sequence: TrapSequence, start_s: float) -> Floats:
        """Shape (2, n): how far each trusted frame is from where the mean bead should be."""
        ok, region = seen.ok, self.camera_region
        seen_um = region.view.to_um((seen.x_px[ok], seen.y_px[ok]))
        mean_um = Response.of(self.bead, sequence).mean_um(seen.time_s[ok] - start_s)
        return np.asarray(np.subtract(seen_um, mean_um) - region.map_error_um[:, np.newaxis])

    def note_map_error(self, seen: Positions, sequence: TrapSequence, start_s: float) -> None:
        """Learn from a bead that follows the trap how far the steering is off."""
        strays_um = self.strays_um(seen, sequence, start_s)
        if strays_um.size and self.trap.strength:
            mean_um = strays_um.mean(axis=1)
            if np.hypot(*mean_um) < self.settings.nominal.diameter_um / 3:
                self.camera_region.map_error_um += mean_um / 2

    def snapshots(self, region: Region | None = None, count: int = 1) -> Sequence[RawFrame]:
        """Up to `count` frames of a region, by default the whole sensor."""
        return self._overview(region, needs_images=True, count=count).raw[-count:]

    def snapshot(self, region: Region | None = None) -> Image | None:
        """One image; None if no frame comes."""
        return next((frame.image for frame in self.snapshots(region)), None)

    def beads_px(self, region: Region | None = None, any_kind: bool = False) -> Floats:
        """Shape (k, 2): the beads in a region, by default the whole sensor, in sensor pixels.

        With `any_kind`, or if none has been seen yet, their size and polarity are learnt first.
        """
        seen = self._overview(region, needs_images=False)
        if not seen.raw:
            return np.column_stack([seen.x_px, seen.y_px])[seen.ok][-1:]
        if any_kind or not self.sight.knows_bead:
            self.sight.learn(seen.raw[-1], self.aim_px)
        return self.sight.beads_px(seen.raw[-1])

    def _overview(self, region: Region | None, needs_images: bool, count: int = 1) -> Positions:
        sensor = self.devices.camera.sensor
        region = region or sensor.region_around(0, 0, sensor.width_px, sensor.height_px)
        period_s = self.camera_region.start_overview(region, needs_images)
        self.acquisition.keep_images, restarts = True, self.restarts
        seen = self._claim_until(-math.inf)
        try:
            for _ in range(math.ceil(0.5 / period_s) + count // 2):
                seen = Positions.join([seen, self.wait_until(self.time_s() + 2 * period_s)])
                if self.restarts != restarts:
                    return self._overview(region, needs_images, count)
                if len(seen) - seen.count(FrameStatus.MISSING) >= count:
                    break
        finally:
            self.acquisition.keep_images = False
            self.camera_region.stop()
        self.frame_trap()
        return seen

    def _await_frames(self, time_s: float) -> None:
        self.devices.allow_until(time_s)
        progress_s, progressed_at = self.acquisition.complete_until_s, time.monotonic()
        while True:
            reached = self.acquisition.reached(time_s, timeout_s=0.05)
            while self.acquisition.faults:
                self.report_fault(self.acquisition.faults.popleft())
            self.devices.deflector.check()
            self.control.raise_if_aborted()
            if self.acquisition.error:
                raise self.acquisition.error
            if reached:
                return
            if self.acquisition.complete_until_s > progress_s:
                progress_s, progressed_at = self.acquisition.complete_until_s, time.monotonic()
            elif time.monotonic() - progressed_at > _STALLED_AFTER_S:
                raise DeviceError(
                    f"The clock of the rig has stood still for {_STALLED_AFTER_S:g} s. "
                    "Run `tweezers doctor`."
                )

    def _claim_until(self, time_s: float) -> Positions:
        seen = self.acquisition.claim_until(time_s)
        self.frames += len(seen)
        self.frames_missing += seen.count(FrameStatus.MISSING)
        return seen

    def _restart(self, cause: UnderflowError) -> Positions:
        """After an underflow, start the stream and the frame clock afresh."""
        self.camera_region.stop()
        seen, now_s = self._claim_until(math.inf), self.time_s()
        self.restarts += 1
        self.report_fault(f"{cause.brief}; the trap was parked.")
        self._underflows_s = deque(at_s for at_s in self._underflows_s if at_s > now_s - 600)
        self._underflows_s.append(now_s)
        self.trap.start()
        self.frame_trap()
        if len(self._underflows_s) > self.settings.patience.underflows_in_ten_minutes:
            raise BenchError(
                f"The deflector's output had {len(self._underflows_s)} underflows in ten minutes. "
                f"{cause.remedy}"
            )
        return seen
