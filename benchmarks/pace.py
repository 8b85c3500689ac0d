"""The pace of the clean simulator, in turns with release 0.1.0.

That release is taken from git, or from the folder that TWEEZERS_RELEASED names.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_RELEASE = "451c3d9"
_TURNS = 5
_CASES = {
    "positions": {"extends": "fig2c"},
    "pixels": {"extends": "fig2c", "repetitions": 2, "calibration_s": 40},
}
_WORKER = """
import json, sys, tempfile, time
from tweezers_ctl import open_rig, run_experiment

for line in sys.stdin:
    camera, experiment = json.loads(line)
    settings = {"extends": "sim", "simulation": {"camera": camera}}
    with tempfile.TemporaryDirectory() as folder, open_rig(settings, seed=0) as rig:
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        summary = run_experiment(rig, experiment, folder, report=False).summary
        taken_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
    assert summary["status"] == "complete", summary["reason"]
    print(json.dumps([summary["bench_time_s"] / each_s for each_s in taken_s]), flush=True)
"""


def measure() -> list[tuple[str, str]]:
    rows = []
    with ExitStack() as stack:
        workers = [stack.enter_context(_worker(root)) for root in (_ROOT, _released(stack))]
        for camera, experiment in _CASES.items():
            for worker in workers:  # Compiles.
                _pace(worker, camera, {**experiment, "repetitions": 1, "calibration_s": 20})
            turns = [[_pace(w, camera, experiment) for w in workers] for _ in range(_TURNS)]
            for index, clock in enumerate(("wall clock", "processor time")):
                now, then = ([turn[which][index] for turn in turns] for which in (0, 1))
                ratios = [one / other for one, other in zip(now, then, strict=True)]
                figure = (
                    f"{statistics.median(now):.0f} × real time against "
                    f"{statistics.median(then):.0f}: {statistics.median(ratios):.2f} of its pace "
                    f"({min(ratios):.2f} to {max(ratios):.2f})"
                )
                rows.append((f"A whole run with `{camera}`, by {clock}", figure))
    return rows


def _released(stack: ExitStack) -> Path:
    if given := os.environ.get("TWEEZERS_RELEASED"):
        return Path(given)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=_ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def _worker(root: Path) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER],
        cwd=root,
        env={**os.environ, "PYTHONPATH": str(root)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _pace(worker: "subprocess.Popen[str]", camera: str, experiment: object) -> list[float]:
    """Bench time over wall time, and over processor time."""
    assert worker.stdin and worker.stdout
    print(json.dumps([camera, experiment]), file=worker.stdin, flush=True)
    return list(json.loads(worker.stdout.readline()))
