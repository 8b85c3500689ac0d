"""The work estimates and the mean work, against closed forms and another laboratory's data."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from protocols.bead import Bead, thermal_energy_pn_um
from protocols.errors import ProtocolError
from protocols.line import LineProtocol
from protocols.response import Response
from protocols.sequence import TrapSequence
from protocols.work import paper_sum_pn_um, work_pn_um

BEAD = Bead(0.62, 0.11)
TAU_S = 0.11 / 0.62


def optimal_work(tf_s, phase, bent):
    """The estimate over γ·Δ²/tf, for a bead on its straight mean path, filmed at 250 Hz."""
    protocol = LineProtocol.optimal(0.2, 0.3, tf_s, BEAD)
    t_s = np.arange(-0.02, tf_s + 0.02, 0.004) + 0.004 * phase
    x_um = np.interp(t_s, [0, tf_s], [0.2, 0.3])
    response = Response.of(BEAD, protocol.sequence())
    mean_um = (lambda at_s: response.mean_um(at_s)[0]) if bent else None
    work = work_pn_um(protocol.t_s, protocol.lambda_um, t_s, x_um, 0.62, mean_um)
    return work / (0.11 * 0.1**2 / tf_s)


@pytest.mark.parametrize("tf_s", [0.003, 0.04, 0.6])
@pytest.mark.parametrize("phase", [0, 0.3, 0.5])
def test_the_estimate_is_exact_on_the_mean_path_wherever_the_frames_fall(tf_s, phase):
    assert optimal_work(tf_s, phase, bent=True) == pytest.approx(1, abs=1e-9)


def test_straight_interpolation_alone_would_cut_the_corners():
    mean = np.mean([optimal_work(0.04, phase, bent=False) for phase in np.arange(0.025, 1, 0.05)])
    assert mean == pytest.approx(1 - 0.004 / (3 * 0.04), abs=0.002)


def test_a_jump_adds_its_change_of_potential_and_gaps_are_bridged():
    t_s, x_um = np.array([-1.0, 0.0, 1.0]), np.array([0.0, np.nan, 0.2])
    work = work_pn_um(np.zeros(2), np.array([0.0, 0.5]), t_s, x_um, 2.0)
    assert work == pytest.approx(0.4**2 - 0.1**2)


def test_the_papers_sum_is_nine_percent_low_at_forty_milliseconds():
    x_um = np.linspace(0, 0.1, 11)
    trap_um = x_um + 0.1 * TAU_S / 0.04
    trap_um[[0, -1]] = 0, 0.1
    ratio = paper_sum_pn_um(trap_um, x_um, 0.62) / (0.11 * 0.1**2 / 0.04)
    assert ratio == pytest.approx(0.91, abs=0.005)


def test_a_bead_that_was_never_seen_has_no_work():
    with pytest.raises(ProtocolError, match="two frames"):
        paper_sum_pn_um(np.zeros(3), np.full(3, np.nan), 1.0)


def test_a_bead_dragged_in_another_laboratory(outside_data):
    trap_um, x_um, t_s = np.loadtxt(outside_data / "dragged_bead.txt").T
    kt = thermal_energy_pn_um(22.01)
    assert work_pn_um(t_s, trap_um, t_s, x_um, 1.123) / kt == pytest.approx(93.4, abs=0.05)
    assert paper_sum_pn_um(trap_um, x_um, 1.123) / kt == pytest.approx(107.8, abs=0.05)


def test_the_mean_work_of_any_protocol_matches_a_numerical_solution():
    t_s, trap_um = np.array([0, 0, 0.3, 0.5, 0.5, 0.9]), np.array([0.1, 0.3, 0.8, 0.8, 0.5, -0.2])
    x_um, work = trap_um[0], 0.0
    for t0, t1, a, b in zip(t_s, t_s[1:], trap_um, trap_um[1:], strict=False):
        if t0 == t1:
            work += 0.31 * ((b - x_um) ** 2 - (a - x_um) ** 2)
            continue

        def rates(t, state, t0=t0, a=a, speed=(b - a) / (t1 - t0)):
            lag_um = a + speed * (t - t0) - state[0]
            return lag_um / TAU_S, 0.62 * lag_um * speed

        x_um, work = solve_ivp(rates, (t0, t1), (x_um, work), rtol=1e-10, atol=1e-12).y[:, -1]
    assert Response.of(BEAD, TrapSequence.of(t_s, trap_um)).work_kt() == pytest.approx(
        work / BEAD.kt_pn_um
    )


def test_backward_is_a_mirror_image_and_not_a_time_reversal():
    backward = LineProtocol.optimal(0.0, 1.0, 2 * TAU_S, BEAD).sequence(backward=True)
    assert backward.x_um == pytest.approx([1.0, 0.5, -0.5, 0.0])
