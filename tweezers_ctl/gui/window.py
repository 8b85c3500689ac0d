"""The console's window. Two timers read the session; nothing in the session calls the window."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from PyQt6.QtCore import QByteArray, QSettings, Qt, QTimer
from PyQt6.QtGui import QAction, QCloseEvent, QKeySequence, QShowEvent
from PyQt6.QtWidgets import QMainWindow, QSplitter, QTabWidget

from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.gui.alignment_page import AlignmentPage
from tweezers_ctl.gui.banner import Banner
from tweezers_ctl.gui.bars import DeviceBar, LogView, TopBar
from tweezers_ctl.gui.bench_panel import BenchPanel
from tweezers_ctl.gui.collector import Collector
from tweezers_ctl.gui.experiment_page import ExperimentPage
from tweezers_ctl.gui.live_page import LivePage
from tweezers_ctl.gui.queue_page import QueuePage
from tweezers_ctl.gui.rig_menu import RigMenu
from tweezers_ctl.gui.runs_page import RunsPage
from tweezers_ctl.gui.stop_key import StopKey
from tweezers_ctl.gui.widgets import boxed, column, confirm, splitter
from tweezers_ctl.gui.wizard_page import WizardPage
from tweezers_ctl.session.jobs import Job
from tweezers_ctl.session.session import Session

Page = LivePage | ExperimentPage | QueuePage | WizardPage | RunsPage | AlignmentPage
REDRAW_MS = 25
_REFRESH_MS = 200
_FIRST_SIZE = (1600, 920)
_LAYOUT_VERSION = 1


class ConsoleWindow(QMainWindow):
    """Closing it closes the session. The layout is kept in `layout_file`."""

    def __init__(self, session: Session, layout_file: Path) -> None:
        super().__init__()
        self.session = session
        self._layout = QSettings(str(layout_file), QSettings.Format.IniFormat)
        self._helper = ThreadPoolExecutor(1, "preview")
        self._closing = False
        self._stop_key = StopKey(self, session.emergency_stop)
        self.top_bar, self.banner = TopBar(session), Banner(session)
        self.device_bar, self.log_view = DeviceBar(session), LogView(session.log)
        self.bench = BenchPanel(session)
        self.live, self.queue = LivePage(session), QueuePage(session, self._edit)
        self.experiment = ExperimentPage(session, self._helper, self._show_queue)
        self.wizard = WizardPage(session)
        self.runs = RunsPage(session, self._helper, self._show_queue, self._reuse)
        self.alignment = AlignmentPage(session, self._helper)
        self.rig_menu = RigMenu(session, self)
        self.pages = QTabWidget()
        self._arrange()
        self._show_rig()
        self._restore_layout()
        self.pages.currentChanged.connect(self.refresh)
        for action, period_ms in ((self.redraw, REDRAW_MS), (self.refresh, _REFRESH_MS)):
            timer = QTimer(self)
            timer.setTimerType(Qt.TimerType.PreciseTimer)
            timer.timeout.connect(action)
            timer.start(period_ms)
        self._collector = Collector()
        self.refresh()

    def _arrange(self) -> None:
        for number, (page, title) in enumerate(
            (
                (self.live, "Live"),
                (self.experiment, "Experiment"),
                (self.queue, "Queue"),
                (self.wizard, "Calibration"),
                (self.runs, "Past runs"),
                (self.alignment, "Alignment"),
            )
        ):
            self.pages.addTab(page, title)
            self.pages.setTabToolTip(number, f"Ctrl+{number + 1}")
            go = QAction(self)
            go.setShortcut(QKeySequence(f"Ctrl+{number + 1}"))
            go.triggered.connect(lambda _, number=number: self.pages.setCurrentIndex(number))
            self.addAction(go)
        self.top_bar.rig.setMenu(self.rig_menu)
        right = splitter("log", {self.pages: 600, self.log_view: 66}, across=False)
        body = splitter("main", {self.bench: 350, right: 1000})
        body.setHandleWidth(8)
        self.setCentralWidget(boxed(column(self.top_bar, self.banner, body, grow=body), 6))
        self.setStatusBar(self.device_bar)
        self.bench.view.setFocus()

    def redraw(self) -> None:
        self.bench.redraw()
        page = self.pages.currentWidget()
        if isinstance(page, LivePage | QueuePage | AlignmentPage):
            page.redraw()

    def refresh(self) -> None:
        if self.session.settings is not self._settings:
            self._show_rig()
        self.top_bar.refresh(self._closing)
        page = self.pages.currentWidget()
        assert isinstance(page, Page)
        for part in (self.banner, self.device_bar, self.log_view, self.rig_menu, self.bench, page):
            part.refresh()
        self._collector.collect(loading=self.session.state == "opening")
        if self._closing and self.session.state == "closed":
            self.close()

    def save_and_close(self) -> None:
        """End whatever is going on. The window stays alive until the trap is parked."""
        self._closing = True
        self.session.close(wait=False)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._stop_key.watch(self.windowHandle())

    def closeEvent(self, event: QCloseEvent | None) -> None:
        session = self.session
        going_on = session.work or ("calibration" if session.calibrating.unsaved else "")
        if event and going_on and session.state != "closed":
            event.ignore()
            if not self._closing:
                question = (
                    f"A {going_on} is under way. Close the console? All that is measured so far is "
                    "saved and can be finished later, and the trap is parked with the bead in it."
                )
                confirm(self, question, "Save and close", "Keep going", self.save_and_close)
            return
        if event and self.runs.exporting and not self._closing:
            event.ignore()
            question = "A CSV file is still being exported, and closing drops it. The run is kept."
            confirm(self, question, "Close anyway", "Wait", self.save_and_close)
            return
        for timer in self.findChildren(QTimer):  # Those of the pages too.
            timer.stop()
        self._save_layout()
        self.experiment.keep_draft()
        session.close(reports=False)
        self._helper.shutdown(wait=False, cancel_futures=True)
        self._collector.release()

    def _show_queue(self) -> None:
        self.pages.setCurrentWidget(self.queue)

    def _edit(self, job: Job) -> None:
        self.experiment.edit(job)
        self.pages.setCurrentWidget(self.experiment)

    def _reuse(self, experiment: Experiment, name: str) -> None:
        self.experiment.show_experiment(experiment, name)
        self.pages.setCurrentWidget(self.experiment)

    def _show_rig(self) -> None:
        self._settings = settings = self.session.settings
        marked = " – SIMULATED" if self.session.simulated else ""
        self.setWindowTitle(f"tweezers-ctl – {settings.name}{marked}")
        for part in (self.top_bar, self.live, self.experiment, self.wizard):
            part.show_rig()

    def _splitters(self) -> dict[str, QSplitter]:
        return {part.objectName(): part for part in self.findChildren(QSplitter)}

    def _restore_layout(self) -> None:
        """A damaged or foreign file only means the first layout."""
        if screen := self.screen():
            room = screen.availableSize()
            self.resize(min(_FIRST_SIZE[0], room.width()), min(_FIRST_SIZE[1], room.height() - 32))
        if str(self._layout.value("version")) != str(_LAYOUT_VERSION):
            return
        restorers = {name: part.restoreState for name, part in self._splitters().items()}
        for name, restore in {"window": self.restoreGeometry, **restorers}.items():
            if isinstance(state := self._layout.value(name), QByteArray):
                restore(state)
        if (page := str(self._layout.value("page"))).isdecimal():
            self.pages.setCurrentIndex(min(int(page), self.pages.count() - 1))

    def _save_layout(self) -> None:
        self._layout.setValue("version", _LAYOUT_VERSION)
        self._layout.setValue("window", self.saveGeometry())
        self._layout.setValue("page", self.pages.currentIndex())
        for name, part in self._splitters().items():
            if sum(part.sizes()) and part.testAttribute(Qt.WidgetAttribute.WA_Resized):
                self._layout.setValue(name, part.saveState())
        self._layout.sync()
