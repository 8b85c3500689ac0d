"""A fast bead is not taken for noise, nor a wobble or a tracker's habit for the bead."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from calibration.stiffness.cross_checks import disagreement
from calibration.stiffness.readings import stokes_friction_pn_s_per_um, water_viscosity_mpa_s
from tests.traces import KT_PN_UM
from tweezers_ctl import InputError, estimate_stiffness

DIAMETER_UM = 2.4  # In water its friction is 0.02 pN·s/µm.


def decaying(rng, frames, relaxation_frames, exposed=0.0):
    """Of unit variance before blur. Each frame's mean is drawn exactly, given the path's ends."""
    a, rest = exposed / relaxation_frames, (1 - exposed) / relaxation_frames
    during, after, bridge = rng.normal(size=(3, frames))
    during *= math.sqrt(-math.expm1(-2 * a))
    kicks = math.exp(-rest) * during + math.sqrt(-math.expm1(-2 * rest)) * after
    start = lfilter([1.0], [1.0, -math.exp(-a - rest)], np.r_[rng.normal(), kicks[:-1]])
    if not exposed:
        return start
    weight = math.tanh(a / 2) / a
    end = math.exp(-a) * start + during
    return weight * (start + end) + math.sqrt(2 * (1 - 2 * weight) / a) * bridge


def trace_um(seed, stiffness, relaxation_frames, wobble_nm=0, noise_nm=2, frames=2000, exposed=0):
    rng = np.random.default_rng(seed)
    bead_um = math.sqrt(KT_PN_UM / stiffness) * decaying(rng, frames, relaxation_frames, exposed)
    wobble = decaying(rng, frames, max(8, 30 * relaxation_frames))
    return bead_um + 1e-3 * (wobble_nm * wobble + noise_nm * rng.normal(size=frames))


def measured(x_um, rate_hz=80, exposed=0.0, **known):
    conditions = {"frame_rate_hz": rate_hz, "exposure_s": exposed / rate_hz, "temperature_c": 25}
    return estimate_stiffness(x_um, **conditions, **known)


def assert_stiffness(result, stiffness, within):
    found, se = (result.summary[f"stiffness{part}_pn_per_um"] for part in ("", "_se"))
    assert abs(found - stiffness) < 3.5 * se and se < within * stiffness


@pytest.mark.parametrize("seed", range(2))
def test_a_fast_bead_under_a_wobble_is_left_open_until_the_user_settles_it(seed):
    x_um = trace_um(seed, 10, 0.16, wobble_nm=8)
    result = measured(x_um)
    found = result.summary
    low, high = found["stiffness_interval_pn_per_um"]
    assert low < found["cross_checks"]["equipartition_pn_per_um"] < 10 and high > 50
    assert not found["settled"] and "not settled" in result.warnings[0]
    assert found["readings"][0]["meaning"] == "the white part is the bead"
    assert_stiffness(result, 10, 0.15)
    assert math.isnan(found["friction_pn_s_per_um"])

    by_noise, by_size = measured(x_um, noise_nm=2), measured(x_um, bead_diameter_um=DIAMETER_UM)
    assert by_noise.summary["settled"] and by_size.summary["settled"] and not by_noise.warnings
    assert by_noise.summary["wobble_nm"] == pytest.approx(8, abs=2)
    assert_stiffness(by_noise, 10, 0.06)
    assert_stiffness(by_size, 10, 0.15)


def test_a_slow_bead_under_much_noise_is_settled_the_other_way():
    x_um = trace_um(0, 50, 8, noise_nm=20, frames=5000)  # Its friction is 5 pN·s/µm.
    assert not measured(x_um).summary["settled"]
    for known in ({"noise_nm": 20}, {"bead_diameter_um": DIAMETER_UM, "viscosity_mpa_s": 220}):
        result = measured(x_um, **known)
        assert not result.warnings
        assert_stiffness(result, 50, 0.2)


def test_a_resolved_bead_is_parted_from_a_slower_wobble():
    x_um = trace_um(0, 1, 1.6, wobble_nm=50, frames=6000)
    assert "there is a slower one" in measured(x_um).warnings[0]
    result = measured(x_um, bead_diameter_um=DIAMETER_UM)
    assert_stiffness(result, 1, 0.07)
    off = result.summary["friction_pn_s_per_um"] - 0.02
    assert abs(off) < 3.5 * result.summary["friction_se_pn_s_per_um"] < 0.01


def test_a_white_trace_is_refused_until_its_noise_is_known():
    x_um = np.random.default_rng(0).normal(0, math.sqrt(KT_PN_UM / 10 + 0.01**2), 5000)
    with pytest.raises(InputError, match=r"unrelated.*equipartition gives [78]\.\d.*--noise-nm"):
        measured(x_um)
    assert_stiffness(measured(x_um, noise_nm=10), 10, 0.06)


def test_blur_that_hides_a_fast_bead_is_allowed_for():
    x_um = trace_um(0, 10, 0.16, wobble_nm=8, exposed=1)
    result = measured(x_um, exposed=1)
    assert result.summary["stiffness_interval_pn_per_um"][0] < 10
    assert result.summary["cross_checks"]["equipartition_pn_per_um"] > 20
    known = {"noise_nm": 2, "bead_diameter_um": DIAMETER_UM}
    assert_stiffness(measured(x_um, exposed=1, **known), 10, 0.15)


@pytest.mark.parametrize(
    ("known", "warning"),
    [({"noise_nm": 40}, "not the 40.0 nm given"), ({"bead_diameter_um": 0.3}, "Stokes's law")],
)
def test_what_is_given_is_checked_against_the_trace(known, warning):
    result = measured(trace_um(0, 0.2, 8, noise_nm=10), **known)
    assert warning in result.warnings[0]
    assert_stiffness(result, 0.2, 0.15)


def test_the_friction_of_a_bead_in_water():
    assert water_viscosity_mpa_s(20) == pytest.approx(1.002, rel=0.005)
    assert water_viscosity_mpa_s(37) == pytest.approx(0.691, rel=0.005)
    assert stokes_friction_pn_s_per_um(1, 1) == pytest.approx(0.009425, rel=1e-4)


def test_cross_checks_that_disagree_are_named():
    result = measured(trace_um(0, 1, 4))
    assert not disagreement(result.fit, result.checks)
    far = replace(result.checks, from_spectrum=result.fit.bead.scaled(stiffness=1.5))
    assert "the power spectrum gives 1." in disagreement(result.fit, far)


@pytest.mark.parametrize(
    ("pull_px", "phase", "stiffness"), [(0.1, 0, 4), (0.07, 2, 4), (0.1, 4, 1)]
)
def test_pixel_locking_is_named_and_undone(pull_px, phase, stiffness):
    x_um = trace_um(0, stiffness, 2.5, noise_nm=0, frames=4000)
    locked_um = x_um + 0.1 * pull_px * np.sin(2 * np.pi * x_um / 0.1 + phase)
    clean, result = (measured(x, 500, pixel_size_um=0.1) for x in (x_um, locked_um))
    assert not clean.warnings
    (warning,) = result.warnings
    assert float(re.search(r"locking.* up to (\S+) px", warning)[1]) == pytest.approx(pull_px, 0.25)
    for key in ("stiffness_pn_per_um", "friction_pn_s_per_um"):
        assert result.summary[key] == pytest.approx(clean.summary[key], rel=0.07)


def test_a_trap_that_stiffens_is_no_pixel_locking():
    x_um, kicks = [0.0], np.random.default_rng(0).normal(0, 0.008, 30_000)
    for kick_um in kicks.tolist():
        x_um.append(x_um[-1] - 6 * x_um[-1] ** 3 + kick_um)
    warnings = measured(x_um[::3], 500, pixel_size_um=0.1).warnings
    assert not any("tracker has pixel locking:" in each for each in warnings)


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_no_number_is_printed_with_an_exponent_or_a_bare_point(tweezers, scale):
    np.savetxt("x.txt", scale * trace_um(0, 220, 4, noise_nm=13 * (scale == 1)))
    flags = ("--unit", "um", "--exposure-s", 0, "--temperature-c", 25, "--no-plot")
    outcome = tweezers("stiffness", "x.txt", "--frame-rate-hz", 500_000, *flags)
    assert outcome.status == 0 and not re.search(r"\de[-+]\d|\d\.[ )]", outcome.out)
    assert not re.search(r"\de[-+]\d", outcome.err)


def drawn(seed, shortest_frames, wobbly):
    """A trace, what `measured` must know of it, and its κ.

    The friction is that of a bead of 1 to 10 µm in water, or in one case of five up to 30 times
    more. The wobble has 0.2 to 1.5 times the bead's RMS, and is at least ten times as slow.
    """
    rng = np.random.default_rng([seed, wobbly])

    def between(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    relaxation, stiffness = between(shortest_frames, 50), between(0.3, 20)
    friction = between(0.008, 0.08) * (between(1, 30) if rng.random() < 0.2 else 1)
    frames = int(max(between(2000, 15_000), 200 * relaxation))
    exposed, rms_um = rng.choice([0, 0.125, 1]), math.sqrt(KT_PN_UM / stiffness)
    x_um = rms_um * decaying(rng, frames, relaxation, exposed)
    x_um += rng.normal(0, min(between(0.001, 0.01), 0.3 * rms_um), frames)
    if wobbly:
        slow = max(relaxation, 0.4) * between(10, 300)
        n = np.arange(frames)
        wobble = [
            decaying(rng, frames, slow),
            np.sin(n / slow + rng.uniform(0, 7)),
            np.cumsum(rng.normal(size=frames)),
            n / frames,
        ][rng.integers(4)]
        x_um += rms_um * between(0.2, 1.5) * wobble / wobble.std()
    return x_um, {"rate_hz": relaxation * stiffness / friction, "exposed": exposed}, stiffness


@pytest.mark.study
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("wobbly", [False, True])
def test_a_wrong_stiffness_comes_with_a_warning(wobbly):
    silent = refused = left_open = covered = 0
    for seed in range(1000):
        x_um, conditions, stiffness = drawn(seed, 0.05, wobbly)
        try:
            found = measured(x_um, **conditions).summary
        except InputError:
            refused += 1
            continue
        off, (low, high) = (
            found["stiffness_pn_per_um"] - stiffness,
            found["stiffness_interval_pn_per_um"],
        )
        wrong = abs(off) > max(0.2 * stiffness, 4 * found["stiffness_se_pn_per_um"])
        silent += wrong and not found["warnings"]
        left_open += not found["settled"]
        covered += not found["settled"] and low < stiffness < high
    print(f"\nOf 1,000: {silent} wrong with no warning, {refused} refused, {left_open} left open,")
    print(f"of which {covered} have κ in their interval.")
    assert silent <= 10


@pytest.mark.study
@pytest.mark.timeout(1800)
def test_an_ordinary_trace_draws_no_warning():
    warned = 0
    for seed in range(1000, 3000):
        x_um, conditions, _ = drawn(seed, 1.5, wobbly=False)
        warned += bool(measured(x_um, **conditions, pixel_size_um=0.1).warnings)
    print(f"\nOf 2,000 ordinary traces, {warned} drew a warning.")
    assert warned < 20
