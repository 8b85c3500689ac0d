"""The calibration wizard on an open rig, with its files."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, get_args

from calibration.bench import Progress
from calibration.mapping.planning import Conditions, make_plan
from calibration.mapping.record import Method, PixelSize, Plan, StepName
from calibration.mapping.result import FieldCalibration
from calibration.mapping.snapshot import Snapshot
from calibration.mapping.steps import STEP_BY_NAME
from calibration.mapping.wizard import Wizard
from tweezers_ctl.errors import InputError, StorageError
from tweezers_ctl.field.paths import check_out, unfinished_path, untaken
from tweezers_ctl.field.pixel_size import Micrometer, pixel_size_for
from tweezers_ctl.field.report import write_report
from tweezers_ctl.field.truth import judged
from tweezers_ctl.files import remove
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.temperature import typed_temperature
from tweezers_ctl.rig.timing import planned_lead_s, travel_s
from tweezers_ctl.settings.rig import RigSettings
from tweezers_ctl.storage.calibration_file import (
    Measurements,
    load_measurements,
    save_calibration,
    save_measurements,
)

LONGEST_MINUTES = 600.0


def plan_field(rig: Rig | RigSettings, minutes: float = 30.0, method: Method = "active") -> Plan:
    """How the time would be spent, and the spread to expect. Nothing moves.

    Raises:
        InputError: The method is unknown, or the time too short to cross the field.
    """
    if method not in get_args(Method):
        raise InputError(f'method = "{method}" is unknown. Use "active" or "passive".')
    conditions = Conditions.of(rig) if isinstance(rig, Rig) else _nominal_conditions(rig)
    plan = make_plan(conditions, minutes if 0 < minutes <= LONGEST_MINUTES else 1.0, method)
    if not plan.shortest_minutes <= minutes <= LONGEST_MINUTES:
        raise InputError(
            f"minutes = {minutes:g}: carrying this bead over the field needs "
            f"{plan.shortest_minutes:g} minutes at least. Use from that up to {LONGEST_MINUTES:g}."
        )
    return plan


def _nominal_conditions(rig: RigSettings) -> Conditions:
    bead = rig.nominal_bead
    travel = partial(travel_s, bead=bead, max_lag_um=rig.max_lag_um, lead_s=planned_lead_s(rig))
    return Conditions(bead, rig.max_lag_um, (rig.field_um, rig.field_um), travel)


def checked_steps(names: Iterable[str]) -> list[StepName]:
    steps = {str(name): name for name in STEP_BY_NAME}
    try:
        return [steps[name] for name in names]
    except KeyError as error:
        raise InputError(f"{error} is not a step. Use one of: {', '.join(steps)}.") from None


class FieldWizard(Wizard):
    """The wizard on a rig. Its last step saves the calibration, and steers the rig by it.

    Args:
        out: The file to write; None writes nothing. Until then, the points so far are kept
            beside it in `unfinished_path`.
        pixel_size: By default what the rig has. It may be set until the first step runs.
        resume: An unfinished or finished calibration to go on with, or to redo steps of.

    Attributes:
        calibration, path, report_path: What the last step made.
    """

    def __init__(
        self,
        rig: Rig,
        minutes: float = 30.0,
        method: Method = "active",
        out: Path | str | None = None,
        *,
        pixel_size: Micrometer | PixelSize | None = None,
        resume: Path | str | None = None,
        report: bool = True,
    ) -> None:
        rig.require()
        self.rig, self.pixel_size, self._report = rig, pixel_size, report
        self.out = None if out is None else Path(out)
        self.calibration: FieldCalibration | None = None
        self.path: Path | None = None
        self.report_path: Path | None = None
        earlier = None if resume is None else _measurements_from(Path(resume), rig)
        if earlier is None:
            plan_field(rig, minutes, method)
        if self.out:
            check_out(self.out, resume)
        self._measured_at = earlier.created if earlier else _now()
        super().__init__(
            rig,
            minutes,
            method,
            self._find_pixel_size,
            self._store,
            earlier.record if earlier else None,
        )
        if earlier and pixel_size:
            self.forget(["prepare"])

    @property
    def unfinished_path(self) -> Path | None:
        return unfinished_path(self.out) if self.out else None

    def reconnect(self, rig: Rig) -> None:
        """Go on with the same rig, opened again. Its bead may be another."""
        self.rig = self.bench = rig
        self._bead_in_doubt = True

    def run_step(self, name: StepName, progress: Progress = lambda _: None) -> None:
        with self.rig.control.work():
            if STEP_BY_NAME[name].stages or name == "prepare":
                self.rig.set_strength(1.0)
            super().run_step(name, progress)
            if name == "save":
                self.rig.use_calibration(self.calibration)
                if self.unfinished_path:
                    remove(self.unfinished_path)

    def update(self, **changes: Any) -> None:
        # A calibration is as old as its grid, however often it is refitted or verified.
        if "grid" in changes.get("done", ()) and "grid" not in self.record.done:
            self._measured_at, changes["laser"] = _now(), self.rig.laser.last_power
        super().update(**changes)
        if self.unfinished_path and self.record.points:
            kept = Measurements(self._measured_at, self.rig.identity, self.record)
            with suppress(StorageError):  # The points are still in memory, and saving will tell.
                save_measurements(kept, self.unfinished_path)

    def truth(self) -> dict[str, float] | None:
        """On a simulated rig, how good the saved calibration really is."""
        truth = self.rig.truth
        return judged(self.calibration, truth) if self.calibration and truth else None

    def write_report(self) -> Path:
        """Of the calibration that was saved. It does not need the rig."""
        assert self.calibration and self.path
        folder = untaken(self.path.with_name(f"{self.path.stem}_report"))
        self.report_path = write_report(folder, self.calibration, self.truth())
        return self.report_path

    def _find_pixel_size(self) -> PixelSize:
        return pixel_size_for(self.rig, self.pixel_size, self.record.pixel)

    def _store(self, snapshot: Snapshot) -> None:
        rig = self.rig
        calibration = FieldCalibration.of(snapshot, self._measured_at, rig.identity, rig.simulated)
        typed = typed_temperature(rig.status.zones, rig.settings.temperature)
        self.calibration = calibration = replace(
            calibration, warnings=(*calibration.warnings, *typed), flat_field=rig.status.flat_field
        )
        if self.out:
            self.path = untaken(self.out)
            save_calibration(calibration, self.path)
            if self._report:
                self.write_report()


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def _measurements_from(path: Path, rig: Rig) -> Measurements:
    earlier = load_measurements(path)
    if earlier.identity != rig.identity:
        raise InputError(
            f"{path}: this calibration is from another rig ({', '.join(earlier.identity.values())})"
            ". Name that rig with --rig, or start afresh."
        )
    if earlier.record.limits != rig.limits:
        raise InputError(
            f"{path}: the rig file's field, lag limit, amplitudes, band or bead have changed since "
            "this was measured. Put them back, or start afresh."
        )
    return earlier


def calibrate_field(
    rig: Rig,
    minutes: float = 30.0,
    method: Method = "active",
    out: Path | str | None = None,
    *,
    pixel_size: Micrometer | PixelSize | None = None,
    resume: Path | str | None = None,
    redo: Iterable[StepName] = (),
    report: bool = True,
    progress: Callable[[str, float], None] = lambda message, done: None,
) -> FieldCalibration:
    """Calibrate the whole field in `minutes` of bench time, and steer the rig by the result.

    Args:
        method: "active" steps the trap; "passive" only watches, as the paper does.
        out: The file to write, with its report in a folder beside it. None writes nothing.
        pixel_size: A `Micrometer`, or `record.pixel` of an earlier calibration.
        resume: The file of a calibration to go on with. Its time and method are kept.
        redo: Steps of it to do again.
        progress: Takes the step's title and the fraction of all that is done.

    Raises:
        InputError: Before anything moves.
        BenchError, CalibrationError, CancelledError: The points so far are in `out`.unfinished.
    """
    wizard = FieldWizard(
        rig, minutes, method, out, pixel_size=pixel_size, resume=resume, report=report
    )
    wizard.forget(checked_steps(redo))
    wizard.run(progress)
    assert wizard.calibration is not None
    return wizard.calibration
