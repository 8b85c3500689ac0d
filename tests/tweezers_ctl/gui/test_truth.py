"""What the screen says is so: of stale images, failed runs, and reports that are still due."""

import re
import threading
from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

import tweezers_ctl
from drivers.errors import DeviceError
from tests.rigs import SHORT, fast_rig, fault
from tweezers_ctl import InputError
from tweezers_ctl.gui.wording import in_console_words

pytestmark = pytest.mark.usefixtures("no_reports")


def test_an_old_image_is_marked_and_not_saved_and_lost_frames_are_not_counted(console, tmp_path):
    rig = {"extends": "sim", "simulation": {"faults": [fault("drop_frames", 5.0, 1000.0)]}}
    operator = console(rig, speed=5)
    bench = operator.window.bench
    operator.until(lambda: bench.view.marks.stale and not bench.snapshot.isEnabled())
    assert "No frames: this image is" in bench.view.marks.note and not bench.view.marks.beads_um
    QTest.mouseClick(bench.snapshot, Qt.MouseButton.LeftButton)
    with pytest.raises(InputError, match="s old, so it is not saved"):
        operator.session.snapshot()
    assert not list(tmp_path.glob("recordings/*.tif"))

    operator.click(bench.record)
    operator.until(lambda: bench.record.text().startswith("Stop"))
    operator.pass_bench_time(1)
    operator.click(bench.record)
    operator.until(lambda: "Recorded" in operator.log)
    assert re.search(r"Recorded 0 frames, and lost \d{3}|lost \d,\d{3}", operator.log)
    assert "Recorded 0 frames" in operator.log
    assert operator.session.look_over_field().result() is None, "an old image is no answer"


def test_a_failed_run_has_a_banner_until_it_is_dismissed_and_can_be_tried_again(console):
    operator = console(fast_rig(fault("second_bead", at_s=20.0, duration_s=1000.0)))
    window, queue = operator.window, operator.session.queue
    page, job = operator.show(window.queue), queue.add(SHORT, "night")
    operator.click(page.start)
    operator.until(lambda: "night ended early" in operator.banner and operator.session.free)
    assert job.run_state == "failed" and "second bead" in operator.banner.lower()
    assert "step 1 of the Calibration page" in operator.log
    assert "tweezers" not in operator.banner + operator.log.replace(str(job.folder), "")
    operator.until(lambda: window.top_bar.activity.text() == "Needs your attention")

    operator.until(lambda: page.copy.text() == "Try again")
    operator.click(page.copy)
    assert (queue.jobs[1].state, queue.jobs[1].experiment) == ("waiting", job.experiment)
    assert window.banner.isVisible()
    operator.click(window.banner.dismiss)
    assert not window.banner.isVisible(), operator.banner
    operator.until(lambda: window.top_bar.activity.text() == "Ready")


def test_a_stop_that_could_not_blank_the_beam_is_told_until_dismissed(console, monkeypatch):
    def fail():
        raise DeviceError("The card does not answer.")

    operator = console(speed=20)
    monkeypatch.setattr(operator.rig.apparatus.devices.deflector, "go_dark", fail)
    operator.click(operator.window.top_bar.stop)
    operator.click(operator.window.banner.reconnect)
    operator.until(lambda: operator.session.free and "does not answer" not in operator.banner)
    assert "may still be lit" in operator.banner


def test_no_report_holds_the_rig_the_live_view_or_closing(console, monkeypatch):
    began, go_on = threading.Event(), threading.Event()
    monkeypatch.setattr(
        "tweezers_ctl.analysis.run_report.write_page", lambda *_: (began.set(), go_on.wait(200))
    )
    operator = console(speed=20)
    window, session = operator.window, operator.session
    job = session.queue.add(SHORT)
    try:
        operator.click(operator.show(window.queue).start)
        operator.until(lambda: job.fraction > 0)
        operator.click(window.top_bar.stop)
        operator.until(began.is_set)
        operator.click(window.banner.reconnect)
        operator.until(lambda: session.free and window.bench.view.marks.beads_um)
        assert operator.rig.apparatus.devices.deflector.parked_beam().amplitude > 0.3
        operator.until(lambda: "Writing the report" in window.top_bar.time_left.text())
        window.close()
        assert session.state == "closed" and not window.isVisible() and job.analysing
    finally:
        go_on.set()
    assert job.result.summary["status"] == "aborted"


def test_no_message_that_can_reach_the_console_names_a_shell_command():
    package = Path(tweezers_ctl.__file__).parent
    folders = ("rig", "runner", "analysis", "experiments", "storage", "session", "field")
    sources = [package / name for name in folders] + [package.parent / "calibration"]
    text = "".join(
        f.read_text("utf-8")
        for each in [*sources, package.parent / "drivers"]
        for f in each.rglob("*.py")
    )
    commands = re.findall(
        r"\(?`?tweezers (?!track)[a-z]+[^\n]*", re.sub(r'""".*?"""', "", text, flags=re.S)
    )
    assert len(commands) > 15
    assert [each for each in commands if "tweezers" in in_console_words(f" {each}")] == []


def test_what_needs_a_missing_device_is_greyed_out_until_it_is_back(console, monkeypatch):
    missing = {"deflector": "There is no card."}
    monkeypatch.setattr("tweezers_ctl.rig.status.RigStatus.missing", missing)
    operator = console(speed=20)
    window, bench = operator.window, operator.window.bench
    operator.session.queue.add(SHORT)
    page = operator.show(window.queue)
    assert "There is no card. Then use Rig › Reconnect" in operator.banner
    assert bench.exposure.isEnabled() and bench.record.isEnabled()
    assert not any(
        each.isEnabled() for each in (bench.trap_on, bench.x_um, bench.catch, page.start)
    )

    missing.clear()
    before = operator.rig
    operator.choose("Reconnect")
    operator.until(lambda: operator.rig is not before and page.start.isEnabled())
    assert not window.banner.isVisible()
