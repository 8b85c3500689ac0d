"""Reading the raw frames that a run saved, one NumPy archive for each trial."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from calibration.flat_field import FlatField
from tweezers_ctl.errors import InputError
from tweezers_ctl.tracking.binning import Image
from tweezers_ctl.videos.frames import SavedTrial, StoredFrame

_FORMAT_VERSION = 2  # Version 1 has neither dark_centre nor flat_field.
_FIGURES = ("zero_s", "pixel_size_um", "row_time_s", "diameter_px")


def saved_frames(file: Path) -> Iterator[StoredFrame]:
    name = re.fullmatch(r"trial_(\d+)", file.stem)
    if name is None:
        raise OSError("frames saved by a run are named like trial_000012.npz")
    if not zipfile.is_zipfile(file):
        raise OSError("the file is cut short or damaged")
    with np.load(file) as saved:
        if saved["format_version"] > _FORMAT_VERSION:
            raise InputError(
                f"{file}: format_version = {saved['format_version']}, but this program reads up "
                f"to {_FORMAT_VERSION}. Update tweezers-ctl."
            )
        x_px, y_px = saved["origin_px"].tolist()
        figures = {figure: float(saved[figure]) for figure in _FIGURES}
        text = np.asarray(saved.get("flat_field", b"")).item().decode()
        trial = SavedTrial(
            int(name[1]),
            origin_px=(x_px, y_px),
            dark_centre=bool(saved.get("dark_centre", False)),
            flat_field=FlatField.from_text(text) if text else None,
            **figures,
        )
        stamps_s, offsets_px = saved["time_s"].tolist(), saved["offset_px"].tolist()
    rows = zip(_images(file), stamps_s, offsets_px, strict=True)
    for number, (image, stamp_s, (left, top)) in enumerate(rows, 1):
        yield StoredFrame(image, number / len(stamps_s), (left, top), stamp_s, trial)


def _images(file: Path) -> Iterator[Image]:
    """One at a time: `np.load` would take a long trial's gigabytes all at once."""
    with zipfile.ZipFile(file) as archive, archive.open("images.npy") as stack:
        # The checksum is known only at the end, too late for the frames that went before.
        if archive.testzip() is not None:
            raise OSError("the file is damaged")
        npy.read_magic(stack)
        (count, height, width), _, dtype = npy.read_array_header_1_0(stack)
        for _ in range(count):
            pixels = stack.read(height * width * dtype.itemsize)
            yield np.frombuffer(pixels, dtype).reshape(height, width)
