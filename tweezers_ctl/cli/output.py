"""What the commands share: their common options, and how they print."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table as RichTable

from tweezers_ctl.files import to_json
from tweezers_ctl.report.page import Section, Table

JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object; all else goes to standard error.")
]
RigOption = Annotated[str, typer.Option("--rig", help="A rig file, or the name of a shipped one.")]
SeedOption = Annotated[
    int | None,
    typer.Option("--seed", min=0, help="Seed of a simulated rig's noise. Default: a fresh one."),
]


def terminal(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def show(
    result: dict[str, Any],
    sections: list[Section],
    warnings: list[str],
    as_json: bool,
    closing: Sequence[str] = (),
) -> None:
    """Print `sections` without figures, the warnings, `closing`, and with --json `result`."""
    console = terminal(stderr=as_json)
    for section in sections:
        if section.title:
            console.print(section.title, style="bold")
        for part in section.parts:
            if isinstance(part, str):
                console.print(part, soft_wrap=True)
            elif isinstance(part, Table):
                console.print(_rich_table(part))
    for warning in warnings:
        terminal(stderr=True).print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    for line in closing:
        console.print(line, soft_wrap=True)
    if as_json:
        sys.stdout.write(to_json(result) + "\n")


def _rich_table(table: Table) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for number, heading in enumerate(table.header):
        numbers = number and not table.prose
        drawn.add_column(heading, justify="right" if numbers else "left", overflow="fold")
    for row, mark in zip_longest(table.rows, table.marks):
        drawn.add_row(*row, style={"failed": "yellow", "not_made": "dim"}.get(mark))
    return drawn


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar with the time left, on standard error. Yields update(message, fraction done)."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
    )
    console = terminal(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda message, done: bar.update(task, description=message, completed=done)
