"""Plays a reproduction from wherever its folder stands to the end."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from calibration.errors import CancelledError
from calibration.mapping.result import FieldCalibration
from drivers.errors import DeviceSettingError, EmergencyStopError
from tweezers_ctl.analysis.run_report import Result
from tweezers_ctl.errors import InputError, exit_status_of
from tweezers_ctl.field.on_rig import calibrate_field
from tweezers_ctl.field.paths import unfinished_path
from tweezers_ctl.reproduce.campaign import CALIBRATION, RECORD, RUNS, Campaign
from tweezers_ctl.reproduce.report import write_report
from tweezers_ctl.rig.opening import open_rig
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.runner.launching import resume_run, run_experiment
from tweezers_ctl.runner.planning import plan_experiment
from tweezers_ctl.runner.playing import RunProgress
from tweezers_ctl.settings.loading import Source
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage import folder as folders
from tweezers_ctl.storage.calibration_file import load_calibration, save_calibration
from tweezers_ctl.storage.run import load_run

_FIELD = "field"


def reproduce_paper(
    rig: Source | RigSettings | None = None,
    out: Path | str | None = None,
    *,
    seed: int | None = None,
    calibration: Path | str | None = None,
    quick: bool = False,
    target_se_kt: float | None = None,
    hold_s: float | str | None = None,
    progress: Callable[[str, float], None] = lambda message, done: None,
) -> Result:
    """Calibrate the field, run the paper's experiments, and report on them together.

    If it ends early it raises nothing: see `Result.summary["status"]`. Called again with the same
    `out`, it goes on from there, with the rig, seed and size that it began with.

    Args:
        rig: By default "sim".
        calibration: The file of a field calibration, to use in place of a new one.
        quick: Far fewer trials, and no report of each step.
        target_se_kt: The statistical error of each control setting, in place of 40 repetitions.
        hold_s: In place of 3 s before each control trial; may be "auto".
        progress: Takes a message and the fraction done.
    """
    folder = folders.fresh_folder("reproduce") if out is None else Path(out)
    campaign = Campaign.at(folder, rig, seed, quick, target_se_kt=target_se_kt, hold_s=hold_s)
    sitting = _Sitting(campaign, _calibration_for(campaign, calibration), progress)
    with folders.writing(folder):
        try:
            status, reason = sitting.play()
        except (Exception, KeyboardInterrupt) as error:
            stopped = isinstance(error, CancelledError | EmergencyStopError | KeyboardInterrupt)
            if not (folder / RECORD).exists() or not (stopped or exit_status_of(error) == 1):
                raise
            status, reason = "aborted" if stopped else "failed", str(error) or "Stopped by Ctrl-C."
        progress("Drawing the figures", 1.0)
        return write_report(campaign, sitting.calibration, sitting.results, status, reason)


def _calibration_for(campaign: Campaign, given: Path | str | None) -> FieldCalibration | None:
    path = campaign.folder / CALIBRATION
    kept = load_calibration(path) if path.exists() else None
    offered = load_calibration(Path(given)) if given else None
    if kept and offered and kept.to_dict() != offered.to_dict():
        raise InputError(
            f"{given}: this reproduction was begun with another calibration, {path}. "
            "Leave out --calibration, or choose another --out."
        )
    return kept or offered


class _Sitting:
    """The rig is opened only once something new has to be measured, and then stays open."""

    def __init__(
        self,
        campaign: Campaign,
        calibration: FieldCalibration | None,
        progress: Callable[[str, float], None],
    ) -> None:
        self.results: dict[str, Result] = {}
        self._campaign, self.calibration, self._progress = campaign, calibration, progress
        self._plans = {n: plan_experiment(campaign.experiment(n), campaign.rig) for n in RUNS}
        self._bench_s = {
            _FIELD: 0.0 if calibration else 60 * campaign.calibration_minutes,
            **{name: plan.bench_time_s for name, plan in self._plans.items()},
        }
        self._stack = ExitStack()
        self._rig: Rig | None = None

    def play(self) -> tuple[str, str]:
        """The status and its reason. The first run that does not complete ends the sitting."""
        with self._stack:
            for name in RUNS:
                self.results[name] = self._run(name)
                summary = self.results[name].summary
                if summary["status"] != "complete":
                    return summary["status"], f"In {name}: {summary['reason']}"
        return "complete", ""

    def _run(self, name: str) -> Result:
        folder, report = self._campaign.folder / name, not self._campaign.quick

        def progress(now: RunProgress) -> None:
            self._tell(name, f"{name}: {now.message}", now.fraction)

        if begun := folders.is_run(folder):
            with load_run(folder) as run:
                complete = run.status == "complete"
            if complete:
                return resume_run(folder, report=report)
        self._rig = rig = self._rig or self._open()
        if begun:
            return resume_run(folder, rig, report=report, progress=progress)
        experiment = self._plans[name].experiment
        return run_experiment(rig, experiment, folder, report=report, progress=progress)

    def _open(self) -> Rig:
        """Open and calibrate. What would be refused hours from now is refused at once."""
        campaign, path = self._campaign, self._campaign.folder / CALIBRATION
        waiting = {name: plan for name, plan in self._plans.items() if name not in self.results}
        folders.check_space(campaign.folder, sum(plan.disk_bytes for plan in waiting.values()))
        rig = self._stack.enter_context(
            open_rig(
                campaign.rig,
                calibration=self.calibration,
                seed=campaign.seed,
                origin_s=campaign.bench_time_s(),
            )
        )
        for name, plan in waiting.items():
            try:
                plan.check_camera_region(rig)
            except DeviceSettingError as error:
                raise InputError(f"{name}: {error}") from None
        campaign.save()
        if self.calibration is None:
            self.calibration = calibrate_field(
                rig,
                campaign.calibration_minutes,
                out=path,
                resume=unfinished_path(path) if unfinished_path(path).exists() else None,
                report=not campaign.quick,
                progress=lambda step, done: self._tell(_FIELD, f"Field: {step}", done),
            )
        elif not path.exists():
            save_calibration(self.calibration, path)
        return rig

    def _tell(self, step: str, message: str, fraction: float) -> None:
        steps, bench_s = list(self._bench_s), list(self._bench_s.values())
        done_s = sum(bench_s[: steps.index(step)]) + fraction * self._bench_s[step]
        self._progress(message, done_s / sum(bench_s))
