"""Reading grey frames one at a time from videos, TIFF stacks, image folders and run folders."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import av
import imageio.v3 as iio
import numpy as np
import tifffile

from tweezers_ctl.errors import InputError
from tweezers_ctl.storage.folder import RAW_FRAMES, is_run
from tweezers_ctl.tracking.binning import Image
from tweezers_ctl.videos.frames import StoredFrame
from tweezers_ctl.videos.saved import saved_frames

PICTURE_ENDING = "-track.png"
_TIFFS = {".tif", ".tiff"}
_IMAGES = _TIFFS | {".png", ".bmp", ".jpg", ".jpeg", ".pgm", ".ppm"}
# Luma, as in a video. With colour fringes the choice of weights moves a bead by a pixel or two.
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class FrameSource:
    """The frames at a path. Damage that leaves other frames readable goes into `warnings`."""

    def __init__(self, path: Path):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        self.path = path
        self.files = _files_in(path) if path.is_dir() else [path]
        self.from_run = self.files[0].suffix.lower() == ".npz"
        self.warnings = _doubts_about_order(self.files)

    def __iter__(self) -> Iterator[StoredFrame]:
        damage: list[str] = []
        shape: tuple[int, ...] | None = None
        for number, file in enumerate(self.files):
            count = 0
            try:
                with _tifffile_errors_raised():
                    for frame in _read(file):
                        count += 1
                        shape = self._checked_shape(frame, shape, file)
                        done = (number + min(frame.done, 1.0)) / len(self.files)
                        yield replace(frame, done=done)
            except InputError:
                raise
            except Exception as error:  # Each decoder has its own errors for a damaged file.
                where = f" after its first {count} frames" if count else ""
                why = getattr(error, "strerror", None) or str(error).partition("\n")[0]
                damage.append(f"{file}: cannot be read{where} ({why}).")
                if not count and not self.from_run:
                    yield StoredFrame(None, number / len(self.files))  # Keeps the numbering.
        if shape is None:
            raise InputError(
                f"{damage[0] if damage else f'{self.path}: holds no frames.'} "
                "Give a video, a TIFF stack, a folder of images or a run folder."
            )
        self.warnings += damage[:5]
        if len(damage) > 5:
            self.warnings.append(f"{len(damage) - 5} more files cannot be read.")

    def _checked_shape(
        self, frame: StoredFrame, before: tuple[int, ...] | None, file: Path
    ) -> tuple[int, ...]:
        """Only a run says where each frame lay on the sensor, so only its frames may differ."""
        shape = () if frame.image is None else frame.image.shape
        if before and shape != before and not self.from_run:
            raise InputError(
                f"{file}: has a frame of {shape[1]} × {shape[0]} px after frames of {before[1]} × "
                f"{before[0]} px, so they are not one recording. Move the odd images elsewhere."
            )
        return shape


def _files_in(folder: Path) -> list[Path]:
    try:
        files = [*(folder / RAW_FRAMES).glob("trial_*.npz"), *folder.glob("trial_*.npz")]
        if not files and is_run(folder):
            raise InputError(
                f"{folder}: this run saved no camera frames, so it cannot be tracked again. "
                "`tweezers export` writes its positions; save_frames = true keeps frames next time."
            )
        files = files or [
            file
            for file in folder.iterdir()
            if file.suffix.lower() in _IMAGES
            and not (file.name.startswith(".") or file.name.endswith(PICTURE_ENDING))
        ]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from error
    if not files:
        raise InputError(
            f"{folder}: holds no images ({', '.join(sorted(_IMAGES))}). "
            "For a video, name the file itself."
        )
    return sorted(files, key=_natural_order)


def _natural_order(file: Path) -> tuple[list[int | str], str]:
    """Puts frame2 before frame10."""
    parts = re.split(r"(\d+)", file.stem.lower())
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], file.name


def _doubts_about_order(files: list[Path]) -> list[str]:
    """Rows are numbered by their place, so a stray or missing file would shift the time axis."""
    for before, after in pairwise(files):
        if re.sub(r"\d+", "#", before.name.lower()) != re.sub(r"\d+", "#", after.name.lower()):
            return [
                f"{before.name} and {after.name} are not named alike. Check that all the images "
                "belong to one recording, in the order of their names."
            ]
    numbers = [re.findall(r"\d+", file.stem) for file in files]
    if any(len(each) != 1 for each in numbers):  # Dates and times do not count frames.
        return []
    steps = np.diff([float(each[0]) for each in numbers]).tolist()
    if steps.count(1) > len(steps) / 2 and max(steps) > 1:
        gap = steps.index(max(steps))
        return [
            f"Files are missing between {files[gap].name} and {files[gap + 1].name}. The frame "
            "column counts only those that are there."
        ]
    return []


@contextmanager
def _tifffile_errors_raised() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and stops early; that must not pass unseen."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if complaints:
        raise OSError("the file is cut short or damaged")


def _read(file: Path) -> Iterator[StoredFrame]:
    suffix = file.suffix.lower()
    if suffix == ".npz":
        yield from saved_frames(file)
    elif suffix in _TIFFS:
        yield from _tiff(file)
    elif suffix in _IMAGES:
        yield StoredFrame(_grey(iio.imread(file, plugin="pillow", index=0)), 1.0)
    else:
        yield from _video(file)


def _grey(image: Image) -> Image:
    if image.ndim == 2:
        return image
    return image[..., 0] if image.shape[-1] < 3 else np.asarray(image[..., :3] @ _LUMA)


def _video(file: Path) -> Iterator[StoredFrame]:
    # A playlist could name other places to fetch; only local files are opened.
    with av.open(str(file.resolve()), options={"protocol_whitelist": "file"}) as video:
        if not video.streams.video or video.format.name == "tty":  # FFmpeg can "play" text.
            raise OSError("it is not a video")
        stream = video.streams.video[0]
        expected = stream.frames or (video.duration or 0) / 1e6 * float(stream.average_rate or 0)
        count = 0
        for count, frame in enumerate(video.decode(stream), 1):
            deep = frame.format.components[0].bits > 8
            image = frame.to_ndarray(format="gray16le" if deep else "gray")
            yield StoredFrame(image, count / expected if expected else 0.0)
        if count < stream.frames:
            raise OSError(f"its header promises {stream.frames}")


def _tiff(file: Path) -> Iterator[StoredFrame]:
    with tifffile.TiffFile(file) as tiff:
        first = tiff.series[0]
        stacked = [axis for axis in first.axes if axis not in "YXS"]
        if len(stacked) > 1:
            raise InputError(
                f"{file}: has the axes {first.axes} with sizes {first.shape}, so its pages are "
                "not one time series. Save one channel of one plane as a stack."
            )
        if first.is_truncated and stacked:  # ImageJ lists only the first page of a large stack.
            stack = tifffile.memmap(file, mode="r")
            for number, image in enumerate(stack, 1):
                yield StoredFrame(_grey(np.array(image)), number / len(stack))
            return
        count = len(tiff.pages)
        for number in range(count):
            page = tiff.pages.get(number).aspage()
            if page.is_reduced:
                continue
            try:
                image = page.asarray()
                image = np.moveaxis(image, 0, -1) if page.axes == "SYX" else image
                if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE:
                    image = -image.astype(np.float32)
            except (ValueError, ImportError, NotImplementedError):
                # Pillow knows LZW and JPEG, for which tifffile wants a further package.
                if page.compression == tifffile.COMPRESSION.NONE:
                    raise
                image = iio.imread(file, plugin="pillow", index=number)
            yield StoredFrame(_grey(image), (number + 1) / count)
