"""The figure of the work's distribution, its variance and Jarzynski's average."""

from typing import TYPE_CHECKING

import numpy as np

from tweezers_ctl.experiments.work.checks import dragging_variance_kt2, jarzynski, moves
from tweezers_ctl.experiments.work.measurement import Measurement, Quantity
from tweezers_ctl.experiments.work.results import WorkResults
from tweezers_ctl.report.colours import BLUE, CYCLE, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MEAN_LABEL = r"$\langle W_\mathrm{s}\rangle$ ($k_\mathrm{B}T$)"


def draw_checks(figure: "Figure", results: WorkResults) -> None:
    measured = [m for m in results.measurements if min(m.counts)]
    moving = sorted(filter(moves, measured), key=lambda m: m.theory.prediction.dragging_kt)
    panels = figure.subplots(2, 2).ravel()
    shown = _spread_out(moving) if moving else measured[:1]
    for measurement, colour in zip(shown, CYCLE, strict=False):
        _histogram(panels[0], measurement, Quantity.WORK_KT, colour, measurement.setting.title)
        if moving:
            _histogram(panels[1], measurement, Quantity.DRAGGING_KT, colour)
            mean = measurement.theory.prediction.dragging_kt
            z = np.linspace(-3.5, 3.5, 101)
            density = np.exp(-(z**2) / 2) / np.sqrt(4 * np.pi * mean)
            panels[1].plot(mean + z * np.sqrt(2 * mean), density, color=colour)
    panels[0].set_ylim(top=1.35 * panels[0].get_ylim()[1])
    for text in panels[0].legend(loc="upper left", fontsize=6.5).get_texts():
        text.set_parse_math(False)  # A label may hold the name of the user's file.
    panels[0].set(xlabel=r"Total work $W$ ($k_\mathrm{B}T$)", ylabel="Probability density")
    panels[1].set(
        xlabel=r"Dragging work $W_\mathrm{s}$ ($k_\mathrm{B}T$)", ylabel="Probability density"
    )
    _variances(panels[2], moving)
    _averages(panels[3], moving)
    for axes, letter in zip(panels, "abcd", strict=True):
        axes.set_title(f"({letter})", loc="left")


def _spread_out(ascending: list[Measurement]) -> list[Measurement]:
    """Up to three settings, from little dragging to the most."""
    work = np.array([measurement.theory.prediction.dragging_kt for measurement in ascending])
    chosen = {int(np.abs(work - share * work[-1]).argmin()) for share in (0.15, 0.5, 1)}
    return [ascending[index] for index in sorted(chosen)]


def _histogram(
    axes: "Axes", measurement: Measurement, quantity: Quantity, colour: str, label: str = ""
) -> None:
    values = np.concatenate(measurement.samples(quantity))
    density, edges = np.histogram(
        values, min(40, int(2 * values.size ** (1 / 3)) + 1), density=True
    )
    axes.stairs(density, edges, fill=True, color=colour, alpha=0.4, label=label)


def _variances(axes: "Axes", moving: list[Measurement]) -> None:
    means = [measurement.mean(Quantity.DRAGGING_KT) for measurement in moving]
    variances = [dragging_variance_kt2(measurement) for measurement in moving]
    reach = 1.1 * max([1.0, *(mean.value for mean in means)])
    axes.plot(
        [0, reach], [0, 2 * reach], color=GREY, label=r"$2k_\mathrm{B}T\langle W_\mathrm{s}\rangle$"
    )
    axes.errorbar(
        [mean.value for mean in means],
        [variance.value for variance in variances],
        np.nan_to_num([variance.se for variance in variances]),
        np.nan_to_num([mean.se for mean in means]),
        "o",
        color=BLUE,
        elinewidth=0.7,
    )
    axes.set(xlabel=_MEAN_LABEL, ylabel=r"Var $W_\mathrm{s}$ ($(k_\mathrm{B}T)^2$)")
    axes.legend(loc="upper left")


def _averages(axes: "Axes", moving: list[Measurement]) -> None:
    axes.axhline(0, color=GREY, label=r"$\Delta F = 0$")
    averages = [(m.mean(Quantity.DRAGGING_KT).value, jarzynski(m)) for m in moving]
    for converged, face, label in ((True, BLUE, "converged"), (False, "white", "not converged")):
        points = [(at, j.free_energy_kt) for at, j in averages if j.converged == converged]
        if points:
            axes.plot(*np.transpose(points), "o", color=BLUE, markerfacecolor=face, label=label)
    axes.set(xlabel=_MEAN_LABEL, ylabel=r"$-\ln\langle e^{-W_\mathrm{s}/k_\mathrm{B}T}\rangle$")
    axes.legend(loc="upper left")
