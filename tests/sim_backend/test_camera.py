"""The timing of the simulated camera, and its finite buffers when paced."""

import ctypes
import sys
import time

import numpy as np
import pytest

from drivers.camera import CameraMode, Region
from drivers.deflector import Beam, DriveLimits, SlotTiming
from drivers.errors import UnderflowError
from sim_backend.devices import open_simulation
from sim_backend.imaging import Imaging
from sim_backend.settings import SimulationSettings

REGION = Region(1760, 988, 320, 184)


@pytest.fixture
def streaming():
    opened = []

    def start(speed=None, **settings):
        limits = DriveLimits((82.0, 82.0), 50.0, 0.8)
        settings = SimulationSettings(camera="positions", **settings)
        opened.append(open_simulation(settings, SlotTiming(), limits, 0, speed=speed))
        opened[-1].devices.deflector.start(Beam(82.0, 82.0, 0.5))
        opened[-1].devices.camera.start(CameraMode(400, 0.0005, REGION))
        return opened[-1]

    yield start
    for simulation in opened:
        simulation.devices.close()


def read_until(devices, time_s):
    devices.allow_until(time_s)
    batches = [devices.camera.read(0.05)]
    while batches[-1].complete_until_s < time_s:
        batches.append(devices.camera.read(0.05))
    return [batch for batch in batches if len(batch.index)]


def test_a_frame_shows_the_bead_at_its_own_row_and_after_the_delay(streaming):
    world = streaming(position_noise_nm=0, camera_delay_s=0.003).world
    speed_um_per_s = 5.0
    world.history_um[:, 0] = speed_um_per_s * np.arange(1, len(world.history_um) + 1) / 20_000
    world.history_um[:, 1] = 1100 * 0.02
    offsets = np.array([[0, 1000], [0, 940]])
    spots = Imaging(world, np.random.default_rng(0)).spots(np.ones(2), offsets, (512, 240), 0.002)
    seen_at_s = spots[:, 0] * 0.02 / speed_um_per_s
    assert seen_at_s == pytest.approx(1 - 0.003 + np.array([100, 160]) * 9.12e-6, abs=1e-7)


def test_exposure_blur_takes_a_third_of_the_exposure_from_each_step(streaming):
    simulation = streaming(position_noise_nm=0)
    simulation.devices.camera.start(CameraMode(400, 0.0024, REGION))
    x_um = 0.02 * np.concatenate([b.spots_px[:, 0] for b in read_until(simulation.devices, 60)])
    expected_um2 = 2 * 0.0041164 / 0.11 * (0.0025 - 0.0024 / 3)
    # The trap takes a further 0.8 % off.
    assert np.diff(x_um).var() == pytest.approx(0.992 * expected_um2, rel=4.3 * np.sqrt(2 / 24_000))


def test_moves_take_effect_a_random_few_frames_late(streaming):
    devices, lateness = streaming().devices, set()
    for move in range(1, 40):
        devices.camera.move_region(REGION.left_px + 40 * (move % 2), REGION.top_px)
        (batch,) = read_until(devices, devices.deflector.time_s() + 0.03)
        x_px = batch.spots_px[:, 0] + batch.offset_px[:, 0]
        wrong = np.abs(x_px - x_px[-1]) > 20
        assert not (wrong & batch.offset_certain).any()
        lateness.add(int(wrong.sum()))
    assert lateness == {1, 2, 3, 4}


def test_time_stands_still_until_it_is_allowed(streaming):
    devices = streaming().devices
    read_until(devices, 1.0)
    now_s = devices.deflector.time_s()
    assert not len(devices.camera.read(0.02).index)
    assert devices.deflector.time_s() == now_s == pytest.approx(1.0, abs=0.005)


def test_when_paced_a_late_reader_loses_frames(streaming):
    devices = streaming(speed=1.0, camera_buffer_frames=20, output_buffer_s=10).devices
    read_until(devices, 0.02)
    time.sleep(0.2)
    index = np.concatenate([batch.index for batch in read_until(devices, 0.3)])
    assert index[-1] - index[0] + 1 - len(index) >= 55 or index[-1] < 40


@pytest.mark.skipif(sys.platform == "win32", reason="holds the GIL through the C library")
def test_when_paced_a_starved_feeder_underflows(streaming):
    devices = streaming(speed=1.0, output_buffer_s=0.1).devices
    time.sleep(0.1)
    ctypes.PyDLL(None).usleep(300_000)
    with pytest.raises(UnderflowError):
        for _ in range(200):
            devices.deflector.check()
            time.sleep(0.01)
