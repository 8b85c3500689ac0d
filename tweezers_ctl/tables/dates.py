"""Times written as a time of day, with or without a date, to seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np
from numpy.typing import NDArray

from protocols.sequence import Floats
from tweezers_ctl.tables.cells import CellError, is_missing, quoted

_DAY_S = 86_400
_HOUR_S = 3600
_LONGEST_STAMP = 64
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):([0-5]\d):([0-5]\d|60)(?:[.,](\d+)|:(\d{3,}))?(?![\d:])"
    r"(?:\s*([ap])\.?m\.?)?(?:\s*(?:z|utc|gmt)\b)?(?:\s?([+-])(\d\d):?(\d\d)?(?![\d./-]))?",
    re.IGNORECASE | re.ASCII,
)
# What a spreadsheet makes of a time with fractions of a second.
_MINUTES = re.compile(r"([0-5]?\d):([0-5]\d)[.,](\d+)", re.ASCII)
_DATE = re.compile(r"\D{0,20}(\d{8}|\d{1,4}\D{1,12}\d{1,4}(\D{1,3}\d{1,4})?)\D{0,6}")
_BARE_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}")
# The places of year, month and day.
_ORDERS = {"year first": (0, 1, 2), "day first": (2, 1, 0), "month first": (2, 0, 1)}


def is_time(cell: str) -> bool:
    return _parsed(cell) is not None


def is_date_or_time(cell: str) -> bool:
    return is_time(cell) or bool(_BARE_DATE.fullmatch(cell))


def to_seconds(cells: Sequence[str]) -> tuple[Floats, str]:
    """The seconds since the first time, NaN for an empty cell, and any doubt about the dates."""
    t_s = np.full(len(cells), np.nan)
    day = np.zeros(len(cells), dtype=np.int64)
    days: dict[str, int] = {}
    round_s = _DAY_S
    for row, cell in enumerate(cells):
        if parsed := _parsed(cell):
            t_s[row], day[row] = parsed[1], days.setdefault(parsed[0], len(days))
            round_s = parsed[2]
        elif not is_missing(cell):
            raise CellError(
                row,
                f"{quoted(cell)} is no time, as the others in the column are. Write it like "
                "2021-03-25 09:30:00.25, or delete the row.",
            )
    known, doubt = np.flatnonzero(np.isfinite(t_s)), ""
    if len(days) > 1:
        t_s[known], doubt = _over_days(t_s[known], day[known], list(days), known.tolist())
    elif "" in days:  # A clock without a date starts again at midnight.
        t_s[known[1:]] += round_s * np.cumsum(np.diff(t_s[known]) < -0.9 * round_s)
    return (t_s - t_s[known[0]] if known.size else t_s).round(9), doubt


def _parsed(cell: str) -> tuple[str, float, int] | None:
    """The date as it is written, the seconds on the clock, and after how many that starts again."""
    if ":" not in cell or len(cell) > _LONGEST_STAMP:
        return None
    if short := _MINUTES.fullmatch(cell):
        return "", 60 * int(short[1]) + float(f"{short[2]}.{short[3]}"), _HOUR_S
    if not (clock := _CLOCK.search(cell)):
        return None
    hour, minute, second, fraction, after_colon, half, sign, zone_h, zone_min = clock.groups("")
    written = f"{cell[: clock.start()].removesuffix('T')} {cell[clock.end() :]}".strip(" ,_-")
    if written and not _DATE.fullmatch(written):
        return None
    minutes = 60 * (int(hour) % 12 + 12 * (half in "pP") if half else int(hour)) + int(minute)
    if sign:
        minutes -= int(f"{sign}1") * (60 * int(zone_h) + int(zone_min or 0))
    return written, 60 * minutes + float(f"{second}.{fraction or after_colon}"), _DAY_S


def _over_days(
    clock_s: Floats, day: NDArray[np.int64], written: list[str], rows: list[int]
) -> tuple[Floats, str]:
    """Only here, where the date changes, does the order of day and month matter."""
    readings: dict[tuple[int, ...], str] = {}
    for name, order in _ORDERS.items():
        with suppress(ValueError):
            numbers = [_day_number(each, order) for each in written]
            readings.setdefault(tuple(number - numbers[0] for number in numbers), name)
    times_s = {name: clock_s + _DAY_S * np.array(days)[day] for days, name in readings.items()}
    if len(times_s) == 1:
        return times_s.popitem()[1], ""
    change = f"from {quoted(written[0])} to {quoted(written[1])}"
    unbroken = [name for name, t_s in times_s.items() if np.abs(np.diff(t_s)).max() < _HOUR_S]
    if len(unbroken) == 1:
        return times_s[unbroken[0]], (
            f"The date changes {change}, which does not tell the day from the month. Took the "
            f"{unbroken[0]}, with which the recording runs on through midnight."
        )
    problem = "the day cannot be told from the month" if times_s else "the dates cannot be read"
    raise CellError(
        rows[int(np.argmax(day > 0))],
        f"the date changes {change}, and {problem}. Write the dates like 2021-03-25, or keep one "
        "day's recording in a file.",
    )


def _day_number(written: str, order: tuple[int, int, int]) -> int:
    """Raises ValueError if the date cannot be in this order."""
    parts = re.findall(r"[0-9]+|[a-z]{3,}", written.lower())
    parts = [part for part in parts if part.isdigit() or part[:3] in _MONTHS]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        raise ValueError(written)
    year, month, day = (parts[place] for place in order)
    if len(year) not in (2, 4) or len(day) > 2:
        raise ValueError(written)
    month_number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month[:3])
    return date(int(year) + 2000 * (len(year) == 2), month_number, int(day)).toordinal()
