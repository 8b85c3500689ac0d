"""What the simulated deflector really does. Only tests and the `truth` of a report may look."""

import math
import zlib
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial import legendre, polynomial
from scipy.optimize import brentq

from drivers.camera import Sensor
from drivers.deflector import Floats
from sim_backend.settings import SimulationSettings

SENSOR = Sensor(width_px=3840, height_px=2160, row_time_s=9.12e-6, step_px=4)
FRAME_OVERHEAD_S = 0.82e-3
BEAD_DIAMETER_UM = 2.73
WORKING_AMPLITUDE = 0.5
FIELD_UM = 19.0
STIFFENING_AT_UM = 0.5
SCALE_MHZ = 22.0
"""The maps are polynomials in (frequency − centre) / SCALE_MHZ, about ±1 over the field."""

TERMS = 6
_DEGREE = np.add.outer(np.arange(TERMS), np.arange(TERMS))
_RIPPLE = 0.005


Wiggles = tuple[float, float, float, float, float]


@register_jitable  # type: ignore[untyped-decorator]
def wiggled(x_um: Any, y_um: Any, efficiency: Any, maps: Floats, wiggles: Wiggles) -> Any:
    """The smooth maps with the fine structure added, for numbers or for arrays."""
    size_um, ripple, per_um, phase_x, phase_y = wiggles
    along_x, along_y = per_um * (x_um - maps[0, 0, 0]), per_um * (y_um - maps[1, 0, 0])
    return (
        x_um + size_um * np.sin(along_x + phase_x),
        y_um + size_um * np.sin(along_y + phase_y),
        efficiency * (1 + ripple * (np.sin(along_x) + np.sin(along_y))),
    )


class Truth:
    """The hidden maps that `aod_seed` draws.

    Attributes:
        maps: Polynomial coefficients of x and y in µm from the sensor's first pixel, and of the
            efficiency, which is 1 at the home position.
        stiffness_pn_per_um: Along x and y, as time averages at home and the working amplitude.
        wiggles: The amplitudes in position (µm) and in relative stiffness, the radians per µm, and
            the phases in position along x and y. The stiffness ripples through 1 at home.
    """

    def __init__(self, settings: SimulationSettings, centre_mhz: tuple[float, float]) -> None:
        rng = np.random.default_rng([settings.aod_seed, 0xA0D])
        self.centre_mhz = centre_mhz
        self.pixel_size_um = settings.pixel_size_um
        self.amplitude_exponent = settings.amplitude_exponent
        self.stiffening = settings.stiffening
        ratio = 1 + rng.choice([-1, 1]) * rng.uniform(0.02, 0.05)
        self.stiffness_pn_per_um = settings.stiffness_pn_per_um * np.array([1.0, ratio])
        linear = _draw_linear_map(rng)
        self.maps = np.array(
            [
                *_draw_position_map(rng, linear, settings.pixel_size_um),
                _draw_efficiency(rng, linear, settings.stiffness_spread),
            ]
        )
        phase_x, phase_y = rng.uniform(0, 2 * math.pi, 2).tolist()
        per_um = 2 * math.pi / settings.wiggle_period_um
        self.wiggles = (1e-3 * settings.wiggle_nm, float(settings.ripple), per_um, phase_x, phase_y)
        # Another deflector is another serial number, as it would be on the bench.
        build = (
            settings.aod_seed,
            float(settings.stiffness_spread),
            float(self.amplitude_exponent),
        )
        self.serial = f"{zlib.crc32(repr(build).encode()):08X}"

    def trap(self, drive: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """x and y in sensor pixels, and κx and κy, for rows of frequencies and amplitude."""
        u, v = ((drive[axis] - self.centre_mhz[axis]) / SCALE_MHZ for axis in (0, 1))
        smooth = (polynomial.polyval2d(u, v, terms) for terms in self.maps)
        x_um, y_um, efficiency = wiggled(*smooth, self.maps, self.wiggles)
        sine = np.sin(np.pi * drive[2] / 2) / math.sin(math.pi * WORKING_AMPLITUDE / 2)
        light = efficiency * sine**self.amplitude_exponent
        along_x, along_y = self.stiffness_pn_per_um
        return (
            x_um / self.pixel_size_um,
            y_um / self.pixel_size_um,
            along_x * light,
            along_y * light,
        )


def _draw_linear_map(rng: np.random.Generator) -> Floats:
    """µm per unit of scaled frequency: two crystals, turned and not quite square to each other."""
    turn = math.radians(rng.choice([-1, 1]) * rng.uniform(1.0, 3.0))
    skewed = turn + math.radians(rng.uniform(-0.3, 0.3))
    axes = np.array([[math.cos(turn), -math.sin(skewed)], [math.sin(turn), math.cos(skewed)]])
    return np.asarray(axes * rng.uniform(0.845, 0.88, 2) * SCALE_MHZ)


def _draw_position_map(rng: np.random.Generator, linear: Floats, pixel_size_um: float) -> Floats:
    size_um = np.select([_DEGREE == 2, _DEGREE == 3, _DEGREE == 4], [0.04, 0.03, 0.004])
    terms = rng.normal(size=(2, TERMS, TERMS)) * size_um
    middle_um = np.array([SENSOR.width_px, SENSOR.height_px]) / 2 * pixel_size_um
    terms[:, 0, 0] = middle_um + rng.uniform(-0.3, 0.3, 2)
    terms[:, 1, 0], terms[:, 0, 1] = linear.T
    return np.asarray(terms)


def _draw_efficiency(rng: np.random.Generator, linear: Floats, spread: float) -> Floats:
    """A tilted dome, as off the Bragg angle, with a ripple that no cubic can follow."""
    side_um = np.linspace(-FIELD_UM, FIELD_UM, 21)
    u, v = np.linalg.solve(linear, np.reshape(np.meshgrid(side_um, side_um), (2, -1)))
    dome = rng.normal(size=(TERMS, TERMS)) * np.where((_DEGREE >= 1) & (_DEGREE <= 3), 0.15, 0)
    dome[2, 0], dome[0, 2] = -rng.uniform(0.6, 1.0, 2)

    # Legendre terms of degree four and five are orthogonal to every cubic.
    as_powers = np.array([np.pad(legendre.leg2poly(row), (0, TERMS))[:TERMS] for row in np.eye(6)])
    weights = rng.normal(size=(TERMS, TERMS)) * ((_DEGREE == 4) | (_DEGREE == 5))
    ripple = as_powers.T @ weights @ as_powers
    ripple *= min(_RIPPLE, spread / 4) / (np.ptp(polynomial.polyval2d(u, v, ripple)) / 2)
    ripple[0, 0] = 1.0

    def excess_spread(depth: float) -> float:
        values = polynomial.polyval2d(u, v, ripple + depth * dome)
        return float(np.ptp(values) / 2 - spread * values.mean())

    return np.asarray(ripple + (brentq(excess_spread, 0, 5) if spread else 0.0) * dome)
