import numpy as np
import pytest

from calibration.mapping.route import grid_stops, verify_stops
from calibration.mapping.steering import AmplitudeCurve, FieldSteering, PositionMap, mesh
from calibration.mapping.surface import Surface

CENTRE_MHZ = (82.0, 82.0)
X_UM = Surface(CENTRE_MHZ, 22.0, ((0, 0.5, 0.02), (19, 0.03), (0.1,)))
Y_UM = Surface(CENTRE_MHZ, 22.0, ((0, 19, -0.08), (-0.5, 0.01), (0.02,)))
POSITIONS = PositionMap.inverting(X_UM, Y_UM, mesh(((57, 57), (107, 107)), 15))
EFFICIENCY = Surface(CENTRE_MHZ, 22.0, ((1.1, 0, -0.15), (0.03, 0), (-0.15,)))
FIELD_UM = mesh(((-19, -19), (19, 19)))


def drive_and_efficiency(rule, level, exponent, strength=1.0):
    steering = FieldSteering(
        POSITIONS, EFFICIENCY, AmplitudeCurve(0.5, 0.8, exponent, 0.0), rule, level
    )
    fx_mhz, fy_mhz, amplitude = steering.drive(*FIELD_UM, np.full(441, strength))
    u, v = (fx_mhz - 82) / 22, (fy_mhz - 82) / 22
    return amplitude, 1.1 + 0.03 * u - 0.15 * (u**2 + v**2)


def test_the_two_position_maps_undo_each_other():
    back_um = POSITIONS.places_um(POSITIONS.frequencies_mhz(FIELD_UM))
    assert np.abs(back_um - FIELD_UM).max() < 1e-5


def test_the_passive_rule_is_the_papers_formula():
    amplitude, efficiency = drive_and_efficiency("paper", 0.5, 2)
    assert amplitude == pytest.approx(0.5 / (0.5 + 0.5 * efficiency))


@pytest.mark.parametrize("exponent", [1, 2, 4])
@pytest.mark.parametrize("strength", [0.0, 0.3, 1.0])
def test_inverting_the_curve_gives_one_stiffness_everywhere(exponent, strength):
    amplitude, efficiency = drive_and_efficiency("curve", 0.95, exponent, strength)
    light = (np.sin(np.pi * amplitude / 2) / np.sin(np.pi / 4)) ** exponent
    assert efficiency * light == pytest.approx(np.full(441, 0.95 * strength), abs=1e-5)


def test_a_strength_out_of_reach_is_not_quietly_clipped():
    assert drive_and_efficiency("curve", 1.0, 2, strength=3.0)[0].min() > 0.8


@pytest.mark.parametrize("side", range(4, 10))
def test_the_grid_reaches_the_corners_and_the_verification_avoids_it(side):
    stops = grid_stops(side, survey=True)
    assert sum(stop.share for stop in stops) == pytest.approx(1)
    grid = np.array([stop.place for stop in stops if stop.stage == "grid"])
    assert len(np.unique(grid, axis=0)) == side**2
    assert np.sum(np.abs(grid).min(axis=1) > 0.999) == 4
    for stop in verify_stops(side, 8):
        assert np.hypot(*(grid - stop.place).T).min() > 0.1
