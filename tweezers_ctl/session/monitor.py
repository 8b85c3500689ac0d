"""Slow figures about the rig, renewed on a thread of their own: health, temperature and κ."""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.errors import UnderflowError
from drivers.heater import ZoneReading
from tweezers_ctl.rig.rig import Rig
from tweezers_ctl.rig.temperature import in_tolerance
from tweezers_ctl.session.alerts import Alerts
from tweezers_ctl.session.live import Live, Samples
from tweezers_ctl.session.log import Log, readable
from tweezers_ctl.session.manual_mode import ManualMode
from tweezers_ctl.session.rest_watch import RestWatch
from tweezers_ctl.session.running_stiffness import RunningStiffness
from tweezers_ctl.session.worker import Worker
from tweezers_ctl.trials import FrameStatus

Health = Literal["good", "warning", "bad", "unknown"]
_EVERY_S = 0.25
_KEPT_TEMPERATURES = 1800
_BEAD_TEXTS = {
    FrameStatus.OK: "tracked",
    FrameStatus.MISSING: "no frames",
    FrameStatus.REGION_MOVING: "tracked",
    FrameStatus.NO_BEAD: "none in view",
    FrameStatus.AT_EDGE: "at the edge",
    FrameStatus.SECOND_BEAD: "two in view",
    FrameStatus.POOR_IMAGE: "poor image",
}


@dataclass(frozen=True)
class Condition:
    health: Health = "unknown"
    text: str = "not connected"


_MISSING = Condition("bad")


@dataclass(frozen=True)
class Status:
    """Counts are since the rig was opened. The frame rate is that of the frames that came.

    Attributes:
        pace: Bench seconds for each second of the host, as achieved.
        laser: None on a rig that knows no laser.
    """

    deflector: Condition = Condition()
    camera: Condition = Condition()
    heater: Condition = Condition()
    bead: Condition = Condition("unknown", "unknown")
    frame_rate_hz: float | None = None
    frames_missing: int = 0
    underflows: int = 0
    latency_s: float | None = None
    pace: float = 1.0
    laser: Condition | None = None


class Monitor:
    """Only reads from the rig.

    Attributes:
        rest: The bead's motion in a resting trap.
        temperatures: Bench times with the readings of all zones, at most one a second.
    """

    def __init__(self, worker: Worker, manual_mode: ManualMode, log: Log, alerts: Alerts) -> None:
        self._alerts = alerts
        self.status = Status()
        self.rest = RestWatch(worker, manual_mode, log)
        self.temperatures: deque[tuple[float, tuple[ZoneReading, ...]]] = deque(
            maxlen=_KEPT_TEMPERATURES
        )
        self._worker, self._manual_mode, self._log = worker, manual_mode, log
        self._clocks_s: deque[tuple[float, float]] = deque(maxlen=20)
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="monitor", daemon=True)

    @property
    def resting(self) -> RunningStiffness | None:
        return self.rest.found.along_x

    def start(self) -> None:
        self.rest.start()
        self._thread.start()

    def close(self) -> None:
        self._stopped.set()
        self.rest.close()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        complaint = ""
        while not self._stopped.wait(_EVERY_S):
            rig, live = self._worker.rig, self._manual_mode.live
            try:
                if rig and live and self._worker.state != "opening":
                    self._renew(rig, live)
                else:
                    self.status = Status()
                    self._clocks_s.clear()
            except Exception as error:  # Stale figures must not pass for fresh ones.
                self.status = Status()
                if repr(error) != complaint:
                    complaint = repr(error)
                    self._log.add(readable(error), "error")

    def _renew(self, rig: Rig, live: Live) -> None:
        live.note_time(now_s := rig.time_s())
        # A run that has lost its camera is still saving for a while, with the state "ready".
        working = self._worker.state == "ready" and not rig.status.camera_error
        self._clocks_s.append((time.monotonic(), now_s))
        host_s, bench_s = np.subtract(self._clocks_s[-1], self._clocks_s[0]).tolist()
        last = live.recent(1.0)
        camera, frame_rate_hz = _camera(rig, last)
        self.status = Status(
            _deflector(rig, self._worker.state == "dark"),
            camera if working or camera.health == "bad" else Condition("unknown", "idle"),
            _heater(rig),
            _bead(last) if working else Status.bead,
            frame_rate_hz if working else None,
            rig.status.frames_missing,
            rig.status.underflows,
            live.latency_s() if working else None,
            bench_s / host_s if host_s and bench_s > 0 else 1.0,
            _laser(rig) if rig.laser.expected else None,
        )
        if self._worker.state != "dark":  # Nothing may push the stop's own banner out of view.
            self._alerts.watch("laser", _laser_alarm(rig))
        self._alerts.watch("heater", _heater_alarm(rig))
        if not self.temperatures or now_s >= self.temperatures[-1][0] + 1.0:
            self.temperatures.append((now_s, rig.status.temperatures))


