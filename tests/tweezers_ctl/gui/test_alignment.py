"""The help with alignment, by clicks and keys."""

import math

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from sim_backend.truth import Truth
from tests.rigs import fast_rig
from tests.tweezers_ctl.gui.test_accidents import turn_wheel


def test_gain_saturates_the_image_with_a_warning_and_the_focus_is_measured(console):
    operator = console({"extends": "sim"}, speed=1)
    bench, page = operator.window.bench, operator.show(operator.window.alignment)
    operator.until(lambda: page.grey.bars.isVisible() and page.focus.curve.yData[-1] > 0)
    assert not page.advice.isVisible() and (10**page.grey.bars.yData).sum() == pytest.approx(
        100, 0.01
    )
    operator.type(bench.gain, "12")
    operator.until(lambda: "Saturated" in page.advice.text() and page.advice.isVisible())
    operator.until(lambda: bench.view.marks.note == "Saturated")
    assert operator.rig.status.gain_db == 12


def test_an_astigmatic_trap_and_a_vibration_show_and_a_plot_zooms(console, monkeypatch):
    made = Truth.__init__

    def astigmatic(truth, *given):
        made(truth, *given)
        truth.stiffness_pn_per_um[1] = 0.4 * 0.62

    monkeypatch.setattr(Truth, "__init__", astigmatic)
    line = {"hz": 47.0, "rms_nm": 40.0}
    operator = console(fast_rig(vibration=[line]), speed=40)
    window = operator.window
    page = operator.show(window.alignment)
    operator.until(lambda: "Astigmatic" in page.shape.text() and "κy" in page.shape.text())
    fit = operator.session.monitor.rest.found.along_y.fit
    assert abs(fit.bead.stiffness_pn_per_um - 0.4 * 0.62) < 4 * fit.stiffness_se_pn_per_um
    assert len(page.cloud.dots.data) > 500

    operator.type(window.bench.y_um, "-1,5")
    operator.until(lambda: math.dist(operator.rig.position_um, (0, -1.5)) < 1e-6)
    operator.until(lambda: page.path.trap.yData[-1] == pytest.approx(-1.5))
    operator.session.set_speed(1)

    chart = operator.show(window.live).spectrum
    operator.until(lambda: chart.lines)
    assert chart.lines[0].hz == pytest.approx(47, abs=1)
    resting = operator.session.monitor.resting
    whole = chart.axes.viewRange()[0]
    turn_wheel(chart.canvas.viewport(), 3)
    zoomed = chart.axes.viewRange()[0]
    chart.show_rest(resting)
    assert chart.axes.viewRange()[0] == zoomed and zoomed[1] - zoomed[0] < 0.7 * (
        whole[1] - whole[0]
    )
    QTest.mouseClick(chart.reset, Qt.MouseButton.LeftButton)
    assert (
        chart.axes.viewRange()[0] == pytest.approx(whole, abs=0.5) and not chart.reset.isVisible()
    )

    operator.click(operator.show(page).afresh)
    assert operator.session.monitor.resting is None
