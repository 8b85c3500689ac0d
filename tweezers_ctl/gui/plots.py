"""Charts in the console's style, and one that draws the toolkit-free `Plot` of an experiment."""

from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QWidget

from tweezers_ctl.gui import theme
from tweezers_ctl.gui.widgets import button, column, label, lay_out
from tweezers_ctl.report.plots import Plot, Series

Span = tuple[float, float]
_MOST_LEGEND_ENTRIES = 8
_SYMBOLS = ("o", "s", "t1", "d", "t", "p")


def pen(colour: str, width: float = 1.0, dashed: bool = False) -> Any:
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    return pg.mkPen(colour, width=width, style=style)


class Chart(QWidget):
    """A title, a key that never covers the data, and axes whose labels carry their units.

    The wheel zooms and a drag pans. The view then stays put until Reset, or a double click.
    """

    def __init__(self, title: str, x_label: str, y_label: str) -> None:
        super().__init__()
        self.title, self._key = label(title, "title"), label(wrap=True)
        self._key.setTextFormat(Qt.TextFormat.RichText)
        self._key.hide()
        self.canvas = pg.PlotWidget(enableMenu=False)
        self.canvas.setMinimumSize(180, 120)
        self.axes = self.canvas.getPlotItem()
        self.axes.hideButtons()
        self._range: tuple[Span, Span] | None = None
        self._zoomed = False
        self.reset = button("Reset", self.reset_view, "Follow the data again.", "small")
        self.reset.setParent(self.canvas)
        self.reset.move(2, 2)
        self.reset.hide()
        self.axes.vb.sigRangeChangedManually.connect(self._note_zoom)
        self.canvas.scene().sigMouseClicked.connect(self._reset_if_double)
        self.axes.setContentsMargins(2, 10, 12, 2)
        for side in ("left", "bottom"):
            axis = self.axes.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=1, maxTextLevel=0, hideOverlappingLabels=False)
            axis.setTickDensity(1.2)
        self.set_labels(x_label, y_label)
        layout = column(self.title, self._key, self.canvas, grow=self.canvas)
        layout.setSpacing(2)
        lay_out(self, layout, 2)

    def set_range(self, x: Span, y: Span) -> None:
        """What to show unless the operator has zoomed. Without it, the axes follow the data."""
        if (x, y) != self._range:
            self._range = x, y
            if not self._zoomed:
                self.axes.setRange(xRange=x, yRange=y, padding=0)

    def reset_view(self) -> None:
        self._zoomed = False
        self.reset.hide()
        if self._range:
            self.axes.setRange(xRange=self._range[0], yRange=self._range[1], padding=0)
        else:
            self.axes.enableAutoRange()

    def _note_zoom(self) -> None:
        self._zoomed = True
        self.reset.show()

    def _reset_if_double(self, click: Any) -> None:
        if click.double():
            self.reset_view()

    def set_labels(self, x_label: str, y_label: str) -> None:
        self.axes.setLabel("bottom", escape(x_label))
        self.axes.setLabel("left", escape(y_label))

    def set_key(self, entries: list[tuple[str, str, str]]) -> None:
        """Each entry is a sign, its colour, and what it stands for."""
        self._key.setText(
            " &nbsp; ".join(
                f'<span style="color:{colour}">{sign}</span>&nbsp;'
                + escape(text).replace(" ", "&nbsp;")
                for sign, colour, text in entries
            )
        )
        self._key.setVisible(bool(entries))


class PlotChart(Chart):
    def __init__(self, title: str = "", x_label: str = "", y_label: str = "") -> None:
        super().__init__(title, x_label, y_label)
        self.plot: Plot | None = None

    def show_plot(self, plot: Plot | None) -> None:
        if plot is self.plot:
            return
        if not (plot and self.plot and plot.x_label == self.plot.x_label):
            self.reset_view()
        self.plot = plot
        self.axes.clear()
        named = [series for series in plot.series if series.label] if plot else []
        entries = [(_sign(series), _colour(series), series.label) for series in named]
        self.set_key(entries if len(entries) <= _MOST_LEGEND_ENTRIES else [])
        if plot:
            self.title.setText(plot.title)
            self.set_labels(plot.x_label, plot.y_label)
            for series in plot.series:
                if len(series.x):
                    self._draw(series)

    def _draw(self, series: Series) -> None:
        colour, x, y = _colour(series), np.asarray(series.x), np.asarray(series.y)
        if series.style != "points":
            line = pen(colour, 1.5, series.style == "dashed")
            self.axes.addItem(pg.PlotCurveItem(x, y, pen=line, connect="finite", antialias=True))
            return
        if series.error is not None:
            self.axes.addItem(pg.ErrorBarItem(x=x, y=y, height=2 * series.error, pen=pen(colour)))
        symbol = _SYMBOLS[series.group % len(_SYMBOLS)]
        self.axes.addItem(
            pg.ScatterPlotItem(x, y, symbol=symbol, size=8, brush=colour, pen=None, antialias=True)
        )


def _sign(series: Series) -> str:
    point = "●■▲◆▼⬟"[series.group % len(_SYMBOLS)]
    return {"line": "━", "dashed": "╍", "points": point}[series.style]


def _colour(series: Series) -> str:
    return theme.CYCLE[series.group % len(theme.CYCLE)]
