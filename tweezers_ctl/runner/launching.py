"""Starting and resuming runs."""

import platform
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from drivers.errors import DeviceSettingError
from tweezers_ctl.analysis.run_report import Result, analyze, outline
from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.kinds import origin_of
from tweezers_ctl.experiments.loading import load_experiment, stored_experiment
from tweezers_ctl.rig.opening import open_rig
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.runner.planning import Plan, plan_experiment
from tweezers_ctl.runner.playing import Player, RunProgress
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage import folder as folders
from tweezers_ctl.storage.journal import create_journal
from tweezers_ctl.storage.records import RunState, setting_from_dict
from tweezers_ctl.storage.run import journal_counts, load_run
from tweezers_ctl.storage.stored_settings import self_contained
from tweezers_ctl.storage.writer import RunWriter, seal
from tweezers_ctl.version import __version__

_RECORDED_PACKAGES = ("numpy", "scipy", "numba", "h5py", "trackpy")


def run_experiment(
    rig: Rig,
    experiment: Source | Experiment,
    out: Path | str | None = None,
    *,
    report: bool = True,
    analyse: bool = True,
    progress: Callable[[RunProgress], None] = lambda _: None,
) -> Result:
    """Calibrate the bead, play the experiment, store it and analyse it.

    A run that ends early raises nothing: see `Result.summary["status"]`.

    Args:
        experiment: The name of a shipped experiment, a path, or such a file's content as a dict.
        out: A new folder; by default one under runs/, named by the date.
        report: Whether to draw the figures and write report.html.
        analyse: False returns as soon as the run has ended, with only the summary's first keys.
            The data are whole, and `analyze` does the rest later.

    Raises:
        InputError: Before anything has moved.
        SystemExit: After SIGTERM, once the run is saved.
    """
    rig.require()
    plan = plan_experiment(
        experiment, rig.settings, calibration=rig.calibration, check_camera=False
    )
    name = Path(experiment).stem if isinstance(experiment, str | Path) else plan.experiment.kind
    folder = folders.fresh_folder(name) if out is None else Path(out)
    folders.check_unused(folder)
    folders.check_space(folder, plan.disk_bytes)
    _refuse_unreadable(plan.experiment, folder)
    try:
        plan.check_camera_region(rig)
    except DeviceSettingError as error:
        raise InputError(f"{name}: {error}") from None
    with rig.control.work(), folders.writing(folder):
        folders.check_unused(folder)
        create_journal(folder / folders.JOURNAL, _start_record(rig, plan))
        Player(rig, RunWriter(folder), plan, progress).play()
        return _conclude(folder, report) if analyse else _outline(folder)


def resume_run(
    folder: Path | str,
    rig: Rig | Source | RigSettings | None = None,
    *,
    report: bool = True,
    analyse: bool = True,
    progress: Callable[[RunProgress], None] = lambda _: None,
) -> Result:
    """Finish a run that ended early, once the bead is found to match its calibration.

    Args:
        rig: An open rig, or settings to open one with; by default those stored with the run.
    """
    folder = folders.existing_run(folder)
    if not journal_counts(folder):
        with load_run(folder) as run:
            if run.status != "complete":
                raise InputError(
                    f"{folder}: {folders.JOURNAL} is missing or cut short, and resuming needs it. "
                    "Copy the whole folder."
                )
        return analyze(folder, report=report and analyse)

    with ExitStack() as stack:
        stack.enter_context(folders.writing(folder))
        state = RunState.of(folder / folders.JOURNAL)
        if state.status != "complete":
            start = state.start
            stored_experiment(
                self_contained(start["experiment"], folder), start["versions"], folder
            )
            settings = rig.settings if isinstance(rig, Rig) else load_rig(rig or start["rig"])
            _refuse_other_conditions(folder, load_rig(start["rig"]), settings)
            if not isinstance(rig, Rig):
                # Just after the end, so that a simulated fault that ended the run is past.
                origin_s = state.counters["bench_time_s"] + 1e-6
                rig = stack.enter_context(open_rig(settings, seed=start["seed"], origin_s=origin_s))
            _restore_calibration(rig, folder, start, stack)
            plan = _plan_of(state, rig)
            trials = sum(setting.trials for setting in plan.settings)
            # What is already in the journal will be needed once more, for run.h5.
            share_left = max(1 - len(state.done) / trials, 0.0)
            journal_bytes = (folder / folders.JOURNAL).stat().st_size
            folders.check_space(folder, plan.disk_bytes * share_left + journal_bytes)
            stack.enter_context(rig.control.work())
            Player(rig, RunWriter(folder), plan, progress).play()
        return _conclude(folder, report) if analyse else _outline(folder)


