"""Steering, looking and recording, by clicks and keys."""

import csv
import math

import numpy as np
import pytest
import tifffile
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from drivers.errors import DeviceUnavailableError
from tests.rigs import fast_rig, fault

LEFT = Qt.MouseButton.LeftButton


def bead_um(operator):
    """The mean place of the bead, once the trap has arrived. It is good to about 0.03 µm."""
    session = operator.session
    operator.until(lambda: math.dist(operator.rig.position_um, session.target_um) < 1e-6)
    operator.pass_bench_time(4.5)
    seen = session.recent(3.0)
    assert np.isfinite(seen["x_um"]).mean() > 0.9
    return np.nanmean(seen["x_um"]), np.nanmean(seen["y_um"])


def test_the_bead_follows_clicks_drags_and_arrow_keys(console):
    operator = console(speed=20)
    view, field = operator.window.bench.view, operator.window.live.field
    operator.until(lambda: view.marks.beads_um)

    QTest.mouseClick(view, LEFT, pos=view.point_of((1.5, -1.0)).toPoint())
    assert bead_um(operator) == pytest.approx((1.5, -1.0), abs=0.3)  # The map is rough by 8 %.

    before_um = operator.session.target_um
    QTest.keyClick(view, Qt.Key.Key_Left, Qt.KeyboardModifier.ShiftModifier)
    for _ in range(10):
        QTest.keyClick(view, Qt.Key.Key_Down)
    assert np.subtract(operator.session.target_um, before_um) == pytest.approx((-1, 1))
    assert bead_um(operator) == pytest.approx((0.5, 0.0), abs=0.3)

    QTest.mousePress(field, LEFT, pos=field.point_of((2.0, 0.0)).toPoint())
    QTest.mouseMove(field, field.point_of((-8.0, 6.0)).toPoint())
    QTest.mouseRelease(field, LEFT, pos=field.point_of((-8.0, 6.0)).toPoint())
    assert bead_um(operator) == pytest.approx((-8.0, 6.0), abs=1.2)
    operator.until(lambda: view.marks.beads_um)
    assert view.marks.beads_um[0] == pytest.approx(view.marks.trap_um, abs=0.6)

    operator.click(operator.window.bench.home)
    assert bead_um(operator) == pytest.approx((0.0, 0.0), abs=0.2)


def test_the_controls_reach_the_rig_and_fall_back_when_refused(console):
    operator = console(speed=5)
    bench, trap = operator.window.bench, operator.rig.apparatus.trap
    operator.type(bench.strength, "150")
    operator.until(lambda: trap.strength == 1.5)
    operator.type(bench.strength, "400")
    operator.until(lambda: "amplitude would be" in operator.log and bench.strength.value() == 150)

    operator.type(bench.frame_rate, "100")
    operator.until(lambda: operator.window.device_bar.figures["Frames"].text() == "Frames 100 Hz")
    operator.type(bench.exposure, "2")
    operator.until(lambda: operator.rig.frame_timing_s() == pytest.approx((0.01, 0.002)))
    operator.type(bench.frame_rate, "3000")
    operator.until(lambda: "does not fit a frame" in operator.log)
    operator.until(lambda: bench.frame_rate.value() == 100)

    operator.click(bench.trap_on)
    operator.until(lambda: bench.view.marks.note == "Trap off")
    assert trap.strength == 0
    operator.click(bench.trap_on)
    operator.until(lambda: trap.strength == 1.5)


def test_the_charts_show_the_path_the_stiffness_and_the_temperatures(console):
    operator = console(speed=20)
    live = operator.window.live
    operator.until(lambda: "pN/µm" in live.spectrum.stiffness_text and live.temperature.zones)
    stiffness, _, error = live.spectrum.stiffness_text.split()[2:5]
    assert abs(float(stiffness) - 0.62) < 4 * float(error)
    assert live.histogram.bars.isVisible() and len(live.spectrum.points.data) > 10
    assert 0.03 < np.nanstd(live.path.bead.yData) < 0.2
    assert set(live.path.trap.yData) == {0.0}
    for curve in live.temperature.zones.values():
        assert curve.yData == pytest.approx(25, abs=0.05)


