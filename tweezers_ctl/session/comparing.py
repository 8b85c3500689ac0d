"""The work of several runs in one plot."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from protocols.measured import trimmed
from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.session.history import PastRun

# What a sweep may vary, by preference for the horizontal axis: its symbol and its unit.
_AXES = {"uf_theory_um": ("uf", "µm"), "tf_s": ("tf", "s"), "u0_um": ("u0", "µm")}


def work_plot(runs: list[PastRun]) -> Plot:
    """A colour for each run. Runs that measured no work are left out."""
    measured = {run.folder.name: rows for run in runs if (rows := _rows(run))}
    every = [row for rows in measured.values() for row in rows]
    shared = [key for key in _AXES if every and all(_is_number(row.get(key)) for row in every)]
    if not all("scan" in row for row in every):  # Only a landscape chooses where the bead ends.
        shared = [key for key in shared if key != "uf_theory_um"]
    varied = [key for key in shared if any(_distinct(rows, key) > 1 for rows in measured.values())]
    along = next(iter(varied or shared), None)
    series = []
    for group, (name, rows) in enumerate(measured.items()):
        x = np.array([row[along] if along else number for number, row in enumerate(rows, 1)])
        work_kt, se_kt, theory_kt = (
            np.array([row.get(key) for row in rows], dtype=float)
            for key in ("work_kt", "work_se_kt", "work_theory_kt")
        )
        series.append(Series(name, x, work_kt, "points", np.nan_to_num(se_kt), group))
        for curve in _curves(rows, [key for key in shared if key != along]):
            curve.sort(key=lambda number: x[number])
            series.append(Series("", x[curve], theory_kt[curve], "dashed", None, group))
    x_label = "{} ({})".format(*_AXES[along]) if along else "setting (number)"
    title = "Work with its statistical error, and theory (dashed)"
    if left_out := len(runs) - len(measured):
        title += f"; {left_out} with no work to show"
    return Plot(title, x_label, "W (kT)", series)


def _rows(run: PastRun) -> list[dict[str, Any]]:
    rows = run.summary.get("settings")
    listed = rows if isinstance(rows, list) else []
    return [row for row in listed if isinstance(row, dict) and _is_number(row.get("work_kt"))]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _distinct(rows: list[dict[str, Any]], key: str) -> int:
    return len({row[key] for row in rows})


def _curves(rows: list[dict[str, Any]], fixed: list[str]) -> list[list[int]]:
    """The numbers of the rows that differ only along the axis."""
    curves: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for number, row in enumerate(rows):
        curves[(str(row.get("protocol")), *(trimmed(row[key]) for key in fixed))].append(number)
    return list(curves.values())
