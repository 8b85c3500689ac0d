"""Cells to numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence

import numpy as np

from protocols.sequence import Floats

# Far beyond any length or time in any unit, and small enough that sums of squares stay finite.
LARGEST = 1e30

_MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"])
_TYPOGRAPHY = str.maketrans("−–", "--", "\u00a0\u202f\u2009'’")
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_CLOCK = re.compile(r"\d:\d\d:\d\d")
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class CellError(ValueError):
    """One cell cannot be read. The table adds the file, the line and the column."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    cell = cell.translate(_TYPOGRAPHY)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def has_decimal_comma(cell: str) -> bool:
    """True for 0,5 and 1.234,5, but not for 1,234, which may be a thousand and more."""
    return (
        cell.rfind(",") > cell.rfind(".")
        and is_number(cell)
        and not _THOUSANDS_OR_DECIMAL.fullmatch(cell)
    )


def to_numbers(cells: Sequence[str], comma_elsewhere: bool) -> Floats:
    """One column. Empty cells become NaN.

    Args:
        comma_elsewhere: Whether the table shows a sure decimal comma, which settles 1,234.
    """
    joined = "".join(cells)
    if "," in joined or comma_elsewhere:
        _check_marks(cells, comma_elsewhere)
    try:
        if "_" in joined:  # Python would read 1_0 as ten.
            raise ValueError
        values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    except ValueError:
        values = np.array([_to_number(row, cell) for row, cell in enumerate(cells)])
    return not_too_large(values.astype(np.float64))


def not_too_large(values: Floats) -> Floats:
    for row in np.flatnonzero(np.abs(values) > LARGEST)[:1].tolist():
        raise CellError(row, f"{values[row]:g} is too large. Correct it, or empty the cell.")
    return values


def quoted(cell: str) -> str:
    """A cell for a message: short, and without control characters."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def _to_number(row: int, cell: str) -> float:
    if is_missing(cell):
        return math.nan
    plain = cell.translate(_TYPOGRAPHY)
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    elif _CLOCK.search(plain):
        raise CellError(
            row, f"{quoted(cell)} is a time of day. Convert the column to seconds, or leave it out."
        )
    elif not _PLAIN.fullmatch(plain):
        raise CellError(
            row,
            f"{quoted(cell)} is not a number. Correct it, empty the cell, or delete the row. "
            "Units belong in the header.",
        )
    return float(plain.lower().replace(",", ".").replace("d", "e"))


def _check_marks(cells: Sequence[str], comma_elsewhere: bool) -> None:
    commas = [row for row, cell in enumerate(cells) if "," in cell and "." not in cell]
    points = [row for row, cell in enumerate(cells) if "." in cell and "," not in cell]
    if commas and points:
        rare, usual = sorted((commas, points), key=len)
        _to_number(rare[0], cells[rare[0]])
        raise CellError(
            rare[0],
            f"{quoted(cells[rare[0]])} and {quoted(cells[usual[0]])} in one column have different "
            "decimal marks. Use one mark, and no thousands separator.",
        )
    doubtful = points if comma_elsewhere else commas
    if doubtful and all(_THOUSANDS_OR_DECIMAL.fullmatch(cells[row]) for row in doubtful):
        raise CellError(
            doubtful[0],
            f"the mark in {quoted(cells[doubtful[0]])} may be a decimal mark or a thousands "
            "separator. Save the file with decimal points and no thousands separator.",
        )
