"""What is known about a bead and the position map around it, as one Gaussian."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from calibration.memory import MODE_SE, Bath, modes_of, values_of
from calibration.vibration.lines import Vibration
from protocols.bead import Bead, thermal_energy_pn_um
from protocols.sequence import Floats

LOG_RELAXATION_X, LOG_RELAXATION_Y, LOG_DIFFUSION, NOISE, DELAY = range(5)
GAIN = slice(5, 9)
STIFFENING = slice(9, 11)
MODES = slice(11, None)
_HELD = 1e-6
_AXES_DIFFER = 0.25  # The stiffening of x and y differ by about this share of its prior range.


@dataclass(frozen=True, eq=False)
class Estimate:
    """ln τx, ln τy, ln D, the noise variance, the delay, the gain, the stiffening and the modes.

    τ is γ/κ, without the bath's modes. The 2 × 2 gain comes row by row, and turns commanded moves
    into measured ones. The stiffening is along x and y. Each mode has the two numbers of
    `calibration.memory`. Units are µm and s. The lines of `vibration` are kept out of all these.
    """

    values: Floats
    covariance: Floats
    vibration: Vibration = field(default_factory=Vibration)

    @classmethod
    def guess(
        cls,
        bead: Bead,
        gain: Floats,
        gain_se: float,
        delay_s: float = 0.0,
        delay_se_s: float = 0.05,
        stiffening_se: float = _HELD,
    ) -> Self:
        """A bead that may be wrong by a large factor. By default its stiffening is trusted.

        So are its modes, relative to γ.
        """
        friction = bead.friction_pn_s_per_um
        log_relaxations = [math.log(friction / axis.stiffness_pn_per_um) for axis in bead.axes]
        values = [*log_relaxations, math.log(bead.diffusion_um2_per_s), 1e-4, delay_s]
        values += [*gain.ravel(), *(axis.stiffening for axis in bead.axes)]
        covariance = np.diag([3.0, 3.0, 3.0, 1.0, delay_se_s, *[gain_se] * 4, 0.0, 0.0]) ** 2
        alike = 1 - _AXES_DIFFER**2 / 2
        covariance[STIFFENING, STIFFENING] = stiffening_se**2 * np.array([[1, alike], [alike, 1]])
        return cls(np.array(values), covariance).with_modes(values_of(bead), np.full(2, _HELD))

    def with_modes(self, modes: Floats, se: Floats = MODE_SE) -> Self:
        """With these in place of its own, each with this error and independent of the rest."""
        variances = np.tile(se**2, modes.size // 2)
        covariance = np.diag(np.append(np.zeros(MODES.start), variances))
        covariance[: MODES.start, : MODES.start] = self.covariance[: MODES.start, : MODES.start]
        return replace(
            self, values=np.append(self.values[: MODES.start], modes), covariance=covariance
        )

    @property
    def se(self) -> Floats:
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    @property
    def gain(self) -> Floats:
        return self.values[GAIN].reshape(2, 2)

    @property
    def diffusion_um2_per_s(self) -> float:
        return math.exp(self.values[LOG_DIFFUSION])

    def bead(self, temperature_c: float, bath: Bath = "maxwell") -> Bead:
        """In a bath that is taken as viscous, it has none of the modes."""
        friction = thermal_energy_pn_um(temperature_c) / self.diffusion_um2_per_s
        along_x_s, along_y_s = np.exp(self.values[[LOG_RELAXATION_X, LOG_RELAXATION_Y]]).tolist()
        along_x, along_y = self.values[STIFFENING].tolist()
        modes = modes_of(self.values[MODES], friction) if bath == "maxwell" else ()
        stiffness, y_over_x = friction / along_x_s, along_x_s / along_y_s
        return Bead(stiffness, friction, temperature_c, along_x, along_y, y_over_x, modes)

    def surprise(self, values: Floats, covariance: Floats, part: slice = slice(None)) -> float:
        """χ² of another measurement of `part` of the values."""
        difference = values - self.values[part]
        total = self.covariance[part, part] + covariance
        return float(difference @ np.linalg.solve(total, difference))

    def updated(self, values: Floats, covariance: Floats, part: slice = slice(None)) -> Self:
        """Combine with an independent measurement of `part` of the values."""
        total = self.covariance[part, part] + covariance
        weights = np.linalg.solve(total, self.covariance[part]).T
        return type(self)(
            self.values + weights @ (values - self.values[part]),
            self.covariance - weights @ self.covariance[part],
            self.vibration,
        )
