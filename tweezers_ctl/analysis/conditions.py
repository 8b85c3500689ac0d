"""The parts of a report that every kind of run has: the bead, the conditions, the record."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

from calibration.trap_result import TrapCalibration
from protocols.bead import Bead
from protocols.uncertainty import Error, calibrated
from tweezers_ctl.report.colours import CYCLE, GREY
from tweezers_ctl.report.page import Drawing, Section, Table
from tweezers_ctl.rig.temperature import in_tolerance
from tweezers_ctl.settings.rig import TemperatureSettings
from tweezers_ctl.storage.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 3000
_OF_A_MODE = {
    "friction γb (pN·s/µm)": "friction_pn_s_per_um",
    "stiffness κb (pN/µm)": "stiffness_pn_per_um",
}


def bead_section(run: Run) -> Section:
    trap, bead = run.trap, run.bead
    rows = [
        ("Stiffness κ along x (pN/µm)", bead.stiffness_pn_per_um, trap.stiffness_se_pn_per_um, 4),
        ("Stiffness along y (pN/µm)", trap.stiffness_y_pn_per_um, trap.stiffness_y_se_pn_per_um, 4),
        ("Friction γ (pN·s/µm)", bead.friction_pn_s_per_um, trap.friction_se_pn_s_per_um, 4),
        *_stiffening_rows(trap),
        *_memory_rows(trap),
        ("Camera noise (nm)", trap.noise_nm, trap.noise_se_nm, 2),
        ("Camera delay (ms)", 1e3 * trap.delay_s, 1e3 * trap.delay_se_s, 2),
    ]
    cells = [[name, f"{value:.{n}f} ± {error:.{n}f}"] for name, value, error, n in rows]
    again = [
        "After the {after} at {minutes:.1f} min, κ was {stiffness_pn_per_um:.3f} ± "
        "{stiffness_se_pn_per_um:.3f} pN/µm and γ was {friction_pn_s_per_um:.4f} ± "
        "{friction_se_pn_s_per_um:.4f} pN·s/µm.".format(
            after=recheck["after"], minutes=recheck["bench_time_s"] / 60, **recheck["trap"]
        )
        for recheck in run.rechecks
    ]
    return Section("The bead", [Table(["Quantity", "Measured"], cells), *again], headline=True)


def _stiffening_rows(trap: TrapCalibration) -> Iterator[tuple[str, float, float, int]]:
    for axis, bead in enumerate(trap.bead.axes):
        if se := trap.se(Error.STIFFENING, axis):
            yield f"Stiffening at 0.5 µm along {'xy'[axis]} (%)", 100 * bead.stiffening, 100 * se, 1


def _memory_rows(trap: TrapCalibration) -> Iterator[tuple[str, float, float, int]]:
    quantities: dict[str, Callable[[Bead], float]] = {}
    for index in range(len(trap.bead.memory)):
        for name, key in _OF_A_MODE.items():
            quantities[f"Mode {index + 1}: {name}"] = partial(_of_mode, index, key)
    if quantities:
        quantities["Steady friction Γ (pN·s/µm)"] = attrgetter("steady_friction_pn_s_per_um")
        quantities["Slowest time in the trap (s)"] = attrgetter("slowest_s")
    for name, quantity in quantities.items():
        found = calibrated(quantity, trap.bead, trap.covariances[0])
        yield name, found.value, found.se, 4


def _of_mode(index: int, key: str, bead: Bead) -> float:
    return float(getattr(bead.memory[index], key))


def temperature_section(run: Run) -> Section:
    def draw(figure: "Figure") -> None:
        _draw_temperature(figure.subplots(), run)

    if not run.temperatures()[1]:
        typed_c = run.rig["temperature"]["set_point_c"]
        return Section("Temperature", [f"Not measured: the rig file gives {typed_c:g} °C."])
    caption = "The temperature of each zone, with its tolerance shaded."
    return Section("Temperature", [Drawing("conditions", draw, caption, (7.0, 2.2))])


def record_section(run: Run) -> Section:
    good = len(run.trial_table["rejected"]) - run.trials_rejected
    calibration = run.calibration["created"] if run.calibration else "none"
    rows = [
        ["Status", f"{run.status}. {run.reason}" if run.reason else run.status],
        ["Started", run.created],
        [
            "Rig",
            f"{run.rig['name']} (simulated, seed {run.seed})" if run.simulated else run.rig["name"],
        ],
        ["Field calibration", str(calibration)],
        *([["Laser", run.devices["laser"]]] if "laser" in run.devices else []),
        ["Bench time", f"{run.bench_time_s / 60:.1f} min"],
        ["Good trials", f"{good} of {sum(setting.trials for setting in run.settings)}"],
        ["Rejected trials", str(run.trials_rejected)],
        ["Frame rate", f"{run.experiment['frame_rate_hz']:g} Hz"],
        ["Exposure", f"{1e3 * run.experiment['exposure_s']:g} ms"],
        ["Frames", f"{run.frames:,}, of which {run.frames_missing:,} missing"],
        ["Program", f"tweezers-ctl {run.versions['tweezers-ctl']}"],
    ]
    return Section("The record", [Table(["", ""], rows, prose=True), *run.faults_seen])


def _draw_temperature(axes: "Axes", run: Run) -> None:
    time_s, zones = run.temperatures()
    wanted = TemperatureSettings.model_validate(run.rig["temperature"])
    set_point_c, tolerance_c = wanted.set_point_c, wanted.tolerance_c
    axes.axhspan(set_point_c - tolerance_c, set_point_c + tolerance_c, color=GREY, alpha=0.15, lw=0)
    for number, (zone, temperature_c) in enumerate(zones.items()):
        # Thinned, but never at the cost of an excursion.
        shown = ~in_tolerance(temperature_c, wanted)
        shown[:: len(time_s) // _MOST_POINTS + 1] = True
        colour = CYCLE[number % len(CYCLE)]
        label = zone.replace("$", r"\$")  # The user's name for it is text, not a formula.
        axes.plot(time_s[shown] / 60, temperature_c[shown], color=colour, lw=0.6, label=label)
    axes.set(xlabel="Bench time (min)", ylabel="Temperature (°C)")
    axes.margins(y=0.3)
    axes.legend(ncols=len(zones), loc="upper right")
