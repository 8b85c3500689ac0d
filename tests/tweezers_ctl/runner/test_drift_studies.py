"""The figures of docs/drift.md, against the simulator's hidden truth."""

import shutil

import numpy as np
import pytest

from tests.rigs import SHORT, fast_rig, fault, run
from tests.truth import run_with_truth
from tweezers_ctl import resume_run

pytestmark = [pytest.mark.study, pytest.mark.timeout(20_000)]

SEEDS = range(20)
PACED = {"extends": "fig2c", "target_se_kt": 0.85, "hold_s": "auto"}


def study(folder, simulation, experiment, rig="sim", seeds=SEEDS):
    """Summaries, and each key of their settings with a row for each seed. Truths are "true_…"."""
    summaries, rows = [], []
    for seed in seeds:
        hidden = {**simulation, "aod_seed": seed}
        result, truths = run_with_truth(hidden, experiment, seed, folder / "run", rig)
        shutil.rmtree(folder / "run")
        assert result.summary["status"] == "complete", result.summary["reason"]
        summaries.append(result.summary)
        pairs = zip(result.summary["settings"], truths, strict=True)
        rows.append([row | {f"true_{k}": v for k, v in vars(true).items()} for row, true in pairs])
    table = {key: np.array([[row[key] for row in run] for run in rows]) for key in rows[0][0]}
    return summaries, table


def percent(each_seed):
    mean, se = each_seed.mean(), each_seed.std(ddof=1) / np.sqrt(each_seed.size)
    return f"{100 * mean:+.2f} ± {100 * se:.2f} %"


def assert_unbiased(table):
    """Pooled, at each setting, and along the settings in which the trap moves."""
    moving = table["true_dragging_kt"].mean(axis=0) > 1
    for key, chosen in (("dragging_kt", moving), ("work_kt", slice(None))):
        found, true = table[key][:, chosen], table[f"true_{key}"][:, chosen]
        pooled, each = found.sum(axis=1) / true.sum(axis=1) - 1, (found - true) / true.mean(axis=0)
        along = (table[key] - table[f"true_{key}"])[:, moving] / table[key][:, moving].mean(axis=0)
        trend = np.polyfit(np.linspace(0, 1, moving.sum()), along.T, 1)[0]
        worst = each[:, np.abs(each.mean(axis=0)).argmax()]
        print(f"{key}: {percent(pooled)}; worst setting {percent(worst)}; trend {percent(trend)}")
        assert abs(pooled.mean()) < 0.015 and abs(trend.mean()) < 0.015


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def show_checks(summaries):
    for index, check in enumerate(summaries[0]["checks"]):
        statuses = [summary["checks"][index]["status"] for summary in summaries]
        print(f"  {check['name']}:", {status: statuses.count(status) for status in set(statuses)})


def assert_honest(table):
    """Against theory with all errors, and against the truth, which shares the thermal scatter."""
    off_kt = table["work_kt"] - table["work_theory_kt"]
    pulls = off_kt / np.hypot(table["work_se_kt"], table["work_calibration_se_kt"])
    moving = table["true_dragging_kt"].mean(axis=0) > 1
    scale = (table["work_kt"] - table["true_work_kt"]) / table["work_scale_se_kt"].clip(1e-9)
    print(
        f"work − theory: {pulls.mean():+.2f}, RMS {rms(pulls):.2f} stated errors; "
        f"work − truth: RMS {rms(scale[:, moving]):.2f} scale errors"
    )
    assert 0.8 < rms(pulls) < 1.3


def test_three_hours_of_a_fading_laser_and_a_centre_that_drifts_and_walks(tmp_path):
    drifts = {
        "stiffness_drift_per_hour": -0.07,
        "centre_drift_nm_per_min": 2.5,
        "centre_walk_nm_per_sqrt_min": 10,
    }
    # Longer dark slots save the simulator four steps in five.
    rig = tmp_path / "coarse.toml"
    rig.write_text('extends = "sim"\n[deflector]\nlit_s = 250e-6\ndark_s = 250e-6')
    summaries, table = study(tmp_path, drifts, {"extends": "fig2c", "repetitions": 136}, str(rig))
    print(f"\n{summaries[0]['bench_time_s'] / 3600:.1f} h of drift")
    show_checks(summaries)
    assert_unbiased(table)
    assert_honest(table)


def test_all_the_flaws_of_the_rough_rig_at_once(tmp_path):
    summaries, table = study(tmp_path, {}, "fig2c", "sim-rough")
    print("\nsim-rough")
    show_checks(summaries)
    assert_unbiased(table)
    assert_honest(table)


def test_the_papers_error_bars_in_a_third_of_the_time(tmp_path):
    summaries, table = study(tmp_path, {}, PACED)
    times_s = [summary["bench_time_s"] for summary in summaries]
    moving = table["true_dragging_kt"].mean(axis=0) > 1
    stated_kt = table["work_se_kt"][:, moving]
    real_kt = rms((table["true_work_kt"] - table["work_theory_kt"])[:, moving])
    print(
        f"\n{np.mean(times_s):.0f} s, at most {max(times_s):.0f}; "
        f"stated errors {rms(stated_kt):.2f} kT, {np.mean(stated_kt <= 0.85):.0%} within the "
        f"target, at most {stated_kt.max():.2f}; real scatter {real_kt:.2f} kT"
    )
    show_checks(summaries)
    assert max(times_s) <= 1030 and rms(stated_kt) <= 0.85
    assert_unbiased(table)
    assert_honest(table)


@pytest.mark.parametrize(
    ("changed", "larger", "least", "most"),
    [("friction", 0.0, 0, 0), ("friction", 0.08, 10, 20), ("stiffness", 0.1, 10, 20)],
)
def test_how_small_a_change_of_bead_a_resume_notices(tmp_path, changed, larger, least, most):
    """Either change is 3.9 errors, so 4 in 5 are noticed: under 10 of 20 once in 1,000 studies."""
    refused = doubted = 0
    key, usual = {
        "friction": ("friction_pn_s_per_um", 0.11),
        "stiffness": ("stiffness_pn_per_um", 0.62),
    }[changed]
    for seed in range(20):
        folder, rig = tmp_path / str(seed), fast_rig(fault("camera_unplugged", 200))
        run(folder, rig, seed, **{**SHORT, "calibration_s": 120, "repetitions": 25})
        other = fast_rig(**{key: usual * (1 + larger)})
        summary = resume_run(folder, other, report=False).summary
        refused += "no longer matches" in summary["reason"]
        doubted += any("may have changed" in warning for warning in summary["warnings"])
    print(f"\n{changed} {larger:+.0%}: {refused} of 20 refused, and {doubted} more warned of")
    assert least <= refused + doubted and refused <= most
