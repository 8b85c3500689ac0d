"""What a laser promises."""

import math
from collections.abc import Iterator

import pytest

from drivers.devices import Devices
from drivers.errors import DeviceSettingError, EmergencyStopError
from drivers.laser import SAME_POWER_W, Laser
from tweezers_ctl.contract.base import Contract


class LaserContract(Contract):
    """The tests of `Laser`. They need it on, OPEN ITS SHUTTER, and set powers up to its limit.

    They leave the shutter closed, and the power at half the limit.
    """

    @pytest.fixture
    def laser(self, devices: Devices) -> Iterator[Laser]:
        laser = devices.laser
        assert laser, "this rig has no laser"
        laser.set_power(laser.max_power_w / 2)
        yield laser
        laser.go_dark()

    def test_the_laser_says_who_it_is_and_how_it_is(self, laser: Laser) -> None:
        reading = laser.read()
        assert laser.identity
        assert (reading.state, reading.problem) == ("on", "")
        assert None not in (reading.shutter_open, reading.power_w)

    def test_the_shutter_is_read_back_and_no_outage_is_missed(self, laser: Laser) -> None:
        laser.set_shutter(True)
        laser.drain()
        for is_open in (False, True):
            laser.set_shutter(is_open)
            assert laser.read().shutter_open is is_open
        readings = laser.drain(fresh=True)
        assert "the laser's shutter is closed" in [reading.outage for reading in readings]
        assert readings[-1].shutter_open
        assert not any(reading.outage for reading in laser.drain(fresh=True))

    def test_a_power_is_set_only_up_to_the_limit(self, laser: Laser) -> None:
        limit_w = laser.max_power_w
        for power_w in (limit_w, limit_w / 2):
            laser.set_power(power_w)
            assert laser.read().set_power_w == pytest.approx(power_w, abs=SAME_POWER_W)
        for wrong_w in (1.001 * limit_w, -limit_w, math.inf, math.nan):
            with pytest.raises(DeviceSettingError):
                laser.set_power(wrong_w)
        held_w = laser.drain(fresh=True)[-1].set_power_w
        assert held_w == pytest.approx(limit_w / 2, abs=SAME_POWER_W)

    def test_nothing_opens_the_shutter_after_an_emergency_stop(self, laser: Laser) -> None:
        laser.set_shutter(True)
        laser.go_dark()
        assert laser.read().shutter_open is False
        with pytest.raises(EmergencyStopError):
            laser.set_shutter(True)
        assert laser.drain(fresh=True)[-1].shutter_open is False

    def test_closing_leaves_the_light_on_but_the_stop_still_works(self, laser: Laser) -> None:
        laser.set_shutter(True)
        laser.close()
        laser.close()
        assert laser.read().shutter_open
        laser.go_dark()
        assert laser.read().shutter_open is False
