"""The application on all three real drivers: the volts written move the bead that is seen."""

import signal

import numpy as np
import pytest

from tests.rigs import SHORT, deviations
from tweezers_ctl import BenchError, load_run, open_rig, resume_run, run_experiment
from tweezers_ctl.rig import opening

BRIEF = {**SHORT, "frame_rate_hz": 100, "repetitions": 8, "hold_s": 1.0, "calibration_s": 30}
TINY = {**BRIEF, "repetitions": 3, "u0_um": [0.5], "calibration_s": 20}
LIT_VOLTS = 2.5 * np.sqrt(0.5)


def rehearse(bench, act, **hardware):
    """Open the shipped `bench` rig on the stand-ins, and return `act(rig)`."""
    real = opening.open_hardware
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "open_hardware", lambda *given: bench.paced(real(*given)))
        return act({"extends": "bench", "hardware": bench.hardware(**hardware)})


def run(bench, folder, experiment, progress=lambda now: None, **hardware):
    def act(rig):
        with open_rig(rig) as opened:
            return run_experiment(opened, experiment, folder, report=False, progress=progress)

    return rehearse(bench, act, **hardware).summary


def lose_frames(bench):
    """One frame in fifty is lost, in each of the ways there are."""
    rng = np.random.default_rng(1)
    fates = ("dropped", "failed", "ignored", "no pulse")
    bench.camera.fate = lambda number: rng.choice(fates) if rng.random() < 0.02 else None


def check_against_the_world(summary, within):
    assert (summary["status"], summary["simulated"]) == ("complete", False), summary["reason"]
    assert 0.01 < summary["frames_missing"] / summary["frames"] < 0.03
    trap = summary["trap"]
    for name, error, truth in (
        ("stiffness_pn_per_um", "stiffness_se_pn_per_um", 0.62),
        ("friction_pn_s_per_um", "friction_se_pn_s_per_um", 0.11),
        ("delay_s", "delay_se_s", 0.0006),
    ):
        assert trap[name] == pytest.approx(truth, abs=within * trap[error])
    assert np.abs(deviations(summary)).max() < within


def test_the_work_agrees_with_theory(bench, tmp_path):
    bench.add_world(seed=1)
    lose_frames(bench)
    summary = run(bench, tmp_path / "run", BRIEF)
    # Thread timing makes every run a fresh draw, and a mean of 16 trials has Student's tails.
    check_against_the_world(summary, within=5)
    assert bench.card.volts[2] == pytest.approx(LIT_VOLTS)


@pytest.mark.study
@pytest.mark.parametrize(("mode", "rate_hz"), [("free_running", 250), ("triggered", 100)])
def test_the_work_agrees_with_theory_at_full_size(bench, tmp_path, mode, rate_hz):
    full = {"repetitions": 40, "calibration_s": 120, "tf_over_tc": [0.45, 1.0, 1.65]}
    bench.add_world(seed=2)
    lose_frames(bench)
    experiment = {**SHORT, **full, "frame_rate_hz": rate_hz}
    summary = run(bench, tmp_path / "run", experiment, sync={"mode": mode})
    print(f"\n{mode}: work is {np.round(deviations(summary), 1)} standard errors from theory")
    print({key: value for key, value in summary["trap"].items() if isinstance(value, float)})
    check_against_the_world(summary, within=3.5)


def test_it_fails_if_the_amplitude_and_x_are_swapped(bench, tmp_path):
    bench.add_world(seed=1)
    swapped = {"x_output": "ao2", "amplitude_output": "ao0"}
    summary = run(bench, tmp_path / "run", TINY, deflector=swapped)
    assert summary["status"] == "failed"
    assert "bead" in summary["reason"]
    assert summary["trap"] is None


def test_a_run_outlives_an_underflow_a_counter_fault_and_an_unplugged_camera(bench, tmp_path):
    bench.add_world(seed=3)
    mishaps = {1: bench.card.starve, 2: bench.card.overrun_counter, 4: bench.camera.unplug}
    summary = run(
        bench, tmp_path / "run", TINY, lambda now: mishaps.pop(now.trials_done, lambda: None)()
    )
    assert summary["status"] == "failed"
    assert "USB cable" in summary["reason"]
    for words in ("ran dry", "the counter that times the frames stopped"):
        assert any(words in fault for fault in summary["faults_seen"])
    assert bench.card.volts[2] == pytest.approx(LIT_VOLTS)
    assert not bench.card.tasks

    bench.run(12.0)  # In the dark, the bead would now have sunk.
    summary = rehearse(bench, lambda rig: resume_run(tmp_path / "run", report=False)).summary
    assert summary["status"] == "complete", summary["reason"]
    with load_run(tmp_path / "run") as stored:
        assert len(list(stored.trials())) == 6


