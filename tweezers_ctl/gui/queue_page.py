"""The queue of experiments, and the result of the one in hand as it grows."""

from collections.abc import Callable

from PyQt6.QtWidgets import QTabWidget, QWidget

from tweezers_ctl.gui.live_charts import PathChart
from tweezers_ctl.gui.plots import PlotChart
from tweezers_ctl.gui.table import SettingsTable, Table
from tweezers_ctl.gui.widgets import (
    boxed,
    button,
    column,
    confirm,
    duration_text,
    explained,
    label,
    lay_out,
    logged,
    row,
    splitter,
    tell,
)
from tweezers_ctl.session.jobs import Job
from tweezers_ctl.session.session import Session

_NO_RESULT = "The result appears here, once the bead is calibrated"


class QueuePage(QWidget):
    def __init__(self, session: Session, on_edit: Callable[[Job], None]) -> None:
        super().__init__()
        self._session, self._queue = session, session.queue
        self._followed: Job | None = None
        self._listed = 0
        self._viewed: tuple[Job | None, bool] = None, False
        self.table: Table[Job] = Table(["Experiment", "State", "Trials", "Bench time left"])
        self.table.currentItemChanged.connect(self.refresh)
        self.start = button("Start", self._start, "Run all that is waiting.", "primary")
        self.pause = button("Pause", self._pause, "Wait after this trial, holding the bead.")
        self.abort = button("Abort", self._abort, "End the run now. Its trials are kept.")
        self.earlier = button("Earlier", lambda: self._move(-1))
        self.later = button("Later", lambda: self._move(1))
        self.edit = button("Edit", lambda: self._with_chosen(on_edit), "Change its settings.")
        self.copy = button(
            "Copy", lambda: self._with_chosen(self._copy), "Queue a fresh run of it."
        )
        self.settings, self._views = SettingsTable(), QTabWidget()
        self.remove = button("Remove", self._remove, "From this list only; no data are deleted.")
        self._detail = label(role="muted", wrap=True)
        self._reason = label(role="problem", wrap=True)
        self.result = PlotChart(_NO_RESULT, "tf (s)", "W (kT)")
        self.path = PathChart(session)
        jobs = column(
            row(self.start, self.pause, self.abort, None, self.earlier, self.later),
            self.table,
            row(self._detail, self.edit, self.copy, self.remove, grow=self._detail),
            self._reason,
            grow=self.table,
        )
        self._views.addTab(self.result, "Result")
        self._views.addTab(self.settings, "Settings")
        left = splitter("queue_left", {boxed(jobs, 2): 270, self.path: 250}, across=False)
        lay_out(self, column(splitter("queue", {left: 500, self._views: 500})), 6)

    def redraw(self) -> None:
        self.path.redraw()

    def refresh(self) -> None:
        queue, jobs = self._queue, self._queue.jobs
        grown, self._listed = len(jobs) > self._listed, len(jobs)
        self.table.fill(jobs, [self._cells(job) for job in jobs])
        if (current := queue.current) and current is not self._followed:
            self._followed = current
            self.table.choose(current)
        elif jobs and (not self.table.chosen or grown):
            self.table.choose(jobs[-1])
        job, waiting = self.table.chosen, [job for job in jobs if job.run_state == "waiting"]
        self.start.setEnabled(self._session.can() and bool(waiting))
        self.pause.setEnabled(queue.running and not queue.ending)
        self.pause.setText("Resume" if queue.paused else "Pause")
        self.abort.setEnabled(queue.running and not queue.ending)
        self.earlier.setEnabled(job in waiting[1:])
        self.later.setEnabled(job in waiting[:-1])
        self.remove.setEnabled(job is not None and job is not current)
        self.edit.setEnabled(job is not None and job in waiting and not job.resumes)
        self.copy.setEnabled(job is not None)
        self.settings.show_settings(job.experiment if job else None)
        if (viewed := (job, job in waiting)) != self._viewed:
            self._viewed = viewed
            self._views.setCurrentWidget(self.settings if job in waiting else self.result)

        shown = job if job and job.run_state != "waiting" else current
        self.result.show_plot(shown.plot if shown else None)
        if not self.result.plot:
            self.result.title.setText(_NO_RESULT)
        ended_early = job is not None and job.run_state not in ("waiting", "running", "complete")
        self.copy.setText("Try again" if ended_early else "Copy")
        tell(self._reason, job.message if job and ended_early else "")
        where = job.folder.name if job and job.folder else ""
        self._detail.setText(where if jobs else "Add one from the Experiment page.")

    def _cells(self, job: Job) -> list[str]:
        paused = job.run_state == "running" and self._queue.paused
        left = duration_text(job.bench_left_s) if job.to_do else ""
        return [
            job.name,
            "paused" if paused else job.run_state,
            f"{job.trials_done}/{job.trials}",
            left,
        ]

    def _start(self) -> None:
        with logged(self._session.log):
            self._queue.start()
        self.refresh()

    def _pause(self) -> None:
        (self._queue.resume if self._queue.paused else self._queue.pause)()
        self.refresh()

    def _abort(self) -> None:
        question = "Abort this run? Its trials are kept, and Past runs can finish it later."
        confirm(self, question, "Abort the run", "Keep running", self._queue.abort)

    def _with_chosen(self, action: Callable[[Job], None]) -> None:
        if job := self.table.chosen:
            with explained(self):
                action(job)

    def _copy(self, job: Job) -> None:
        self._queue.copy(job)
        self.refresh()

    def _move(self, places: int) -> None:
        if job := self.table.chosen:
            self._queue.move(job, places)
        self.refresh()

    def _remove(self) -> None:
        if job := self.table.chosen:
            with logged(self._session.log):
                self._queue.remove(job)
        self.refresh()
