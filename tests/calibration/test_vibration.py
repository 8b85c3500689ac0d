"""The search for lines, and the calibrations that rest on it."""

import numpy as np
import pytest

from calibration.checks import failures
from calibration.stiffness.fit import fit_stiffness
from calibration.stiffness.record import Stretch
from calibration.trap import calibrate_trap
from calibration.vibration.search import find_vibration
from tests.rigs import COARSE_SLOTS, fast_rig, ordinary_lines, shaking
from tests.traces import trapped_bead_um, vibration_um
from tweezers_ctl import calibrate_field, open_rig
from tweezers_ctl.field.truth import judged

PERIOD_S = 0.004
TRUTH = np.array([0.62, 0.11])


def search(seed, lines, frames=30_000, known=None):
    x_um = trapped_bead_um(seed, frames) + vibration_um(seed, frames, lines)
    return find_vibration([(np.arange(frames), x_um[None])], PERIOD_S, known)


@pytest.mark.parametrize(
    ("line", "seen_hz"),
    [((19.7, 7, 0), 19.7), ((12, 10, 1), 12), ((200, 3, 0.1), 50), ((124.9, 4, 0), 124.9)],
    ids=["narrow", "broad", "aliased", "at half the frame rate"],
)
def test_a_line_is_placed_and_sized(line, seen_hz):
    vibration = search(0, [line])
    (found,) = vibration.found
    assert found.hz == pytest.approx(seen_hz, abs=0.05 + line[2] / 2)
    assert found.rms_nm == pytest.approx(line[1], abs=4 * found.rms_se_nm)
    assert vibration.check().status == "corrected"


def test_a_quiet_bench_has_none():
    assert {search(seed, []).check().status for seed in range(5)} == {"ok"}


def test_a_known_line_is_kept_in_a_record_too_short_to_show_it():
    lines = [(50, 2.5, 0.2)]
    assert not search(1, lines, 1000).found
    (kept,) = search(1, lines, 1000, known=search(0, lines)).found
    assert kept.hz == pytest.approx(50, abs=0.5)


def test_more_lines_than_can_be_fitted_fail_the_check():
    check = search(0, [(hz, 10, 0) for hz in range(30, 120, 7)], 10_000).check()
    assert check.status == "failed" and "float the table" in check.message


CASES = {
    "one to three lines": lambda seed: ordinary_lines(seed, 250),
    "10 nm at 5 Hz, 1 Hz wide": lambda _: [(5, 10, 1)],
    "2 nm at 20 Hz, 1 Hz wide": lambda _: [(20, 2, 1)],
    "4 nm at 8 Hz, 1 Hz wide": lambda _: [(8, 4, 1)],
    "none": lambda _: [],
}


def judge(name, found):
    """From (κ, γ, their errors) for each seed."""
    values, stated = np.hsplit(np.array(found), 2)
    bias, scores = values.mean(axis=0) / TRUTH - 1, (values - TRUTH) / stated
    chance = (stated / TRUTH).mean(axis=0) / np.sqrt(len(found))
    rms = np.sqrt(np.mean(scores**2, axis=0))
    print(
        f"\n{name}, {len(found)} seeds: bias of κ {bias[0]:+.2%} ± {chance[0]:.2%}, of γ "
        f"{bias[1]:+.2%} ± {chance[1]:.2%}; RMS in stated errors {rms[0]:.2f} and {rms[1]:.2f}"
    )
    assert (np.abs(bias) < np.maximum(0.015, 3.5 * chance)).all()
    assert rms == pytest.approx(1, abs=3.5 / np.sqrt(2 * len(found)))


@pytest.mark.study
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("case", list(CASES)[:-1])
def test_the_default_calibration_is_unbiased_and_honest(case):
    found, warned = [], []
    for seed in range(60 if case == "one to three lines" else 20):
        settings = {**fast_rig(aod_seed=seed, **shaking(CASES[case](seed))), **COARSE_SLOTS}
        with open_rig(settings, seed=seed) as rig:
            rig.anchor()
            trap = calibrate_trap(rig, (0.0, 0.0), 120)
        warned += [(seed, text) for text in (*trap.warnings, *failures(trap.checks))]
        bead = trap.bead.stiffness_pn_per_um, trap.bead.friction_pn_s_per_um
        found.append([*bead, trap.stiffness_se_pn_per_um, trap.friction_se_pn_s_per_um])
    print(*warned, sep="\n")
    judge(case, found)
    assert len(warned) <= 1  # Three checks at 0.2 % each give one in a third of these studies.


@pytest.mark.study
@pytest.mark.timeout(3000)
@pytest.mark.parametrize("case", CASES)
def test_so_is_the_stiffness_from_five_minutes_at_rest(case):
    found = []
    for seed in range(60):
        x_um = trapped_bead_um(seed, 75_000, friction_pn_s_per_um=TRUTH[1])
        x_um += vibration_um(seed, 75_000, CASES[case](seed))
        fit = fit_stiffness([Stretch.of(x_um)], PERIOD_S, 0.0005, 25)
        bead = fit.bead.stiffness_pn_per_um, fit.bead.friction_pn_s_per_um
        found.append([*bead, fit.stiffness_se_pn_per_um, fit.friction_se_pn_s_per_um])
    judge(case, found)


@pytest.mark.study
@pytest.mark.timeout(3000)
def test_so_is_the_field_calibration():
    errors, stated = [], []
    for seed in range(20):
        lines = shaking(ordinary_lines(seed, 250))
        with open_rig({**fast_rig(aod_seed=seed, **lines), **COARSE_SLOTS}, seed=seed) as rig:
            calibration = calibrate_field(rig, 10)
            true = judged(calibration, rig.truth)["stiffness_pn_per_um"]
        errors.append(calibration.quality.stiffness_pn_per_um / true - 1)
        stated.append(calibration.quality.stiffness_se_pn_per_um / true)
    rms = np.sqrt(np.mean(np.divide(errors, stated) ** 2))
    print(f"\nfield: bias of κ {np.mean(errors):+.2%}, RMS in stated errors {rms:.2f}")
    assert abs(np.mean(errors)) < 0.015 and rms < 1 + 3.5 / np.sqrt(40)
