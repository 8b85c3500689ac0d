"""A bath with memory, against reference values and a quadratic form solved afresh."""

import numpy as np
import pytest
from scipy.linalg import expm

from protocols.bead import Bead, Mode
from protocols.carriage import Carriage, cost_kt_per_um2
from protocols.line import LineProtocol
from protocols.optimal import ControlProblem
from protocols.penalties import DoubleWell
from protocols.response import Response

FLUIDS = {
    "5 mM": (0.246, (Mode(0.49, 0.42),)),
    "6 mM": (0.123, (Mode(1.974, 0.617),)),
    "two modes": (0.18552, (Mode(0.31928, 0.57299), Mode(0.17884, 0.030103))),
}


def bead_in(fluid, stiffness=0.62):
    friction, memory = FLUIDS[fluid]
    return Bead(stiffness, friction, memory=memory)


def correlation(bead, t_s):
    """From the equations of motion: the share of a step that the bead has yet to follow."""
    rates = np.zeros((1 + len(bead.memory),) * 2)
    rates[0, 0] = -bead.stiffness_pn_per_um
    for i, mode in enumerate(bead.memory, 1):
        rates[np.ix_([0, i], [0, i])] += mode.stiffness_pn_per_um * np.array([[-1, 1], [1, -1]])
    rates /= np.c_[[part.friction_pn_s_per_um for part in (bead, *bead.memory)]]
    return expm(rates * t_s[:, None, None])[:, 0].sum(axis=1)


@pytest.mark.parametrize(("fluid", "slowest_s"), [("5 mM", 2.1), ("6 mM", 6.5)])
def test_the_slowest_time(fluid, slowest_s):
    assert round(bead_in(fluid).slowest_s, 1) == slowest_s


def test_memory_moves_the_critical_time():
    bead = bead_in("5 mM")
    beads = (bead, Bead(0.62, 0.246), bead.without_memory())
    times_s = [
        ControlProblem(b, DoubleWell(1 / b.variance_um2, 1.0)).critical_time_s for b in beads
    ]
    assert np.round(times_s, 3).tolist() == [1.516, 0.810, 2.422]


@pytest.mark.parametrize(
    ("fluid", "stiffness", "tf_s", "expected"),
    [
        ("5 mM", 4.48, 1, ("83.605", "86.49", "0.84636")),
        ("5 mM", 4.48, 10, ("15.805", "16.20", "0.97096")),
        ("6 mM", 4.48, 10, ("32.272", "34.35", "0.94069")),
        ("two modes", 4.4766, 1, ("77.02",)),
        ("two modes", 4.4766, 10, ("13.61",)),
    ],
)
def test_bringing_the_trap_by_a_micrometre(fluid, stiffness, tf_s, expected):
    """The least work, that of a ramp, and where the bead is left, to their printed digits."""
    bead = bead_in(fluid, stiffness)
    spring = stiffness / 2 / bead.kt_pn_um
    end_um = spring / (spring + float(cost_kt_per_um2(bead, tf_s)))
    protocol = LineProtocol.optimal(0.0, end_um, tf_s, bead)
    protocol.lambda_um[-1] = 1.0
    ramp = LineProtocol.ramp(0.0, 1.0, tf_s)
    found = [*(Response.of(bead, p.sequence()).work_kt() for p in (protocol, ramp)), end_um]
    for value, printed in zip(found, expected, strict=False):
        assert f"{value:.{len(printed.partition('.')[2])}f}" == printed


@pytest.mark.parametrize("fluid", FLUIDS)
def test_no_sequence_of_steps_carries_the_bead_more_cheaply(fluid):
    bead, tf_s = bead_in(fluid), 2.5
    t_s = np.linspace(0, tf_s, 301)
    left = correlation(bead, t_s)
    form = left[np.abs(np.subtract.outer(range(t_s.size), range(t_s.size)))]
    # Steps that leave both the bead and the trap at 1 µm.
    wanted = np.array([np.ones(t_s.size), 1 - left[::-1]])
    shapes = np.linalg.solve(form, wanted.T)
    steps_um = shapes @ np.linalg.solve(wanted @ shapes, np.ones(2))
    least_kt = 0.62 / 2 * steps_um @ form @ steps_um / bead.kt_pn_um
    assert cost_kt_per_um2(bead, tf_s) == pytest.approx(least_kt, rel=1e-4)

    protocol = LineProtocol.optimal(0.0, 1.0, tf_s, bead)
    assert protocol.at(t_s[:-1] + t_s[1] / 2) == pytest.approx(np.cumsum(steps_um)[:-1], abs=1e-3)
    path_um = Response.of(bead, protocol.sequence()).mean_um(t_s)[0]
    assert path_um == pytest.approx([Carriage.of(bead, tf_s).at(t)[0] for t in t_s], abs=2e-4)
    assert path_um + path_um[::-1] == pytest.approx(1, abs=2e-4)
