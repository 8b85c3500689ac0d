from dataclasses import replace

import numpy as np
import pytest

from calibration.errors import BeadLostError
from calibration.mapping.assessment import assess
from calibration.mapping.fit import fit_field
from calibration.mapping.record import PixelSize
from calibration.mapping.steering import drive_at, mesh
from calibration.mapping.warnings import warnings_of
from tests.rigs import fast_rig, fault
from tweezers_ctl import (
    CalibrationError,
    CancelledError,
    calibrate_field,
    load_calibration,
    open_rig,
)
from tweezers_ctl.field.on_rig import FieldWizard
from tweezers_ctl.field.truth import judged

STORED = PixelSize(0.02, 0.0, "an earlier measurement")


def check_against_truth(calibration, rig):
    truth, quality = judged(calibration, rig.truth), calibration.quality
    for name, error in (
        ("spread_before", quality.spread_before_se),
        ("spread_after", quality.spread_after_se),
        ("stiffness_pn_per_um", quality.stiffness_se_pn_per_um),
    ):
        assert getattr(quality, name) == pytest.approx(truth[name], abs=4 * error), name
    # An RMS over some twenty fitted numbers scatters by a sixth.
    assert quality.position_error_nm == pytest.approx(truth["position_error_nm"], rel=0.7)
    return truth


def grid_of(wizard):
    return [point for point in wizard.record.points if point.stage == "grid"]


def test_it_keeps_its_time_and_its_promise_from_a_poor_rig_file():
    poor = {
        **fast_rig(aod_seed=3, amplitude_exponent=4, pixel_size_um=0.022),
        "deflector": {"um_per_mhz": [-0.6, 1.0], "rotation_deg": 15},
    }
    done = []
    with open_rig(poor, seed=1) as rig:
        calibration = calibrate_field(rig, 15, progress=lambda _, fraction: done.append(fraction))
        truth = check_against_truth(calibration, rig)
        assert 0.95 * 900 < rig.time_s() <= 900
        assert rig.calibration is calibration
        assert rig.position_um == pytest.approx((0, 0), abs=1e-3)
    pixel = calibration.record.pixel
    assert pixel.size_um == pytest.approx(0.022, abs=4 * pixel.se_um) and pixel.se_um < 1e-5
    assert truth["spread_after"] < 2 * calibration.record.plan.predicted_spread < 0.07
    assert calibration.quality.verification.passed and not calibration.warnings
    assert np.diff(done).min() > -0.01 and done[-1] == pytest.approx(1)


def test_the_passive_method_only_watches_and_applies_the_papers_formula():
    with open_rig(fast_rig(stiffness_pn_per_um=2.0), seed=2) as rig:
        calibration = calibrate_field(rig, 5, "passive", pixel_size=STORED)
        check_against_truth(calibration, rig)
    grid = [point for point in calibration.record.points if point.stage == "grid"]
    assert {(point.probe, point.amplitude) for point in grid} == {("held", 0.5)}
    assert (calibration.steering.rule, calibration.steering.level) == ("paper", 0.5)


def test_the_cap_lowers_the_target_and_the_band_narrows_the_field():
    tight = {**fast_rig(), "deflector": {"max_amplitude": 0.51, "band_mhz": 38}}
    with open_rig(tight, seed=3) as rig:
        calibration = calibrate_field(rig, 6, pixel_size=STORED)
        check_against_truth(calibration, rig)
    drive = drive_at(calibration.steering, mesh(calibration.covered_um))
    assert 0.50 < drive[2].max() <= 0.51
    assert 18.5 < np.abs(drive[:2] - 82).max() < 19
    assert "target is lowered" in str(calibration.warnings)
    assert "deflector's band" in str(calibration.warnings)


def test_an_even_field_is_not_made_uneven_by_noise():
    with open_rig({**fast_rig(stiffness_spread=0), "field_um": 5}, seed=4) as rig:
        calibration = calibrate_field(rig, 4, pixel_size=STORED)
        after = judged(calibration, rig.truth)["spread_after"]
    assert after < calibration.record.plan.predicted_spread / 2


