"""The kinds of experiment: built in, from installed packages, or defined by a script."""

import logging
from dataclasses import dataclass, field
from functools import cache

from drivers.plugins import Plugin, PluginError, installed
from tweezers_ctl.experiments import register
from tweezers_ctl.experiments.base import Experiment

GROUP = "tweezers_ctl.experiments"


@dataclass
class _Outside:
    """The plug-in behind each kind, and why others cannot be used."""

    plugins: dict[str, Plugin] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)


def experiment_kinds() -> dict[str, type[Experiment]]:
    """Every usable kind, by name."""
    problems = broken_kinds()
    return {
        kind: model
        for kind, model in sorted(register.CLASSES.items())
        if kind not in problems or register.is_built_in(model)
    }


def broken_kinds() -> dict[str, str]:
    """Why each plug-in that cannot be used cannot, by the kind that it claims."""
    return _outside().problems


def origin_of(kind: str) -> dict[str, str]:
    """What a run adds to its versions, to say where its kind comes from."""
    model = experiment_kinds().get(kind)
    if model is None or register.is_built_in(model):
        return {}
    if (plugin := _outside().plugins.get(kind)) and plugin.packages:
        return {**plugin.packages, "kind_package": next(iter(plugin.packages))}
    return {"kind_module": model.__module__}


def _outside() -> _Outside:
    register.load_built_in()
    return _load(*installed(GROUP).items())


@cache
def _load(*plugins: tuple[str, Plugin]) -> _Outside:
    outside = _Outside()
    for kind, plugin in plugins:
        try:
            model = plugin.load()
            if register.CLASSES.get(kind) is not model:
                raise plugin.refusal(
                    "its entry point must be a subclass of Experiment that has design, analyse "
                    f'and kind = "{kind}"'
                )
            outside.plugins[kind] = plugin
        except PluginError as error:
            outside.problems[kind] = str(error)
            logging.getLogger(__name__).warning("Warning: the kind %s", error)
    return outside
