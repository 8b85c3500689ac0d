"""The frames in which the trap rests, from a file or from the holds of a run."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibration.stiffness.fit import FEWEST_FRAMES
from calibration.stiffness.record import Stretch
from tweezers_ctl.errors import InputError
from tweezers_ctl.traces.options import ReadOptions
from tweezers_ctl.traces.recorded import RECORDED_POSITIONS, recorded_conditions
from tweezers_ctl.traces.timing import frame_numbers, frame_period, known_rate_hz
from tweezers_ctl.traces.trace import Trace, TraceFile, read_traces

# Holds at one place share a centre, but only so many, so that slow drift stays out of κ.
_HOLDS_IN_STRETCH = 20
_UNRELATED_FRAMES = 10**9


@dataclass(frozen=True)
class Resting:
    """`settling_s` is the shortest start of a hold that was left out; None for a plain trace.

    A run also knows the rest: its exposure, its temperature, and its own κ with the error.
    """

    stretches: list[Stretch]
    frame_period_s: float
    reading: str
    warnings: list[str] = field(default_factory=list)
    seconds_by_default: bool = False
    settling_s: float | None = None
    exposure_s: float | None = None
    temperature_c: float | None = None
    calibrated_pn_per_um: tuple[float, float] | None = None
    pixel_size_um: float | None = None


def from_recording(folder: Path, options: ReadOptions) -> Resting:
    """Of the console. It knows its exposure and temperature, and the trap's strength may change."""
    exposure_s, temperature_c = recorded_conditions(folder)
    file = read_traces(folder / RECORDED_POSITIONS, options)
    return replace(
        _resting(file, options, file.traces[0].strength),
        exposure_s=exposure_s,
        temperature_c=temperature_c,
    )


def from_file(path: Path, options: ReadOptions) -> Resting:
    return _resting(read_traces(path, options), options)


def _resting(
    file: TraceFile, options: ReadOptions, strength: NDArray[np.str_] | None = None
) -> Resting:
    path, rate_hz = file.path, known_rate_hz(file, options.frame_rate_hz)
    longest = max(file.traces, key=lambda trace: trace.x_um.size)
    if longest.x_um.size < FEWEST_FRAMES:
        raise InputError(
            f"{path}: there are {longest.x_um.size} rows for this bead, but a stiffness needs at "
            f"least {FEWEST_FRAMES}, and thousands to be precise. Use a longer trace."
        )
    frame_period_s, warnings = frame_period(file, longest, options.frame_rate_hz)
    warnings = [*file.warnings, *warnings]
    by_default = file.seconds_by_default and options.frame_rate_hz is None
    if len(file.traces) == 1:
        still, change = _frames_at_rest(longest), "moves"
        if strength is not None and (strength[:still] != strength[0]).any():
            still, change = int(np.argmax(strength != strength[0])), "changes its strength"
        if still < FEWEST_FRAMES:
            raise InputError(
                f"{path}, {longest.at(still)}: the trap {change}, but this method needs it at "
                "rest. If the column is only noise about one place, skip it in --columns."
            )
        if still < longest.x_um.size:
            warnings.append(f"The trap {change} on {longest.at(still)}; the rest is left out.")
        stretch = _first_frames(path, longest, still, rate_hz)
        return Resting([stretch], frame_period_s, file.reading, warnings, by_default)
    holds = [
        (
            (trace.setting, trace.direction),
            _first_frames(path, trace, _frames_at_rest(trace), rate_hz),
        )
        for trace in file.traces
    ]
    stretches, settling = _joined(path, holds)
    reading = f"{file.reading} Took the holds before {len(holds)} trials."
    return Resting(
        stretches, frame_period_s, reading, warnings, by_default, settling * frame_period_s
    )


def from_run(folder: Path, axis: str) -> Resting:
    from tweezers_ctl.storage.run import load_run

    with load_run(folder) as run:
        trap, holds = run.trap, []
        for trial in run.trials():
            if not run.settings[trial.setting].holds_at_working_strength(trial.direction):
                continue
            # A frame whose exposure reaches into the leg is no part of the hold.
            held = trial.t_s < -run.frame_period_s
            position_um = trial.x_um if axis == "x" else trial.y_um
            holds.append(((str(trial.setting), trial.direction), Stretch.of(position_um[held])))
        stretches, settling = _joined(folder, holds)
        along_x = trap.bead.stiffness_pn_per_um, trap.stiffness_se_pn_per_um
        along_y = trap.stiffness_y_pn_per_um, trap.stiffness_y_se_pn_per_um
        kind = "simulated run" if run.simulated else "run"
        return Resting(
            stretches,
            run.frame_period_s,
            f"Took {axis} in the holds before {len(holds)} trials of this {kind}.",
            settling_s=settling * run.frame_period_s,
            exposure_s=run.exposure_s,
            temperature_c=trap.bead.temperature_c,
            calibrated_pn_per_um=along_x if axis == "x" else along_y,
        )


def _joined(
    path: Path, holds: Iterable[tuple[tuple[str, str], Stretch]]
) -> tuple[list[Stretch], int]:
    """Join holds by their place. The first third of each is left out, for the bead to settle."""
    places: dict[tuple[str, str], list[Stretch]] = defaultdict(list)
    skipped = []
    for place, hold in holds:
        if hold.frame.size > 2:
            first = hold.frame.size // 3
            skipped.append(first)
            frame = hold.frame[first:] - hold.frame[0] + len(places[place]) * _UNRELATED_FRAMES
            places[place].append(Stretch(frame, hold.x_um[first:]))
    if not skipped:
        raise InputError(
            f"{path}: no good trial has frames before the trap moves. Use a run with finished "
            "trials and a hold_s of a few seconds."
        )
    groups = [
        place[first : first + _HOLDS_IN_STRETCH]
        for place in places.values()
        for first in range(0, len(place), _HOLDS_IN_STRETCH)
    ]
    stretches = [
        Stretch(np.concatenate([h.frame for h in group]), np.concatenate([h.x_um for h in group]))
        for group in groups
    ]
    return stretches, int(np.median(skipped))


def _frames_at_rest(trace: Trace) -> int:
    if trace.trap_um is None:
        return trace.x_um.size
    known = np.flatnonzero(np.isfinite(trace.trap_um))
    moved = known[trace.trap_um[known] != trace.trap_um[known[:1]]]
    return int(moved[0]) if moved.size else trace.x_um.size


def _first_frames(path: Path, trace: Trace, count: int, frame_rate_hz: float | None) -> Stretch:
    return Stretch.of(trace.x_um[:count], frame_numbers(path, trace, frame_rate_hz)[0][:count])
