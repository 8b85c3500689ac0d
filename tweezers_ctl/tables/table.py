"""What every kind of file is read into: columns, of which only those asked for are converted."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats
from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import CellError, not_too_large, to_numbers
from tweezers_ctl.tables.dates import to_seconds
from tweezers_ctl.tables.header import Column

EMPTY_CELL = '""'
"""How a table of one column tells a lost frame from a blank line."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The cells of some columns. `line` numbers the rows as an editor does."""

    path: Path
    line: NDArray[np.int64]
    cells: Mapping[Column, list[str] | Floats]
    decimal_comma: bool = False
    row_word: str = "line"

    def at(self, row: int) -> str:
        return f"{self.row_word} {self.line[row]}"

    def numbers(self, column: Column) -> Floats:
        """NaN where a cell is empty."""
        cells = self.cells[column]
        with self._placed_errors(column):
            if isinstance(cells, list):
                return to_numbers(cells, self.decimal_comma)
            return not_too_large(cells)

    def seconds(self, column: Column) -> tuple[Floats, str]:
        """Of a column that is `dated`, with any doubt about its dates."""
        with self._placed_errors(column):
            return to_seconds(self._texts(column))

    def labels(self, column: Column) -> NDArray[np.str_]:
        """The cells as text, with 3.0 written as 3."""
        return np.array([cell[:60].removesuffix(".0") for cell in self._texts(column)], np.str_)

    def _texts(self, column: Column) -> list[str]:
        cells = self.cells[column]
        return cells if isinstance(cells, list) else list(map(str, cells.tolist()))

    @contextmanager
    def _placed_errors(self, column: Column) -> Iterator[None]:
        try:
            yield
        except CellError as error:
            raise InputError(f"{self.path}, {self.at(error.row)}, {column}: {error}") from None


@dataclass(frozen=True, eq=False, kw_only=True)
class Table(ABC):
    """The columns of a file.

    Attributes:
        part: Which array or sheet of the file this is, in words.
        preamble: The lines above the data.
        period_s: The time from row to row, if the file states it.
        commas_may_be_decimal: Whether commas separate the cells, and none has a decimal mark.
        blank: The indices of columns that hold nothing.
    """

    path: Path
    columns: list[Column]
    part: str = ""
    preamble: list[str] = field(default_factory=list)
    period_s: float | None = None
    commas_may_be_decimal: bool = False
    blank: frozenset[int] = frozenset()

    @abstractmethod
    def rows(self, columns: Iterable[Column]) -> Rows:
        """Every row that is not blank or a comment."""
