"""The `Heater` interface: the heated zones of the rig."""

from typing import NamedTuple, Protocol


class ZoneReading(NamedTuple):
    """The state of one zone. A `problem` is a fault, such as an alarm, also with a temperature."""

    zone: str
    temperature_c: float | None
    set_point_c: float
    problem: str = ""


class Heater(Protocol):
    """Holds the temperature. It can only heat."""

    @property
    def identity(self) -> str:
        """Model and serial number of each zone's controller."""

    def set_temperature(self, set_point_c: float) -> None:
        """Set every zone, and confirm it by reading back.

        Raises:
            DeviceSettingError: The controller does not accept this value.
        """

    def read(self) -> tuple[ZoneReading, ...]:
        """The latest state of every zone. Never waits for the instrument, and never raises."""

    def close(self) -> None:
        """Release the ports and leave the heating on. Safe to repeat."""
