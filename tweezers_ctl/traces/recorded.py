"""What a recording of the console says about itself."""

from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.text import read_text

RECORDED_POSITIONS = "positions.csv"
_CONDITIONS = "recording.json"
_FORMAT_VERSION = 1
_LARGEST_BYTES = 10_000_000


class _Conditions(BaseModel):
    format_version: int = Field(le=_FORMAT_VERSION)
    exposure_s: float = Field(ge=0)
    temperature_c: float | None = Field(None, ge=-100, le=200)


def recording_folder(path: Path) -> Path | None:
    """If `path` is a recording, or its table of positions."""
    folder = path.parent if path.name == RECORDED_POSITIONS else path
    return folder if folder.is_dir() and (folder / _CONDITIONS).is_file() else None


def recorded_conditions(folder: Path) -> tuple[float, float | None]:
    """The exposure in s, and the temperature in °C if the rig knew it."""
    path = folder / _CONDITIONS
    try:
        conditions = _Conditions.model_validate_json(read_text(path, _LARGEST_BYTES))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path}: {' '.join([*map(str, first['loc']), first['msg']])}. If a newer tweezers-ctl "
            "wrote it, update this one. Or move it away, and give --exposure-s and --temperature-c."
        ) from None
    return conditions.exposure_s, conditions.temperature_c
