"""The plot of `tweezers stiffness`: the data, with the fitted bead drawn over them."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from calibration.stiffness.cross_checks import CrossChecks
from calibration.stiffness.fit import StaticFit
from calibration.stiffness.moduli import Moduli
from protocols.measured import significant, with_error
from protocols.sequence import Floats
from tweezers_ctl.files import write_atomically
from tweezers_ctl.report.colours import BLUE, GREY, RED, SKY, YELLOW
from tweezers_ctl.report.style import new_figure

_DRAWN_FRAMES = 20_000
_NM2_PER_UM2 = 1e6


def save_plot(
    fit: StaticFit,
    checks: CrossChecks,
    lines_hz: list[float],
    title: str,
    path: Path,
    moduli: Moduli | None = None,
) -> None:
    """In the format that the suffix of `path` names."""
    x_nm = 1e3 * np.concatenate([each.centred_um(fit.detrend) for each in fit.stretches])
    content = io.BytesIO()
    rows = ["ab", "cd", "ee"] if moduli else ["ab", "cd"]
    with new_figure(7.0, 2.5 * len(rows)) as figure:
        trace, histogram, spectrum, lags, *rest = figure.subplot_mosaic(";".join(rows)).values()
        if moduli:
            _draw_moduli(rest[0], moduli)
        _draw_trace(trace, x_nm, fit.process.frame_period_s)
        _draw_histogram(histogram, x_nm, checks)
        _draw_spectrum(spectrum, fit, checks, lines_hz)
        _draw_autocovariance(lags, checks)
        stiffness = with_error(fit.bead.stiffness_pn_per_um, fit.stiffness_se_pn_per_um)
        if fit.open_interval_pn_per_um:
            low, high = map(significant, fit.open_interval_pn_per_um)
            stiffness = f"{low} to {high}"
        figure.suptitle(f"{title}: " * bool(title) + f"κ = {stiffness} pN/µm", parse_math=False)
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, content.getvalue())


def _draw_trace(axes: Axes, x_nm: Floats, frame_period_s: float) -> None:
    t_s = np.arange(x_nm.size, dtype=np.float64) * frame_period_s
    every = x_nm.size // _DRAWN_FRAMES + 1
    axes.plot(t_s[::every], x_nm[::every], color=SKY, linewidth=0.3, rasterized=True)
    means = [[part.mean() for part in np.array_split(values, 16)] for values in (t_s, x_nm)]
    axes.plot(*means, "o-", color=BLUE, markersize=2.5, label="mean of each sixteenth")
    axes.set(xlabel="time without gaps (s)", ylabel="position (nm)", xlim=(0, t_s[-1]))
    axes.margins(y=0.15)
    axes.legend(loc="upper right")


def _draw_histogram(axes: Axes, x_nm: Floats, checks: CrossChecks) -> None:
    density, edges = np.histogram(x_nm, int(np.clip(x_nm.size**0.4, 8, 50)), density=True)
    centres, filled = (edges[1:] + edges[:-1]) / 2, density > 0
    variance_nm2 = _NM2_PER_UM2 * checks.autocovariance.model[0]
    at_nm = np.linspace(edges[0], edges[-1], 200)
    model = np.exp(-(at_nm**2) / (2 * variance_nm2)) / np.sqrt(2 * np.pi * variance_nm2)
    axes.semilogy(centres[filled], density[filled], "o", color=BLUE, markersize=3, label="measured")
    axes.semilogy(at_nm, model, color=RED, label="likelihood fit")
    axes.set(xlabel="position (nm)", ylabel="probability density (1/nm)")
    axes.set_ylim(density[filled].min() / 3, density.max() * 2)
    axes.legend(loc="lower center")


def _draw_spectrum(axes: Axes, fit: StaticFit, checks: CrossChecks, lines_hz: list[float]) -> None:
    curve, process = checks.spectrum, fit.process
    axes.loglog(curve.at, _NM2_PER_UM2 * curve.measured, "o", color=BLUE, markersize=3)
    axes.loglog(curve.at, _NM2_PER_UM2 * curve.model, color=RED)
    if fit.is_resolved and not fit.bead.memory:
        axes.axvline(fit.corner_hz, color=GREY, linestyle=":", label="corner")
    floor = 2 * process.frame_period_s * process.noise_um2
    if floor > curve.model.min() / 10:
        axes.axhline(_NM2_PER_UM2 * floor, color=GREY, linestyle="--", label="camera noise")
    for number, line_hz in enumerate(lines_hz):
        axes.axvline(line_hz, color=YELLOW, zorder=0, label=None if number else "vibration")
    axes.set(xlabel="frequency (Hz)", ylabel="power spectrum (nm²/Hz)")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right")


def _draw_autocovariance(axes: Axes, checks: CrossChecks) -> None:
    curve = checks.autocovariance
    every = curve.at.size // 60 + 1
    unit, per_s = ("s", 1.0) if curve.at[-1] > 3 else ("ms", 1e3)
    lag, measured = per_s * curve.at, _NM2_PER_UM2 * curve.measured
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.plot(lag[::every], measured[::every], "o", color=BLUE, markersize=3)
    axes.plot(lag, _NM2_PER_UM2 * curve.model, color=RED)
    axes.set(xlabel=f"lag ({unit})", ylabel="autocovariance (nm²)")


def _draw_moduli(axes: Axes, moduli: Moduli) -> None:
    hz, fitted = moduli.frequency_hz, moduli.fitted
    for row, (label, colour, marker) in enumerate((("G′", BLUE, "o"), ("G″", RED, "s"))):
        value, factor = fitted.value[row], np.exp(fitted.se[row] / fitted.value[row])
        axes.fill_between(hz, value / factor, value * factor, color=colour, alpha=0.2, linewidth=0)
        axes.loglog(hz, value, color=colour, label=f"{label}, Maxwell fit ± its error")
        measured = np.where(moduli.measured[row] > 0, moduli.measured[row], np.nan)
        axes.plot(hz, measured, marker, color=colour, markersize=3, label=f"{label}, measured")
    unit = "modulus (Pa)" if moduli.in_pa else "modulus × 6π × radius (pN/µm)"
    axes.set(xlabel="frequency (Hz)", ylabel=unit)
    axes.legend(loc="upper left", ncols=2)
