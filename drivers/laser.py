"""The `Laser` interface: the source of the trap's light, which a rig need not know."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from drivers.errors import DeviceError, DeviceSettingError, EmergencyStopError

State = Literal["on", "standby", "fault", "unknown"]

DEFAULT_MAX_POWER_W = 0.16
"""The paper's limit at the objective, which this keeps however little the optics lose."""

SAME_POWER_W = 0.0005
"""Two set powers that differ by less are the same."""


class LaserReading(NamedTuple):
    """The laser at one moment. If it does not answer, `state` is "unknown" and the rest None.

    Attributes:
        power_w: As measured inside the laser. It shows drift, but not whether light leaves.
        problem: In words, the faults of the state "fault", or why the state is "unknown".
        warming: The parts that have yet to reach their temperature.
    """

    state: State
    shutter_open: bool | None = None
    power_w: float | None = None
    set_power_w: float | None = None
    problem: str = ""
    warming: tuple[str, ...] = ()

    @property
    def outage(self) -> str:
        """Why the trap cannot count on the light; empty if it can, or if that is not known."""
        if self.state == "fault":
            return f"the laser reports a fault ({self.problem})"
        if self.state == "standby":
            return "the laser is in standby"
        return "the laser's shutter is closed" if self.shutter_open is False else ""


class Laser(Protocol):
    """Only `set_shutter`, `set_power` and `go_dark` change anything, and none switches it on.

    Every method may be called from any thread. An order returns once it has been read back, and
    `read` then shows it. If it raises `DeviceError`, it may have been obeyed all the same.
    """

    @property
    def identity(self) -> str:
        """Model and firmware. No calibration is tied to it."""

    @property
    def max_power_w(self) -> float:
        """The rig file's limit."""

    def read(self) -> LaserReading:
        """The latest reading. Never waits for the instrument, and never raises."""

    def drain(self, fresh: bool = False) -> Sequence[LaserReading]:
        """The readings since the last call, so that no short outage is missed. Never raises.

        With `fresh` it waits for one that was begun after the call, unless the laser is silent.
        """

    def set_shutter(self, is_open: bool) -> None:
        """Raises `DeviceSettingError` rather than open it on a set power above the limit."""

    def set_power(self, power_w: float) -> None:
        """Raises `DeviceSettingError` for a power above the limit."""

    def go_dark(self) -> None:
        """The emergency stop: close the shutter ahead of any other order. Nothing opens it again.

        It works after `close` too, since the stop makes other threads close the rig.
        """

    def close(self) -> None:
        """Release the port, and leave the laser as it is. Safe to repeat."""


def check_power(power_w: float, max_power_w: float) -> None:
    """Refuse a power to set."""
    if not 0 < power_w <= max_power_w:
        raise DeviceSettingError(
            f"The laser cannot be set to {power_w:g} W. Use a power above 0 and up to "
            f"{max_power_w:g} W, which is max_power_w in the rig file."
        )


def check_opening(reading: LaserReading, max_power_w: float) -> None:
    """Refuse to open the shutter. The front panel may have set any power."""
    if reading.set_power_w is None:
        raise DeviceError(f"The shutter was not opened. {reading.problem}")
    if reading.set_power_w > max_power_w:
        raise DeviceSettingError(
            f"The shutter was not opened: the laser is set to {reading.set_power_w:g} W, but "
            f"max_power_w in the rig file is {max_power_w:g} W. Lower the power first."
        )
    if reading.state != "on":  # Or light would come unannounced, at a later turn of the key.
        raise DeviceError(
            f"The shutter was not opened: {reading.outage}. Switch it on at its front panel first."
        )


def stopped() -> EmergencyStopError:
    return EmergencyStopError(
        "The emergency stop has closed the laser's shutter. Open the rig again to use the laser."
    )
