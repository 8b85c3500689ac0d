"""Choosing one of a file's arrays or sheets by name."""

import re
from pathlib import Path

from tweezers_ctl.errors import InputError
from tweezers_ctl.tables.cells import quoted

_MOST_LISTED = 40


def choose_part(
    path: Path, kind: str, sizes: dict[str, str], name: str | None, way_out: str
) -> str:
    """The key of `sizes` that `name` means. It may leave out the groups, and write . for /."""
    if name in sizes:
        return name
    if name is None:
        found = list(sizes)
    else:
        found = [key for key in sizes if _plain(key) == _plain(name)]
        found = found or [key for key in sizes if _plain(key).endswith(_plain(name))]
    if len(found) == 1:
        return found[0]
    keys = found or list(sizes)
    problem = (
        f"there are {len(keys)} {kind}s" if found else f"there is no {kind} {quoted(str(name))}"
    )
    listed = [f"{key[:200]!r} ({sizes[key]})".removesuffix(" ()") for key in keys[:_MOST_LISTED]]
    more = ", ..." if len(keys) > _MOST_LISTED else ""
    raise InputError(
        f"{path}: {problem}{':' if found else '. It has'} {', '.join(listed)}{more}. {way_out}"
    )


def _plain(name: str) -> str:
    return "/" + re.sub(r"[./]+", "/", name.casefold()).strip(" /")
