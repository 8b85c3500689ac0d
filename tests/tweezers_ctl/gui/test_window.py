"""The window as a whole: how it starts, how much room it needs, and what it remembers."""

import os
import subprocess
import sys

import pytest
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QSplitter

from tweezers_ctl.gui.command_dialog import CommandDialog
from tweezers_ctl.gui.plots import Chart
from tweezers_ctl.gui.window import ConsoleWindow
from tweezers_ctl.settings.preferences import preferred_command

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems have a display")


def test_every_page_fits_a_small_screen_and_every_axis_has_a_unit(console):
    operator = console()
    window = operator.window
    window.experiment.load("landscape")  # It has the most charts.
    for number in range(window.pages.count()):
        operator.show(window.pages.widget(number))
        operator.until(lambda: window.experiment.checked_form or not window.experiment.isVisible())
        least = window.minimumSizeHint()
        # A title bar, a task bar and the banner of a device error leave this much.
        assert least.width() <= 1366 and least.height() <= 640
    assert "λ (µm)" in [plot.y_label for plot in window.experiment.checked_form.plots]
    charts = window.findChildren(Chart)
    assert len(charts) >= 12
    for chart in charts:
        for side in ("left", "bottom"):
            text = chart.axes.getAxis(side).labelText
            assert text.endswith(")") or " / " in text, text


def test_the_layout_is_remembered_and_a_damaged_one_ignored(console, tmp_path):
    first = console(size=(1366, 700))
    parts = first.window.findChild(QSplitter, "log")
    parts.setSizes([400, 200])
    share = parts.sizes()[1] / sum(parts.sizes())
    first.show(first.window.queue)
    first.window.experiment.load("landscape")  # Its preview is still due as the window closes.
    first.window.close()
    assert first.session.state == "closed"
    assert not any(timer.isActive() for timer in first.window.findChildren(QTimer))

    second = console(size=None).window
    sizes = second.findChild(QSplitter, "log").sizes()
    assert second.queue.isVisible() and second.height() == 700
    assert sizes[1] / sum(sizes) == pytest.approx(share, abs=0.01)
    second.close()

    (tmp_path / "layout.ini").write_text("[General]\nversion=1\nwindow=@ByteArray(x)\npage=soon\n")
    assert console(size=None).window.live.isVisible()


def test_the_command_opens_the_simulated_rig_in_real_time(tweezers, qapp, tmp_path):
    seen, timer = [], QTimer()

    def look_and_close():
        for window in qapp.topLevelWidgets():
            session = window.session if isinstance(window, ConsoleWindow) else None
            if session and window.isVisible() and session.monitor.status.frame_rate_hz:
                seen.append((window.windowTitle(), session.rig.simulation.clock.speed, session))
                qapp.closeAllWindows()

    timer.timeout.connect(look_and_close)
    timer.start(50)
    assert tweezers("gui").status == 0
    timer.stop()
    ((title, speed, session),) = seen
    assert "SIMULATED" in title and speed == 1 and session.state == "closed"
    assert "Opened the rig" in (tmp_path / "console.log").read_text("utf-8")


def test_a_bad_rig_is_refused_before_any_window(tweezers):
    outcome = tweezers("gui", "--rig", "smi")
    assert outcome.status == 2 and "Shipped:" in outcome.err


@only_linux
@pytest.mark.parametrize(
    ("variables", "prelude", "said"),
    [
        ({}, "", "needs a display"),
        ({"QT_QPA_PLATFORM": "absent"}, "", "Qt cannot open a window here"),
        ({}, "sys.modules['PyQt6.QtWidgets'] = None", "apt install"),
    ],
)
def test_a_missing_display_or_library_is_a_message(variables, prelude, said):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    code = f"import sys\n{prelude}\nfrom tweezers_ctl.cli import main\nmain(['gui'])"
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 2 and said in done.stderr and "Traceback" not in done.stderr


def test_the_command_for_the_night_is_tried_and_saved(console, tmp_path, monkeypatch):
    monkeypatch.setenv("TWEEZERS_PREFERENCES", str(tmp_path / "preferences"))
    operator = console()
    operator.choose("When a run ends…")
    dialog = operator.dialog(CommandDialog)
    dialog.command.setText("no-such-program")
    operator.click(dialog.try_it)
    operator.until(lambda: "could not be started" in dialog.outcome.text())
    operator.click(dialog.save)
    assert preferred_command() == operator.session.notifier.command == "no-such-program"
