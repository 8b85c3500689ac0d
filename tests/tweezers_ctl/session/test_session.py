"""The console's engine, as a script uses it."""

import csv
import math
import threading

import numpy as np
import pytest

from calibration.mapping.record import PixelSize
from drivers.errors import DeviceSettingError
from tests.rigs import PATIENT, SHORT, fast_rig, fault
from tweezers_ctl import FrameStatus, InputError, Session, load_run


def pass_bench_time(session, seconds):
    end_s = session.rig.time_s() + seconds
    session.wait_until(lambda: session.rig.time_s() > end_s)


@pytest.mark.parametrize("strength", [1.0, 0.4])
def test_the_trap_keeps_the_bead_however_the_target_jumps(tmp_path, strength):
    with Session(fast_rig() | PATIENT, seed=2, speed=30, folder=tmp_path) as session:
        session.set_strength(strength).result()
        assert session.move_trap((500.0, -3.0)) == (19.0, -3.0)
        pass_bench_time(session, 4)
        session.move_trap((-2.0, 2.0))
        session.wait_until(lambda: math.dist(session.rig.position_um, (-2.0, 2.0)) < 1e-6)
        pass_bench_time(session, 3)
        seen = session.recent(100)
    assert seen["trap_x_um"].max() > 2.5
    assert set(seen["status"]) <= {FrameStatus.OK, FrameStatus.REGION_MOVING}
    steps_um = np.hypot(np.diff(seen["trap_x_um"]), np.diff(seen["trap_y_um"]))
    fastest_um_per_s = steps_um.max() * 250
    assert 0.5 < fastest_um_per_s * 0.11 / (0.62 * strength) / 0.6 < 1  # The lag, over its limit.


def test_a_rough_map_does_not_carry_the_bead_off_the_sensor(tmp_path):
    with Session(fast_rig() | PATIENT, seed=2, speed=50, folder=tmp_path) as session:
        session.move_trap((19.0, -19.0))
        session.wait_until(lambda: math.dist(session.rig.position_um, session.target_um) < 1e-6)
        pass_bench_time(session, 4)
        seen = session.recent(2)
    assert np.isfinite(seen["y_um"]).mean() > 0.9 and np.nanmean(seen["y_um"]) < -18.5


def test_a_bead_that_was_knocked_away_is_caught_again(tmp_path):
    with Session(fast_rig(fault("bead_lost", at_s=4.5)), seed=3, folder=tmp_path) as session:
        session.wait_until(lambda: session.rig.time_s() > 4.6)
        session.wait_until(lambda: session.recent(0)["status"][-1] != FrameStatus.OK)
        session.set_speed(20)
        session.catch_bead().result()
        assert 2 < np.hypot(*session.rig.position_um) < 6
        pass_bench_time(session, 12)  # A free bead would have sunk by now.
        assert np.isfinite(session.recent(2)["x_um"]).mean() > 0.9


