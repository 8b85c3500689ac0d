"""The one reader of tables. A file's first bytes say what it is, whatever its name."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables import containers
from tweezers_ctl.tables.arrays import array_table
from tweezers_ctl.tables.cells import quoted
from tweezers_ctl.tables.layout import MAX_HEADER_LINES, split_lines
from tweezers_ctl.tables.table import Table
from tweezers_ctl.tables.text import read_bytes, to_text, too_many_rows
from tweezers_ctl.tables.text_table import text_table, too_long_a_line
from tweezers_ctl.tables.workbook import sheet_lines

MAX_ROWS = 10_000_000

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_PLACES = (0, 512, 1024, 2048)  # After a block of the writer's own, such as MATLAB's.
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"\d.-]|null|NaN))')
_UNBROKEN_BYTES = 20_000_000  # A smaller file is decoded first, which may name a better cause.
_ONLY_ONE = "Save the one that is meant in a file of its own."

_Lister = Callable[[Path, ExitStack], list[containers.StoredArray]]


def read_table(
    path: Path | str, max_rows: int = MAX_ROWS, part: str | None = None, can_choose: bool = False
) -> Table:
    """Raises InputError unless the file has rows of numbers.

    Args:
        part: The name of an array or a sheet, where there are several.
        can_choose: Whether the user has the options that give `part`.
    """
    path = Path(path)
    kind, lister = _kind(path)
    try:
        if not kind:
            return _from_text(path, max_rows, part)
        with _damage_named(path, kind), ExitStack() as cleanup:
            if lister:
                way_out = "Choose with --array NAME, or set several side by side: --array x,t."
                stored = lister(path, cleanup)
                return array_table(path, stored, part, max_rows, way_out * can_choose or _ONLY_ONE)
            way_out = "Choose with --sheet NAME."
            title, lines = sheet_lines(path, part, max_rows, way_out * can_choose or _ONLY_ONE)
        return replace(text_table(path, lines, "row"), part=f"the sheet {quoted(title)}")
    except MemoryError:
        raise InputError(f"{path}: there is too little memory to read it. Use a part.") from None


def _from_text(path: Path, max_rows: int, part: str | None) -> Table:
    content = read_bytes(path)
    # Before decoding, which can take four times the memory.
    if max(content.count(b"\n"), content.count(b"\r") // 2) > max_rows + MAX_HEADER_LINES:
        raise too_many_rows(path, max_rows)
    for at in range(0, len(content) - _UNBROKEN_BYTES, _UNBROKEN_BYTES):
        if all(content.find(end, at, at + _UNBROKEN_BYTES) < 0 for end in (b"\n", b"\r")):
            raise too_long_a_line(path)
    text = to_text(path, content)[0]
    del content
    if text.count("\n") > max_rows + MAX_HEADER_LINES:
        raise too_many_rows(path, max_rows)
    if part is not None:
        raise InputError(f"{path}: a text file has no arrays or sheets. Leave out {quoted(part)}.")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty. Export it again.")
    if _JSON_START.match(text) and text[-100:].rstrip().endswith(("}", "]")):
        raise InputError(
            f"{path}: this is JSON, not a table. Save the positions as CSV or .npy, with one row "
            "for each frame."
        )
    return text_table(path, split_lines(text))


def _kind(path: Path) -> tuple[str, _Lister | None]:
    """What a binary file is called, and what lists its arrays. The name is empty for all else."""
    head, members = b"", []
    with suppress(OSError, ValueError, zipfile.BadZipFile, NotImplementedError):
        if path.is_file():  # Bytes taken from a pipe would be lost.
            with path.open("rb") as file:
                head = file.read(_HDF5_PLACES[-1] + len(_HDF5))
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                members = archive.namelist()
    if any(head.startswith(_HDF5, place) for place in _HDF5_PLACES):
        return "a MATLAB file" if head.startswith(b"MATLAB") else "HDF5", containers.in_hdf5
    # Version 4 has no signature, but begins with a small number of four bytes.
    oldest = path.suffix.lower() == ".mat" and b"\0\0" in head[:4] and b"\xff" not in head[:4]
    if oldest or (head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")):
        return "a MATLAB file", containers.in_matlab
    if head.startswith(b"\x93NUMPY"):
        return "a NumPy file", containers.in_npy
    if any(name.endswith(".npy") for name in members):
        return "a NumPy archive", containers.in_npz
    return "a workbook" if "xl/workbook.xml" in members else "", None


@contextmanager
def _damage_named(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and the like, which are not read.
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        why = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"{path}: cannot be read as {kind} ({why}). It may be damaged or cut short: copy or "
            "save it again."
        ) from None
