"""From a name, a path or a dict to checked settings, and back to a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, ValidationError

from tweezers_ctl.errors import InputError
from tweezers_ctl.files import write_atomically
from tweezers_ctl.settings.files import FORMAT_VERSION, Shelf, flatten, locate, read_toml
from tweezers_ctl.settings.messages import misplaced_booleans, problems
from tweezers_ctl.settings.rig import RigSettings

Source = str | Path | Mapping[str, Any]
"""The name of a shipped file, a path, or the content of such a file."""

Model = TypeVar("Model", bound=BaseModel)


def load_rig(source: Source | RigSettings = "sim") -> RigSettings:
    """Read and check the settings of a rig. Raises `InputError`."""
    if isinstance(source, RigSettings):
        return source
    return validated(RigSettings, *content_of(source, "rigs"))


def save_settings(settings: BaseModel, path: Path) -> None:
    """Write a file that stands alone, and loads back to the same settings."""
    content = settings.model_dump(mode="json", exclude_none=True)
    write_atomically(path, tomli_w.dumps({"format_version": FORMAT_VERSION, **content}).encode())


def content_of(source: Source, shelf: Shelf) -> tuple[dict[str, Any], Path | None]:
    """The keys, with `extends` resolved, and the file that they came from."""
    if isinstance(source, Mapping):
        return flatten(source, shelf, None), None
    path = locate(source, shelf)
    return flatten(read_toml(path), shelf, path), path


def validated(model: type[Model], content: dict[str, Any], origin: Path | None) -> Model:
    try:
        settings = model.model_validate(
            content, context={"folder": origin.parent if origin else "."}
        )
        found = list(misplaced_booleans(content, settings.model_dump()))
    except ValidationError as error:
        found = list(problems(error, model, content).values())
    if found:
        raise InputError("\n".join(f"{origin or 'settings'}: {problem}" for problem in found))
    return settings
