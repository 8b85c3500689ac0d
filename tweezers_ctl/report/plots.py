"""Plots as plain data, which the console draws with Qt and a report with matplotlib."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from protocols.sequence import Floats
from tweezers_ctl.report.colours import CYCLE
from tweezers_ctl.report.page import Drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = {"line": "-", "dashed": "--", "points": "o"}
_MOST_LEGEND_ENTRIES = 8


@dataclass(frozen=True, eq=False)
class Series:
    """A curve or a set of points. Series of one `group` share a colour."""

    label: str
    x: Floats
    y: Floats
    style: Literal["line", "dashed", "points"] = "line"
    error: Floats | None = None
    group: int = 0


@dataclass(frozen=True)
class Plot:
    """A plot as plain data, for any toolkit to draw. Axis labels carry their units."""

    title: str
    x_label: str
    y_label: str
    series: list[Series]


def drawing_of(name: str, plots: list[Plot]) -> Drawing:
    def draw(figure: "Figure") -> None:
        for axes, plot in zip(figure.subplots(1, len(plots), squeeze=False)[0], plots, strict=True):
            for series in plot.series:
                style = {"fmt": _FORMATS[series.style], "color": CYCLE[series.group % len(CYCLE)]}
                axes.errorbar(series.x, series.y, series.error, label=series.label, **style)
            axes.set(title=plot.title, xlabel=plot.x_label, ylabel=plot.y_label)
            if 0 < sum(bool(series.label) for series in plot.series) <= _MOST_LEGEND_ENTRIES:
                axes.legend()

    return Drawing(name, draw, size_in=(3.6 * len(plots), 3.0))
