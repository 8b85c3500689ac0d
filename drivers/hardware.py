"""Opens the devices of a rig, each through its make."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from drivers.absent import IN_PLACE_OF, NoHeater
from drivers.deflector import DriveLimits, SlotTiming
from drivers.devices import INTERFACES, Devices
from drivers.errors import DeviceError, DeviceSettingError, DeviceUnavailableError
from drivers.lock import lock_rig
from drivers.make import Wiring
from drivers.registry import DeviceTables, HardwareSettings, find_make

_VENDOR_MODULES = re.compile(r"(nidaqmx|pypylon|pyvisa|pyvisa_py|serial)\b")

Given = Mapping[str, Any]
"""By role: a device to use in place of the rig file's, or a function of `Wiring` that makes one."""


@dataclass
class Attempt:
    """The devices that opened, and why the others did not, by role.

    Attributes:
        in_place: What stands for the devices that did not open, if part of the rig will do.
    """

    simulated: Devices | None = None
    opened: dict[str, Any] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    release: Callable[[], None] = lambda: None
    in_place: dict[str, Any] = field(default_factory=dict)

    def devices(self) -> Devices:
        """If those that opened will not do, close them and list every failure."""
        answered = any(not isinstance(device, NoHeater) for device in self.opened.values())
        if self.problems and not (self.in_place and answered):
            self.close()
            problems = self.problems.items()
            lines = (f"  {role}: {line}" for role, text in problems for line in text.splitlines())
            raise DeviceUnavailableError("\n".join(("The rig cannot be opened.", *lines)))
        parts = {**self.opened, **self.in_place, "release": self.release, "missing": self.problems}
        return replace(self.simulated, **parts) if self.simulated else Devices(**parts)

    def close(self) -> None:
        with ExitStack() as stack:
            stack.callback(self.release)
            for device in reversed(self.opened.values()):
                stack.callback(device.close)


def open_hardware(
    settings: HardwareSettings,
    timing: SlotTiming,
    limits: DriveLimits,
    origin_s: float = 0.0,
    given: Given | None = None,
    partial: bool = False,
) -> Devices:
    """Take a real rig and open its devices. Nothing is started, and no output changes.

    Args:
        partial: Go on with whichever devices answer, if any do.

    Raises:
        DeviceUnavailableError: The rig is in use, or devices failed. It lists every one of them.
    """
    wiring = Wiring(timing, limits, origin_s, settings.sync)
    return try_devices(settings, wiring, given, partial=partial).devices()


def try_devices(
    tables: DeviceTables,
    wiring: Wiring,
    given: Given | None = None,
    simulated: Devices | None = None,
    partial: bool = False,
) -> Attempt:
    """Take the rig and open whichever devices will open. Only a rig in use is an error.

    Args:
        simulated: Fills the roles that have no table and are not given.
        partial: Put something in the place of each device that fails.
    """
    given, by_role = given or {}, tables.by_role
    if unknown := given.keys() - INTERFACES.keys():
        raise DeviceSettingError(
            f'devices has "{unknown.pop()}", which is no role. Use: {", ".join(INTERFACES)}.'
        )
    attempt = Attempt(simulated)
    if simulated:
        attempt.release = simulated.close  # Also those that are replaced.
    elif tables.deflector:
        attempt.release = lock_rig(tables.deflector.lock_name)
    try:
        for role, interface in INTERFACES.items():
            device = getattr(simulated, role, None)
            here = replace(wiring, opened=attempt.opened | attempt.in_place, simulated=device)
            with _noting(attempt, role):
                if role in given:
                    device = given[role](here) if callable(given[role]) else given[role]
                elif table := by_role.get(role):
                    device = find_make(role, table.make).open(table, here)
                elif device is None:
                    continue  # This rig has none.
                attempt.opened[role] = _complete(device, interface)
            if partial and role in attempt.problems:
                attempt.in_place[role] = IN_PLACE_OF[role](here) if role in IN_PLACE_OF else None
    except BaseException:
        attempt.close()
        raise
    return attempt


def _complete(device: object, interface: type) -> object:
    members = (name for name in vars(interface) if not name.startswith("_"))
    if missing := [name for name in members if not hasattr(device, name)]:
        getattr(device, "close", lambda: None)()
        raise DeviceUnavailableError(
            f"{type(device).__name__} is no {interface.__name__}: it lacks {', '.join(missing)}. "
            "Add them to its driver."
        )
    return device


@contextmanager
def _noting(attempt: Attempt, role: str) -> Iterator[None]:
    try:
        yield
    except DeviceError as error:
        attempt.problems[role] = str(error)
    except ImportError as error:
        if vendor := _VENDOR_MODULES.match(error.name or ""):
            attempt.problems[role] = (
                f"The Python package {vendor[1]} is missing. In the folder of tweezers-ctl, "
                'install the instrument libraries with: pip install ".[hardware]"'
            )
        else:
            attempt.problems[role] = f"Its library does not load ({error}). Install it again."
    except Exception as error:  # A vendor's own error must not hide the other devices' state.
        attempt.problems[role] = (
            f"Its driver failed ({type(error).__name__}: {error}). Check the device and its "
            "settings, or tell the driver's author."
        )
