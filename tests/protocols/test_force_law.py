"""The mean response in a trap that is not harmonic, against a crowd of Langevin beads."""

import numpy as np
import pytest

from protocols.bead import Bead, Mode
from protocols.line import LineProtocol
from protocols.response import Response

BEADS, STEP_S = 3000, 1e-3


def crowd(bead, protocol):
    """The mean dragging work in kT and the mean path. Mirrored noise cancels most scatter."""
    rng = np.random.default_rng(0)
    kt, cubic, stiffness = bead.kt_pn_um, bead.stiffening / 0.25, bead.stiffness_pn_per_um
    frictions = np.array([part.friction_pn_s_per_um for part in (bead, *bead.memory)])[:, None]
    springs = np.array([mode.stiffness_pn_per_um for mode in bead.memory])[:, None]

    def noise():
        half = rng.standard_normal((frictions.size, BEADS // 2, 2)) @ [1, 1j]
        return np.hstack([half, -half])

    def potential(lag):
        return stiffness * (abs(lag) ** 2 / 2 + cubic * abs(lag) ** 4 / 4)

    def speeds(z, trap_um):
        lag, strain = trap_um - z[0], springs * (z[0] - z[1:])
        on_bead = stiffness * lag * (1 + cubic * abs(lag) ** 2) - strain.sum(axis=0)
        return np.vstack([on_bead, strain]) / frictions

    z = noise() * np.sqrt(kt / np.vstack([stiffness, springs]))
    z[1:] += z[0]
    t_s = np.arange(-300, round(protocol.duration_s / STEP_S) + 1) * STEP_S
    trap_um, work, path_um = 0.0, 0.0, []
    for next_um in protocol.at(t_s + STEP_S / 2):
        work += np.mean(potential(next_um - z[0]) - potential(trap_um - z[0]))
        path_um.append(z[0].real.mean())
        trap_um, kick = next_um, noise() * np.sqrt(2 * kt * STEP_S / frictions)
        z = z + kick + STEP_S * speeds(z + (kick + STEP_S * speeds(z, trap_um)) / 2, trap_um)
    return work / kt, t_s[300:], np.array(path_um[300:])


@pytest.mark.parametrize(
    ("bead", "uf_um"),
    [
        (Bead(0.62, 0.11, stiffening=0.15), 1.0),
        (Bead(0.62, 0.11, stiffening=-0.15), 0.8),
        (Bead(0.62, 0.06, stiffening=0.15, memory=(Mode(0.1, 0.5),)), 1.0),
    ],
)
def test_the_optimal_protocol_keeps_the_mean_on_its_path_and_a_ramp_is_foreseen(bead, uf_um):
    for protocol in (LineProtocol.ramp(0, uf_um, 0.4), LineProtocol.optimal(0, uf_um, 0.4, bead)):
        work_kt, t_s, path_um = crowd(bead, protocol)
        response = Response.of(bead, protocol.sequence())
        assert response.work_kt() == pytest.approx(work_kt, rel=0.003)
        assert response.mean_um(t_s)[0] == pytest.approx(path_um, abs=0.002)
    assert path_um[-1] == pytest.approx(uf_um, abs=0.002)
    assert path_um + path_um[::-1] == pytest.approx(uf_um, abs=0.004)
