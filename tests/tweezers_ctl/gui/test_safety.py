"""The emergency stop, and that acquisition never waits for the window."""

import sys
import threading
import time

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QGuiApplication
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QMessageBox

from tests.rigs import SHORT
from tweezers_ctl import load_run

pytestmark = pytest.mark.usefixtures("no_reports")
BUSY_S = 2.0
# Both buffers last 1.7 s: less than the window is busy, more than a loaded machine stalls.
BUFFERS = {"output_buffer_s": 1.7, "camera_buffer_frames": 680}
LONG_RUN = {**SHORT, "frame_rate_hz": 400, "calibration_s": 20, "repetitions": 1000}


def output_amplitudes(operator):
    """What the deflector puts out over the next tenth of a second."""
    world, sent = operator.rig.simulation.world, []
    advance, world.advance = world.advance, lambda samples: sent.extend(samples[2])
    operator.rig.apparatus.devices.deflector.output_until(world.time_s + 0.1)
    world.advance = advance
    return sent


def test_the_stop_button_darkens_the_output_and_ends_the_run(console):
    operator = console(speed=20)
    window, job = operator.window, operator.session.queue.add(SHORT)
    operator.session.queue.start()
    operator.until(lambda: job.fraction > 0)
    operator.click(window.top_bar.stop)
    assert operator.rig.apparatus.devices.deflector.parked_beam().amplitude == 0
    operator.until(lambda: job.state != "running" and window.banner.isVisible())
    assert set(output_amplitudes(operator)) == {0.0}
    with load_run(job.folder) as run:
        assert run.status == "aborted" and "emergency stop" in run.reason
    operator.until(lambda: "dark" in window.device_bar.figures["Deflector"].text())
    assert not window.bench.trap_on.isChecked() and not window.bench.trap_on.isEnabled()

    operator.click(window.banner.reconnect)
    operator.until(lambda: "tracked" in window.device_bar.figures["Bead"].text())


@pytest.mark.parametrize("modal_dialog", [False, True])
def test_the_stop_key_works_whichever_window_has_the_keyboard(console, modal_dialog):
    operator = console()
    front = QMessageBox(operator.window) if modal_dialog else operator.window
    if modal_dialog:
        front.setWindowModality(Qt.WindowModality.ApplicationModal)
        front.show()
    front.activateWindow()
    operator.until(lambda: QGuiApplication.focusWindow() is front.windowHandle())
    QTest.keyClick(front.windowHandle(), Qt.Key.Key_F11)
    assert operator.session.state == "ready"
    QTest.keyClick(front.windowHandle(), Qt.Key.Key_F12)
    assert operator.session.state == "dark"
    assert set(output_amplitudes(operator)) == {0.0}
    front.close()


def in_mid_run(console, **simulation):
    operator = console({"extends": "sim", "simulation": simulation})
    job = operator.session.queue.add(LONG_RUN)
    operator.session.queue.start()
    operator.until(lambda: job.trials_done or job.state not in ("waiting", "running"))
    operator.session.set_speed(1)
    operator.pass_bench_time(0.3)
    assert operator.rig.frame_timing_s()[0] == 1 / 400 and job.state == "running"
    return operator


def keep_busy():
    end = time.perf_counter() + BUSY_S
    while time.perf_counter() < end:
        sum(range(1000))


def harm_of(operator, busy):
    """The frames lost and the underflows, and the bench time that passed while it was busy."""
    apparatus = operator.rig.apparatus
    before = apparatus.frames_missing, apparatus.restarts, apparatus.time_s()
    busy()
    passed_s, frames = apparatus.time_s() - before[2], apparatus.frames
    # Until all that the buffers held has been counted.
    operator.until(lambda: apparatus.frames > frames + 1000 or apparatus.restarts > before[1])
    return apparatus.frames_missing - before[0], apparatus.restarts - before[1], passed_s


def test_a_busy_window_loses_no_frame_though_a_coupled_one_would(console):
    operator = in_mid_run(console, **BUFFERS)
    lost, underflows, passed_s = harm_of(operator, keep_busy)
    assert (lost, underflows) == (0, 0)
    assert passed_s > 0.25 * BUSY_S, "the rig went on meanwhile"

    display, listeners = threading.Lock(), operator.rig.apparatus.acquisition.listeners

    def wait_for_the_display(_):
        with display:
            pass

    def busy_with_acquisition_waiting():
        with display:
            listeners.append(wait_for_the_display)
            keep_busy()

    assert harm_of(operator, busy_with_acquisition_waiting)[0] > 0

    def busy_with_every_thread_halted():
        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(2 * BUSY_S)
        try:
            keep_busy()
        finally:
            sys.setswitchinterval(usual_s)

    assert harm_of(operator, busy_with_every_thread_halted)[1] > 0


@pytest.mark.study
def test_a_busy_window_harms_nothing_with_the_buffers_of_the_real_devices(console):
    operator = in_mid_run(console)
    outcomes = [harm_of(operator, keep_busy) for _ in range(5)]
    print("\nFrames lost, underflows and bench seconds in each busy spell:", outcomes)
    assert all(outcome[:2] == (0, 0) and outcome[2] > 0.75 * BUSY_S for outcome in outcomes)
