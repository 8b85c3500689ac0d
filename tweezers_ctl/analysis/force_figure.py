"""The report's section on the trap's force against the lag."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from calibration.trap_result import TrapCalibration
from protocols.force_law import STIFFENING_AT_UM
from protocols.uncertainty import Error
from tweezers_ctl.report.colours import BLUE, GREY, RED
from tweezers_ctl.report.page import Drawing, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def force_section(trap: TrapCalibration) -> Section:
    title = "The force law"
    if not trap.force_points:
        return Section(title, ["The force was not measured at several lags. It is taken as κ·d."])
    return Section(
        title,
        [
            f"At a lag d the force is κ·d·(1 + s·(d/{STIFFENING_AT_UM:g} µm)²), with the "
            "stiffening s. Protocols, predictions and the work all use this law.",
            Drawing(
                "force_law",
                partial(_draw, trap=trap),
                "(a) The force in bands of the lag, with the fitted law (solid) and κ·d (dotted). "
                "(b) Its excess over κ·d. The bars are one standard error for the fitted κ, and "
                "the shading is that of s, most of which comes from not knowing κ.",
                (7.0, 3.0),
            ),
        ],
    )


def _draw(figure: "Figure", trap: TrapCalibration) -> None:
    forces, excesses = figure.subplots(1, 2)
    lag_um = np.linspace(0, 1.05 * max(point.lag_um for point in trap.force_points), 100)
    lever = 100 * (lag_um / STIFFENING_AT_UM) ** 2
    for axis, (colour, marker) in enumerate(((BLUE, "o"), (RED, "s"))):
        bead, se = trap.bead.along(axis), trap.se(Error.STIFFENING, axis)
        stiffness, percent = bead.stiffness_pn_per_um, bead.stiffening * lever
        forces.plot(lag_um, stiffness * lag_um, ":", color=colour, linewidth=0.8)
        forces.plot(lag_um, bead.force_pn(np.array([lag_um, 0 * lag_um]))[0], color=colour)
        excesses.plot(lag_um, percent, color=colour)
        excesses.fill_between(
            lag_um, percent - se * lever, percent + se * lever, color=colour, alpha=0.12, lw=0
        )
        rows = [(p.lag_um, p.force_pn, p.force_se_pn) for p in trap.force_points if p.axis == axis]
        at_um, force_pn, se_pn = np.reshape(rows, (-1, 3)).T
        style = {"fmt": marker, "color": colour, "markersize": 3.5, "elinewidth": 0.8}
        forces.errorbar(at_um, force_pn, se_pn, label=f"along {'xy'[axis]}", **style)
        per_cent_pn = stiffness * at_um / 100
        excesses.errorbar(at_um, force_pn / per_cent_pn - 100, se_pn / per_cent_pn, **style)
    excesses.axhline(0, color=GREY, linewidth=0.5)
    forces.set(ylabel="Force (pN)", ylim=(0, None))
    excesses.set(ylabel="Excess over κ·d (%)")
    forces.legend(loc="upper left")
    for axes, letter in ((forces, "a"), (excesses, "b")):
        axes.set(xlabel="Lag d (µm)", xlim=(0, lag_um[-1]))
        axes.set_title(f"({letter})", loc="left")
