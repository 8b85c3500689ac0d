"""The wizard's pictures: the field filling in with points, and the maps before and after."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtWidgets import QWidget

from calibration.mapping.record import StepName
from calibration.mapping.snapshot import MapPoint, Snapshot
from protocols.sequence import Floats, Point
from tweezers_ctl.gui import theme
from tweezers_ctl.gui.plots import Chart, PlotChart, pen
from tweezers_ctl.gui.widgets import lay_out, row
from tweezers_ctl.report.plots import Plot, Series

_STIFFNESS = "κx (pN/µm)"
_STAGES = {"grid": ("survey", "grid"), "verify": ("verify",)}


class FieldChart(Chart):
    """The field as the camera sees it, with a colour scale of stiffness."""

    def __init__(self, title: str, field_um: float) -> None:
        super().__init__(title, "x (µm)", "y (µm)")
        self.colours = pg.colormap.get("viridis")
        self.image = pg.ImageItem()
        self.axes.addItem(self.image)
        self.axes.invertY()
        self.axes.setAspectLocked()
        self._outline = pg.PlotCurveItem(pen=pen(theme.FAINT, dashed=True))
        self.axes.addItem(self._outline)
        self.show_field(field_um)
        self.scale = pg.ColorBarItem((0, 1), 12, self.colours, interactive=False)
        self.scale.setImageItem(self.image, insert_in=self.axes)
        axis = self.scale.getAxis("right")
        axis.setLabel(_STIFFNESS)
        axis.enableAutoSIPrefix(False)
        axis.setStyle(maxTickLevel=0)
        axis.setWidth(50)

    def show_field(self, field_um: float) -> None:
        self._outline.setData(*(field_um * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])))

    def show_map(self, values: Floats, snapshot: Snapshot, levels: Point) -> None:
        assert snapshot.covered_um
        (left, top), (right, bottom) = snapshot.covered_um
        self.image.setImage(values, autoLevels=False)
        self.image.setRect(QRectF(left, top, right - left, bottom - top))
        self.scale.setLevels(levels)


class PointsChart(FieldChart):
    def __init__(self, field_um: float) -> None:
        super().__init__("Points measured", field_um)
        self.points = pg.ScatterPlotItem(size=15, pen=None, antialias=True)
        self._bad = pg.ScatterPlotItem(symbol="x", size=12, pen=None, brush=theme.ALARM)
        self.trap = pg.ScatterPlotItem(symbol="+", size=14, pen=None, brush=theme.TRAP)
        for item in (self.points, self._bad, self.trap):
            self.axes.addItem(item, ignoreBounds=True)
        self.set_key([("+", theme.TRAP, "trap"), ("×", theme.ALARM, "left out")])

    def show_points(self, points: list[MapPoint], skipped_um: list[Point], nominal: float) -> None:
        good = [point for point in points if not point.flaw]
        values = np.array([point.stiffness_pn_per_um[0] for point in good])
        middle = float(np.median(values)) if good else nominal
        low, high = values.min(initial=0.9 * middle), values.max(initial=1.1 * middle)
        self.scale.setLevels((low, high))
        self.points.clear()
        if good:
            colours: Any = self.colours.map((values - low) / (high - low), "qcolor")
            self.points.setData(pos=[point.place_um for point in good], brush=colours)
        bad_um = [point.place_um for point in points if point.flaw] + skipped_um
        self._bad.setData(pos=np.reshape(bad_um, (-1, 2)))


class WizardMaps(QWidget):
    """Shows the two charts that suit a step."""

    def __init__(self, field_um: float, nominal_pn_per_um: float) -> None:
        super().__init__()
        self._nominal = nominal_pn_per_um
        self._shown: tuple[Snapshot | None, str] = (None, "")
        self.live = PointsChart(field_um)
        self.curve = PlotChart()
        self.before, self.after = FieldChart("Before", field_um), FieldChart("After", field_um)
        layout = row()
        for chart in (self.live, self.curve, self.before, self.after):
            layout.addWidget(chart, 1)
        lay_out(self, layout, 0)
        self.show_step(None, "prepare", measuring=False)

    def show_rig(self, field_um: float, nominal_pn_per_um: float) -> None:
        self._nominal = nominal_pn_per_um
        for chart in (self.live, self.before, self.after):
            chart.show_field(field_um)

    def show_step(self, snapshot: Snapshot | None, name: StepName, measuring: bool) -> None:
        """While points are coming, the maps would be worked out anew for each one."""
        judged = name in ("fit", "verify", "save") and not measuring
        assessment = snapshot.assessment if snapshot and judged else None
        compare = assessment is not None
        self.before.setVisible(compare)
        self.after.setVisible(compare)
        self.live.setVisible(not compare)
        self.curve.setVisible(not compare and name in ("amplitude", "grid", "verify"))
        if snapshot is self._shown[0] and f"{name} {compare}" == self._shown[1]:
            return
        self._shown = (snapshot, f"{name} {compare}")
        if snapshot and assessment:
            both, quality = np.stack([assessment.before, assessment.after]), assessment.quality
            for chart, title, values, spread, se in (
                (self.before, "Before", both[0], quality.spread_before, quality.spread_before_se),
                (self.after, "After", both[1], quality.spread_after, quality.spread_after_se),
            ):
                chart.show_map(values, snapshot, (both.min(), both.max()))
                chart.title.setText(f"{title}: spread ({100 * spread:.1f} ± {100 * se:.1f}) %")
            return
        points = snapshot.points if snapshot else []
        stages = _STAGES.get(name, ("scale", "survey", "grid"))
        placed = [point for point in points if point.stage in stages]
        skipped = snapshot.record.skipped if snapshot else ()
        skipped_um = [stop.place_um for stop in skipped if stop.stage in stages]
        self.live.show_points(placed, skipped_um, self._nominal)
        self.curve.show_plot(_amplitudes(snapshot) if name == "amplitude" else _in_order(placed))


def _measured(label: str, x: list[float], points: list[MapPoint], group: int = 0) -> Series:
    values = np.array([point.stiffness_pn_per_um[0] for point in points])
    errors = np.array([point.stiffness_se_pn_per_um[0] for point in points])
    return Series(label, np.array(x), values, "points", errors, group)


def _amplitudes(snapshot: Snapshot | None) -> Plot:
    points = snapshot.points if snapshot else []
    home = [point for point in points if point.stage in ("scale", "amplitude") and not point.flaw]
    series = [_measured("measured", [point.amplitude for point in home], home)]
    return Plot("Stiffness at home", "amplitude (share of full scale)", _STIFFNESS, series)


def _in_order(points: list[MapPoint]) -> Plot:
    series = []
    for group, stage in enumerate(dict.fromkeys(point.stage for point in points)):
        numbered = [(n, p) for n, p in enumerate(points, 1) if p.stage == stage and not p.flaw]
        series.append(_measured(stage, [n for n, _ in numbered], [p for _, p in numbered], group))
    return Plot("In the order measured", "point (number)", _STIFFNESS, series)
