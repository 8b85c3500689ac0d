"""The calibration wizard in a session: a step at a time, with the rig free in between."""

from concurrent.futures import Future
from pathlib import Path

from calibration.errors import CancelledError
from calibration.mapping.record import Method, PixelSize, Plan, StepName
from calibration.mapping.steps import STEP_BY_NAME
from drivers.errors import EmergencyStopError
from tweezers_ctl.errors import InputError
from tweezers_ctl.field.on_rig import FieldWizard, plan_field
from tweezers_ctl.field.paths import finished_path, fresh_path, untaken
from tweezers_ctl.field.pixel_size import Micrometer
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.session.alerts import WAITING, Alerts
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.manual_mode import ManualMode
from tweezers_ctl.session.reports import Reports
from tweezers_ctl.session.worker import Worker

WORK = "calibration"


class Calibrating:
    """The rig's calibration changes only with `accept`.

    Attributes:
        wizard: From `begin` until `cancel`. Any thread may read its `snapshot`.
        step: The one that is running, with the `fraction` of it that is done.
        problem: Why the last step stopped. Running it again goes on from there.
    """

    def __init__(
        self,
        worker: Worker,
        manual_mode: ManualMode,
        reports: Reports,
        folder: Path,
        log: Log,
        alerts: Alerts,
    ) -> None:
        self.folder = folder
        self.wizard: FieldWizard | None = None
        self.step: StepName | None = None
        self.fraction, self.problem = 0.0, ""
        self._worker, self._manual_mode, self._log = worker, manual_mode, log
        self._reports, self._alerts = reports, alerts
        self._stopping = False

    @property
    def running(self) -> bool:
        return self._worker.work == WORK

    @property
    def unsaved(self) -> bool:
        return self.wizard is not None and self.wizard.next_step is not None

    def predict(self, minutes: float, method: Method) -> Plan:
        """The grid and the spread to expect. Raises `InputError` if the time is too short."""
        return plan_field(self._manual_mode.setup.settings, minutes, method)

    def begin(
        self,
        minutes: float = 30.0,
        method: Method = "active",
        pixel_size: Micrometer | PixelSize | None = None,
        resume: Path | None = None,
    ) -> None:
        """Start afresh, or from the file of an unfinished calibration. Nothing moves yet."""
        rig, meant = self._worker.require_free(), resume and finished_path(resume)
        out = untaken(meant) if meant else fresh_path(self.folder)
        self.wizard = FieldWizard(
            rig, minutes, method, out, pixel_size=pixel_size, resume=resume, report=False
        )
        self.problem = ""

    def run(self, name: StepName) -> Future[None]:
        """Do a step, go on with an interrupted one, or redo a finished one."""
        return self._submit([name])

    def run_to_result(self) -> Future[None]:
        """Do all the steps that are left, short of saving."""
        done = self._begun().record.done
        return self._submit([name for name in STEP_BY_NAME if name not in (*done, "save")])

    def accept(self) -> Future[None]:
        """Save the result, and steer by it from now on."""
        return self.run("save")

    def stop(self) -> None:
        """Interrupt the step. Its points are kept."""
        self._stopping = True
        if self.running and (rig := self._worker.rig):
            rig.control.abort()

    def cancel(self) -> None:
        """Give this calibration up. The one that was in use stays in use."""
        if self.running and self.step == "save":
            raise InputError("The calibration is being saved, so it is too late to cancel it.")
        wizard, unsaved, self.wizard = self.wizard, self.unsaved, None
        self.stop()
        self.problem = ""
        if wizard and unsaved:
            kept = f" Its points are in {wizard.unfinished_path}." * bool(wizard.record.points)
            self._log.add(f"The calibration was cancelled; the previous one stays in use.{kept}")

    def _begun(self) -> FieldWizard:
        if self.wizard is None:
            raise InputError("No calibration has been begun. Begin one first.")
        return self.wizard

    def _submit(self, names: list[StepName]) -> Future[None]:
        rig, wizard = self._worker.require_free(), self._begun()
        if wizard.rig is not rig:
            if (wizard.rig.identity, wizard.record.limits) != (rig.identity, rig.limits):
                raise InputError(
                    "The rig, or its limits, have changed since this calibration began. "
                    "Put them back, or cancel it and begin again."
                )
            wizard.reconnect(rig)
        self.problem, self.fraction, self.step = "", 0.0, next(iter(names), None)
        self._stopping = False
        order = self._worker.submit(lambda rig: self._run(rig, wizard, names), WORK)
        order.add_done_callback(self._forget_if_cancelled)
        return order

    def _forget_if_cancelled(self, order: Future[None]) -> None:
        if order.cancelled():
            self.step = None

    def _run(self, rig: Rig, wizard: FieldWizard, names: list[StepName]) -> None:
        try:
            self._manual_mode.hand_over(rig)
            for name in names:
                if self._stopping:  # Whatever ran before this step may have used up the abort.
                    rig.control.abort()
                rig.control.raise_if_aborted()
                self.step, self.fraction = name, 0.0
                wizard.run_step(name, self._note)
                self._log.add(f"Calibration: {STEP_BY_NAME[name].title} is done.")
                if name == "save":
                    self._manual_mode.setup.choose_calibration(wizard.calibration, wizard.path)
                    self._log.add(f"The new calibration is in use: {wizard.path}")
                    self._reports.submit(
                        "Writing the calibration's report", lambda: self._report(wizard)
                    )
            _ = wizard.snapshot.warnings  # Worked out here, so that no display has to wait for it.
        except Exception as error:
            if self.wizard is wizard:
                stopped = isinstance(error, CancelledError)
                self.problem = "Stopped. The points so far are kept." if stopped else str(error)
                if not stopped and not isinstance(error, EmergencyStopError):
                    self._alerts.post("wizard", f"The calibration has stopped. {error}")
            raise
        finally:
            self.step = None
            self._alerts.withdraw(WAITING)

    def _report(self, wizard: FieldWizard) -> None:
        try:
            self._log.add(f"The calibration's report: {wizard.write_report()}")
        except Exception as error:
            text = f"The calibration is saved, but its report is not. {readable(error)}"
            self._alerts.post("wizard", text, urgent=False)

    def _note(self, fraction: float) -> None:
        self.fraction = fraction
