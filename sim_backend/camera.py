"""The simulated camera. Reading it is what makes virtual time pass."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.camera import CameraMode, Frames, Sensor, unreachable_rate
from drivers.errors import CameraRemovedError, DeviceError
from drivers.readout import Readout
from sim_backend.clock import VirtualClock
from sim_backend.deflector import SimulatedDeflector
from sim_backend.imaging import Imaging
from sim_backend.truth import FRAME_OVERHEAD_S, SENSOR
from sim_backend.world import World

READOUT = Readout(SENSOR.row_time_s, FRAME_OVERHEAD_S, SENSOR.height_px, SENSOR.step_px)
_TRANSFER_S = 523e-6
_LONGEST_EXPOSURE_S = 0.1
_MOVE_LATENCY_FRAMES = 4
_BATCH_PX = 2_000_000
_BATCH_S = 1.5
_MICROMETER_PITCH_UM = 10.0


@dataclass
class _Grab:
    """One stretch of grabbing, on the camera's own clock."""

    mode: CameraMode
    first_s: float
    period_s: float
    moves: list[tuple[int, int, tuple[int, int]]]  # Asked at this frame, in force from that, where.
    next_index: int = 0
    buffered: float = 0.0
    overruns: list[range] = field(default_factory=list)
    left_at: float | None = None

    @property
    def readout_s(self) -> float:
        """From a frame's stamp until the world has surely lived through its last row."""
        return (
            self.mode.exposure_s / 2 + self.mode.region.height_px * SENSOR.row_time_s + _TRANSFER_S
        )


