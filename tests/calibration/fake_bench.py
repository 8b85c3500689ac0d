"""A bench with exact Langevin dynamics and nothing else, independent of the simulator."""

import numpy as np
from scipy.signal import lfilter

from calibration.bench import BenchLimits, Trace, View
from calibration.steering import LinearSteering
from protocols.bead import Bead
from protocols.errors import ProtocolError
from protocols.response import Response

STEP_S = 2.5e-4
STEPS_PER_FRAME = 16
CENTRE_MHZ = (82.0, 82.0)


class FakeBench:
    """`stiffness` may be a function of the drive. `spoil` may change a take before it is seen."""

    limits = BenchLimits(19.0, 0.6, 0.5, 0.8, CENTRE_MHZ, 50.0, 2.73)

    def __init__(
        self,
        seed,
        stiffness=0.62,
        friction=0.11,
        delay_s=0.003,
        noise_um=0.01,
        um_per_mhz=((1.09, -0.06), (0.05, 0.92)),
    ):
        self.rng = np.random.default_rng(seed)
        self.stiffness, self.friction = stiffness, friction
        self.delay_s, self.noise_um = delay_s, noise_um
        self.um_per_mhz = np.array(um_per_mhz)
        self.steering = LinearSteering(CENTRE_MHZ, np.eye(2), 0.5)
        self.view = View(0.02, (1920.0, 1080.0))
        self.bead = Bead(0.62, 0.11)
        self.frequency_mhz = CENTRE_MHZ
        self.clock_s = self.largest_lag_um = 0.0
        self.spoil = lambda take: take

    @property
    def position_um(self):
        return self.steering.position_um(*self.frequency_mhz)

    def time_s(self):
        return self.clock_s

    def visible_um(self):
        return (-36.0, -19.8), (36.0, 19.8)

    def travel_s(self, distance_um):
        return distance_um * self.bead.relaxation_s / 0.4

    def true_um(self, drive):
        return self.um_per_mhz @ (drive[:2] - np.c_[list(CENTRE_MHZ)])

    def drive_at(self, at_um):
        return self.steering.drive(np.array([at_um[0]]), np.array([at_um[1]]), np.ones(1))

    def move_to(self, to_um):
        self.clock_s += self.travel_s(np.hypot(*np.subtract(to_um, self.position_um)))
        self.frequency_mhz = tuple(self.drive_at(to_um)[:2, 0])

    def measure(self, sequence):
        if np.abs([sequence.x_um, sequence.y_um]).max() > self.limits.field_um:
            raise ProtocolError("leaves the field")
        if Response.of(self.bead, sequence).largest_lag_um > self.limits.max_lag_um:
            raise ProtocolError("passes the lag limit")
        self.move_to(sequence.start_um)
        frames = int(sequence.duration_s / STEP_S) // STEPS_PER_FRAME
        t_s = (np.arange(frames * STEPS_PER_FRAME) + 0.5) * STEP_S
        trap_um = self.true_um(self.steering.drive(*sequence.at(t_s)))
        rest_um = self.true_um(self.drive_at(sequence.start_um))[:, 0]
        bead_um = np.array([self._follow(trap_um[axis], rest_um[axis], axis) for axis in (0, 1)])
        self.largest_lag_um = max(self.largest_lag_um, self._lag_um(trap_um, rest_um))
        # The trapezoid over two steps is an exposure of 0.5 ms.
        by_frame = bead_um.reshape(2, frames, STEPS_PER_FRAME)
        seen_um = by_frame[:, :, :3] @ [0.25, 0.5, 0.25]
        seen_um += self.rng.normal(0, self.noise_um, seen_um.shape)
        stamps_s = t_s[1::STEPS_PER_FRAME] + STEP_S / 2 + self.delay_s
        self.clock_s += 0.5 + sequence.duration_s
        self.frequency_mhz = tuple(self.drive_at(sequence.end_um)[:2, 0])
        period_s = STEP_S * STEPS_PER_FRAME
        return self.spoil(
            Trace(sequence, np.arange(frames), stamps_s, *seen_um, period_s, 2 * STEP_S, 25.0)
        )

    def _follow(self, trap_um, rest_um, axis):
        truth = Bead(self.stiffness * (1, 0.95)[axis], self.friction)
        keep = np.exp(-STEP_S / truth.relaxation_s)
        kicks = self.rng.normal(0, np.sqrt(truth.variance_um2 * (1 - keep**2)), trap_um.size)
        start_um = rest_um + self.rng.normal(0, np.sqrt(truth.variance_um2))
        return lfilter([1], [1, -keep], (1 - keep) * trap_um + kicks, zi=[keep * start_um])[0]

    def _lag_um(self, trap_um, rest_um):
        keep = np.exp(-STEP_S * self.stiffness / self.friction)
        away_um = trap_um - rest_um[:, None]
        return np.hypot(*(away_um - lfilter([1 - keep], [1, -keep], away_um))).max()
