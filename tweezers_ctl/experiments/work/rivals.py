"""Protocols that a control run can play beside the optimal one, and what the optimum saves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from protocols.line import LineProtocol
from protocols.optimal import ControlProblem
from protocols.sequence import Floats
from tweezers_ctl.experiments.work.measurement import Measurement
from tweezers_ctl.experiments.work.results import WorkResults
from tweezers_ctl.experiments.work.sections import number, row_cell
from tweezers_ctl.report.page import Section, Table


@dataclass(frozen=True)
class Rival:
    """`name` is the `protocol` of its settings. `protocols` takes the starts and the durations."""

    name: str
    summary_key: str
    legend: str
    title: str
    explanation: str
    protocols: Callable[[ControlProblem, Floats, Floats], list[LineProtocol]]

    def played(self, measurement: Measurement) -> bool:
        return bool(measurement.setting.parameters["protocol"] == self.name)


def optimal_protocols(problem: ControlProblem, u0_um: Floats, tf_s: Floats) -> list[LineProtocol]:
    return [LineProtocol.optimal(*ends, problem.bead) for ends in _best_ends(problem, u0_um, tf_s)]


def _ramps(problem: ControlProblem, u0_um: Floats, tf_s: Floats) -> list[LineProtocol]:
    return [LineProtocol.ramp(*ends) for ends in _best_ends(problem, u0_um, tf_s)]


def _memoryless(problem: ControlProblem, u0_um: Floats, tf_s: Floats) -> list[LineProtocol]:
    return optimal_protocols(replace(problem, bead=problem.bead.without_memory()), u0_um, tf_s)


def _best_ends(
    problem: ControlProblem, u0_um: Floats, tf_s: Floats
) -> list[tuple[float, float, float]]:
    uf_um = problem.best_end_um(u0_um, tf_s)
    return list(zip(u0_um.tolist(), uf_um.tolist(), tf_s.tolist(), strict=True))


RAMP = Rival(
    "ramp",
    "ramps",
    "plain ramp",
    "What the optimal protocol saves",
    "The total work of a plain ramp between the same ends, less that of the optimal protocol. "
    "Where the optimum is to stay put, no ramp is played.",
    _ramps,
)
MEMORYLESS = Rival(
    "memoryless",
    "memoryless",
    "memoryless",
    "What knowing the bath saves",
    "The total work of the protocol that would be optimal in a viscous bath of the same steady "
    "friction, less that of the optimal protocol. It is left out where the two are the same: "
    "where both stay put, or if no memory was found.",
    _memoryless,
)


def savings_over(rival: Rival, results: WorkResults) -> list[dict[str, Any]]:
    """Each rival follows the optimal setting of its start and duration."""
    savings = []
    for measurement in results.measurements:
        if measurement.setting.parameters["protocol"] == "optimal":
            optimal = measurement
        elif rival.played(measurement):
            savings.append(_saving(optimal, measurement))
    return savings


def _saving(optimal: Measurement, other: Measurement) -> dict[str, Any]:
    best, worse = optimal.mean(), other.mean()
    return {
        "u0_um": other.setting.parameters["u0_um"],
        "tf_s": other.setting.parameters["tf_s"],
        "saving_kt": worse.value - best.value,
        "saving_se_kt": math.hypot(worse.se, best.se),
        "saving_theory_kt": other.theory.prediction.work_kt - optimal.theory.prediction.work_kt,
    }


def savings_section(rival: Rival, savings: list[dict[str, Any]]) -> Section:
    rows = [
        [
            f"{saving['u0_um']:g}",
            number(saving["tf_s"], 3),
            row_cell(saving, "saving"),
            number(saving["saving_theory_kt"]),
        ]
        for saving in savings
    ]
    table = Table(["u0 (µm)", "tf (s)", "Saving (kT)", "Theory"], rows)
    return Section(rival.title, [rival.explanation, *[table] * bool(rows)], headline=True)
