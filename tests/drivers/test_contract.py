"""The shipped contract, on the simulated devices and on the real drivers in both sync modes."""

import math

import pytest

from sim_backend.devices import open_simulation
from sim_backend.settings import SimulationSettings
from tests.drivers.helpers import LIMITS, TIMING
from tweezers_ctl.contract import CameraContract, DeflectorContract, HeaterContract
from tweezers_ctl.contract.base import watch


class TestBuiltIn(DeflectorContract, CameraContract, HeaterContract):
    rig = "bench"
    refused_c = (5.0, 90.0)
    too_fast_hz = 200.0  # Triggered, no region at all reaches 400 Hz.

    @pytest.fixture(params=["simulated", "free_running", "triggered"])
    def devices(self, request):
        if request.param == "simulated":
            made = open_simulation(SimulationSettings(), TIMING, LIMITS, seed=1).devices
        else:
            bench = request.getfixturevalue("bench")
            bench.add_world(seed=1)
            made = bench.open(sync={"mode": request.param})
        yield made
        made.close()

    def test_they_are_found_as_they_were_left(self, devices):
        parked = (82, 82, 0.5 * math.sqrt(0.5))
        assert devices.deflector.parked_beam() == pytest.approx(parked, abs=0.005)
        zones = {reading.zone: reading.temperature_c for reading in devices.heater.read()}
        assert zones == pytest.approx({"stage": 25, "objective": 25}, abs=0.05)

    def test_frames_are_flagged_while_the_region_moves(self, devices):
        left_px, top_px = self.begin(devices, (64, 64)).region[:2]
        watch(devices, 0.05)
        devices.camera.move_region(left_px + 24, top_px)
        assert not watch(devices, 0.1).offset_certain.all()
