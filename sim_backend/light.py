"""The light of the simulated trap, and the laser that gives it."""

import math
import threading
from collections.abc import Callable, Sequence

from drivers.errors import DeviceUnavailableError
from drivers.laser import LaserReading, State, check_opening, check_power, stopped
from sim_backend.settings import FaultKind, LaserSettings, SimulationSettings

_REFERENCE_W = 0.1  # The power at which the trap has the stiffness of the rig file.
_IDLE_W = 0.01
_OUTAGES: tuple[FaultKind, ...] = ("laser_fault", "laser_standby", "shutter_closed")
_SILENCE = "The simulated laser does not answer."


class Light:
    """The true state of the laser. A rig without one has steady light."""

    def __init__(self, settings: SimulationSettings, origin_s: float) -> None:
        laser = settings.laser or LaserSettings(power_w=_REFERENCE_W)
        self.set_power_w, self.shutter_open = laser.power_w, laser.shutter_open
        self.outages = [fault for kind in _OUTAGES for fault in settings.faults_of(kind, origin_s)]
        self._drift_per_hour = laser.drift_per_hour

    @property
    def controls(self) -> tuple[float, bool]:
        return self.set_power_w, self.shutter_open

    def relative(self, time_s: float) -> float:
        """The factor on the trap's stiffness."""
        reading = self.reading(time_s)
        return 0.0 if reading.outage else self._power_w(time_s) / _REFERENCE_W

    def reading(self, time_s: float) -> LaserReading:
        kinds = {fault.kind for fault in self.outages if fault.at_s <= time_s < fault.until_s}
        state: State = "standby" if "laser_standby" in kinds else "on"
        problem = ""
        if "laser_fault" in kinds:
            state, problem = "fault", "the external interlock is open"
        is_open = self.shutter_open and "shutter_closed" not in kinds
        power_w = round(self._power_w(time_s), 4) if is_open and state == "on" else _IDLE_W
        return LaserReading(state, is_open, power_w, self.set_power_w, problem)

    def _power_w(self, time_s: float) -> float:
        return self.set_power_w * math.exp(self._drift_per_hour * min(time_s / 3600, 24))


class SimulatedLaser:
    """Implements `drivers.laser.Laser`."""

    identity = "Simulated laser"

    def __init__(
        self, light: Light, settings: SimulationSettings, time_s: Callable[[], float]
    ) -> None:
        assert settings.laser
        self.max_power_w = settings.laser.max_power_w
        self._light, self._time_s = light, time_s
        self._silences = settings.faults_of("laser_silent", time_s())
        self._drained_s = time_s()
        self._ordered: list[LaserReading] = []
        self._lock, self._stopped = threading.Lock(), False

    def read(self) -> LaserReading:
        return self._reading(self._time_s())

    def drain(self, fresh: bool = False) -> Sequence[LaserReading]:
        with self._lock:
            since_s, self._drained_s = self._drained_s, self._time_s()
            ordered, self._ordered = self._ordered, []
        begun_s = (f.at_s for f in self._light.outages if since_s < f.at_s <= self._drained_s)
        return [*ordered, *map(self._reading, sorted(begun_s)), self.read()]

    def set_shutter(self, is_open: bool) -> None:
        with self._lock:
            self._check_usable(adds_light=is_open)
            if is_open:
                check_opening(self.read(), self.max_power_w)
            self._light.shutter_open = is_open
            self._ordered.append(self.read())

    def set_power(self, power_w: float) -> None:
        check_power(power_w, self.max_power_w)
        with self._lock:
            self._check_usable(adds_light=True)
            self._light.set_power_w = power_w
            self._ordered.append(self.read())

    def go_dark(self) -> None:
        self._stopped = True
        self.set_shutter(False)

    def close(self) -> None:
        """There is no port to release, and the light stays as it is."""

    def _reading(self, time_s: float) -> LaserReading:
        if any(fault.at_s <= time_s < fault.until_s for fault in self._silences):
            return LaserReading("unknown", problem=_SILENCE)
        return self._light.reading(time_s)

    def _check_usable(self, adds_light: bool) -> None:
        if self._stopped and adds_light:
            raise stopped()
        if self.read().state == "unknown":
            raise DeviceUnavailableError(_SILENCE)