def _refuse_other_conditions(folder: Path, then: RigSettings, now: RigSettings) -> None:
    """Connections and patience may change between sittings; what the trials depend on may not."""
    for table in ("deflector", "camera", "temperature"):
        for key, value in getattr(then, table):
            if key != "home_px" and (other := getattr(getattr(now, table), key)) != value:
                raise InputError(
                    f"{folder}: this run was made with {table}.{key} = {value}, but the rig now "
                    f"has {other}. Set it back, or start a new run."
                )


def _plan_of(state: RunState, rig: Rig) -> Plan:
    experiment = load_experiment(state.start["experiment"])
    if state.design is None:
        return plan_experiment(
            experiment, rig.settings, calibration=rig.calibration, check_camera=False
        )
    settings = [setting_from_dict(stored) for stored in state.design["settings"]]
    return Plan(experiment, rig.settings, rig.settings.nominal_bead, settings)


def _restore_calibration(rig: Rig, folder: Path, start: dict[str, Any], stack: ExitStack) -> None:
    """Steer as the run did, for as long as the stack lasts."""
    rig.require()
    stored = {part: start["devices"][part] for part in rig.identity}
    if rig.identity != stored:
        raise InputError(
            f"{folder}: this run was made on another rig ({', '.join(stored.values())}). "
            "Resume it there."
        )
    if len(rig.status.zones) != len(start["zones"]):
        then, now = (", ".join(zones) or "none" for zones in (start["zones"], rig.status.zones))
        raise InputError(
            f"{folder}: this run's heated zones were {then}, but are now {now}. Put them back in "
            "the rig file, or start a new run."
        )
    calibration = None
    if start["calibration"]:
        from calibration.mapping.result import FieldCalibration

        calibration = FieldCalibration.from_dict(start["calibration"])
    stack.callback(rig.use_calibration, rig.calibration)
    rig.use_calibration(calibration)


def _outline(folder: Path) -> Result:
    return Result(folder, outline(RunState.of(folder / folders.JOURNAL)), [], [], None)


def _conclude(folder: Path, report: bool) -> Result:
    """Seal and analyse, under the writer's lock. With a full disk, still say how the run ended."""
    state = RunState.of(folder / folders.JOURNAL)
    try:
        seal(folder)
        return analyze(folder, report=report)
    except StorageError as error:
        warning = f"{error} The data are whole: free some space, then run `tweezers analyze`."
        return Result(folder, outline(state), [], [warning], None)


def _refuse_unreadable(experiment: Experiment, folder: Path) -> None:
    """A kind whose stored settings do not load again would make a run that nothing can read."""
    try:
        load_experiment(self_contained(experiment.model_dump(mode="json"), folder))
    except InputError as error:
        raise InputError(
            f'A run of kind "{experiment.kind}" could not be read again ({error}). Its class must '
            "load from its own model_dump, with no key named file, function or extends."
        ) from None


def _strength_warnings(rig: Rig, plan: Plan) -> list[str]:
    legs = (leg for setting in plan.settings for leg in setting.legs.values())
    if rig.calibration or all(set(leg.strength.tolist()) <= {0, 1} for leg in legs):
        return []
    return [
        "This run changes the trap's strength with no field calibration, so it assumes an ideal "
        "deflector, and the strengths may be far off. Run `tweezers calibrate`."
    ]


def _start_record(rig: Rig, plan: Plan) -> dict[str, Any]:
    experiment = plan.experiment
    versions = {
        "python": platform.python_version(),
        "system": platform.platform(),
        "tweezers-ctl": __version__,  # An editable install's metadata would lag behind the code.
    }
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            versions[package] = "unknown"
    return {
        "type": "start",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "simulated": rig.simulated,
        "seed": rig.seed,
        "experiment": experiment.model_dump(mode="json"),
        "rig": rig.settings.model_dump(mode="json"),
        "calibration": rig.calibration.to_dict() if rig.calibration else None,
        "devices": {
            **rig.identity,
            "heater": rig.status.heater_identity,
            **({"laser": rig.laser.identity} if rig.laser.reading else {}),
        },
        "zones": rig.status.zones,
        "versions": {**versions, **rig.settings.makes.packages, **origin_of(experiment.kind)},
        "warnings": rig.warnings() + _strength_warnings(rig, plan),
    }
