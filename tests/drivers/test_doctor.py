"""`tweezers doctor`, the shipped bench rig, and an installation without the vendors' packages."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from drivers import usb_memory
from drivers.registry import HardwareSettings
from tests.rigs import SHORT, fast_rig, fault
from tweezers_ctl import load_rig

DEVICES = ["deflector", "camera", "heater"]


@pytest.fixture
def doctor(bench, tweezers, tmp_path):
    """Examines the stand-ins, through a rig file that extends `bench`."""

    def examine(*options, rig=None, **hardware):
        content = {"extends": "bench", **(rig or {}), "hardware": bench.hardware(**hardware)}
        (tmp_path / "lab.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
        outcome = tweezers("doctor", "--rig", "lab.toml", "--json", "--duration-s", 2, *options)
        assert list(outcome.json) == DEVICES
        assert outcome.status == (0 if all(one["ok"] for one in outcome.json.values()) else 1)
        return outcome.json

    return examine


def unwell(found):
    return [device for device in DEVICES if not found[device]["ok"]]


def test_the_bench_file_spells_out_the_defaults():
    assert load_rig("bench").hardware == HardwareSettings()


@pytest.mark.parametrize(("mode", "ppm"), [("free_running", 50), ("triggered", 0)])
def test_a_sound_bench_is_measured_and_left_as_it_was(bench, doctor, mode, ppm):
    bench.card.volts[:3] = parked = [6.0, 4.5, 1.5]
    bench.pennies[0].set_point_c = 30.0
    found = doctor("--frame-rate-hz", 100, "--duration-s", 5, sync={"mode": mode})
    assert not unwell(found)
    camera = found["camera"]
    assert (camera["frames_missing"], camera["frames"]) == (0, pytest.approx(500, abs=6))
    # Stamps come in steps of 50 µs: 14 µs RMS, and up to 10 ppm in 5 s.
    assert camera["clock_difference_ppm"] == pytest.approx(ppm, abs=10)
    assert camera["sync_jitter_s"] < 16e-6
    assert camera["row_time_s"] == pytest.approx(9.12e-6)
    assert camera["frame_overhead_s"] == pytest.approx(0.82e-3)
    assert camera["moves_while_grabbing"]
    assert bench.card.volts[:3] == pytest.approx(parked, abs=0.002)
    assert bench.pennies[0].set_point_c == 30.0


def test_a_move_of_the_region_is_tried(bench, doctor):
    bench.camera.moves = "refused"
    found = doctor("--duration-s", 0.2, camera={"bit_depth": 12})
    assert (unwell(found), found["camera"]["moves_while_grabbing"]) == ([], False)
    assert "each move stops and starts it" in found["camera"]["message"]


def test_a_rig_with_no_heater_is_well_and_says_so(doctor):
    found = doctor("--duration-s", 0.2, heater={"zones": []})
    assert not unwell(found)
    assert "typed into the rig file" in found["heater"]["message"]


def test_a_stuck_stream_is_told_in_pylons_words(bench, doctor):
    bench.camera.stuck_streams = 99
    found = doctor()
    assert unwell(found) == ["camera"]
    assert "The buffer was cancelled" in found["camera"]["message"]


def test_a_dark_trap_is_never_lit(bench, doctor):
    found = doctor()
    assert (unwell(found), found["deflector"]["lit"]) == ([], False)
    assert not any(piece[2].any() for piece in bench.card.played)
    assert bench.card.volts[2] == 0


def test_lost_frames_are_counted(bench, doctor):
    bench.camera.fate = lambda number: "dropped" if number in (0, 100, 101) else None
    found = doctor()
    assert (unwell(found), found["camera"]["frames_missing"]) == (["camera"], 3)


def test_a_missing_wire_and_an_alarm_are_told_together(bench, doctor):
    bench.wires, bench.pennies[1].status = {}, 2
    found = doctor()
    assert unwell(found) == ["camera", "heater"]
    assert "no pulses reach PFI0" in found["camera"]["message"]
    assert "Zone objective" in found["heater"]["message"]


def test_a_busy_card_a_wrong_port_and_usb_memory_are_told_together(bench, doctor):
    bench.card.held_elsewhere = {"ao0"}
    usb_memory.LIMIT_FILE.write_text("16\n")
    bench.pennies[0].unplug()
    found = doctor()
    assert unwell(found) == DEVICES
    assert "Dev1 is busy" in found["deflector"]["message"]
    assert "echo 1000 | sudo tee" in found["camera"]["message"]
    assert "correct the port" in found["heater"]["message"]


@pytest.mark.parametrize(
    ("changes", "device", "words"),
    [
        ({"sync": {"mode": "triggered"}}, "camera", "gives 48 rows, but the bead needs 12"),
        ({"camera": {"row_time_s": 20e-6}}, "camera", "\nrow_time_s = 9.120e-6\n"),
        ({"camera": {"frame_overhead_s": 5e-5}}, "camera", "\nframe_overhead_s = 0.8200e-3"),
        ({"rig": {"temperature": {"set_point_c": 20}}}, "heater", "from 25 to 60 °C"),
    ],
)
def test_a_rig_file_that_the_devices_cannot_meet_is_a_problem(doctor, changes, device, words):
    found = doctor(**changes)
    assert unwell(found) == [device]
    assert words in found[device]["message"]


def test_an_underflow_is_the_deflectors_problem(bench, doctor):
    bench.camera.fate = lambda number: bench.card.starve() if number == 50 else None
    found = doctor()
    assert unwell(found) == ["deflector"]
    assert "ran out of samples" in found["deflector"]["message"]


def test_a_rig_in_use_is_left_alone(bench, doctor):
    bench.open()
    found = doctor()
    assert all("open in another program" in found[device]["message"] for device in DEVICES)
    assert not bench.card.steady_writes


def test_with_no_driver_and_no_devices_all_three_problems_are_named(bench, tweezers, monkeypatch):
    """Whatever is plugged into this computer stays out of reach."""
    import serial
    from nidaqmx import _lib

    def no_port(port, **settings):
        raise serial.SerialException(2, f"could not open port {port}")

    for name in ("_windll", "_cdll"):
        monkeypatch.setattr(_lib.lib_importer, name, None)
    monkeypatch.setattr(_lib, "find_library", lambda name: None)
    monkeypatch.setenv("PYLON_CAMEMU", "0")
    monkeypatch.setattr(serial, "serial_for_url", no_port)
    outcome = tweezers("doctor", "--rig", "bench")
    assert (outcome.status, outcome.err) == (1, "")
    for words in ("NI-DAQmx", "No Basler camera", "COM3", "COM4"):
        assert words in outcome.out


def test_the_simulated_rig_is_examined_the_same_way(tweezers, tmp_path):
    sound = tweezers("doctor", "--json", "--duration-s", 0.2)
    assert (sound.status, unwell(sound.json)) == (0, [])
    assert sound.json["camera"]["clock_difference_ppm"] == pytest.approx(30, abs=0.1)
    faulty = fast_rig(fault("drop_frames", 1.0, 0.4), fault("heater_silent", 0.0, 100.0))
    (tmp_path / "faulty.toml").write_text(tomli_w.dumps(faulty), encoding="utf-8")
    found = tweezers("doctor", "--rig", "faulty.toml", "--json").json
    assert (unwell(found), found["camera"]["frames_missing"]) == (["camera", "heater"], 100)


@pytest.mark.parametrize("duration_s", [0, -1, math.nan, 0.001])
def test_a_senseless_duration_is_refused(tweezers, duration_s):
    assert tweezers("doctor", "--duration-s", duration_s).status == 2


WITHOUT_VENDORS = """
import json, sys
sys.modules.update(dict.fromkeys(["nidaqmx", "pypylon", "pyvisa", "pyvisa_py", "serial"]))
from tweezers_ctl import open_rig, run_experiment
from tweezers_ctl.cli import main

rig, experiment, folder = json.loads(sys.argv[1])
with open_rig(rig, seed=0) as opened:
    assert run_experiment(opened, experiment, folder, report=False).summary["status"] == "complete"
main(["doctor", "--rig", "bench", "--json"])
"""


def test_without_the_hardware_extra_the_simulated_rig_works(tmp_path, monkeypatch):
    monkeypatch.setenv("TWEEZERS_LOCK_DIR", str(tmp_path))
    job = json.dumps([fast_rig(), {**SHORT, "repetitions": 2}, str(tmp_path / "run")])
    command = [sys.executable, "-c", WITHOUT_VENDORS, job]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, check=False)
    assert b"Traceback" not in done.stderr, done.stderr
    assert done.returncode == 1
    for finding in json.loads(done.stdout).values():
        assert 'pip install ".[hardware]"' in finding["message"]
