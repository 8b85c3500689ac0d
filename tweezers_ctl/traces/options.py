"""What a user says about a file, where the file does not say it itself."""

import math
from dataclasses import dataclass

from protocols.measured import trimmed
from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.units import S_PER_UNIT, UM_PER_UNIT, V_PER_UNIT, parse_heading

_UNITS = (*UM_PER_UNIT, *V_PER_UNIT, "px")
_COLUMN_ROLES = {
    **{name: name for name in ("x", "y", "t", "trap", "frame")},
    **{"time": "t", "lambda": "trap", "bead": "id", "-": ""},
}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `tweezers stiffness` and `tweezers work`, under the same names."""

    columns: str | None = None
    unit: str | None = None
    time_unit: str | None = None
    pixel_size_um: float | None = None
    frame_rate_hz: float | None = None
    bead: str | int | None = None
    axis: str = "x"
    um_per_volt: float | None = None
    array: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None and parse_heading(f"({self.unit})").unit not in _UNITS:
            raise InputError(f"--unit {self.unit} is no length. Use m, mm, um, nm, px, V or mV.")
        if self.time_unit is not None and parse_heading(self.time_unit).unit not in S_PER_UNIT:
            raise InputError(f"--time-unit {self.time_unit} is no time. Use s, ms, us, min or day.")
        if self.axis not in ("x", "y"):
            raise InputError(f"--axis {self.axis} is no axis. Use x or y.")
        require_within("--pixel-size-um", self.pixel_size_um, 1e-6, 1e3)
        require_within("--frame-rate-hz", self.frame_rate_hz, 1e-3, 1e9)
        if self.um_per_volt is not None:  # A detector may count the other way.
            require_within("--um-per-volt", abs(self.um_per_volt), 1e-9, 1e6)
            if self.pixel_size_um is not None:
                raise InputError(
                    "--um-per-volt and --pixel-size-um contradict each other. Give one."
                )
        if self.array is not None and self.sheet is not None:
            raise InputError("A file has either arrays or sheets. Give --array or --sheet.")

    @property
    def part(self) -> str | None:
        return self.sheet if self.array is None else self.array

    @property
    def bead_name(self) -> str | None:
        return None if self.bead is None else str(self.bead)

    @property
    def roles(self) -> list[str] | None:
        """`columns` as the roles of `tables.header`."""
        if self.columns is None:
            return None
        names = [name.strip() for name in self.columns.lower().split(",")]
        for name in names:
            if name not in _COLUMN_ROLES or (name != "-" and names.count(name) > 1):
                raise InputError(
                    f"--columns {self.columns}: {name!r} is unknown or comes twice. Name the "
                    "columns in order from x, y, trap, t, frame and bead, with - to skip one."
                )
        return [_COLUMN_ROLES[name] for name in names]


def require_within(option: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not (math.isfinite(value) and least <= value <= most):
        given = trimmed(value, 6) if math.isfinite(value) else value
        raise InputError(
            f"{option} {given} is outside the range from {trimmed(least)} to {trimmed(most)}. "
            "Check the value and its unit."
        )


def require_temperature(temperature_c: float | None) -> None:
    """The upper limit catches a value in kelvin."""
    require_within("--temperature-c", temperature_c, -100, 200)
