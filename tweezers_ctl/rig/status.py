"""What displays and records may read from an open rig."""

from collections.abc import Callable, Mapping

from calibration.flat_field import FlatField
from drivers.camera import AdjustableGain, Region, Sensor
from drivers.errors import DeviceError
from drivers.heater import ZoneReading
from protocols.sequence import Floats, Point
from tweezers_ctl.rig.apparatus import Apparatus
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.trials import RawFrame


class RigStatus:
    """Always current, and for any thread. Nothing here changes what the rig does.

    Counts are since the rig was opened.
    """

    __slots__ = ("_apparatus",)

    def __init__(self, apparatus: Apparatus) -> None:
        self._apparatus = apparatus

    def on_positions(self, listener: Callable[[Positions], None]) -> None:
        """Hear each batch on the acquisition thread. The listener must return at once."""
        self._apparatus.acquisition.listeners.append(listener)

    def on_fault(self, listener: Callable[[float, str], None]) -> Callable[[], None]:
        """Hear the bench time and message of each fault. Returns the function that ends this."""
        self._apparatus.on_fault.append(listener)
        return lambda: self._apparatus.on_fault.remove(listener)

    @property
    def missing(self) -> Mapping[str, str]:
        """On a rig opened in part: each role that did not answer, and why."""
        return self._apparatus.devices.missing

    # The trap.

    @property
    def strength(self) -> float:
        """The relative stiffness once all that is queued has played; 0 is off."""
        return self._apparatus.trap.strength

    @property
    def moving(self) -> bool:
        """Whether something that was queued has yet to end."""
        return self._apparatus.time_s() < self._apparatus.trap.rests_from_s

    def commanded(self, time_s: Floats) -> Floats:
        """Shape (3, n): the trap's x, y and strength at recent, ascending bench times."""
        return self._apparatus.trap.commanded(time_s)

    @property
    def map_error_um(self) -> Point:
        """From where the steering puts the trap to where the bead is seen."""
        x_um, y_um = self._apparatus.camera_region.map_error_um.tolist()
        return x_um, y_um

    @property
    def lead_s(self) -> float:
        """From an order until the trap follows it, at most."""
        return self._apparatus.lead_s

    @property
    def underflows(self) -> int:
        return self._apparatus.restarts

    @property
    def recaptures(self) -> int:
        return self._apparatus.recaptures

    @property
    def deflector_error(self) -> DeviceError | None:
        try:
            self._apparatus.devices.deflector.check()
        except DeviceError as error:
            return error
        return None

    # The camera.

    @property
    def sensor(self) -> Sensor:
        return self._apparatus.devices.camera.sensor

    @property
    def region(self) -> Region | None:
        return self._apparatus.camera_region.region

    @property
    def frame_rate_hz(self) -> float:
        """As asked for, like `exposure_s`. `Rig.frame_timing_s` has what the camera took."""
        return self._apparatus.camera_region.frame_rate_hz

    @property
    def exposure_s(self) -> float:
        return self._apparatus.camera_region.exposure_s

    @property
    def gain_db(self) -> float | None:
        """None, like `gain_range_db`, if this camera's gain cannot be set."""
        camera = self._apparatus.devices.camera
        return camera.gain_db if isinstance(camera, AdjustableGain) else None

    @property
    def gain_range_db(self) -> tuple[float, float] | None:
        camera = self._apparatus.devices.camera
        return camera.gain_range_db if isinstance(camera, AdjustableGain) else None

    @property
    def latest_frame(self) -> RawFrame | None:
        return self._apparatus.acquisition.latest

    @property
    def frames(self) -> int:
        """Frame periods, of which `frames_missing` brought no frame."""
        return self._apparatus.frames

    @property
    def frames_missing(self) -> int:
        return self._apparatus.frames_missing

    @property
    def bead_diameter_px(self) -> float:
        """What the tracker looks for."""
        return self._apparatus.acquisition.tracker.diameter_px

    @property
    def dark_centre(self) -> bool:
        """Whether it looks for a dark centre in a bright ring."""
        return self._apparatus.acquisition.tracker.dark_centre

    @property
    def flat_field(self) -> FlatField | None:
        return self._apparatus.acquisition.tracker.flat_field

    @property
    def tracking_latency_s(self) -> float:
        """From the arrival of the oldest frame of the last batch to its position."""
        return self._apparatus.acquisition.latency_s

    @property
    def camera_error(self) -> Exception | None:
        return self._apparatus.acquisition.error

    # The heater.

    @property
    def heater_identity(self) -> str:
        return self._apparatus.devices.heater.identity

    @property
    def zones(self) -> list[str]:
        """Empty without a heater."""
        return [reading.zone for reading in self._apparatus.devices.heater.read()]

    @property
    def temperatures(self) -> tuple[ZoneReading, ...]:
        """The readings by which the rig last judged the temperature."""
        return self._apparatus.temperature.readings

    @property
    def temperature_c(self) -> float:
        """The mean of the zones; without a heater, the set point."""
        return self._apparatus.temperature.mean_c

    @property
    def temperature_fault(self) -> tuple[float, str]:
        """When a zone was last at fault or out of tolerance, and how; −∞ if none ever was."""
        watch = self._apparatus.temperature
        return watch.bad_at_s, watch.problem
