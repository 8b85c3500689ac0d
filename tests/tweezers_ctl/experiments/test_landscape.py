"""Scans of the end point on an ideal bead."""

import json

import numpy as np
import pytest

from protocols.bead import Bead
from protocols.errors import ProtocolError
from tests.tweezers_ctl.experiments.ideal_bead import PAPER_BEAD, IdealRun
from tweezers_ctl.experiments.landscape.experiment import Landscape
from tweezers_ctl.report.page import write_page

TC_S = 0.36205


@pytest.mark.parametrize("keys", [{}, {"uf_um": np.linspace(-1, 1, 21)}])
def test_scans_stay_within_the_lag_limit(keys):
    experiment = Landscape(u0_um=[0, 0.3], tf_over_tc=[0.5, 3], **keys)
    settings = experiment.design(PAPER_BEAD, 0.4)
    lags_um = [s.legs["forward"].largest_lag_um(PAPER_BEAD.relaxation_s) for s in settings]
    assert 0.29 < max(lags_um) <= 0.4
    assert bool(experiment.predict(PAPER_BEAD, settings)["warnings"]) == bool(keys)


def test_a_scan_with_too_few_reachable_points_is_refused():
    with pytest.raises(ProtocolError, match=r"tf_s = 0\.05: 1 values of uf_um"):
        Landscape(tf_s=0.05, uf_um=[-1, -0.5, 0, 0.5, 1]).design(PAPER_BEAD, 0.6)


def test_one_minimum_becomes_two(tmp_path):
    experiment = Landscape(tf_over_tc=[0.6, 1.65], repetitions=100)
    run = IdealRun(experiment)
    analysis = run.analysis()
    below, above = analysis.summary["scans"]
    assert (len(below["minima_um"]), len(above["minima_um"])) == (1, 2)
    assert below["curvature_kt_per_um2"] > 0 > above["curvature_kt_per_um2"]
    assert above["uf_um"] == pytest.approx(0.62136, abs=3.5 * above["uf_se_um"])
    assert above["work_kt"] == pytest.approx(31.546, abs=3.5 * above["work_se_kt"])
    assert analysis.summary["tc_s"] == pytest.approx(TC_S, rel=0.05)
    write_page(tmp_path / "report.html", "Run", analysis.sections[:2], [])
    assert (tmp_path / "landscape.pdf").is_file()


def test_the_critical_time_is_the_beads_and_not_the_calibrations():
    experiment = Landscape(tf_over_tc=[0.8, 1.25, 2], points=7, repetitions=100)
    summary = IdealRun(experiment, true_bead=Bead(0.62, 0.11 * 1.2)).analysis().summary
    assert summary["tc_theory_s"] == pytest.approx(TC_S, rel=1e-4)
    assert summary["tc_s"] == pytest.approx(1.2 * TC_S, rel=0.05)


@pytest.mark.study
def test_the_interval_covers_the_truth_when_the_calibration_is_off_too():
    experiment = Landscape(tf_over_tc=[0.8, 2], points=5, repetitions=10)
    spread = np.array([0.02, 0.002, 0.0003, 0.005])
    rng, misses, seeds = np.random.default_rng(0), [], 60
    for seed in range(seeds):
        stiffer, stickier, late_s, gain = rng.normal(0, spread)
        true = Bead(0.62 + stiffer, 0.11 + stickier)
        bench = {"true_bead": true, "late_s": late_s, "gain": 1 + gain}
        run = IdealRun(experiment, seed, covariance=np.diag(spread**2), **bench)
        low_s, high_s = run.analysis().summary["tc_interval_s"]
        tc_s = 2 * true.relaxation_s / (1 - 3 * true.variance_um2)
        misses.append((low_s + high_s - 2 * tc_s) / (high_s - low_s) * 1.96)
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(1, abs=3 / np.sqrt(2 * seeds))


def test_of_two_unlike_minima_the_lower_is_the_optimum_and_a_tie_is_flagged():
    def scanned(tilt, **bench):
        penalty = {"tilt_kt_per_um": tilt}
        experiment = Landscape(tf_over_tc=3, repetitions=10, penalty=penalty)
        analysis = IdealRun(experiment, **bench).analysis()
        return analysis.summary["scans"][0], any("tie" in text for text in analysis.warnings)

    nearly_even = [scanned(0.1, seed=seed) for seed in range(8)]
    assert all(flagged for _, flagged in nearly_even)
    assert {scan["uf_um"] > 0 for scan, _ in nearly_even} == {False, True}
    tilted, flagged = scanned(15)
    assert (tilted["uf_um"] < 0, flagged) == (True, False)
    even, flagged = scanned(0)
    assert (even["uf_um"] > 0, flagged) == (True, False)


def test_an_optimum_beyond_the_scan_is_flagged():
    experiment = Landscape(tf_over_tc=5, uf_um=np.linspace(-0.4, 0.4, 5), repetitions=20)
    analysis = IdealRun(experiment).analysis()
    assert analysis.summary["scans"][0]["at_edge"]
    assert any("end of the scan" in warning for warning in analysis.warnings)


def test_an_unfinished_scan_claims_nothing():
    experiment = Landscape(tf_over_tc=[0.6, 1.65], repetitions=3)
    run = IdealRun(experiment, keep=lambda trial: trial.setting < 3)
    summary = json.loads(json.dumps(run.analysis().summary, allow_nan=False))
    assert summary["tc_s"] is summary["tc_interval_s"] is summary["scans"][0]["uf_um"] is None
    tally = experiment.tally(run.bead, run.settings)
    for trial in run.trials():
        tally.add(trial)
    assert [s.x.size for s in tally.plot().series if s.style == "points"] == [3, 0]
