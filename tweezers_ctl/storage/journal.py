"""An append-only file of checksummed records: the truth about a run until it is complete.

HDF5 does not survive a kill in mid-write. Here a kill can only tear the last record, which
readers ignore. Readers take no lock, so they never disturb the writer.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.files import to_json, write_atomically

_MAGIC = b"tweezers-ctl journal 2\n"
_KNOWN_MAGIC = (b"tweezers-ctl journal 1\n", _MAGIC)
_HEAD = struct.Struct("<III")  # Bytes of JSON, bytes of data, CRC-32 of both.
_SYNC_EVERY_S = 0.5

NONSENSE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
"""What stored values of the wrong kind raise when they are used."""


class Record(NamedTuple):
    fields: dict[str, Any]
    data: bytes
    end: int


@contextmanager
def making_sense_of(path: Path) -> Iterator[None]:
    """A checksum shows that a record is as it was written, but not that this program wrote it."""
    try:
        yield
    except InputError:
        raise
    except NONSENSE as error:
        raise InputError(
            f"{path}: a record is whole, but cannot be understood ({error!r:.200}). If a newer "
            "tweezers-ctl wrote it, update this one; otherwise restore it from a backup."
        ) from error


def read_journal(path: Path) -> Iterator[Record]:
    """Every whole record, up to the first that is torn."""
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) not in _KNOWN_MAGIC:
            raise InputError(
                f"{path}: not a journal that this program can read. If a newer tweezers-ctl "
                "wrote it, update this one."
            )
        size = os.fstat(file.fileno()).st_size
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            text_bytes, data_bytes, checksum = _HEAD.unpack(head)
            if not 0 < text_bytes <= size - file.tell() - data_bytes:
                return
            body = file.read(text_bytes + data_bytes)
            if zlib.crc32(body) != checksum:
                return
            with making_sense_of(path):
                fields = {**json.loads(body[:text_bytes])}
            yield Record(fields, body[text_bytes:], file.tell())


def create_journal(path: Path, first: dict[str, Any]) -> None:
    write_atomically(path, _MAGIC + _encode(first, b""))


class JournalWriter:
    """Appends to a journal, after its last whole record."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._end = max((record.end for record in read_journal(path)), default=len(_MAGIC))
        self._file = path.open("r+b", buffering=0)
        self._file.write(_MAGIC)  # What follows is of this version, which can read the earlier.
        self._file.seek(self._end)
        if torn := self._file.read():
            # Mostly half a trial, but after damage to the disk it could be much more.
            write_atomically(path.with_name(f"{path.name}.torn-at-{self._end}"), torn)
            self._cut()
        self._synced_at = time.monotonic()

    def append(self, fields: dict[str, Any], data: bytes = b"") -> None:
        """On return the record survives a kill; within half a second of work, a power cut."""
        left = memoryview(_encode(fields, data))
        try:
            while left:
                left = left[self._file.write(left) :]
            if time.monotonic() - self._synced_at > _SYNC_EVERY_S:
                os.fsync(self._file.fileno())
                self._synced_at = time.monotonic()
        except OSError as error:
            with suppress(OSError):
                self._cut()
            raise StorageError(
                f"{self._path}: cannot be written ({error.strerror or error}). The trials so far "
                "are whole. Free some space, and resume the run."
            ) from error
        self._end = self._file.tell()

    def close(self) -> None:
        with self._file, suppress(OSError):
            os.fsync(self._file.fileno())

    def _cut(self) -> None:
        self._file.truncate(self._end)
        self._file.seek(self._end)


def _encode(fields: dict[str, Any], data: bytes) -> bytes:
    text = to_json(fields, indent=None).encode()
    return _HEAD.pack(len(text), len(data), zlib.crc32(data, zlib.crc32(text))) + text + data
