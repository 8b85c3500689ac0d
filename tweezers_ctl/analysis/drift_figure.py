"""The stiffness, the friction and the trap's centre against time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from calibration.drift.centre import CentreHistory
from calibration.drift.history import FRICTION, STIFFNESS, BeadHistory
from protocols.bead import Bead
from protocols.sequence import Floats
from tweezers_ctl.analysis.drift import Drift
from tweezers_ctl.analysis.laser import LaserLog
from tweezers_ctl.report.colours import BLUE, GREY, RED
from tweezers_ctl.report.page import Drawing, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BEAD_CAPTION = (
    "κ and γ from driving the bead: at length (squares) and briefly (circles). The lines are what "
    "each trial is given, with one standard error shaded."
)
_MOST_POINTS = 40
_CURVE_POINTS = 100


def drift_sections(drift: Drift) -> list[Section]:
    """One section, or none if there is nothing to draw."""
    run, history, centre = drift.run, drift.run.history, drift.run.centre
    in_holds = None if history else drift.stiffness_in_holds
    laser = LaserLog.of(run)
    panels = bool(laser) + (2 if history else bool(in_holds)) + bool(centre)
    if not panels:
        return []

    def draw(figure: "Figure") -> None:
        every = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
        axes = every[bool(laser) :]
        if laser:
            laser.draw(every[0])
        if history:
            draw_bead(axes[0], axes[1], history)
        elif in_holds:
            time_s, stiffness = in_holds
            axes[0].errorbar(time_s / 60, stiffness.value, stiffness.se, fmt="o", label="holds")
            axes[0].axhline(run.bead.stiffness_pn_per_um, color=GREY, lw=0.8, label="calibration")
            axes[0].set_ylabel("κ (pN/µm)")
            axes[0].legend(ncols=2, loc="upper right")
        if centre:
            _draw_centre(axes[-1], centre)
        for one in every:
            one.margins(y=0.25)
            # A count that follows the height can add a digit after the layout, and cut the label.
            one.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        every[-1].set(xlabel="Bench time (min)", xlim=(0, 1.02 * run.bench_time_s / 60))

    captions = ["The laser's power, by its own meter."] if laser else []
    if history:
        captions.append(BEAD_CAPTION)
    elif in_holds:
        captions.append("κ by equipartition in the holds. The analysis uses the calibration.")
    if centre:
        use = "taken off each trial" if centre.followed and drift.allowance else "not applied"
        captions.append(f"The bead's mean offset from the trap in the holds; its fit is {use}.")
    return [
        Section("Drift", [Drawing("drift", draw, " ".join(captions), (7.0, 0.5 + 1.7 * panels))])
    ]


def draw_bead(top: "Axes", bottom: "Axes", history: BeadHistory, start_s: float = 0.0) -> None:
    """κ and γ against minutes, for a run that began at `start_s`."""
    for axes, factor, label in ((top, STIFFNESS, "κ (pN/µm)"), (bottom, FRICTION, "γ (pN·s/µm)")):
        _draw_factor(axes, history, factor, start_s)
        axes.set_ylabel(label)


def _draw_factor(axes: "Axes", history: BeadHistory, factor: int, start_s: float) -> None:
    def value(bead: Bead) -> float:
        return bead.stiffness_pn_per_um if factor == STIFFNESS else bead.friction_pn_s_per_um

    time_s = np.linspace(history.trend.knots_s[0], history.trend.knots_s[-1], _CURVE_POINTS)
    traps = [history.mean(at_s) for at_s in time_s]
    fitted = np.array([value(trap.bead) for trap in traps])
    se = np.sqrt([trap.covariance[factor, factor] for trap in traps])
    minutes = (start_s + time_s) / 60
    axes.fill_between(minutes, fitted - se, fitted + se, color=BLUE, alpha=0.15, lw=0)
    axes.plot(minutes, fitted, color=BLUE)

    rows = []
    for reading in history.readings:
        alone, there = history.alone(reading), value(history.at(reading.time_s))
        rows.append((reading.time_s, there * np.exp(alone.value[factor]), there * alone.se[factor]))
    long = np.array([reading.prior is None for reading in history.readings])
    for chosen, marker, colour, face in ((~long, "o", BLUE, "white"), (long, "s", RED, RED)):
        if chosen.any():
            at_s, values, errors = _binned(*np.array(rows)[chosen].T)
            axes.errorbar(
                (start_s + at_s) / 60,
                values,
                errors,
                fmt=marker,
                color=colour,
                mfc=face,
                elinewidth=0.7,
            )


def _draw_centre(axes: "Axes", centre: CentreHistory) -> None:
    rests = centre.rests
    time_s = np.linspace(rests.time_s[0], rests.time_s[-1], 6 * _CURVE_POINTS)
    fitted_nm = 1e3 * centre.fitted_um(time_s)
    most = min(_MOST_POINTS, max(rests.time_s.size // 8, 4))
    for axis, (name, colour, marker) in enumerate((("x", BLUE, "o"), ("y", RED, "s"))):
        at_s, um, se_um = _binned(rests.time_s, rests.offset_um[:, axis], rests.se_um, most)
        style: dict[str, Any] = {"fmt": marker, "color": colour, "mfc": "white", "elinewidth": 0.7}
        axes.errorbar(at_s / 60, 1e3 * um, 1e3 * se_um, label=name, **style)
        axes.plot(time_s / 60, fitted_nm[:, axis], color=colour)
    axes.axhline(0, color=GREY, lw=0.6)
    axes.set_ylabel("Trap's centre (nm)")
    axes.legend(ncols=2, loc="upper left")


def _binned(time_s: Floats, values: Floats, se: Floats, most: int = _MOST_POINTS) -> Floats:
    """Times, weighted means and their errors."""
    weighted = np.column_stack([np.ones_like(se), time_s, values]) / se[:, None] ** 2
    sums = np.array([part.sum(axis=0) for part in np.array_split(weighted, min(most, se.size))])
    return np.array([*(sums[:, 1:].T / sums[:, 0]), sums[:, 0] ** -0.5])
