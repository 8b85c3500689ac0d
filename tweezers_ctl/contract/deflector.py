"""What a deflector promises."""

import math

import pytest

from drivers.devices import Devices
from drivers.errors import DeviceError, DeviceSettingError, EmergencyStopError
from drivers.slots import parked_amplitude
from tweezers_ctl.contract.base import Contract, Ramp, bead_px, watch, watch_until

_READ_BACK = 0.005


class DeflectorContract(Contract):
    """The tests of `Deflector`. They light the beam and move it.

    Attributes:
        step_mhz: Between two steady frequencies, if they come in steps.
    """

    step_mhz = 0.0

    def test_the_deflector_says_who_it_is(self, devices: Devices) -> None:
        assert devices.deflector.identity

    def test_sequences_follow_each_other_and_keep_their_appointments(
        self, devices: Devices
    ) -> None:
        deflector, home, away = devices.deflector, self.beam(), self.beam(0.5)
        deflector.start(home)
        assert deflector.timing == self.settings.timing
        first_s = deflector.play(Ramp(home, away, 3000))
        assert 0 <= round(first_s - deflector.time_s(), 9) <= deflector.latency_s
        next_s = first_s + 3000 * deflector.timing.position_period_s
        assert deflector.play(Ramp(away, home, 10)) == pytest.approx(next_s, abs=1e-9)
        assert deflector.play(Ramp(home, away, 10), next_s + 2) == pytest.approx(
            next_s + 2, abs=1e-9
        )

    def test_a_beam_beyond_the_limits_is_refused(self, devices: Devices) -> None:
        home, limits = self.beam(), self.settings.drive_limits
        beyond = (
            self.beam(limits.band_mhz / 2 + 1),
            home._replace(fy_mhz=home.fy_mhz - limits.band_mhz / 2 - 1),
            home._replace(amplitude=limits.max_amplitude + 0.01),
            self.beam(math.nan),
        )
        for beam in beyond:
            with pytest.raises(DeviceSettingError):
                devices.deflector.start(beam)
        devices.deflector.start(home)
        for beam in beyond:
            with pytest.raises(DeviceSettingError):
                devices.deflector.play(Ramp(home, beam, 10))
        devices.deflector.check()

    def test_the_bead_answers_a_jump_when_the_clock_says(self, devices: Devices) -> None:
        self.need_bead()
        self.begin(devices, (384, 256))
        jump = self.beam(0.6 / self.settings.deflector.um_per_mhz[0])  # The bead wanders 0.08 µm.
        start_s = devices.deflector.play(Ramp(jump, jump, 1))
        frames = watch_until(devices, start_s + 1.0)
        x_um = bead_px(frames)[:, 0] * self.settings.camera.pixel_size_um
        t_s = frames.time_s - start_s
        before_um = x_um[(t_s > -0.02) & (t_s < 0)].mean()
        assert abs(x_um[t_s < 0] - x_um[0]).max() < 0.4
        assert x_um[t_s > 0.5].mean() - before_um == pytest.approx(0.6, abs=0.3)

    def test_cancelling_holds_the_beam_where_it_has_got_to(self, devices: Devices) -> None:
        deflector = devices.deflector
        self.begin(devices, (64, 64))
        positions = round(10 / deflector.timing.position_period_s)  # 1 MHz a second.
        start_s = deflector.play(Ramp(self.beam(), self.beam(10), positions))
        watch_until(devices, start_s + 0.3)
        beam, from_s = deflector.cancel()
        assert beam == pytest.approx(self.beam(from_s - start_s), abs=1e-3)
        assert 0 <= round(from_s - deflector.time_s(), 9) <= deflector.latency_s
        watch_until(devices, from_s + 0.2)
        deflector.park()
        parked = beam._replace(amplitude=parked_amplitude(beam.amplitude, deflector.timing))
        found = deflector.parked_beam()
        assert found is not None
        assert found[:2] == pytest.approx(parked[:2], abs=max(_READ_BACK, self.step_mhz / 2))
        assert found.amplitude == pytest.approx(parked.amplitude, abs=_READ_BACK)

    def test_the_clock_goes_on_after_a_park(self, devices: Devices) -> None:
        mode = self.begin(devices, (64, 64))
        before = watch(devices, 0.1)
        devices.camera.stop()
        devices.deflector.park()
        with pytest.raises(DeviceError):
            devices.deflector.play(Ramp(self.beam(), self.beam(0.5), 10))
        parked_s = devices.deflector.time_s()
        devices.deflector.start(self.beam())
        assert devices.deflector.time_s() >= parked_s >= before.time_s[-1]
        devices.camera.start(mode)
        after = watch(devices, 0.1)
        assert after.index[0] == 0
        assert after.time_s[0] > parked_s

    def test_nothing_lights_the_trap_after_an_emergency_stop(self, devices: Devices) -> None:
        deflector, home = devices.deflector, self.beam()
        deflector.start(home)
        deflector.go_dark()
        with pytest.raises(EmergencyStopError):
            deflector.check()
        with pytest.raises(EmergencyStopError):
            deflector.start(home)
        with pytest.raises(EmergencyStopError):
            deflector.play(Ramp(home, home, 10))
        deflector.park()
        parked = deflector.parked_beam()
        assert parked is not None
        assert parked.amplitude == 0
