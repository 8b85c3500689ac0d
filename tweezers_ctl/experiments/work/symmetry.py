"""A test of optimality that needs no model: the cheapest mean path is symmetric in time.

Then x(t) + x(tf − t) = x(0) + x(tf) in any linear bath. The *asymmetry* is half the mean of what
is left of that, counted along the motion.
"""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from protocols.measured import Measured
from protocols.sequence import Floats
from tweezers_ctl.experiments.work.checks import moves
from tweezers_ctl.experiments.work.measurement import Measurement
from tweezers_ctl.experiments.work.results import WorkResults, asymmetry_error_um
from tweezers_ctl.report.colours import CYCLE, GREY
from tweezers_ctl.report.page import Drawing, Section, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGMAS = 3.0
_DRAWN = 3


def symmetry_section(results: WorkResults) -> Section:
    title = "Symmetry of the mean path"
    tested = [
        (measurement, row)
        for measurement, row in zip(results.measurements, results.rows, strict=True)
        if moves(measurement) and min(measurement.counts) >= 2
    ]
    if not tested:
        return Section(title, ["No setting that moves the trap has enough trials for this test."])
    rows = [
        [
            measurement.setting.title,
            f"{Measured(1e3 * row['asymmetry_um'], 1e3 * asymmetry_error_um(row)):.1f}",
            f"{1e3 * row['asymmetry_theory_um']:z.1f}",
            "yes" if _symmetric(row) else "no",
        ]
        for measurement, row in tested
    ]
    # Those of the longest move, where a ramp or another rival differs most from the optimum.
    furthest = max((m for m, _ in tested), key=lambda m: _travel_um(m) * _is_optimal(m))
    shown = [m for m, _ in tested if _case(m) == _case(furthest)][:_DRAWN]
    return Section(
        title,
        [
            "The cheapest mean path is symmetric in time, x(t) + x(tf − t) = x(0) + x(tf), "
            "whatever the bath's memory. That of a ramp is not. The asymmetry is the bead's "
            "mean place over the protocol less the middle of its two ends, and is below 0 if the "
            "bead gets under way late. Its error includes that of the calibration.",
            Drawing(
                "symmetry",
                partial(_draw, shown=shown),
                "(a) The measured mean path (solid) and the same turned about its middle (dashed). "
                "(b) Half their difference, with theory (pale).",
                (7.0, 2.9),
            ),
            Table(["Setting", "Asymmetry (nm)", "Theory", f"Within {_SIGMAS:g} σ of 0"], rows),
        ],
    )


def _symmetric(row: dict[str, Any]) -> bool:
    return math.fabs(row["asymmetry_um"]) <= _SIGMAS * asymmetry_error_um(row)


def _case(measurement: Measurement) -> tuple[float, float]:
    return measurement.theory.protocol.start_um, measurement.theory.protocol.duration_s


def _travel_um(measurement: Measurement) -> float:
    return abs(measurement.theory.protocol.end_um - measurement.theory.protocol.start_um)


def _is_optimal(measurement: Measurement) -> bool:
    return bool(measurement.setting.parameters.get("protocol") == "optimal")


def _draw(figure: "Figure", shown: list[Measurement]) -> None:
    paths, rests = figure.subplots(1, 2)
    rests.axhline(0, color=GREY, linewidth=0.5)
    for measurement, colour in zip(shown, CYCLE, strict=False):
        theory, t_s = measurement.theory, measurement.path_t_s[measurement.during]
        path_um, share = measurement.mean_path_um()[measurement.during], t_s / t_s[-1]
        label = measurement.setting.parameters.get("protocol", "measured")
        paths.plot(share, path_um, color=colour, linewidth=1, label=label)
        paths.plot(share, path_um - 2 * _uneven_um(path_um), "--", color=colour, linewidth=0.7)
        to_nm = 1e3 * theory.protocol.heading
        expected_um = _uneven_um(theory.mean_path_um(t_s))
        rests.plot(share, to_nm * expected_um, color=colour, linewidth=3.5, alpha=0.25)
        rests.plot(share, to_nm * _uneven_um(path_um), color=colour, linewidth=0.8)
    u0_um, tf_s = _case(shown[0])
    paths.set(xlabel="$t/t_f$", ylabel=r"$\langle x\rangle$ (µm)")
    paths.set_title(f"$u_0 = {u0_um:g}$ µm, $t_f = {tf_s:.3g}$ s")
    paths.legend()
    rests.set(xlabel="$t/t_f$", ylabel="Asymmetry (nm)")
    paths.set_title("(a)", loc="left")
    rests.set_title("(b)", loc="left")


def _uneven_um(path_um: Floats) -> Floats:
    return np.asarray((path_um + path_um[::-1] - path_um[0] - path_um[-1]) / 2)
