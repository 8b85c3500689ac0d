"""What a make of device provides, so that a rig file can pick it by name."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from drivers.deflector import Deflector, DriveLimits, SlotTiming
from drivers.errors import DeviceError
from drivers.frame_clock import Pulses
from drivers.settings import DeviceSettings, SyncSettings


@dataclass(frozen=True)
class Wiring:
    """What a device is told of the rig that it joins.

    Attributes:
        origin_s: The bench time at which the deflector's clock starts.
        opened: The devices before this one, by role. `doctor` goes on without those that failed.
        simulated: On a simulated rig, the device whose place this one takes; otherwise None.
    """

    timing: SlotTiming
    limits: DriveLimits
    origin_s: float = 0.0
    sync: SyncSettings = field(default_factory=SyncSettings)
    opened: Mapping[str, Any] = field(default_factory=dict)
    simulated: Any = None

    @property
    def deflector(self) -> Deflector | None:
        """Its clock is the time of the rig."""
        return self.opened.get("deflector")

    @property
    def pulses(self) -> Pulses | None:
        """The deflector's counter, if it has one, which stamps a camera's pulses on that clock."""
        return getattr(self.deflector, "pulses", None)


@dataclass
class Finding:
    """What `doctor` saw of one device. Each problem comes with its remedy."""

    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.problems

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, "message": " ".join(self.problems + self.facts), **self.figures}

    @contextmanager
    def noting_errors(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            self.problems.append(str(error))


@dataclass(frozen=True)
class Make:
    """A make of device. An entry point in `tweezers_ctl.devices` gives it its name.

    Attributes:
        role: "deflector", "camera", "heater" or "laser".
        settings: The keys of its table in a rig file.
        open: Makes the device from that table and the wiring, and changes no output. Import the
            vendor's library in here, so that a rig file can be read without it.
        examine: Adds the make's own checks to those of `doctor`. It gets the table, the device
            (None if that did not open) and the finding so far.
    """

    role: str
    settings: type[DeviceSettings]
    open: Callable[[Any, Wiring], object]
    examine: Callable[[Any, Any, Finding], None] = lambda settings, device, finding: None
