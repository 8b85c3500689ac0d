"""Which columns and rows of a table belong to the bead that the user means."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import is_missing, quoted
from tweezers_ctl.tables.columns import assign, describe, only, with_role
from tweezers_ctl.tables.header import Column
from tweezers_ctl.tables.table import Rows, Table
from tweezers_ctl.traces.options import ReadOptions

_LISTED_BEADS = 8
_HELPING_ROLES = ("frame", "id", "ok", "setting", "trial", "direction", "strength")


@dataclass(frozen=True)
class Choice:
    """`helping` has the other columns that are understood, by role."""

    position: Column
    trap: Column | None
    time: Column | None
    helping: dict[str, Column]
    warnings: list[str]

    @property
    def columns(self) -> list[Column]:
        return [c for c in (self.position, self.trap, self.time, *self.helping.values()) if c]


def choose_columns(table: Table, options: ReadOptions, example: str) -> Choice:
    """`example` is a value of --columns to suggest."""
    way_out = f"Name its columns in order, such as --columns {example}."
    columns, roles, axis = table.columns, options.roles, options.axis
    if roles is None and len(columns) == 1 and not columns[0].role:
        roles = [axis]
    if roles is not None:
        _check_against_header(table, roles)
        columns = assign(table, roles)
        if "x" not in roles and "y" in roles:
            axis = "y"
    positions, warnings = with_role(columns, axis), []
    if not positions and axis == "x":
        positions = with_role(columns, "channel")
        if len(positions) > 1 and options.bead is None:
            others = ", ".join(quoted(each.name) for each in positions[1 : _LISTED_BEADS + 1])
            warnings.append(
                f"Took the first of {len(positions)} channels, {quoted(positions[0].name)}. For "
                f"another ({others}), give its name with --bead."
            )
            del positions[1:]
    if not positions:
        problem = describe(table) if roles is None else "--columns names none"
        raise InputError(f"{table.path}: the bead's {axis} is needed, but {problem}. {way_out}")
    # trackpy writes the frame twice once it is also the index.
    helping = {role: found[0] for role in _HELPING_ROLES if (found := with_role(columns, role))}
    if len(positions) > 1 or (options.bead is not None and "id" not in helping):
        positions = [_side_by_side(table, positions, options.bead_name)]
    trap_role = "trap_y" if axis == "y" and roles is None else "trap"
    trap, time = (only(table, columns, role, way_out) for role in (trap_role, "t"))
    return Choice(positions[0], trap, time, helping, warnings)


def choose_rows(rows: Rows, choice: Choice, bead: str | None) -> NDArray[np.intp]:
    """The rows of one bead, where a column numbers the beads."""
    if "id" not in choice.helping:
        return np.arange(rows.line.size)
    labels = rows.labels(choice.helping["id"])
    counts = Counter(label for label in labels.tolist() if not is_missing(label))
    if bead is None and len(counts) <= 1:
        return np.flatnonzero(labels == next(iter(counts))) if counts else np.arange(labels.size)
    if bead in counts:
        return np.flatnonzero(labels == bead)
    listed = [f"{label} ({count} rows)" for label, count in sorted(counts.items(), key=_longest)]
    raise _which_bead(str(rows.path), listed, bead)


def _longest(counted: tuple[str, int]) -> tuple[int, int, str]:
    """Sorts the longest tracks first, and equal ones by their number."""
    label, count = counted
    return -count, len(label), label


def _side_by_side(table: Table, positions: list[Column], bead: str | None) -> Column:
    """By the name above its columns, the last word of that name, or its place from 1."""
    wanted = (bead or "").casefold().replace("_", " ").strip()
    names = [column.group or column.name for column in positions]
    words = [name.casefold().replace("_", " ").split() for name in names]
    for keys in (
        [" ".join(each) for each in words],
        ["".join(each[-1:]) for each in words],
        [str(place) for place in range(1, len(names) + 1)],
    ):
        if wanted and keys.count(wanted) == 1:
            return positions[keys.index(wanted)]
    listed = [f"{place} ({quoted(name)})" for place, name in enumerate(names, start=1)]
    raise _which_bead(str(table.path), listed, bead)


def _which_bead(path: str, listed: list[str], bead: str | None) -> InputError:
    problem = f"there are {len(listed)} beads" if bead is None else f"there is no bead {bead!r}"
    more = ", ..." if len(listed) > _LISTED_BEADS else ""
    return InputError(
        f"{path}: {problem}. Choose with --bead from: {', '.join(listed[:_LISTED_BEADS])}{more}."
    )


def _check_against_header(table: Table, roles: list[str]) -> None:
    for column, role in zip(table.columns, roles, strict=False):
        both = {column.role, role}
        if len(both) == 2 and both <= {"x", "y", "t", "trap", "frame"} and "y" not in both:
            raise InputError(
                f"{table.path}: --columns takes {column} for {role}, but the header says that it "
                f"is {column.role}. Leave out --columns, or correct it."
            )