class SimulatedCamera:
    """Runs free, out of phase with the deflector. When paced, its buffer can overrun."""

    gain_db, gain_range_db = 0.0, (0.0, 24.0)

    def __init__(
        self,
        world: World,
        clock: VirtualClock,
        deflector: SimulatedDeflector,
        rng: np.random.Generator,
    ) -> None:
        self._world, self._clock, self._deflector = world, clock, deflector
        self._rng, imaging_rng = rng.spawn(2)
        self._imaging = Imaging(world, imaging_rng)
        self._drops = world.settings.faults_of("drop_frames", world.origin_s)
        self._removals = world.settings.faults_of("camera_unplugged", world.origin_s)
        self._grab: _Grab | None = None
        self._shows_micrometer = False

    @property
    def identity(self) -> str:
        return "Simulated camera"

    @property
    def sensor(self) -> Sensor:
        return SENSOR

    def max_height_px(self, frame_rate_hz: float, exposure_s: float) -> int:
        if exposure_s > _LONGEST_EXPOSURE_S:
            return 0
        return READOUT.max_height_px(frame_rate_hz, exposure_s)

    def set_gain(self, gain_db: float) -> None:
        self.gain_db = gain_db

    def start(self, mode: CameraMode) -> CameraMode:
        SENSOR.check(mode.region)
        tallest_px = self.max_height_px(mode.frame_rate_hz, mode.exposure_s)
        if mode.region.height_px > tallest_px:
            raise unreachable_rate(mode, tallest_px)
        self._check_plugged_in()
        # Else a longer readout would let time pass that nobody has asked for.
        self._clock.halt_at(self._world.time_s - 1.0)
        period_s = (1 + self._world.settings.camera_clock_ppm * 1e-6) / mode.frame_rate_hz
        first_s = self._world.time_s + mode.exposure_s / 2 + self._rng.uniform(1, 2) * period_s
        self._grab = _Grab(mode, first_s, period_s, [(0, 0, mode.region[:2])])
        return mode

    def move_region(self, left_px: int, top_px: int) -> None:
        grab = self._grabbing()
        SENSOR.check(grab.mode.region._replace(left_px=left_px, top_px=top_px))
        late = int(self._rng.integers(1, _MOVE_LATENCY_FRAMES + 1))
        in_force = max(grab.next_index + late, grab.moves[-1][1])
        grab.moves = [*grab.moves[-8:], (grab.next_index, in_force, (left_px, top_px))]

    def read(self, timeout_s: float) -> Frames:
        grab, world, clock = self._grabbing(), self._world, self._clock
        self._check_plugged_in()
        self._fill_buffer(grab)
        if clock.await_permission(world.time_s - grab.readout_s, timeout_s):
            allowed_s = clock.allowed_s + grab.readout_s + 1e-9
            next_frame_s = grab.first_s + grab.next_index * grab.period_s + grab.readout_s
            due_s, slept = clock.await_pace(world.time_s, min(next_frame_s, allowed_s), timeout_s)
            if slept:
                grab.buffered = 0.0
            removals_s = [f.at_s for f in self._removals if f.at_s > world.time_s]
            until_s = min(allowed_s, due_s, world.time_s + self._batch_s(grab), *removals_s)
            self._deflector.output_until(until_s)
        else:
            grab.buffered = 0.0
        frames = self._frames(grab)
        grab.left_at = time.perf_counter()
        return frames

    def stop(self) -> None:
        self._grab = None

    def close(self) -> None:
        self.stop()

    @contextmanager
    def micrometer(self) -> Iterator[float]:
        """Show a stage micrometer in place of the sample, and yield its pitch in µm."""
        self._shows_micrometer = True
        try:
            yield _MICROMETER_PITCH_UM
        finally:
            self._shows_micrometer = False

    def _grabbing(self) -> _Grab:
        if self._grab is None:
            raise DeviceError("The camera is not grabbing. Start it first.")
        return self._grab

    def _check_plugged_in(self) -> None:
        # The slack lets even the briefest removal be noticed, as it would end a real grab.
        slack_s = 2 * self._world.timing.position_period_s
        if any(f.at_s <= self._world.time_s < f.until_s + slack_s for f in self._removals):
            raise CameraRemovedError("The camera was unplugged. Check its USB cable.")

    def _renders(self, grab: _Grab) -> bool:
        return self._world.settings.camera == "pixels" or grab.mode.needs_images

    def _batch_s(self, grab: _Grab) -> float:
        if not self._renders(grab):
            return _BATCH_S
        frames = max(_BATCH_PX // (grab.mode.region.width_px * grab.mode.region.height_px), 1)
        return min(frames * grab.period_s, _BATCH_S)

    def _fill_buffer(self, grab: _Grab) -> None:
        """While the reader is away a real camera fills its buffer, and then loses frames."""
        if self._clock.speed is None or grab.left_at is None:
            return
        grab.buffered += (time.perf_counter() - grab.left_at) / grab.period_s
        capacity = self._world.settings.camera_buffer_frames
        if grab.buffered >= capacity + 1:
            lost = range(grab.next_index + capacity, grab.next_index + int(grab.buffered))
            grab.overruns = [*grab.overruns[-8:], lost]
            grab.buffered = capacity

    def _frames(self, grab: _Grab) -> Frames:
        """Every frame that has been read out since the last call."""
        complete_s = self._world.time_s - grab.readout_s
        end = max(math.floor((complete_s - grab.first_s) / grab.period_s) + 1, grab.next_index)
        index = np.arange(grab.next_index, end, dtype=np.int64)
        grab.next_index = end
        time_s = grab.first_s + index * grab.period_s
        if self._drops or grab.overruns:
            lost = np.zeros(len(index), bool)
            for drop in self._drops:
                lost |= (drop.at_s <= time_s) & (time_s < drop.until_s)
            for overrun in grab.overruns:
                lost |= (overrun.start <= index) & (index < overrun.stop)
            index, time_s = index[~lost], time_s[~lost]
        if not len(index):
            return Frames(complete_s)

        true_px, told_px, certain = _offsets(grab, index)
        view = (time_s, true_px, grab.mode.region[2:], grab.mode.exposure_s)
        images, spots_px = [], None
        if not self._renders(grab):
            spots_px = self._imaging.spots(*view)
        elif self._shows_micrometer:
            draw = self._imaging.optics.render_micrometer
            images = [draw(*grab.mode.region[2:], _MICROMETER_PITCH_UM) for _ in index]
        else:
            images = self._imaging.images(*view)
        if self.gain_db:
            gain = 10 ** (self.gain_db / 20)
            images = [np.minimum(np.rint(gain * image), 255).astype(np.uint8) for image in images]
        waited_s = max(grab.buffered - 1, 0.0) * grab.period_s
        grab.buffered = max(grab.buffered - len(index), 0.0)
        arrived_at = time.perf_counter() - waited_s
        return Frames(complete_s, index, time_s, told_px, certain, images, spots_px, arrived_at)


def _offsets(
    grab: _Grab, index: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Where the region really was, where the driver believes it was, and whether it is sure."""
    true_px = np.empty((len(index), 2), np.int64)
    told_px = np.empty_like(true_px)
    certain = np.ones(len(index), bool)
    true_px[:] = told_px[:] = grab.moves[0][2]
    for asked, in_force, offset_px in grab.moves[1:]:
        if index[0] > asked + _MOVE_LATENCY_FRAMES:
            true_px[:] = told_px[:] = offset_px
            continue
        true_px[index >= in_force] = offset_px
        told_px[index >= asked] = offset_px
        certain &= (index < asked) | (index > asked + _MOVE_LATENCY_FRAMES)
    return true_px, told_px, certain
