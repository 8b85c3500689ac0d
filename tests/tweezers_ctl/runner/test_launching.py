"""Runs from end to end: repeatable, stoppable, and never overwritten."""

import json
import threading

import h5py
import numpy as np
import pytest

from tests.rigs import SHORT, deviations, fast_rig, fault, run
from tweezers_ctl import (
    InputError,
    analyze,
    load_run,
    open_rig,
    plan_experiment,
    resume_run,
    run_experiment,
)

# So that a paced run outlasts the stalls of a busy test machine.
DEEP_BUFFERS = {"output_buffer_s": 2.0, "camera_buffer_frames": 10**6}


def frames(folder):
    with h5py.File(folder / "run.h5") as file:
        return b"".join(dataset[:].tobytes() for dataset in file["frames"].values())


def test_a_seed_gives_the_same_data_at_any_pace(tmp_path):
    faults = [fault("drop_frames", 50, 2), fault("underflow", 60), fault("bead_lost", 80)]
    rig = fast_rig(*faults, **DEEP_BUFFERS)
    summaries = {
        name: run(tmp_path / name, rig, seed, speed)
        for name, seed, speed in [("a", 1, None), ("b", 1, None), ("c", 1, 90.0), ("d", 2, None)]
    }
    assert frames(tmp_path / "a") == frames(tmp_path / "b") == frames(tmp_path / "c")
    assert frames(tmp_path / "a") != frames(tmp_path / "d")
    assert summaries["a"] | {"folder": ""} == summaries["c"] | {"folder": ""}


def test_a_seed_gives_the_same_rendered_data(tmp_path):
    for name, speed in (("a", None), ("b", 12.0)):
        rig = fast_rig(camera="pixels", **DEEP_BUFFERS)
        run(tmp_path / name, rig, 3, speed, calibration_s=20, repetitions=1)
    assert frames(tmp_path / "a") == frames(tmp_path / "b")


def test_the_plan_knows_the_bench_time(tmp_path):
    changes = {"u0_um": [-1.5, 1.5], "centre_um": [5.0, -3.0]}
    planned_s = plan_experiment({**SHORT, **changes}).bench_time_s
    assert run(tmp_path, **changes)["bench_time_s"] == pytest.approx(planned_s, rel=0.05)


def test_a_run_at_the_edge_of_an_uncalibrated_field_agrees_with_theory(tmp_path):
    summary = run(tmp_path, centre_um=[-17.0, 17.0])
    assert summary["status"] == "complete"
    assert np.abs(deviations(summary)).max() < 4.4


def test_one_open_rig_serves_run_after_run(tmp_path):
    with open_rig(fast_rig(), seed=0) as rig:
        first, second = (
            run_experiment(
                rig, {**SHORT, "centre_um": centre}, tmp_path / name, report=False
            ).summary
            for name, centre in (("a", [10.0, 0.0]), ("b", [0.0, 0.0]))
        )
    assert first["status"] == second["status"] == "complete"
    trap = second["trap"]
    assert trap["stiffness_pn_per_um"] == pytest.approx(
        0.62, abs=4 * trap["stiffness_se_pn_per_um"]
    )
    assert second["bench_time_s"] < 1.2 * first["bench_time_s"]


def test_an_abort_keeps_the_trials_and_the_bead_and_resume_completes(tmp_path):
    def stop(now, rig):
        if now.trials_done == 7:
            rig.control.abort()

    summary = run(tmp_path, progress=stop, frame_rate_hz=400)
    assert summary["status"] == "aborted"
    assert [row["trials"] for row in summary["settings"]] == [3, 4]
    summary = resume_run(tmp_path, report=False).summary
    assert [row["trials"] for row in summary["settings"]] == [20, 20]
    assert not (tmp_path / "journal.bin").exists()
    with load_run(tmp_path) as stored:
        periods_s = [np.median(np.diff(trial.t_s)) for trial in stored.trials()]
    assert periods_s == pytest.approx([1 / 400] * 40, rel=0.01)
    before = frames(tmp_path)
    assert resume_run(tmp_path, report=False).summary["status"] == "complete"
    assert frames(tmp_path) == before


def test_resume_refuses_another_bead_and_another_rig(tmp_path):
    before = run(tmp_path, fast_rig(fault("camera_unplugged", 70)))
    with pytest.raises(InputError, match="another rig"):
        resume_run(tmp_path, fast_rig(aod_seed=5))
    with pytest.raises(InputError, match=r"temperature\.set_point_c = 25"):
        resume_run(tmp_path, {**fast_rig(), "temperature": {"set_point_c": 26}})
    summary = resume_run(tmp_path, fast_rig(friction_pn_s_per_um=0.15), report=False).summary
    assert summary["status"] == "failed"
    assert "no longer matches" in summary["reason"]
    assert summary["settings"] == before["settings"]