def test_images_are_shown_saved_and_recorded(console, tmp_path):
    operator = console({"extends": "sim"}, speed=1)
    bench, field = operator.window.bench, operator.window.live.field
    operator.until(lambda: field.marks.found_um and bench.view.marks.beads_um)
    assert field.marks.found_um == [pytest.approx((0, 0), abs=0.5)]

    def background():
        bench.redraw()
        corner = bench.view.point_of((1.7, -1.7)).toPoint()
        return bench.view.grab().toImage().pixelColor(corner).value()

    usual = background()
    QTest.keyClick(bench.contrast, Qt.Key.Key_End)
    assert 40 < usual < 200 and abs(background() - usual) > 30

    operator.click(bench.snapshot)
    (snapshot,) = tmp_path.glob("recordings/*.tif")
    with tifffile.TiffFile(snapshot) as file:
        assert file.shaped_metadata[0]["simulated"] and file.asarray().std() > 10
        assert file.pages[0].resolution == pytest.approx((1e4 / 0.02, 1e4 / 0.02))

    QTest.keyClick(bench.with_images, Qt.Key.Key_Space)
    operator.click(bench.record)
    operator.until(lambda: bench.record.text().startswith("Stop"))
    assert not bench.frame_rate.isEnabled()
    operator.pass_bench_time(0.3)
    operator.click(bench.record)
    operator.until(lambda: "Recorded" in operator.log)
    (folder,) = tmp_path.glob("recordings/*_recording")
    with (folder / "positions.csv").open(encoding="utf-8") as file:
        came = [row for row in csv.DictReader(file) if row["status"] != "missing"]
    with tifffile.TiffFile(folder / "frames.tif") as file:
        assert len(came) > 50 and abs(len(file.pages) - len(came)) <= 2

    operator.session.close()  # No new image comes, and the last one still takes the contrast.
    harsh = background()
    bench.contrast.setValue(0)
    assert abs(background() - harsh) > 30


def test_a_device_error_is_a_message_with_a_way_to_reconnect(console):
    operator = console(fast_rig(fault("camera_unplugged", at_s=6.0)), speed=20)
    window = operator.window
    operator.until(lambda: "Camera failed" in window.device_bar.figures["Camera"].text())
    assert window.banner.isVisible() and "Check its USB cable" in window.banner.message.text()
    assert not window.bench.trap_on.isEnabled()
    assert "Deflector on" in window.device_bar.figures["Deflector"].text()

    operator.click(window.banner.reconnect)
    operator.until(lambda: "Bead tracked" in window.device_bar.figures["Bead"].text())
    assert not window.banner.isVisible() and window.bench.trap_on.isEnabled()


def test_a_rig_that_does_not_open_can_be_tried_again(console, monkeypatch):
    def refuse(*_):
        raise DeviceUnavailableError("The card is in use. Close the other program.")

    with monkeypatch.context() as patch:
        patch.setattr("tweezers_ctl.rig.opening.open_simulation", refuse)
        operator = console()
    window = operator.window
    assert window.banner.message.text() == "The card is in use. Close the other program."
    for number in range(window.pages.count()):
        operator.show(window.pages.widget(number))
    operator.click(window.top_bar.stop)
    operator.until(lambda: "Close the laser's shutter" in operator.log)

    operator.click(window.banner.reconnect)
    operator.until(lambda: window.bench.trap_on.isEnabled() and window.bench.trap_on.isChecked())


def test_a_flat_field_is_taken_on_request_and_the_bead_comes_back(console):
    operator = console({"extends": "sim", "field_um": 8}, speed=50)
    operator.click(operator.window.live.flat_field)
    operator.until(lambda: "The flat field is in use" in operator.log)
    assert operator.rig.status.flat_field is not None
    assert operator.rig.position_um == (0, 0)
