"""Writes run.h5 from a journal, streaming, so that memory does not grow with the run."""

import io
from collections import defaultdict
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tweezers_ctl.files import to_json
from tweezers_ctl.storage.journal import making_sense_of, read_journal
from tweezers_ctl.storage.records import FRAME, KNOT_COLUMNS, RunState
from tweezers_ctl.trials import FrameStatus

FORMAT = "tweezers-ctl run"
FORMAT_VERSION = 2
DOCUMENTS = ("experiment", "rig", "calibration", "devices", "versions", "warnings")
LOGS = ("faults_seen", "rechecks", "readings")
TRIAL_COLUMNS: dict[str, Any] = {
    "setting": np.int32,
    "repetition": np.int32,
    "direction": h5py.string_dtype(),
    "rejected": h5py.string_dtype(),
    "start_s": np.float64,
    "first_frame": np.int64,
    "frame_count": np.int64,
}
LASER_COLUMNS = ("time_s", "power_w", "set_power_w")
_UNITS = {"s": "s", "um": "µm", "c": "°C", "w": "W"}
_RECORDS_AT_ONCE = 64


class _ForgivingFile(io.FileIO):
    """Keeps a failed write from HDF5, which can crash the process when the disk is full."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


def pack(journal: Path, target: Path, unfinished_reason: str) -> None:
    """`unfinished_reason` stands in for the reason of a run that recorded no end."""
    with making_sense_of(journal):
        _pack(journal, target, unfinished_reason)


def _pack(journal: Path, target: Path, unfinished_reason: str) -> None:
    records = read_journal(journal)
    state = RunState(next(records).fields)
    zones = [str(zone) for zone in state.start["zones"]]
    with _ForgivingFile(target, "w+") as disk, h5py.File(disk, "w") as file:
        frames = {name: _column(file, f"frames/{name}", FRAME[name]) for name in FRAME.names or ()}
        frames["status"].attrs["meaning"] = ", ".join(f"{s.value} {s.name}" for s in FrameStatus)
        trials = {name: _column(file, f"trials/{name}", t) for name, t in TRIAL_COLUMNS.items()}
        times = _column(file, "temperature/time_s", np.float64)
        temperatures = _column(file, "temperature/temperature_c", np.float32, len(zones))
        temperatures.attrs["zones"] = to_json(zones, indent=None)
        laser = [_column(file, f"laser/{name}", np.float64) for name in LASER_COLUMNS]

        while not disk.error and (batch := list(islice(records, _RECORDS_AT_ONCE))):
            rows, first_frame = defaultdict(list), len(frames["status"])
            for fields, data, _ in batch:
                state.apply(fields)
                if fields["type"] == "trial":
                    count = len(data) // FRAME.itemsize
                    row = {**fields, "first_frame": first_frame, "frame_count": count}
                    first_frame += count
                    for name in trials:
                        rows[name].append(row[name])
            joined = np.frombuffer(b"".join(record.data for record in batch), FRAME)
            for name, dataset in frames.items():
                _append(dataset, np.ascontiguousarray(joined[name]))
            for name, dataset in trials.items():
                _append(dataset, np.array(rows[name], dataset.dtype))
            log = [row for record in batch for row in record.fields["temperatures"]]
            readings = np.array(log, np.float64).reshape(-1, 1 + len(zones))
            _append(times, readings[:, 0])
            _append(temperatures, readings[:, 1:])
            log = [row for record in batch for row in record.fields.get("laser", [])]
            for dataset, values in zip(laser, np.array(log, np.float64).T, strict=False):
                _append(dataset, values)
        _describe(file, state, unfinished_reason)
    if disk.error:
        raise disk.error


def _describe(file: h5py.File, state: RunState, unfinished_reason: str) -> None:
    start = state.start
    file.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        status=state.status,
        reason=unfinished_reason if state.status == "interrupted" else state.reason,
        **{key: start[key] for key in ("created", "simulated")},
        seed=start["seed"] if start["seed"] < 2**63 else str(start["seed"]),
        **state.counters,
    )
    for name in DOCUMENTS:
        file[name] = to_json(start[name])
    for name, entries in zip(LOGS, (state.faults, state.rechecks, state.readings), strict=True):
        file[name] = to_json(entries, indent=None)
    group = file.create_group("settings")
    if state.design is None:
        return
    file["trap"] = to_json(state.design["trap"])
    file.attrs.update({key: state.design[key] for key in ("frame_period_s", "exposure_s")})
    for number, setting in enumerate(state.design["settings"]):
        stored = group.create_group(str(number), track_order=True)
        stored["description"] = to_json({k: v for k, v in setting.items() if k != "legs"})
        for direction, knots in setting["legs"].items():
            for name, values in zip(KNOT_COLUMNS, knots, strict=True):
                _set_units(stored.create_dataset(f"{direction}/{name}", data=values))


def _column(file: h5py.File, name: str, dtype: Any, *row: int) -> h5py.Dataset:
    chunk = 16_384 if name.startswith("frames") else 1024
    dataset = file.create_dataset(
        name,
        (0, *row),
        dtype,
        maxshape=(None,) * (1 + len(row)),
        chunks=(chunk, *(max(size, 1) for size in row)),
    )
    _set_units(dataset)
    return dataset


def _set_units(dataset: h5py.Dataset) -> None:
    if units := _UNITS.get(dataset.name.rpartition("_")[2]):
        dataset.attrs["units"] = units


def _append(dataset: h5py.Dataset, values: NDArray[Any]) -> None:
    if values.size:
        dataset.resize(len(dataset) + len(values), axis=0)
        dataset[-len(values) :] = values
