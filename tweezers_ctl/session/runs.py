"""The queue of experiments, which run one after another."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.runner.launching import resume_run, run_experiment
from tweezers_ctl.runner.planning import plan_experiment
from tweezers_ctl.session.endings import Endings
from tweezers_ctl.session.history import ended_early, experiment_and_trials
from tweezers_ctl.session.jobs import Follower, Job
from tweezers_ctl.session.log import Log
from tweezers_ctl.session.manual_mode import ManualMode
from tweezers_ctl.session.worker import Worker
from tweezers_ctl.settings.loading import Source
from tweezers_ctl.storage.folder import existing_run, fresh_folder
from tweezers_ctl.storage.run import load_run

WORK = "run"
_BY_THE_OPERATOR = "Stopped by the operator."


class RunQueue:
    """Any thread may change the queue, also while it runs. It stops after a run that ends early."""

    def __init__(
        self, worker: Worker, manual_mode: ManualMode, endings: Endings, folder: Path, log: Log
    ) -> None:
        self.folder = folder
        self.jobs: tuple[Job, ...] = ()
        self.paused = False
        self.on_change: Callable[[], None] = lambda: None
        self._worker, self._manual_mode, self._log = worker, manual_mode, log
        self._endings = endings
        self._lock = threading.Lock()
        self._stopping = False

    @property
    def running(self) -> bool:
        return self._worker.work == WORK

    @property
    def ending(self) -> bool:
        """Whether the run was stopped or has lost its camera, and is only being saved."""
        rig = self._worker.rig
        broken = self._worker.state != "ready" or bool(rig and rig.status.camera_error)
        return self.running and (self._stopping or broken)

    @property
    def current(self) -> Job | None:
        return next((job for job in self.jobs if job.run_state == "running"), None)

    @property
    def bench_left_s(self) -> float:
        return sum(job.bench_left_s for job in self.jobs if job.to_do)

    def add(self, experiment: Source | Experiment, name: str = "") -> Job:
        """Raises `InputError` if the rig could not play it."""
        return self._append(self._job_of(experiment, name))

    def add_unfinished(self, folder: Path | str) -> Job:
        """Queue the rest of a run that ended early."""
        folder = existing_run(folder)
        if not ended_early(folder):
            with load_run(folder) as run:
                if run.status == "complete":
                    raise InputError(
                        f"{folder}: this run is complete, so there is nothing to finish."
                    )
        experiment, done = experiment_and_trials(folder)
        job = self._job_of(experiment, folder.name)
        job.folder, job.resumes, job.trials_done = folder, True, done
        job.bench_left_s *= max(1 - done / job.trials, 0.0)
        self._append(job)
        self._endings.withdraw_offer(folder)
        return job

    def copy(self, job: Job) -> Job:
        """Queue a fresh run with the same settings."""
        return self.add(job.experiment, "" if job.resumes else job.name)

    def change(self, job: Job, experiment: Source | Experiment, name: str = "") -> None:
        """Give a waiting job other settings. It keeps its place."""
        new = self._job_of(experiment, name or job.name)
        with self._lock:
            if job not in self.jobs or job.run_state != "waiting" or job.resumes:
                raise InputError(
                    f"{job.name} has begun or was removed, so it cannot be changed. "
                    "Add these settings as a new job."
                )
            job.name, job.experiment = new.name, new.experiment
            job.trials, job.bench_left_s = new.trials, new.bench_left_s
        self.on_change()

    def _job_of(self, experiment: Source | Experiment, name: str) -> Job:
        setup = self._manual_mode.setup
        plan = plan_experiment(experiment, setup.settings, calibration=setup.calibration)
        name = name or (Path(experiment).stem if isinstance(experiment, str | Path) else "")
        trials = sum(setting.trials for setting in plan.settings)
        return Job(name or plan.experiment.kind, plan.experiment, trials, plan.bench_time_s)

    def _append(self, job: Job) -> Job:
        with self._lock:
            taken = [each.folder.resolve() for each in self.jobs if each.folder and each.to_do]
            if job.folder and job.folder.resolve() in taken:
                raise InputError(f"{job.folder}: this run is in the queue already.")
            self.jobs += (job,)
        self.on_change()
        return job

    def move(self, job: Job, places: int) -> None:
        """Move a waiting job among the waiting ones; a negative number makes it earlier."""
        with self._lock:
            waiting = [each for each in self.jobs if each.run_state == "waiting"]
            if job in waiting:
                place = max(waiting.index(job) + places, 0)
                waiting.remove(job)
                waiting.insert(place, job)
                self.jobs = (*(each for each in self.jobs if each not in waiting), *waiting)
        self.on_change()

    def remove(self, job: Job) -> None:
        """Take a job off the list. Its data, if it has any, stay on disk."""
        with self._lock:
            if job.run_state == "running":
                raise InputError(f"{job.name} is running. Abort it first.")
            self.jobs = tuple(each for each in self.jobs if each is not job)
        self.on_change()

    def start(self) -> Future[None]:
        """Run the waiting jobs. The future is done when the queue has stopped, reports and all."""
        self._worker.require_free()
        if not any(job.run_state == "waiting" for job in self.jobs):
            raise InputError("Nothing is waiting in the queue. Add an experiment first.")
        self.paused = self._stopping = False
        return self._worker.submit(self._run_all, WORK)

    def pause(self) -> None:
        """Wait after the present trial, with the trap holding the bead."""
        self._set_paused(True, "Paused; the trial in hand is finished first.")

    def resume(self) -> None:
        self._set_paused(False, "Resumed.")

    def abort(self, reason: str = _BY_THE_OPERATOR) -> None:
        """End the run at once. Its trials are kept, and it can be finished later."""
        self._stopping = True
        if self.running and (rig := self._worker.rig):
            rig.control.abort(reason)

    def _set_paused(self, paused: bool, message: str) -> None:
        if self.running and (rig := self._worker.rig):
            self.paused = rig.control.paused = paused
            self._manual_mode.pace(rig, at_work=not paused)
            self._log.add(message)

    def _run_all(self, rig: Rig) -> None:
        try:
            self._manual_mode.hand_over(rig)
            while job := self._next(rig):
                self._run(rig, job)
                if job.run_state != "complete":
                    break
        finally:
            self.paused = False

    def _next(self, rig: Rig) -> Job | None:
        while self.paused and not self._stopping:
            rig.watch(0.1)
        with self._lock:
            job = next((job for job in self.jobs if job.run_state == "waiting"), None)
            if job is None or self._stopping or self._worker.state != "ready":
                return None
            job.run_state = "running"
            return job

    def _run(self, rig: Rig, job: Job) -> None:
        name = "".join(c if c.isalnum() or c in "_-" else "-" for c in job.name[:60])
        job.folder = job.folder or fresh_folder(name, self.folder)
        self.on_change()
        self._log.add(f"Started {job.name}: {job.folder}")
        follower = Follower(job, lambda: self.paused)
        try:
            if job.resumes:
                self._endings.make_way(job.folder, lambda: self.ending)
                outline = resume_run(job.folder, rig, analyse=False, progress=follower)
            else:
                outline = run_experiment(
                    rig, job.experiment, job.folder, analyse=False, progress=follower
                )
        except Exception as error:
            self._endings.refuse(job, error)
            raise
        else:
            wanted = outline.summary["reason"] == _BY_THE_OPERATOR
            try:
                follower.draw()
            finally:
                self._endings.conclude(job, outline, wanted)
        finally:
            self.on_change()