def test_bad_points_are_flagged_and_an_uneven_field_fails_the_verification(calibrated):
    good = load_calibration(calibrated)
    fit = good.snapshot().fit
    measured, _, fitted, _ = fit.stiffness.compare(good.record.points, fit.rates_per_s)
    # Left on, the points' own noise would hide the fault in about one calibration of seven.
    onto_fit = (fitted / measured)[[point.stage == "verify" for point in good.record.points]]

    def spoil(point):
        if point.stage == "verify":
            # A factor common to all could be the laser's drift, which the fit allows for.
            factor = onto_fit[point.number] * 1.2 ** (-1) ** point.number
            return replace(point, rate_per_s=tuple(factor * np.array(point.rate_per_s)))
        changes = {
            2: {"position_px": (point.position_px[0] + 15, point.position_px[1])},
            6: {"rate_per_s": tuple(0.5 * np.array(point.rate_per_s))},
            12: {"diffusion_px2_per_s": point.diffusion_px2_per_s / 2},
        }
        return replace(point, **changes.get(point.number, {})) if point.stage == "grid" else point

    record = replace(good.record, points=tuple(map(spoil, good.record.points)))
    bad = replace(good, record=record).refitted()
    flaws = zip(record.points, bad.snapshot().fit.flaws, strict=True)
    assert {point.number: flaw.split()[1] for point, flaw in flaws if flaw} == {
        2: "position",
        6: "stiffness",
        12: "friction",
    }
    assert "3 of" in str(bad.warnings) and "verification disagrees" in str(bad.warnings)
    with open_rig(fast_rig(), calibration=bad) as rig:
        assert "failed its own verification" in str(rig.warnings())
        before, after = (judged(one, rig.truth) for one in (good, bad))
    assert after["position_error_nm"] < 1.5 * before["position_error_nm"]
    assert after["spread_after"] < before["spread_after"] + 2 * good.quality.spread_after_se


@pytest.mark.parametrize("factor", [1.0, 0.7])
def test_a_weaker_laser_at_a_later_verification_draws_a_warning(calibrated, factor):
    def later(point):
        rates = tuple(factor * np.array(point.rate_per_s))
        return replace(point, sitting=1, rate_per_s=rates) if point.stage == "verify" else point

    good = load_calibration(calibrated)
    record = replace(good.record, sitting=1, points=tuple(map(later, good.record.points)))
    assert ("After a break" in str(replace(good, record=record).refitted().warnings)) == (
        factor < 1
    )


def test_cancelling_a_lost_bead_and_redoing_keep_the_other_points():
    def cancel_half_way(done):
        if done > 0.5:
            rig.control.abort()

    with open_rig(fast_rig(fault("underflow", 70), fault("drop_frames", 90)), seed=5) as rig:
        wizard, rough = FieldWizard(rig, 7, pixel_size=STORED), rig.steering
        with pytest.raises(CalibrationError, match="first"):
            wizard.run_step("grid")
        for name in ("prepare", "scale", "amplitude"):
            wizard.run_step(name)
        with pytest.raises(CancelledError):
            wizard.run_step("grid", cancel_half_way)
        kept = grid_of(wizard)
        assert 5 < len(kept) < wizard.plan.side**2 and rig.steering is rough

        world = rig.simulation.world
        world.sunk_at_s = rig.time_s() + 15
        with pytest.raises(BeadLostError):
            wizard.run()
        assert wizard.next_step.name == "grid" and wizard.snapshot.assessment is None
        world.sunk_at_s = np.inf  # The operator has trapped another.
        wizard.run()
        grid = grid_of(wizard)
        assert grid[: len(kept)] == kept and grid[-1].sitting == 1
        assert [point.number for point in grid] == list(range(wizard.plan.side**2))
        check_against_truth(wizard.calibration, rig)

        finished = wizard.record
        with pytest.raises(CancelledError):
            wizard.run_step("amplitude", cancel_half_way)
        assert (wizard.record.points, wizard.record.done) == (finished.points, finished.done)
        wizard.run_step("amplitude")
        assert grid_of(wizard) == grid and wizard.next_step.name == "fit"
        new = set(wizard.record.points) - set(finished.points)
        assert {point.stage for point in new} == {"amplitude"}


def shortfalls(record):
    fit = fit_field(record)
    return [text for text in warnings_of(fit, assess(fit).quality) if "was expected" in text]


def test_a_missed_promise_has_its_cause_and_the_minutes_to_try(calibrated):
    record = load_calibration(calibrated).record
    assert record.plan.promised_spread and not shortfalls(record)

    hopeful = replace(record.plan, promised_spread=record.plan.predicted_spread / 2)
    (warning,) = shortfalls(replace(record, plan=hopeful))
    assert "more slowly" in warning and "about 35 minutes" in warning  # Four times 8, rounded up.

    def rippled(point):
        wave = np.cos(0.15 * np.subtract(point.frequency_mhz, record.limits.centre_mhz)).prod()
        return replace(point, rate_per_s=tuple(np.multiply(point.rate_per_s, 1 + 0.12 * wave)))

    (warning,) = shortfalls(replace(record, points=tuple(map(rippled, record.points))))
    assert "The points scatter about the fit" in warning and "Calibrate again, with" in warning
