"""Reading a run: finished, interrupted, or still going on."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from calibration.drift.centre import CentreHistory
from calibration.drift.history import BeadHistory
from calibration.drift.reading import Reading
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead
from protocols.sequence import Floats
from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.storage.folder import JOURNAL, RUN_FILE, existing_run, is_being_written
from tweezers_ctl.storage.holds import Holds
from tweezers_ctl.storage.journal import NONSENSE
from tweezers_ctl.storage.packing import (
    DOCUMENTS,
    FORMAT,
    FORMAT_VERSION,
    LASER_COLUMNS,
    LOGS,
    TRIAL_COLUMNS,
    pack,
)
from tweezers_ctl.storage.records import KNOT_COLUMNS, RunState, as_played, setting_from_dict
from tweezers_ctl.storage.stored_settings import self_contained
from tweezers_ctl.trials import SweepPoint, Trial

KILLED = "The program was killed, or the computer stopped."
STILL_RUNNING = "The run is still going on."
_FRAME_COLUMNS = ("time_s", "x_um", "y_um", "status")


class Run:
    """A stored run. Use it in a `with` block, or call `close`.

    Attributes:
        status: "complete", "aborted", "failed" or "interrupted"; `reason` says why.
        experiment: The resolved settings of the experiment, as `rig` holds those of the rig.
        calibration: The field calibration that was in use, or None.
        rechecks: After each resume or recapture: the bench time, the `trap` then, and the `rig`.
        settings: What was to be played; empty if the run ended while calibrating.
        trial_table: One array for each column, with one entry for each trial, rejected ones too.
    """

    def __init__(self, folder: Path, file: h5py.File, cleanup: ExitStack) -> None:
        self.folder, self._file, self._cleanup = folder, file, cleanup
        facts = file.attrs
        self.status, self.reason = str(facts["status"]), str(facts["reason"])
        self.created, self.seed = str(facts["created"]), int(facts["seed"])
        self.simulated = bool(facts["simulated"])
        self.bench_time_s = float(facts["bench_time_s"])
        self.frames, self.frames_missing = int(facts["frames"]), int(facts["frames_missing"])
        self.frame_period_s = float(facts.get("frame_period_s", np.nan))
        self.exposure_s = float(facts.get("exposure_s", np.nan))
        documents = {
            name: json.loads(file[name][()]) for name in (*DOCUMENTS, *LOGS) if name in file
        }
        self.experiment = self_contained(as_played(documents["experiment"]), folder)
        self.rig: dict[str, Any] = documents["rig"]
        self.calibration: dict[str, Any] | None = documents["calibration"]
        self.devices: dict[str, str] = documents["devices"]
        self.versions: dict[str, str] = documents["versions"]
        self.warnings: list[str] = documents["warnings"]
        self.faults_seen: list[str] = documents["faults_seen"]
        self.rechecks: list[dict[str, Any]] = [
            {"after": "resume", **r} for r in documents["rechecks"]
        ]
        self._readings = [Reading.from_dict(stored) for stored in documents.get("readings", [])]
        self.calibrated = "trap" in file
        self._trap = json.loads(file["trap"][()]) if self.calibrated else None
        self.settings = [_setting(file[f"settings/{n}"]) for n in range(len(file["settings"]))]
        self.trial_table = {name: _read(file[f"trials/{name}"]) for name in TRIAL_COLUMNS}
        self._frames = [file[f"frames/{name}"] for name in _FRAME_COLUMNS]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    @cached_property
    def trap(self) -> TrapCalibration:
        """The calibration that opened the run, for which its protocols were designed."""
        if self._trap is None:
            raise InputError(
                f"{self.folder}: the run ended before its bead was calibrated, so it has no "
                "trials. Finish it with `tweezers resume`."
            )
        return TrapCalibration.from_dict(self._trap)

    @property
    def bead(self) -> Bead:
        return self.trap.bead

    @cached_property
    def history(self) -> BeadHistory | None:
        """The bead through the run; None if it was measured only at the start."""
        if len(self._readings) < 2:
            return None
        return BeadHistory.of(self.trap, self._readings, self.bench_time_s)

    @cached_property
    def holds(self) -> Holds:
        """Those of the good trials."""
        return Holds.of(self._stored_trials(), self.settings, self.bead, self.frame_period_s)

    @cached_property
    def centre(self) -> CentreHistory | None:
        """The trap's centre through the run; None if there are too few holds."""
        if not self.holds.time_s.size:
            return None
        centred_at_s = self.trial_table["start_s"][0] - self.experiment["calibration_s"] / 2
        breaks_s = [recheck["bench_time_s"] for recheck in self.rechecks]
        centre = CentreHistory.of(self.holds.rests(self.bead), centred_at_s, breaks_s)
        if centre and not (self._readings or centre.moves):
            return replace(centre, followed=False)  # A steady run of format 1 keeps its results.
        return centre

    def mean_trap(self, setting: int | None = None) -> TrapCalibration:
        """As measured throughout, averaged over the good trials of one setting or of all."""
        times_s = self.trial_table["start_s"][self._wanted(setting, False)]
        return self.history.mean(times_s) if self.history and times_s.size else self.trap

    @property
    def trials_rejected(self) -> int:
        return int(np.count_nonzero(self.trial_table["rejected"] != ""))

    def trials(self, setting: int | None = None, with_rejected: bool = False) -> Iterator[Trial]:
        """The good trials, of one setting or of all, one at a time in the order played."""
        for trial in self._stored_trials(setting, with_rejected):
            yield replace(
                trial,
                bead=self.history.at(trial.start_s) if self.history else self.bead,
                drift_um=self.centre.at(trial.start_s) if self.centre else (0.0, 0.0),
            )

    def _wanted(self, setting: int | None, with_rejected: bool) -> NDArray[np.intp]:
        wanted = (self.trial_table["rejected"] == "") | with_rejected
        if setting is not None:
            wanted &= self.trial_table["setting"] == setting
        return np.flatnonzero(wanted)

    def _stored_trials(
        self, setting: int | None = None, with_rejected: bool = False
    ) -> Iterator[Trial]:
        table = self.trial_table
        delay_s = self._trap["delay_s"] if self._trap else 0.0
        for number in self._wanted(setting, with_rejected).tolist():
            row = {name: column[number] for name, column in table.items()}
            span = slice(int(row["first_frame"]), int(row["first_frame"] + row["frame_count"]))
            try:
                time_s, x_um, y_um, status = (dataset[span] for dataset in self._frames)
            except OSError as error:
                raise _damaged(self.folder / RUN_FILE, error) from None
            yield Trial(
                number,
                int(row["setting"]),
                int(row["repetition"]),
                row["direction"],
                row["rejected"],
                float(row["start_s"]),
                time_s - (row["start_s"] + delay_s),
                x_um.astype(np.float64),
                y_um.astype(np.float64),
                status,
            )

    def temperatures(self) -> tuple[Floats, dict[str, Floats]]:
        """Bench times, and each zone's temperature in °C; NaN where its heater was silent."""
        stored = self._file["temperature/temperature_c"]
        zones = json.loads(stored.attrs["zones"])
        return self._file["temperature/time_s"][:], dict(zip(zones, stored[:].T, strict=True))

    def laser_powers(self) -> tuple[Floats, ...]:
        """Bench times, and the measured and the set power in W; empty if the rig knew no laser.

        The measured one is NaN without light, and both are where the laser was silent.
        """
        stored = self._file.get("laser")
        return tuple(stored[name][:] if stored else np.empty(0) for name in LASER_COLUMNS)