@pytest.mark.parametrize("share", [0, 0.3])
def test_a_journal_cut_short_never_replaces_a_fuller_run_file(tmp_path, share):
    summary = run(tmp_path, fast_rig(fault("camera_unplugged", 110)))
    whole = (tmp_path / "journal.bin").read_bytes()
    (tmp_path / "journal.bin").write_bytes(whole[: int(share * len(whole))])
    assert analyze(tmp_path, report=False).summary == summary
    with pytest.raises(InputError, match="cut short"):
        resume_run(tmp_path)


def test_a_pause_holds_the_bead_and_the_run_goes_on(tmp_path):
    def pause(now, rig):
        if now.trial and now.trial.number == 4:
            rig.control.pause()
            until_s = rig.time_s() + 100
            rig.apparatus.acquisition.listeners.append(
                lambda seen: seen.time_s[-1] > until_s and rig.control.resume()
            )

    summary = run(tmp_path, progress=pause)
    assert (summary["status"], summary["trials_rejected"]) == ("complete", 0)
    with load_run(tmp_path) as stored:
        assert np.diff(stored.trial_table["start_s"])[4] > 100


@pytest.mark.parametrize("dark", [False, True])
def test_an_exception_parks_the_trap_and_only_the_emergency_stop_goes_dark(tmp_path, dark):
    rigs = []

    def strike(now, rig):
        if now.trials_done == 2:
            rigs.append(rig)
            if not dark:
                raise ZeroDivisionError
            rig.emergency_stop()

    if dark:
        run(tmp_path, progress=strike)
    else:
        with pytest.raises(ZeroDivisionError):
            run(tmp_path, progress=strike)
    summary = analyze(tmp_path, report=False).summary
    assert summary["status"] == ("aborted" if dark else "failed")
    assert summary["settings"][0]["trials"] == 2
    assert (rigs[0].apparatus.devices.deflector.parked_beam().amplitude == 0) == dark
    assert not {"acquisition", "simulated feeder"} & {t.name for t in threading.enumerate()}


def test_a_run_is_never_overwritten(tmp_path):
    run(tmp_path, repetitions=1)
    before = frames(tmp_path)
    with pytest.raises(InputError, match="never overwritten"):
        run(tmp_path)
    assert frames(tmp_path) == before


def test_reading_a_run_as_it_goes_on_does_not_disturb_it(tmp_path):
    looks = []

    def look(now, rig):
        if now.trial and now.trials_done % 13 == 0:
            summary = analyze(tmp_path / "read", report=False).summary
            looks.append((summary["reason"], sum(row["trials"] for row in summary["settings"])))
            if now.trials_done == 13:
                with pytest.raises(InputError, match="going on in another program"):
                    resume_run(tmp_path / "read")

    run(tmp_path / "read", progress=look)
    run(tmp_path / "alone")
    assert looks == [("The run is still going on.", count) for count in (13, 26, 39)]
    assert frames(tmp_path / "read") == frames(tmp_path / "alone")


def test_analyze_rebuilds_everything_from_the_run_file_alone(tmp_path):
    summary = run(tmp_path / "a")
    (tmp_path / "b").mkdir()
    (tmp_path / "a" / "run.h5").rename(tmp_path / "b" / "run.h5")
    result = analyze(tmp_path / "b")
    assert result.summary | {"folder": ""} == summary | {"folder": ""}
    assert json.loads((tmp_path / "b" / "summary.json").read_text())["tc_s"] == summary["tc_s"]
    page = result.report.read_text(encoding="utf-8")
    assert "SIMULATED" in page
    assert "is assumed, not measured" in page


def test_saved_frames_let_track_redo_the_run(tmp_path, tweezers):
    rig = fast_rig(camera="pixels")
    run(tmp_path / "run", rig, calibration_s=20, repetitions=1, u0_um=[0.0], save_frames=True)
    assert tweezers("track", "run", "--diameter-px", 136.5, "--out", "again.csv").status == 0
    again = np.genfromtxt("again.csv", delimiter=",", names=True)
    with load_run(tmp_path / "run") as stored:
        x_um = np.concatenate([trial.x_um for trial in stored.trials()])
    assert len(again) == len(x_um)
    assert np.std(again["x_px"] * 0.02 - x_um) < 1e-3
