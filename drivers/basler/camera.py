"""The `Camera` on pypylon."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pypylon import genicam

from drivers.basler.features import Features
from drivers.basler.grabbing import Grabbing
from drivers.basler.own_clock import OwnClock
from drivers.basler.usb import open_camera
from drivers.camera import CameraMode, Frames
from drivers.errors import CameraRemovedError, DeviceError, SyncError
from drivers.frame_clock import Pulses
from drivers.settings import CameraSettings, SyncSettings
from drivers.usb_memory import usb_memory_problem


class BaslerCamera:
    """Implements `drivers.camera.Camera`. With no clock it opens, but cannot be started.

    Args:
        own_clock_from_s: On a rig with no deflector, the bench time now. The camera then runs
            free, and its `own_clock` is the time of the rig.
    """

    def __init__(
        self,
        settings: CameraSettings,
        sync: SyncSettings,
        pulses: Pulses | None,
        own_clock_from_s: float | None = None,
    ) -> None:
        self._settings, self._closed = settings, False
        self._mode: CameraMode | None = None
        self._grabbing: Grabbing | None = None
        self.own_clock: OwnClock | None = None
        if own_clock_from_s is not None:
            sync = sync.model_copy(update={"mode": "free_running"})
        self._camera = open_camera(settings.serial)
        try:
            info = self._camera.GetDeviceInfo()
            self.identity = f"Basler {info.GetModelName()} {info.GetSerialNumber()}"
            with self._translated():
                self._features = features = Features(self._camera, settings, sync)
                # Each buffer needs a node map for its chunks. Without a pool, pylon builds them
                # all again at every start.
                self._camera.StaticChunkNodeMapPoolSize.SetValue(settings.buffers)
                if own_clock_from_s is not None:
                    self.own_clock = OwnClock(features.latch_s, own_clock_from_s)
        except BaseException:
            self.close()
            raise
        self.sensor, self.readout = features.sensor, features.readout
        self.gain_range_db = features.gain_range_db
        if clock := self.own_clock or pulses:
            self._grabbing = Grabbing(self._camera, features, settings, sync, clock)

    @property
    def moves_live(self) -> bool:
        """False once the camera has refused to move its region while grabbing."""
        return self._grabbing is None or self._grabbing.moves_live

    @property
    def gain_db(self) -> float:
        return self._features.gain_db

    def set_gain(self, gain_db: float) -> None:
        self._check_open()
        with self._translated():
            self._features.set_gain(gain_db)

    def max_height_px(self, frame_rate_hz: float, exposure_s: float) -> int:
        """From the readout measured at opening, since heights cannot be tried while grabbing."""
        return self.readout.max_height_px(frame_rate_hz, exposure_s)

    def start(self, mode: CameraMode) -> CameraMode:
        self.stop()
        self._check_open()
        if self._grabbing is None:
            raise SyncError("Frames cannot be timed without the deflector's card.")
        try:
            with self._translated():
                self._mode = self._grabbing.start(mode)
        except BaseException:
            self.stop()
            raise
        return self._mode

    def move_region(self, left_px: int, top_px: int) -> None:
        if self._mode is None or self._grabbing is None:
            raise DeviceError("The camera is not grabbing, so it has no region to move.")
        self.sensor.check(self._mode.region._replace(left_px=left_px, top_px=top_px))
        self._grabbing.move((left_px, top_px))

    def read(self, timeout_s: float) -> Frames:
        if self._mode is None or self._grabbing is None:
            raise DeviceError("The camera is not grabbing. Start it first.")
        with self._translated():
            if self._camera.IsCameraDeviceRemoved() or not self._camera.IsGrabbing():
                raise self._removed()
            return self._grabbing.read(timeout_s)

    def stop(self) -> None:
        self._mode = None
        if self._grabbing:
            with suppress(genicam.GenericException):  # A camera that is gone has stopped.
                self._grabbing.stop()

    def close(self) -> None:
        self.stop()
        if not self._closed:
            self._closed, self._grabbing = True, None
            if self.own_clock:
                self.own_clock.close()
            with suppress(genicam.GenericException):
                self._camera.DestroyDevice()
            del self._camera  # It holds two dozen file descriptors for as long as it exists.

    def _check_open(self) -> None:
        if self._closed:
            raise DeviceError("The camera is closed. Open the rig again.")

    def _removed(self) -> CameraRemovedError:
        return CameraRemovedError(
            f"The camera ({self.identity}) has gone. Check its USB cable, and open the rig again."
        )

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except genicam.GenericException as error:
            if self._camera.IsCameraDeviceRemoved():
                raise self._removed() from error
            remedy = usb_memory_problem(self._settings.buffer_memory_mb) or (
                "Unplug it for a moment, and open the rig again."
            )
            raise DeviceError(f"The camera reports an error: {error} {remedy}") from error
