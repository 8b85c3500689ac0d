"""The settings, the sequences, and which frames count as dark."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from protocols.bead import Bead
from tweezers_ctl.experiments.relaxation import Relaxation
from tweezers_ctl.experiments.relaxation.releases import Cutter, Switching
from tweezers_ctl.trials import FrameStatus, Trial

BEAD = Bead(0.62, 0.18)


@given(st.integers(1, 3000), st.integers(1, 60))
def test_any_number_of_releases_is_played_exactly(releases, per_trial):
    experiment = Relaxation(repetitions=releases, releases_per_trial=per_trial, on_s=0.3, off_s=0.1)
    played = 0
    for setting in experiment.design(BEAD, 0.6):
        (leg,) = setting.legs.values()
        assert leg.longest_dark_s() == pytest.approx(0.1)
        assert leg.strength[0] == leg.strength[-1] == 1
        played += setting.trials * int((np.diff(leg.strength) < 0).sum())
    assert played == releases


@given(st.floats(0, 1), st.floats(0.0002, 0.004))
def test_just_the_frames_wholly_in_the_dark_are_kept(phase, margin_s):
    switching = Switching(on_s=0.07, off_s=0.05)
    t_s = (np.arange(-100, 200) + phase) * 0.0025
    status = np.where(np.arange(300) == 110, FrameStatus.MISSING, FrameStatus.OK).astype(np.uint8)
    trial = Trial(0, 0, 0, "forward", "", 0.0, t_s, t_s, -t_s, status)
    paths = Cutter(switching, 0.0025, margin_s).cut(trial, 3).paths

    def dark(reach_s):
        ends = [switching.train(3).at(t_s + side * reach_s)[2] for side in (-1, 1)]
        return set(t_s[(ends[0] == 0) & (ends[1] == 0) & trial.ok].astype(np.float32))

    kept = set(paths[:, 0][np.isfinite(paths[:, 0])])
    assert dark(margin_s + 1e-9) <= kept <= dark(margin_s - 1e-9)
    steps = np.diff(paths[:, 1])
    assert steps[np.isfinite(steps)] == pytest.approx(-0.0025, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"off_s": 0.01}, "Use at least 0.025 s"),
        ({"v0_kt": -3}, "v0_kt"),
        ({"susceptibility_v0_kt": []}, "susceptibility_v0_kt"),
        ({"repetitions": 0}, "repetitions"),
        ({"bath": "maxwell"}, "free diffusion"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(ValidationError, match=message):
        Relaxation(**changes)


@pytest.mark.parametrize(("xm_um", "warned"), [(0.05, True), (0.2, False), (1.0, True)])
def test_the_plan_warns_of_a_transition_that_the_frames_cannot_show(xm_um, warned):
    plan = Relaxation(xm_um=xm_um).predict(BEAD, [])
    assert plan["tc_s"] == pytest.approx(0.02186 * (xm_um / 0.2) ** 2, rel=1e-3)
    assert bool(plan["warnings"]) == warned


def test_the_preview_shows_the_switching_and_the_rate_function():
    experiment = Relaxation()
    switching, rate = experiment.preview(BEAD, experiment.design(BEAD, 0.6))
    trap = switching.series[0]
    assert list(np.interp([0.25, 0.75, 1.25], trap.x, trap.y)) == [0, 1, 0]
    assert rate.series[0].y.max() == pytest.approx(9.257, abs=0.001)


def test_one_number_will_do_for_a_list():
    assert Relaxation(rate_t_over_tc=3).rate_t_over_tc == (3,)
