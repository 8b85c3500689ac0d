"""Turns what pydantic found into messages with the key, the value and the way out."""

import difflib
import typing
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from drivers.plugins import PluginError
from drivers.registry import settings_for
from drivers.settings import DeviceSettings

_LONGEST_VALUE = 60


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or nothing if none is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = [choice for choice in by_lower if choice.startswith(f"{word.lower()}_")]
    close = close or difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    return f" Did you mean {by_lower[close[0]]}?" if close else ""


def problems(
    error: ValidationError, model: type[BaseModel], content: Mapping[str, Any]
) -> dict[str, str]:
    """One message for each bad key, by its dotted name; "" is for the file as a whole."""
    found: dict[str, str] = {}
    for detail in error.errors():
        path = _path(detail, content)
        found.setdefault(".".join(path), _message(detail, path, model, content))
    return found


def misplaced_booleans(content: Any, validated: Any, key: str = "") -> Iterator[str]:
    """pydantic would quietly read true as 1."""
    if isinstance(content, bool) and not isinstance(validated, bool):
        yield f"{key} = {_shown(content)}: a number is needed here."
    elif isinstance(content, Mapping) and isinstance(validated, Mapping):
        for name in content.keys() & validated.keys():
            yield from misplaced_booleans(
                content[name], validated[name], f"{key}.{name}".lstrip(".")
            )
    elif isinstance(content, list) and isinstance(validated, list | tuple):
        for given, taken in zip(content, validated, strict=False):
            yield from misplaced_booleans(given, taken, key)


def _path(detail: ErrorDetails, content: Any) -> list[str]:
    """The keys that the user wrote, without pydantic's list positions and union tags."""
    path = []
    for step in detail["loc"]:
        if isinstance(content, Mapping) and step in content:
            path.append(str(step))
            content = content[step]
        elif isinstance(content, list) and isinstance(step, int) and step < len(content):
            content = content[step]
    if detail["type"] == "missing" and isinstance(detail["loc"][-1], str):
        path.append(detail["loc"][-1])
    return path


def _message(detail: ErrorDetails, path: list[str], model: type[BaseModel], content: Any) -> str:
    key, kind, context = ".".join(path), detail["type"], detail.get("ctx", {})
    given = f"{key} = {_shown(detail['input'])}"
    if kind == "extra_forbidden":
        return f"{key} is not a known key.{_suggestion(path, model, content)}"
    if kind == "missing":
        wanted = "needs more values" if isinstance(detail["loc"][-1], int) else "is missing"
        return f"{key} {wanted}. Add it."
    if kind == "value_error":
        text = str(context["error"])
        return text if not path or text.startswith(path[-1]) else f"{key}: {text}"
    if kind == "union_tag_invalid":
        return f'{key}.kind = "{context["tag"]}" is unknown. Use one of {context["expected_tags"]}.'
    if kind == "union_tag_not_found":
        return f"{key}.kind is missing. Add it."
    if kind == "finite_number":
        return f"{given}: use a finite number."
    return f"{given}: {detail['msg'].replace('Input should be', 'it must be')}."


def _suggestion(path: list[str], model: type[BaseModel], content: Any) -> str:
    keys = list(dict.fromkeys(_keys(model, content)))
    *table, word = path
    here = [key[-1] for key in keys if list(key[:-1]) == table]
    homes = [".".join(key[:-1]) for key in keys if key[-1] == word and list(key[:-1]) != table]
    if word == "extends" or "" in homes:
        return " Move it up, above the first [table]."
    if homes:
        return f" It belongs under [{homes[0]}]."
    return nearest(word, [*here, "extends"]) or f" Known here: {', '.join(here)}."


def _keys(annotation: Any, content: Any, within: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    table = content if isinstance(content, Mapping) else {}
    if annotation is DeviceSettings and (content is not None or within[0] == "hardware"):
        with suppress(PluginError):
            annotation = settings_for(within[-1], table)
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*within, name)
            yield from _keys(field.annotation, table.get(name), (*within, name))
    for argument in typing.get_args(annotation):
        yield from _keys(argument, content, within)


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value).replace("'", '"')
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
