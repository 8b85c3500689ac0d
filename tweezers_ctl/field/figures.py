"""The figures of a field calibration. y runs down, as in the camera's image."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.mapping.snapshot import MapPoint, Snapshot
from tweezers_ctl.report.colours import BLUE, GREEN, GREY, RED, SKY
from tweezers_ctl.report.page import Drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STAGES = {
    "survey": ("Survey", SKY, "."),
    "grid": ("Grid", BLUE, "o"),
    "verify": ("Verification", GREEN, "s"),
}


def maps_drawing(snapshot: Snapshot) -> Drawing:
    """The stiffness over the field, before and after the correction, on one colour scale."""
    assessment, covered_um = snapshot.assessment, snapshot.covered_um
    assert assessment is not None and covered_um is not None
    quality = assessment.quality

    def draw(figure: "Figure") -> None:
        panels = figure.subplots(1, 2, sharey=True)
        maps = [100 * (one / one.mean() - 1) for one in (assessment.before, assessment.after)]
        limit = max(float(np.abs(maps).max()), 1.0)
        x_um, y_um = np.linspace(*covered_um, len(maps[0])).T
        titles = (f"Before: ±{quality.spread_before:.1%}", f"After: ±{quality.spread_after:.1%}")
        for axes, percent, title in zip(panels, maps, titles, strict=True):
            shades = axes.pcolormesh(
                x_um, y_um, percent, shading="gouraud", cmap="RdBu_r", vmin=-limit, vmax=limit
            )
            shades.set_rasterized(True)
            _frame_field(axes, snapshot, title)
        panels[1].set_ylabel("")
        se_percent = 100 * assessment.after_se
        levels = np.unique(np.percentile(se_percent, [25, 70]))
        doubt = panels[1].contour(x_um, y_um, se_percent, levels, colors=GREY, linewidths=0.6)
        panels[1].clabel(doubt, fmt=lambda percent: f"±{percent:.2g}%", fontsize=7)
        _mark_places(panels[0], snapshot, ("survey", "grid"))
        _mark_places(panels[1], snapshot, ("verify",))
        figure.colorbar(shades, ax=panels, label="κ against its mean (%)", shrink=0.9)

    caption = (
        "The stiffness at one amplitude, and under the correction. Dots are the grid (left) and "
        "the verification (right); crosses were left out. The right map shows only what the data "
        "resolve. Its contours give the standard error, which the stated spread includes."
    )
    return Drawing("stiffness_maps", draw, caption, (7.0, 3.5))


def positions_drawing(snapshot: Snapshot) -> Drawing:
    def draw(figure: "Figure") -> None:
        field, sizes = figure.subplots(1, 2)
        good = [point for point in snapshot.points if point.stage in _STAGES and not point.flaw]
        typical_nm = float(np.sqrt(np.mean(np.square([point.residual_nm for point in good]))))
        key_nm = 10 * math.ceil(typical_nm / 5)
        for stage, (label, colour, marker) in _STAGES.items():
            if points := [point for point in good if point.stage == stage]:
                residuals_nm = np.transpose([point.residual_nm for point in points])
                style = {"angles": "xy", "scale": 12 * key_nm, "width": 0.005, "color": colour}
                arrows = field.quiver(*_places_um(points), *residuals_nm, **style)
                sizes.plot(*residuals_nm, marker, color=colour, label=label)
        field.quiverkey(arrows, 0.92, 1.04, key_nm, f"{key_nm} nm", labelpos="W", color=GREY)
        _frame_field(field, snapshot, "", margin_um=3.0)
        reach_nm = 1.25 * np.abs([point.residual_nm for point in good]).max()
        sizes.set(xlim=(-reach_nm, reach_nm), ylim=(reach_nm, -reach_nm), aspect="equal")
        sizes.set(xlabel="Residual along x (nm)", ylabel="Residual along y (nm)")
        figure.legend(loc="outside right upper")

    caption = (
        "Measured less fitted position. Each point carries the bead's thermal motion, so they "
        "scatter more than the map errs. Neighbouring arrows that agree would show a poor map."
    )
    return Drawing("position_residuals", draw, caption, (7.0, 3.1))


def fits_drawing(snapshot: Snapshot) -> Drawing:
    fit = snapshot.fit
    assert fit is not None
    measured, se, fitted, _ = fit.stiffness.compare(fit.record.points, fit.rates_per_s)
    amplitudes = np.array([point.amplitude for point in fit.record.points])
    stages = np.array(["" if point.flaw else point.stage for point in snapshot.points])
    curve = fit.steering.curve
    gain = curve.stiffness(amplitudes)

    def draw(figure: "Figure") -> None:
        law, cubic = figure.subplots(1, 2)
        swept = np.linspace(0.02, curve.max_amplitude, 100)
        law.plot(swept, curve.stiffness(swept), color=GREY, label="Fit")
        chosen, to_gain = np.isin(stages, ("scale", "amplitude")), gain / fitted
        values = (amplitudes[chosen], (measured * to_gain)[chosen], (se * to_gain)[chosen])
        law.errorbar(*values, fmt="o", color=RED, label="At the centre")
        law.axvline(curve.max_amplitude, color=GREY, linestyle=":", label="Cap")
        law.set(xlabel="Amplitude", ylabel="κ over κ at the working amplitude", xlim=0, ylim=0)
        law.legend()

        efficiency = fit.steering.efficiency(
            *np.transpose([point.frequency_mhz for point in fit.record.points])
        )
        for stage, (label, colour, marker) in _STAGES.items():
            if (chosen := stages == stage).any():
                ratios = (measured / fitted * efficiency, se / fitted * efficiency)
                style = {"fmt": marker, "color": colour, "label": label, "elinewidth": 0.6}
                cubic.errorbar(efficiency[chosen], *(one[chosen] for one in ratios), **style)
        cubic.axline((1, 1), slope=1, color=GREY)
        cubic.set(xlabel="Fitted cubic C(fx, fy)", ylabel="Measured c, at the working amplitude")
        cubic.legend()

    caption = "The curve of stiffness against amplitude, and every point against the cubic."
    return Drawing("fits", draw, caption, (7.0, 3.0))


def drift_drawing(snapshot: Snapshot) -> Drawing:
    fit = snapshot.fit
    assert fit is not None
    measured, se, fitted, _ = fit.stiffness.compare(fit.record.points, fit.rates_per_s)
    time_s = np.array([point.time_s for point in fit.record.points])
    stages = np.array(["" if point.flaw else point.stage for point in snapshot.points])
    to_percent = 100 * np.exp(fit.stiffness.change(time_s[0], time_s).value) / fitted

    def draw(figure: "Figure") -> None:
        axes, at_home = figure.subplots(), np.isin(stages, ("scale", "reference"))
        values = np.array([time_s / 60, measured * to_percent - 100, se * to_percent])
        for chosen, marker, colour, label in (
            (~at_home & (stages != ""), ".", GREY, "Other points"),
            (at_home, "s", RED, "Reference"),
        ):
            minutes, percent, error = values[:, chosen]
            axes.errorbar(
                minutes, percent, error, fmt=marker, color=colour, label=label, elinewidth=0.6
            )
        swept_s = np.linspace(time_s.min(), time_s.max(), 100)
        change = fit.stiffness.change(time_s[0], swept_s).value
        axes.plot(swept_s / 60, 100 * np.expm1(change), color=BLUE, label="Fit")
        axes.set(xlabel="Bench time (min)", ylabel="Change of κ/γ (%)")
        figure.legend(loc="outside right upper")

    caption = "Each point against the map, in time. The fitted drift is kept out of the map."
    return Drawing("drift", draw, caption, (7.0, 2.4))


def _frame_field(axes: "Axes", snapshot: Snapshot, title: str, margin_um: float = 0.0) -> None:
    assert snapshot.covered_um is not None
    (left, top), (right, bottom) = snapshot.covered_um + margin_um * np.array([[-1], [1]])
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(title=title, xlabel="x (µm)", ylabel="y (µm)")


def _mark_places(axes: "Axes", snapshot: Snapshot, stages: tuple[str, ...]) -> None:
    points = [point for point in snapshot.points if point.stage in stages]
    style: dict[str, Any] = {
        "color": "black",
        "linestyle": "",
        "clip_on": False,
        "in_layout": False,
    }
    axes.plot(*_places_um([point for point in points if not point.flaw]), ".", ms=3, **style)
    bad_um = [point.place_um for point in points if point.flaw]
    bad_um += [stop.place_um for stop in snapshot.record.skipped if stop.stage in stages]
    axes.plot(*np.reshape(bad_um, (-1, 2)).T, "x", ms=6, **style)


def _places_um(points: list[MapPoint]) -> list[list[float]]:
    return [[point.place_um[axis] for point in points] for axis in (0, 1)]
