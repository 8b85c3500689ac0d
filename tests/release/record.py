"""Describes the program's interface as plain data.

With a checkout of a release on PYTHONPATH, `python tests/release/record.py OUT.json` writes its
record. A record is never written again.
"""

import enum
import inspect
import json
import sys
import tempfile
from collections import deque
from contextlib import chdir, suppress
from pathlib import Path

import pydantic
import typer

import tweezers_ctl as tw
from tweezers_ctl.cli import app

PACKAGES = ("tweezers_ctl", "calibration", "protocols", "sim_backend", "drivers")
# The machinery behind a rig and a session. These names are held, but not what lies inside.
MACHINERY = ("stage", "attendant", "simulation")
DOCUMENTED_DEEPER = ("Session() monitor status", "Session() monitor status bead")


def released():
    return json.loads((Path(__file__).parents[1] / "fixtures/v1/interface.json").read_bytes())


def arguments_of(function):
    """Each as [name, kind, default], without the default where it is required."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [_text(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def commands():
    """For each command, its arguments by position and its flags, with what they take."""
    return {
        name: {
            spelling: {
                "required": each.required,
                "default": _text(each.default),
                "takes_value": not getattr(each, "is_flag", False),
                "repeats": each.multiple,
            }
            for place, each in enumerate(
                sorted(command.params, key=lambda each: each.param_type_name)
            )
            for spelling in (
                [f"argument {place + 1}"]
                if each.param_type_name == "argument"
                else each.opts + each.secondary_opts
            )
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def keys_of(value, path=""):
    """Every key at any depth, as in `settings[].work_kt`."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, f"{path}[]")}
    if isinstance(value, dict):
        paths = {f"{path}.{key}".removeprefix("."): item for key, item in value.items()}
        return set(paths).union(*(keys_of(item, key) for key, item in paths.items()))
    return set()


def follow(roots, path):
    """The object at a path such as `load_run() settings 0 forward`."""
    root, *steps = path.split()
    found = roots[root]
    for step in steps:
        found = found[int(step)] if step.isdigit() else getattr(found, step)
    return found


def _text(default):
    return "a function" if inspect.isfunction(default) else repr(default)


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in PACKAGES


def _members(thing):
    """Public names, but for those that a library's base class brings."""
    kind = thing if isinstance(thing, type) else type(thing)
    foreign = {name for base in kind.__mro__ if not _is_ours(base) for name in dir(base)}
    names = set(dir(thing)) - foreign
    if isinstance(thing, pydantic.BaseModel):
        names |= set(kind.model_fields)
    held = {"__enter__", "__exit__", "__iter__", "__len__", "__call__"}
    return sorted(name for name in names if not name.startswith("_") or name in held)


def _value(thing, name):
    """None for a property that has no value yet."""
    with suppress(AssertionError):
        return getattr(thing, name)


def _objects(roots):
    """The members of each class that can be reached from `roots`, under its shortest path."""
    found, seen, waiting = {}, set(), deque(roots.items())
    while waiting:
        path, thing = waiting.popleft()
        if type(thing) in (list, tuple) and thing:
            waiting.append((f"{path} 0", thing[0]))
        elif _is_ours(type(thing)) and type(thing) not in seen:
            seen.add(type(thing))
            members = {name: _value(thing, name) for name in _members(thing)}
            found[path] = {
                "members": {
                    name: arguments_of(value) if inspect.ismethod(value) else None
                    for name, value in members.items()
                },
                "unpacks_to": list(getattr(thing, "_fields", [])),
            }
            waiting += [(f"{path} {n}", v) for n, v in members.items() if n not in MACHINERY]
    return {path: entry for path, entry in found.items() if _is_public(path)}


def _is_public(path):
    """What is returned and its attributes. Further in lie the internal packages."""
    return sum(not step.isdigit() for step in path.split()) <= 2 or path in DOCUMENTED_DEEPER


def _export(thing):
    if not isinstance(thing, type):
        return {"arguments": arguments_of(thing)}
    if issubclass(thing, enum.Enum):
        return {"values": {member.name: member.value for member in thing}}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    return {"arguments": arguments_of(thing), "members": _members(thing)}


def _record():
    import tour

    tour.furnish()
    with tour.returned_objects() as roots:
        objects = _objects(roots)
    printed = {name: tour.printed_json(line) for name, line in tour.COMMAND_LINES.items()}
    printed["reproduce"] = tour.printed_json(
        ["reproduce", "--rig", "rig.toml", "--seed", "3", "--quick"]
    )
    return {
        "exports": {name: _export(getattr(tw, name)) for name in tw.__all__},
        "objects": objects,
        "commands": commands(),
        "json": {name: sorted(keys_of(content)) for name, content in printed.items()},
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        record = _record()
    with Path(sys.argv[1]).open("x", encoding="utf-8") as file:
        # A line for each entry.
        parts = (
            f'"{part}": {{\n'
            + ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())
            + "\n}"
            for part, entries in record.items()
        )
        file.write("{" + ",\n".join(parts) + "}\n")
