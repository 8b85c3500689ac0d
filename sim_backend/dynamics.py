"""Overdamped Langevin dynamics of one bead, stepped through every output sample."""

import math
from typing import NamedTuple

import numpy as np

from drivers.deflector import Floats
from sim_backend.compiled import compiled, inlined
from sim_backend.truth import (
    BEAD_DIAMETER_UM,
    SCALE_MHZ,
    STIFFENING_AT_UM,
    TERMS,
    WORKING_AMPLITUDE,
    Wiggles,
    wiggled,
)

HARMONIC_UM = 0.6
_FADE_UM = 1.3
_CUBIC_UM = 1.0  # Further out the stiffening grows no more, and the fading takes over.


class Forces(NamedTuple):
    """What acts on the bead during one output sample.

    Attributes:
        pull: κ·dt/γ along x and y, while lit at the working amplitude.
        kick_um: √(2·D·dt).
        flow_um: How far the fluid moves along x.
        modes: A row for each Maxwell mode: κb·dt/γ, κb·dt/γb, and its own kick.
    """

    maps: Floats
    wiggles: Wiggles
    centre_mhz: tuple[float, float]
    exponent: float
    stiffening: float
    pull: tuple[float, float]
    kick_um: float
    flow_um: float
    modes: Floats


@compiled
def light_of(amplitude: float, exponent: float) -> float:
    """The stiffness over that at the working amplitude."""
    sine = math.sin(math.pi * amplitude / 2) / math.sin(math.pi * WORKING_AMPLITUDE / 2)
    return float(abs(sine) ** exponent)


@inlined
def trap_at(
    maps: Floats, wiggles: Wiggles, centre_mhz: tuple[float, float], fx_mhz: float, fy_mhz: float
) -> tuple[float, float, float]:
    """x, y and efficiency. Passing all of `Forces` would double the cost of a moving trap."""
    u, v = (fx_mhz - centre_mhz[0]) / SCALE_MHZ, (fy_mhz - centre_mhz[1]) / SCALE_MHZ
    x, y, efficiency = _smooth_trap(maps, u, v)
    if wiggles[0] or wiggles[1]:
        x, y, efficiency = wiggled(x, y, efficiency, maps, wiggles)
    return x, y, efficiency


@inlined
def _smooth_trap(maps: Floats, u: float, v: float) -> tuple[float, float, float]:
    """One loop of fixed length lets the three polynomials run side by side."""
    x = y = efficiency = 0.0
    for i in range(TERMS):
        row_x = row_y = row_efficiency = 0.0
        for j in range(i + 1):
            row_x = row_x * v + maps[0, TERMS - 1 - i, i - j]
            row_y = row_y * v + maps[1, TERMS - 1 - i, i - j]
            row_efficiency = row_efficiency * v + maps[2, TERMS - 1 - i, i - j]
        x, y, efficiency = x * u + row_x, y * u + row_y, efficiency * u + row_efficiency
    return x, y, max(efficiency, 0.0)


@compiled
def step_bead(
    samples: Floats,
    begin: int,
    end: int,
    history_um: Floats,
    sample: int,
    bead_um: Floats,
    hidden_um: Floats,
    forces: Forces,
    unheld: int,
    rng: np.random.Generator,
) -> int:
    """Step `bead_um` through samples[:, begin:end], writing the ring `history_um` from `sample`.

    `hidden_um` has the x and y of each Maxwell mode's particle.
    Returns for how many samples in a row no light has held the bead, counting on from `unheld`.
    """
    x, y = bead_um[0], bead_um[1]
    wrap = history_um.shape[0] - 1
    fx = fy = amplitude = math.nan
    trap_x = trap_y = efficiency = light = 0.0
    pull, kick_um, flow_um, modes = forces.pull, forces.kick_um, forces.flow_um, forces.modes
    maps, wiggles, centre_mhz = forces.maps, forces.wiggles, forces.centre_mhz
    cubic_per_um2 = forces.stiffening / STIFFENING_AT_UM**2
    for i in range(begin, end):
        unheld += 1
        if samples[2, i] > 0:
            if samples[0, i] != fx or samples[1, i] != fy:
                fx, fy = samples[0, i], samples[1, i]
                trap_x, trap_y, efficiency = trap_at(maps, wiggles, centre_mhz, fx, fy)
            if samples[2, i] != amplitude:
                amplitude = samples[2, i]
                light = light_of(amplitude, forces.exponent)
            grip = efficiency * light
            lag_um2 = (trap_x - x) ** 2 + (trap_y - y) ** 2
            if cubic_per_um2:
                grip *= max(1 + cubic_per_um2 * min(lag_um2, _CUBIC_UM**2), 0.0)
            if lag_um2 > HARMONIC_UM**2:
                grip *= math.exp(-(((math.sqrt(lag_um2) - HARMONIC_UM) / _FADE_UM) ** 3))
            if lag_um2 < BEAD_DIAMETER_UM**2 and pull[0] > 0:
                unheld = 0
            # a/(1 + a/2) is 1 − exp(−a) to second order.
            along_x, along_y = pull[0] * grip, pull[1] * grip
            x += (trap_x - x) * (along_x / (1 + along_x / 2))
            y += (trap_y - y) * (along_y / (1 + along_y / 2))
        for mode in range(modes.shape[0]):
            on_bead, on_hidden, hidden_kick_um = modes[mode, 0], modes[mode, 1], modes[mode, 2]
            strain_x, strain_y = hidden_um[mode, 0] - x, hidden_um[mode, 1] - y
            x, y = x + on_bead * strain_x, y + on_bead * strain_y
            hidden_um[mode, 0] += hidden_kick_um * rng.standard_normal() - on_hidden * strain_x
            hidden_um[mode, 1] += hidden_kick_um * rng.standard_normal() - on_hidden * strain_y
            hidden_um[mode, 0] += flow_um
        x += kick_um * rng.standard_normal() + flow_um
        y += kick_um * rng.standard_normal()
        row = (sample + i - begin) & wrap
        history_um[row, 0], history_um[row, 1] = x, y
    bead_um[0], bead_um[1] = x, y
    return unheld
