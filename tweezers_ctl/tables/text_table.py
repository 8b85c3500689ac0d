"""A table in lines of text."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import has_decimal_comma, quoted
from tweezers_ctl.tables.dates import is_time
from tweezers_ctl.tables.header import Column, read_header
from tweezers_ctl.tables.labview import take_facts
from tweezers_ctl.tables.layout import (
    MAX_HEADER_LINES,
    SPACES,
    Layout,
    find_layout,
    is_comment,
    split,
    trimmed,
)
from tweezers_ctl.tables.table import EMPTY_CELL, Rows, Table

MAX_LINE_CHARACTERS = 100_000


@dataclass(frozen=True, eq=False, kw_only=True)
class TextTable(Table):
    lines: list[str]
    layout: Layout
    row_word: str

    def rows(self, columns: Iterable[Column]) -> Rows:
        separator, first, width = self.layout.separator, self.layout.first, len(self.columns)
        cells: dict[Column, list[str]] = {column: [] for column in columns}
        targets = [(column.index, kept.append) for column, kept in cells.items()]
        numbers = []
        for number, line in enumerate(self.lines[first:], start=first + 1):
            row = split(line, separator)
            if not (any(row) or (width == 1 and line == EMPTY_CELL)) or is_comment(line):
                continue
            if len(row) != width:
                row = self._fitted(row, number)
            numbers.append(number)
            for index, keep in targets:
                keep(row[index])
        # The first rows often settle it alone: a time of 0,004 shows that 12,031 is about twelve.
        top = [split(self.lines[number - 1], separator) for number in numbers[:20]]
        comma = any(has_decimal_comma(cell) for row in top + self.layout.sample for cell in row)
        return Rows(self.path, np.array(numbers, dtype=np.int64), cells, comma, self.row_word)

    def _fitted(self, row: list[str], number: int) -> list[str]:
        width, count = len(self.columns), len(trimmed(row))
        if count > width:
            advice = "Look for a stray separator, such as a decimal or thousands comma."
        elif self.layout.separator == SPACES:
            advice = "Between spaces an empty cell cannot be told: write NaN, or delete the row."
        else:
            return row + [""] * (width - len(row))
        raise InputError(
            f"{self.path}, {self.row_word} {number}: {quoted(self.lines[number - 1])} has "
            f"{count} cells, but the table has {width} columns. {advice}"
        )


def too_long_a_line(path: Path) -> InputError:
    return InputError(
        f"{path}: a line has more than {MAX_LINE_CHARACTERS:,} characters. "
        "Save the table with one row for each point."
    )


def text_table(path: Path, lines: list[str], row_word: str = "line") -> TextTable:
    if max(map(len, lines)) > MAX_LINE_CHARACTERS:
        raise too_long_a_line(path)
    waveforms = take_facts(lines)
    layout = find_layout(lines)
    if layout is None:
        last = next((line for line in reversed(lines) if line.strip()), "")
        raise InputError(
            f"{path}: there is no row of plain numbers in the first {MAX_HEADER_LINES} lines; the "
            f"last line is {quoted(last)}. Separate the numbers by commas, semicolons, tabs or "
            "spaces, and keep units in the header."
        )
    columns = read_header(lines[: layout.first], layout)
    filled = {index for row in layout.sample for index, cell in enumerate(row) if cell}
    cells = "".join(cell for row in layout.sample for cell in row)
    return TextTable(
        path=path,
        columns=_with_dates(waveforms.columns(columns, filled) if waveforms else columns, layout),
        preamble=lines[: layout.first],
        period_s=waveforms.period_s if waveforms else None,
        commas_may_be_decimal=layout.separator == "," and "." not in cells and "," not in cells,
        blank=frozenset(range(len(columns))) - filled,
        lines=lines,
        layout=layout,
        row_word=row_word,
    )


def _with_dates(columns: list[Column], layout: Layout) -> list[Column]:
    """Times of day are the time, whatever their name, unless a column of numbers is."""
    dated = [
        column
        for column in columns
        if 2 * sum(is_time(row[column.index]) for row in layout.sample if row[column.index :])
        > len(layout.sample)
    ]
    times = [each for each in columns if each.role == "t" and each not in dated]
    times = times or [each for each in dated if each.role == "t"] or dated
    return [
        replace(each, role="t" * (each is times[0]), unit="", dated=True) if each in dated else each
        for each in columns
    ]
