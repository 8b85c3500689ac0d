"""Runs made by a plain Langevin integration, which shares no code with the product's physics."""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np
from scipy.signal import lfilter

from protocols.bead import Bead
from tweezers_ctl.trials import Trial

PAPER_BEAD = Bead(0.62, 0.11)
STEP_S = 2e-4


def normal_modes(bead, stiffness):
    """The bead's share in each, and its rate, from the equations of the bead and the bath."""
    springs = np.zeros((1 + len(bead.memory),) * 2)
    springs[0, 0] = stiffness
    for i, mode in enumerate(bead.memory, 1):
        springs[np.ix_([0, i], [0, i])] += mode.stiffness_pn_per_um * np.array([[1, -1], [-1, 1]])
    frictions = np.c_[[part.friction_pn_s_per_um for part in (bead, *bead.memory)]]
    rates, shapes = np.linalg.eig(springs / frictions)
    return zip(shapes[0] * np.linalg.solve(shapes, np.ones(rates.size)), rates, strict=True)


@dataclass
class IdealRun:
    """Stands in for a stored run. `bead` is what was calibrated, and `true_bead` what moves."""

    experiment: object
    seed: int = 0
    bead: Bead = PAPER_BEAD
    true_bead: Bead | None = None
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((4, 4)))
    covariance_y: np.ndarray = field(default_factory=lambda: np.zeros((4, 4)))
    y_over_x: float = 1.0
    gain: float = 1.0
    late_s: float = 0.0
    offset_um: float = 0.0
    noise_um: float = 0.01
    thermal: bool = True
    keep: object = None

    def __post_init__(self):
        self.bead = replace(self.bead, y_over_x=self.y_over_x)
        self.settings = self.experiment.design(self.bead, 0.6)
        rest = (0, 1 + 2 * len(self.bead.memory))
        covariances = np.pad([self.covariance, self.covariance_y], ((0, 0), rest, rest))
        self.trap = SimpleNamespace(bead=self.bead, covariances=covariances, misses_memory=False)
        self.history = None

    def mean_trap(self, setting=None):
        return self.trap

    def analysis(self):
        return self.experiment.analyse(self)

    def trials(self):
        rng = np.random.default_rng(self.seed)
        number = 0
        for index, setting in enumerate(self.settings):
            for direction, leg in setting.legs.items():
                for repetition, frames in enumerate(self._filmed(leg, setting.repetitions, rng)):
                    status = np.zeros(frames[0].size, np.uint8)
                    trial = Trial(number, index, repetition, direction, "", 0.0, *frames, status)
                    number += 1
                    if self.keep is None or self.keep(trial):
                        yield trial

    def _filmed(self, leg, count, rng):
        bead = self.true_bead or self.bead
        t_s = np.arange(-400, round(leg.duration_s / STEP_S) + 400) * STEP_S
        period_s = 1 / self.experiment.frame_rate_hz
        frame_s = np.arange(-0.06, leg.duration_s + 0.06, period_s)
        phases = rng.random(count) if self.thermal else (np.arange(count) + 0.5) / count
        frames_s = frame_s + period_s * phases[:, None]
        films = []
        for trap_um, stiffer in zip(leg.at(t_s - STEP_S / 2), (1, self.y_over_x), strict=False):
            stiffness = stiffer * bead.stiffness_pn_per_um
            trap_um = self.gain * trap_um + self.offset_um
            film = np.full(frames_s.shape, trap_um[0])
            for share, rate in normal_modes(bead, stiffness):
                keep = np.exp(-STEP_S * rate)
                mean_um = lfilter([share * (1 - keep)], [1, -keep], trap_um - trap_um[0])
                film += np.interp(frames_s - self.late_s, t_s, mean_um)
                if self.thermal:
                    keep = np.exp(-period_s * rate)
                    kicks = rng.normal(0, np.sqrt(share * bead.kt_pn_um / stiffness), film.shape)
                    kicks[:, 1:] *= np.sqrt(1 - keep**2)
                    film += lfilter([1], [1, -keep], kicks)
            if self.thermal:
                film += rng.normal(0, self.noise_um, film.shape)
            films.append(film)
        return zip(frames_s, *films, strict=True)
