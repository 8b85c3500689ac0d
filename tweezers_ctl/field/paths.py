"""Where calibrations are written. None is ever overwritten."""

from datetime import datetime
from itertools import count
from pathlib import Path

from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.files import remove, write_atomically

_UNFINISHED = ".unfinished"


def fresh_path(parent: Path = Path("calibrations")) -> Path:
    """A file under `parent` that is not yet taken, named after the date and time."""
    return untaken(parent / f"{datetime.now():%Y-%m-%d_%H%M%S}.json")


def untaken(path: Path) -> Path:
    paths = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in count(1))
    return next(one for one in paths if not one.exists())


def unfinished_path(out: Path) -> Path:
    """Where the points are kept until `out` can be written."""
    return out.with_name(out.name + _UNFINISHED)


def finished_path(unfinished: Path) -> Path | None:
    """The file that an unfinished calibration was meant to become."""
    return unfinished.with_suffix("") if unfinished.suffix == _UNFINISHED else None


def check_out(out: Path, resume: Path | str | None) -> None:
    """Refuse now what would otherwise fail half an hour from now."""
    if out.is_dir():
        raise InputError(f"{out}: this is a folder. Name a file, such as {out / 'field.json'}.")
    if out.exists():
        raise InputError(
            f"{out}: exists, and calibrations are never overwritten. Choose another --out."
        )
    unfinished = unfinished_path(out)
    if not unfinished.exists():
        try:
            write_atomically(unfinished, b"")
        except StorageError as error:
            raise InputError(str(error).replace(_UNFINISHED, "")) from None
        remove(unfinished)
    elif resume is None or not unfinished.samefile(resume):
        raise InputError(
            f"{out}: an unfinished calibration is waiting for this name. Go on with "
            f'--resume "{unfinished}", delete that file, or choose another --out.'
        )
