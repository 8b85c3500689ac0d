"""The user's own preferences. They live apart from any rig, experiment or run."""

import os
from pathlib import Path

import platformdirs
import tomli_w

from tweezers_ctl.errors import InputError
from tweezers_ctl.files import write_atomically
from tweezers_ctl.settings.files import read_toml
from tweezers_ctl.settings.messages import nearest

FORMAT_VERSION = 1
_KEYS = ("format_version", "notify")


def preferences_folder() -> Path:
    chosen = os.environ.get("TWEEZERS_PREFERENCES")
    return Path(chosen or platformdirs.user_config_dir("tweezers-ctl", False))


def preferences_file() -> Path:
    return preferences_folder() / "preferences.toml"


def preferred_command() -> str:
    """What to run when a run ends or needs attention; empty for nothing. Raises `InputError`."""
    path = preferences_file()
    if not path.is_file():
        return ""
    content = read_toml(path)
    if (version := content.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version = {version}, but this program reads {FORMAT_VERSION}. "
            "Update tweezers-ctl."
        )
    for key in content.keys() - _KEYS:
        raise InputError(f"{path}: {key} is not a preference.{nearest(key, _KEYS)} Remove it.")
    if not isinstance(command := content.get("notify", ""), str):
        raise InputError(f"{path}: notify = {command} is not text. Write notify = 'COMMAND'.")
    return command


def prefer_command(command: str) -> None:
    content = {"format_version": FORMAT_VERSION, "notify": command}
    write_atomically(preferences_file(), tomli_w.dumps(content).encode())
