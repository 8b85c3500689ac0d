"""Fits the resting bead again and again. A fit can take seconds, so it has a thread of its own."""

import threading
import time
from dataclasses import dataclass, replace

from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.session.alignment import Cloud
from tweezers_ctl.session.live import Live
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.manual_mode import ManualMode
from tweezers_ctl.session.running_stiffness import RunningStiffness, examine_rest, rests_of
from tweezers_ctl.session.worker import Worker

RESTING_SPAN_S = 60.0
_LOOK_EVERY_S = 0.25
_FIT_EVERY_S = 1.0
# Of one processor, at most. Somebody who is aligning the trap waits for each figure.
_SHARE, _SHARE_WHEN_ALIGNING = 0.03, 0.2


@dataclass(frozen=True)
class Rest:
    """Each part is None until the trap has rested long enough."""

    along_x: RunningStiffness | None = None
    along_y: RunningStiffness | None = None
    cloud: Cloud | None = None


class RestWatch:
    """Attributes: `aligning` asks for the fit along y and the cloud too."""

    def __init__(self, worker: Worker, manual_mode: ManualMode, log: Log) -> None:
        self.aligning = False
        self._worker, self._manual_mode, self._log = worker, manual_mode, log
        self._found = Rest()
        self._found_in: tuple[Live | None, float] = None, 0.0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="rest", daemon=True)

    @property
    def found(self) -> Rest:
        """Empty once the rig has stopped working, or earlier frames have ceased to count."""
        return self._found if self._spell() == self._found_in else Rest()

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()

    def start_afresh(self) -> None:
        """Forget the frames so far, as after a turn of a mirror."""
        if live := self._manual_mode.live:
            live.compare_from_now()

    def _spell(self) -> tuple[Live | None, float]:
        rig, live = self._worker.rig, self._manual_mode.live
        if rig and live and self._worker.state == "ready" and not rig.status.camera_error:
            return live, live.comparable_from_s
        return None, 0.0

    def _run(self) -> None:
        complaint, ended_at, cost_s = "", 0.0, 0.0
        while not self._stopped.wait(_LOOK_EVERY_S):
            aligning, rig, spell = self.aligning, self._worker.rig, self._spell()
            share = _SHARE_WHEN_ALIGNING if aligning and not self._worker.work else _SHARE
            due = time.monotonic() - ended_at >= max(_FIT_EVERY_S, cost_s / share)
            if not (rig and (live := spell[0]) and due):
                continue
            began_s, found = time.thread_time(), Rest()
            try:
                found = _examine(rig, live, aligning)
            except Exception as error:  # Stale figures must not pass for fresh ones.
                if repr(error) != complaint:
                    complaint = repr(error)
                    self._log.add(readable(error), "error")
            self._found, self._found_in = found, spell
            ended_at, cost_s = time.monotonic(), time.thread_time() - began_s


def _examine(rig: Rig, live: Live, aligning: bool) -> Rest:
    bead = replace(rig.bead, temperature_c=rig.status.temperature_c)
    samples, conditions = live.comparable(RESTING_SPAN_S)
    along_x = examine_rest(samples, conditions, bead)
    along_y = examine_rest(samples, conditions, bead, "y") if aligning else None
    if not (along_x and along_y):
        return Rest(along_x, along_y)
    slowest_s = (along_x.fit.bead.slowest_s + along_y.fit.bead.slowest_s) / 2
    rests = rests_of(samples, bead.slowest_s)
    return Rest(along_x, along_y, Cloud.of(rests, conditions.frame_period_s, slowest_s))
