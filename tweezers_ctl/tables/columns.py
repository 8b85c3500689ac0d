"""Choosing a table's columns by role, and finding the scale of each without guessing."""

import re
from dataclasses import replace

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import quoted
from tweezers_ctl.tables.header import Column
from tweezers_ctl.tables.table import Table
from tweezers_ctl.tables.units import S_PER_UNIT, UM_PER_UNIT, parse_heading

_OTHER_TIME_UNIT = re.compile(r"(?<![^\W_])([mµμun]s(ec)?|(milli|micro)seconds?|min)\b", re.I)


def with_role(columns: list[Column], role: str) -> list[Column]:
    return [column for column in columns if column.role == role]


def only(table: Table, columns: list[Column], role: str, way_out: str) -> Column | None:
    """The one column with this role, if there is any."""
    found = with_role(columns, role)
    if len(found) > 1:
        raise InputError(
            f"{table.path}: {found[0]} and {found[1]} both look like {role}. {way_out}"
        )
    return found[0] if found else None


def describe(table: Table) -> str:
    """What the header has, for a message about what it lacks."""
    names = [quoted(column.name) for column in table.columns[:12] if column.name]
    if names:
        return "its header has " + ", ".join(names)
    count = "one column" if len(table.columns) == 1 else f"{len(table.columns)} columns"
    return f"it has {count} and no header that lines up with the data"


def assign(table: Table, roles: list[str]) -> list[Column]:
    """Give the first columns these roles; an empty role skips one. Units stay as in the header."""
    count = len(table.columns)
    if len(roles) > count:
        raise InputError(
            f"{table.path}: {len(roles)} columns are needed, but the file has {count}. "
            "Check that it is the right file, and what separates its cells."
        )
    if len(roles) < count and table.commas_may_be_decimal and not table.columns[-1].name:
        raise InputError(
            f"{table.path}: its commas may separate {count} columns or mark decimals. Save it with "
            "decimal points or with semicolons, or name every column."
        )
    # The header still says which rows belong to which bead or trial.
    taken = {*roles, "x", "y", "trap", "trap_y", "channel"}
    return [
        replace(column, role=roles[column.index]) if column.index < len(roles) else column
        for column in table.columns
        if column.index < len(roles) or column.role not in taken
    ]


def stated_unit(table: Table, column: Column, given: str | None, option: str) -> str:
    """The unit from the header or from the option, which must agree. Empty if neither has one."""
    if given is None:
        return column.unit
    unit = parse_heading(f"({given})").unit
    if column.unit in (*UM_PER_UNIT, *S_PER_UNIT, "px", "frame", "h") and column.unit != unit:
        raise InputError(
            f"{table.path}: the header says that {column} is in {column.unit}, but {option} says "
            f"{unit or given}. Leave out {option}, or correct the header."
        )
    return unit or given


def um_per_unit(table: Table, column: Column, unit: str, way_out: str) -> float:
    if unit not in UM_PER_UNIT:
        problem = f"is in {quoted(unit)}, which is no known length" if unit else "has no unit"
        raise InputError(f"{table.path}: {column} {problem}. {way_out}")
    return UM_PER_UNIT[unit]


def s_per_unit(table: Table, column: Column, unit: str, way_out: str) -> float:
    """Time is in seconds unless something says otherwise."""
    if unit in S_PER_UNIT:
        return S_PER_UNIT[unit]
    if unit:
        raise InputError(
            f"{table.path}: {column} is in {quoted(unit)}, which is no known time. {way_out}"
        )
    for line in table.preamble:
        # A line with a number, like "exposure 5 ms", speaks of something else.
        hint = None if re.search(r"\d", line) else _OTHER_TIME_UNIT.search(line)
        if hint and not any(hint[0] in other.name for other in table.columns):
            raise InputError(
                f"{table.path}: {column} has no unit, but the header mentions {hint[0]}. {way_out}"
            )
    return 1.0
