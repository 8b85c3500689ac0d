"""Every frame's time against the moment at which the stand-in really exposed it."""

from dataclasses import replace

import numpy as np
import pytest

from drivers.camera import Region
from drivers.errors import SyncError
from tests.drivers.helpers import HOME, MODE, watch

SAMPLE_S = 50e-6
both_modes = pytest.mark.parametrize("mode", ["free_running", "triggered"])


def begin(bench, mode, camera_mode=MODE, origin_s=0.0, **tables):
    tables["sync"] = {"mode": mode, **tables.get("sync", {})}
    devices = bench.open(origin_s=origin_s, **tables)
    bench.card.recording = False
    devices.deflector.start(HOME)
    bench.run(0.1234)
    devices.camera.start(camera_mode)
    return devices


def check_times(bench, frames, period_s=1 / MODE.frame_rate_hz, origin_s=0.0):
    """Each time is right to half a sample, and each index counts the periods."""
    true_s = np.array([bench.camera.exposure_of(image).start_s for image in frames.images])
    error_s = frames.time_s - (origin_s + true_s + MODE.exposure_s / 2)
    assert np.abs(error_s).max() < SAMPLE_S / 2 + 1e-7
    assert (np.diff(frames.index) == np.rint(np.diff(true_s) / period_s)).all()
    return np.abs(error_s).max()


@both_modes
@pytest.mark.parametrize("ppm", [-50, 50])
def test_the_clocks_difference_never_adds_up(bench, mode, ppm):
    bench.camera.clock_ppm = ppm  # Over 8 s, that is eight samples.
    frames = watch(begin(bench, mode, origin_s=1000.0), 8.0)
    check_times(bench, frames, origin_s=1000.0)
    assert frames.index.tolist() == list(range(len(frames.index)))


@pytest.mark.study
def test_an_hour_adds_no_error(bench):
    devices = begin(bench, "free_running", replace(MODE, frame_rate_hz=50.0))
    worst_s = frames = 0
    for _ in range(360):
        seen = watch(devices, 10.0)
        worst_s = max(worst_s, check_times(bench, seen, period_s=1 / 50))
        frames += len(seen.index)
        assert seen.index[-1] == frames - 1
    devices.deflector.check()
    print(f"\n{frames} frames in an hour, the worst {1e6 * worst_s:.0f} µs from its true time")


@both_modes
@pytest.mark.parametrize("fate", ["dropped", "failed", "ignored"])
def test_a_lost_frame_is_a_gap_that_shifts_nothing(bench, mode, fate):
    lost = {0, 1, 17, 40, 41, 42, *range(100, 400)}
    bench.camera.fate = lambda number: fate if number in lost else None
    frames = watch(begin(bench, mode), 2.0)
    check_times(bench, frames)
    numbers = frames.index - frames.index[0] + 2
    assert set(range(numbers[-1])) - set(numbers) == lost


def test_lost_and_stray_pulses_shift_nothing(bench):
    bench.camera.fate = lambda number: "no pulse" if number in (0, 30, 31) else None
    devices = begin(bench, "free_running")
    parts = []
    for _ in range(5):
        bench.run(0.0017)
        bench.card.pulse("PFI0", bench.now_s)
        parts.append(watch(devices, 0.1))
        check_times(bench, parts[-1])
    assert np.diff(np.concatenate([part.index for part in parts])).tolist().count(3) == 1


@both_modes
def test_an_overrun_of_the_buffers_is_a_gap(bench, mode):
    devices = begin(bench, mode, camera={"buffers": 50})
    bench.run(1.0)
    frames = watch(devices, 0.2)
    check_times(bench, frames)
    assert frames.index[:50].tolist() == list(range(50))
    assert frames.index[50] >= 248


@both_modes
def test_the_default_buffers_outlast_a_stall_of_seconds(bench, mode):
    devices = begin(bench, mode)
    bench.run(3.5)
    frames = watch(devices, 0.1)
    check_times(bench, frames)
    assert frames.index.tolist() == list(range(len(frames.index)))


def test_frames_find_their_pulses_again_after_half_a_minute_of_silence(bench):
    bench.camera.fate = lambda number: "dropped" if 10 <= number < 7500 else None
    frames = watch(begin(bench, "free_running"), 30.5)
    check_times(bench, frames, period_s=1.00005 / MODE.frame_rate_hz)
    assert frames.index[9:12].tolist() == [9, 7500, 7501]


