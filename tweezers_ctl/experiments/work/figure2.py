"""The four panels of the paper's Fig. 2. Each may be drawn from another control run."""

import math
from typing import TYPE_CHECKING

import numpy as np

from protocols.sequence import Floats
from tweezers_ctl.experiments.work.experiment import around, protocol_series
from tweezers_ctl.experiments.work.measurement import Measurement, Quantity
from tweezers_ctl.experiments.work.results import WorkResults
from tweezers_ctl.experiments.work.rivals import MEMORYLESS, RAMP
from tweezers_ctl.experiments.work.theory import Theory
from tweezers_ctl.report.colours import BLUE, GREEN, GREY, RED, YELLOW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE_IN = (7.0, 5.8)
CAPTION = (
    "(a, b) Optimal protocols (dashed) of a shorter and a longer duration, with the bead's mean "
    "path (solid) and two single trials (faint). (c) The least total work against the duration, "
    "beside the cost of staying put (grey). (d) The same against the starting point, with the "
    "noise-averaged penalty (green). Inset: how far from 0 the bead ends in the runs of (c). "
    "Lines are theory for the calibrated bead; bars are one statistical standard error."
)
_PAPER_RATIOS = (0.46, 1.65)
_WORK_LABEL = r"$W^*_{t_f}$ ($k_\mathrm{B}T$)"


def draw_figure2(
    figure: "Figure", paths: WorkResults, durations: WorkResults, starts: WorkResults
) -> None:
    """Panels a and b from `paths`, c and the inset from `durations`, and d from `starts`."""
    a, b, c, d = figure.subplots(2, 2, gridspec_kw={"wspace": 0.05}).ravel()
    b.sharey(a)
    draw_paths(a, paths, above=False)
    draw_paths(b, paths, above=True)
    draw_work_against_duration(c, durations)
    draw_work_against_start(d, starts)
    # The inset and the legend go above the middle of the curves.
    low, high = d.get_ylim()
    middle_kt = starts.problem.averaged(np.linspace(-0.7, 0.7, 100) * d.get_xlim()[1]).max()
    d.set_ylim(low, max(high, low + 1.85 * (middle_kt - low)))
    draw_order_parameter(d.inset_axes((0.24, 0.66, 0.42, 0.31)), durations)
    for axes, letter in zip((a, b, c, d), "abcd", strict=True):
        axes.set_title(f"({letter})", loc="left")


def draw_paths(axes: "Axes", results: WorkResults, above: bool) -> None:
    """Panel a, or b if `above`, which is for the longer duration."""
    axes.set(xlabel="$t/t_f$", ylabel="Position (µm)", xlim=(-0.1, 1.1))
    chosen, colour = _one_duration(results, above), BLUE if above else RED
    if not chosen:
        side = "longer" if above else "shorter"
        message = f"This run has no {side} protocol."
        axes.text(0.5, 0.5, message, ha="center", color=GREY, transform=axes.transAxes)
        return
    tf_s = _duration_s(chosen[0])
    axes.set_title(_duration_label(results, tf_s))
    for measurement in chosen:
        for path_um in measurement.example_paths_um:
            axes.plot(measurement.path_t_s / tf_s, path_um, color=colour, alpha=0.25, linewidth=0.6)
        axes.plot(measurement.path_t_s / tf_s, measurement.mean_path_um(), color=colour)
        trap = protocol_series(measurement.theory.protocol, "", 0, tf_s)
        axes.plot(trap.x, trap.y, "--", color="black", linewidth=0.8)
    axes.lines[-1].set_label(r"trap, $\lambda^*$")
    axes.lines[-2].set_label(r"bead, $\langle x\rangle$")
    axes.margins(y=0.14)
    axes.legend(loc="upper center", ncols=2, borderaxespad=0.3)


def draw_work_against_duration(axes: "Axes", results: WorkResults) -> None:
    """Panel c, for the starting point nearest to 0."""
    chosen, u0_um, tf_s = _one_start(results)
    unit_s, problem = _time_axis(axes, results, tf_s), results.problem
    staying = r"$\tilde V(0)$" if u0_um == 0 else r"$\tilde V(u_0)$"
    axes.axhline(float(problem.averaged(u0_um)), color=GREY, linewidth=0.8, label=staying)
    axes.plot(tf_s / unit_s, problem.least_cost_kt(u0_um, tf_s), color="black", label="theory")
    _points(axes, [_duration_s(m) / unit_s for m in chosen], chosen, BLUE, "measured")
    for rival, colour, marker in ((RAMP, RED, "s"), (MEMORYLESS, GREEN, "^")):
        if played := [
            m for m in filter(rival.played, results.measurements) if _start_um(m) == u0_um
        ]:
            times = [_duration_s(m) / unit_s for m in played]
            _points(axes, times, played, colour, rival.legend, marker)
            protocols = rival.protocols(problem, np.full(tf_s.size, u0_um), tf_s)
            work_kt = [Theory(protocol, problem).prediction.work_kt for protocol in protocols]
            axes.plot(tf_s / unit_s, work_kt, "--", color=colour, linewidth=0.8)
    axes.set_ylabel(_WORK_LABEL)
    axes.margins(y=0.12)
    axes.set_title(f"$u_0 = {u0_um:g}$" + " µm" * bool(u0_um) + _depth_label(results, ", "))
    axes.legend(loc="best")


