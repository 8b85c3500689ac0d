"""Writes a run folder while the run goes on."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from tweezers_ctl.files import remove, replacing
from tweezers_ctl.storage.folder import JOURNAL, RAW_FRAMES, RUN_FILE
from tweezers_ctl.storage.journal import JournalWriter
from tweezers_ctl.storage.packing import pack
from tweezers_ctl.storage.records import RunState
from tweezers_ctl.storage.run import KILLED
from tweezers_ctl.trials import RawFrame

_RESERVE = ".reserve"
_RESERVE_BYTES = 500_000
_RAW_FORMAT_VERSION = 2


class RunWriter:
    """Appends to the journal of a folder whose lock the caller holds."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = RunState.of(folder / JOURNAL)
        self._journal = JournalWriter(folder / JOURNAL)
        # Given back at the end, so that even a full disk has room for why the run ended.
        with suppress(OSError):
            (folder / _RESERVE).write_bytes(os.urandom(_RESERVE_BYTES))

    def append(self, fields: dict[str, Any], data: bytes = b"") -> None:
        self._journal.append(fields, data)
        self.state.apply(fields)

    def save_raw(
        self, trial: int, frames: Sequence[RawFrame], clock_offset_s: float, **facts: Any
    ) -> None:
        """`facts` are what it takes to turn pixels and stamps into the run's µm and s."""
        path = self.folder / RAW_FRAMES / f"trial_{trial:06d}.npz"
        with replacing(path) as scratch:
            with scratch.open("wb") as file:
                np.savez(
                    file,
                    format_version=_RAW_FORMAT_VERSION,
                    time_s=np.array([frame.time_s for frame in frames]) + clock_offset_s,
                    offset_px=np.array([frame.offset_px for frame in frames]),
                    **facts,
                )
            _add_images(scratch, frames)

    def end(self, fields: dict[str, Any]) -> None:
        try:
            with suppress(OSError):
                (self.folder / _RESERVE).unlink()
            self.append(fields)
        finally:
            self._journal.close()


def _add_images(archive: Path, frames: Sequence[RawFrame]) -> None:
    """Write them as one array, but one at a time, since a stacked copy would double the memory."""
    first = frames[0].image
    header = {
        "descr": first.dtype.str,
        "fortran_order": False,
        "shape": (len(frames), *first.shape),
    }
    with ZipFile(archive, "a") as npz, npz.open("images.npy", "w", force_zip64=True) as file:
        np.lib.format.write_array_header_1_0(file, header)
        for frame in frames:
            file.write(frame.image.tobytes())


def seal(folder: Path) -> None:
    """Write run.h5 afresh from the journal, and drop the journal of a complete run."""
    complete = RunState.of(folder / JOURNAL).status == "complete"
    with replacing(folder / RUN_FILE) as scratch:
        pack(folder / JOURNAL, scratch, KILLED)
    if complete:
        with suppress(PermissionError):  # On Windows, while someone is reading it.
            remove(folder / JOURNAL)
