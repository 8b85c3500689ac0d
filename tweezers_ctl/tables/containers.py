"""The arrays of numbers in NumPy, MATLAB and HDF5 files, listed before any is read.

Nothing is unpickled, and no link to another file is followed.
"""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from tweezers_ctl.tables.text import MAX_BYTES, too_large

_MATLAB_NUMBERS = frozenset(
    ["double", "single", "logical"] + [f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)]
)
_MATLAB_HEADER_BYTES = 128
_MATLAB_COMPRESSED = 15
_MOST_CELLS = 1000
_PIECE_BYTES = 1 << 16
_UNIT_KEYS = ("unit", "units")


@dataclass(frozen=True)
class StoredArray:
    """`chunk_bytes` is how much must be unpacked to get at any part of it."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], NDArray[Any]]
    unit: str = ""
    chunk_bytes: int = 0


def in_npy(path: Path, cleanup: ExitStack) -> list[StoredArray]:
    return [_npy("", lambda: path.open("rb"))]


def in_npz(path: Path, cleanup: ExitStack) -> list[StoredArray]:
    archive = cleanup.enter_context(zipfile.ZipFile(path))
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return [_npy(name.removesuffix(".npy"), partial(archive.open, name)) for name in names]


def _npy(name: str, opened: Callable[[], IO[bytes]]) -> StoredArray:
    def load() -> NDArray[Any]:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return StoredArray(name, shape, dtype, load)


def in_hdf5(path: Path, cleanup: ExitStack) -> list[StoredArray]:
    """MATLAB's files of version 7.3 are among these."""
    import h5py

    file = cleanup.enter_context(h5py.File(path, "r", locking=False))
    found = []

    def visit(name: str, item: Any, depth: int = 0) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):  # MATLAB's own stores.
            return
        if item.shape is None or item.is_virtual or item.external:
            return
        kind = _text(item.attrs.get("MATLAB_class", "double"))
        if kind == "cell" and item.size <= _MOST_CELLS and not depth:
            for number, reference in enumerate(item[()].ravel(), 1):
                visit(f"{name}/{number}", file[reference], 1)
        elif kind in _MATLAB_NUMBERS and "MATLAB_empty" not in item.attrs:
            unit = next((item.attrs[key] for key in item.attrs if key.lower() in _UNIT_KEYS), "")
            chunk_bytes = math.prod(item.chunks or [0]) * item.dtype.itemsize
            load = partial(item.__getitem__, ())
            found.append(StoredArray(name, item.shape, item.dtype, load, _text(unit), chunk_bytes))

    file.visititems(visit)
    return found


def _text(attribute: Any) -> str:
    value = np.ravel(attribute)[0] if np.size(attribute) == 1 else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def in_matlab(path: Path, cleanup: ExitStack) -> list[StoredArray]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> NDArray[Any]:
        return np.asarray(loadmat(file, variable_names=[name])[name])

    file = cleanup.enter_context(path.open("rb"))
    # The size of a structure shows only once it is read, so the limit is on the whole file.
    if path.stat().st_size > MAX_BYTES or _unpacks_to_more(file, MAX_BYTES):
        raise too_large(path, "unpacked, the file is")
    found = []
    for name, shape, kind in whosmat(file):
        if kind in _MATLAB_NUMBERS and not name.startswith("__"):
            found.append(StoredArray(name, shape, np.dtype(float), partial(load, name)))
        elif kind in ("struct", "cell") and math.prod(shape) <= _MOST_CELLS:
            found += _within(name, load(name))
    return found


def _within(name: str, value: Any) -> Iterator[StoredArray]:
    """The arrays in a structure or a cell array. Subclasses are MATLAB's objects."""
    if type(value) is not np.ndarray:
        return
    if not value.dtype.hasobject:
        yield StoredArray(name, value.shape, value.dtype, lambda: value)
    elif value.size <= _MOST_CELLS:
        for number, item in enumerate(value.ravel(order="F"), 1):
            place = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names or [""]:
                yield from _within(f"{place}/{field}".rstrip("/"), item[field] if field else item)


def _unpacks_to_more(file: IO[bytes], limit_bytes: int) -> bool:
    """Counts without keeping, since the sizes that a file states may be false."""
    header = file.read(_MATLAB_HEADER_BYTES)
    order = "<" if header.endswith(b"IM") else ">"
    while header.startswith(b"MATLAB") and len(tag := file.read(8)) == 8:
        kind, left = struct.unpack(f"{order}II", tag)
        if kind != _MATLAB_COMPRESSED:
            file.seek(left, 1)
            continue
        stream = zlib.decompressobj()
        while piece := file.read(min(left, _PIECE_BYTES)):
            left -= len(piece)
            limit_bytes -= len(stream.decompress(piece))
            if limit_bytes < 0:
                return True
    file.seek(0)
    return False
