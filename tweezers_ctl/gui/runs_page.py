"""The browser of past runs. It needs no rig, so it works while another run is going."""

import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

from PyQt6.QtCore import Qt, QUrl
from PyQt6.QtGui import QDesktopServices, QShowEvent
from PyQt6.QtWidgets import QLineEdit, QMenu, QPlainTextEdit, QPushButton, QTabWidget, QWidget

from tweezers_ctl.analysis.export import export_csv
from tweezers_ctl.analysis.run_report import analyze
from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.gui.checks_view import ChecksView
from tweezers_ctl.gui.inputs import Choice
from tweezers_ctl.gui.picture import Picture
from tweezers_ctl.gui.plots import PlotChart
from tweezers_ctl.gui.table import SettingsTable, Table
from tweezers_ctl.gui.widgets import (
    boxed,
    button,
    choose_file,
    column,
    explained,
    label,
    lay_out,
    row,
    set_tip,
    splitter,
    tell,
)
from tweezers_ctl.gui.wording import in_console_words
from tweezers_ctl.session.comparing import work_plot
from tweezers_ctl.session.history import PastRun, experiment_and_trials, past_runs
from tweezers_ctl.session.log import readable
from tweezers_ctl.session.session import Session

_RELOAD_EVERY_S = 3.0


