"""From a run folder to its summary and its report."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.checks import Check, failures, one_each
from tweezers_ctl.analysis.conditions import bead_section, record_section, temperature_section
from tweezers_ctl.analysis.drift import Drift
from tweezers_ctl.analysis.drift_figure import drift_sections
from tweezers_ctl.analysis.equipartition import equipartition_check
from tweezers_ctl.analysis.force_figure import force_section
from tweezers_ctl.analysis.laser import LaserLog
from tweezers_ctl.analysis.vibration import later_vibration_checks
from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Analysis, Experiment
from tweezers_ctl.experiments.loading import load_experiment, stored_experiment
from tweezers_ctl.files import to_json, write_atomically
from tweezers_ctl.report.checks import checks_section
from tweezers_ctl.report.page import Section, write_page
from tweezers_ctl.settings.files import merge
from tweezers_ctl.storage import folder as folders
from tweezers_ctl.storage.records import RunState
from tweezers_ctl.storage.run import Run, journal_counts, load_run
from tweezers_ctl.storage.writer import seal

SUMMARY_VERSION = 2
CHECKS = (
    "vibration",
    "force_law",
    "equipartition",
    "memory",
    "stiffness_drift",
    "friction_drift",
    "centre_drift",
)
_NO_FRAMES = (
    "save_frames was set, but this folder has no frames. Either they were not copied, or the "
    'simulated camera was "positions", which makes none.'
)


@dataclass(frozen=True)
class Result:
    """An analysed run. `summary` is the content of summary.json; `report` the page, if written."""

    folder: Path
    summary: dict[str, Any]
    sections: list[Section]
    warnings: list[str]
    report: Path | None


def analyze(
    folder: Path | str,
    changes: Mapping[str, Any] | None = None,
    out: Path | str | None = None,
    *,
    report: bool = True,
) -> Result:
    """Rebuild the summary and the report of a run from its stored data alone.

    Args:
        changes: New values for keys that play no part in the measurement, such as the `v0_kt` of
            a relaxation run. The result then goes into a folder of its own inside the run's.
        out: Where to write; by default the run's folder.
    """
    folder = folders.existing_run(folder)
    if out is not None:
        _refuse_another_report(Path(out), folder)
    elif (folder / folders.JOURNAL).exists() and not folders.is_being_written(folder):
        with folders.writing(folder):
            if journal_counts(folder):
                seal(folder)
    variant = "_".join(f"{key}={value}" for key, value in (changes or {}).items())
    out = Path(out or folder / "".join(c if c.isalnum() or c in "_=.-" else "-" for c in variant))
    with load_run(folder) as run:
        experiment = _changed(run, changes or {})
        analysis = experiment.analyse(run) if run.calibrated else Analysis({}, [])
        drift = Drift(run, experiment.drift_allowance) if run.calibrated else None
        laser = LaserLog.of(run)
        from_holds = [equipartition_check(run), *drift.checks()] if drift else []
        checks = _checks(run, [*from_holds, *analysis.checks])
        warnings = [
            *([] if run.status == "complete" else [f"This run is {run.status}. {run.reason}"]),
            *failures(checks),
            *dict.fromkeys([*run.warnings, *(laser.warnings() if laser else ())]),
            *(run.trap.warnings if run.calibrated else ()),
            *(warning for recheck in run.rechecks for warning in recheck["warnings"]),
            *([_NO_FRAMES] if _lacks_its_frames(run, experiment) else []),
            *analysis.warnings,
        ]
        summary = {
            **_common_keys(run),
            "kind": experiment.kind,
            "seed": run.seed,
            "notes": experiment.notes,
            "frame_rate_hz": experiment.frame_rate_hz,
            "exposure_s": experiment.exposure_s,
            "folder": str(folder),
            "rechecks": [
                {key: r[key] for key in ("bench_time_s", "after", "trap")} for r in run.rechecks
            ],
            "drift": drift.summary() if drift else None,
            **({"laser": laser.summary()} if laser else {}),
            **analysis.summary,
            "checks": [check.to_dict() for check in checks],
            "warnings": warnings,
        }
        sections = [*analysis.sections, *([bead_section(run)] if run.calibrated else [])]
        sections.insert(1, checks_section(checks))
        write_atomically(out / folders.SUMMARY, to_json(summary).encode())
        if report:
            title = f"{experiment.kind.capitalize()} run {folder.resolve().name}"
            page = [
                *sections,
                *([force_section(run.trap), *drift_sections(drift)] if drift else ()),
            ]
            page += [temperature_section(run), record_section(run)]
            if experiment.notes:
                page.insert(0, Section("Notes", [*experiment.notes.splitlines()]))
            marked = f"{title} (SIMULATED)" if run.simulated else title
            write_page(out / folders.REPORT, marked, page, warnings)
    return Result(folder, summary, sections, warnings, out / folders.REPORT if report else None)


def _checks(run: Run, later: list[Check]) -> list[Check]:
    if not run.calibrated:
        return one_each((), CHECKS, "The run ended before the bead was measured.")
    why_not = "The run has no data for it." if run.trap.checks else "The run is from before it."
    return one_each([*run.trap.checks, *later_vibration_checks(run), *later], CHECKS, why_not)


def _refuse_another_report(out: Path, folder: Path) -> None:
    """Only an earlier analysis of the same run may be replaced."""
    if out.resolve().is_relative_to(folder.resolve()):
        return
    taken = folders.is_run(out) or any(
        (out / n).exists() for n in (folders.SUMMARY, folders.REPORT)
    )
    with suppress(OSError, ValueError, KeyError, TypeError):
        source = json.loads((out / folders.SUMMARY).read_bytes())["folder"]
        taken = folders.is_run(out) or Path(source).resolve() != folder.resolve()
    if taken:
        raise InputError(f"{out}: this folder holds another run or report. Choose another --out.")


def _lacks_its_frames(run: Run, experiment: Experiment) -> bool:
    played = len(run.trial_table["setting"]) > 0
    return experiment.save_frames and played and not (run.folder / folders.RAW_FRAMES).is_dir()


def outline(state: RunState) -> dict[str, Any]:
    """The keys of every run, straight from the journal, for when nothing more can be written."""
    return {
        "format_version": SUMMARY_VERSION,
        "status": state.status,
        "reason": state.reason,
        "simulated": state.start["simulated"],
        **state.counters,
        "trials_rejected": state.trials - len(state.done),
        "faults_seen": state.faults,
        "trap": state.design["trap"] if state.design else None,
        "checks": [c.to_dict() for c in one_each((), CHECKS, "The run has not been analysed.")],
    }


def _common_keys(run: Run) -> dict[str, Any]:
    names = ("status", "reason", "simulated", "bench_time_s", "frames", "frames_missing")
    return {
        "format_version": SUMMARY_VERSION,
        **{name: getattr(run, name) for name in (*names, "trials_rejected", "faults_seen")},
        "trap": run.trap.to_dict() if run.calibrated else None,
    }


def _changed(run: Run, changes: Mapping[str, Any]) -> Experiment:
    content = run.experiment
    allowed = stored_experiment(content, run.versions, run.folder).analysis_keys
    for key, value in changes.items():
        if key not in allowed:
            raise InputError(
                f"{run.folder}: {key} cannot be changed after a {content['kind']} run. "
                + (f"These can: {', '.join(allowed)}." if allowed else "Make a new run.")
            )
        for name in reversed(key.split(".")):
            value = {name: value}
        content = merge(content, value)
    return load_experiment(content)