@both_modes
def test_stamps_that_reach_the_host_after_their_frames_are_waited_for(bench, mode):
    bench.card.stamp_delay_s = 0.3
    frames = watch(begin(bench, mode), 1.0)
    check_times(bench, frames)
    assert frames.index.tolist() == list(range(len(frames.index)))


def test_a_slow_link_to_the_camera_does_not_pair_a_frame_with_its_neighbours_pulse(bench):
    bench.camera.latch_takes_s = 0.01
    bench.camera.fate = lambda number: "dropped" if number < 2 else None
    frames = watch(begin(bench, "free_running"), 0.5)
    check_times(bench, frames)
    assert frames.index[0] == 2


def test_triggers_that_cannot_be_told_apart_are_an_error_and_no_guess(bench):
    bench.camera.latch_takes_s = 0.01
    with pytest.raises(SyncError, match="lower frame_rate_hz"):
        watch(begin(bench, "triggered"), 5.0)


@pytest.mark.parametrize(
    ("mode", "wires", "words"),
    [
        ("free_running", {}, "no pulses reach PFI0 .* Wire Line2"),
        ("free_running", {"Line2": "PFI1"}, "no pulses reach PFI0"),
        ("triggered", {}, "Wire PFI13 to Line1"),
    ],
)
def test_a_missing_sync_wire_is_named(bench, mode, wires, words):
    bench.wires = wires
    with pytest.raises(SyncError, match=words):
        watch(begin(bench, mode), 5.0)


def test_a_wire_that_falls_off_later_is_named(bench):
    devices = begin(bench, "free_running")
    watch(devices, 0.3)
    bench.wires = {}
    with pytest.raises(SyncError, match="no pulses reach PFI0"):
        watch(devices, 5.0)


@pytest.mark.parametrize(
    ("mode", "sync", "wires"),
    [
        ("free_running", {"pulse_line": "Line3", "pulse_terminal": "PFI5"}, {"Line3": "PFI5"}),
        ("free_running", {"pulse_source": "ExposureActive"}, {"Line2": "PFI0"}),
        ("triggered", {"trigger_terminal": "PFI2", "trigger_counter": "ctr3"}, {"PFI2": "Line1"}),
    ],
)
def test_other_wiring_takes_only_the_rig_file(bench, mode, sync, wires):
    bench.wires = wires
    check_times(bench, watch(begin(bench, mode, sync=sync), 0.2))


@both_modes
def test_a_restart_at_another_rate_ignores_the_old_pulses(bench, mode):
    devices = begin(bench, mode)
    bench.run(0.3)
    devices.camera.start(replace(MODE, frame_rate_hz=80.0))
    frames = watch(devices, 0.3)
    check_times(bench, frames, period_s=1 / 80)
    assert frames.index[0] == 0


@pytest.mark.parametrize(("sync", "stamps"), [({}, 1), ({"pulse_filter_s": 0}, 3)])
def test_the_filter_leaves_one_stamp_of_a_slow_edge(bench, sync, stamps):
    deflector = bench.open(sync=sync).deflector
    deflector.start(HOME)
    bench.run(0.1)
    bench.card.pulse("PFI0", 0.05)
    assert len(deflector.pulses.take()) == stamps


@both_modes
def test_a_card_that_cannot_count_its_own_clock_counts_it_on_a_terminal(bench, mode):
    bench.card.counts_own_clock = False
    check_times(bench, watch(begin(bench, mode, sync={"counted_terminal": "PFI12"}), 0.2))


@pytest.mark.parametrize("frames_select", [False, True])
def test_an_exposure_that_starts_long_after_its_trigger_is_timed_as_it_was(bench, frames_select):
    bench.camera.frames_select_timestamps = frames_select
    tall = replace(MODE, frame_rate_hz=15.0, region=Region(0, 0, 64, 2160))  # 21.5 ms late.
    frames = watch(begin(bench, "triggered", tall), 1.0)
    check_times(bench, frames, period_s=1 / 15)
    assert frames.index.tolist() == list(range(len(frames.index)))


def test_the_tallest_triggered_region_misses_no_trigger(bench):
    devices = begin(bench, "triggered", camera={"triggered_slowdown": 1})
    region = Region(0, 0, 64, devices.camera.max_height_px(100.0, MODE.exposure_s))
    devices.camera.start(replace(MODE, frame_rate_hz=100.0, region=region))
    assert set(np.diff(watch(devices, 0.2).index)) == {1}
