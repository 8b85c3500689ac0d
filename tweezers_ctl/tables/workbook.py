"""A sheet of an Excel workbook as lines of text, so that it is read like any other table."""

import zipfile
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import is_number
from tweezers_ctl.tables.layout import MAX_HEADER_LINES
from tweezers_ctl.tables.parts import choose_part
from tweezers_ctl.tables.table import EMPTY_CELL
from tweezers_ctl.tables.text import MAX_BYTES, too_large, too_many_rows

_CELL_BYTES = 8


def sheet_lines(path: Path, name: str | None, max_rows: int, way_out: str) -> tuple[str, list[str]]:
    """The sheet's name, and a line for each row with tabs between the cells."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:  # It gives no more of a member than is stated here.
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(path, "unpacked, the file is")
    with (
        path.open("rb") as file,  # Given a name, openpyxl would go by its suffix.
        closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets if _has_numbers(sheet)}
        if not sheets:
            raise InputError(f"{path}: no sheet has numbers in it. Export it again.")
        title = choose_part(path, "sheet", dict.fromkeys(sheets, ""), name, way_out)
        lines: list[str] = []
        size_bytes = 0
        for row in sheets[title].iter_rows(values_only=True):
            lines.append("\t".join(["" if c is None else _text(c) for c in row]) or EMPTY_CELL)
            # A few bytes can stand for a long text again, or for a run of empty cells.
            size_bytes += max(len(lines[-1]), _CELL_BYTES * len(row))
            if size_bytes > MAX_BYTES:
                raise too_large(path, "unpacked, the sheet is")
            if len(lines) > max_rows + MAX_HEADER_LINES:
                raise too_many_rows(path, max_rows)
    return title, lines


def _has_numbers(sheet: Any) -> bool:
    """A sheet of notes is no choice."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    top = sheet.iter_rows(max_row=MAX_HEADER_LINES + 1, values_only=True)
    return any(is_number(str(cell)) for row in top for cell in row)


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, timedelta):
        return str(datetime.min + abs(cell)).partition(" ")[2]
    return " ".join(cell.replace('"', "'").split()) if isinstance(cell, str) else str(cell)
