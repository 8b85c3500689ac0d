"""The whole simulated path of one frame: dynamics, rendering, tracking and storage."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tracker import (
    DIAMETER_PX,
    SIDE_PX,
    frames_at,
    optics,
    race,
    seconds_each,
    trapped_places_px,
)
from tweezers_ctl import Tracker, open_rig, run_experiment

_EXPERIMENT = {
    "kind": "control",
    "repetitions": 40,
    "calibration_s": 40,
    "u0_um": [0.0],
    "tf_over_tc": [1.65],
    "penalty": {"kind": "double_well"},
}


def _trials(camera: str) -> tuple[float, float, float, tuple[int, int]]:
    """Wall, processor and bench seconds a frame, from the first stored trial to the last."""
    marks, sizes_px = [], []
    with (
        tempfile.TemporaryDirectory() as folder,
        open_rig({"extends": "sim", "simulation": {"camera": camera}}, seed=0) as rig,
    ):

        def mark(now):
            if now.trial:
                marks.append(
                    (time.perf_counter(), time.process_time(), rig.time_s(), rig.status.frames)
                )
                sizes_px.append(rig.status.region[2:])

        run_experiment(rig, _EXPERIMENT, Path(folder) / "run", report=False, progress=mark)
    wall_s, processor_s, bench_s, frames = np.subtract(marks[-1], marks[0])
    return wall_s / frames, processor_s / frames, bench_s / frames, sizes_px[-1]


def measure() -> list[tuple[str, str]]:
    wall_s, processor_s, bench_s, (width_px, height_px) = _trials("pixels")
    trackpy_s = race().accurate_trackpy_s
    places_px = trapped_places_px(50)
    beads = [np.array([[x, y, 0, 0]]) for x, y in places_px]
    render = optics(0).render
    render_s = seconds_each(lambda bead: render(SIDE_PX, SIDE_PX, bead), beads, 50)
    track_s = seconds_each(Tracker(DIAMETER_PX).locate, frames_at(places_px), 50)
    return [
        (
            f"One frame through a whole run, {width_px} × {height_px}",
            f"{wall_s * 1e6:.0f} µs ({processor_s * 1e6:.0f} µs of processor time)",
        ),
        ("As a share of one trackpy.locate", f"1/{trackpy_s / wall_s:.0f}"),
        ("Against real time at 250 Hz", f"{bench_s / wall_s:.0f} times as fast"),
        ("Rendering alone, 256 × 256", f"{render_s * 1e6:.0f} µs"),
        ("Tracking alone, 256 × 256", f"{track_s * 1e6:.0f} µs"),
        ("Dynamics and storage alone", f"{_trials('positions')[0] * 1e6:.0f} µs"),
    ]
