"""The preview, the live plot and the CSV of a kind that writes none of its own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from tweezers_ctl.report.plots import Plot, Series
from tweezers_ctl.trials import SweepPoint, Trial

if TYPE_CHECKING:
    from tweezers_ctl.storage.run import Run


def preview(settings: list[SweepPoint]) -> list[Plot]:
    legs = [(f"{s.title}, {name}", leg) for s in settings for name, leg in s.legs.items()]

    def curves(column: str) -> list[Series]:
        return [
            Series(label, leg.t_s, getattr(leg, column), group=number)
            for number, (label, leg) in enumerate(legs)
        ]

    return [
        Plot("Place of the trap", "time (s)", "x (µm)", curves("x_um")),
        Plot("Strength of the trap", "time (s)", "κ over the working κ", curves("strength")),
    ]


class LatestTrial:
    def __init__(self) -> None:
        self._series: list[Series] = []

    def add(self, trial: Trial) -> None:
        self._series = [Series(trial.direction, trial.t_s[trial.ok], trial.x_um[trial.ok])]

    def plot(self) -> Plot:
        return Plot("The latest trial", "time (s)", "x (µm)", self._series)


def export(run: "Run") -> Iterator[dict[str, Any]]:
    for trial in run.trials():
        leg = run.settings[trial.setting].legs[trial.direction]
        trap_x_um, trap_y_um, strength = leg.at(trial.t_s)
        yield {
            "trial": trial.number,
            "setting": trial.setting,
            "direction": trial.direction,
            "t_s": trial.t_s,
            "x_um": trial.x_um,
            "y_um": trial.y_um,
            "trap_x_um": trap_x_um,
            "trap_y_um": trap_y_um,
            "strength": strength,
        }
