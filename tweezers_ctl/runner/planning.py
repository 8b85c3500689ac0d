"""What an experiment will do and cost, worked out without touching a device."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from calibration.recheck import brief_s
from drivers.errors import DeviceSettingError
from protocols.bead import Bead
from protocols.errors import ProtocolError
from protocols.sequence import Point, TrapSequence
from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.loading import load_experiment
from tweezers_ctl.rig.camera_limits import check_rows, highest_rate_hz, planned_readout
from tweezers_ctl.rig.camera_region import rows_needed, size_wanted_px
from tweezers_ctl.rig.limits import check_field, check_sequence, check_strength
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.takes import TAIL_S
from tweezers_ctl.rig.timing import planned_lead_s, travel_s
from tweezers_ctl.runner.order import play_order
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import load_calibration
from tweezers_ctl.storage.records import FRAME
from tweezers_ctl.trials import SweepPoint

if TYPE_CHECKING:
    from calibration.mapping.result import FieldCalibration

_OPENING_S = 2.0
_LONGEST_DAYS = 30


@dataclass(frozen=True)
class Plan:
    """An experiment as designed for one bead. `summary` has the JSON keys of `tweezers plan`."""

    experiment: Experiment
    rig: RigSettings
    bead: Bead
    settings: list[SweepPoint]
    highest_frame_rate_hz: int | None = None  # By the rig file, if that was asked.

    @property
    def opening_s(self) -> float:
        """Bench time before the first trial."""
        to_centre_s = self._travel_s((0.0, 0.0), self.experiment.centre_um)
        return _OPENING_S + self.experiment.settle_s + to_centre_s + self.experiment.calibration_s

    @property
    def bench_time_s(self) -> float:
        return self.opening_s + self._playing_s + self.readings * self._reading_s

    @property
    def trials(self) -> int:
        return sum(setting.trials for setting in self.settings)

    @cached_property
    def placed_legs(self) -> list[dict[str, TrapSequence]]:
        """Those of each sweep point, at their place in the field."""
        centre_um = self.experiment.centre_um
        return [{way: leg.shifted(centre_um) for way, leg in s.legs.items()} for s in self.settings]

    @cached_property
    def turns(self) -> NDArray[np.int64]:
        """The sweep point and the repetition of each turn, in the order of play."""
        return play_order(self.settings, self.experiment.order)

    @property
    def readings(self) -> int:
        """How often the bead is measured again, the last time at the end."""
        wanted = round(self._playing_s / self.experiment.remeasure_every_s)
        return min(max(wanted, 1), len(self.turns))

    @cached_property
    def reading_every_s(self) -> float:
        return self._playing_s / self.readings

    @cached_property
    def trials_s(self) -> float:
        """The trials and their holds alone."""
        return sum(
            setting.repetitions * self.trial_s(setting, leg)
            for setting in self.settings
            for leg in setting.legs.values()
        )

    @cached_property
    def stretch(self) -> float:
        """All the time after the opening, over `trials_s`."""
        return (self.bench_time_s - self.opening_s) / self.trials_s

    def playing_left_s(self, done: Iterable[tuple[int, int, str]]) -> float:
        """Once these trials are done, each named by its sweep point, repetition and direction."""
        points = self.settings
        done_s = sum(self.trial_s(points[n], points[n].legs[direction]) for n, _, direction in done)
        return self.stretch * (self.trials_s - done_s)

    @property
    def disk_bytes(self) -> float:
        """The journal and run.h5 exist side by side for a moment."""
        frame_bytes = 2.2 * FRAME.itemsize
        if self.experiment.save_frames:
            side_um = 2 * self.rig.nominal.diameter_um
            span_um = max(_span_um(leg) for s in self.settings for leg in s.legs.values())
            depth = 1 if self.rig.simulation else 2
            frame_bytes += depth * side_um * (side_um + span_um) / self.rig.camera.pixel_size_um**2
        return (self.bench_time_s - self.opening_s) * self.experiment.frame_rate_hz * frame_bytes

    def check_camera_region(self, rig: Rig) -> None:
        pairs = zip(self.settings, self.placed_legs, strict=True)
        legs = {setting.label: list(own.values()) for setting, own in pairs}
        rig.check_camera_region(legs, self.experiment.frame_rate_hz, self.experiment.exposure_s)

    check_framing = check_camera_region  # Its released name.

    @property
    def summary(self) -> dict[str, Any]:
        predicted = self.experiment.predict(self.bead, self.settings)
        if doubt := self._doubt_of_the_bath():
            predicted["warnings"] = [doubt, *predicted.get("warnings", ())]
        return {
            "kind": self.experiment.kind,
            "bench_time_s": self.bench_time_s,
            "highest_frame_rate_hz": self.highest_frame_rate_hz,
            "trials": self.trials,
            **predicted,
        }

    def _doubt_of_the_bath(self) -> str:
        if self.experiment.bath == "viscous" and self.rig.nominal.memory:
            return (
                'The rig\'s [nominal] has a bath with memory. Add bath = "maxwell" to allow for it.'
            )
        if self.experiment.bath == "maxwell" and not self.bead.memory:
            return (
                "This plan is for a viscous bath, since the rig's [nominal] gives no memory. The "
                "run will measure it, and may need longer protocols and holds."
            )
        return ""

    def trial_s(self, setting: SweepPoint, leg: TrapSequence) -> float:
        return max(setting.hold_s, planned_lead_s(self.rig) + TAIL_S) + leg.duration_s

    @cached_property
    def _playing_s(self) -> float:
        """The trials, and the moves within and between repetitions."""
        legs = [list(setting.legs.values()) for setting in self.settings]
        within_s = sum(
            setting.repetitions * self._travel_s(before.end_um, leg.start_um)
            for setting, own in zip(self.settings, legs, strict=True)
            for before, leg in pairwise(own)
        )
        numbers = self.turns[:, 0]
        moves, counts = np.unique(numbers[:-1] * len(legs) + numbers[1:], return_counts=True)
        between_s = sum(
            count * self._between_s(self.settings[one], self.settings[other])
            for one, other, count in zip(*np.divmod(moves, len(legs)), counts.tolist(), strict=True)
        )
        first_s = self._travel_s((0.0, 0.0), legs[0][0].start_um)
        return float(self.trials_s + first_s + within_s + between_s)

    def _between_s(self, one: SweepPoint, other: SweepPoint) -> float:
        ends_um = list(one.legs.values())[-1].end_um, next(iter(other.legs.values())).start_um
        return self._travel_s(*ends_um) + max(one.hold_s - other.hold_s, 0.0)

    @cached_property
    def _reading_s(self) -> float:
        """With the way to the centre and back."""
        starts_um = [next(iter(setting.legs.values())).start_um for setting in self.settings]
        away_s = float(np.mean([self._travel_s((0.0, 0.0), start_um) for start_um in starts_um]))
        return brief_s(self.bead) + planned_lead_s(self.rig) + TAIL_S + 1.5 * away_s

    def _travel_s(self, from_um: Point, to_um: Point) -> float:
        distance_um, rig = math.dist(from_um, to_um), self.rig
        return travel_s(distance_um, self.bead, rig.max_lag_um, planned_lead_s(rig))


def plan_experiment(
    experiment: Source | Experiment,
    rig: Source | RigSettings = "sim",
    bead: Bead | None = None,
    calibration: "str | Path | FieldCalibration | None" = None,
    *,
    check_camera: bool = True,
) -> Plan:
    """Design an experiment, by default for the rig's nominal bead, and check every sequence.

    Args:
        calibration: A field calibration, or its file, which says how strong the trap can be.
        check_camera: Against the limits in the rig file. A run asks the open camera instead.

    Raises:
        InputError: A setting is invalid, or a protocol is beyond the limits of the rig.
    """
    source = f"{experiment}: " if not isinstance(experiment, dict | Experiment) else ""
    experiment, rig = load_experiment(experiment), load_rig(rig)
    bead, centre_um = bead or rig.nominal_bead, experiment.centre_um
    if experiment.bath == "viscous":
        bead = bead.without_memory()
    if isinstance(calibration, str | Path):
        calibration = load_calibration(calibration)
    steering = calibration.steering if calibration else rig.rough_steering
    highest_hz = None
    try:
        check_field(TrapSequence.hold(centre_um, 0.0), rig, f"centre_um = {list(centre_um)}")
        settings = experiment.design(bead, rig.max_lag_um)
        for setting in settings:
            for leg in setting.legs.values():
                check_sequence(leg.shifted(centre_um), bead, rig, setting.label)
                check_strength(leg.shifted(centre_um), steering, rig, setting.label)
        if check_camera:
            pixel_size_um = (calibration.view if calibration else rig.camera).pixel_size_um
            highest_hz = _check_camera(experiment, rig, bead, settings, pixel_size_um)
    except (ProtocolError, DeviceSettingError) as error:
        raise InputError(f"{source}{error}") from None
    plan = Plan(experiment, rig, bead, settings, highest_hz)
    # The order of far too many trials would not even fit in memory.
    days = plan.trials_s / 86_400
    if days > _LONGEST_DAYS or (days := plan.bench_time_s / 86_400) > _LONGEST_DAYS:
        raise InputError(
            f"{source}this would take {days:,.0f} days on the bench, but a run may last "
            f"{_LONGEST_DAYS}. Use fewer repetitions or settings, or shorter holds."
        )
    return plan


def _check_camera(
    experiment: Experiment,
    rig: RigSettings,
    bead: Bead,
    settings: list[SweepPoint],
    pixel_size_um: float,
) -> int | None:
    """Returns the highest frame rate that serves every sweep point."""
    if (readout := planned_readout(rig)) is None:
        return None
    demands = []
    for setting in settings:
        seen = list(setting.legs.values()), bead, rig.nominal.diameter_um, pixel_size_um
        rows, width_px = rows_needed(*seen), size_wanted_px(*seen)[0]
        tallest = partial(
            readout.max_height_px, exposure_s=experiment.exposure_s, width_px=width_px
        )
        demands.append((highest_rate_hz(rows, tallest, math.inf), setting.label, rows, tallest))
    highest_hz, label, rows, tallest = min(demands, key=lambda demand: demand[0])
    check_rows(label, rows, tallest, experiment.frame_rate_hz, experiment.exposure_s)
    return highest_hz


def _span_um(leg: TrapSequence) -> float:
    return float(leg.x_um.max() - leg.x_um.min() + leg.y_um.max() - leg.y_um.min())
