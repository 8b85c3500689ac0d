"""Sequences that change the trap's strength."""

import math

import numpy as np
import pytest

from drivers.errors import DeviceSettingError
from protocols.errors import ProtocolError
from protocols.sequence import TrapSequence
from tests.rigs import fast_rig
from tweezers_ctl import open_rig


def step(old, new, duration_s=0.2):
    return TrapSequence.of([0, 0, duration_s], 0.0, strength=[old, new, new])


@pytest.mark.parametrize(("old", "new"), [(1.0, 1.7), (0.4, 1.0)])
def test_a_hold_has_the_first_strength_of_its_own_leg(old, new):
    with open_rig(fast_rig(position_noise_nm=0), seed=1) as rig:
        rig.anchor()
        rig.take(step(old, new), 0.5)
        take = rig.take(step(old, new), 150.0)
        x_um = rig.to_um(take.seen)[0][take.seen.ok & (take.seen.time_s < take.start_s)]
        error = math.sqrt(2 * rig.bead.relaxation_s / old / 150)
        assert x_um.var() == pytest.approx(rig.bead.variance_um2 / old, rel=3.5 * error)


def test_a_leg_that_is_cut_short_leaves_the_strength_that_the_rig_believes():
    with open_rig(fast_rig(), seed=1) as rig:
        apparatus = rig.apparatus
        start_s = apparatus.play(TrapSequence.of([0, 0, 9, 9], 0.0, strength=[1, 0.3, 0.3, 1]))
        apparatus.wait_until(start_s + 1)
        apparatus.trap.halt()
        apparatus.wait_until(rig.time_s() + 2)
        assert apparatus.devices.deflector.cancel()[0].amplitude == pytest.approx(0.5)


@pytest.mark.parametrize(("cap", "most"), [(0.8, r"1\.8"), (1.0, "2")])
def test_a_strength_beyond_the_cap_is_refused_and_never_clipped(cap, most):
    with open_rig({**fast_rig(), "deflector": {"max_amplitude": cap}}, seed=1) as rig:
        with pytest.raises(DeviceSettingError):
            rig.set_strength(3.0)
        with pytest.raises(ProtocolError, match=f"needs 3 times .* gives {most} times at most"):
            rig.take(step(1, 3), 1.0)


def test_the_region_has_room_for_a_weak_traps_spread():
    with open_rig(fast_rig(), seed=1) as rig:
        widths_px = [
            rig.apparatus.camera_region.choose([leg], rig.bead, "").width_px
            for leg in (step(1, 1), step(0.04, 1), step(1, 0.04, 60))
        ]
        more_px = 2 * 6 * (5 - 1) * math.sqrt(rig.bead.variance_um2) / rig.view.pixel_size_um
    assert np.subtract(widths_px[1:], widths_px[0]) == pytest.approx(more_px, abs=32)


def test_the_widest_variance_has_its_closed_forms():
    assert step(1, 0, 0.5).widest_variance(0.2) == pytest.approx(1 + 2 * 0.5 / 0.2)
    assert step(1, 0.25, 0.4).widest_variance(0.2) == pytest.approx(4 - 3 * math.exp(-1))