class RunsPage(QWidget):
    """A run that lacks its report, such as one that was killed, gets it when it is looked at."""

    def __init__(
        self,
        session: Session,
        helper: Executor,
        on_queued: Callable[[], None],
        on_reuse: Callable[[Experiment, str], None],
    ) -> None:
        super().__init__()
        self._session, self._helper = session, helper
        self._on_queued, self._on_reuse = on_queued, on_reuse
        self._folder = session.queue.folder
        self._listing: Future[list[PastRun]] | None = None
        self._reading: Future[tuple[Experiment, int]] | None = None
        self._tasks: list[Future[Any]] = []
        self._last_export: Future[None] | None = None
        self._analysed: set[Path] = set()
        self._runs: dict[Path, PastRun] = {}
        self._listed_at: object = None
        self._shown: PastRun | None = None
        self._experiment: Experiment | None = None
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search names and notes")
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._fill)
        self.table: Table[Path] = Table(["Run", "Status"])
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.table.setSelectionMode(Table.SelectionMode.ExtendedSelection)
        self.table.itemSelectionChanged.connect(self._show_run)
        set_tip(self.table, "Choose several with Ctrl or Shift, to overlay their work.")
        self.facts = QPlainTextEdit()
        self.facts.setReadOnly(True)
        self.figure, self.picture = Choice(), Picture()
        self.figure.setMinimumWidth(170)
        self.figure.currentIndexChanged.connect(
            lambda: self.picture.load(self.figure.currentData())
        )
        self.checks, self.settings = ChecksView(), SettingsTable()
        self.overlay = PlotChart("Choose runs with Ctrl or Shift", "tf (s)", "W (kT)")
        self.report = button("Open report", self._open_report, "In your web browser.")
        self.finish = button("Finish run", self._finish, "Queue the trials that it still lacks.")
        self.reuse = button("Reuse settings", self._reuse, "Put them into the Experiment page.")
        self.export = button("Export CSV…", self._export, "Write the frames of its good trials.")
        self.again = button(
            "Analyse again", self._analyse_again, "Write its summary and report anew."
        )
        self.problem = label(role="problem", wrap=True)
        self._arrange()
        self._show_run()

    def _arrange(self) -> None:
        folder, menu = QPushButton("Folder"), QMenu(self)
        menu.addAction("Reload", self._reload)
        menu.addAction("Look in another…", self._browse)
        folder.setMenu(menu)
        listing = column(row(self.search, folder, grow=self.search), self.table, self.facts)
        listing.setStretch(1, 1)
        listing.setStretch(2, 1)
        self.views = QTabWidget()
        self._figures = boxed(column(row(self.figure, None), self.picture, grow=self.picture), 4)
        self.views.addTab(self._figures, "Figures")
        self.views.addTab(self.checks, "Checks")
        self.views.addTab(self.settings, "Settings")
        self.views.addTab(self.overlay, "Overlay")
        actions = row(self.finish, self.reuse, self.again, None, self.export, self.report)
        showing = column(self.views, self.problem, actions, grow=self.views)
        lay_out(self, column(splitter("runs", {boxed(listing, 2): 350, boxed(showing, 2): 650})), 6)

    def showEvent(self, event: QShowEvent | None) -> None:
        self._reload()

    def refresh(self) -> None:
        session = self._session
        # While a report is being written, its summary and figures are shown as they come.
        tick = time.monotonic() // _RELOAD_EVERY_S if session.reports.busy else 0
        now = session.reports.done, tick, [job.run_state for job in session.queue.jobs]
        if now != self._listed_at and self._listing is None:
            self._listed_at = now
            self._reload()
        if self._listing and self._listing.done():
            listed, self._listing = self._listing, None
            self._runs = {run.folder: run for run in listed.result()}
            self._fill()
        if self._shown and self._reading and self._reading.done():
            read, self._reading = self._reading, None
            if not self._failed(read):
                self._experiment, trials = read.result()
                self.settings.show_settings(self._experiment)
                self._show_facts(self._shown.facts(trials))
        for task in [task for task in self._tasks if task.done()]:
            self._tasks.remove(task)
            self._failed(task)
        self.reuse.setEnabled(self._experiment is not None)
        self.picture.placeholder = (
            f"{session.reports.doing}…" if session.reports.doing else "No figure"
        )
        if self.picture.image.isNull():
            self.picture.update()

    def _failed(self, task: Future[Any]) -> bool:
        if error := task.exception():
            tell(self.problem, readable(error))
        return error is not None

    def _reload(self) -> None:
        self._listing = self._helper.submit(past_runs, self._folder)

    def _fill(self) -> None:
        found = [run for run in self._runs.values() if run.matches(self.search.text())]
        self.table.fill([run.folder for run in found], [[r.folder.name, r.status] for r in found])
        if found and not self.table.all_chosen:
            self.table.choose(min(found, key=lambda run: run.status == "running").folder)
        self._show_run()

    def _show_run(self) -> None:
        runs = [self._runs[folder] for folder in self.table.all_chosen]
        self.overlay.show_plot(work_plot(runs) if runs else None)
        if len(runs) > 1:
            self.views.setCurrentWidget(self.overlay)
        run = runs[0] if len(runs) == 1 else None
        ended = run is not None and run.status != "running"
        self.report.setEnabled(bool(run and run.report))
        self.finish.setEnabled(bool(run and run.unfinished))
        self.again.setEnabled(ended)
        self.export.setEnabled(run is not None)
        if run is None:
            none = (
                "No run fits the search."
                if self._runs
                else f"There is no run in {self._folder.absolute()} yet."
            )
            self._show_facts([f"{len(runs)} runs are chosen." if runs else none])
        if run != self._shown:
            self._show_another(run)
        # The queue writes the reports of its own runs.
        seen_to = self._analysed | {job.folder for job in self._session.queue.jobs}
        for each in runs:
            if each.lacks_its_report and each.folder not in seen_to:
                self._analyse(each.folder)

    def _show_another(self, run: PastRun | None) -> None:
        if not (run and self._shown and run.folder == self._shown.folder):
            self.problem.hide()
        self._shown, self._experiment, self._reading = run, None, None
        viewed = self.figure.currentText()
        self.figure.clear()
        self.checks.show_checks(run.checks if run else [])
        self.settings.show_settings(None)
        if run:
            self._show_facts(run.facts())
            self._reading = self._helper.submit(experiment_and_trials, run.folder)
            for path in run.figures:
                self.figure.addItem(path.stem.replace("_", " ").capitalize(), path)
            self.figure.setCurrentText(viewed)

    def _show_facts(self, lines: list[str]) -> None:
        self.facts.setPlainText(in_console_words("\n".join(lines)))

    def _analyse(self, folder: Path) -> None:
        self._analysed.add(folder)
        doing = f"Writing the report of {folder.name}"
        self._tasks.append(self._session.reports.submit(doing, lambda: analyze(folder)))

    def _analyse_again(self) -> None:
        if self._shown:
            self._analyse(self._shown.folder)

    def _browse(self) -> None:
        def look_in(folder: Path) -> None:
            self._folder = folder
            self._reload()

        choose_file(self, "Choose a folder of runs", self._folder, "", look_in)

    def _open_report(self) -> None:
        if self._shown and (report := self._shown.report):
            path = report.absolute()
            with explained(self):
                if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path))):
                    raise InputError(
                        f"No web browser could be opened. The report is {path}. It holds its own "
                        "figures, so it can be copied to another computer."
                    )
                # A desktop may take the file and then find no browser, without saying so.
                self._session.log.add(f"Handed to the web browser. If nothing opens, see {path}")

    @property
    def exporting(self) -> bool:
        return self._last_export is not None and not self._last_export.done()

    def _export(self) -> None:
        if run := self._shown:
            session = self._session

            def write(path: Path) -> None:
                def export() -> None:
                    session.log.add(f"Exported {export_csv(run.folder, path):,} rows: {path}")

                self._last_export = session.reports.submit(f"Exporting {run.folder.name}", export)
                self._tasks.append(self._last_export)

            start = session.folder / f"{run.folder.name}.csv"
            choose_file(self, "Export the trials", start, "Tables (*.csv)", write, save_as="csv")

    def _reuse(self) -> None:
        if self._shown and self._experiment:
            self._on_reuse(self._experiment, self._shown.name)

    def _finish(self) -> None:
        if self._shown:
            with explained(self):
                self._session.queue.add_unfinished(self._shown.folder)
                self._on_queued()
