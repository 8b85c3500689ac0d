"""The console during a run at 400 Hz in real time, through rendered frames, on its busiest page."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from PyQt6.QtCore import QEvent, QEventLoop, QObject, QTimer
from PyQt6.QtWidgets import QApplication, QWidget

from tweezers_ctl import Session, analyze
from tweezers_ctl.gui.theme import apply_theme
from tweezers_ctl.gui.window import ConsoleWindow
from tweezers_ctl.rig.positions import Positions

FRAME_RATE_HZ = 400
EXPERIMENT = {
    "kind": "control",
    "frame_rate_hz": FRAME_RATE_HZ,
    "calibration_s": 20,
    "hold_s": 3.0,
    "u0_um": [0.0, 0.5],
    "tf_over_tc": [0.45, 1.65],
}


class Paints(QObject):
    """Counts how often a widget is really painted."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        self.count = 0
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        self.count += event is not None and event.type() == QEvent.Type.Paint
        return False


class Latencies:
    """For each frame, the wait of the oldest in its batch. Its memory is taken up front."""

    def __init__(self, session: Session, seconds: int) -> None:
        assert session.rig
        self._status = session.rig.status
        self._all_s, self.frames = np.ones(2 * FRAME_RATE_HZ * (seconds + 5), np.float32), 0
        self._status.on_positions(self._note)

    def _note(self, batch: Positions) -> None:
        first, self.frames = self.frames, self.frames + len(batch)
        self._all_s[first : self.frames] = self._status.tracking_latency_s

    def percentiles_ms(self) -> list[float]:
        return (1e3 * np.percentile(self._all_s[: self.frames], [50, 99.9, 100])).tolist()


def measure(minutes: float = 10) -> list[tuple[str, str]]:
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication.instance() or QApplication([])
    apply_theme(application)
    with tempfile.TemporaryDirectory() as folder, Session("sim", seed=1, folder=folder) as session:
        window = ConsoleWindow(session, Path(folder) / "layout.ini")
        window.resize(1366, 768)
        window.show()
        try:
            steady = _watch(window, max(round(60 * minutes), 2))
            return steady + (_with_a_report(window, Path(folder)) if minutes >= 1 else [])
        finally:
            session.close()
            window.close()


def _spin(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1e3 * seconds), loop.quit)
    loop.exec()


def _watch(window: ConsoleWindow, seconds: int) -> list[tuple[str, str]]:
    session, process = window.session, psutil.Process()
    assert session.rig
    rig = session.rig
    job = session.queue.add({**EXPERIMENT, "repetitions": seconds // 20 + 20})
    session.set_speed(None)  # Through the calibration of the bead, which has its own frame rate.
    session.queue.start()
    while not job.trials_done and session.work:
        _spin(0.05)
    session.set_speed(1)
    _spin(1)
    paints = [Paints(window.bench.view), Paints(window.live.path.canvas.viewport())]
    latencies = Latencies(session, seconds)
    began_s, began_cpu_s = rig.time_s(), time.process_time()
    rows = [(time.perf_counter(), 0, 0, process.memory_info().rss)]
    while rows[-1][0] - rows[0][0] < seconds:
        _spin(1)
        rows.append((time.perf_counter(), *(p.count for p in paints), process.memory_info().rss))
    if job.state != "running":
        raise RuntimeError(f"The run is {job.state}: {job.message}")

    host_s, camera, chart, memory = np.array(rows).T
    host_s -= host_s[0]
    rates_hz = np.minimum(np.diff(camera), np.diff(chart)) / np.diff(host_s)
    window_s = min(60, host_s[-1] / 2)
    first_mb = memory[host_s <= window_s].mean() / 1e6
    last_mb = memory[host_s >= host_s[-1] - window_s].mean() / 1e6
    return [
        (
            f"Run at {FRAME_RATE_HZ} Hz, 1366 × 768, Qt platform {QApplication.platformName()}",
            f"{host_s[-1]:.0f} s, {job.trials_done} trials, "
            f"{(rig.time_s() - began_s) / host_s[-1]:.3f} × real time",
        ),
        (
            "Redraws a second of the image and x(t): mean / slowest second",
            f"{min(camera[-1], chart[-1]) / host_s[-1]:.1f} / {rates_hz.min():.1f}",
        ),
        ("Frames lost", f"{rig.status.frames_missing} of {latencies.frames:,}"),
        ("Underflows", str(rig.status.underflows)),
        (
            "From a frame's arrival to its position, at most: median / 99.9th percentile / maximum",
            "{:.2f} / {:.2f} / {:.1f} ms".format(*latencies.percentiles_ms()),
        ),
        (
            f"Memory, mean of the first / the last {window_s:.0f} s",
            f"{first_mb:.0f} / {last_mb:.0f} MB ({100 * (last_mb / first_mb - 1):+.1f} %)",
        ),
        (
            "Processor, with the simulator",
            f"{100 * (time.process_time() - began_cpu_s) / host_s[-1]:.0f} % of one core",
        ),
    ]


def _with_a_report(window: ConsoleWindow, folder: Path) -> list[tuple[str, str]]:
    """A queue's next run goes on while the report of the last is written."""
    session, job = window.session, window.session.queue.current
    assert session.rig and job and job.folder
    status, paints, run = session.rig.status, Paints(window.bench.view), job.folder
    lost, underflows, began_s = status.frames_missing, status.underflows, time.perf_counter()
    written = session.reports.submit("Report", lambda: analyze(run, out=folder / "report"))
    while not written.done():
        _spin(0.2)
    written.result()
    took_s = time.perf_counter() - began_s
    return [
        (
            "While a report is written: its time / frames lost / underflows / redraws a second",
            f"{took_s:.0f} s / {status.frames_missing - lost} / {status.underflows - underflows} / "
            f"{paints.count / took_s:.1f}",
        )
    ]
