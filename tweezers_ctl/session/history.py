"""Past runs, as their reports left them. Reading them touches no run that is going on."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.checks import Check
from protocols.measured import significant
from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.loading import stored_experiment
from tweezers_ctl.storage import folder as folders
from tweezers_ctl.storage.records import RunState
from tweezers_ctl.storage.run import load_run
from tweezers_ctl.storage.stored_settings import self_contained

_DAMAGE = (KeyError, TypeError, ValueError)


@dataclass(frozen=True)
class PastRun:
    """A run as it was when it was listed.

    Attributes:
        summary: The content of summary.json; empty if the run was never analysed, or has gone on.
        status: As in a summary, or "running", or "unreadable".
        trials: The good ones, if the run has a journal that is newer than its summary.
        figures: Those drawn since the run last went on, in the order of the report.
    """

    folder: Path
    summary: dict[str, Any]
    status: str
    notes: str
    report: Path | None
    trials: int | None = None
    figures: tuple[Path, ...] = ()

    @property
    def name(self) -> str:
        """That of its folder, without the date and time."""
        return re.sub(r"^\d{4}-\d\d-\d\d_\d{6}_", "", self.folder.name)

    @property
    def unfinished(self) -> bool:
        ended = self.status not in ("complete", "running")
        return ended and (self.folder / folders.JOURNAL).is_file()

    @property
    def lacks_its_report(self) -> bool:
        return self.status != "running" and not (self.summary and self.report)

    @property
    def checks(self) -> list[Check]:
        return checks_of(self.summary)

    def matches(self, search: str) -> bool:
        """Whether each word is in the run's name, notes, kind or status."""
        text = f"{self.folder.name} {self.notes} {self.summary.get('kind', '')} {self.status}"
        return all(word in text.casefold() for word in search.casefold().split())

    def facts(self, trials: int | None = None) -> list[str]:
        """A few lines that sum the run up."""
        summary, trials = self.summary, self.trials if trials is None else trials
        stored = [f"{trials:,} good trials are stored."] if trials is not None else []
        notes = [self.notes] if self.notes else []
        if not summary:
            state = "is going on" if self.status == "running" else "has not been analysed"
            return [f"This run {state}.", *stored, *notes]
        try:
            lines = [
                f"{'SIMULATED ' * bool(summary['simulated'])}{summary['kind']} run, {self.status}, "
                f"{summary['bench_time_s'] / 60:.1f} min of bench time.",
                " ".join([*stored, f"Trials rejected: {summary['trials_rejected']}."]),
                f"{summary['frames']:,} frames, {summary['frames_missing']:,} missing.",
            ]
            if trap := summary["trap"]:
                lines.append(
                    f"κ = {significant(trap['stiffness_pn_per_um'])} pN/µm, "
                    f"γ = {significant(trap['friction_pn_s_per_um'])} pN·s/µm"
                )
            return [*lines, *notes, *(f"Warning: {warning}" for warning in summary["warnings"])]
        except _DAMAGE:
            return [f"Its {folders.SUMMARY} is damaged. `tweezers analyze` writes it again."]


def checks_of(summary: dict[str, Any]) -> list[Check]:
    """Empty for a summary that has none, or is damaged."""
    try:
        return [Check.from_dict(stored) for stored in summary["checks"]]
    except _DAMAGE:
        return []


def past_runs(parent: Path) -> list[PastRun]:
    """The runs in a folder and in its folders, by falling name, which puts the newest first."""
    return [past_run(folder) for folder in run_folders(parent)]


def last_checked_run(parent: Path) -> PastRun | None:
    """Of the runs that have checks, the newest."""
    return next((run for run in map(past_run, run_folders(parent)) if run.checks), None)


def run_folders(parent: Path) -> list[Path]:
    try:
        inside = [path for pattern in ("*", "*/*") for path in parent.glob(pattern)]
        return sorted(filter(folders.is_run, [parent, *inside]), reverse=True)
    except OSError:
        return []


def past_run(folder: Path) -> PastRun:
    journal_ns, summary_ns, report_ns = (
        _written_ns(folder / name) for name in (folders.JOURNAL, folders.SUMMARY, folders.REPORT)
    )
    if journal_ns > summary_ns:
        try:
            state = RunState.of(folder / folders.JOURNAL)
            going_on = state.status == "interrupted" and folders.is_being_written(folder)
            notes = str(state.start["experiment"].get("notes", ""))
            status = "running" if going_on else state.status
            return PastRun(folder, {}, status, notes, None, len(state.done))
        except (OSError, *_DAMAGE):
            if not summary_ns:
                return PastRun(folder, {}, "unreadable", "", None)
    summary = _summary(folder)
    status, notes = str(summary.get("status", "not analysed")), str(summary.get("notes") or "")
    report = folder / folders.REPORT if report_ns and report_ns >= journal_ns else None
    drawn = sorted((_written_ns(path), path) for path in folder.glob("*.png"))
    figures = tuple(path for at_ns, path in drawn if at_ns >= journal_ns)
    return PastRun(folder, summary, status, notes, report, figures=figures)


def ended_early(folder: Path) -> bool:
    """Whether the folder holds a run that could be finished."""
    with suppress(OSError, InputError):
        return RunState.of(folder / folders.JOURNAL).status != "complete"
    return False


def experiment_and_trials(folder: Path) -> tuple[Experiment, int]:
    """The settings of a run, and how many good trials it has. Raises `InputError`."""
    with suppress(OSError, InputError):  # The journal is quicker, if there is a sound one.
        state = RunState.of(folder / folders.JOURNAL)
        content = self_contained(state.start["experiment"], folder)
        return stored_experiment(content, state.start["versions"], folder), len(state.done)
    with load_run(folder) as run:
        good = len(run.trial_table["rejected"]) - run.trials_rejected
        return stored_experiment(run.experiment, run.versions, run.folder), good


def _written_ns(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


def _summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / folders.SUMMARY).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return summary if isinstance(summary, dict) else {}
