"""What a reproduction plays, and the folder that remembers it."""

import json
import math
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from tweezers_ctl.errors import InputError
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.experiments.loading import load_experiment
from tweezers_ctl.field.on_rig import LONGEST_MINUTES, plan_field
from tweezers_ctl.field.paths import unfinished_path
from tweezers_ctl.files import to_json, write_atomically
from tweezers_ctl.settings.files import shipped
from tweezers_ctl.settings.loading import Source, load_rig
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import load_measurements
from tweezers_ctl.storage.folder import check_unused, is_run
from tweezers_ctl.storage.run import load_run

FORMAT_VERSION = 2  # Version 1 has no `pace`.
RECORD = "reproduce.json"
CALIBRATION = "calibration.json"

_QUICK_CONTROL = {"repetitions": 3, "hold_s": 1.5, "calibration_s": 30}
_QUICK: dict[str, dict[str, Any]] = {
    "fig2ab": _QUICK_CONTROL | {"u0_um": [-1.0, 0.0, 1.0]},
    "fig2c": _QUICK_CONTROL,
    "fig2d": _QUICK_CONTROL | {"u0_um": [-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5]},
    "relaxation": {"repetitions": 300, "calibration_s": 30},
}
RUNS = tuple(_QUICK)
"""Each is the name of a shipped experiment, and of its run's folder."""


@dataclass(frozen=True)
class Campaign:
    """One reproduction. `pace` has `target_se_kt` and `hold_s` for the control runs, if given."""

    folder: Path
    rig: RigSettings
    seed: int
    quick: bool
    pace: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def at(
        cls,
        folder: Path,
        rig: Source | RigSettings | None,
        seed: int | None,
        quick: bool,
        **pace: Any,
    ) -> Self:
        """The reproduction begun in this folder, or a new one. Nothing is written."""
        pace = {key: value for key, value in pace.items() if value is not None}
        if not (folder / RECORD).exists():
            check_unused(folder)
            seed = secrets.randbelow(2**31) if seed is None else seed
            return cls(folder, load_rig("sim" if rig is None else rig), seed, quick, pace)
        stored = _read(folder / RECORD)
        begun = cls(
            folder, load_rig(stored["rig"]), stored["seed"], stored["quick"], stored["pace"]
        )
        # The same rig may come with another file, as when a port has changed.
        settings = begun.rig if rig is None else load_rig(rig)
        for differs, how in (
            (settings.name != begun.rig.name, f'on the rig "{begun.rig.name}"'),
            (seed not in (None, begun.seed), f"with --seed {begun.seed}"),
            (quick and not begun.quick, "without --quick"),
            *(
                (value != begun.pace.get(key), _given(key, begun.pace.get(key)))
                for key, value in pace.items()
            ),
        ):
            if differs:
                raise InputError(
                    f"{folder}: this reproduction was begun {how}. To go on with it, give only "
                    "--out. For a new one, choose another --out."
                )
        return cls(folder, settings, begun.seed, begun.quick, begun.pace)

    @property
    def calibration_minutes(self) -> float:
        """A slow bead needs longer merely to be carried over the field."""
        shortest = plan_field(self.rig, LONGEST_MINUTES).shortest_minutes
        return max(8.0 if self.quick else 30.0, math.ceil(1.5 * shortest))

    def bench_time_s(self) -> float:
        """Of all that the folder holds, so that a later sitting goes on with the same clock."""
        total_s, path = 0.0, self.folder / CALIBRATION
        if kept := [one for one in (path, unfinished_path(path)) if one.exists()]:
            total_s = load_measurements(kept[0]).record.bench_time_s
        for folder in filter(is_run, (self.folder / name for name in RUNS)):
            with load_run(folder) as run:
                total_s += run.bench_time_s
        return round(total_s, 6)

    def experiment(self, name: str) -> Experiment:
        """By the shipped file's path, so that no file of the user's can stand in for it."""
        changes = _QUICK[name] if self.quick else {}
        if name != "relaxation":
            changes = changes | self.pace
        return load_experiment({"extends": str(shipped("experiments")[name]), **changes})

    def save(self) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "seed": self.seed,
            "quick": self.quick,
            "pace": self.pace,
            "rig": self.rig.model_dump(mode="json"),
        }
        write_atomically(self.folder / RECORD, to_json(record).encode())


def _given(key: str, value: Any) -> str:
    flag = f"--{key.replace('_', '-')}"
    return f"without {flag}" if value is None else f"with {flag} {value}"


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] in range(1, FORMAT_VERSION + 1):
            kept = {key: stored[key] for key in ("seed", "quick", "rig")}
            return kept | {"pace": dict(stored.get("pace", {}))}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: cannot be read ({error!r}). Restore it, or choose another --out. "
            "`tweezers analyze` still reads each run beside it."
        ) from None
    raise InputError(
        f"{path}: format_version = {stored['format_version']!r}, but this program reads up to "
        f"{FORMAT_VERSION}. Update tweezers-ctl."
    )
