"""The application on a DDS: the words that reach the card move the bead that is seen."""

import numpy as np
import pytest

from tests.drivers.standins.rf_drivers import Dds
from tests.drivers.test_rehearsal import TINY, rehearse, run
from tests.rigs import SHORT
from tests.truth import true_work
from tweezers_ctl import load_run, open_rig, run_experiment

# What the truth does not share with the measurement, in one trial, in kT. The camera's 10 nm at the
# two jumps and in the penalty give 0.25, and the true work has 0.2 from the dither's own steps.
UNSHARED_KT = 0.35


def errors_of_the_work(bench, folder, experiment, seed, **table):
    """For each setting: measured minus true work, in kT, and its standard error."""
    bench.rf_driver = Dds()
    bench.add_world(seed)
    log = bench.world.log_work()

    def act(rig):
        with open_rig(rig) as opened:
            opened_s = bench.card.running("ao").started_s + opened.time_s()
            return run_experiment(opened, experiment, folder, report=False).summary, opened_s

    summary, opened_s = rehearse(bench, act, deflector={"make": "ni-dds", **table})
    assert summary["status"] == "complete", summary["reason"]
    with load_run(folder) as stored:
        truths = true_work(stored, log, opened_s)
    return np.array(
        [
            (
                row["work_kt"] - truth.work_kt,
                np.hypot(row["work_scale_se_kt"], UNSHARED_KT / np.sqrt(row["trials"])),
                truth.work_kt,
            )
            for row, truth in zip(summary["settings"], truths, strict=True)
        ]
    ).T


def test_the_work_agrees_with_the_truth(bench, tmp_path):
    error_kt, se_kt, _ = errors_of_the_work(bench, tmp_path / "run", TINY, seed=1)
    assert (np.abs(error_kt) < 4.5 * se_kt).all()  # Thread timing makes every run a fresh draw.


@pytest.mark.study
@pytest.mark.parametrize("seed", [2, 3])
def test_the_work_agrees_with_the_truth_at_full_size(bench, tmp_path, seed):
    full = {"repetitions": 20, "calibration_s": 120, "tf_over_tc": [0.45, 1.65]}
    error_kt, se_kt, true_kt = errors_of_the_work(bench, tmp_path / "run", SHORT | full, seed)
    print(f"\ntrue {true_kt.round(2)} kT, off by {error_kt.round(2)} ± {se_kt.round(2)} kT")
    assert (np.abs(error_kt) < 3.5 * se_kt).all()


def test_it_fails_if_the_bit_order_is_reversed(bench, tmp_path):
    bench.rf_driver = Dds()
    bench.add_world(seed=1)
    reversed_bits = {"make": "ni-dds", "bit_order": "highest_first"}
    summary = run(bench, tmp_path / "run", TINY, deflector=reversed_bits)
    assert (summary["status"], summary["trap"]) == ("failed", None)
    assert "bead" in summary["reason"]
