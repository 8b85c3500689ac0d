"""The simulated sample: one bead, moved by whatever the deflector puts out."""

import math

import numpy as np

from drivers.deflector import Floats, SlotTiming
from sim_backend.dynamics import Forces, step_bead
from sim_backend.heat import Heat
from sim_backend.light import Light
from sim_backend.settings import SimulationSettings
from sim_backend.truth import BEAD_DIAMETER_UM, Truth
from sim_backend.vibration import Vibration
from sim_backend.work_log import WorkLog

_BOLTZMANN_PN_UM_PER_K = 1.380649e-5
_THINNING_PER_C = 0.035  # Of the viscosity of equal parts of water and glycerol, near 25 °C.
_SINKS_AFTER_S = 10.0
_KNOCK_UM = 4.0
_HISTORY_S = 2.5


class World:
    """Takes output samples, and remembers where the bead has lately been.

    The path depends only on the samples and the seed, not on how they are cut into calls.

    Attributes:
        history_um: A ring of the positions seen after each sample, from the sensor's first pixel.
        sunk_at_s: When the bead sank out of sight.
        joined_at_s: When a second bead joined it, `companion_um` away.
    """

    def __init__(
        self,
        settings: SimulationSettings,
        timing: SlotTiming,
        centre_mhz: tuple[float, float],
        rng: np.random.Generator,
        origin_s: float = 0.0,
        walk_seed: int = 0,
    ) -> None:
        self.settings, self.timing, self.origin_s = settings, timing, origin_s
        self.truth = Truth(settings, centre_mhz)
        self.heat = Heat(settings, origin_s)
        self.light = Light(settings, origin_s)
        self._light_controls = self.light.controls
        self.samples = 0
        self.bead_um = self.truth.maps[:2, 0, 0].copy()
        ring = 2 ** math.ceil(math.log2(_HISTORY_S * timing.sample_rate_hz))
        self.history_um = np.tile(self.bead_um, (ring, 1))
        self.sunk_at_s = math.inf
        joinings = settings.faults_of("second_bead", origin_s)
        self.joined_at_s = joinings[0].at_s if joinings else math.inf
        self._rng = rng
        self.companion_um = 0.9 * BEAD_DIAMETER_UM * self._any_direction()
        self._knocks = {self.sample_at(f.at_s) for f in settings.faults_of("bead_lost", origin_s)}
        spells = (*self.heat.steps, *self.light.outages)
        edges_s = [edge for spell in spells for edge in (spell.at_s, spell.until_s)]
        self._events = self._knocks | {self.sample_at(edge) for edge in edges_s}
        self._unheld = 0
        self._revise_at = 0
        self._hidden_um = np.tile(self.bead_um, (len(settings.memory), 1))
        self._vibration = settings.vibration and Vibration(
            settings.vibration, timing.sample_rate_hz, rng.spawn(1)[0]
        )
        # The walk has its own seed, so that a resumed run finds the trap where it had got to.
        self._walk_rng = np.random.default_rng([walk_seed, 0xCE])
        self._walk_um, self._walked_s = np.zeros(2), 0
        self._work_log: WorkLog | None = None

    @property
    def time_s(self) -> float:
        return self.origin_s + self.samples / self.timing.sample_rate_hz

    def sample_at(self, time_s: float) -> int:
        return math.ceil((time_s - self.origin_s) * self.timing.sample_rate_hz)

    def log_work(self) -> WorkLog:
        """From now on keep the true work, at 40 kB for each second of bench time. For tests."""
        self._work_log = WorkLog(self.samples, self.origin_s, self.timing.sample_rate_hz)
        return self._work_log

    def advance(self, samples: Floats) -> None:
        """Live through C-contiguous samples of shape (3, n): x MHz, y MHz and amplitude."""
        sinking = round(_SINKS_AFTER_S * self.timing.sample_rate_hz)
        done = 0
        while done < samples.shape[1]:
            if self.samples == self._revise_at or self._light_controls != self.light.controls:
                self._revise()
            count = min(
                samples.shape[1] - done, self._revise_at - self.samples, sinking - self._unheld
            )
            before_um = self.bead_um.copy()
            self._unheld = step_bead(
                samples,
                done,
                done + count,
                self.history_um,
                self.samples,
                self.bead_um,
                self._hidden_um,
                self._forces,
                self._unheld,
                self._rng,
            )
            if self._work_log:
                played = np.ascontiguousarray(samples[:, done : done + count])
                acting = (self._forces, self._stiffness_kt_per_um2)
                self._work_log.add(played, self.samples, self.history_um, before_um, *acting)
            if self._vibration:
                self._vibration.shake(self.history_um, self.samples, count)
            done += count
            self.samples += count
            if self._unheld >= sinking:
                self.sunk_at_s, self._unheld = min(self.sunk_at_s, self.time_s), 0

    def _revise(self) -> None:
        """Bring what changes slowly up to date: once a second, and at a fault or an order."""
        settings, now_s, step_s = self.settings, self.time_s, 1 / self.timing.sample_rate_hz
        if self.samples in self._knocks:
            knock_um = _KNOCK_UM * self._any_direction()
            self.bead_um += knock_um
            self._hidden_um += knock_um
        temperature_c = self.heat.temperature_c(now_s + step_s / 2)
        friction = settings.friction_pn_s_per_um * math.exp(-_THINNING_PER_C * (temperature_c - 25))
        if now_s >= self.joined_at_s:
            friction *= 1.5
        kt_pn_um = _BOLTZMANN_PN_UM_PER_K * (temperature_c + 273.15)
        hours = min(now_s / 3600, 24)
        friction *= math.exp(settings.friction_drift_per_hour * hours)
        stiffness = self.truth.stiffness_pn_per_um * math.exp(
            settings.stiffness_drift_per_hour * hours
        )
        self._light_controls = self.light.controls
        stiffness *= self.light.relative(now_s + step_s / 2)
        self._stiffness_kt_per_um2 = stiffness / kt_pn_um
        pull = stiffness / self.timing.duty * step_s / friction
        maps = self.truth.maps.copy()
        maps[:2, 0, 0] += self._centre_shift_um(now_s)
        modes = [
            (
                mode.stiffness_pn_per_um * step_s / friction,
                mode.stiffness_pn_per_um * step_s / mode.friction_pn_s_per_um,
                math.sqrt(2 * kt_pn_um / mode.friction_pn_s_per_um * step_s),
            )
            for mode in settings.memory
        ]
        self._forces = Forces(
            maps,
            self.truth.wiggles,
            self.truth.centre_mhz,
            float(self.truth.amplitude_exponent),
            float(settings.stiffening),
            (float(pull[0]), float(pull[1])),
            math.sqrt(2 * kt_pn_um / friction * step_s),
            settings.flow_um_per_s * step_s,
            np.array(modes, dtype=np.float64).reshape(-1, 3),
        )
        coming = [event for event in self._events if event > self.samples]
        self._revise_at = min([self.samples + round(self.timing.sample_rate_hz), *coming])

    def _centre_shift_um(self, now_s: float) -> Floats:
        if step_um := 1e-3 * self.settings.centre_walk_nm_per_sqrt_min / math.sqrt(60):
            steps = self._walk_rng.standard_normal((int(now_s) - self._walked_s, 2))
            self._walk_um, self._walked_s = self._walk_um + step_um * steps.sum(axis=0), int(now_s)
        drift_um = self.settings.centre_drift_nm_per_min * 1e-3 * now_s / 60
        return np.asarray(self._walk_um + np.array([drift_um, 0.0]))

    def _any_direction(self) -> Floats:
        angle = self._rng.uniform(0, 2 * math.pi)
        return np.array([math.cos(angle), math.sin(angle)])
