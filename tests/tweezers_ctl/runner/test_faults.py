"""Each fault has its outcome, and no spoiled trial is ever counted."""

import numpy as np
import pytest

from tests.rigs import deviations, fast_rig, fault, run
from tweezers_ctl import FrameStatus, load_run, resume_run

# Student's t with 18 degrees of freedom passes this once in 3,000.
AGREES = 4.4


def assert_whole(summary):
    assert (summary["status"], summary["reason"]) == ("complete", "")
    assert [row["trials"] for row in summary["settings"]] == [20, 20]
    assert np.abs(deviations(summary)).max() < AGREES


@pytest.mark.parametrize("at_s", [20.0, 70.3], ids=["calibrating", "playing"])
@pytest.mark.parametrize(
    ("kind", "duration_s", "message"),
    [
        ("drop_frames", 5, "gap in the frames"),
        ("drop_frames", 59, "gap in the frames"),
        ("heater_silent", 590, "gives no temperature"),
        ("temperature_step", 100, "outside 25 ± 0.05 °C"),
        ("underflow", 1, "underflow"),
        ("bead_lost", 1, "out of the trap"),
    ],
)
def test_a_passing_fault_is_reported_and_the_run_completes(
    tmp_path, kind, duration_s, message, at_s
):
    summary = run(tmp_path, fast_rig(fault(kind, at_s, duration_s)))
    assert_whole(summary)
    assert message in " ".join(summary["faults_seen"])
    assert summary["trials_rejected"] == (at_s > 60)
    expected_missing = 250 * duration_s * (kind == "drop_frames")
    assert summary["frames_missing"] == pytest.approx(expected_missing, abs=8)


@pytest.mark.parametrize(
    ("faults", "reason"),
    [
        ([fault("drop_frames", 70, 90)], "too few usable frames for 60 s"),
        ([fault("heater_silent", 70, 700)], "did not settle in 600 s"),
        ([fault("temperature_step", 70, 700)], "did not settle in 600 s"),
        ([fault("underflow", at_s) for at_s in (70, 75, 80, 85)], "4 underflows"),
        ([fault("second_bead", 70)], "second bead"),
        ([fault("camera_unplugged", 70, 5)], "unplugged"),
        ([fault("drop_frames", 70 + n / 4, 0.03) for n in range(400)], "20 measurements in a row"),
    ],
)
def test_a_lasting_fault_stops_the_run_with_its_reason(tmp_path, faults, reason):
    summary = run(tmp_path, fast_rig(*faults))
    assert summary["status"] == "failed"
    assert reason in summary["reason"]
    assert 5 < summary["settings"][0]["trials"] < 20


def test_after_an_unplugged_camera_the_run_resumes_and_the_fault_is_past(tmp_path):
    first = run(tmp_path, fast_rig(fault("camera_unplugged", 70, 500)))
    summary = resume_run(tmp_path, report=False).summary
    assert_whole(summary)
    assert summary["trap"] == first["trap"]
    assert "the run stopped. The camera was unplugged" in summary["faults_seen"][0]
    assert summary["rechecks"][0]["trap"]["stiffness_pn_per_um"] == pytest.approx(0.62, rel=0.12)
    with load_run(tmp_path) as stored:
        assert (np.diff(stored.trial_table["start_s"]) > 0).all()
        assert (np.diff(stored.temperatures()[0]) >= 0).all()


@pytest.mark.parametrize(("kind", "status"), [("bead_lost", "complete"), ("second_bead", "failed")])
def test_bead_faults_are_seen_in_rendered_frames(tmp_path, kind, status):
    rig = fast_rig(fault(kind, 27), camera="pixels") | {"patience": {"second_bead_s": 2}}
    summary = run(tmp_path, rig, calibration_s=20, repetitions=2, u0_um=[0.0])
    assert summary["status"] == status
    assert summary["trials_rejected"] == 1
    assert ("recapture it" in " ".join(summary["faults_seen"])) == (kind == "bead_lost")


def test_a_bead_that_is_gone_stops_the_run(tmp_path):
    def sink(now, rig):
        if now.trials_done == 3:
            rig.simulation.world.sunk_at_s = rig.time_s()

    summary = run(tmp_path, progress=sink)
    assert summary["status"] == "failed"
    assert "could not be recaptured" in summary["reason"]


def test_frames_dropped_in_a_hold_are_flagged_but_spoil_nothing(tmp_path):
    run(tmp_path / "clean")
    with load_run(tmp_path / "clean") as clean:
        at_s = clean.trial_table["start_s"][5] - 0.8
    summary = run(tmp_path / "gap", fast_rig(fault("drop_frames", at_s, 0.4)))
    assert (summary["trials_rejected"], summary["frames_missing"]) == (0, 100)
    with load_run(tmp_path / "gap") as stored:
        trial = list(stored.trials())[5]
    assert np.count_nonzero(trial.status == FrameStatus.MISSING) == 100
    assert np.isnan(trial.x_um[~trial.ok]).all()
    assert np.diff(trial.t_s) == pytest.approx(0.004, abs=0.002)


def test_a_cold_start_waits_for_the_temperature_and_then_settles(tmp_path):
    summary = run(tmp_path, fast_rig(start_temperature_c=23), settle_s=100)
    assert_whole(summary)
    with load_run(tmp_path) as stored:
        warm_at_s = 40 * np.log(2 / 0.05)
        assert stored.trial_table["start_s"][0] > warm_at_s + 100 + 40


