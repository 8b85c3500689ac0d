"""The measured bead, as every run stores it."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from calibration.checks import Check
from calibration.estimate import (
    DELAY,
    GAIN,
    LOG_DIFFUSION,
    LOG_RELAXATION_X,
    LOG_RELAXATION_Y,
    MODES,
    NOISE,
    STIFFENING,
    Estimate,
)
from calibration.force_curve import ForcePoint
from calibration.memory import Bath, modes_summary
from calibration.vibration.lines import Vibration
from protocols.bead import Bead, Mode
from protocols.measured import Measured
from protocols.sequence import Floats, Point
from protocols.uncertainty import Error, calibrated

_VERSION = 2


@dataclass(frozen=True, eq=False)
class TrapCalibration:
    """One bead at one place.

    Attributes:
        covariances: For motion along x, and along y, which the camera lets be swept less far.
            Each is over the entries of `protocols.uncertainty.Error`.
        gain: Measured over commanded moves, for the steering before its correction.
        estimate: What all this was made from. It is not stored. In a bath that was taken as
            viscous it may have modes, which `bead` then lacks.
    """

    bead: Bead
    noise_nm: float
    noise_se_nm: float
    delay_s: float
    covariances: Floats
    gain: Floats
    centre_um: Point = (0.0, 0.0)
    warnings: tuple[str, ...] = ()
    force_points: tuple[ForcePoint, ...] = ()
    checks: tuple[Check, ...] = ()
    estimate: Estimate | None = None
    vibration: Vibration = field(default_factory=Vibration)

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        temperature_c: float,
        centre_um: Point,
        warnings: list[str],
        bath: Bath = "maxwell",
    ) -> Self:
        bead = estimate.bead(temperature_c, bath)
        slopes = np.zeros((2, len(Error) + 2 * len(bead.memory), estimate.values.size))
        for number, mode in enumerate(bead.memory):
            row, own = len(Error) + 2 * number, MODES.start + 2 * number
            columns = [LOG_DIFFUSION, own, own + 1]
            slopes[:, row, columns] = mode.friction_pn_s_per_um * np.array([-1, 1, 0])
            slopes[:, row + 1, columns] = mode.stiffness_pn_per_um * np.array([-1, 1, -1])
        for axis, relaxation in enumerate((LOG_RELAXATION_X, LOG_RELAXATION_Y)):
            rows, gains = slopes[axis], GAIN.start + 2 * axis
            rows[Error.STIFFNESS, [relaxation, LOG_DIFFUSION]] = -bead.axes[
                axis
            ].stiffness_pn_per_um
            rows[Error.FRICTION, LOG_DIFFUSION] = -bead.friction_pn_s_per_um
            rows[Error.DELAY, DELAY] = 1
            rows[Error.GAIN, gains : gains + 2] = np.linalg.inv(estimate.gain)[:, axis]
            rows[Error.STIFFENING, STIFFENING.start + axis] = 1
        # Blur beyond the exposure, as from a rolling shutter, can look like negative noise.
        noise_um2 = max(estimate.values[NOISE], 0.0)
        noise_se_um = math.sqrt(noise_um2 + estimate.se[NOISE]) - math.sqrt(noise_um2)
        return cls(
            bead,
            1e3 * math.sqrt(noise_um2),
            1e3 * noise_se_um,
            float(estimate.values[DELAY]),
            slopes @ estimate.covariance @ slopes.transpose(0, 2, 1),
            estimate.gain,
            centre_um,
            tuple(warnings),
            estimate=estimate,
            vibration=estimate.vibration,
        )

    @property
    def bath(self) -> Bath:
        return "maxwell" if self.bead.memory else "viscous"

    @property
    def misses_memory(self) -> bool:
        """Whether the bath has memory that `bead` does not describe well."""
        return any((check.name, check.status) == ("memory", "failed") for check in self.checks)

    @property
    def covariance(self) -> Floats:
        """4 × 4, over κ, γ, the delay, and the relative gain of the map along x."""
        return self.covariances[0, : Error.STIFFENING, : Error.STIFFENING]

    @property
    def covariance_y(self) -> Floats:
        """The same with κ and the gain along y."""
        return self.covariances[1, : Error.STIFFENING, : Error.STIFFENING]

    @property
    def stiffness_y_pn_per_um(self) -> float:
        return self.bead.along(1).stiffness_pn_per_um

    @property
    def stiffness_se_pn_per_um(self) -> float:
        return self.se(Error.STIFFNESS)

    @property
    def stiffness_y_se_pn_per_um(self) -> float:
        return self.se(Error.STIFFNESS, axis=1)

    @property
    def friction_se_pn_s_per_um(self) -> float:
        return self.se(Error.FRICTION)

    @property
    def steady_friction(self) -> Measured[float]:
        """In pN·s/µm: γ and the friction of every mode."""
        return calibrated(lambda b: b.steady_friction_pn_s_per_um, self.bead, self.covariances[0])

    @property
    def delay_se_s(self) -> float:
        return self.se(Error.DELAY)

    def se(self, entry: int, axis: int = 0) -> float:
        return math.sqrt(self.covariances[axis, entry, entry])

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "stiffness_pn_per_um": self.bead.stiffness_pn_per_um,
            "stiffness_se_pn_per_um": self.stiffness_se_pn_per_um,
            "stiffness_y_pn_per_um": self.stiffness_y_pn_per_um,
            "stiffness_y_se_pn_per_um": self.stiffness_y_se_pn_per_um,
            "y_over_x": self.bead.y_over_x,
            "friction_pn_s_per_um": self.bead.friction_pn_s_per_um,
            "friction_se_pn_s_per_um": self.friction_se_pn_s_per_um,
            "stiffening": self.bead.stiffening,
            "stiffening_se": self.se(Error.STIFFENING),
            "stiffening_y": self.bead.along(1).stiffening,
            "stiffening_y_se": self.se(Error.STIFFENING, axis=1),
            "memory": modes_summary(self.bead, self.covariances[0]),
            "steady_friction_pn_s_per_um": self.steady_friction.value,
            "steady_friction_se_pn_s_per_um": self.steady_friction.se,
            "vibration": self.vibration.summary(),
            "vibration_fit": self.vibration.to_dict(),
            "temperature_c": self.bead.temperature_c,
            "noise_nm": self.noise_nm,
            "noise_se_nm": self.noise_se_nm,
            "delay_s": self.delay_s,
            "delay_se_s": self.delay_se_s,
            "covariance": self.covariance.tolist(),
            "covariance_y": self.covariance_y.tolist(),
            "covariances": self.covariances.tolist(),
            "force_points": [point.to_dict() for point in self.force_points],
            "checks": [check.to_dict() for check in self.checks],
            "gain": self.gain.tolist(),
            "centre_um": list(self.centre_um),
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        """Where no force law is stored, the trap was taken to be exactly harmonic."""
        plain = np.array([stored["covariance"], stored["covariance_y"]]).reshape(2, 4, 4)
        covariances = stored.get("covariances", np.pad(plain, ((0, 0), (0, 1), (0, 1))))
        bead = Bead(
            stored["stiffness_pn_per_um"],
            stored["friction_pn_s_per_um"],
            stored["temperature_c"],
            stored.get("stiffening", 0.0),
            stored.get("stiffening_y"),
            stored.get("y_over_x", stored["stiffness_y_pn_per_um"] / stored["stiffness_pn_per_um"]),
            tuple(
                Mode(mode["friction_pn_s_per_um"], mode["stiffness_pn_per_um"])
                for mode in stored.get("memory", ())
            ),
        )
        return cls(
            bead,
            stored["noise_nm"],
            stored["noise_se_nm"],
            stored["delay_s"],
            np.array(covariances, dtype=np.float64),
            np.array(stored["gain"], dtype=np.float64).reshape(2, 2),
            (stored["centre_um"][0], stored["centre_um"][1]),
            tuple(stored["warnings"]),
            tuple(map(ForcePoint.from_dict, stored.get("force_points", ()))),
            tuple(map(Check.from_dict, stored.get("checks", ()))),
            vibration=Vibration.from_dict(stored.get("vibration_fit", {})),
        )
