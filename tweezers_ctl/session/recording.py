"""Snapshots and recordings made by hand, in forms that the other commands read."""

import csv
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import tifffile

from drivers.camera import Image
from tweezers_ctl.errors import StorageError
from tweezers_ctl.files import replacing, to_json, write_atomically
from tweezers_ctl.rig.positions import Positions
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.session.live import samples_of
from tweezers_ctl.storage.folder import fresh_folder
from tweezers_ctl.trials import FrameStatus

FORMAT_VERSION = 1
_COLUMNS = ("t_s", "x_um", "y_um", "trap_x_um", "trap_y_um", "strength", "status")
_STORED = ("time_s", *_COLUMNS[1:-1])


def save_image(image: Image, offset_px: tuple[int, int], rig: Rig, parent: Path) -> Path:
    """Write the camera's own pixel values as a TIFF file with its scale, under a fresh name."""
    stem = fresh_folder("snapshot", parent).name
    path, number = parent / f"{stem}.tif", 1
    while path.exists():
        number += 1
        path = parent / f"{stem}_{number}.tif"
    per_cm = 1e4 / rig.view.pixel_size_um
    with replacing(path) as scratch:
        tifffile.imwrite(
            scratch,
            image,
            resolution=(per_cm, per_cm),
            resolutionunit="CENTIMETER",
            metadata={**_conditions(rig), "offset_px": list(offset_px)},
        )
    return path


class Recording:
    """Writes every frame period from now on into a folder, as it comes.

    A lost frame is a row with its status and no position, and does not count among `frames`.
    """

    def __init__(self, rig: Rig, parent: Path, images: bool) -> None:
        self.folder, self.images = fresh_folder("recording", parent), images
        self.frames, self.frames_missing, self.duration_s = 0, 0, 0.0
        self._rig = rig
        write_atomically(self.folder / "recording.json", to_json(_conditions(rig)).encode())
        with self._named_errors(), ExitStack() as files:
            self._positions = self._table(files, "positions.csv", _COLUMNS)
            if images:
                self._pages = self._table(files, "frames.csv", ("t_s", "left_px", "top_px"))
                self._stack = files.enter_context(
                    tifffile.TiffWriter(self.folder / "frames.tif", bigtiff=True)
                )
            self._files = files.pop_all()
        # In this order, or the first positions could lack their images.
        rig.keep_images(images)
        self._from_s = rig.time_s()

    def add(self, seen: Positions) -> None:
        seen = seen.split_at(self._from_s)[1]
        samples = samples_of(seen, self._rig, self._rig.view)
        columns = [samples[name].round(6).tolist() for name in _STORED]
        statuses = [FrameStatus(status).name.lower() for status in samples["status"].tolist()]
        with self._named_errors():
            self._positions.writerows(zip(*columns, statuses, strict=True))
            for frame in seen.raw if self.images else ():
                self._stack.write(frame.image, metadata=None, photometric="minisblack")
                self._pages.writerow([round(frame.time_s, 6), *frame.offset_px])
        missing = seen.count(FrameStatus.MISSING)
        self.frames += len(seen) - missing
        self.frames_missing += missing
        self.duration_s = self._rig.time_s() - self._from_s

    def close(self) -> None:
        self._rig.keep_images(False)
        with self._named_errors():
            self._files.close()

    def _table(self, files: ExitStack, name: str, header: tuple[str, ...]) -> Any:
        # A line at a time, so that a crash loses nothing that was written.
        file = (self.folder / name).open("w", buffering=1, encoding="utf-8", newline="")
        table = csv.writer(files.enter_context(file), lineterminator="\n")
        table.writerow(header)
        return table

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"{self.folder}: the recording has stopped ({error.strerror or error}). "
                "What was written is kept. Free some space, and record again."
            ) from error


def _conditions(rig: Rig) -> dict[str, Any]:
    frame_period_s, exposure_s = rig.frame_timing_s()
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "simulated": rig.simulated,
        "rig": rig.settings.name,
        "pixel_size_um": rig.view.pixel_size_um,
        "origin_px": list(rig.view.origin_px),
        "frame_rate_hz": 1 / frame_period_s,
        "exposure_s": exposure_s,
        "temperature_c": rig.status.temperature_c,
    }