def test_a_recording_flags_lost_frames_and_the_stiffness_command_reads_it(tmp_path, tweezers):
    rig = fast_rig(fault("drop_frames", at_s=12.0, duration_s=0.4)) | PATIENT
    with Session(rig, seed=4, folder=tmp_path) as session:
        folder = session.start_recording().result()
        with pytest.raises(InputError, match="disturb the recording"):
            session.set_camera(100, 0.001)
        session.set_speed(50)
        pass_bench_time(session, 40)
    with (folder / "positions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert sum(row["status"] == "missing" for row in rows) >= 99
    assert np.median(np.diff([float(row["t_s"]) for row in rows])) == pytest.approx(0.004, rel=0.01)
    options = ("--exposure-s", 0.0005, "--temperature-c", 25, "--json")
    found = tweezers("stiffness", folder / "positions.csv", *options).json
    assert abs(found["stiffness_pn_per_um"] - 0.62) < 4 * found["stiffness_se_pn_per_um"]


def test_a_run_has_the_rig_to_itself_and_can_be_finished_later(tmp_path, monkeypatch):
    monkeypatch.setattr("tweezers_ctl.analysis.run_report.write_page", lambda *_: None)
    threads = threading.active_count()
    with Session(fast_rig() | PATIENT, seed=5, speed=50, folder=tmp_path) as session:
        job = session.queue.add({**SHORT, "repetitions": 20, "calibration_s": 20}, "../a b")
        running = session.queue.start()
        for order in (
            lambda: session.move_trap((1, 1)),
            lambda: session.set_strength(0),
            session.look_over_field,
            session.calibrating.begin,
            session.queue.start,
            session.reconnect,
        ):
            with pytest.raises(InputError, match="disturb the run"):
                order()
        session.wait_until(lambda: job.trials_done >= 6)
        assert not session.queue.ending
        session.queue.abort()
        assert session.queue.ending or not session.queue.running
        running.result()
        assert job.state == "aborted" and job.folder.parent == tmp_path / "runs"

        session.set_speed(None)
        rest, after = session.queue.add_unfinished(job.folder), session.queue.add(SHORT)
        session.queue.start().result()
        assert (rest.state, after.state) == ("complete", "complete")
    with load_run(job.folder) as run:
        assert len(list(run.trials())) == 80
    shown = [y for series in rest.plot.series if series.style == "points" for y in series.y]
    stored = [row["work_kt"] for row in rest.result.summary["settings"]]
    assert shown == pytest.approx(stored, rel=1e-3), "the plot has the earlier trials too"
    assert threading.active_count() == threads


def test_bad_orders_are_refused_and_leave_the_rig_working(tmp_path):
    with Session(fast_rig(), folder=tmp_path) as session:
        for order in (
            lambda: session.move_trap((math.nan, 0)),
            lambda: session.set_strength(-1),
            lambda: session.set_camera(0, 0.001),
            lambda: session.set_speed(0),
            lambda: session.use_calibration(tmp_path / "absent.json"),
            lambda: session.queue.add({**SHORT, "u0_um": [25]}),
            session.queue.start,
            session.calibrating.accept,
            session.snapshot,
        ):
            with pytest.raises(InputError):
                order()
        with pytest.raises(DeviceSettingError, match="lower frame_rate_hz"):
            session.set_camera(1500, 0.0005).result()
        session.set_speed(20)
        pass_bench_time(session, 1)
        assert session.free and session.rig.frame_timing_s() == (0.004, 0.0005)


def test_an_emergency_stop_while_the_rig_opens_is_not_forgotten(tmp_path):
    session = Session(fast_rig(), folder=tmp_path)
    session.emergency_stop()
    session.open()
    try:
        session.wait_until(lambda: session.state != "opening", 200)
        assert session.state == "dark"
        assert session.rig.apparatus.devices.deflector.parked_beam().amplitude == 0
    finally:
        session.close()


def test_the_emergency_stop_still_works_after_the_camera_has_failed(tmp_path):
    rig = fast_rig(fault("camera_unplugged", at_s=4.5))
    with Session(rig, speed=1, folder=tmp_path) as session:
        session.wait_until(lambda: session.state == "failed")
        with pytest.raises(InputError, match="unplugged"):
            session.move_trap((1, 0))
        session.emergency_stop()
        assert session.rig.apparatus.devices.deflector.parked_beam().amplitude == 0


def test_a_calibration_goes_on_from_its_file_and_after_a_reconnection(tmp_path):
    with Session(fast_rig(), seed=6, speed=None, folder=tmp_path) as session:
        calibrating = session.calibrating
        calibrating.begin(minutes=7, pixel_size=PixelSize(0.02, 0.0, "the maker's figure"))
        calibrating.run("prepare").result()
        calibrating.run("scale").result()
        home = calibrating.wizard.record.home
        kept, pixel = calibrating.wizard.unfinished_path, calibrating.wizard.pixel_size
        calibrating.cancel()
        calibrating.begin(resume=kept)
        assert calibrating.wizard.unfinished_path == kept, "saving will then clear it away"
        calibrating.wizard.pixel_size = pixel
        session.reconnect()
        session.wait_until(lambda: session.free)
        calibrating.run("amplitude").result()
        assert calibrating.wizard.record.home == home
        assert calibrating.wizard.next_step.name == "grid"


def test_a_slow_fit_of_the_stiffness_does_not_hold_up_the_status(tmp_path, monkeypatch):
    began, go_on = threading.Event(), threading.Event()

    def slow_fit(*_):
        began.set()
        go_on.wait(99)

    monkeypatch.setattr("tweezers_ctl.session.rest_watch.examine_rest", slow_fit)
    with Session(fast_rig() | PATIENT, speed=20, folder=tmp_path) as session:
        session.wait_until(began.is_set)
        session.emergency_stop()
        session.wait_until(lambda: session.monitor.status.deflector.text == "dark")
        go_on.set()
