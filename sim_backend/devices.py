"""Builds the simulated rig."""

from dataclasses import dataclass

import numpy as np

from drivers.deflector import DriveLimits, SlotTiming
from drivers.devices import Devices
from sim_backend.camera import SimulatedCamera
from sim_backend.clock import VirtualClock
from sim_backend.deflector import SimulatedDeflector
from sim_backend.heat import SimulatedHeater
from sim_backend.light import SimulatedLaser
from sim_backend.settings import SimulationSettings
from sim_backend.world import World


@dataclass(frozen=True)
class Simulation:
    """The devices, the clock whose speed may be changed, and the world that they share."""

    devices: Devices
    clock: VirtualClock
    world: World


def open_simulation(
    settings: SimulationSettings,
    timing: SlotTiming,
    limits: DriveLimits,
    seed: int,
    origin_s: float = 0.0,
    speed: float | None = None,
) -> Simulation:
    """A rig with a bead parked at home. A later `origin_s` draws fresh noise from the same seed."""
    bead, camera, heater = np.random.default_rng([seed, round(origin_s * 1e6)]).spawn(3)
    world = World(settings, timing, limits.centre_mhz, bead, origin_s, walk_seed=seed)
    clock = VirtualClock(origin_s - 1.0, speed)
    deflector = SimulatedDeflector(world, clock, limits)
    simulated_camera = SimulatedCamera(world, clock, deflector, camera)
    devices = Devices(
        deflector,
        simulated_camera,
        SimulatedHeater(world.heat, settings, deflector.time_s, heater),
        allow_until=clock.allow_until,
        micrometer=simulated_camera.micrometer,
        simulated=True,
        laser=SimulatedLaser(world.light, settings, deflector.time_s) if settings.laser else None,
    )
    return Simulation(devices, clock, world)
