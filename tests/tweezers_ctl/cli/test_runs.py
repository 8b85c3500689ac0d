"""The commands that plan, make and read runs, as a script uses them."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from tests.rigs import SHORT, fast_rig, fault, run
from tweezers_ctl import load_run
from tweezers_ctl.analysis import run_report

EVERY_RUN = {"status", "reason", "simulated", "bench_time_s", "frames", "frames_missing"}
EVERY_RUN |= {"trials_rejected", "faults_seen", "trap"}


@pytest.fixture
def files(tweezers, monkeypatch):
    """sweep.toml and rig.toml. Drawing the figures is slow, and is tested elsewhere."""
    monkeypatch.setattr(run_report, "write_page", lambda path, *_: path.write_text("report"))
    Path("sweep.toml").write_text(tomli_w.dumps({**SHORT, "repetitions": 3}))
    Path("rig.toml").write_text(tomli_w.dumps(fast_rig()))


def test_run_and_analyze_print_one_json_object(tweezers, files):
    made = tweezers("run", "sweep.toml", "--rig", "rig.toml", "--seed", 1, "--json")
    assert made.status == 0
    assert made.json.keys() >= EVERY_RUN | {"tc_s", "v0_kt", "settings"}
    assert made.json["trap"].keys() >= {"stiffness_pn_per_um", "friction_pn_s_per_um", "delay_s"}
    (folder,) = Path("runs").iterdir()
    assert f"Report: {folder / 'report.html'}" in made.err
    assert tweezers("--json", "analyze", folder).json == made.json


def test_a_run_that_ends_early_exits_with_1_and_says_how_to_resume(tweezers, files):
    Path("rig.toml").write_text(tomli_w.dumps(fast_rig(fault("camera_unplugged", 55))))
    stopped = tweezers("run", "sweep.toml", "--rig", "rig.toml", "--out", "night")
    assert stopped.status == 1
    assert 'tweezers resume "night"' in stopped.out
    assert tweezers("analyze", "night", "--json").json["status"] == "failed"
    resumed = tweezers("resume", "night", "--json")
    assert (resumed.status, resumed.json["status"]) == (0, "complete")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "dmo"], "Did you mean demo?"),
        (["run", "sweep.toml", "--rig", "nowhere"], "Shipped: bench, bench-dds, sim, sim-"),
        (["run", "sweep.toml", "--out", "."], "not an empty folder"),
        (["run", "sweep.toml", "--out", "rig.toml/run", "--rig", "rig.toml"], "cannot write here"),
        (["run", "sweep.toml", "--calibration", "none.json"], "none.json"),
        (["run", "rig.toml"], "rig.toml"),
        (["run"], "Missing argument"),
        (["plan", "sweep.toml", "--plot", "."], "ends in .png or .pdf"),
        (["analyze", "."], "there is no run here"),
        (["resume", "nowhere"], "there is no run here"),
        (["export", "nowhere", "--out", "x.csv"], "there is no run here"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing_behind(tweezers, files, arguments, words):
    refused = tweezers(*arguments, "--json")
    assert refused.status == 2
    assert words in refused.err
    assert words in refused.json["error"]
    assert sorted(path.name for path in Path().iterdir()) == ["rig.toml", "sweep.toml"]


def test_export_mirrors_the_backward_trials_onto_the_forward_frame(tweezers):
    summary = run(Path("run"), u0_um=[0.5])
    assert tweezers("export", "run", "--out", "trials.csv").status == 0
    rows = np.genfromtxt("trials.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert rows.dtype.names[:6] == ("setting", "trial", "direction", "t_s", "x_um", "lambda_um")
    assert len(set(rows["trial"])) == 20
    (setting,) = summary["settings"]
    with load_run("run") as stored:
        end_um = stored.settings[0].legs["forward"].x_um[-1]
    assert end_um == pytest.approx(0.85615, abs=0.005)
    for direction in ("forward", "backward"):
        leg = rows[rows["direction"] == direction]
        before, after = leg[leg["t_s"] < 0], leg[leg["t_s"] > setting["tf_s"]]
        assert before["lambda_um"] == pytest.approx(0.5, abs=1e-6)
        assert after["lambda_um"] == pytest.approx(end_um, abs=1e-6)
        # Ten ends, each with a thermal spread of 81 nm.
        assert after["x_um"].mean() == pytest.approx(
            setting["uf_theory_um"], abs=4 * 0.081 / 10**0.5
        )


def test_outputs_replace_only_their_own_earlier_versions(tweezers, files):
    for name in "AB":
        run(Path(name), repetitions=1)
    before = {path: path.read_bytes() for path in Path().rglob("*.*")}
    for out in ("rig.toml", "A/run.h5", "A/summary.json", "B"):
        assert tweezers("export", "A", "--out", out).status == 2
    assert tweezers("analyze", "A", "--out", "B").status == 2
    assert before == {path: path.read_bytes() for path in Path().rglob("*.*")}
    for _ in range(2):
        assert tweezers("export", "A", "--out", "a.csv").status == 0
        assert tweezers("analyze", "A", "--out", "again").status == 0
    assert tweezers("analyze", "B", "--out", "again").status == 2


def test_notes_stay_text(tweezers):
    notes = "=1+1, <b>$\\bad$ [red]\n[/]second line"
    run(Path("run"), repetitions=1, u0_um=[0.0], notes=notes)
    assert tweezers("analyze", "run", "--json").json["notes"] == notes
    assert "&lt;b&gt;$\\bad$" in Path("run/report.html").read_text(encoding="utf-8")
    tweezers("export", "run", "--out", "trials.csv")
    with Path("trials.csv").open(encoding="utf-8", newline="") as file:
        cells = [row["notes"] for row in csv.DictReader(file)]
    assert cells[0] == "'=1+1, <b>$\\bad$ [red] [/]second line"
    assert set(cells[1:]) == {""}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "tweezers_ctl", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "PyQt6", "trackpy", "matplotlib", "scipy", "h5py"}
    assert "calibrate" in shown.stdout