def test_sigterm_ends_a_run_with_the_trap_parked_on_the_bead(bench, tmp_path):
    bench.add_world(seed=4)

    def progress(now):
        if now.trials_done == 1:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(SystemExit, match="143"):
        run(bench, tmp_path / "run", TINY, progress)
    with load_run(tmp_path / "run") as stored:
        assert (stored.status, stored.reason) == ("aborted", "Stopped by SIGTERM.")
    assert bench.card.volts[2] == pytest.approx(LIT_VOLTS)
    bench.run(12.0)
    assert bench.world.sunk_at_s == np.inf


RELEASES = {
    "extends": "relaxation",
    "repetitions": 10,
    "releases_per_trial": 5,
    "calibration_s": 20,
}


def relax(bench, folder, seed, **changes):
    """The paper's 400 Hz experiment, on a camera that gives 184 rows at that rate."""
    bench.add_world(seed=seed, friction_pn_s_per_um=0.18)

    def act(rig):
        with open_rig({**rig, "nominal": {"friction_pn_s_per_um": 0.18}}) as opened:
            summary = run_experiment(opened, RELEASES | changes, folder, report=False).summary
            assert opened.status.region.height_px == 184
            assert opened.frame_timing_s()[0] == pytest.approx(1 / 400)
            return summary

    summary = rehearse(bench, act)
    assert summary["status"] == "complete", summary["reason"]
    return summary


def test_relaxation_runs_at_400_hz(bench, tmp_path):
    summary = relax(bench, tmp_path / "run", seed=5)
    trap = summary["trap"]
    assert (summary["frames_missing"], summary["trials_rejected"]) == (0, 0)
    assert trap["friction_pn_s_per_um"] == pytest.approx(
        0.18, abs=5 * trap["friction_se_pn_s_per_um"]
    )


@pytest.mark.study
def test_relaxation_at_400_hz_agrees_with_the_world(bench, tmp_path):
    summary = relax(
        bench, tmp_path / "run", 6, repetitions=400, releases_per_trial=20, calibration_s=120
    )
    print({key: value for key, value in summary.items() if isinstance(value, float | int)})
    diffusion_um2_per_s = 1.380649e-5 * 298.15 / 0.18
    tc_s = 0.2**2 / (2 * 40 * diffusion_um2_per_s)
    assert summary["tc_s"] == pytest.approx(tc_s, abs=3.5 * summary["tc_se_s"])
    assert summary["frames_missing"] == 0


def test_the_whole_sensor_is_searched_at_12_bits(bench):
    bench.add_world(seed=1)

    def act(rig):
        with open_rig({**rig, "camera": {"home_px": [400, 400]}}) as opened:
            return opened.find_bead()

    found_px = rehearse(bench, act, camera={"bit_depth": 12})
    assert found_px == pytest.approx((1920, 1080), abs=150)


def test_a_bead_is_carried_with_a_triggered_camera_that_refuses_moves_and_sticks(bench):
    bench.add_world(seed=1)
    bench.camera.moves = "refused"

    def act(rig):
        with open_rig(rig) as opened:
            opened.set_camera(100.0, 0.0005)
            faults = []
            opened.status.on_fault(lambda at_s, text: faults.append(text))
            opened.anchor()
            opened.move_to((1.5, 0.5))
            bench.camera.stuck_streams = 1
            opened.watch(3.0)
            assert opened.watch(0.1).ok.all()
            return faults

    (fault,) = rehearse(bench, act, sync={"mode": "triggered"})
    assert "The buffer was cancelled" in fault


@pytest.mark.parametrize(("status", "words"), [(2, "an alarm"), (3, "an error"), (4, "disabled")])
def test_a_heater_at_fault_stops_the_work_though_its_temperature_is_right(bench, status, words):
    bench.add_world(seed=1)
    bench.pennies[1].status = status

    def act(rig):
        with open_rig({**rig, "patience": {"temperature_s": 0.2}}) as opened:
            opened.set_camera(20.0, 0.0005)
            opened.anchor()
            with pytest.raises(BenchError, match=f"heater of the objective.*{words}"):
                opened.await_ready()

    rehearse(bench, act)
