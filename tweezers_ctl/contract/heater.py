"""What a heater promises."""

import math

import pytest

from drivers.devices import Devices
from drivers.errors import DeviceSettingError
from tweezers_ctl.contract.base import Contract


class HeaterContract(Contract):
    """The tests of `Heater`. They leave it at the rig's set point."""

    refused_c: tuple[float, ...] = (-300.0, 1000.0)

    def test_the_heater_says_who_it_is(self, devices: Devices) -> None:
        assert devices.heater.identity

    def test_the_heater_takes_a_set_point_in_every_zone(self, devices: Devices) -> None:
        usual_c = self.settings.temperature.set_point_c
        try:
            devices.heater.set_temperature(usual_c + 5)
            for wrong_c in (*self.refused_c, math.nan):
                with pytest.raises(DeviceSettingError):
                    devices.heater.set_temperature(wrong_c)
            readings = devices.heater.read()
        finally:
            devices.heater.set_temperature(usual_c)
        assert len({reading.zone for reading in readings}) == len(readings) > 0
        for reading in readings:
            assert reading.temperature_c is not None
            assert (reading.set_point_c, reading.problem) == (usual_c + 5, "")
