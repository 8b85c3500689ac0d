import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from calibration.mapping.result import FieldCalibration
from calibration.mapping.steering import drive_at, mesh
from tests.rigs import SHORT, deviations, fast_rig
from tweezers_ctl import (
    InputError,
    load_calibration,
    load_run,
    open_rig,
    resume_run,
    run_experiment,
)
from tweezers_ctl.storage.calibration_file import save_calibration

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "v1" / "calibration.json"


def polynomial(stored, a, b):
    """As docs/calibration.md defines it."""
    u, v = (a - stored["centre"][0]) / stored["scale"], (b - stored["centre"][1]) / stored["scale"]
    rows = enumerate(stored["coefficients"])
    return sum(c * u**i * v**j for i, row in rows for j, c in enumerate(row))


def only_keys_of(old, new):
    if isinstance(old, dict):
        return {key: only_keys_of(value, new[key]) for key, value in old.items()}
    if isinstance(old, list):
        return [only_keys_of(*pair) for pair in zip(old, new, strict=True)]
    return new


def test_a_version_1_file_opens_whole_and_steers_as_it_says():
    stored = json.loads(VERSION_1.read_text("utf-8"))
    calibration = load_calibration(VERSION_1)
    new = {**calibration.to_dict(), "format_version": 1, "checksum": stored["checksum"]}
    assert only_keys_of(stored, new) == stored

    steering, places_um = stored["steering"], mesh(calibration.covered_um, 5)
    fx_mhz, fy_mhz, amplitude = drive_at(calibration.steering, places_um)
    assert fx_mhz == pytest.approx(polynomial(steering["positions"]["fx_mhz"], *places_um))
    assert fy_mhz == pytest.approx(polynomial(steering["positions"]["fy_mhz"], *places_um))
    curve = steering["curve"]
    light = (np.sin(np.pi * amplitude / 2) / np.sin(np.pi / 4)) ** curve["exponent"]
    light *= np.exp(curve["bend"] * (amplitude**2 - 0.25))
    efficiency = polynomial(steering["efficiency"], fx_mhz, fy_mhz)
    assert light * efficiency == pytest.approx(np.full(25, steering["level"]), rel=1e-5)


def test_a_version_1_file_can_be_refitted():
    old = load_calibration(VERSION_1)
    new = old.refitted()
    places_um = mesh(old.covered_um)
    change = np.abs(drive_at(new.steering, places_um) - drive_at(old.steering, places_um))
    # A later, better fit may differ, but by less than the noise of these points.
    assert change[:2].max() < 0.02 and change[2].max() < 0.02
    assert new.quality.spread_before == pytest.approx(0.20, abs=4 * new.quality.spread_before_se)
    assert (new.created, new.record) == (old.created, old.record)


def test_a_file_saved_again_by_notepad_still_opens(tmp_path):
    path = tmp_path / "saved.json"
    path.write_text(VERSION_1.read_text("utf-8"), "utf-16", newline="\r\n")
    assert load_calibration(path) == load_calibration(VERSION_1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"level": 1.0', '"level": 1.1'), "checksum"),
        (lambda text: text.replace('"sitting": 0', '"sitting": 9', 1), "checksum"),
        (lambda text: text.replace('"level": 1.0', '"level": NaN'), "damaged .steering.level"),
        (lambda text: text.replace('"view"', '"vue"'), "damaged .view"),
        (lambda text: text.replace('"created": "', '"created": "x'), "damaged .created"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Update"),
        (lambda text: '{"status": "complete"}', "not a field calibration"),
        (lambda text: f"[{text}]", "not a field calibration"),
        (lambda text: "", "not a field calibration|empty"),
    ],
)
def test_a_bad_file_gets_a_message_that_names_it(tmp_path, spoil, message):
    path = tmp_path / "bad.json"
    path.write_text(spoil(VERSION_1.read_text("utf-8")), "utf-8")
    with pytest.raises(InputError, match=f"bad.json: .*({message})"):
        load_calibration(path)


def test_another_rigs_file_is_refused(calibrated):
    opening = open_rig(fast_rig(aod_seed=1), calibration=calibrated)
    with pytest.raises(InputError, match=r"field\.json: .* another rig"), opening:
        pass


def test_an_old_file_or_a_changed_amplitude_draws_a_warning(calibrated, tmp_path):
    fresh = load_calibration(calibrated)
    save_calibration(replace(fresh, created=fresh.created - timedelta(45)), tmp_path / "old.json")
    for rig, path, expected in (
        (fast_rig(), calibrated, []),
        (fast_rig(), tmp_path / "old.json", ["45 days old"]),
        ({**fast_rig(), "deflector": {"amplitude": 0.4}}, calibrated, ["0.4 has no effect"]),
    ):
        with open_rig(rig, calibration=path) as opened:
            assert all(part in text for part, text in zip(expected, opened.warnings(), strict=True))


def test_a_run_at_the_edge_applies_it_stores_it_and_resumes_with_it(calibrated, tmp_path):
    calibration, corner_um = load_calibration(calibrated), (17.0, -18.5)

    def stop_half_way(now):
        if now.trials_done > 20:
            rig.control.abort()

    with open_rig(fast_rig(), calibration=calibrated, seed=1) as rig:
        experiment = {**SHORT, "centre_um": corner_um, "calibration_s": 150}
        run_experiment(rig, experiment, tmp_path / "run", report=False, progress=stop_half_way)
        drive = drive_at(calibration.steering, np.array(corner_um))
        corrected = rig.truth.trap(drive)[2][0]
        uncorrected = rig.truth.trap(np.array([*drive[:2], [0.5]]))[2][0]
    assert load_run(tmp_path / "run").status == "aborted"
    summary = resume_run(tmp_path / "run", report=False).summary
    run = load_run(tmp_path / "run")
    assert summary["status"] == "complete" and np.abs(deviations(summary)).max() < 4
    assert FieldCalibration.from_dict(run.calibration) == calibration
    allowed = 4 * run.trap.stiffness_se_pn_per_um
    assert abs(run.bead.stiffness_pn_per_um - corrected) < allowed < corrected - uncorrected
