"""Finds a make by its name, and checks a rig file's table against that make's own settings."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from drivers.built_in import BUILT_IN
from drivers.make import Make
from drivers.plugins import PluginError, installed
from drivers.settings import (
    CameraSettings,
    DeflectorSettings,
    DeviceSettings,
    HeaterSettings,
    SyncSettings,
    Table,
)

GROUP = "tweezers_ctl.devices"
DEFAULT_MAKES = {"deflector": "ni", "camera": "basler", "heater": "okolab", "laser": "verdi"}
"""For a table that names none."""


def find_make(role: str, name: object) -> Make:
    """Raises `PluginError` if there is no such make for this role, or it cannot be used."""
    make = _load(name) if isinstance(name, str) else None
    if make and make.role == role:
        return make
    known = []
    for other in sorted({*BUILT_IN, *installed(GROUP)}):
        with suppress(PluginError):
            known += [other] if (found := _load(other)) and found.role == role else []
    problem = f"is a {make.role}" if make else "is not installed"
    raise PluginError(
        f'make = "{name}" {problem}. Install the package that provides this {role}, '
        f"or use one of: {', '.join(known)}."
    )


def settings_for(role: str, table: Mapping[str, Any]) -> type[DeviceSettings]:
    return find_make(role, table.get("make", DEFAULT_MAKES.get(role))).settings


def _load(name: str) -> Make | None:
    if (plugin := installed(GROUP).get(name)) is None:
        return BUILT_IN.get(name)
    if name in BUILT_IN:
        raise plugin.refusal("that name belongs to a built-in make")
    make = plugin.load()
    if not (isinstance(make, Make) and issubclass(make.settings, DeviceSettings)):
        raise plugin.refusal("its entry point must be a Make, with a subclass of DeviceSettings")
    return make


def _as_its_make(table: object, info: ValidationInfo) -> object:
    if not isinstance(table, Mapping):
        return table
    return settings_for(info.field_name or "", table).model_validate(table, context=info.context)


DeviceTable = Annotated[SerializeAsAny[DeviceSettings], BeforeValidator(_as_its_make)]
"""The type of a field that is named after a role."""


class DeviceTables(Table):
    """A make for some of the roles."""

    deflector: DeviceTable | None = None
    camera: DeviceTable | None = None
    heater: DeviceTable | None = None
    laser: DeviceTable | None = None

    @property
    def by_role(self) -> dict[str, DeviceSettings]:
        return {role: table for role, table in self if isinstance(table, DeviceSettings)}

    @property
    def packages(self) -> dict[str, str]:
        """The versions of the outside packages that these makes come from."""
        plugins = (installed(GROUP).get(table.make) for table in self.by_role.values())
        return {name: version for p in plugins if p for name, version in p.packages.items()}


class HardwareSettings(DeviceTables):
    """Everything that only a real rig has."""

    deflector: DeviceTable = DeflectorSettings()
    camera: DeviceTable = CameraSettings()
    heater: DeviceTable = HeaterSettings()
    sync: SyncSettings = SyncSettings()
