"""The page for aligning the rig: the image's exposure and focus, and the shape of the trap."""

import math
from concurrent.futures import Executor, Future

from PyQt6.QtGui import QHideEvent, QShowEvent
from PyQt6.QtWidgets import QWidget

from tweezers_ctl.gui.alignment_charts import CloudChart, FocusChart, GreyChart
from tweezers_ctl.gui.checks_view import ChecksView
from tweezers_ctl.gui.live_charts import PathChart, stiffness_text
from tweezers_ctl.gui.widgets import boxed, button, column, label, lay_out, row, splitter, tell
from tweezers_ctl.session.alignment import Cloud, GreyLevels, sharpness, white_of
from tweezers_ctl.session.history import PastRun, last_checked_run
from tweezers_ctl.session.session import Session


class AlignmentPage(QWidget):
    def __init__(self, session: Session, helper: Executor) -> None:
        super().__init__()
        self._session, self._helper = session, helper
        self._cloud: Cloud | None = None
        self._last_run: Future[PastRun | None] | None = None
        self._reports_seen = 0
        self.grey, self.focus, self.cloud = GreyChart(), FocusChart(), CloudChart()
        self.path = PathChart(session, "y")
        self.advice, self.shape = label(role="caution", wrap=True), label(wrap=True)
        self.checks, self._checks_title = (
            ChecksView(),
            label("Checks of the last run", "title", True),
        )
        tip = "Forget the last minute, as after a turn of a mirror."
        self.afresh = button("Restart", session.monitor.rest.start_afresh, tip)
        grey = boxed(column(self.grey, self.advice, grow=self.grey))
        cloud = boxed(
            column(self.cloud, row(self.shape, self.afresh, grow=self.shape), grow=self.cloud)
        )
        checks = boxed(column(self._checks_title, self.checks, grow=self.checks), 2)
        above = splitter("align_above", {grey: 300, self.focus: 300, self.path: 400})
        below = splitter("align_below", {cloud: 480, checks: 520})
        lay_out(self, column(splitter("align", {above: 220, below: 310}, across=False)), 6)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._reports_seen, self._session.monitor.rest.aligning = -1, True

    def hideEvent(self, event: QHideEvent | None) -> None:
        self._session.monitor.rest.aligning = False

    def redraw(self) -> None:
        self.path.redraw()

    def refresh(self) -> None:
        self._refresh_image()
        rest = self._session.monitor.rest.found
        if (cloud := rest.cloud) is not self._cloud:
            self._cloud = cloud
            self.cloud.show_cloud(cloud)
        both = f"{stiffness_text(rest.along_x, 'κx')},  {stiffness_text(rest.along_y, 'κy')}"
        self.shape.setText(f"{both}\n{cloud.verdict}" if cloud else "Waiting for a bead at rest.\n")
        self._refresh_checks()

    def _refresh_image(self) -> None:
        session, rig = self._session, self._session.rig
        frame = rig.status.latest_frame if rig else None
        if not rig or not frame or session.staleness_s(frame):
            self.grey.show_levels(None)
            self.focus.add(math.nan)
            self.advice.hide()
            return
        image, (left_px, top_px) = frame.image, frame.offset_px
        stride = max(len(image) // 400, 1)  # An image of the whole field would take long.
        levels = GreyLevels.of(image[::stride, ::stride], white_of(image, rig.settings))
        self.grey.show_levels(levels)
        tell(self.advice, levels.advice)
        centre_px, now = (image.shape[1] / 2, image.shape[0] / 2), session.recent(0.0)
        if len(now) and math.isfinite(now["x_um"][-1]):
            x_px, y_px = rig.view.to_px((now["x_um"][-1], now["y_um"][-1]))
            centre_px = x_px - left_px, y_px - top_px
        self.focus.add(sharpness(image, centre_px, rig.status.bead_diameter_px))

    def _refresh_checks(self) -> None:
        if (done := self._session.reports.done) != self._reports_seen:
            self._reports_seen = done
            self._last_run = self._helper.submit(last_checked_run, self._session.queue.folder)
        if self._last_run and self._last_run.done():
            run, self._last_run = self._last_run.result(), None
            self._checks_title.setText(
                f"Checks of the last run{f', {run.folder.name}' if run else ''}"
            )
            self.checks.show_checks(run.checks if run else [])
