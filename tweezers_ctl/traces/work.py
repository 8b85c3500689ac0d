"""The work that a moving trap did on the bead, from a file of both their positions."""

import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from protocols.bead import thermal_energy_pn_um
from protocols.measured import significant
from protocols.sequence import Floats
from protocols.work import paper_sum_pn_um, work_pn_um
from tweezers_ctl.errors import InputError
from tweezers_ctl.report.page import Section, Table
from tweezers_ctl.traces.options import ReadOptions, require_temperature, require_within
from tweezers_ctl.traces.trace import Trace, read_traces

_OFFSET_UM = 0.01
# The RMS lag, in thermal widths √(kT/κ), beyond which the numbers cannot belong together.
_PLAUSIBLE_LAG = (0.05, 100.0)
_LEAP_WIDTHS = 10
_NOTABLE_GAPS = 0.05


@dataclass(frozen=True)
class SettingWork:
    """The mean over the trials of one setting, or a file's only trajectory.

    `offset_kt` is how much the work changes if the bead's zero is 10 nm off the trap's.
    """

    setting: str
    trials: int
    work_kt: float
    work_se_kt: float
    work_paper_sum_kt: float
    offset_kt: float


@dataclass(frozen=True)
class Work:
    """A measured work. `summary` has the keys that `tweezers work --json` prints."""

    settings: list[SettingWork]
    samples: int
    reading: str
    warnings: list[str]

    @property
    def summary(self) -> dict[str, Any]:
        """The keys at the top are NaN where the file has several settings."""
        keys = ("work_kt", "work_se_kt", "work_paper_sum_kt")
        rows = [
            {key: getattr(each, key) for key in ("setting", "trials", *keys)}
            for each in self.settings
        ]
        return {
            **{key: rows[0][key] if len(rows) == 1 else math.nan for key in keys},
            "samples": self.samples,
            "settings": rows,
            "warnings": self.warnings,
        }

    def section(self) -> Section:
        first = self.settings[0]
        if len(self.settings) == 1 and first.trials == 1:
            spread_kt = math.sqrt(2 * abs(first.work_kt))
            lines = [
                f"{self.samples:,} frames.\n",
                f"Work             {first.work_kt:.2f} kT",
                f"The paper's sum  {first.work_paper_sum_kt:.2f} kT (biased for sparse frames)",
                f"\nThermal motion would scatter repeats by about {spread_kt:.1f} kT. An offset of "
                f"10 nm between bead and trap would shift the work by {first.offset_kt:.1f} kT.",
            ]
            return Section("", [self.reading, *lines])
        header = ["Setting", "Trials", "Work (kT)", "Error (kT)", "Paper's sum (kT)"]
        rows = [
            [each.setting, str(each.trials)]
            + [f"{kt:.2f}" for kt in (each.work_kt, each.work_se_kt, each.work_paper_sum_kt)]
            for each in self.settings
        ]
        note = (
            "This is the dragging work, without a penalty, along the trap's sampled path. "
            "For a run of this program, `tweezers analyze` uses the exact path."
        )
        return Section("", [self.reading, Table(header, rows), note])


def measure_work(
    path: Path | str,
    options: ReadOptions | None = None,
    *,
    stiffness_pn_per_um: float,
    temperature_c: float,
) -> Work:
    """The work in kT along a table's trajectory, or its mean over the trials of each setting.

    Raises:
        InputError: The file is ambiguous, or lacks the trap or the bead.
    """
    path = Path(path)
    require_within("--stiffness-pn-per-um", stiffness_pn_per_um, 1e-5, 1e5)
    require_temperature(temperature_c)
    if path.is_dir():
        raise InputError(
            f"{path}: this is a folder. For the work of a run, use `tweezers analyze`."
        )
    file = read_traces(path, options or ReadOptions(), "trap,x,t")
    per_um2 = stiffness_pn_per_um / thermal_energy_pn_um(temperature_c)
    paths = [_path_of(path, trace) for trace in file.traces]
    trials: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for trace, (at, trap_um, x_um) in zip(file.traces, paths, strict=True):
        main = work_pn_um(at, trap_um, at, x_um, per_um2)
        offset = per_um2 * _OFFSET_UM * abs(trap_um[-1] - trap_um[0])
        paper = paper_sum_pn_um(trap_um, x_um, per_um2)
        trials[trace.setting][trace.direction].append([main, paper, offset])
    settings = [_mean(setting, list(each.values())) for setting, each in trials.items()]
    trap_um, x_um = (np.concatenate([each[column] for each in paths]) for column in (1, 2))
    rows = sum(trace.x_um.size for trace in file.traces)
    warnings = [*file.warnings, *_warnings(trap_um, x_um, per_um2, rows)]
    if leaps := [line for trace in file.traces for line in _leaps(trace, per_um2)]:
        warnings.append(
            f"The bead leaps further than the trap and thermal motion can move it, first on "
            f"{leaps[0]}. If the tracker lost it there, empty those cells: they spoil the work."
        )
    if any(each.work_kt < -5 - 4 * np.nan_to_num(each.work_se_kt) for each in settings):
        warnings.append(
            "The work is clearly negative: the bead leads the trap. Check the order of the "
            "columns, and that both have the same zero and the same clock."
        )
    return Work(settings, int(np.isfinite(x_um).sum()), file.reading, warnings)


