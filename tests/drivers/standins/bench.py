"""The stand-ins, the wires between them, and their shared virtual time."""

import math
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from drivers import usb_memory
from drivers.basler import usb
from drivers.hardware import open_hardware
from drivers.registry import HardwareSettings
from tests.drivers.helpers import LIMITS, TIMING
from tests.drivers.standins import ni_library
from tests.drivers.standins.ace2 import Ace2
from tests.drivers.standins.card import Card
from tests.drivers.standins.penny import Penny
from tests.drivers.standins.rf_drivers import Vco
from tests.drivers.standins.verdi import Verdi

_TICK_S = 1 / TIMING.sample_rate_hz
_STEP_TICKS = 1000


class Bench:
    """Time passes in `run`, and while the program waits for a frame.

    Attributes:
        wires: From each output to the input that it is wired to.
        allowed_s: Up to here time passes at once; beyond, no faster than on a real bench.
    """

    def __init__(self, folder, stack):
        self.card, self.camera = Card(), Ace2(self)
        self.pennies = [Penny(folder / f"tty{n}", f"100{n}") for n in (1, 2)]
        for penny in self.pennies:
            stack.callback(penny.unplug)
        self.wires = {"Line2": "PFI0", "PFI13": "Line1"}
        self.world = self.verdi = None
        self.rf_driver, self._folder = Vco(), folder
        self.allowed_s = math.inf
        self._stack, self._ticks, self._allowance = stack, 0, threading.Condition()

    @property
    def now_s(self):
        return self._ticks * _TICK_S

    def hardware(self, **tables):
        """The `[hardware]` table of a rig file for this bench."""
        names = ("stage", "objective")
        zones = [{"name": n, "port": str(p.port)} for n, p in zip(names, self.pennies, strict=True)]
        heater = {"zones": zones, "reply_timeout_s": 5.0}  # The test machine may be very busy.
        return {**tables, "heater": {**heater, **tables.get("heater", {})}}

    def open(self, timing=TIMING, origin_s=0.0, **tables):
        settings = HardwareSettings.model_validate(self.hardware(**tables))
        devices = open_hardware(settings, timing, LIMITS, origin_s)
        self._stack.callback(devices.close)
        return devices

    def add_verdi(self):
        """Its light acts on the bead. Returns its table for a rig file."""
        self.verdi = Verdi(self._folder / "tty-laser")
        self._stack.callback(self.verdi.unplug)
        return {"port": str(self.verdi.port), "reply_timeout_s": 5.0, "poll_s": 1.0}

    def add_world(self, seed, **settings):
        """Put a bead in the trap, parked at home. The volts move it, and the camera sees it."""
        from sim_backend.imaging import Imaging
        from sim_backend.settings import SimulationSettings
        from sim_backend.world import World

        bead, light = np.random.default_rng(seed).spawn(2)
        self.world = World(SimulationSettings(**settings), TIMING, LIMITS.centre_mhz, bead)
        imaging, camera = Imaging(self.world, light), self.camera

        def scene(exposure):
            middle_s = np.array([exposure.start_s + camera.exposure_s / 2])
            offset_px = np.array([exposure.offset_px])
            image = imaging.images(middle_s, offset_px, camera.size_px, camera.exposure_s)[0]
            return image.astype(np.uint16) << 4 if camera.twelve_bits else image

        camera.scene = scene
        self.rf_driver.park_at_home(self.card)
        self.card.volts[2] = 2.5 * math.sqrt(TIMING.duty)
        self.card.recording = False

    def paced(self, devices):
        """These devices, with time that hurries only while the application waits for it."""

        def allow_until(time_s):
            ahead_s = time_s - devices.deflector.time_s()
            with self._allowance:
                self.allowed_s = self.now_s + ahead_s + 0.02
                self._allowance.notify_all()

        self.allowed_s = self.now_s
        return replace(devices, allow_until=allow_until)

    def idle(self, timeout_s):
        with self._allowance:
            hurry = self._allowance.wait_for(lambda: self.allowed_s > self.now_s, timeout_s)
        self.run(min(timeout_s, self.allowed_s - self.now_s + _TICK_S) if hurry else timeout_s)

    def run(self, duration_s):
        ticks = round(duration_s / _TICK_S)
        while ticks > 0:
            with self.card.changed:
                self._step(min(ticks, _STEP_TICKS))
            ticks -= _STEP_TICKS

    def _step(self, ticks):
        self.card.await_samples((self._ticks + ticks) * _TICK_S)
        from_s = self.now_s
        self._ticks += ticks
        signals = self.card.run_until(self.now_s, ticks)
        if self.world:
            if self.verdi:
                self.world.light.set_power_w = 0.1 * self.verdi.light
            self.world.advance(self.rf_driver.drive(signals))
        terminal, triggers_s = self.card.triggers(from_s, self.now_s)
        line, pulses_s = self.camera.live_until(self.now_s, self.wires.get(terminal), triggers_s)
        for at_s in pulses_s:
            self.card.pulse(self.wires.get(line), at_s)


@contextmanager
def stand_in_bench(folder):
    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        bench = Bench(folder, stack)
        patch.setenv("PYLON_CAMEMU", "1")
        patch.setenv("TWEEZERS_LOCK_DIR", str(folder))
        patch.setattr(usb, "TRANSPORT", "BaslerCamEmu")
        patch.setattr(usb.pylon, "InstantCamera", bench.camera)
        patch.setattr(usb_memory, "LIMIT_FILE", folder / "usbfs_memory_mb")
        ni_library.install(bench.card, patch)
        yield bench
    assert not bench.card.tasks, "a task was left on the card"
