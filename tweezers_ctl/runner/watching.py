"""Keeps track of the bead while a run goes on, for any kind of experiment."""

from collections import deque
from dataclasses import replace

import numpy as np

from calibration.bench import Progress
from calibration.drift.history import BeadHistory
from calibration.drift.reading import Reading
from calibration.errors import BenchError, CalibrationError
from calibration.local_map import as_point
from calibration.recheck import compare, estimate_of, measure_briefly, recheck_s, recheck_trap
from calibration.trap_result import TrapCalibration
from protocols.bead import Bead
from protocols.sequence import Floats
from tweezers_ctl.experiments.base import Experiment
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.runner.planning import Plan
from tweezers_ctl.runner.recording import Recorder
from tweezers_ctl.storage.holds import Holds
from tweezers_ctl.trials import Trial

_CALIBRATION_HZ = 250.0  # Faster frames are not tall enough for its sweeps along y.
_RECENT_READINGS = 8
_RECENT_HOLDS = 40


def calibration_camera(experiment: Experiment) -> tuple[float, float]:
    """The frame rate and the exposure with which the bead is measured."""
    return min(experiment.frame_rate_hz, _CALIBRATION_HZ), experiment.exposure_s


class BeadWatch:
    """Measures the bead again and records that. What it knows so far serves only the display and
    the next measurement: the analysis fits all the readings afresh."""

    _recent: BeadHistory
    _bead: Bead
    _measured_at_s: float
    _recaptures: int

    def __init__(self, rig: Rig, recorder: Recorder, plan: Plan, trap: TrapCalibration) -> None:
        self._rig, self._recorder, self._plan, self.trap = rig, recorder, plan, trap
        state = recorder.state
        self._readings = [Reading.from_dict(stored) for stored in state.readings]
        if not self._readings:
            assert state.design is not None
            time_s = state.design["counters"]["bench_time_s"] - plan.experiment.calibration_s / 2
            self._readings.append(Reading(time_s, estimate_of(trap)))
        self._offsets_um: deque[Floats] = deque(maxlen=_RECENT_HOLDS)
        self._refit()

    @property
    def idle_s(self) -> float:
        """Since the bead was last measured."""
        return self._recorder.time_s() - self._measured_at_s

    @property
    def bead_in_doubt(self) -> bool:
        """Whether it was recaptured since then, and so may be another."""
        return self._rig.status.recaptures != self._recaptures

    def measure_briefly(self) -> None:
        rig, experiment = self._rig, self._plan.experiment
        if slower := experiment.frame_rate_hz > _CALIBRATION_HZ:
            rig.set_camera(*calibration_camera(experiment))
        try:
            reading = measure_briefly(
                rig, self._recent, self._recorder.time_s(), rig.frame_timing_s()[0]
            )
        except CalibrationError as error:
            self._recorder.note_fault(rig.time_s(), f"the bead was not measured. {error}")
            self._measured_at_s = self._recorder.time_s()
        else:
            if not self.bead_in_doubt:
                self._keep("reading", reading)
        if slower:
            rig.set_camera(experiment.frame_rate_hz, experiment.exposure_s)

    def recheck(self, occasion: str, progress: Progress) -> None:
        """Make sure that the bead is the same after a "resume" or a "recapture".

        Raises:
            BenchError: It is not.
        """
        rig, recorder, trap = self._rig, self._recorder, self.trap
        experiment = self._plan.experiment
        duration_s = recheck_s(experiment.calibration_s)
        rig.bead = self._bead
        rig.set_camera(*calibration_camera(experiment))
        now = recheck_trap(rig, trap, duration_s, progress, self._readings[0].estimate)
        rig.set_camera(experiment.frame_rate_hz, experiment.exposure_s)
        assert now.estimate is not None
        reading = Reading(recorder.time_s() - duration_s / 2, now.estimate, after_break=True)
        before = BeadHistory.of(trap, self._readings, reading.time_s)
        found = compare(before, now, reading, laser_may_differ=occasion == "resume")
        if found.changes:
            raise BenchError(
                f"After the {occasion}, the bead no longer matches this run's calibration. "
                f"{' '.join(found.changes)} The trials so far are kept; start a new run for this "
                "bead."
            )
        doubt = (
            f"The bead or the laser may have changed before the {occasion} at trial "
            f"{recorder.state.trials}. {' '.join(found.doubts)} Compare the trials on both sides."
        )
        self._offsets_um.clear()
        self._keep(
            "recheck",
            reading,
            after=occasion,
            trap=now.to_dict(),
            rig=rig.settings.model_dump(mode="json"),
            warnings=[doubt] if found.doubts else [],
        )

    def placed(self, trial: Trial) -> Trial:
        """With the bead and the trap's centre as they have lately been."""
        if not trial.rejected:
            period_s = 1 / self._plan.experiment.frame_rate_hz
            self._offsets_um.extend(
                Holds.of([trial], self._plan.settings, self._bead, period_s).offset_um
            )
        # Unfilled places count as 0, since the calibration has only just found the centre.
        drift_um = sum(self._offsets_um, np.zeros(2)) / _RECENT_HOLDS
        return replace(trial, bead=self._bead, drift_um=as_point(drift_um))

    def _keep(self, kind: str, reading: Reading, **fields: object) -> None:
        self._readings.append(reading)
        unstored = self._readings[len(self._recorder.state.readings) :]
        self._recorder.record(kind, b"", readings=[one.to_dict() for one in unstored], **fields)
        self._refit()

    def _refit(self) -> None:
        self._measured_at_s, self._recaptures = self._recorder.time_s(), self._rig.status.recaptures
        recent = [self._readings[0], *self._readings[1:][-_RECENT_READINGS:]]
        self._recent = BeadHistory.of(self.trap, recent, self._measured_at_s)
        self._bead = self._recent.at(self._measured_at_s)
