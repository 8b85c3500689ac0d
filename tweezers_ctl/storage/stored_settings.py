"""Keeps a run folder from making this program run code, or read another file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tweezers_ctl.errors import InputError

_REFERENCES = ("function", "file", "extends")


def self_contained(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The stored settings of a run, which hold numbers in place of any function or file."""
    tables: list[Mapping[str, Any]] = [content]
    for table in tables:
        tables.extend(value for value in table.values() if isinstance(value, Mapping))
        for key in _REFERENCES:
            if table.get(key) is not None:
                raise InputError(
                    f"{folder}: the stored settings have {key} = {table[key]!r}, which no run "
                    "stores, so they were changed afterwards. Use an unchanged copy of the run."
                )
    return content
