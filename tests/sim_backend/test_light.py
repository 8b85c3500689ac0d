"""The simulated laser, and what its light does to the bead."""

import math

import numpy as np
import pytest

from sim_backend.settings import SimulationSettings
from sim_backend.world import World
from tests.drivers.helpers import LIMITS, TIMING
from tweezers_ctl import InputError, load_rig
from tweezers_ctl.contract import LaserContract


class TestSimulatedLaser(LaserContract):
    rig = {"extends": "sim", "simulation": {"camera": "positions", "laser": {}}}  # noqa: RUF012


def lit_for(duration_s, act=lambda light: None, **settings):
    """The world after so long under a steady beam, with `act` done after the first 0.3 s."""
    world = World(
        SimulationSettings(**settings), TIMING, LIMITS.centre_mhz, np.random.default_rng(1)
    )
    beam = np.tile([[82.0, 82.0], [82.0, 82.0], [0.0, 0.5]], 3000)
    world.advance(beam)
    act(world.light)
    for _ in range(round(duration_s / 0.3) - 1):
        world.advance(beam)
    return world


def test_the_stiffness_goes_with_the_power():
    stiffer = lit_for(1.2, stiffness_pn_per_um=1.5 * 0.62)
    assert lit_for(1.2, laser={"power_w": 0.15}).bead_um == pytest.approx(stiffer.bead_um)
    assert lit_for(1.2, laser={}).bead_um != pytest.approx(stiffer.bead_um, abs=1e-4)


def test_the_bead_sinks_ten_seconds_after_the_light_goes():
    def close(light):
        light.shutter_open = False

    assert lit_for(12, close, laser={}).sunk_at_s == pytest.approx(10.3, abs=0.01)
    standby = {"kind": "laser_standby", "at_s": 0.7, "duration_s": 20}
    assert lit_for(12, laser={}, faults=[standby]).sunk_at_s == pytest.approx(10.7, abs=0.01)
    assert lit_for(12, laser={}).sunk_at_s == math.inf


def test_a_fault_of_the_laser_needs_a_laser():
    with pytest.raises(InputError, match=r"Add the table \[simulation.laser\]"):
        load_rig({"extends": "sim", "simulation": {"faults": [{"kind": "laser_fault", "at_s": 1}]}})
