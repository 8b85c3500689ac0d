"""What the lines above the data say about each column: its role, its unit and its bead."""

from dataclasses import dataclass

from tweezers_ctl.tables.cells import is_number, quoted
from tweezers_ctl.tables.layout import Layout, split, split_header, trimmed
from tweezers_ctl.tables.units import S_PER_UNIT, UM_PER_UNIT, Heading, is_unit, parse_heading

_HEADER_ROWS = 8
_FILLERS = frozenset(
    [
        "position",
        "pos",
        "centre",
        "center",
        "coordinate",
        "of",
        "the",
        "in",
        "number",
        "no",
        "index",
    ]
)
# Each name is its words in alphabetical order, without the fillers.
_NAMES = {
    "t": "t, time, times, timestamp, stamp time, elapsed time, zeit, temps, tiempo, tempo",
    "frame": "frame, frames, slice",
    "x": "x, xpos, posx, bead x, particle x, displacement, displacement x, final x, xf",
    "y": "y, ypos, posy, bead y, particle y, displacement y",
    "trap": "trap, lambda, λ, trap x, lambda x, x λ, lambda trap, xtrap, laser",
    "trap_y": "trap y, lambda y, y λ, ytrap",
    "v": "v, penalty, potential, cost, energy, penalty v, v x",
    "id": "bead, particle, track, trajectory, id track, trackid, bead id, id particle",
    "ok": "ok",
    "strength": "strength",
    "setting": "setting",
    "trial": "trial",
    "direction": "direction",
}
_ROLE_OF_NAME = {name: role for role, names in _NAMES.items() for name in names.split(", ")}


@dataclass(frozen=True)
class Column:
    """`role` and `unit` are empty where the header does not give them.

    `group` is the name above the heading, which is how Tracker tells its beads apart.
    A `dated` column holds times of day. The role "channel" is a signal that may be the position.
    """

    index: int
    name: str = ""
    role: str = ""
    unit: str = ""
    group: str = ""
    dated: bool = False

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")


def read_header(lines: list[str], layout: Layout) -> list[Column]:
    lines = [line for line in lines if any(split(line, layout.separator))][-_HEADER_ROWS:]
    rows = [split_header(line, layout) or [] for line in lines]
    rows = [[] if any(map(is_number, row)) else row for row in rows]
    if not any(map(any, rows)):
        return [Column(index) for index in range(layout.width)]
    at = max(range(len(rows)), key=lambda index: (_merit(rows[index]), any(rows[index]), index))
    width = max(layout.width, len(trimmed(rows[at])))
    names, *below = (row + [""] * (width - len(row)) for row in rows[at:] if row)
    above = split(lines[at - 1], layout.separator) if at else []
    roles = _roles(names[:width])

    columns, group = [], ""
    for index, role in enumerate(roles):
        group = above[index] if index < len(above) and above[index] else group
        headings = [parse_heading("volt" if row[index] == "V" else row[index]) for row in below]
        units = [each.unit for each in headings if not each.words or is_unit(each.unit)]
        units.insert(0, parse_heading(names[index]).unit)
        unit = next(filter(is_unit, units), "") or next(filter(None, units), "")
        columns.append(Column(index, names[index], role, unit, group))
    return columns


def named_columns(names: list[str]) -> list[Column]:
    """For a file that has names, and no other header."""
    return [
        Column(index, name, role, parse_heading(name).unit)
        for index, (name, role) in enumerate(zip(names, _roles(names), strict=True))
    ]


def _merit(row: list[str]) -> tuple[int, int]:
    """The row of names is the one with most known names, or else with most that are no unit."""
    return sum(map(bool, _roles(row))), sum(bool(parse_heading(cell).words) for cell in row)


def _roles(names: list[str]) -> list[str]:
    headings = [parse_heading(name) for name in names]
    roles = [_role(heading) for heading in headings]
    # "bead" numbers the beads where x has a column of its own, and is the position otherwise.
    return [
        "x" if role == "id" and "x" not in roles and _is_bead(heading) else role
        for role, heading in zip(roles, headings, strict=True)
    ]


def _is_bead(heading: Heading) -> bool:
    return heading.words in (("bead",), ("particle",))


def _role(heading: Heading) -> str:
    words = heading.words
    if heading.unit == "frame" and _FILLERS.issuperset(words):
        return "frame"
    if len(words) > 1 and words[-1].isdigit():  # x_1, x_2: one column for each bead.
        words = words[:-1]
    name = " ".join(sorted(set(words) - _FILLERS))
    role = _ROLE_OF_NAME.get(name.rstrip("0123456789") if name[:1] in "xy" else name, "")
    placed = "position" in words or "pos" in words
    if (placed and not name) or (role == "id" and (placed or heading.unit in UM_PER_UNIT)):
        return "x"
    if role in ("x", "y") and heading.unit in S_PER_UNIT:  # x_min
        return ""
    return role
