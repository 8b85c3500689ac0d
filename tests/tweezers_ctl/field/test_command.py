import re
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tomli_w

from calibration.errors import BeadLostError
from tests.calibration.mapping.test_micrometer import scale
from tests.rigs import SHORT, fast_rig, fault
from tweezers_ctl import Rig, load_calibration, load_run
from tweezers_ctl.field import on_rig
from tweezers_ctl.storage.calibration_file import load_measurements


def write(name, content):
    Path(name).write_text(tomli_w.dumps(content), "utf-8")
    return name


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(on_rig, "write_report", lambda *_: None)


def test_a_lost_bead_ends_it_and_resume_finishes_it_for_a_run(tweezers, request):
    joined = fast_rig(fault("second_bead", 150), pixel_size_um=0.018)
    rig = write("rig.toml", joined | {"patience": {"second_bead_s": 2}})
    lost = tweezers("calibrate", "--rig", rig, "--minutes", 6, "--seed", 1, "--out", "a.json")
    assert lost.status == 1 and "expect a spread of about" in lost.err
    assert '--rig "rig.toml" --resume "a.json.unfinished"' in lost.err
    kept = load_measurements("a.json.unfinished").record.points
    assert "unfinished" in tweezers("run", "demo", "--calibration", "a.json.unfinished").err
    assert "is waiting" in tweezers("calibrate", "--out", "a.json").err

    Path("a_report").mkdir()  # Of a calibration that was moved elsewhere.
    done = tweezers(
        "calibrate", "--rig", rig, "--resume", "a.json.unfinished", "--seed", 1, "--json"
    )
    summary, truth = done.json, done.json["truth"]
    assert done.status == 0 and not Path("a.json.unfinished").exists()
    assert load_calibration("a.json").record.points[: len(kept)] == kept
    assert summary["pixel_size_um"] == pytest.approx(0.018, rel=0.001)
    assert summary["bench_time_s"] == pytest.approx(360, rel=0.1)
    for key in ("spread_before", "spread_after"):
        assert summary[key] == pytest.approx(truth[key], abs=4 * summary[f"{key}_se"])
    assert truth["position_error_nm"] < 2 * summary["position_error_nm"]
    assert Path(summary["report"]).read_text("utf-8").count("<img") == 4
    assert not any(Path("a_report").iterdir())

    request.getfixturevalue("no_figures")
    rig = write("rig.toml", fast_rig(pixel_size_um=0.018))
    experiment = write("e.toml", {**SHORT, "repetitions": 2, "u0_um": [0.0]})
    ran = tweezers("run", experiment, "--rig", rig, "--calibration", "a.json", "--out", "run")
    assert ran.status == 0 and "assumed" not in ran.err
    assert load_run("run").calibration == load_calibration("a.json").to_dict()


def test_at_a_terminal_a_lost_bead_is_a_pause(tweezers, calibrated, monkeypatch, no_report):
    measure, losses = Rig.measure, [BeadLostError("The bead left the trap.")]

    def lose_once(rig, sequence):
        if losses:
            raise losses.pop()
        return measure(rig, sequence)

    monkeypatch.setattr(Rig, "measure", lose_once)
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True, raising=False)
    monkeypatch.setattr("typer.confirm", lambda *_, **__: True)
    arguments = ("--resume", calibrated, "--redo", "verify", "--seed", 1, "--out", "b.json")
    outcome = tweezers("calibrate", "--rig", write("rig.toml", fast_rig()), *arguments)
    assert outcome.status == 0 and "Paused. The bead left" in outcome.err
    old, new = load_calibration(calibrated), load_calibration("b.json")
    assert {p.stage for p in set(old.record.points) ^ set(new.record.points)} == {"verify"}
    assert new.created == old.created


def test_a_later_micrometer_image_needs_no_new_points(tweezers, calibrated, no_report):
    iio.imwrite("scale.png", scale(2 / 0.021, 3).astype(np.uint8))
    rig = write("rig.toml", fast_rig())
    arguments = ("--resume", calibrated, "--micrometer", "scale.png", "--pitch-um", 2)
    assert tweezers("calibrate", "--rig", rig, *arguments, "--out", "b.json").status == 0
    old, new = load_calibration(calibrated), load_calibration("b.json")
    assert new.record.points == old.record.points and "scale.png" in new.pixel_size_source
    assert new.view.pixel_size_um == pytest.approx(0.021, rel=1e-3)
    ratio = new.quality.friction_pn_s_per_um / old.quality.friction_pn_s_per_um
    assert ratio == pytest.approx(1.05**-2, rel=0.003)


def test_a_stored_pixel_size_is_taken_from_this_rig_only(tweezers, calibrated, no_report):
    small = {**fast_rig(), "field_um": 3}
    arguments = ("--pixel-size-from", calibrated, "--minutes", 2, "--seed", 1, "--out", "b.json")
    other = tweezers("calibrate", "--rig", write("rig.toml", {**small, "name": "old"}), *arguments)
    assert other.status == 2 and 'of the rig "sim"' in other.err
    assert tweezers("calibrate", "--rig", write("rig.toml", small), *arguments).status == 0
    assert load_calibration("b.json").record.pixel == load_calibration(calibrated).record.pixel


def test_the_plan_fills_the_time_and_opens_no_rig(tweezers, monkeypatch):
    monkeypatch.delattr("tweezers_ctl.rig.opening.open_simulation")
    short, long, passive = (
        tweezers("calibrate", "--plan", "--json", *more).json
        for more in (("--minutes", 10), (), ("--method", "passive"))
    )
    assert sum(long["step_s"].values()) == pytest.approx(1800, abs=5)
    assert long["predicted_spread"] < short["predicted_spread"] < passive["predicted_spread"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--minutes 1", r"needs 3\.\d minutes at least"),
        ("--minutes nan", "minutes = nan"),
        ("--minutes 1e9", "up to 600"),
        ("--method quick", '"active" or "passive"'),
        ("--out taken.json", "never overwritten"),
        ("--out .", "is a folder"),
        ("--out taken.json/below.json", "cannot be written"),
        ("--redo grid", "--resume FILE"),
        ("--resume taken.json", "not a field calibration"),
        ("--resume taken.json --redo gird", "'gird' is not a step"),
        ("--resume taken.json --minutes 9", "its own plan"),
        ("--pixel-size-from absent.json", "absent.json"),
        ("--micrometer scale.png", "go together"),
        ("--pitch-se-um 0.1", "belongs to a micrometer"),
        ("--micrometer scale.png --pitch-um -1", "impossible"),
        ("--micrometer scale.png --pitch-um 10", "scale.png: .* Check the pitch"),
        ("--micrometer taken.json --pitch-um 10", "taken.json: cannot be read"),
    ],
)
def test_bad_input_is_refused_before_the_rig_opens(tweezers, monkeypatch, arguments, message):
    monkeypatch.delattr("tweezers_ctl.rig.opening.open_simulation")
    Path("taken.json").write_text("{}")
    if "scale.png" in arguments:
        iio.imwrite("scale.png", scale(100, 3).astype(np.uint8))
    outcome = tweezers("calibrate", *arguments.split())
    assert outcome.status == 2 and re.search(message, outcome.err)
    assert Path("taken.json").read_text() == "{}"
