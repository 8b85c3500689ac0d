"""Plays a run from wherever its journal stands to the end, recording as it goes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibration.drift.reading import Reading
from calibration.errors import BenchError, CancelledError
from calibration.recheck import recheck_s
from calibration.trap import TrapCalibration, calibrate_trap
from drivers.errors import EmergencyStopError
from tweezers_ctl.errors import exit_status_of
from tweezers_ctl.experiments.base import Tally
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.timing import catch_up_s
from tweezers_ctl.runner.planning import Plan, plan_experiment
from tweezers_ctl.runner.recording import Recorder
from tweezers_ctl.runner.watching import BeadWatch, calibration_camera
from tweezers_ctl.storage.records import setting_from_dict, setting_to_dict
from tweezers_ctl.storage.writer import RunWriter
from tweezers_ctl.trials import Trial

_SETTLE_TRIES = 3


@dataclass(frozen=True)
class RunProgress:
    """Where a run stands. It is reported on the thread that runs the experiment.

    Attributes:
        bench_left_s: The bench time still to go, if nothing has to be repeated.
        trials_done: Good trials that are safely stored.
        trial: The trial that has just been stored, good or rejected.
        plan: As designed for the measured bead; None until that is calibrated.
    """

    message: str
    fraction: float
    bench_left_s: float
    trials_done: int = 0
    trial: Trial | None = None
    plan: Plan | None = None

    def new_tally(self) -> Tally | None:
        plan = self.plan
        return plan.experiment.tally(plan.bead, plan.settings) if plan else None


class Player:
    """One sitting of a run: the first, or one that resumes it."""

    def __init__(
        self, rig: Rig, writer: RunWriter, nominal: Plan, report: Callable[[RunProgress], None]
    ) -> None:
        self._rig, self._recorder, self._report = rig, Recorder(rig, writer), report
        self._experiment, self._state = nominal.experiment, writer.state
        self._plan: Plan | None = None
        self._left_s = self._total_s = nominal.bench_time_s

    def play(self) -> None:
        """Whatever happens, the journal ends with why. Only a bug is raised."""
        recorder = self._recorder
        self._rig.drain_temperatures()
        stop_noting = self._rig.status.on_fault(recorder.note_fault)
        status, reason = "failed", ""
        try:
            with self._rig.control.work():
                recorder.record("note")  # From here on, a kill leaves the run "interrupted".
                self._play_trials(*self._prepare())
            status = "complete"
        except BaseException as error:
            if isinstance(error, CancelledError | EmergencyStopError | KeyboardInterrupt):
                status = "aborted"
            reason = str(error) or type(error).__name__
            if status == "failed":  # A resume clears the reason, but this stays.
                recorder.note_fault(self._rig.time_s(), f"the run stopped. {reason}")
            if exit_status_of(error) is None:
                raise
        finally:
            stop_noting()
            self._rig.control.clear()
            recorder.end(status, reason)

    def _prepare(self) -> tuple[Plan, BeadWatch]:
        rig, experiment, design = self._rig, self._experiment, self._state.design
        self._tell("Finding the bead")
        rig.bead = rig.settings.nominal_bead
        rig.use_calibration(rig.calibration)
        rig.set_strength(1.0)
        rig.set_camera(*calibration_camera(experiment))
        rig.secure_bead()
        rig.anchor()
        if rig.calibration is None and np.hypot(*rig.position_um) > 0.1:
            rig.move_to((0.0, 0.0))  # A rough map is right only at home.
            rig.anchor()
        self._tell("Checking the temperature")
        rig.await_ready()
        if design is None:
            self._settle()
            return self._calibrate()

        trap = TrapCalibration.from_dict(design["trap"])
        settings = [setting_from_dict(stored) for stored in design["settings"]]
        plan = Plan(experiment, rig.settings, trap.bead, settings)
        watch = BeadWatch(rig, self._recorder, plan, trap)
        self._left_s = plan.playing_left_s(self._state.done)
        self._recheck(watch, "resume")
        return plan, watch

    def _recheck(self, watch: BeadWatch, occasion: str) -> None:
        duration_s = recheck_s(self._experiment.calibration_s)
        self._left_s += duration_s
        watch.recheck(occasion, self._phase("Checking that the bead is the same", duration_s))

    def _settle(self) -> None:
        """Wait until the temperature has been within tolerance for `settle_s` on end."""
        rig, settle_s = self._rig, self._experiment.settle_s
        progress, began_s = self._phase("Settling", settle_s), rig.time_s()
        while True:
            bad_at_s, problem = rig.status.temperature_fault
            if (settled_s := rig.time_s() - max(began_s, bad_at_s)) >= settle_s:
                return
            if bad_at_s - began_s > _SETTLE_TRIES * max(
                settle_s, rig.settings.patience.temperature_s
            ):
                raise BenchError(
                    f"The temperature never held for settle_s = {settle_s:g}: "
                    f"{problem}. Shield the sample from draughts, or lower settle_s."
                )
            progress(settled_s / settle_s)
            rig.await_ready()

    def _calibrate(self) -> tuple[Plan, BeadWatch]:
        rig, experiment = self._rig, self._experiment
        progress = self._phase("Calibrating the bead", experiment.calibration_s)
        progress(0.0)
        trap = calibrate_trap(
            rig, experiment.centre_um, experiment.calibration_s, progress, bath=experiment.bath
        )
        rig.set_camera(experiment.frame_rate_hz, experiment.exposure_s)
        plan = plan_experiment(
            experiment, rig.settings, trap.bead, rig.calibration, check_camera=False
        )
        plan.check_camera_region(rig)
        frame_period_s, exposure_s = rig.frame_timing_s()
        assert trap.estimate is not None
        opening = Reading(self._recorder.time_s() - experiment.calibration_s / 2, trap.estimate)
        self._recorder.record(
            "design",
            readings=[opening.to_dict()],
            trap=trap.to_dict(),
            settings=[setting_to_dict(setting) for setting in plan.settings],
            frame_period_s=frame_period_s,
            exposure_s=exposure_s,
        )
        return plan, BeadWatch(rig, self._recorder, plan, trap)

    def _play_trials(self, plan: Plan, watch: BeadWatch) -> None:
        self._plan, self._total_s = plan, plan.bench_time_s
        self._left_s = plan.playing_left_s(self._state.done)
        previous, played = None, False
        for number, repetition in map(np.ndarray.tolist, plan.turns):
            point = plan.settings[number]
            missing = [d for d in point.legs if (number, repetition, d) not in self._state.done]
            if not missing:
                continue
            due = watch.idle_s >= plan.reading_every_s and self._left_s > plan.reading_every_s / 2
            if due or previous is not point:
                self._restore_strength()
            if due and not watch.bead_in_doubt:
                self._measure_briefly(watch)
            # The hold must also outlast what the point before has left behind.
            hold_s = max(point.hold_s, previous.hold_s if previous else 0.0)
            for direction in missing:
                self._play_leg(plan, watch, (number, repetition, direction), hold_s)
                hold_s = point.hold_s
            previous, played = point, True
        self._restore_strength()
        if played and not watch.bead_in_doubt:
            self._measure_briefly(watch)

    def _play_leg(
        self, plan: Plan, watch: BeadWatch, slot: tuple[int, int, str], hold_s: float
    ) -> None:
        """A spoiled take is repeated at once, so that the legs of a repetition stay together."""
        rig, experiment, (number, _, direction) = self._rig, self._experiment, slot
        point = plan.settings[number]
        legs = plan.placed_legs[number]
        leg = legs[direction]
        while slot not in self._state.done:
            if watch.bead_in_doubt:
                self._recheck(watch, "recapture")
            rest_s = hold_s
            if math.dist(rig.position_um, leg.start_um) > 1e-6:
                self._restore_strength()
                rig.move_to(leg.start_um)
                rest_s += catch_up_s(plan.bead)  # The hold begins once it is there.
            rig.aim_camera(legs.values())
            take = rig.take(leg, rest_s, point.max_gap_s, experiment.save_frames)
            trial = self._recorder.store(take, slot, experiment.centre_um, watch.trap.delay_s)
            if not take.spoiled:
                self._left_s -= plan.stretch * plan.trial_s(point, leg)
            self._tell(self._place_in(plan, number), watch.placed(trial))
            if take.spoiled:
                rig.recover(take)

    def _place_in(self, plan: Plan, number: int) -> str:
        setting = f"Setting {number + 1} of {len(plan.settings)}"
        if self._experiment.order == "blocks":
            return setting
        return f"Trial {len(self._state.done)} of {plan.trials}, {setting.lower()}"

    def _measure_briefly(self, watch: BeadWatch) -> None:
        self._tell("Measuring the bead again")
        watch.measure_briefly()

    def _restore_strength(self) -> None:
        rig = self._rig
        if rig.status.strength != 1:
            rig.set_strength(1.0)
            rig.watch(rig.status.lead_s)

    def _phase(self, message: str, duration_s: float) -> Callable[[float], None]:
        """Reports the fraction done of a phase without trials, and keeps the journal current."""
        left_s = self._left_s

        def progress(fraction: float) -> None:
            self._left_s = left_s - fraction * duration_s
            self._recorder.keep_current()
            self._tell(message)

        return progress

    def _tell(self, message: str, trial: Trial | None = None) -> None:
        left_s = min(max(self._left_s, 0.0), self._total_s)
        fraction, done = 1 - left_s / self._total_s, len(self._state.done)
        self._report(RunProgress(message, fraction, left_s, done, trial, self._plan))