def _path_of(path: Path, trace: Trace) -> tuple[Floats, Floats, Floats]:
    """A clock, the trap and the bead, from the first to the last row that has both."""
    if trace.trap_um is None:
        raise InputError(
            f"{path}: the trap's position is needed, but no column is named trap or lambda. "
            "Name the columns in order, such as --columns trap,x,t."
        )
    known = np.isfinite(trace.trap_um)
    both = np.flatnonzero(known & np.isfinite(trace.x_um))
    if both.size < 2:
        raise InputError(
            f"{path}, from {trace.at(0)}: the work needs at least two rows with both the "
            "trap and the bead. Check the columns."
        )
    known[: both[0]] = known[both[-1] + 1 :] = False
    # The clock only places the bead in gaps. Rounded times repeat, so then the rows count instead.
    at = trace.frame if trace.frame is not None else trace.t_s
    if at is None or not (np.diff(at) > 0).all():
        at = np.arange(known.size)
    return at[known].astype(np.float64), trace.trap_um[known], trace.x_um[known]


def _mean(setting: str, directions: list[list[list[float]]]) -> SettingWork:
    """The directions weigh equally, so that an offset between bead and trap cancels."""
    values = [np.array(trials) for trials in directions]
    work_kt, paper_kt, offset_kt = np.mean([each.mean(axis=0) for each in values], axis=0).tolist()
    se_kt = math.nan
    if min(map(len, values)) > 1:
        se_kt = math.sqrt(sum(each[:, 0].var(ddof=1) / len(each) for each in values)) / len(values)
    return SettingWork(setting, sum(map(len, values)), work_kt, se_kt, paper_kt, offset_kt)


def _warnings(trap_um: Floats, x_um: Floats, per_um2: float, rows: int) -> list[str]:
    seen = np.isfinite(x_um)
    trap_um, x_um, warnings = trap_um[seen], x_um[seen], []
    if x_um.size < rows:
        share = " That is enough to bias it." if x_um.size < (1 - _NOTABLE_GAPS) * rows else ""
        warnings.append(
            f"The bead or the trap is missing in {rows - x_um.size} of {rows} rows. The work "
            f"bridges gaps, and leaves out those at the ends.{share}"
        )
    lag_um, width_um = math.sqrt(np.mean((trap_um - x_um) ** 2)), per_um2**-0.5
    if not _PLAUSIBLE_LAG[0] < lag_um / width_um < _PLAUSIBLE_LAG[1]:
        warnings.append(
            f"The bead is {significant(lag_um)} µm RMS from the trap, while thermal motion at this "
            f"stiffness is {significant(width_um)} µm. Check the unit, the stiffness and the "
            "columns' zeros."
        )
    if not np.ptp(trap_um):
        warnings.append("The trap never moves, so it does no work. Check the columns.")
    elif x_um.size > 20 and _roughness(trap_um) > 3 * _roughness(x_um):
        warnings.append("The trap jitters more than the bead. Check the order of the columns.")
    return warnings


def _leaps(trace: Trace, per_um2: float) -> list[str]:
    """The lines that the bead cannot have reached: at best it catches up with the trap."""
    assert trace.trap_um is not None
    seen = np.isfinite(trace.x_um + trace.trap_um)
    trap_um, x_um = trace.trap_um[seen], trace.x_um[seen]
    reach_um = np.abs(trap_um - x_um)[:-1] + np.abs(np.diff(trap_um)) + _LEAP_WIDTHS * per_um2**-0.5
    return [trace.at(row) for row in np.flatnonzero(seen)[1:][np.abs(np.diff(x_um)) > reach_um][:1]]


def _roughness(place_um: Floats) -> float:
    return float(np.median(np.abs(np.diff(place_um, 2))))
