"""One experiment in the queue, and how it follows its run."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from tweezers_ctl.analysis.run_report import Result
from tweezers_ctl.experiments.base import Experiment, Tally
from tweezers_ctl.report.plots import Plot
from tweezers_ctl.runner.playing import RunProgress
from tweezers_ctl.storage.run import load_run

JobState = Literal["waiting", "running", "complete", "aborted", "failed", "interrupted"]
_PLOT_SHARE = 0.1  # Of the time between trials, at most.


@dataclass(eq=False)
class Job:
    """One experiment in the queue. The worker fills in the rest as it goes.

    Attributes:
        folder: Known once it starts; from the first, if it `resumes` an earlier run.
        run_state: Final as soon as the run ends, which may be long before `state` is.
        plot: The measurement so far, on its theory.
        analysis: From when the run ends. It is done once the report is written.
    """

    name: str
    experiment: Experiment
    trials: int
    bench_left_s: float
    folder: Path | None = None
    resumes: bool = False
    run_state: JobState = "waiting"
    message: str = ""
    fraction: float = 0.0
    trials_done: int = 0
    plot: Plot | None = None
    analysis: Future[Result] | None = field(default=None, repr=False)

    @property
    def state(self) -> JobState:
        """It stays "running" until the summary and the report can be opened."""
        run_state = self.run_state  # Read first: it changes after `analysis` is set.
        return "running" if self.analysing else run_state

    @property
    def to_do(self) -> bool:
        return self.run_state in ("waiting", "running")

    @property
    def analysing(self) -> bool:
        return self.analysis is not None and not self.analysis.done()

    @property
    def result(self) -> Result | None:
        """None until the run has ended. Then it waits for the report."""
        try:
            return self.analysis.result() if self.analysis else None
        except CancelledError:
            return None


def final_plot(job: Job) -> Plot | None:
    """From the stored run, which knows how the bead was after each trial too."""
    assert job.folder
    with load_run(job.folder) as run:
        if not run.calibrated:
            return None
        tally = job.experiment.tally(run.bead, run.settings)
        for trial in run.trials():
            tally.add(trial)
    return tally.plot()


class Follower:
    """Brings a job up to date as the run reports."""

    def __init__(self, job: Job, paused: Callable[[], bool]) -> None:
        self._job, self._paused = job, paused
        self._tally: Tally | None = None
        self._draw_at = 0.0

    def __call__(self, now: RunProgress) -> None:
        job = self._job
        if self._tally is None and now.plan:
            self._tally = now.new_tally()
            job.trials = sum(setting.trials for setting in now.plan.settings)
            if job.resumes and job.folder and self._tally:
                with load_run(job.folder) as run:
                    for trial in run.trials():
                        if now.trial is None or trial.number != now.trial.number:
                            self._tally.add(trial)
        if self._tally and now.trial and not now.trial.rejected:
            self._tally.add(now.trial)
        finished = now.trials_done == job.trials
        if finished or self._paused() or time.monotonic() >= self._draw_at:
            self.draw()
        job.message = now.message
        job.fraction = 1.0 if finished else now.fraction
        job.bench_left_s, job.trials_done = now.bench_left_s, now.trials_done

    def draw(self) -> None:
        if self._tally:
            began_s = time.thread_time()
            self._job.plot = self._tally.plot()
            self._draw_at = time.monotonic() + (time.thread_time() - began_s) / _PLOT_SHARE
