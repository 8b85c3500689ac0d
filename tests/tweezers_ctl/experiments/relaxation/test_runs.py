"""Relaxation through the simulated rig, the runner and the command line."""

import csv

import numpy as np
import pytest

from tests.rigs import ordinary_lines, shaking
from tests.tweezers_ctl.experiments.relaxation.reference import (
    TC_S,
    misses,
    print_statistics,
)
from tweezers_ctl import analyze, load_experiment, load_run, open_rig, run_experiment


def run(folder, seed, faults=(), progress=lambda _: None, lines=(), **changes):
    simulation = {"camera": "positions", "faults": faults, **shaking(lines)}
    rig = {"extends": "sim-relaxation", "simulation": simulation}
    experiment = {"extends": "relaxation", "calibration_s": 30, **changes}
    with open_rig(rig, seed=seed) as opened:
        return run_experiment(opened, experiment, folder, report=False, progress=progress)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    return run(tmp_path_factory.mktemp("relaxation"), seed=0)


def test_the_shipped_experiment_meets_the_references(paper):
    summary = paper.summary
    assert (summary["status"], summary["releases"]) == ("complete", 2000)
    assert misses(summary) == {}
    assert [curve["v0_kt"] for curve in summary["susceptibility"]] == [10, 20, 30, 40]
    assert [text for text in paper.warnings if "pixel size" not in text] == []


def test_without_the_noise_correction_the_same_data_put_the_transition_early(paper):
    assert paper.summary["tc_s"] == pytest.approx(0.02186, rel=0.03)
    assert paper.summary["tc_uncorrected_s"] == pytest.approx(0.0177, rel=0.03)


def test_the_well_can_be_changed_afterwards(paper, tweezers):
    changes = ["--set", "v0_kt=20", "--set", "xm_um=0.15"]
    outcome = tweezers("analyze", paper.folder, *changes, "--out", "other", "--json")
    assert outcome.status == 0
    assert outcome.json["tc_s"] == pytest.approx(TC_S * 2 * 0.75**2, rel=0.03)
    assert outcome.json["diffusion_um2_per_s"] == paper.summary["diffusion_um2_per_s"]
    refused = tweezers("analyze", paper.folder, "--set", "off_s=0.2")
    assert refused.status == 2
    assert "v0_kt" in refused.err


@pytest.mark.study
@pytest.mark.timeout(1800)
def test_accuracy_on_the_simulated_rig(tmp_path):
    summaries = [run(tmp_path / str(seed), seed, calibration_s=120).summary for seed in range(20)]
    print_statistics(summaries)
    missed = [found for summary in summaries if (found := misses(summary))]
    print("runs beyond a limit:", missed)
    assert len(missed) <= 1  # The 40 kT peak misses once in a hundred or two.


def test_vibration_is_named_and_kept_out(tmp_path):
    summary = run(tmp_path, 2, lines=[(19.7, 8, 0.3)], repetitions=200, calibration_s=20).summary
    assert [line["hz"] for line in summary["vibration"]] == [pytest.approx(19.7, abs=0.2)]
    assert summary["tc_s"] == pytest.approx(TC_S, abs=4 * summary["tc_se_s"])
    assert summary["tc_se_s"] < 0.03 * TC_S  # Left in, the line would shift it by a quarter.


@pytest.mark.study
@pytest.mark.timeout(3000)
def test_accuracy_under_vibration(tmp_path):
    found = []
    for seed in range(20):
        lines = ordinary_lines(seed, 400)
        result = run(tmp_path / str(seed), seed, lines=lines)
        found.append((result.summary["tc_s"] / TC_S - 1, result.summary["tc_se_s"] / TC_S))
        print(np.round(lines, 1).tolist(), np.round(found[-1], 4), result.warnings[1:], flush=True)
    errors, stated = np.transpose(found)
    rms = np.sqrt(np.mean((errors / stated) ** 2))
    print(f"tc: bias {errors.mean():+.2%}, worst {max(errors, key=abs):+.2%}, {rms:.2f} errors RMS")
    assert abs(errors.mean()) < 0.015 and rms == pytest.approx(1, abs=3.5 / np.sqrt(40))


def test_a_spoiled_trial_is_repeated_and_the_count_stays_exact(tmp_path):
    tallies = []

    def follow(now):
        if now.trial and not now.trial.rejected:
            tallies[:] = tallies or [now.new_tally()]
            tallies[0].add(now.trial)

    fault = {"kind": "drop_frames", "at_s": 60.0, "duration_s": 1.0}
    result = run(tmp_path / "run", 1, [fault], follow, repetitions=67)
    assert (result.summary["releases"], result.summary["trials_rejected"]) == (67, 1)

    series = tallies[0].plot().series
    theory, live = series[0], next(one for one in series if one.style == "points")
    assert live.y == pytest.approx(np.interp(live.x, theory.x, theory.y), abs=0.2)


def test_the_export_numbers_the_releases(tweezers, tmp_path):
    folder = run(tmp_path / "run", 2, repetitions=5, releases_per_trial=3).folder
    assert tweezers("export", folder, "--out", "frames.csv").status == 0
    with (tmp_path / "frames.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    release = np.array([int(row["release"]) for row in rows])
    t_s = np.array([float(row["t_s"]) for row in rows])
    frames = np.bincount(release[release >= 0])
    assert frames.size == 5
    assert ((frames > 190) & (frames <= 200)).all()
    assert (t_s[release >= 0] % 1 < 0.5).all()

    result = analyze(folder, report=False)
    assert result.summary["tc_s"] is None
    assert any("needs 10 good releases" in warning for warning in result.warnings)
    with load_run(folder) as stored:
        assert load_experiment(stored.experiment).repetitions == 5