def test_settling_starts_afresh_after_an_excursion_but_not_for_ever(tmp_path):
    summary = run(tmp_path / "a", fast_rig(fault("temperature_step", 80, 20)), settle_s=100)
    assert "waiting for it to settle" in summary["faults_seen"][0]
    with load_run(tmp_path / "a") as stored:
        assert stored.trial_table["start_s"][0] > 100 + 100 + 40
    draughts = fast_rig(*(fault("temperature_step", at_s, 2) for at_s in range(50, 900, 50)))
    draughts["patience"] = {"temperature_s": 60}
    assert "never held" in run(tmp_path / "b", draughts, settle_s=100)["reason"]


@pytest.mark.parametrize("seed", range(3))
def test_a_bead_that_is_free_at_the_start_is_caught(tmp_path, seed):
    summary = run(tmp_path, fast_rig(fault("bead_lost", 0)), seed)
    assert_whole(summary)
    (message,) = summary["faults_seen"]
    assert "the bead was free" in message


def test_a_held_bead_away_from_the_stated_home_is_no_fault(tmp_path):
    summary = run(tmp_path, {**fast_rig(), "camera": {"home_px": [2100, 1000]}})
    assert_whole(summary)
    assert summary["faults_seen"] == []


@pytest.mark.parametrize("changes", [{"hold_s": 0}, {"frame_rate_hz": 10}])
def test_no_hold_and_a_slow_camera_spoil_nothing(tmp_path, changes):
    summary = run(tmp_path, **changes)
    assert (summary["status"], summary["trials_rejected"]) == ("complete", 0)


def test_a_room_too_warm_for_the_heater_fails_at_the_start(tmp_path):
    summary = run(tmp_path, fast_rig(start_temperature_c=27, room_temperature_c=27))
    assert (summary["status"], summary["trap"]) == ("failed", None)
    assert "it cannot cool" in summary["reason"]


def test_drift_is_measured(tmp_path):
    rig = fast_rig(centre_drift_nm_per_min=20, stiffness_drift_per_hour=-2)
    misses_in_errors, named = [], 0
    for seed in range(4):
        summary = run(
            tmp_path / str(seed), rig, seed, repetitions=25, hold_s=3.0, remeasure_every_s=60
        )
        drift, minutes = summary["drift"], (summary["bench_time_s"] - 45) / 60
        assert drift["centre_x_nm"] == pytest.approx(20 * minutes, abs=4 * drift["centre_se_nm"])
        assert drift["centre_y_nm"] == pytest.approx(0, abs=4 * drift["centre_se_nm"])
        miss = drift["stiffness_fraction"] + 2 * minutes / 60
        misses_in_errors.append(miss / drift["stiffness_fraction_se"])
        status = {check["name"]: check["status"] for check in summary["checks"]}
        assert status["centre_drift"] == "corrected"
        named += status["stiffness_drift"] == "corrected"
    assert np.abs(misses_in_errors).max() < 4
    assert abs(np.mean(misses_in_errors)) < 4 / np.sqrt(len(misses_in_errors))
    # The fade is five errors, and goes unnamed in one run of 90: in two of four, once in 1,400.
    assert named >= 3


def check_a_random_mix(folder, seed):
    rng = np.random.default_rng(seed)
    kinds = ["drop_frames", "heater_silent", "temperature_step", "underflow", "bead_lost"]
    faults = [
        fault(str(kind), rng.uniform(3, 170), rng.uniform(1.1, 8))
        for kind in rng.choice(kinds, rng.integers(3, 8))
    ]
    summary = run(folder, fast_rig(*faults), seed)
    with load_run(folder) as stored:
        for trial in stored.trials():
            end_s = trial.start_s + stored.settings[trial.setting].legs["forward"].duration_s
            for struck in faults:
                lasts_s = struck["duration_s"] * (struck["kind"] in kinds[:3])
                from_s = trial.start_s - (0 if struck["kind"] == "drop_frames" else 1.5)
                # A drop that takes a frame or three from either end leaves no gap that matters.
                slack_s = 0.016 * (struck["kind"] == "drop_frames")
                touched = from_s + slack_s - lasts_s < struck["at_s"] < end_s - slack_s
                assert not touched, (struck, trial.number)
    if summary["status"] == "complete":
        assert_whole(summary)
    else:
        assert "underflows" in summary["reason"] or "recaptured" in summary["reason"]
    return summary


@pytest.mark.parametrize("seed", range(6))
def test_with_a_random_mix_of_faults_no_spoiled_trial_is_counted(tmp_path, seed):
    check_a_random_mix(tmp_path, seed)


@pytest.mark.study
def test_many_random_mixes_of_faults(tmp_path):
    summaries = [check_a_random_mix(tmp_path / str(seed), seed) for seed in range(100, 200)]
    complete = [summary for summary in summaries if summary["status"] == "complete"]
    z = np.array([deviations(summary) for summary in complete])
    print(
        f"\n{len(complete)} of 100 complete; {sum(s['trials_rejected'] for s in summaries)} trials "
        f"rejected; work − theory = {z.mean():+.2f} ± {z.std():.2f} standard errors"
    )
    assert abs(z.mean()) < 4 / np.sqrt(len(z))
