"""Nothing changes unless the operator means it to."""

import pytest
import tomli_w
from PyQt6.QtCore import QPoint, QPointF, QRect, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QAbstractSpinBox, QApplication, QComboBox, QSlider

from tests.rigs import PATIENT
from tweezers_ctl.gui.inputs import NumberBox


def turn_wheel(widget, notches=-1):
    at = QPointF(widget.rect().center())
    keys, buttons = Qt.KeyboardModifier.NoModifier, Qt.MouseButton.NoButton
    turn, phase = QPoint(0, 120 * notches), Qt.ScrollPhase.NoScrollPhase
    QApplication.sendEvent(
        widget, QWheelEvent(at, widget.mapToGlobal(at), QPoint(), turn, buttons, keys, phase, False)
    )


def test_the_wheel_changes_no_box_that_is_only_pointed_at(console):
    operator = console()
    window = operator.window
    operator.show(window.experiment)
    boxes = window.findChildren((QAbstractSpinBox, QComboBox, QSlider))
    assert window.bench.strength in boxes and window.experiment.form.editors["penalty"] in boxes

    def values():
        return [b.currentIndex() if isinstance(b, QComboBox) else b.value() for b in boxes]

    before = values()
    for box in boxes:
        assert box.focusPolicy() != Qt.FocusPolicy.WheelFocus
        turn_wheel(box)
    assert values() == before


@pytest.mark.parametrize(
    ("typed", "taken"),
    [("0,5", 0.5), ("0.5 ms", 0.5), (",25", 0.25), ("0,125", 0.12), ("1,000", 7), ("5000", 7),
     ("1e2", 7), ("1.2.3", 7), ("-3", 7), ("2 s", 7), ("", 7)],
)  # fmt: skip
def test_a_number_is_taken_as_meant_or_not_at_all(qtbot, typed, taken):
    qtbot.addWidget(box := NumberBox(0.01, 1000, 0.1, 2, "ms"))
    box.setValue(7)
    box.selectAll()
    QTest.keyClick(box, Qt.Key.Key_Delete)
    QTest.keyClicks(box, typed)
    QTest.keyClick(box, Qt.Key.Key_Return)
    assert box.value() == taken and box.text() == f"{taken:.2f} ms"


def test_picking_a_kind_loses_nothing_that_was_typed(console):
    operator = console()
    page = operator.show(operator.window.experiment)
    operator.type(page.form.editors["repetitions"], "77")
    operator.type(page.form.tables["penalty"].editors["xm_um"], "0.8 oops")
    page.kind.showPopup()
    QTest.keyClick(page.kind.view(), Qt.Key.Key_Return)
    assert (page.kind.currentText(), page.form.editors["repetitions"].text()) == ("control", "77")

    QTest.keyClick(page.form.editors["penalty"], Qt.Key.Key_Down)
    assert "oops" not in str(page.form.read())
    QTest.keyClick(page.form.editors["penalty"], Qt.Key.Key_Up)
    QTest.keyClick(page.kind, Qt.Key.Key_Down)
    assert page.form.editors["repetitions"].text() != "77"
    QTest.keyClick(page.kind, Qt.Key.Key_Up)
    assert page.form.editors["repetitions"].text() == "77"
    assert page.form.tables["penalty"].editors["xm_um"].text() == "0.8 oops"


def test_reconnect_keeps_the_camera_reads_the_rig_file_and_stays_clear_of_the_menu(
    console, tmp_path
):
    def write(path, **changes):
        rig = {"extends": "sim", "simulation": {"camera": "positions"}, **PATIENT, **changes}
        path.write_text(tomli_w.dumps(rig))
        return path

    def on_screen(widget):
        return QRect(widget.mapToGlobal(QPoint()), widget.size())

    operator = console(path := write(tmp_path / "rig.toml"), speed=20)
    window, session = operator.window, operator.session
    operator.type(window.bench.exposure, "1,5")
    operator.until(lambda: operator.rig.status.exposure_s == 0.0015)
    menu_place = on_screen(window.top_bar.rig)
    operator.click(window.top_bar.stop)
    operator.until(window.banner.reconnect.isVisible)
    assert on_screen(window.top_bar.rig) == menu_place
    assert not on_screen(window.banner.reconnect).intersects(menu_place)

    write(path, max_lag=0.5)
    operator.click(window.banner.reconnect)
    assert "max_lag_um" in operator.dialog().text() and session.state == "dark"
    operator.dialog().close()
    write(path, max_lag_um=0.5)
    operator.click(window.banner.reconnect)
    operator.until(lambda: session.free)
    assert operator.rig.limits.max_lag_um == 0.5
    assert operator.rig.frame_timing_s()[1] == pytest.approx(0.0015)

    operator.choose("Open another rig", "From a file…")
    operator.choose_file(write(tmp_path / "other.toml", name="other"))
    operator.answer("Open it")
    operator.until(lambda: session.free and "other" in window.windowTitle())
    assert operator.rig.settings.name == "other" and operator.rig.status.exposure_s == 0.0005
