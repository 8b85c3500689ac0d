"""LabVIEW's text files: exported waveforms, and measurement files (.lvm).

Both have a block of facts above the names of the columns, which comes again with each write.
"""

import re
from dataclasses import dataclass, replace

from tweezers_ctl.tables.cells import is_number
from tweezers_ctl.tables.header import Column, named_columns
from tweezers_ctl.tables.layout import MAX_HEADER_LINES, split
from tweezers_ctl.tables.units import is_unit, parse_heading

_FIRST_LINE = re.compile(r'[ "]*(waveform[ "]*[,;\t]|LabVIEW Measurement)', re.IGNORECASE)
_NAMES_LINE = re.compile(r'[ "]*(time|X_Value)(\[\d+\])?[ "]*[,;\t]', re.IGNORECASE)
_FACT_LINE = re.compile(r'"?([^\W\d]|\*\*\*)')
_PLACEHOLDER = re.compile(r"Y?(\[\d+\])?")


@dataclass(frozen=True)
class Waveforms:
    """`facts` has the cells of each line above the names, by its first cell in lower case."""

    facts: dict[str, list[str]]

    @property
    def period_s(self) -> float | None:
        """None unless all the channels share one."""
        cells = {
            cell for cell in self.facts.get("delta t") or self.facts.get("delta_x", []) if cell
        }
        if len(cells) != 1 or not is_number(cell := cells.pop()):
            return None
        try:
            period_s = float(cell.replace(",", "."))
        except ValueError:
            return None
        return period_s if 1e-10 < period_s < 1e4 else None

    def columns(self, found: list[Column], filled: set[int]) -> list[Column]:
        """With LabVIEW's own meanings: its Y is any channel, and its X is the time."""
        names, units = self.facts.get("waveform", []), self.facts.get("y_unit_label", [])
        names, units = ([cell for cell in cells if cell] for cells in (names, units))
        times = [each for each in found if _NAMES_LINE.match(f"{each.name},")]
        channels = [each for each in found if each not in times and each.index in filled]
        headings = [
            names[place] if _PLACEHOLDER.fullmatch(each.name) and names[place:] else each.name
            for place, each in enumerate(channels)
        ]
        known = {each.index: replace(each, role="t", unit="s") for each in times[:1]}
        for place, (each, named) in enumerate(zip(channels, named_columns(headings), strict=True)):
            if _PLACEHOLDER.fullmatch(named.name):
                named = replace(each, role="", unit="")
            unit = parse_heading(f"({units[place]})").unit if len(units) == len(channels) else ""
            unit = named.unit if is_unit(named.unit) else unit
            known[each.index] = Column(each.index, named.name, named.role or "channel", unit)
        return [
            known[each.index]
            if each.index in known and each.index in filled
            else Column(each.index, each.name)
            for each in found
        ]


def take_facts(lines: list[str]) -> Waveforms | None:
    """Blank all of `lines` but the data and the first names. None if this is no LabVIEW file."""
    top = lines[:MAX_HEADER_LINES]
    starts = next((at for at, line in enumerate(top) if _FIRST_LINE.match(line)), len(top))
    # Among the facts of a measurement file, "Time" is when it began.
    named = (at for at in range(starts, len(top)) if _NAMES_LINE.match(top[at]))
    if (names := next((at for at in named if not re.search(r"\d:\d", top[at])), None)) is None:
        return None
    separator = next(each for each in (",\t", "\t", ";", ",") if each in lines[names])
    rows = (split(line, separator) for line in lines[:names])
    facts = {row[0].lower(): row[1:] for row in rows}
    lines[:names] = [""] * names
    keys = {*facts, split(lines[names], separator)[0].lower()}
    for at in range(names + 1, len(lines)):
        if _FACT_LINE.match(lines[at]) and split(lines[at], separator)[0].lower() in keys:
            lines[at] = ""
    return Waveforms(facts)
