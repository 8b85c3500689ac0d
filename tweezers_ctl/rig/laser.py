"""The operator's orders to the laser. No run, wizard or recovery gives any."""

from typing import TYPE_CHECKING

from calibration.mapping.record import LaserPower
from drivers.devices import Devices
from drivers.errors import DeviceError
from drivers.laser import Laser, LaserReading
from tweezers_ctl.errors import InputError
from tweezers_ctl.rig.light import LightWatch, PowerRow

if TYPE_CHECKING:
    from calibration.mapping.result import FieldCalibration


class LaserControl:
    """For any thread. An order returns once it is read back, which can take seconds."""

    def __init__(self, devices: Devices, light: LightWatch) -> None:
        self._light = light
        self._laser, self._not_connected = devices.laser, devices.missing.get("laser", "")

    @property
    def expected(self) -> bool:
        """Whether the rig has a laser, connected or not."""
        return self._laser is not None or bool(self._not_connected)

    @property
    def reading(self) -> LaserReading | None:
        """The latest, at once. None unless a laser is connected."""
        return self._laser.read() if self._laser else None

    @property
    def identity(self) -> str:
        return self._connected().identity

    @property
    def max_power_w(self) -> float:
        return self._connected().max_power_w

    def open_shutter(self) -> None:
        """Refused unless the laser is on, and set to no more than `max_power_w`."""
        self._connected().set_shutter(True)

    def close_shutter(self) -> None:
        self._connected().set_shutter(False)

    def set_power(self, power_w: float) -> None:
        self._connected().set_power(power_w)

    def go_dark(self) -> None:
        """The second half of the emergency stop, if the rig has a laser."""
        if not self.expected:
            return
        try:
            self._connected().go_dark()
        except (DeviceError, InputError) as error:
            raise DeviceError(
                "The emergency stop could not confirm that the laser's shutter is closed, so THE "
                f"BEAM MAY BE ON. Close it at the front panel, or turn the key to standby. {error}"
            ) from error

    def doubts(self, calibration: "FieldCalibration | None") -> list[str]:
        """A calibration that knows no power is taken on trust."""
        then, reading = calibration.record.laser if calibration else None, self.reading
        return then.doubts(reading.set_power_w) if then and reading else []

    @property
    def last_power(self) -> LaserPower | None:
        """As last read with the light on."""
        return self._light.power

    def drain_powers(self) -> list[PowerRow]:
        """About one row a second since the last call. For the thread that works with the rig."""
        return self._light.drain()

    def _connected(self) -> Laser:
        if self._laser is None:
            raise InputError(
                f"The laser is not connected. {self._not_connected}"
                if self._not_connected
                else "This rig knows no laser. Add [hardware.laser] to its file."
            )
        return self._laser
