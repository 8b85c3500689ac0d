"""The first page: the whole field, and the live charts."""

import time

from PyQt6.QtWidgets import QCheckBox, QWidget

from tweezers_ctl.gui.live_charts import HistogramChart, PathChart, SpectrumChart, TemperatureChart
from tweezers_ctl.gui.sample_view import grey_levels
from tweezers_ctl.gui.steering import SteeringView
from tweezers_ctl.gui.widgets import (
    boxed,
    button,
    column,
    label,
    lay_out,
    logged,
    row,
    set_tip,
    splitter,
)
from tweezers_ctl.rig.manual import Overview
from tweezers_ctl.session.running_stiffness import RunningStiffness
from tweezers_ctl.session.session import Session

_OVERVIEW_WIDTH_PX = 900
_TEMPERATURES_EVERY_S = 1.0


class LivePage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._overview: Overview | None = None
        self._resting: RunningStiffness | None = None
        self._temperatures_at = 0.0
        self.field = SteeringView(session)
        self.look = button("Look", self._look, "Take a new image of the whole field.")
        self.flat_field = button(
            "Flat field", self._take_flat_field, "Take the shadows of dust out of the tracking."
        )
        self.search = QCheckBox("Keep looking")
        set_tip(self.search, "Renew the image again and again, while you move the sample.")
        self.search.clicked.connect(self._search)
        self.path = PathChart(session)
        self.histogram, self.spectrum = HistogramChart(), SpectrumChart()
        self.temperature = TemperatureChart(session.settings.temperature)
        heading = row(label("Whole field", "title"), None, self.search, self.look, self.flat_field)
        overview = boxed(column(heading, self.field, grow=self.field), 2)
        above = splitter("live_above", {overview: 430, self.path: 570})
        below = splitter(
            "live_below", {self.histogram: 310, self.spectrum: 350, self.temperature: 340}
        )
        lay_out(self, column(splitter("live", {above: 280, below: 250}, across=False)), 6)

    def show_rig(self) -> None:
        self.temperature.show_wanted(self._session.settings.temperature)

    def redraw(self) -> None:
        self.path.redraw()

    def refresh(self) -> None:
        session = self._session
        for control in (self.look, self.search, self.flat_field):
            control.setEnabled(session.can("camera") and not session.manual_mode.recording)
        self.search.setChecked(session.manual_mode.searching)
        self._refresh_field()
        if (resting := session.monitor.resting) is not self._resting:
            self._resting = resting
            self.histogram.show_rest(resting)
            self.spectrum.show_rest(resting)
        elif time.monotonic() - self._temperatures_at > _TEMPERATURES_EVERY_S:
            self._temperatures_at = time.monotonic()
            self.temperature.show_readings(list(session.monitor.temperatures.copy()))

    def _refresh_field(self) -> None:
        session, field = self._session, self.field
        rig, overview = session.rig, session.manual_mode.overview
        if overview is not self._overview:
            self._overview = overview
            field.set_image(None)
            if overview:
                stride = max(overview.image.shape[1] // _OVERVIEW_WIDTH_PX, 1)
                image = overview.image[stride // 2 :: stride, stride // 2 :: stride]
                field.set_image(image, grey_levels(image))
        field.mark(session.recent(0.0))
        if rig:
            sensor = rig.status.sensor
            field.set_bounds(rig.view, (0, 0), (sensor.width_px, sensor.height_px))
            field.marks.reach_um = session.settings.field_um
            field.marks.note = "No image yet"
            if overview:
                beads = len(overview.beads_px)
                field.marks.note = f"{beads} bead{'s' * (beads != 1)} at {overview.taken:%H:%M:%S}"
                field.marks.found_um = [(x, y) for x, y in overview.beads_um(rig.view).tolist()]

    def _look(self) -> None:
        with logged(self._session.log):
            self._session.look_over_field()

    def _take_flat_field(self) -> None:
        with logged(self._session.log):
            self._session.take_flat_field()

    def _search(self, wanted: bool) -> None:
        self._session.manual_mode.searching = wanted
