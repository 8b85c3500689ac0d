"""The rig goes by its deflector's latency, however deep the buffer."""

import math

import pytest

from tests.rigs import SHORT, fast_rig
from tweezers_ctl import open_rig, plan_experiment
from tweezers_ctl.rig.manual import ManualSteering

BUFFERS_S = [0.1, 0.4, 2.0]
GLIDE_S = 10 * (0.11 / 0.62) / (0.7 * 0.6)  # 10 µm, at 70 % of the lag limit.


@pytest.mark.parametrize("buffer_s", BUFFERS_S)
def test_a_move_by_hand_waits_for_the_buffer_only_once(buffer_s):
    with open_rig(fast_rig(output_buffer_s=buffer_s), seed=1) as rig:
        rig.anchor()
        steering, began_s = ManualSteering(rig), rig.time_s()
        steering.target_um = (10.0, 0.0)
        while math.dist(rig.position_um, (10.0, 0.0)) > 1e-6:
            steering.tick()
        steering.rest()
        assert rig.time_s() - began_s == pytest.approx(buffer_s + GLIDE_S, abs=0.1)


@pytest.mark.parametrize("buffer_s", BUFFERS_S)
def test_a_move_takes_as_long_as_foretold(buffer_s):
    with open_rig(fast_rig(output_buffer_s=buffer_s), seed=1) as rig:
        rig.anchor()
        began_s = rig.time_s()
        rig.move_to((10.0, 0.0))
        assert 0 <= rig.travel_s(10.0) - (rig.time_s() - began_s) < 0.11


@pytest.mark.parametrize(
    "rig",
    [
        fast_rig(output_buffer_s=2.0),
        {"extends": "bench", "hardware": {"deflector": {"buffer_s": 2.0}}},
    ],
    ids=["simulated", "bench"],
)
def test_a_plan_counts_a_buffer_that_outlasts_the_hold(rig):
    short, long = (
        plan_experiment({**SHORT, "hold_s": hold_s}, rig).bench_time_s for hold_s in (1.0, 2.0)
    )
    assert short == long
