"""What a session keeps in its folder, so that it opens again as it was left or killed."""

import json
import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt, ValidationError

from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.experiments.loading import load_experiment
from tweezers_ctl.files import to_json, write_atomically
from tweezers_ctl.session.alerts import WAITING, Alert, Alerts
from tweezers_ctl.session.history import ended_early
from tweezers_ctl.session.jobs import Job
from tweezers_ctl.session.runs import RunQueue
from tweezers_ctl.session.setup import Choices, Setup
from tweezers_ctl.storage import folder as folders
from tweezers_ctl.storage.stored_settings import self_contained

FORMAT_VERSION = 1
STATE_FILE, LOG_FILE, _LOCK_FILE = "console-state.json", "console.log", ".console.lock"


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _StoredJob(_Stored):
    name: str
    experiment: dict[str, Any]
    trials: NonNegativeInt
    trials_done: NonNegativeInt
    bench_left_s: NonNegativeFloat
    folder: Path | None
    started: bool


class _StoredAlert(_Stored):
    cause: str
    text: str
    unfinished: Path | None
    at: datetime


class _State(_Stored):
    format_version: int
    rigs: dict[str, Choices]
    jobs: list[_StoredJob]
    alerts: list[_StoredAlert]
    form: dict[str, Any]


class Memory:
    """Writes the whole state at each change. Paths inside the folder move with it.

    Attributes:
        form: What a window has given to `keep_form`, now or in an earlier session.
    """

    def __init__(self, folder: Path, setup: Setup, queue: RunQueue, alerts: Alerts) -> None:
        self.form: dict[str, Any] = {}
        self._folder, self._path = folder.absolute(), folder.absolute() / STATE_FILE
        self._setup, self._queue, self._alerts = setup, queue, alerts
        self._unreadable_jobs: list[_StoredJob] = []
        self._file_lock = FileLock(self._folder / _LOCK_FILE, thread_local=False)
        self._lock = threading.RLock()
        self._keeping = self._failing = False
        self._written = b""

    def restore(self) -> None:
        """Take up what the file holds, and keep it current from now on."""
        owner = self._take_folder()
        if state := self._read(set_aside=owner):
            self._apply(state)
        self._keeping = owner
        self._setup.on_change = self._queue.on_change = self._alerts.on_change = self.save
        self.save()

    def keep_form(self, form: dict[str, Any]) -> None:
        self.form = form
        self.save()

    def save(self) -> None:
        with self._lock:
            if not self._keeping or (content := self._content()) == self._written:
                return
            try:
                write_atomically(self._path, content)
            except StorageError as error:
                if not self._failing:
                    self._failing = True
                    self._tell(f"The queue and the settings are not being remembered. {error}")
            else:
                self._written, self._failing = content, False

    def close(self) -> None:
        with self._lock:
            self.save()
            self._keeping = False
            self._file_lock.release()

    def _tell(self, text: str, cause: str = "memory") -> None:
        self._alerts.post(cause, text, urgent=False)

    def _take_folder(self) -> bool:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._file_lock.acquire(timeout=0)
        except Timeout:
            self._tell(
                f"Another console is open on {self._folder}, so this one will remember nothing. "
                "Close one of the two, or give each a folder of its own."
            )
            return False
        except (OSError, NotImplementedError):
            pass  # Some network drives have no locks. If the folder is read-only, saving says so.
        return True

    def _read(self, set_aside: bool) -> _State | None:
        try:
            content = json.loads(self._path.read_bytes())
            if isinstance(version := content["format_version"], int) and version > FORMAT_VERSION:
                why = "is from a newer tweezers-ctl"
            else:
                return _State.model_validate(content)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError, ValueError, TypeError, KeyError, RecursionError):
            why = "is damaged"
        where = ""
        if set_aside:
            aside = folders.fresh_folder(f"{STATE_FILE}.set-aside", self._folder)
            with suppress(OSError):
                self._path.rename(aside)
                where = f", and is set aside as {aside.name}"
        self._tell(
            f"{self._path} {why}{where}. The queue starts empty, and the calibration and the "
            "camera's settings must be chosen again. No run is harmed.",
            "state file",
        )
        return None

    def _apply(self, state: _State) -> None:
        self.form = state.form
        self._setup.by_rig = {
            name: choices.model_copy(update={"calibration": self._whole(choices.calibration)})
            for name, choices in state.rigs.items()
        }
        for stored in reversed(state.alerts):
            folder = self._whole(stored.unfinished)
            if folder is None or ended_early(folder):
                self._alerts.add(Alert(stored.cause, stored.text, folder, stored.at))
        self._queue.jobs = tuple(filter(None, map(self._job_of, state.jobs)))

    def _job_of(self, stored: _StoredJob) -> Job | None:
        folder = self._whole(stored.folder)
        resumes = folder is not None and folders.is_run(folder)
        if folder and resumes:
            if not ended_early(folder):
                return None
            if stored.started:
                text = f"The run {folder.name} was cut off. Its trials are kept."
                self._alerts.post(f"run {folder.name}", text, folder, urgent=False)
                return None
        try:
            experiment = load_experiment(self_contained(stored.experiment, self._path))
        except InputError as error:
            self._unreadable_jobs.append(stored)  # Its kind may be installed again.
            self._tell(f"The waiting job {stored.name} cannot be loaded. {error}", "jobs")
            return None
        job = Job(stored.name, experiment, stored.trials, stored.bench_left_s)
        if resumes:
            job.folder, job.resumes, job.trials_done = folder, True, stored.trials_done
        return job

    def _content(self) -> bytes:
        jobs = [
            _StoredJob(
                name=job.name,
                experiment=job.experiment.model_dump(mode="json"),
                trials=job.trials,
                trials_done=job.trials_done,
                bench_left_s=max(job.bench_left_s, 0.0),
                folder=self._short(job.folder),
                started=job.run_state == "running",
            )
            for job in self._queue.jobs
            if job.to_do
        ]
        alerts = [
            _StoredAlert(cause=a.cause, text=a.text, unfinished=self._short(a.unfinished), at=a.at)
            for a in self._alerts.pending
            if a.cause not in ("memory", "jobs", WAITING)  # Each opening finds these afresh.
        ]
        rigs = {
            name: choices.model_copy(update={"calibration": self._short(choices.calibration)})
            for name, choices in self._setup.by_rig.items()
        }
        state = _State(
            format_version=FORMAT_VERSION,
            rigs=rigs,
            jobs=jobs + self._unreadable_jobs,
            alerts=alerts,
            form=self.form,
        )
        return to_json(state.model_dump(mode="json"), indent=1).encode()

    def _short(self, path: Path | None) -> Path | None:
        if path is None:
            return None
        path = path.absolute()
        return path.relative_to(self._folder) if path.is_relative_to(self._folder) else path

    def _whole(self, path: Path | None) -> Path | None:
        return None if path is None else self._folder / path
