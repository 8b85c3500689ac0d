"""Whole runs through flawed images, against the simulator's truth. For docs/images.md."""

import numpy as np
import pytest
from scipy import stats

from tests.rigs import SHORT, fault
from tests.truth import run_with_truth
from tests.tweezers_ctl.experiments.relaxation.reference import errors_of
from tweezers_ctl import FrameStatus, calibrate_field, load_run, open_rig, run_experiment
from tweezers_ctl.field.truth import judged

pytestmark = [pytest.mark.study, pytest.mark.timeout(3600)]

SEEDS = 4
FLAWS = {
    "clean": {},
    "dust": {"dust_depth": 0.3},
    "dark_centre": {"bead_image": "dark_centre"},
    "passing": {"faults": [fault("passing_bead", 20, 10), fault("passing_bead", 90, 40)]},
    "all": {
        "dust_depth": 0.5,
        "bead_image": "dark_centre",
        "ring_diameter_um": 3.4,
        "faults": [fault("passing_bead", 0, 20), fault("passing_bead", 110, 20)],
    },
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_stiffness_friction_and_work_are_within_their_errors(tmp_path, flaw):
    errors, sizes, rejected = [], [], 0
    for seed in range(SEEDS):
        simulation = {"camera": "pixels", "aod_seed": seed, **FLAWS[flaw]}
        experiment = {**SHORT, "calibration_s": 60, "u0_um": [0.5]}
        result, (true,) = run_with_truth(simulation, experiment, seed, tmp_path / str(seed))
        summary = result.summary
        assert (summary["status"], summary["reason"]) == ("complete", "")
        trap, (row,) = summary["trap"], summary["settings"]
        seen = np.array([trap["stiffness_pn_per_um"], trap["friction_pn_s_per_um"], row["work_kt"]])
        se = [trap["stiffness_se_pn_per_um"], trap["friction_se_pn_s_per_um"]]
        truth = np.array([0.62, 0.11, true.work_kt])
        errors.append(seen / truth - 1)
        sizes.append([*se, row["work_scale_se_kt"]] / truth)
        rejected += summary["trials_rejected"]
    pulls = np.divide(errors, sizes)
    print(f"\n{flaw}: {rejected} trials repeated")
    for name, error, pull in zip(("κ", "γ", "work"), np.transpose(errors), pulls.T, strict=True):
        print(
            f"  {name}: {100 * error.mean():+.1f} ± {100 * stats.sem(error):.1f} %, "
            f"{np.sqrt(np.mean(pull**2)):.2f} errors RMS, {np.abs(pull).max():.1f} at most"
        )
    assert (np.sum(pulls**2, axis=0) < stats.chi2.isf(1e-3, SEEDS)).all()


def test_the_papers_relaxation_in_184_rows(tmp_path):
    heights = set()
    with open_rig("sim-relaxation", seed=0) as rig:

        def note_height(now):
            if now.trial:
                heights.add(rig.status.region.height_px)

        result = run_experiment(rig, "relaxation", tmp_path, report=False, progress=note_height)
    with load_run(tmp_path) as run:
        status = np.concatenate([trial.status for trial in run.trials()])
        farthest_um = max(np.nanmax(np.abs(trial.y_um)) for trial in run.trials())
    errors = errors_of(result.summary)
    print(f"\nThe bead went {farthest_um:.2f} µm along y. Frames by status: {np.bincount(status)}")
    print(
        {name: f"{e:+.3f} ± {se:.3f}" for name, (e, se, _) in errors.items() if "rate" not in name}
    )
    assert heights == {184}
    assert np.isin(status, [FrameStatus.OK, FrameStatus.REGION_MOVING]).all()
    assert all(abs(error) < limit for error, _, limit in errors.values())


def test_dust_does_not_spoil_a_field_calibration():
    for flaws in ({}, {"dust_depth": 0.3, "bead_image": "dark_centre"}):
        with open_rig({"extends": "sim", "simulation": flaws}, seed=0) as rig:
            calibration = calibrate_field(rig, 10, report=False)
            print(flaws, judged(calibration, rig.truth), calibration.warnings)
        assert (calibration.flat_field is not None) == bool(flaws)
        assert not calibration.record.skipped
        assert calibration.quality.verification.passed
