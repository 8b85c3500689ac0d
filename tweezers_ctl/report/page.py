"""A report as one HTML page, with each figure also saved beside it as PNG and PDF."""

import base64
import io
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from tweezers_ctl.errors import InputError
from tweezers_ctl.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; border-bottom: 1px solid #ddd; text-align: right }
th:first-child, td:first-child, .prose th, .prose td { text-align: left }
td { white-space: nowrap; vertical-align: top }
.prose td:last-child { white-space: normal }
.table { overflow-x: auto }
.ok td:nth-child(2) { color: #007a59 }
.corrected td:nth-child(2) { color: #0072b2 }
.failed { background: #fff3d6 }
.failed td:nth-child(2) { color: #b34700; font-weight: bold }
.not_made { color: #6b6b6b }
code { background: #f0f0f0; padding: 0 .25em }
sub { line-height: 0 }
figure { margin: 1em 0 }
img { max-width: 100%; width: 52em }
.warning { background: #fff3d6; border-left: 4px solid #e69f00; padding: .4em .8em }
"""
_SYMBOL = re.compile(r"(?<![\w./\\-])(?:t[fc]/tc|t/tc|[tux][f0cm]|V0|Ws)(?![\w\\-]|[./]\w)")
_SUBSCRIPT = re.compile(r"(?<=[tuxVW])[f0cms]")


@dataclass(frozen=True)
class Table:
    """Cells that are already formatted.

    Attributes:
        prose: Whether they hold words, which align left, and not numbers.
        marks: For each row, the status of a check, which colours its second cell.
    """

    header: list[str]
    rows: list[list[str]]
    prose: bool = False
    marks: Sequence[str] = ()


@dataclass(frozen=True)
class Drawing:
    """A figure that is drawn only when a page is written. `name` is the stem of its files."""

    name: str
    draw: Callable[["Figure"], None]
    caption: str = ""
    size_in: tuple[float, float] = (7.0, 5.5)

    def save(self, folder: Path) -> bytes:
        """Write the PNG and the PDF, and return the PNG."""
        return self.write(folder / f"{self.name}.pdf", folder / f"{self.name}.png")

    def write(self, *paths: Path) -> bytes:
        """Write each file in the format of its suffix, and return the content of the last."""
        from tweezers_ctl.report.style import new_figure

        for path in paths:
            if path.suffix.lower() not in (".png", ".pdf"):
                raise InputError(f"{path}: a figure needs a name that ends in .png or .pdf.")
        with new_figure(*self.size_in) as figure:
            self.draw(figure)
            for path in paths:
                content = io.BytesIO()
                figure.savefig(content, format=path.suffix.lower()[1:])
                figure.set_layout_engine("none")  # Laying out once serves every file.
                write_atomically(path, content.getvalue())
        return content.getvalue()


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and figures. The terminal shows those marked `headline`."""

    title: str
    parts: list[str | Table | Drawing] = field(default_factory=list)
    headline: bool = False


def write_page(path: Path, title: str, sections: list[Section], warnings: list[str]) -> None:
    """Write the page. It embeds its images, so it can be sent on its own."""
    html = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        f"<title>{escape(title)}</title><style>{_CSS}</style><h1>{escape(title)}</h1>",
        *(f'<p class="warning">{_typeset(warning)}</p>' for warning in warnings),
    ]
    for section in sections:
        html.append(f"<h2>{_typeset(section.title)}</h2>")
        html.extend(_render(part, path.parent) for part in section.parts)
    write_atomically(path, "\n".join([*html, "</html>"]).encode())


def _render(part: str | Table | Drawing, folder: Path) -> str:
    if isinstance(part, str):
        return f"<p>{_typeset(part)}</p>"
    if isinstance(part, Table):
        rows = [_row("th", part.header)] * any(part.header)
        rows += [_row("td", *row) for row in itertools.zip_longest(part.rows, part.marks)]
        opening = '<table class="prose">' if part.prose else "<table>"
        return f'<div class="table">{opening}' + "\n".join(rows) + "</table></div>"
    png = base64.b64encode(part.save(folder)).decode()
    return (
        f'<figure><img alt="{escape(part.name)}" src="data:image/png;base64,{png}">'
        f"<figcaption>{_typeset(part.caption)}</figcaption></figure>"
    )


def _row(tag: str, cells: list[str], mark: str | None = None) -> str:
    opening = f'<tr class="{escape(mark)}">' if mark else "<tr>"
    return opening + "".join(f"<{tag}>{_typeset(cell)}</{tag}>" for cell in cells) + "</tr>"


def _typeset(text: str) -> str:
    """Plain text, as the terminal shows it, with `commands` as code and tf as a symbol."""
    pieces = re.split(r"`([^`]+)`", escape(text))
    pieces[::2] = [
        _SYMBOL.sub(lambda symbol: _SUBSCRIPT.sub(r"<sub>\g<0></sub>", symbol[0]), words)
        for words in pieces[::2]
    ]
    pieces[1::2] = [f"<code>{command}</code>" for command in pieces[1::2]]
    return "".join(pieces)