def draw_work_against_start(axes: "Axes", results: WorkResults) -> None:
    """Panel d, without its inset."""
    problem = results.problem
    u0_um = around([_start_um(m) for m in results.measurements])
    axes.plot(u0_um, problem.averaged(u0_um), color=GREEN, label=r"$\tilde V$")
    for above, colour, marker in ((False, RED, "s"), (True, BLUE, "o")):
        if chosen := _one_duration(results, above):
            tf_s = _duration_s(chosen[0])
            axes.plot(u0_um, problem.least_cost_kt(u0_um, tf_s), color=colour)
            label = _duration_label(results, tf_s, named=False)
            _points(axes, [_start_um(m) for m in chosen], chosen, colour, label, marker)
    axes.set(xlabel="$u_0$ (µm)", ylabel=_WORK_LABEL, xlim=(u0_um[0], u0_um[-1]))
    axes.set_title(_depth_label(results))
    axes.legend(loc="upper left", bbox_to_anchor=(0.67, 0.98), handlelength=1, handletextpad=0.4)


def draw_order_parameter(axes: "Axes", results: WorkResults) -> None:
    """The inset of panel d: the size of uf against the duration."""
    chosen, u0_um, tf_s = _one_start(results)
    unit_s = _time_axis(axes, results, tf_s)
    axes.plot(tf_s / unit_s, np.abs(results.problem.best_end_um(u0_um, tf_s)), color=YELLOW)
    ends = [measurement.mean(Quantity.END_UM) for measurement in chosen]
    axes.errorbar(
        [_duration_s(measurement) / unit_s for measurement in chosen],
        [abs(end.value) for end in ends],
        np.nan_to_num([end.se for end in ends]),
        fmt="o",
        color=YELLOW,
        markersize=3,
        markeredgecolor="black",
        markeredgewidth=0.4,
        capsize=0,
    )
    axes.set_ylabel("$|u_f^*|$ (µm)", fontsize=7, labelpad=2)
    axes.set_xlabel(axes.get_xlabel(), fontsize=7, labelpad=0)
    axes.margins(y=0.12)
    axes.locator_params(nbins=6, integer=False, steps=[1, 2, 5, 10])
    axes.tick_params(labelsize=6.5, length=2, pad=2)


def _points(
    axes: "Axes",
    x: list[float],
    chosen: list[Measurement],
    colour: str,
    label: str,
    mark: str = "o",
) -> None:
    means = [measurement.mean() for measurement in chosen]
    axes.errorbar(
        x,
        [mean.value for mean in means],
        np.nan_to_num([mean.se for mean in means]),
        fmt=mark,
        color=colour,
        markerfacecolor="white",
        markeredgewidth=0.9,
        elinewidth=0.8,
        label=label,
        zorder=3,
    )


def _one_duration(results: WorkResults, above: bool) -> list[Measurement]:
    """The optimal settings of the duration nearest to the paper's, on one side of tc.

    With no tc, or several durations all on one side of it, those of the shortest or the longest.
    """
    optimal = list(filter(_optimal, results.measurements))
    times_s, tc_s = sorted({_duration_s(m) for m in optimal}), results.tc_s.value
    if math.isnan(tc_s) or (times_s[1:] and not times_s[0] <= tc_s < times_s[-1]):
        chosen_s = times_s[1:][-1:] if above else times_s[:1]
    else:
        side = [tf_s for tf_s in times_s if (tf_s > tc_s) == above]
        chosen_s = sorted(side, key=lambda tf_s: abs(tf_s / tc_s - _PAPER_RATIOS[above]))[:1]
    return [m for m in optimal if _duration_s(m) in chosen_s]


def _one_start(results: WorkResults) -> tuple[list[Measurement], float, Floats]:
    """The optimal settings that start nearest to 0, that start, and durations for their curve."""
    optimal = list(filter(_optimal, results.measurements))
    u0_um = min(map(_start_um, optimal), key=abs)
    longest_s = 1.06 * np.nanmax([1.5 * results.tc_s.value, *map(_duration_s, optimal)])
    tf_s = np.append(np.linspace(0.002, 1, 200) * longest_s, results.tc_s.value)
    return [m for m in optimal if _start_um(m) == u0_um], u0_um, np.sort(tf_s[np.isfinite(tf_s)])


def _time_axis(axes: "Axes", results: WorkResults, tf_s: Floats) -> float:
    """Label the axis of durations, and return its unit."""
    if math.isnan(results.tc_s.value):
        axes.set(xlabel="$t_f$ (s)", xlim=(0, tf_s[-1]))
        return 1.0
    axes.set(xlabel=r"$t_f/t_\mathrm{c}$", xlim=(0, tf_s[-1] / results.tc_s.value))
    axes.axvline(1, color=GREY, linestyle=":", linewidth=0.8)
    return results.tc_s.value


def _duration_label(results: WorkResults, tf_s: float, named: bool = True) -> str:
    ratio = tf_s / results.tc_s.value
    value = f"{tf_s:.3g}$ s" if math.isnan(ratio) else rf"{ratio:.3g}\,t_\mathrm{{c}}$"
    return ("$t_f = " if named else "$") + value


def _depth_label(results: WorkResults, before: str = "") -> str:
    v0_kt = results.v0_kt.value
    return "" if math.isnan(v0_kt) else rf"{before}$V_0 = {v0_kt:.0f}\,k_\mathrm{{B}}T$"


def _optimal(measurement: Measurement) -> bool:
    return bool(measurement.setting.parameters["protocol"] == "optimal")


def _start_um(measurement: Measurement) -> float:
    return measurement.theory.protocol.start_um


def _duration_s(measurement: Measurement) -> float:
    return measurement.theory.protocol.duration_s
