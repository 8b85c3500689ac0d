"""The engine of the field calibration. The command line and the console both drive it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from calibration.bench import Bench, Progress, View
from calibration.errors import BeadLostError, CalibrationError, CancelledError
from calibration.local_map import as_point
from calibration.mapping.fit import FieldFit, fit_field
from calibration.mapping.measuring import measure_home, memory_check
from calibration.mapping.planning import Conditions, make_plan
from calibration.mapping.record import Method, PixelSize, Plan, Record, StepName
from calibration.mapping.snapshot import Snapshot
from calibration.mapping.steering import drive_at
from calibration.mapping.steps import STEP_BY_NAME, STEPS, Step
from calibration.mapping.walking import Walk
from protocols.uncertainty import Error

_FEWEST_GRID_POINTS = 13


class Wizard:
    """Runs the steps on one thread. `snapshot` may be read from any other.

    A step borrows the bench: however it ends, the steering, the view and the bead are put back.
    To cancel, raise `CancelledError` from `progress`, or stop the bench.

    Args:
        pixel_size: Gives the pixel size, for the first step.
        save: Stores the finished calibration, for the last.
        record: An earlier calibration to go on with, in place of `minutes` and `method`.
    """

    steps = STEPS
    snapshot: Snapshot

    def __init__(
        self,
        bench: Bench,
        minutes: float,
        method: Method,
        pixel_size: Callable[[], PixelSize],
        save: Callable[[Snapshot], None],
        record: Record | None = None,
    ) -> None:
        self.bench = bench
        self._pixel_size, self._save = pixel_size, save
        self._bead_in_doubt = record is not None
        self._clock_s = bench.time_s()
        self.lost_at: list[tuple[str, int]] = []
        record = record or Record(make_plan(Conditions.of(bench), minutes, method), bench.limits)
        self._publish(replace(record, done=tuple(name for name in record.done if name != "save")))

    @property
    def record(self) -> Record:
        return self.snapshot.record

    @property
    def plan(self) -> Plan:
        return self.record.plan

    @property
    def next_step(self) -> Step | None:
        return next((step for step in STEPS if step.name not in self.record.done), None)

    @property
    def fit(self) -> FieldFit:
        assert self.snapshot.fit is not None
        return self.snapshot.fit

    def can_run(self, name: StepName) -> bool:
        """Whether all the steps before it are done."""
        earlier = STEPS[: STEPS.index(STEP_BY_NAME[name])]
        return all(step.name in self.record.done for step in earlier)

    def run(self, progress: Callable[[str, float], None] = lambda *_: None) -> None:
        """Run every step that is not done. `progress` gets its title and the fraction of all."""
        while step := self.next_step:

            def overall(done: float, step: Step = step) -> None:
                step_s = self.plan.step_s
                done_s = sum(step_s[name] for name in self.record.done if name != step.name)
                progress(step.title, (done_s + done * step_s[step.name]) / sum(step_s.values()))

            self.run_step(step.name, overall)

    def run_step(self, name: StepName, progress: Progress = lambda _: None) -> None:
        """Do a step, go on with an interrupted one, or do a finished one again.

        Raises:
            BeadLostError: The points so far are kept. Trap a bead, and run the step again.
            CancelledError: The points so far are kept; a step being redone keeps its old result.
        """
        step, bench, earlier = STEP_BY_NAME[name], self.bench, self.snapshot
        if not self.can_run(name):
            assert self.next_step is not None
            raise CalibrationError(f'"{step.title}" needs the step "{self.next_step.title}" first.')
        borrowed = bench.steering, bench.view, bench.bead
        self._clock_s = bench.time_s()
        try:
            progress(0.0)
            if name in self.record.done:
                self.forget([name])
            self._do(step, progress)
            self.update(done=(*self.record.done, name))
        except BeadLostError:
            self._bead_in_doubt = True
            raise
        except CancelledError:
            if name in earlier.record.done:
                self.snapshot = earlier
            raise
        finally:
            bench.steering, bench.view, bench.bead = borrowed
            self.update()
        progress(1.0)

    def update(self, **changes: Any) -> None:
        """Change the record, bring its clock up to date, and refit if need be."""
        now_s = self.bench.time_s()
        elapsed_s, self._clock_s = now_s - self._clock_s, now_s
        record = replace(self.record, bench_time_s=self.record.bench_time_s + elapsed_s, **changes)
        if self.snapshot.fit and not changes.keys() & {"points", "pixel", "sitting", "visible_px"}:
            self.snapshot = Snapshot(record, replace(self.fit, record=record))
        else:
            self._publish(record)

    def _publish(self, record: Record) -> None:
        scaled = any(point.stage == "scale" for point in record.points)
        self.snapshot = Snapshot(record, fit_field(record) if scaled else None)

    def forget(self, steps: Iterable[StepName]) -> None:
        """Drop the results of these steps, and of those that rest on them."""
        undone = [STEP_BY_NAME[n] for name in steps for n in (name, *STEP_BY_NAME[name].undoes)]
        # The old scale steers until the new one is known.
        stages = {stage for one in undone for stage in one.stages} - {"scale"}
        names, record = {one.name for one in undone}, self.record
        self.update(
            done=tuple(name for name in record.done if name not in names),
            points=tuple(point for point in record.points if point.stage not in stages),
            skipped=tuple(stop for stop in record.skipped if stop.stage not in stages),
            used_s={name: used for name, used in record.used_s.items() if name not in names},
            fine_structure=None if "verify" in names else record.fine_structure,
        )

    def _do(self, step: Step, progress: Progress) -> None:
        if step.name == "prepare":
            self._prepare(progress)
        elif step.name == "fit":
            self._check_fit()
        elif step.name == "save":
            self._save(self.snapshot)
        else:
            self._take_over()
            if step.name == "scale":
                self._scale(progress)
            else:
                Walk(self, step.name, progress).run()

    def _prepare(self, progress: Progress) -> None:
        pixel, bench = self._pixel_size(), self.bench
        progress(0.1)
        temperature_c = bench.await_temperature()
        progress(0.8)
        bench.view = replace(bench.view, pixel_size_um=pixel.size_um)
        away_um = np.subtract(bench.position_um, self._home_um())
        home_px = as_point(bench.find_bead() - away_um / pixel.size_um)
        low_um, high_um = bench.visible_um()
        self._bead_in_doubt = False
        self.update(
            pixel=pixel,
            temperature_c=temperature_c,
            home_px=home_px,
            visible_px=(bench.view.to_px(low_um), bench.view.to_px(high_um)),
            sitting=self.record.sitting + bool(self.record.points),
        )

    def _home_um(self) -> tuple[float, float]:
        return self.bench.steering.position_um(*self.record.limits.centre_mhz)

    def _take_over(self) -> None:
        """Steer by what is known so far, and make sure of the bead if it was lost."""
        bench, record = self.bench, self.record
        bench.view = View(record.pixel_size_um, record.home_px)
        if fit := self.snapshot.fit:
            bench.steering, bench.view = fit.constant(record.limits.working_amplitude), fit.view
            bench.bead = fit.bead(drive_at(bench.steering, np.array(bench.position_um)))
        if self._bead_in_doubt:
            bench.await_temperature()
            bench.find_bead()
            self._bead_in_doubt = False
            self.update(sitting=record.sitting + bool(record.points))

    def _scale(self, progress: Progress) -> None:
        self.bench.move_to(self._home_um())
        home, trap = measure_home(self.bench, self.record, progress)
        others = tuple(point for point in self.record.points if point.stage != "scale")
        self.update(
            points=(home, *others),
            delay_s=trap.delay_s,
            stiffening=trap.bead.stiffening,
            stiffening_se=trap.se(Error.STIFFENING),
            vibration=trap.vibration,
            memory=memory_check(trap),
        )
        if not others:  # Plan again, now for the real bead.
            plan = make_plan(Conditions.of(self.bench), self.plan.minutes, self.plan.method)
            promised = self.plan.promised_spread or self.plan.predicted_spread
            self.update(plan=replace(plan, promised_spread=promised))

    def _check_fit(self) -> None:
        pairs = zip(self.record.points, self.fit.flaws, strict=True)
        good = sum(point.stage == "grid" and not flaw for point, flaw in pairs)
        needed = max(_FEWEST_GRID_POINTS, math.ceil(0.7 * self.plan.side**2))
        if good < needed:
            raise CalibrationError(
                f"Only {good} of the grid's {self.plan.side**2} points are good, and the fit needs "
                f"{needed}. Move to a cleaner part of the sample, and walk the grid again."
            )
