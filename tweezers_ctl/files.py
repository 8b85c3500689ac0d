"""Writing files so that a crash leaves the old content or the new, never a part."""

import json
import math
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tweezers_ctl.errors import InputError, StorageError

_RETRY_WAITS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7)


def _when_released(action: Callable[[], object]) -> None:
    """On Windows a virus scanner holds a fresh file for a moment, and access is denied."""
    for wait_s in _RETRY_WAITS_S:
        with suppress(PermissionError):
            action()
            return
        time.sleep(wait_s)
    action()


def _flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def remove(path: Path) -> None:
    """Delete a file if it is there, waiting briefly for another program to let go of it."""
    _when_released(lambda: path.unlink(missing_ok=True))


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            _when_released(lambda: _flush_to_disk(scratch))
            _when_released(lambda: scratch.replace(path))
        finally:
            remove(scratch)
    except OSError as error:
        raise StorageError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Free some space, close programs that have it open, or choose another place."
        ) from error


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def may_replace(path: Path, header: bytes) -> bool:
    """Whether `path` is free, empty, or an earlier output that begins with `header`."""
    try:
        with path.open("rb") as file:
            return file.read(len(header)) in (b"", header)
    except OSError:
        return not path.exists()


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: arrays become lists, paths become text, and NaN becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, str | int):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def require_plot_name(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: the name of a plot must end in .png, .pdf or .svg.")
