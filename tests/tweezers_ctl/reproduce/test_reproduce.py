"""`tweezers reproduce`, in its quick size."""

import json
import shutil

import numpy as np
import pytest

from tests.release import record
from tests.rigs import fast_rig, fault
from tweezers_ctl import CancelledError, load_rig, reproduce_paper
from tweezers_ctl.reproduce.campaign import RUNS, Campaign
from tweezers_ctl.runner.planning import plan_experiment


@pytest.fixture(scope="module")
def sittings(tmp_path_factory):
    """Stopped in the field calibration, then by the camera in the second run, then finished."""
    folder = tmp_path_factory.mktemp("reproduce") / "paper"
    rig, done = fast_rig(fault("camera_unplugged", 720.0, 2.0)), []

    def stop_early(message, fraction):
        if message.startswith("Field") and fraction > 0.1:
            raise CancelledError("Enough.")

    first = reproduce_paper(rig, folder, seed=3, quick=True, progress=stop_early)
    second = reproduce_paper(out=folder)
    before = (folder / "fig2ab" / "run.h5").read_bytes()
    third = reproduce_paper(out=folder, progress=lambda _, fraction: done.append(fraction))
    assert (folder / "fig2ab" / "run.h5").read_bytes() == before
    assert 0.1 < min(done) < max(done) == 1
    return first.summary, second.summary, third.summary, folder


def test_it_goes_on_from_wherever_it_stopped(sittings):
    first, second, third, _ = sittings
    assert (first["status"], first["runs"], first["calibration"]) == ("aborted", {}, None)
    assert (second["status"], second["figures"]) == ("failed", [])
    assert second["reason"].startswith("In fig2c")
    assert third["status"] == "complete"
    assert [third["runs"][name]["status"] for name in RUNS] == ["complete"] * 4
    assert 100 < first["bench_time_s"] < 720 <= second["bench_time_s"] < third["bench_time_s"]


def test_the_summary_keeps_the_released_keys(sittings):
    assert set(record.released()["json"]["reproduce"]) - record.keys_of(sittings[2]) == set()


def test_both_figures_are_drawn_and_marked_as_simulated(sittings):
    *_, summary, folder = sittings
    names = [f"figure{number}.{suffix}" for number in (2, 3) for suffix in ("pdf", "png")]
    assert summary["figures"] == [str(folder / name) for name in names]
    assert all((folder / name).stat().st_size > 20_000 for name in names)
    assert "SIMULATED" in (folder / "report.html").read_text(encoding="utf-8")
    assert json.loads((folder / "summary.json").read_text(encoding="utf-8")) == summary


def test_theory_for_the_papers_beads_gives_the_papers_numbers(sittings):
    rows = {(row["figure"], row["quantity"]): row for row in sittings[2]["comparison"]}
    for key, value in {
        ("2c", "V0 from κ (kT)"): 150.62,
        ("2d", "V0 from κ (kT)"): 123.89,
        ("2c", "tc from κ, γ (s)"): 0.36205,
        ("2c", "W* at 1.65 tc (kT)"): 31.546,
        ("2d inset", "|uf|/xm at 5 tc"): 0.88547,
        ("3", "tcR (ms)"): 21.86,
        ("3a", "kink's height at 2 tcR (kT)"): 7.5,
    }.items():
        assert rows[key]["theory_paper_bead"] == pytest.approx(value, rel=3e-4)


def test_the_measurements_agree_with_theory_for_this_bead(sittings):
    summary = sittings[2]
    rows = [row for row in summary["comparison"] if None not in (row["theory"], row["measured"])]
    assert len(rows) > 25
    for row in rows:
        # Theory rests on a friction that 30 s of calibration give to about 2.5 %.
        error = np.hypot(row["measured_se"], 0.025 * row["theory"])
        assert row["measured"] == pytest.approx(row["theory"], abs=5 * error), row
    assert 0.5 < summary["work_rms_deviation"] < 1.5


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--seed", 4], "with --seed 3"), (["--rig", "sim-relaxation"], 'on the rig "sim"')],
)
def test_a_reproduction_cannot_change_midway(sittings, tweezers, options, words):
    refused = tweezers("reproduce", "--out", sittings[3], *options)
    assert refused.status == 2
    assert words in refused.err


def test_a_used_folder_or_a_damaged_record_is_refused(sittings, tweezers, tmp_path):
    (tmp_path / "mine.txt").write_text("notes")
    assert "not an empty folder" in tweezers("reproduce", "--out", ".").err
    (tmp_path / "reproduce.json").write_text("{")
    assert "cannot be read" in tweezers("reproduce", "--out", ".").err
    assert tweezers("reproduce", "--out", "new", "--calibration", "none.json").status == 2
    assert not (tmp_path / "new").exists()


def test_a_given_calibration_is_kept_and_an_early_end_exits_with_one(sittings, tweezers, tmp_path):
    shutil.copy(sittings[3] / "calibration.json", "field.json")
    (tmp_path / "rig.toml").write_text(
        'extends = "sim"\n[simulation]\ncamera = "positions"\n'
        'faults = [{kind = "camera_unplugged", at_s = 5.0, duration_s = 2.0}]'
    )
    options = ["--rig", "rig.toml", "--calibration", "field.json", "--quick", "--json"]
    outcome = tweezers("reproduce", "--out", "r", *options)
    assert (outcome.status, list(outcome.json["runs"])) == (1, ["fig2ab"])
    assert 'tweezers reproduce --out "r"' in outcome.err
    assert (tmp_path / "r" / "calibration.json").read_bytes() == (
        tmp_path / "field.json"
    ).read_bytes()


def test_the_full_size_has_the_papers_counts(tmp_path):
    campaign = Campaign(tmp_path, load_rig("sim"), seed=0, quick=False)
    *controls, relaxation = (plan_experiment(campaign.experiment(name)) for name in RUNS)
    assert {(s.trials, s.hold_s) for plan in controls for s in plan.settings} == {(80, 3.0)}
    assert relaxation.summary["releases"] == 2000
