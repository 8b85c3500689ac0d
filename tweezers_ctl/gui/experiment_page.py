"""Designing an experiment: its form, and a preview that follows each change."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from pathlib import Path

from PyQt6.QtCore import QObject, Qt, QTimer
from PyQt6.QtWidgets import (
    QApplication,
    QFrame,
    QLineEdit,
    QMenu,
    QPushButton,
    QScrollArea,
    QWidget,
)

from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.kinds import broken_kinds, experiment_kinds
from tweezers_ctl.experiments.loading import load_experiment
from tweezers_ctl.gui.form import Form
from tweezers_ctl.gui.inputs import Choice
from tweezers_ctl.gui.plots import PlotChart
from tweezers_ctl.gui.widgets import (
    boxed,
    button,
    choose_file,
    column,
    duration_text,
    explained,
    label,
    lay_out,
    row,
    set_tip,
    splitter,
    tell,
)
from tweezers_ctl.session.drafts import Drafts
from tweezers_ctl.session.form_check import CheckedForm, check_form
from tweezers_ctl.session.forms import fields_of
from tweezers_ctl.session.jobs import Job
from tweezers_ctl.session.session import Session
from tweezers_ctl.settings.files import shipped
from tweezers_ctl.settings.loading import save_settings

_PATTERN = "Experiments (*.toml);;All files (*)"
_TYPING_PAUSE_MS = 200
_FIRST = "demo"


class ExperimentPage(QWidget):
    """Each kind keeps what was typed for it. `checked_form` is None while a check is under way."""

    def __init__(self, session: Session, helper: Executor, on_queued: Callable[[], None]) -> None:
        super().__init__()
        self._session, self._helper, self._on_queued = session, helper, on_queued
        self._folder = session.folder
        self._checking: Future[CheckedForm] | None = None
        self.checked_form: CheckedForm | None = None
        self._editing: Job | None = None
        self._drafts = Drafts(session.memory.form)
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._check)

        self.kind = Choice()
        self.kind.addItems(experiment_kinds())
        for problem in broken_kinds().values():
            session.log.add(f"The kind {problem}")
        self.kind.textActivated.connect(self._pick_kind)
        self.name = QLineEdit()
        self.name.editingFinished.connect(self.keep_draft)
        set_tip(self.name, "Goes into the name of the run's folder.")
        self._about = label(role="muted", wrap=True)
        self._help = label(role="muted", wrap=True)
        self._help.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 2)
        application: QObject | None = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._show_help)
        self._scroll = QScrollArea()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self._scroll.setMinimumWidth(340)
        self.open = button("Open…", self._open, "Load an experiment file.")
        self.save = button("Save…", self._save, "Write an experiment file.")
        self.add = button("Add to queue", self._add, role="primary")
        self.cancel = button("Cancel", self._stop_editing, "Leave the job as it was.")
        self.cancel.hide()
        self._note = label(role="muted", wrap=True)
        self.figures, self.problem = label(role="title", wrap=True), label("", "problem", True)
        self._cautions = label(role="caution", wrap=True)
        self.charts, self._lower_charts = [PlotChart()], row()
        self._lower = boxed(self._lower_charts)
        self._arrange()
        self._show_draft(
            self._drafts.kind
            if self._drafts.kind in experiment_kinds()
            else load_experiment(_FIRST).kind
        )

    def _arrange(self) -> None:
        examples, menu = QPushButton("Examples"), QMenu(self)
        for name in shipped("experiments"):
            menu.addAction(name, lambda name=name: self.load(name))
        examples.setMenu(menu)
        editing = column(
            row(label("Kind"), self.kind, label("Name"), self.name),
            self._about,
            self._scroll,
            self._help,
            row(examples, self.open, self.save),
            grow=self._scroll,
        )
        charts = column()
        charts.addWidget(self.charts[0], 1)
        charts.addWidget(self._lower, 1)
        preview = column(
            self.figures,
            self.problem,
            self._cautions,
            charts,
            row(self._note, self.cancel, self.add, grow=self._note),
            grow=charts,
        )
        parts = {boxed(editing, 4): 360, boxed(preview, 4): 640}
        lay_out(self, column(splitter("experiment", parts)), 4)

    def show_rig(self) -> None:
        bead = self._session.settings.nominal
        self._note.setText(
            f"For the rig's nominal bead, κ = {bead.stiffness_pn_per_um:g} pN/µm and "
            f"γ = {bead.friction_pn_s_per_um:g} pN·s/µm. A run measures its own."
        )
        self._changed()

    def load(self, source: Path | str) -> None:
        experiment = load_experiment(source)
        self.keep_draft()
        self._show_form(experiment.kind, experiment, Path(source).stem)

    def show_experiment(self, experiment: Experiment, name: str, job: Job | None = None) -> None:
        self.keep_draft()
        self._set_editing(job)
        self._show_form(experiment.kind, experiment, name)

    def edit(self, job: Job) -> None:
        """Show a waiting job's settings. What was in the form comes back afterwards."""
        self.show_experiment(job.experiment, job.name, job)

    def keep_draft(self) -> None:
        if self._editing is None:
            self._drafts.keep(self._kind, self.name.text(), self.form.draft())
            self._session.memory.keep_form(self._drafts.stored())

    def refresh(self) -> None:
        if self._checking and self._checking.done():
            checked, self._checking = self._checking, None
            self._show_checked(checked.result())

    def _show_help(self) -> None:
        focused = QApplication.focusWidget()
        self._help.setText(focused.accessibleDescription() if focused else "")

    def _set_editing(self, job: Job | None) -> None:
        self._editing = job
        self.add.setText(f"Update {job.name[:20]}" if job else "Add to queue")
        self.cancel.setVisible(job is not None)

    def _stop_editing(self) -> None:
        self._set_editing(None)
        self._show_draft(self._drafts.kind)
        self._on_queued()

    def _pick_kind(self, kind: str) -> None:
        if kind != self._kind:
            self.keep_draft()
            self._show_draft(kind)

    def _show_draft(self, kind: str) -> None:
        """What was last typed for that kind; or else a shipped file of it, or its defaults."""
        if draft := self._drafts.of(kind):
            self._show_form(kind, None, draft.name)
            self.form.take_draft(draft.texts)
            return
        names = sorted(shipped("experiments"), key=lambda name: (name != _FIRST, name != kind))
        name = next((name for name in names if load_experiment(name).kind == kind), "")
        self._show_form(kind, load_experiment(name) if name else None, name or kind)

    def _show_form(self, kind: str, experiment: Experiment | None, name: str) -> None:
        model = experiment_kinds()[kind]
        self._kind = kind
        self.kind.setCurrentText(kind)
        self.name.setText(name)
        self._about.setText((model.__doc__ or "").strip().partition("\n")[0])
        self.form = Form(fields_of(model), experiment.model_dump(mode="json") if experiment else {})
        self.form.changed.connect(self._changed)
        self._scroll.setWidget(boxed(column(self.form, None), 2))
        self._changed()

    def _changed(self) -> None:
        if self._checking:
            self._checking.cancel()
        self.checked_form = self._checking = None
        self.add.setEnabled(False)
        self.save.setEnabled(False)
        self._pause.start(_TYPING_PAUSE_MS)

    def _check(self) -> None:
        self.keep_draft()
        content, unreadable = self.form.read()
        if unreadable:
            self._show_checked(CheckedForm(unreadable))
        else:
            content["kind"] = self._kind
            settings, rig = self._session.settings, self._session.rig
            calibration = rig.calibration if rig else None
            self._checking = self._helper.submit(check_form, content, settings, None, calibration)

    def _show_checked(self, checked_form: CheckedForm) -> None:
        self.checked_form = checked_form
        tell(self.problem, "\n".join(self.form.flag(checked_form.problems)))
        tell(self._cautions, "\n".join(checked_form.summary.get("warnings", [])))
        self.add.setEnabled(checked_form.plan is not None)
        self.save.setEnabled(checked_form.plan is not None)
        if checked_form.plan is None:
            self.figures.setText(
                f"No preview: check {', '.join(checked_form.problems) or 'the form'}."
            )
            for chart in self.charts:
                chart.show_plot(None)
            return
        tc_s, v0_kt = checked_form.summary.get("tc_s"), checked_form.summary.get("v0_kt")
        figures = [
            f"tc = {tc_s:.3g} s" if tc_s else "",
            f"V0 = {v0_kt:.4g} kT" if v0_kt else "",
            f"{sum(setting.trials for setting in checked_form.plan.settings):,} trials",
            f"bench time {duration_text(checked_form.plan.bench_time_s)}",
        ]
        self.figures.setText("   ·   ".join(filter(None, figures)))
        while len(self.charts) < len(checked_form.plots):
            self.charts.append(PlotChart())
            # Three above each other would not fit a small screen.
            self._lower_charts.addWidget(self.charts[-1], 1)
        self._lower.setVisible(len(checked_form.plots) > 1)
        for number, chart in enumerate(self.charts):
            chart.setVisible(number < len(checked_form.plots))
            chart.show_plot(
                checked_form.plots[number] if number < len(checked_form.plots) else None
            )

    def _open(self) -> None:
        def load(path: Path) -> None:
            self._folder = path.parent
            self.load(path)

        choose_file(self, "Open an experiment", self._folder, _PATTERN, load)

    def _save(self) -> None:
        assert self.checked_form and self.checked_form.plan
        experiment = self.checked_form.plan.experiment

        def save(path: Path) -> None:
            self._folder = path.parent
            save_settings(experiment, path)
            self.name.setText(path.stem)
            self._session.log.add(f"Saved {path}")

        start = self._folder / f"{self.name.text() or experiment.kind}.toml"
        choose_file(self, "Save the experiment", start, _PATTERN, save, save_as="toml")

    def _add(self) -> None:
        assert self.checked_form and self.checked_form.plan
        queue, experiment = self._session.queue, self.checked_form.plan.experiment
        job, name = self._editing, self.name.text().strip()
        with explained(self):
            if job is None:
                queue.add(experiment, name)
                self._on_queued()
                return
            if job.state != "waiting" or job not in queue.jobs:
                self._set_editing(None)  # The refusal below then leaves the form ready to add.
            queue.change(job, experiment, name)
            self._stop_editing()
