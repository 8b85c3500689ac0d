"""From a name, a path or a dict to a checked experiment of the right kind."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.kinds import broken_kinds, experiment_kinds
from tweezers_ctl.settings.loading import Source, content_of, validated
from tweezers_ctl.settings.messages import nearest


def load_experiment(source: Source | Experiment) -> Experiment:
    """Read and check the settings of an experiment. Raises `InputError`."""
    if isinstance(source, Experiment):
        return source
    content, origin = content_of(source, "experiments")
    kinds, kind = experiment_kinds(), content.get("kind")
    if not isinstance(kind, str) or kind not in kinds:
        if broken := broken_kinds().get(str(kind)):
            raise InputError(f"{origin or 'settings'}: the kind {broken}")
        problem = "kind is missing." if kind is None else f'kind = "{kind}" is unknown.'
        raise InputError(
            f"{origin or 'settings'}: {problem}{nearest(str(kind), kinds)} "
            f"Set kind to one of: {', '.join(kinds)}. Other kinds need their package installed."
        )
    return validated(kinds[kind], content, origin)


def stored_experiment(
    content: Mapping[str, Any], versions: Mapping[str, str], folder: Path
) -> Experiment:
    """The experiment of a run. If its kind is not installed, the error names what to install."""
    kind = str(content.get("kind"))
    if kind in experiment_kinds() or kind in broken_kinds():
        return load_experiment(content)
    if package := versions.get("kind_package"):
        way_out = f"Install the package {package} (the run used version {versions.get(package)})."
    elif module := versions.get("kind_module"):
        way_out = f"It was defined in the module {module}: work from a script that defines it."
    else:
        way_out = f"Update tweezers-ctl to {versions.get('tweezers-ctl')} or later."
    raise InputError(
        f'{folder}: this run\'s kind, "{kind}", is not installed. {way_out} '
        "Without it, tweezers_ctl.load_run still reads the trials."
    )
