"""An experiment that is being edited: what is wrong with it, or else what it would do."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from calibration.mapping.result import FieldCalibration
from protocols.bead import Bead
from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.kinds import experiment_kinds
from tweezers_ctl.report.plots import Plot
from tweezers_ctl.runner.planning import Plan, plan_experiment
from tweezers_ctl.settings.messages import problems
from tweezers_ctl.settings.rig import RigSettings


@dataclass(frozen=True)
class CheckedForm:
    """Either the form's `problems`, by dotted key ("" for the whole), or its plan and preview."""

    problems: dict[str, str] = field(default_factory=dict)
    plan: Plan | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)


def check_form(
    content: Mapping[str, Any],
    rig: RigSettings,
    bead: Bead | None = None,
    calibration: FieldCalibration | None = None,
) -> CheckedForm:
    """Check the content of an experiment file, and preview it for a bead. Touches no device."""
    model = experiment_kinds()[content["kind"]]
    try:
        plan = plan_experiment(model.model_validate(dict(content)), rig, bead, calibration)
    except ValidationError as error:
        found = problems(error, model, content)
    except InputError as error:
        found = {"": str(error)}
    else:
        return CheckedForm(
            {}, plan, plan.summary, plan.experiment.preview(plan.bead, plan.settings)
        )
    keys = list(_dotted_keys(content))
    return CheckedForm({_culprit(key, message, keys): message for key, message in found.items()})


def _dotted_keys(content: Mapping[str, Any], within: str = "") -> Iterator[str]:
    for key, value in content.items():
        if isinstance(value, Mapping):
            yield from _dotted_keys(value, f"{within}{key}.")
        elif key != "kind":
            yield within + key


def _culprit(table: str, message: str, keys: list[str]) -> str:
    """A rule that spans several keys is shown at the first one that its message names."""
    if table in keys:
        return table
    named = [
        (found.start(), key.count("."), key)
        for key in keys
        if key.startswith(table) and (found := re.search(rf"\b{key.rpartition('.')[2]}\b", message))
    ]
    return min(named)[2] if named else table
