"""The charts that help to align the rig: grey levels, focus, and the shape of the trap."""

import math
import time
from collections import deque

import numpy as np
import pyqtgraph as pg

from tweezers_ctl.gui import theme
from tweezers_ctl.gui.plots import Chart, pen
from tweezers_ctl.session.alignment import Cloud, GreyLevels

_FOCUS_SPAN_S = 30.0


class GreyChart(Chart):
    def __init__(self) -> None:
        super().__init__("Grey levels", "grey level (counts)", "pixels (%)")
        self.bars = pg.PlotCurveItem(pen=pen(theme.BEAD), brush=f"{theme.BEAD}50", fillLevel=-3)
        self.axes.addItem(self.bars)
        # The data are logarithms, so that a few white pixels show beside the background.
        self.axes.getAxis("left").setTicks([[(n, f"{10.0**n:g}") for n in range(-2, 3)]])
        self.set_range((0, 256), (-3, 2.2))
        self.show_levels(None)

    def show_levels(self, levels: GreyLevels | None) -> None:
        self.bars.setVisible(levels is not None)
        self.set_key([("", theme.TEXT, levels.text if levels else "no live image")])
        if levels:
            heights = np.log10(np.maximum(100 * levels.shares, 1e-3))
            self.bars.setData(levels.edges, heights, stepMode="center")
            self.set_range((0, 1.02 * levels.edges[-1]), (-3, 2.2))


class FocusChart(Chart):
    def __init__(self) -> None:
        super().__init__("Focus", "time from now (s)", "sharpness (1/diameter)")
        self.curve = pg.PlotCurveItem(pen=pen(theme.BEAD), connect="finite")
        self.axes.addItem(self.curve)
        self._history: deque[tuple[float, float]] = deque(maxlen=400)
        self.set_range((-_FOCUS_SPAN_S, 0.6), (0, 1))

    def add(self, sharpness: float) -> None:
        """NaN while there is no image."""
        self._history.append((now := time.monotonic(), sharpness))
        at, values = np.array([row for row in self._history if row[0] > now - _FOCUS_SPAN_S]).T
        self.curve.setData(at - now, values, connect="finite")
        text = "no live image"
        if math.isfinite(sharpness):
            best = float(np.nanmax(values))
            text = f"now {sharpness:.2f}, best {best:.2f}"
            self.set_range(
                (-_FOCUS_SPAN_S, 0.6),
                (math.floor(1.9 * np.nanmin(values)) / 2, math.ceil(2.1 * best + 0.01) / 2),
            )
        self.set_key([("", theme.TEXT, text)])


class CloudChart(Chart):
    def __init__(self) -> None:
        super().__init__("The bead at rest", "x − mean (nm)", "y − mean (nm)")
        self.dots = pg.ScatterPlotItem(size=2, brush=f"{theme.BEAD}a0", pen=None)
        self._outline = pg.PlotCurveItem(pen=pen(theme.TEXT, dashed=True), antialias=True)
        self.axes.addItem(self.dots)
        self.axes.addItem(self._outline)
        self.axes.invertY()
        self.axes.setAspectLocked()
        self.set_range((-300, 300), (-300, 300))

    def show_cloud(self, cloud: Cloud | None) -> None:
        self.dots.setVisible(cloud is not None)
        self._outline.setVisible(cloud is not None)
        if cloud:
            self.dots.setData(pos=cloud.dots_nm)
            self._outline.setData(*(outline_nm := cloud.outline_nm()))
            reach_nm = 1.7 * float(np.abs(outline_nm).max())
            self.set_range((-reach_nm, reach_nm), (-reach_nm, reach_nm))
