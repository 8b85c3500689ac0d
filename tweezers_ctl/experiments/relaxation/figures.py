"""The paper's Fig. 3, and the figure that shows where the critical time comes from."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from protocols.measured import from_resamples
from protocols.relaxation import scaling_function
from protocols.sequence import Floats
from tweezers_ctl.experiments.relaxation.paths import REACH_OVER_XM, PathDensity
from tweezers_ctl.experiments.relaxation.result import XF_OVER_XM, Result
from tweezers_ctl.experiments.relaxation.reweighting import inverse_curvature_um2
from tweezers_ctl.experiments.relaxation.snippets import BIN_CENTRES, BINS_PER_SIGMA
from tweezers_ctl.experiments.relaxation.tally import both_sides
from tweezers_ctl.report.colours import BLUE, GREEN, GREY, PURPLE, RED, SKY, YELLOW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_TC = r"t_\mathrm{c}^R"
_KT = r"k_\mathrm{B}T"
_LATEST = 5.0
_TIME_COLOURS = (RED, YELLOW, BLUE, PURPLE, SKY, GREEN)
_HEAT: dict[str, Any] = {"cmap": "YlOrBr", "vmin": 0, "vmax": 1.25, "rasterized": True}
_MEAN: dict[str, Any] = {"fmt": "o", "ms": 2.8, "mfc": "white", "color": "black", "mew": 0.7}


def draw_figure3(result: Result, figure: "Figure") -> None:
    grid = figure.add_gridspec(2, 2, wspace=0.05)
    rate, order, chi = (figure.add_subplot(grid[at]) for at in ((0, 0), (0, 1), (1, 1)))
    _draw_rate(rate, result)
    image = _draw_order(order, result)
    bar = figure.colorbar(image, ax=order, pad=0.02, aspect=28, ticks=[0, 0.5, 1])
    bar.set_label("density, scaled to 1 at each time")
    bar.ax.set_ylim(0, 1)
    _draw_susceptibility(chi, result)
    letters = {"a": rate, "b": order, "d": chi}
    if densities := result.path_densities():
        widths = [density.tf_over_tc**0.7 for density in densities]
        strips = grid[1, 0].subgridspec(1, len(densities), width_ratios=widths, wspace=0.01)
        panels = strips.subplots(sharey=True, squeeze=False)[0]
        for axes, density in zip(panels, densities, strict=True):
            _draw_paths(axes, result, density)
        panels[0].set_ylabel("$x$ (µm)")
        letters["c"] = panels[0]
    for letter, axes in letters.items():
        axes.set_title(f"({letter})", loc="left")


def _draw_rate(axes: "Axes", result: Result) -> None:
    quench = result.questions.quench
    fine_um = np.linspace(-1.04, 1.04, 281) * XF_OVER_XM[-1] * quench.xm_um
    axes.plot(fine_um, quench.potential_kt(fine_um), color=GREEN, lw=0.9, ls=":", label="$V$")
    for rate, colour in zip(result.rate_functions, _TIME_COLOURS, strict=False):
        time, xf_um = rate.t_over_tc, both_sides(rate.xf_um[::2], -1)
        label = rf"${time:g}\,{_TC}$"
        axes.plot(fine_um, quench.rate_minimum_kt(fine_um, time), color=colour, label=label)
        axes.plot(fine_um, quench.rate_integral_kt(fine_um, time), color=colour, ls="--", lw=0.7)
        for form, face, marker in ((rate.integral, "white", "s"), (rate.minimum, colour, "o")):
            value, error = both_sides(form.value[::2]), both_sides(form.se[::2])
            axes.errorbar(
                xf_um, value, error, fmt=marker, color=colour, mfc=face, ms=2.6, mew=0.6, lw=0.6
            )
    for label, style, face in (("minimum", "o-", GREY), ("integral", "s--", "white")):
        axes.plot([], [], style, color=GREY, mfc=face, ms=2.8, mew=0.6, lw=0.8, label=label)
    handles, labels = axes.get_legend_handles_labels()
    forms = axes.legend(handles[-2:], labels[-2:], loc="upper left", bbox_to_anchor=(0.06, 0.99))
    axes.add_artist(forms)
    tight: dict[str, Any] = {"handlelength": 1.3, "labelspacing": 0.15}
    axes.legend(handles[:-2], labels[:-2], loc="upper right", bbox_to_anchor=(0.95, 0.99), **tight)
    barrier_kt = quench.v0_kt / 4
    axes.set(xlim=fine_um[[0, -1]], ylim=(-0.07 * barrier_kt, 1.3 * barrier_kt))
    axes.set(xlabel="$x_f$ (µm)", ylabel=rf"$\mathcal{{V}}^*_{{t_f}}$ (${_KT}$)")


def _draw_order(axes: "Axes", result: Result) -> "ScalarMappable":
    well, quench = result.well, result.questions.quench
    times = well.t_over_tc[0]
    start_um = np.linspace(0, REACH_OVER_XM * quench.xm_um, 200)
    image = axes.pcolormesh(times, start_um, well.start_density(start_um).T, **_HEAT)
    fine = np.union1d(np.linspace(0.01, _LATEST, 300), 1 + np.geomspace(1e-6, 0.1, 30))
    axes.plot(
        fine, quench.likeliest_start_um(fine), color="black", label="$|x_0^*|$", clip_on=False
    )
    mean_um = quench.start_moments(fine)[0]
    axes.plot(fine, mean_um, "--", color="black", lw=0.7, label=r"$\langle|x_0|\rangle$")
    mean = from_resamples(well.start_moments[0]).where(well.supported)
    shown = _thinned(times, 0.2)
    axes.errorbar(times[shown], mean.value[shown], mean.se[shown], lw=0.7, **_MEAN)
    axes.axvline(1, color=GREY, lw=0.7)
    axes.legend(loc="lower right")
    axes.set(xlim=(0, _LATEST), ylim=start_um[[0, -1]])
    axes.set(xlabel=f"$t_f/{_TC}$", ylabel="$|x_0|$ (µm)")
    return image


def _draw_paths(axes: "Axes", result: Result, paths: PathDensity) -> None:
    quench, duration = result.questions.quench, paths.tf_over_tc
    columns, rows = paths.density.shape
    edges_um = np.linspace(-1, 1, rows + 1) * REACH_OVER_XM * quench.xm_um
    axes.pcolormesh(np.linspace(0, duration, columns + 1), edges_um, paths.density.T, **_HEAT)
    start_um = float(quench.likeliest_start_um(duration))
    axes.plot([0, duration, 0], [start_um, 0, -start_um], color="black")
    mean_start_um = float(quench.start_moments(duration)[0])
    axes.plot([0, duration], [mean_start_um, 0], "--", color="black", lw=0.7)
    mean = paths.mean_um
    axes.errorbar(paths.mark_times, mean.value, mean.se, lw=0.7, clip_on=False, zorder=5, **_MEAN)
    label = rf"$t_f={duration:.2f}\,{_TC}$"
    axes.text(0.5, 0.96, label, transform=axes.transAxes, ha="center", va="top", fontsize=7.5)
    axes.set_xlabel(f"$t/{_TC}$")
    axes.locator_params(axis="x", nbins=2 if duration < 1 else 4, steps=[1, 2, 4, 5, 10])


def _draw_susceptibility(axes: "Axes", result: Result) -> None:
    from matplotlib import colormaps

    curves = result.susceptibilities
    inset = axes.inset_axes((0.62, 0.66, 0.35, 0.31))
    fine = np.linspace(0.02, _LATEST, 250)
    highest = 0.0
    for curve, shade in zip(curves, np.linspace(1, 0.42, len(curves))[::-1], strict=True):
        quench, colour, root = curve.quench, colormaps["Blues"](shade), curve.quench.v0_kt**0.5
        theory = quench.start_moments(fine)[1]
        highest = max(highest, theory.max())
        axes.plot(fine, theory, color=colour, lw=1.0)
        shown = _thinned(curve.t_over_tc, 0.1)
        times, chi, error = curve.t_over_tc[shown], curve.chi.value[shown], curve.chi.se[shown]
        style: dict[str, Any] = {"fmt": "o", "color": colour, "lw": 0.6, "capsize": 0}
        axes.errorbar(times, chi, error, ms=2.4, label=f"{quench.v0_kt:g}", **style)
        inset.errorbar(quench.scaled_time(times), chi / root, error / root, ms=1.4, **style)
    axes.axvline(1, color=GREY, lw=0.7)
    axes.legend(
        title=f"$V_0/{_KT}$",
        title_fontsize=7.5,
        loc="lower right",
        ncols=4,
        columnspacing=0.6,
        handletextpad=0.1,
    )
    axes.set(xlim=(0, _LATEST), ylim=(0, 1.45 * highest), xlabel=f"$t_f/{_TC}$", ylabel=r"$\chi$")
    scaled = np.linspace(-5, 6, 200)
    inset.plot(scaled, scaling_function(scaled), color="black", lw=0.6, zorder=1)
    inset.set(xlim=(-5, 6), ylim=(0, 0.35), xticks=[-4, 0, 4], yticks=[0, 0.15, 0.3])
    inset.set_xlabel(rf"$\delta t\,(V_0/{_KT})^{{1/2}}$", fontsize=7, labelpad=0)
    inset.set_ylabel(rf"$\chi\,(V_0/{_KT})^{{-1/2}}$", fontsize=7, labelpad=1)
    inset.tick_params(labelsize=6.5, length=2, pad=2)


def _thinned(times: Floats, spacing: float) -> NDArray[np.intp]:
    """Indices of times in the plotted range, about `spacing` apart so that markers stay apart."""
    inside = np.flatnonzero(times <= _LATEST)
    step = np.diff(times[inside]).min() if inside.size > 1 else spacing
    slot = max(round(spacing / step), 1) * step
    return inside[np.unique(((times[inside] - times[0]) / slot + 0.01) // 1, return_index=True)[1]]


def draw_checks(result: Result, figure: "Figure") -> None:
    histograms, curvature = figure.subplots(1, 2)
    snippets, quench = result.well.snippets, result.questions.quench
    effective_ms = 1e3 * result.well.effective_s[0]
    tc_ms = 1e3 * quench.critical_time_s(float(result.diffusion_um2_per_s.value))
    nearest = {int(np.abs(effective_ms - time * tc_ms).argmin()) for time in (0.55, 2, 4)}
    for lag, colour in zip(sorted(nearest), (RED, BLUE, PURPLE), strict=False):
        sigma_um = snippets.sigma_um[lag]
        counts = snippets.counts[:, lag].reshape(len(snippets.counts), -1, 8).sum(axis=-1)
        density = from_resamples(counts / snippets.number[lag] * BINS_PER_SIGMA / (8 * sigma_um))
        density = density.where(counts[0] > 0)
        size_um = snippets.size_um[lag].reshape(-1, 8).mean(axis=-1)
        label = f"{effective_ms[lag]:.3g} ms"
        histograms.errorbar(
            size_um, density.value, density.se, fmt="o", ms=2.5, lw=0.6, color=colour, label=label
        )
        inner = BIN_CENTRES[BIN_CENTRES < 5]
        gaussian = math.sqrt(2 / math.pi) * np.exp(-(inner**2) / 2) / sigma_um
        histograms.plot(inner * sigma_um, gaussian, color=colour, lw=0.8)
    histograms.set(yscale="log", xlabel="size of the displacement (µm)", ylabel="density (1/µm)")
    histograms.set_xlim(left=0)
    histograms.legend(title="effective time", title_fontsize=7.5)

    shown = max(int(np.searchsorted(effective_ms, 2 * tc_ms)), 4)
    width = from_resamples(1e6 * inverse_curvature_um2(snippets)[:, :shown])
    for times_ms, label, colour in (
        (effective_ms, "at the effective time", BLUE),
        (1e3 * snippets.lag_s, "at the plain lag", GREY),
    ):
        curvature.errorbar(
            times_ms[:shown], width.value, width.se, fmt="o", ms=2.5, color=colour, label=label
        )
    line_ms = np.array([0, effective_ms[:shown][-1]])
    line_nm2 = 2e3 * result.diffusion_um2_per_s.value * line_ms
    curvature.plot(line_ms, line_nm2, color=BLUE, lw=0.8, label="$2Dt$")
    level_nm2 = 1e6 * quench.critical_variance_um2
    curvature.axhline(level_nm2, color=GREEN, lw=0.8, label=rf"$x_\mathrm{{m}}^2\,{_KT}/V_0$")
    for tc_s, colour in ((result.tc_s, BLUE), (result.tc_uncorrected_s, GREY)):
        curvature.vlines(1e3 * tc_s.value, 0, level_nm2, color=colour, lw=0.8, ls=":")
    curvature.set(xlabel="time (ms)", ylabel="inverse curvature (nm²)")
    curvature.set(xlim=(0, None), ylim=(0, None))
    curvature.legend()
    for letter, axes in zip("ab", (histograms, curvature), strict=True):
        axes.set_title(f"({letter})", loc="left")
