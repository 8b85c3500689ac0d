"""The calibration wizard: a page for each step, which is run and then accepted or redone."""

from pathlib import Path

from PyQt6.QtWidgets import QListWidget, QProgressBar, QWidget

from calibration.mapping.shortfall import revised_promise
from calibration.mapping.steps import STEPS, Step
from tweezers_ctl.gui.widgets import (
    boxed,
    button,
    choose_file,
    column,
    confirm,
    explained,
    label,
    lay_out,
    row,
    tell,
)
from tweezers_ctl.gui.wizard_maps import WizardMaps
from tweezers_ctl.gui.wizard_setup import WizardSetup
from tweezers_ctl.session.session import Session
from tweezers_ctl.session.step_outcomes import step_outcome


class WizardPage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._calibrating = session, session.calibrating
        self._follow = False
        self.steps = QListWidget()
        self.steps.addItems(step.title for step in STEPS)
        self.steps.setWordWrap(True)
        self.steps.setSpacing(4)
        self.steps.setFixedWidth(
            self.fontMetrics().horizontalAdvance("✓ 3. Stiffness against ampl")
        )
        self.steps.setCurrentRow(0)
        self.title, self.instructions = label(role="title"), label(wrap=True)
        self.step_outcome, self.problem = label(wrap=True), label("", "problem", wrap=True)
        self._cautions = label(role="caution", wrap=True)
        self.setup, settings = WizardSetup(session), session.settings
        self.maps = WizardMaps(settings.field_um, settings.nominal.stiffness_pn_per_um)
        self._progress = QProgressBar()
        self.run = button("Run step", self._run)
        self.run_all = button("Run all", self._run_all, "Every step that is left, short of saving.")
        self.accept = button("Accept", self._accept, role="primary")
        self.cancel = button("Cancel", self._cancel, "Keep the calibration that is in use.")
        self._resume = button("Continue from file…", self._choose_unfinished)
        pictures = row()
        pictures.addWidget(self.setup, 1)
        pictures.addWidget(self.maps, 1)
        page = column(
            self.title,
            self.instructions,
            pictures,
            self.step_outcome,
            self._cautions,
            self.problem,
            row(self.cancel, self._progress, self.run_all, self.run, self.accept),
            grow=pictures,
        )
        lay_out(self, row(boxed(column(self.steps, self._resume)), page, grow=page))
        self.steps.currentRowChanged.connect(self.refresh)

    def show_rig(self) -> None:
        settings = self._session.settings
        self.maps.show_rig(settings.field_um, settings.nominal.stiffness_pn_per_um)
        self.setup.predict()

    @property
    def step(self) -> Step:
        return STEPS[self.steps.currentRow()]

    def refresh(self) -> None:
        calibrating, wizard = self._calibrating, self._calibrating.wizard
        running, active = calibrating.running, calibrating.step
        if self._follow and wizard:
            self._follow = running
            if ahead := next((s for s in STEPS if s.name == active), wizard.next_step):
                self.steps.setCurrentRow(STEPS.index(ahead))
        step, snapshot = self.step, wizard.snapshot if wizard else None
        done = snapshot.record.done if snapshot else ()
        for number, each in enumerate(STEPS):
            sign = "▶" if each.name == active else "✓" if each.name in done else "○"
            if item := self.steps.item(number):
                item.setText(f"{sign} {number + 1}. {each.title}")
        self.title.setText(f"Step {STEPS.index(step) + 1} of {len(STEPS)}: {step.title}")
        self.instructions.setText(step.instructions)
        self.setup.setVisible(step is STEPS[0])
        measuring = running and active != "save"
        self.maps.show_step(snapshot, step.name, measuring)
        now = self._session.recent(0.0)
        self.maps.live.trap.setData(now["trap_x_um"], now["trap_y_um"])
        tell(self.step_outcome, step_outcome(wizard, step.name) if wizard else "")
        judged = step.name in ("fit", "verify", "save") and not measuring
        cautions = [revised_promise(wizard.plan)] if wizard and step is not STEPS[0] else []
        if snapshot and judged and snapshot.assessment:
            cautions = snapshot.warnings
        tell(self._cautions, "\n".join(cautions))
        tell(self.problem, calibrating.problem)
        fraction = calibrating.fraction if step.name == active else float(step.name in done)
        if wizard and not fraction and (used_s := wizard.record.used_s.get(step.name)):
            fraction = min(used_s / wizard.plan.step_s[step.name], 0.99)  # It was interrupted.
        self._progress.setValue(round(100 * fraction))
        self._refresh_buttons(step.name in done, step.name == active)

    def _refresh_buttons(self, done: bool, active: bool) -> None:
        calibrating, wizard, step = self._calibrating, self._calibrating.wizard, self.step
        free, begun, last = self._session.can(), calibrating.unsaved, step is STEPS[-1]
        reachable = step is STEPS[0] or (begun and bool(wizard and wizard.can_run(step.name)))
        self.setup.setEnabled(free)
        self.setup.hold_to(wizard.plan if wizard and begun else None)
        self.run.setVisible(not last)
        self.run.setEnabled(active or (free and reachable))
        again = "Continue" if calibrating.problem and reachable else "Run step"
        self.run.setText("Stop" if active else "Redo" if done and begun else again)
        self.run_all.setEnabled(free and not (begun and wizard and wizard.can_run("save")))
        self.accept.setText("Accept and use" if last else "Accept")
        self.accept.setEnabled(begun and (free and reachable if last else done))
        self.cancel.setEnabled(begun)
        self._resume.setEnabled(free and not begun)

    def _begin(self) -> None:
        """Begin a calibration unless one is under way, and give it the pixel size as chosen."""
        calibrating, setup = self._calibrating, self.setup
        if not calibrating.unsaved:
            calibrating.begin(setup.minutes.value(), setup.chosen_method, setup.pixel_size())
        elif calibrating.wizard and self.step is STEPS[0]:
            calibrating.wizard.pixel_size = setup.pixel_size()

    def _run(self) -> None:
        with explained(self):
            if self._calibrating.running:
                self._calibrating.stop()
            else:
                self._begin()
                self._calibrating.run(self.step.name)
        self.refresh()

    def _run_all(self) -> None:
        with explained(self):
            self._begin()
            self._calibrating.run_to_result()
            self._follow = True
        self.refresh()

    def _accept(self) -> None:
        if self.step is not STEPS[-1]:
            self.steps.setCurrentRow(self.steps.currentRow() + 1)
            return
        with explained(self):
            self._calibrating.accept()
        self.refresh()

    def _cancel(self) -> None:
        def give_up() -> None:
            with explained(self):
                self._calibrating.cancel()
                self.steps.setCurrentRow(0)

        question = "Cancel this calibration? The one that was in use before stays in use."
        confirm(self, question, "Cancel the calibration", "Go on", give_up)

    def _choose_unfinished(self) -> None:
        def resume(path: Path) -> None:
            self._calibrating.begin(resume=path)
            self._follow = True

        pattern = "Calibrations (*.unfinished *.json)"
        choose_file(self, "Continue a calibration", self._calibrating.folder, pattern, resume)
