"""A user's own protocol λ(t) or penalty V(x), from a table of two columns."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats
from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import quoted
from tweezers_ctl.tables.columns import (
    assign,
    describe,
    only,
    s_per_unit,
    stated_unit,
    um_per_unit,
)
from tweezers_ctl.tables.header import Column
from tweezers_ctl.tables.reading import read_table
from tweezers_ctl.tables.table import Table
from tweezers_ctl.tables.units import LengthUnit, TimeUnit

MAX_CURVE_ROWS = 1_000_000
_LENGTH_ADVICE = 'Put m, mm, um or nm in its heading, or set unit = "um" beside the file\'s name.'
_TIME_ADVICE = (
    'Put s, ms, us or min in its heading, or set time_unit = "s" beside the file\'s name.'
)


def read_protocol(
    path: Path | str, unit: LengthUnit | None = None, time_unit: TimeUnit | None = None
) -> tuple[Floats, Floats]:
    """The times in s and the trap's places in µm. A repeated time is a jump."""
    table = read_table(path, MAX_CURVE_ROWS)
    has_trap = any(column.role == "trap" for column in table.columns)
    time, trap = _pair(table, "t", "trap" if has_trap else "x", "t_s and lambda_um")
    to_s = s_per_unit(table, time, stated_unit(table, time, time_unit, "time_unit"), _TIME_ADVICE)
    to_um = um_per_unit(table, trap, stated_unit(table, trap, unit, "unit"), _LENGTH_ADVICE)
    line, t, place = _complete_rows(table, time, trap)
    for row in np.flatnonzero(np.diff(t) < 0)[:1].tolist():
        raise InputError(
            f"{path}, line {line[row + 1]}: the time goes back from {t[row]:g} to {t[row + 1]:g}. "
            "Put the rows in order of time."
        )
    return t * to_s, place * to_um


def read_penalty(path: Path | str, unit: LengthUnit | None = None) -> tuple[Floats, Floats]:
    """The places in µm, strictly rising, and the penalty at each in kT."""
    table = read_table(path, MAX_CURVE_ROWS)
    place, penalty = _pair(table, "x", "v", "x_um and v_kt")
    to_um = um_per_unit(table, place, stated_unit(table, place, unit, "unit"), _LENGTH_ADVICE)
    if penalty.unit not in ("", "kt", "x"):  # V(x) states no unit.
        raise InputError(
            f"{path}: {penalty} is in {quoted(penalty.unit)}, but a penalty must be in kT. "
            "Convert it, and head it v_kt."
        )
    line, x, v_kt = _complete_rows(table, place, penalty)
    order = np.argsort(x, kind="stable")
    for row in np.flatnonzero(np.diff(x[order]) == 0)[:1].tolist():
        raise InputError(
            f"{path}, lines {line[order[row]]} and {line[order[row + 1]]}: x = {x[order[row]]:g} "
            "comes twice. Give each place one row."
        )
    return x[order] * to_um, v_kt[order]


def _pair(table: Table, first: str, second: str, headings: str) -> tuple[Column, Column]:
    """By name; or, of just two columns, by the one name that is known or else by order."""
    way_out = f"Head the two columns {headings}."
    one, other = (only(table, table.columns, role, way_out) for role in (first, second))
    if one and other:
        return one, other
    used = {column.index for column in table.columns} - table.blank
    if used == {0, 1} and not (table.commas_may_be_decimal and len(table.columns) > 2):
        left, right = assign(table, [first, second])[:2]
        swapped = (one and one.index == 1) or (other and other.index == 0)
        return (right, left) if swapped else (left, right)
    raise InputError(f"{table.path}: two columns are needed, but {describe(table)}. {way_out}")


def _complete_rows(
    table: Table, first: Column, second: Column
) -> tuple[NDArray[np.int64], Floats, Floats]:
    rows = table.rows([first, second])
    one, other = rows.numbers(first), rows.numbers(second)
    for row in np.flatnonzero(np.isnan(one) != np.isnan(other))[:1].tolist():
        empty = first if np.isnan(one[row]) else second
        raise InputError(
            f"{table.path}, line {rows.line[row]}: {empty} has no value. "
            "Fill it in, or delete the row."
        )
    full = ~np.isnan(one)
    if np.count_nonzero(full) < 2:
        raise InputError(f"{table.path}: at least two rows of numbers are needed. Add some.")
    return rows.line[full], one[full], other[full]
