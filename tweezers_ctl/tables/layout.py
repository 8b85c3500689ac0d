"""Finding what separates a table's cells, and where its header ends."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from tweezers_ctl.tables.cells import is_missing, is_number
from tweezers_ctl.tables.dates import is_date_or_time, is_time

SPACES = " "
# In order of trust: a comma may be a decimal mark, and a space may be part of a label.
SEPARATORS = (",\t", "\t", ";", "|", ",", SPACES)
MAX_HEADER_LINES = 1000

_SAMPLE_LINES = 200
_LONGEST_NOTE_LINES = 10
# Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
_ONE_NUMBER = re.compile(r" *(-0,\d*[1-9]\d*|[+-]?\d+,0\d+) *")
_SPACED_CELL = re.compile(r'"[^"]*"|[^ \t]+')
_SPACED_HEADINGS = (
    re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+'),  # t (s) x (nm)
    re.compile(r"\S+(?: \S+)*"),  # Two spaces between headings of several words.
    re.compile(r"[^\s(\[][^(\[]*[(\[][^)\]]*[)\]]"),  # Each heading ends with its unit.
)


@dataclass(frozen=True)
class Layout:
    """`first` is the index of the first line of data, and `sample` holds some rows of it."""

    separator: str
    width: int
    first: int
    sample: list[list[str]]


def split_lines(text: str) -> list[str]:
    """The lines, where a quoted cell that spans several is moved whole into the first."""
    lines = text.split("\n")
    if '"' not in text:
        return lines
    unclosed = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for opens, closes in zip(unclosed[::2], unclosed[1::2], strict=False):
        begins_cell = re.search(r'(^|[,;\t])"[^"]+$', lines[opens])
        if begins_cell and closes - opens <= _LONGEST_NOTE_LINES:
            whole = " ".join(lines[opens : closes + 1])
            lines[opens : closes + 1] = [whole] + [""] * (closes - opens)
    return lines


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' in line:
        line = line.replace(separator, separator[-1])
        cells = next(csv.reader([line], delimiter=separator[-1], skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def split_header(line: str, layout: Layout) -> list[str] | None:
    """One cell for each column, or None if the line does not line up with the data."""
    line = re.sub(r"^ *(#+|%+|//) *(columns? *: *)?", "", line, flags=re.IGNORECASE)
    # A row with a stray separator must not cost the table its header.
    used = min(max(len(trimmed(row)) for row in layout.sample), layout.width)
    if layout.separator != SPACES and len(cells := split(line, layout.separator)) >= used:
        return cells
    # numpy.savetxt, for one, does not make the header's separator agree with the data's.
    ways = [split(line, separator) for separator in SEPARATORS[:-1]]
    ways += [[cell.strip('"') for cell in form.findall(line)] for form in _SPACED_HEADINGS]
    return next((cells for cells in ways if len(cells) == used), None)


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def find_layout(lines: list[str]) -> Layout | None:
    """None if no line holds numbers."""
    step = max(1, len(lines) // _SAMPLE_LINES) | 1  # Odd, as every second line may be blank.
    sample = [line for line in lines[::-step] if line.strip() and not is_comment(line)]
    found = {separator: _data_rows(sample, separator) for separator in SEPARATORS}
    most = max(len(rows) for rows in found.values())
    if not most:
        return None
    separator = next(each for each in SEPARATORS if 2 * len(found[each]) >= most)
    layout = _layout(lines, separator, found[separator])
    if layout and separator == "," and layout.width == 2 and len(found[SPACES]) == most:
        # 1,5 is one number if a header above it has one name, or if there are rows like -0,5.
        header = "".join(lines[: layout.first]).strip()
        if "," not in header and (header or any(map(_ONE_NUMBER.fullmatch, sample))):
            return _layout(lines, SPACES, found[SPACES])
    return layout


def _data_rows(lines: list[str], separator: str) -> list[list[str]]:
    rows = (split(line, separator) for line in lines if separator in line or separator == SPACES)
    return [cells for cells in rows if _is_data(cells, separator)]


def _is_data(cells: list[str], separator: str) -> bool:
    words = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
    words = [word for word in words if not is_date_or_time(word)]
    other = "," if separator == ",\t" else None
    if any((other or " ") in word and all(map(is_number, word.split(other))) for word in words):
        return False  # Something else separates these numbers.
    numbers = sum(map(is_number, cells))
    return numbers > (len(words) if separator == SPACES else min(len(words) - 1, 1)) and numbers > 0


def _layout(lines: list[str], separator: str, sample: list[list[str]]) -> Layout | None:
    width = Counter(map(len, sample)).most_common(1)[0][0]
    numbers = Counter(i for row in sample for i, cell in enumerate(row) if is_number(cell))
    numeric = [i for i, count in numbers.items() if 2 * count >= len(sample)]
    times = Counter(i for row in sample for i, cell in enumerate(row) if is_time(cell))
    dated = [i for i, count in times.items() if 2 * count > len(sample)]
    above: list[tuple[int, list[str]]] = []
    for index, line in enumerate(lines[: MAX_HEADER_LINES + 1]):
        cells = split(line, separator)
        if is_comment(line) or not any(cells):
            continue
        values = [cells[i] for i in numeric if i < len(cells)]
        clean = all(is_number(cell) or is_missing(cell) for cell in values)
        # Beside a column of dates, a line such as "rate, 100" would pass for data.
        clean &= all(re.search(r"\d|^$", cells[i]) for i in dated if i < len(cells))
        if clean and any(map(is_number, values)) and len(cells) >= min(width, 2):
            return Layout(separator, width, _with_spoiled_rows(index, above, width), sample)
        above.append((index, cells))
    return None


def _with_spoiled_rows(first: int, above: list[tuple[int, list[str]]], width: int) -> int:
    """Move `first` up over rows of data with a bad cell, which must not pass for a title."""
    spoiled = first
    for index, cells in reversed(above):
        if not any(map(is_number, cells)) and not all(map(is_missing, cells)):
            return spoiled if len(cells) >= width and all(cells[1:2]) else first
        spoiled = index
        if len(cells) == width and all(re.search(r"\d|^#|^-?inf|^$", cell) for cell in cells):
            first = index
    return first
