"""What follows a run: its report, a word to the operator, and the user's own command."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tweezers_ctl.analysis.run_report import Result, analyze
from tweezers_ctl.report.checks import title_of
from tweezers_ctl.runner.notifier import Notifier
from tweezers_ctl.session.alerts import WAITING, Alerts
from tweezers_ctl.session.history import checks_of
from tweezers_ctl.session.jobs import Job, final_plot
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.reports import Reports
from tweezers_ctl.storage import folder as folders


class Endings:
    def __init__(self, reports: Reports, notifier: Notifier, alerts: Alerts, log: Log) -> None:
        self._reports, self._notifier, self._alerts, self._log = reports, notifier, alerts, log
        self._untold: dict[Path, bool] = {}

    def conclude(self, job: Job, outline: Result, wanted: bool) -> None:
        """Return at once. An early end is `wanted` if the operator asked for it."""
        status, reason = outline.summary["status"], outline.summary["reason"]
        folder = outline.folder

        def analyse() -> Result:
            result = self._analysed(job, outline)
            if status == "complete":  # The report of an earlier sitting may come after this end.
                self._tell_complete(folder)  # Only now, so that the command can send the report.
            return result

        if status == "complete":
            self._untold[folder] = True
        else:
            self._notifier.tell(status, reason, folder)
        job.message = reason
        self._alerts.withdraw(WAITING)
        job.analysis = self._reports.submit(f"Writing the report of {job.name}", analyse)
        self._log.add(f"{job.name}: {status}, with {job.trials_done} good trials stored.")
        if status != "complete" and not wanted:
            text = f"The run {job.name} ended early, and its trials are kept. {reason}"
            self._alerts.post(f"run {folder.name}", text, folder, urgent=False)
        job.run_state = status

    def close(self) -> None:
        """The program may end before the reports that are due."""
        for folder in list(self._untold):
            self._tell_complete(folder)

    def _tell_complete(self, folder: Path) -> None:
        if self._untold.pop(folder, False):  # One step, so that two threads cannot both tell.
            self._notifier.tell("complete", "", folder)

    def refuse(self, job: Job, error: Exception) -> None:
        """The run did not start, or could not even record its end."""
        job.message, folder = readable(error), job.folder
        assert folder
        kept = folder if folders.is_run(folder) else None
        text = f"The run {job.name} failed. {job.message}"
        self._alerts.post(f"run {folder.name}", text, kept, urgent=False)
        job.folder, job.run_state = kept, "failed"
        self._notifier.tell("failed", job.message, kept)

    def withdraw_offer(self, folder: Path) -> None:
        self._alerts.withdraw_offer(folder)

    def make_way(self, folder: Path, given_up: Callable[[], bool]) -> None:
        """Before a run goes on: wait while the analysis of its last sitting has the folder."""
        while self._reports.busy and folders.is_being_written(folder) and not given_up():
            time.sleep(0.05)

    def _analysed(self, job: Job, outline: Result) -> Result:
        try:
            result = analyze(outline.folder)
            job.plot = final_plot(job)
        except Exception as error:
            warning = (
                f"The report of {job.name} could not be written. {readable(error)} The data are "
                "whole, and `tweezers analyze` writes it later."
            )
            self._alerts.post(f"report {outline.folder.name}", warning, urgent=False)
            return replace(outline, warnings=[warning])
        for warning in result.warnings:
            self._log.add(warning, "warning")
        self._log.add(f"The report of {job.name} is written.")
        if failed := [title_of(c) for c in checks_of(result.summary) if c.status == "failed"]:
            text = f"The run {job.name} failed a check: {', '.join(failed)}. See Past runs."
            self._alerts.post(f"checks {outline.folder.name}", text, urgent=False)
        return result
