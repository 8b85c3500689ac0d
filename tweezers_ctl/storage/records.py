"""What the records of a journal mean.

Each has a `type`: "start", "design", "reading", "recheck", "trial", "note" or "end". All but the
first carry the counters, and the temperatures, laser powers and faults since the record before.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from protocols.sequence import TrapSequence
from tweezers_ctl.errors import InputError
from tweezers_ctl.storage.journal import making_sense_of, read_journal
from tweezers_ctl.trials import SweepPoint

FRAME = np.dtype([("time_s", "<f8"), ("x_um", "<f4"), ("y_um", "<f4"), ("status", "u1")])
"""The data of a trial record."""

KNOT_COLUMNS = ("t_s", "x_um", "y_um", "strength")


def setting_to_dict(setting: SweepPoint) -> dict[str, Any]:
    legs = {
        direction: [getattr(leg, column) for column in KNOT_COLUMNS]
        for direction, leg in setting.legs.items()
    }
    return {**vars(setting), "legs": legs}


def setting_from_dict(stored: dict[str, Any]) -> SweepPoint:
    legs = {direction: TrapSequence.of(*knots) for direction, knots in stored["legs"].items()}
    return SweepPoint(**{**stored, "legs": legs})


def as_played(experiment: dict[str, Any]) -> dict[str, Any]:
    """Format 1 stored no order, and knew only blocks."""
    return {**experiment, "order": experiment.get("order", "blocks")}


@dataclass
class RunState:
    """Where a run stands, without its frames.

    Attributes:
        start: The first record: settings, calibration, seed, versions.
        design: The measured trap and the settings to play; None until the bead is calibrated.
        done: The setting, repetition and direction of each good trial.
        readings: Every driven measurement of the bead, from the opening calibration on.
    """

    start: dict[str, Any]
    design: dict[str, Any] | None = None
    status: str = "interrupted"
    reason: str = ""
    counters: dict[str, Any] = field(
        default_factory=lambda: {"bench_time_s": 0.0, "frames": 0, "frames_missing": 0}
    )
    trials: int = 0
    done: set[tuple[int, int, str]] = field(default_factory=set)
    faults: list[str] = field(default_factory=list)
    rechecks: list[dict[str, Any]] = field(default_factory=list)
    readings: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.start = {**self.start, "experiment": as_played(self.start["experiment"])}

    @classmethod
    def of(cls, journal: Path) -> Self:
        records = read_journal(journal)
        if (first := next(records, None)) is None:
            raise InputError(f"{journal}: its first record is damaged. Restore it from a backup.")
        with making_sense_of(journal):
            state = cls(first.fields)
            for record in records:
                state.apply(record.fields)
        return state

    def apply(self, fields: dict[str, Any]) -> None:
        self.counters = fields["counters"]
        self.faults += fields["faults"]
        self.status = fields.get("status", "interrupted")
        self.reason = fields.get("reason", "")
        self.readings += fields.get("readings", [])
        if fields["type"] == "design":
            self.design = fields
        elif fields["type"] == "recheck":
            kept = {key: fields[key] for key in ("trap", "rig", "warnings")}
            kept["after"] = fields.get("after", "resume")
            self.rechecks.append({"bench_time_s": self.counters["bench_time_s"], **kept})
        elif fields["type"] == "trial":
            self.trials += 1
            if not fields["rejected"]:
                self.done.add((fields["setting"], fields["repetition"], fields["direction"]))
