"""How often a clean bench is warned of, and what the flaws that nothing corrects leave."""

import shutil

import numpy as np
import pytest

from tests.rigs import COARSE_SLOTS, fast_rig
from tests.tweezers_ctl.runner.test_drift_studies import assert_honest, assert_unbiased, study
from tweezers_ctl import open_rig, run_experiment

pytestmark = [pytest.mark.study, pytest.mark.timeout(20_000)]

DEFAULT = {"kind": "control", "u0_um": [0.0, 0.5], "tf_over_tc": [0.45, 1.65]}


def test_clean_runs_are_seldom_warned_of(tmp_path):
    others = ["demo", "demo", "custom", "landscape", "relaxation"]
    warned = 0
    for seed, experiment in enumerate([DEFAULT] * 70 + others * 6):
        stiffness, friction = np.random.default_rng(seed).uniform([0.45, 0.09], [0.8, 0.18])
        bead = {"stiffness_pn_per_um": stiffness, "friction_pn_s_per_um": friction}
        with open_rig(fast_rig(aod_seed=seed, **bead) | COARSE_SLOTS, seed=seed) as rig:
            summary = run_experiment(rig, experiment, tmp_path / "run", report=False).summary
        shutil.rmtree(tmp_path / "run")
        if warnings := [text for text in summary["warnings"] if "pixel size of" not in text]:
            warned += 1
            print(f"\nSeed {seed}, {summary['kind']}: {warnings}", flush=True)
    print(f"\n{warned} of 100 clean runs drew a warning")
    assert warned <= 3


def test_what_wiggles_leave_of_the_work(tmp_path):
    table = study(tmp_path, {"wiggle_nm": 15, "ripple": 0.03}, DEFAULT)[1]
    assert_unbiased(table)
    assert_honest(table)
