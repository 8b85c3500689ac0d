"""What the tests of the devices share."""

import time

from drivers.camera import CameraMode, Region
from drivers.deflector import Beam, DriveLimits, SlotTiming
from tweezers_ctl.contract.base import Ramp, watch, watch_until  # noqa: F401

TIMING = SlotTiming()
LIMITS = DriveLimits((82.0, 82.0), 50.0, 0.8)
HOME = Beam(82.0, 82.0, 0.5)
MODE = CameraMode(250.0, 0.0005, Region(1000, 600, 64, 32))


def eventually(condition, timeout_s=60.0):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)
