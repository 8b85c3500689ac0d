"""Settings files on disk: the shipped ones, `extends`, and the format version."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from drivers.registry import DEFAULT_MAKES
from tweezers_ctl.errors import InputError
from tweezers_ctl.settings.messages import nearest
from tweezers_ctl.tables.text import read_bytes, to_text

Shelf = Literal["rigs", "experiments"]
FORMAT_VERSION = 1

_PACKAGE = Path(__file__).parents[1]
# A wheel has the files inside the package; a checkout has them beside it.
_CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
_LARGEST_BYTES = 20_000_000
_DEEPEST_EXTENDS = 16
# Text copied from a web page or a PDF brings no-break spaces. Those in a file's name are meant.
_QUOTED_OR_ODD_SPACE = re.compile(
    r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*')|[\u00a0\u2000-\u200b\u202f\u3000]"""
)
# Keys that say the same thing in two ways. A file that gives one drops the inherited other.
_ALTERNATIVES = [{"repetitions", "target_se_kt"}, {"tf_s", "tf_over_tc"}]


def shipped(shelf: Shelf) -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in (_CONFIGS / shelf).glob("*.toml")))


def locate(name: str | Path, shelf: Shelf, beside: Path = Path(), but: Path | None = None) -> Path:
    """A file of that path if there is one, or else the shipped file of that name."""
    try:
        path = beside / Path(name).expanduser()
        known = shipped(shelf)
        if path.is_file() and path.resolve() != but:
            return path
        if str(name) in known:
            return known[str(name)]
        # Notepad adds .txt, and Windows hides it.
        for suffix in (".toml", ".txt", ".toml.txt"):
            if (longer := Path(f"{path}{suffix}")).is_file():
                raise InputError(f"{name}: no such file. Did you mean {longer.name}?")
    except (OSError, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name!r} is not a usable file name ({error}).") from None
    raise InputError(
        f"{name}: no such file, and none of the shipped {shelf} has that name."
        f"{nearest(str(name), known)} Shipped: {', '.join(known)}."
    )


def read_toml(path: Path) -> dict[str, Any]:
    text, code_page = to_text(path, read_bytes(path, _LARGEST_BYTES))
    text = _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. {_odd_character(text, str(error), code_page)}"
            "Write key = value, with a decimal point in numbers, text in straight quotes, and "
            "Windows paths in 'single quotes'."
        ) from None


def _odd_character(text: str, error: str, code_page: str) -> str:
    """A sentence about what is not ASCII up to the place of the error, where that is its cause."""
    place = re.search(r"line (\d+), column (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1][: int(place[2])] if place else ""
    # Within closed quotes any character is allowed.
    odd = re.search(r"[^\x00-\x7f]", _QUOTED_OR_ODD_SPACE.sub("", line))
    if not odd:
        return ""
    named = f"That line has {odd[0]!r} ({unicodedata.name(odd[0], 'no character').lower()})"
    if code_page:
        return (
            f"{named}, since the file's encoding is not UTF-8, and it was read as {code_page}. "
            "Type it again, and save the file as UTF-8. "
        )
    if odd[0] in "ÂÃâï\ufffd":
        return f"{named}, which a change of encoding left behind. Delete it. "
    return f"{named}. "


def flatten(
    content: Mapping[str, Any], shelf: Shelf, origin: Path | None, within: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """The content with all that it extends filled in."""
    where = origin or "settings"
    own = dict(content)
    version = own.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{where}: format_version = {version!r}, but this program reads version "
            f"{FORMAT_VERSION}. Update tweezers-ctl."
        )
    if "extends" not in own:
        return own
    name = own.pop("extends")
    if not isinstance(name, str):
        raise InputError(f'{where}: extends = {name!r}. Give one name in quotes, such as "sim".')
    here = origin.resolve() if origin else None
    try:
        parent = locate(name, shelf, origin.parent if origin else Path(), but=here).resolve()
    except InputError as error:
        raise InputError(f"{where}: extends = {error}") from None
    if parent in within:
        raise InputError(f'{where}: extends = "{name}" leads in a circle. Remove one `extends`.')
    if len(within) >= _DEEPEST_EXTENDS:
        raise InputError(
            f'{where}: extends = "{name}" makes a chain of more than {_DEEPEST_EXTENDS} files. '
            "Merge some of them."
        )
    inherited = flatten(read_toml(parent), shelf, parent, (*within, parent))
    return merge(_anchored(inherited, parent.parent), own)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, unless `kind` or `make` differs. All else is replaced whole."""
    given = {key for key, value in changes.items() if value is not None}
    dropped = {key for keys in _ALTERNATIVES if keys & given for key in keys}
    merged = {key: value for key, value in base.items() if key not in dropped}
    for key, value in changes.items():
        old = merged.get(key)
        if isinstance(old, Mapping) and isinstance(value, Mapping) and _alike(key, old, value):
            merged[key] = merge(old, value)
        else:
            merged[key] = value
    return merged


def _alike(key: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    before = {"kind": old.get("kind"), "make": old.get("make", DEFAULT_MAKES.get(key))}
    return all(new.get(name, value) == value for name, value in before.items())


def _anchored(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """An inherited `file` or `function` lies beside the settings that named it."""
    anchored = dict(content)
    for key, value in content.items():
        if isinstance(value, dict):
            anchored[key] = _anchored(value, folder)
        elif key in ("file", "function") and isinstance(value, str):
            anchored[key] = str(folder / Path(value).expanduser())
    return anchored
