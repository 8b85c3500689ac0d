"""Maxwell modes in the calibration that opens a run, through the simulated rig."""

import numpy as np
import pytest

from calibration.trap import TrapCalibration, calibrate_trap
from protocols.bead import Bead, Mode
from protocols.uncertainty import calibrated
from tests.rigs import COARSE_SLOTS, fast_rig
from tweezers_ctl import load_experiment, open_rig, run_experiment

MICELLES = Bead(0.62, 0.246, memory=(Mode(0.49, 0.42),))
AS_LARGE = Bead(0.62, 0.11, memory=(Mode(0.11, 0.11 / 3),))
QUICK = Bead(0.62, 0.05, memory=(Mode(0.1, 1.0),))


def rig_with(bead, seed):
    fluid = {
        "friction_pn_s_per_um": bead.friction_pn_s_per_um,
        "memory": [vars(mode) for mode in bead.memory],
    }
    return open_rig({**fast_rig(aod_seed=seed, **fluid), **COARSE_SLOTS}, seed=seed)


def measured(bead, seed, duration_s, bath):
    with rig_with(bead, seed) as rig:
        rig.anchor()
        trap = calibrate_trap(rig, (0.0, 0.0), duration_s, bath=bath)
    return trap, {check.name: check for check in trap.checks}


def test_a_mode_is_fitted_and_stored():
    trap, checks = measured(QUICK, 0, 60, "maxwell")
    (mode,) = trap.to_dict()["memory"]
    assert mode["friction_pn_s_per_um"] == pytest.approx(
        0.1, abs=4 * mode["friction_se_pn_s_per_um"]
    )
    assert mode["stiffness_pn_per_um"] == pytest.approx(1.0, abs=4 * mode["stiffness_se_pn_per_um"])
    assert trap.steady_friction.value == pytest.approx(0.15, abs=4 * trap.steady_friction.se)
    assert checks["memory"].status == "corrected" and not trap.warnings
    assert TrapCalibration.from_dict(trap.to_dict()).bead.memory == trap.bead.memory


def test_in_a_bath_taken_as_viscous_it_is_named_and_spoils_nothing_else():
    trap, checks = measured(QUICK, 1, 25, "viscous")
    assert [name for name in checks if checks[name].status == "failed"] == ["memory"]
    assert 'bath = "maxwell"' in checks["memory"].message
    assert not trap.bead.memory and not trap.warnings
    assert trap.bead.stiffness_pn_per_um == pytest.approx(0.62, abs=4 * trap.stiffness_se_pn_per_um)


def test_a_calibration_too_short_for_the_slowest_time_says_so():
    check = measured(MICELLES, 2, 40, "maxwell")[1]["memory"]
    assert check.status == "failed"
    assert "too short for its slowest time" in check.message and "calibration_s" in check.message


@pytest.mark.study
@pytest.mark.timeout(3000)
def test_a_mode_as_large_as_the_friction_is_named_and_nothing_else_is(tmp_path):
    named = blamed = 0
    for seed in range(20):
        with rig_with(AS_LARGE, seed) as rig:
            experiment = {"extends": "demo", "calibration_s": 120, "u0_um": [0.0]}
            result = run_experiment(rig, experiment, tmp_path / str(seed), report=False)
        causes = [text for text in result.warnings if "pixel size" not in text]
        others = [text for text in causes if "memory" not in text]
        named += any(text.startswith("The bath") for text in causes)
        blamed += bool(others)
        print(seed, len(causes), *others)
    print(f"named in {named} of 20 runs; another cause in {blamed}")
    assert named >= 19 and blamed <= 1


@pytest.mark.study
@pytest.mark.timeout(3000)
def test_a_viscous_fluid_has_no_mode():
    found = [measured(Bead(0.62, 0.11), seed, 120, "maxwell")[1]["memory"] for seed in range(20)]
    print(f"\nno mode in {(none := sum(check.status == 'ok' for check in found))} of 20")
    assert none >= 19


@pytest.mark.study
@pytest.mark.timeout(6000)
def test_half_an_hour_in_micelles():
    control = load_experiment("micelles")
    quantities = {
        "κ": lambda bead: bead.stiffness_pn_per_um,
        "steady friction": lambda bead: bead.steady_friction_pn_s_per_um,
        "tc": lambda bead: control.problem(bead).critical_time_s,
    }
    found = []
    for seed in range(20):
        trap, checks = measured(MICELLES, seed, 1800, "maxwell")
        values = [calibrated(each, trap.bead, trap.covariances[0]) for each in quantities.values()]
        found.append([(each.value, each.se) for each in values])
        print(
            seed, len(trap.bead.memory), checks["memory"].status, *map(format, values), flush=True
        )
    for (name, quantity), rows, limit in zip(
        quantities.items(), np.swapaxes(found, 0, 1), (0.03, 0.03, 0.04), strict=True
    ):
        errors = rows[:, 0] - quantity(MICELLES)
        rms, honest = np.sqrt(
            np.mean(np.square([errors / quantity(MICELLES), errors / rows[:, 1]]), 1)
        )
        print(f"{name}: RMS {rms:.2%}, which is {honest:.2f} stated errors")
        assert rms < limit and honest == pytest.approx(1, abs=3.5 / np.sqrt(40))
