"""The class of each kind of experiment, entered as the class is defined."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path
from typing import Any

CLASSES: dict[str, type[Any]] = {}
_PACKAGE = __name__.rpartition(".")[0]


class DuplicateKindError(TypeError):
    """A second class claims a kind, so its runs would get the first one's analysis."""

    def __init__(self, kind: str, first: type, second: type) -> None:
        super().__init__(
            f'{_name(second)} has kind = "{kind}", which belongs to {_name(first)}. '
            'Give it its own, as in: kind: str = "my_kind"'
        )


def add(kind: str, model: type) -> None:
    if not is_built_in(model):
        load_built_in()  # They have the first claim.
    first = CLASSES.get(kind, model)
    if _name(first) != _name(model):  # A notebook may define the same class again.
        raise DuplicateKindError(kind, first, model)
    CLASSES[kind] = model


def is_built_in(model: type) -> bool:
    return model.__module__.startswith(f"{_PACKAGE}.")


@cache
def load_built_in() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)], f"{_PACKAGE}."):
        importlib.import_module(module.name)


def _name(model: type) -> str:
    return f"{model.__module__}.{model.__qualname__}"
