"""The figure of the scans from one starting point."""

from typing import TYPE_CHECKING

import numpy as np

from protocols.measured import Measured
from protocols.sequence import Floats
from tweezers_ctl.experiments.landscape.fit import CriticalTime, Scan, ScanFit
from tweezers_ctl.report.colours import GREY, YELLOW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = (
    "(a) The measured cost of each end point, with a fit (solid), its minima (stars) and theory "
    "(dashed). (b) Those minima against the duration, on the optimum of theory. (c) The fits' "
    "curvature at uf = 0, which changes sign at the critical time. The yellow band is the 95 % "
    "interval of the measured critical time."
)


def draw_landscape(
    figure: "Figure", fits: dict[Scan, ScanFit | None], critical: CriticalTime | None
) -> None:
    from matplotlib import colormaps

    panels = figure.subplot_mosaic("ab;ac", width_ratios=(3, 2))
    costs, minima, curvatures = (panels[letter] for letter in "abc")
    scans = sorted(fits, key=lambda scan: scan.parameters["tf_s"])
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(scans)))
    for scan, colour in zip(scans, map(tuple, colours), strict=True):
        tf_s, ratio = scan.parameters["tf_s"], scan.parameters["tf_over_tc"]
        label = rf"${ratio:.3g}\,t_\mathrm{{c}}$" if ratio else f"{tf_s:.3g} s"
        costs.plot(scan.grid_um, scan.cost_kt(scan.grid_um), "--", color=colour, linewidth=0.7)
        _points(costs, scan.ends_um, [m.mean() for m in scan.measurements], colour, label)
        if fit := fits[scan]:
            costs.plot(fit.grid_um, fit.curve_kt, color=colour)
            places_um = [minimum.value for minimum in fit.minima_um]
            lows_kt = np.interp(places_um, fit.grid_um, fit.curve_kt)
            costs.plot(places_um, lows_kt, "*", color=colour, ms=10, mec="black", mew=0.4, zorder=4)
            _points(minima, np.full(len(places_um), tf_s), fit.minima_um, colour)
            _points(curvatures, np.array([tf_s]), [fit.curvature], colour)
    costs.set(xlabel="$u_f$ (µm)", ylabel=r"$W_{t_f}$ ($k_\mathrm{B}T$)")
    costs.margins(y=0.08)
    costs.legend(title="$t_f$", loc="upper center", ncols=1 + len(scans) // 5)
    _theory(minima, curvatures, scans)
    for letter, axes in panels.items():
        axes.set_title(f"({letter})", loc="left")
        if critical and axes is not costs:
            axes.axvspan(*critical.interval_s, color=YELLOW, alpha=0.45, linewidth=0)


def _theory(minima: "Axes", curvatures: "Axes", scans: list[Scan]) -> None:
    problem, u0_um = scans[0].problem, scans[0].parameters["u0_um"]
    shortest_s, longest_s = (scans[end].parameters["tf_s"] for end in (0, -1))
    tf_s = np.linspace(0.85 * shortest_s, 1.08 * longest_s, 300)
    best_um = problem.best_end_um(u0_um, tf_s)
    minima.plot(tf_s, best_um, color=GREY, zorder=1)
    other_um = 2 * u0_um - best_um
    ties = np.isclose(problem.cost_kt(u0_um, other_um, tf_s), problem.cost_kt(u0_um, best_um, tf_s))
    minima.plot(tf_s, np.where(ties, other_um, np.nan), color=GREY, zorder=1)
    minima.set(xlabel="$t_f$ (s)", ylabel="Minima (µm)", xlim=(tf_s[0], tf_s[-1]))
    theory = 2 * problem.dragging_kt(0, 1, tf_s) + problem.averaged(0.0, derivative=2)
    curvatures.plot(tf_s, theory, color=GREY, zorder=1)
    curvatures.axhline(0, color="black", linewidth=0.5)
    curvatures.set(
        xlabel="$t_f$ (s)",
        ylabel=r"Curvature at 0 ($k_\mathrm{B}T$/µm²)",
        xlim=(tf_s[0], tf_s[-1]),
    )


def _points(
    axes: "Axes",
    x: Floats,
    values: list[Measured[float]],
    colour: tuple[float, ...],
    label: str = "",
) -> None:
    errors = np.nan_to_num([value.se for value in values])
    y = [value.value for value in values]
    axes.errorbar(x, y, errors, fmt="o", color=colour, markersize=3, elinewidth=0.8, label=label)
