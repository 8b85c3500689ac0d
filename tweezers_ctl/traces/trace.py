"""One bead's positions from a table, in µm and s and in order of time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from protocols.measured import trimmed
from protocols.sequence import Floats
from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import quoted
from tweezers_ctl.tables.columns import s_per_unit, stated_unit, um_per_unit
from tweezers_ctl.tables.header import Column
from tweezers_ctl.tables.reading import read_table
from tweezers_ctl.tables.table import Rows, Table
from tweezers_ctl.tables.units import UM_PER_UNIT, V_PER_UNIT
from tweezers_ctl.traces.choice import Choice, choose_columns, choose_rows
from tweezers_ctl.traces.options import ReadOptions

_LENGTH_ADVICE = (
    "Give --unit m, mm, um or nm; --pixel-size-um if it is in pixels; or --um-per-volt if it is a "
    "detector's voltage."
)
_TIME_ADVICE = "Give --time-unit s, ms, us or min."
_TRUSTED = {
    "1": True,
    "true": True,
    "yes": True,
    "0": False,
    "false": False,
    "no": False,
    "": False,
}


@dataclass(frozen=True, eq=False)
class Trace:
    """Rows that follow each other in time: a whole file, or one trial of `tweezers export`.

    Attributes:
        line: Where each row is in the file.
        x_um: NaN where the bead was not seen.
        t_s, frame, trap_um, strength: None if the file has no such column.
    """

    line: NDArray[np.int64]
    x_um: Floats
    t_s: Floats | None
    frame: NDArray[np.int64] | None
    trap_um: Floats | None
    setting: str = ""
    direction: str = ""
    strength: NDArray[np.str_] | None = None
    row_word: str = "line"

    def at(self, row: int) -> str:
        return f"{self.row_word} {self.line[row]}"


@dataclass(frozen=True)
class TraceFile:
    """`reading` tells the user which columns and units were taken.

    `seconds_by_default` is true if there are times, and nothing stated their unit. `period_s` is
    the time from row to row, if the header states it.
    """

    path: Path
    traces: list[Trace]
    reading: str
    warnings: list[str]
    seconds_by_default: bool
    period_s: float | None = None


def read_traces(path: Path, options: ReadOptions, example: str = "x,t") -> TraceFile:
    """`example` is the value of --columns that a message suggests."""
    table = read_table(path, part=options.part, can_choose=True)
    choice = choose_columns(table, options, example)
    rows = table.rows(choice.columns)
    kept = choose_rows(rows, choice, options.bead_name)
    warnings = list(choice.warnings)
    x_um, trap_um, t_s, frame, reading = _in_units(table, rows, choice, options, warnings)
    if "ok" in choice.helping:
        x_um[~_trusted(rows, choice.helping["ok"])] = np.nan
    if np.isnan(x_um[kept]).all():
        raise InputError(f"{path}: {choice.position} has no positions. Check the file.")

    order = frame if frame is not None else t_s
    if order is not None:
        undated = kept[np.isnan(order[kept]) & ~np.isnan(x_um[kept])]
        kept = kept[~np.isnan(order[kept])]
        if not kept.size:
            raise InputError(f"{path}: no row has a time or a frame number. Check the columns.")
        if undated.size:
            warnings.append(
                f"Left out {undated.size} of the rows for having no time, the first on "
                f"{rows.at(undated[0])}."
            )
    labels = {
        role: rows.labels(choice.helping[role])
        for role in ("setting", "trial", "direction")
        if role in choice.helping and "trial" in choice.helping
    }
    changes = np.zeros(kept.size - 1, dtype=np.bool_)
    for values in labels.values():
        changes |= values[kept[1:]] != values[kept[:-1]]

    strength = rows.labels(choice.helping["strength"]) if "strength" in choice.helping else None
    traces = []
    for part in np.split(kept, np.flatnonzero(changes) + 1):
        if order is not None:
            part = _in_order(rows, choice, part, order)
        traces.append(
            Trace(
                rows.line[part],
                x_um[part],
                None if t_s is None else t_s[part],
                None if frame is None else frame[part].astype(np.int64),
                None if trap_um is None else trap_um[part],
                setting=str(labels["setting"][part[0]]) if "setting" in labels else "",
                direction=str(labels["direction"][part[0]]) if "direction" in labels else "",
                strength=None if strength is None else strength[part],
                row_word=rows.row_word,
            )
        )
    by_default = bool(
        choice.time and not (choice.time.unit or choice.time.dated or options.time_unit)
    )
    return TraceFile(path, traces, reading, warnings, by_default, table.period_s)


def _in_units(
    table: Table, rows: Rows, choice: Choice, options: ReadOptions, warnings: list[str]
) -> tuple[Floats, Floats | None, Floats | None, Floats | None, str]:
    """The position, the trap, the time and the frame number, and how they were read."""
    x_um, unit = _length_um(table, rows, choice.position, options)
    said = [f"the bead from {choice.position} in {unit}"]
    trap_um = t_s = frame = None
    if choice.trap:
        trap_um, unit = _length_um(table, rows, choice.trap, options)
        said.append(f"the trap from {choice.trap} in {unit}")
    frame_column = choice.helping.get("frame")
    if choice.time and choice.time.unit == "frame":  # TrackMate, for a video with no time scale.
        frame_column = frame_column or choice.time
    elif choice.time and choice.time.dated:
        t_s, doubt = rows.seconds(choice.time)
        warnings += [doubt] * bool(doubt)
        said.append(f"the time of day from {choice.time}")
    elif choice.time:
        unit = stated_unit(table, choice.time, options.time_unit, "--time-unit")
        t_s = rows.numbers(choice.time) * s_per_unit(table, choice.time, unit, _TIME_ADVICE)
        said.append(f"the time from {choice.time} in {unit or 's (the default)'}")
    if frame_column:
        frame = rows.numbers(frame_column)
        for row in np.flatnonzero((frame % 1 > 0) | (np.abs(frame) > 1e15))[:1].tolist():
            raise InputError(
                f"{table.path}, {rows.at(row)}, {frame_column}: {frame[row]:g} is no frame "
                "number. If this is a time, name it t."
            )
        said.append(f"the frame from {frame_column}")
    start = f"In {table.part}, read " if table.part else "Read "
    return x_um, trap_um, t_s, frame, start + ", ".join(said) + "."


def _length_um(
    table: Table, rows: Rows, column: Column, options: ReadOptions
) -> tuple[Floats, str]:
    # A trap that is commanded in µm may stand beside a detector's volts.
    commanded = column.role.startswith("trap") and column.unit in UM_PER_UNIT
    if options.um_per_volt is not None and not commanded:
        return _from_volts(table, rows, column, options.unit, options.um_per_volt)
    if options.pixel_size_um is not None:
        if stated_unit(table, column, options.unit, "--unit") in ("", "px") or not options.unit:
            stated_unit(table, column, "px", "--pixel-size-um")
            said = f"pixels of {trimmed(options.pixel_size_um, 6)} µm"
            return rows.numbers(column) * options.pixel_size_um, said
        raise InputError("--unit and --pixel-size-um contradict each other. Give only one.")
    unit = stated_unit(table, column, options.unit, "--unit")
    if unit == "px":
        raise InputError(f"{table.path}: {column} is in pixels. Give --pixel-size-um.")
    if unit in V_PER_UNIT or column.unit in V_PER_UNIT:
        raise InputError(
            f"{table.path}: {column} is a voltage. Give the detector's scale in µm per volt with "
            "--um-per-volt."
        )
    scale = um_per_unit(table, column, unit, _LENGTH_ADVICE)
    return rows.numbers(column) * scale, unit.replace("u", "µ")


def _from_volts(
    table: Table, rows: Rows, column: Column, given: str | None, um_per_volt: float
) -> tuple[Floats, str]:
    unit = stated_unit(table, column, given, "--unit") or "v"
    if unit not in V_PER_UNIT or (column.unit in V_PER_UNIT and column.unit != unit):
        raise InputError(
            f"{table.path}: {column} is said to be in {quoted(unit)}, which does not fit "
            "--um-per-volt. Leave out that or --unit, or correct the header."
        )
    said = f"{unit.replace('v', 'V')}, at {trimmed(um_per_volt, 6)} µm/V"
    return rows.numbers(column) * (V_PER_UNIT[unit] * um_per_volt), said


def _trusted(rows: Rows, column: Column) -> NDArray[np.bool_]:
    labels = [label.lower() for label in rows.labels(column).tolist()]
    for row, label in enumerate(labels):
        if label not in _TRUSTED:
            raise InputError(
                f"{rows.path}, {rows.at(row)}, {column}: {quoted(label)} is neither true "
                "nor false. Use 1 or 0."
            )
    return np.array([_TRUSTED[label] for label in labels])


def _in_order(
    rows: Rows, choice: Choice, part: NDArray[np.intp], order: Floats
) -> NDArray[np.intp]:
    """Numbered rows may come in any order, as TrackMate's do. Bare times must run one way."""
    numbered = "frame" in choice.helping or (choice.time and choice.time.unit == "frame")
    if numbered or "id" in choice.helping:
        part = part[np.argsort(order[part], kind="stable")]
    elif (np.diff(order[part]) <= 0).all() and order[part[0]] > order[part[-1]]:
        part = part[::-1]
    steps = np.diff(order[part])
    for row in np.flatnonzero(steps <= 0 if numbered else steps < 0)[:1].tolist():
        before, after = part[row : row + 2]
        problem = (
            f"frame {order[after]:.0f} is also on {rows.at(before)}. Give each frame one row; "
            "for several beads, link them into tracks first"
            if numbered
            else f"the time goes back from {trimmed(order[before], 12)} to "
            f"{trimmed(order[after], 12)} s. Check the order of the columns, and keep one "
            "recording in a file"
        )
        raise InputError(f"{rows.path}, {rows.at(after)}: {problem}.")
    return part
