"""A table made of arrays from a binary file."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats
from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import quoted
from tweezers_ctl.tables.containers import StoredArray
from tweezers_ctl.tables.header import Column, named_columns
from tweezers_ctl.tables.parts import choose_part
from tweezers_ctl.tables.table import Rows, Table
from tweezers_ctl.tables.text import MAX_BYTES, too_large, too_many_rows
from tweezers_ctl.tables.units import parse_heading

_NUMBER_KINDS = "biufmM"
_MOST_COLUMNS = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class ArrayTable(Table):
    values: list[NDArray[Any]]

    def rows(self, columns: Iterable[Column]) -> Rows:
        cells = {column: _as_floats(self.values[column.index]) for column in columns}
        return Rows(self.path, np.arange(len(self.values[0])) + 1, cells, row_word="row")


def array_table(
    path: Path, stored: list[StoredArray], name: str | None, max_rows: int, way_out: str
) -> Table:
    """`name` is that of one array, or of several with commas between, to set side by side."""
    usable = {each.name: each for each in stored if _is_table(each)}
    if not usable:
        raise InputError(f"{path}: {_why_none(stored)}")
    sizes = {key: " × ".join(f"{n:,}" for n in _sides(each)) for key, each in usable.items()}
    names = [name] if name is None or name in usable else name.split(",")
    chosen = [usable[choose_part(path, "array", sizes, each, way_out)] for each in names]
    if len({_sides(each)[0] for each in chosen}) > 1:
        listed = ", ".join(f"{quoted(each.name)} has {_sides(each)[0]:,}" for each in chosen)
        raise InputError(f"{path}: the arrays differ in their rows: {listed}. Name equal ones.")
    if _sides(chosen[0])[0] > max_rows:
        raise too_many_rows(path, max_rows)
    if sum(map(_unpacked_bytes, chosen)) > MAX_BYTES:
        raise too_large(path, "unpacked, the data are")
    headings, units, values = zip(
        *(c for each in chosen for c in _columns(path, each)), strict=True
    )
    columns = [
        replace(column, unit=parse_heading(f"({unit})").unit or column.unit)
        for column, unit in zip(named_columns(list(headings)), units, strict=True)
    ]
    if len(columns) == 1 and columns[0].role != "t":  # Whatever its name, this is what was meant.
        columns = [replace(columns[0], role="")]
    part = " and ".join(quoted(each.name) for each in chosen if each.name)
    return ArrayTable(path=path, columns=columns, part=part, values=list(values))


def _sides(array: StoredArray) -> list[int]:
    """The longest comes first, and is the time: programs differ in which way they store it."""
    return sorted((side for side in array.shape if side != 1), reverse=True)


def _is_table(array: StoredArray) -> bool:
    sides, dtype = _sides(array), array.dtype
    if not sides or min(sides) < 2 or dtype.hasobject:
        return False
    if dtype.names:
        return len(sides) == 1 and any(dtype[name].kind in _NUMBER_KINDS for name in dtype.names)
    return len(sides) <= 2 and dtype.kind in _NUMBER_KINDS


def _unpacked_bytes(array: StoredArray) -> int:
    """As stored or as floats, whichever is more."""
    return max(math.prod(array.shape) * max(array.dtype.itemsize, 8), array.chunk_bytes)


def _why_none(stored: list[StoredArray]) -> str:
    if any(each.dtype.hasobject for each in stored):
        return (
            "it holds objects, not numbers. Python's are never unpickled, since that can run any "
            "code. Save a plain array of floats."
        )
    shapes = "".join(f" One has the shape {each.shape}." for each in stored if _sides(each)[2:])
    return (
        f"it holds no array of real numbers with one or two axes.{shapes[:200]} Save the positions "
        "as one; for a MATLAB table, use table2array."
    )


def _columns(path: Path, array: StoredArray) -> Iterator[tuple[str, str, NDArray[Any]]]:
    """The heading, the unit and the values of each."""
    values = np.squeeze(array.load())
    if values.dtype.names:
        parts = [(name, values[name]) for name in values.dtype.names]
        parts = [(name, each) for name, each in parts if each.ndim == 1]
    elif values.ndim == 1:
        parts = [(array.name.rpartition("/")[2], values)]
    else:
        parts = [("", each) for each in (values if len(values) < len(values.T) else values.T)]
    if values.dtype.kind == "c" or len(parts) > _MOST_COLUMNS:
        raise InputError(f"{path}: {quoted(array.name)} is complex, or an image. Save positions.")
    unit = array.unit or parse_heading(array.name.rpartition("/")[2]).unit * (values.ndim == 2)
    for heading, each in parts:
        if each.dtype.kind in _NUMBER_KINDS:
            yield heading, "s" if each.dtype.kind in "mM" else unit, each


def _as_floats(values: NDArray[Any]) -> Floats:
    if values.dtype.kind == "M":
        values = values - values[np.argmin(np.isnat(values))]
    if values.dtype.kind == "m":
        return np.asarray(values.astype("m8[ns]") / np.timedelta64(1, "s"))
    with np.errstate(all="ignore"):
        return values.astype(np.float64)