def load_run(folder: Path | str) -> Run:
    """Open a run folder for reading. A run that is going on is read as far as it has got."""
    folder = existing_run(folder)
    with ExitStack() as cleanup:
        path = folder / RUN_FILE
        if journal_counts(folder):
            path = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / RUN_FILE
            try:
                pack(folder / JOURNAL, path, STILL_RUNNING if is_being_written(folder) else KILLED)
            except FileNotFoundError:  # The run has just finished.
                path = folder / RUN_FILE
            except OSError as error:
                raise StorageError(f"{path}: {error}. Free some space, and try again.") from error
        try:
            file = cleanup.enter_context(_open(path))
            _check_format(file, path)
            kept = ExitStack()
            run = Run(folder, file, kept)
        except InputError:
            raise
        except (OSError, *NONSENSE) as error:
            source = path if path.parent == folder else folder / JOURNAL
            raise _damaged(source, error) from None
        kept.push(cleanup.pop_all())  # Only now, so that a run that fails to open is closed.
        return run


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError:  # Some network drives have no locks, and a viewer may hold one.
        return h5py.File(path, "r", locking=False)


def journal_counts(folder: Path) -> bool:
    """Whether to trust the journal over run.h5, which may be from before a resume.

    A journal that holds less than run.h5 has been damaged, or only partly copied.
    """
    sealed_trials = -1
    with suppress(OSError, KeyError), _open(folder / RUN_FILE) as file:
        sealed_trials = len(file["trials/setting"])
    try:
        return RunState.of(folder / JOURNAL).trials >= sealed_trials
    except FileNotFoundError:
        return False
    except InputError:
        if sealed_trials < 0:
            raise
        return False


def _check_format(file: h5py.File, path: Path) -> None:
    if file.attrs.get("format") != FORMAT:
        raise InputError(f"{path}: this HDF5 file is not a run of tweezers-ctl.")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version = {version}, but this program reads up to "
            f"{FORMAT_VERSION}. Update tweezers-ctl."
        )


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: damaged or only partly copied ({error}). Copy it again.")


def _read(dataset: h5py.Dataset) -> NDArray[Any]:
    return np.asarray((dataset.asstr() if dataset.dtype == object else dataset)[:])


def _setting(group: h5py.Group) -> SweepPoint:
    legs = {
        direction: [leg[column][:] for column in KNOT_COLUMNS]
        for direction, leg in group.items()
        if isinstance(leg, h5py.Group)
    }
    return setting_from_dict({**json.loads(group["description"][()]), "legs": legs})
