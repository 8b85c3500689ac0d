"""Calibration files: finished ones, and the points of one that was interrupted."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from pydantic import AwareDatetime, ConfigDict, TypeAdapter, ValidationError

from calibration.mapping.record import Record
from calibration.mapping.result import FORMAT, FORMAT_VERSION, FieldCalibration, check_seal, sealed
from tweezers_ctl.errors import InputError
from tweezers_ctl.files import to_json, write_atomically
from tweezers_ctl.tables.text import read_text

_LARGEST_BYTES = 20_000_000
_NUMBER_LIST = re.compile(r"\[\n[-+.,\deE\s]+\]")


@dataclass(frozen=True)
class Measurements:
    """What a wizard needs to go on. A finished calibration holds the same keys, among others."""

    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(allow_inf_nan=False)

    created: AwareDatetime
    identity: dict[str, str]
    record: Record


_MEASUREMENTS = TypeAdapter(Measurements)


def load_calibration(path: Path | str) -> FieldCalibration:
    """Read a file from `tweezers calibrate`. Raises `InputError`."""
    stored = _read(Path(path))
    if stored.get("unfinished"):
        raise InputError(
            f"{path}: this calibration is unfinished. "
            f'Finish it: tweezers calibrate --resume "{path}"'
        )
    with _damage_named(path):
        return FieldCalibration.from_dict(stored)


def save_calibration(calibration: FieldCalibration, path: Path | str) -> None:
    _write(calibration.to_dict(), Path(path))


def load_measurements(path: Path | str) -> Measurements:
    """From a finished or an unfinished calibration. Raises `InputError`."""
    stored = _read(Path(path))
    with _damage_named(path):
        measurements = _MEASUREMENTS.validate_python(stored)
        check_seal(stored)
    return measurements


def save_measurements(measurements: Measurements, path: Path) -> None:
    content = _MEASUREMENTS.dump_python(measurements, mode="json")
    _write(sealed({"unfinished": True, **content}), path)


def _write(content: dict[str, Any], path: Path) -> None:
    text = _NUMBER_LIST.sub(lambda found: json.dumps(json.loads(found[0])), to_json(content, 1))
    write_atomically(path, f"{text}\n".encode())


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, _LARGEST_BYTES)
    foreign = InputError(
        f"{path}: this is not a field calibration. Name a file from `tweezers calibrate`."
    )
    if FORMAT not in text:
        raise foreign
    with _damage_named(path):
        stored = json.loads(text)
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise foreign
    if (version := stored.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: format_version = {version!r}, but this program reads versions "
            f"1 to {FORMAT_VERSION}. Update tweezers-ctl."
        )
    return stored


@contextmanager
def _damage_named(path: Path | str) -> Iterator[None]:
    try:
        yield
    except (ValueError, RecursionError) as error:
        problem = str(error)
        if isinstance(error, ValidationError):
            first = error.errors()[0]
            problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        raise InputError(
            f"{path}: the calibration is damaged ({problem}). "
            "Restore it from a copy, or run `tweezers calibrate` again."
        ) from None