def _deflector(rig: Rig, dark: bool) -> Condition:
    if "deflector" in rig.status.missing:
        return _MISSING
    if dark:
        return Condition("bad", "dark")
    if error := rig.status.deflector_error:
        ran_dry = isinstance(error, UnderflowError)
        return Condition("warning", "underflow") if ran_dry else Condition("bad", "failed")
    return Condition("good", "on") if rig.status.strength else Condition("warning", "trap off")


def _camera(rig: Rig, last: Samples) -> tuple[Condition, float | None]:
    if "camera" in rig.status.missing:
        return _MISSING, None
    if rig.status.camera_error:
        return Condition("bad", "failed"), None
    last = last[np.flatnonzero(np.diff(last["frame"]) != 1).max(initial=-1) + 1 :]
    if len(last) < 2:
        return Condition("good", "starting"), None
    came = last["status"][1:] != FrameStatus.MISSING
    rate_hz = float(came.sum() / np.ptp(last["time_s"]))
    return Condition("good", "on") if came.all() else Condition("warning", "losing frames"), rate_hz


def _heater(rig: Rig) -> Condition:
    wanted = rig.settings.temperature
    if "heater" in rig.status.missing:
        return _MISSING
    if not rig.status.zones:
        return Condition("unknown", f"none, {wanted.set_point_c:g} °C typed")
    if _heater_alarm(rig):
        return Condition("bad", "alarm")
    readings_c = [reading.temperature_c for reading in rig.status.temperatures]
    known_c = [value for value in readings_c if value is not None]
    if not known_c or len(known_c) < len(readings_c):
        return Condition("bad", "silent")
    worst_c = max(known_c, key=lambda value: abs(value - wanted.set_point_c))
    if not in_tolerance(worst_c, wanted):
        return Condition("warning", f"{worst_c:.2f} °C")
    return Condition("good", f"{rig.status.temperature_c:.2f} °C")


def _heater_alarm(rig: Rig) -> str:
    answering = [each for each in rig.status.temperatures if each.temperature_c is not None]
    return " ".join(f"Heater, {each.zone}: {each.problem}" for each in answering if each.problem)


def _laser(rig: Rig) -> Condition:
    if (reading := rig.laser.reading) is None:
        return Condition("bad", "not connected")
    if reading.state in ("unknown", "fault"):
        return Condition("bad", "silent" if reading.state == "unknown" else "fault")
    if reading.state == "standby":
        return Condition("warning", "warming up" if reading.warming else "standby")
    if not reading.shutter_open:
        return Condition("warning", "shut")
    return Condition("good", f"{reading.power_w:.3f} W")


def _laser_alarm(rig: Rig) -> str:
    reading = rig.laser.reading
    if reading and reading.state == "unknown":
        return f"The emergency stop may not be able to close the shutter. {reading.problem}"
    if reading and reading.state == "fault":
        return f"The laser reports a fault ({reading.problem}). See its front panel."
    return ""


def _bead(last: Samples) -> Condition:
    if not len(last):
        return Status.bead
    newest = last["status"][last["time_s"] > last["time_s"][-1] - 0.25]
    text = _BEAD_TEXTS[FrameStatus(int(np.bincount(newest).argmax()))]
    return Condition("good" if text == "tracked" else "warning", text)
