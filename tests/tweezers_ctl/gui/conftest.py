"""A console on a simulated rig, and the means to use it as an operator does."""

from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QImage
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QDialogButtonBox, QFileDialog, QLabel, QLineEdit, QMessageBox

from tests.rigs import PATIENT, fast_rig
from tweezers_ctl import Session
from tweezers_ctl.gui.theme import apply_theme
from tweezers_ctl.gui.window import ConsoleWindow


class Operator:
    """Clicks and types. It waits for what it expects, never for a fixed time."""

    def __init__(self, qtbot, window):
        self.qtbot, self.window, self.session = qtbot, window, window.session

    @property
    def rig(self):
        return self.session.rig

    @property
    def log(self):
        return self.window.log_view.toPlainText()

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=200_000)

    def pass_bench_time(self, seconds):
        end_s = self.rig.time_s() + seconds
        self.until(lambda: self.rig.time_s() > end_s)

    def click(self, button):
        self.until(lambda: button.isEnabled() and button.isVisible())
        QTest.mouseClick(button, Qt.MouseButton.LeftButton)

    def show(self, page):
        pages = self.window.pages
        place = pages.tabBar().tabRect(pages.indexOf(page)).center()
        QTest.mouseClick(pages.tabBar(), Qt.MouseButton.LeftButton, pos=place)
        assert page.isVisible()
        return page

    def type(self, editor, text):
        editor.selectAll()
        QTest.keyClick(editor, Qt.Key.Key_Delete)
        QTest.keyClicks(editor, text)
        QTest.keyClick(editor, Qt.Key.Key_Return)

    def pick(self, table, text, modifier=Qt.KeyboardModifier.NoModifier):
        """Click the row of a table whose first cell has this text."""
        self.until(lambda: table.findItems(text, Qt.MatchFlag.MatchContains))
        (item,) = table.findItems(text, Qt.MatchFlag.MatchContains)
        place = table.visualItemRect(item).center()
        QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, modifier, place)

    def choose(self, *path):
        """Go through the Rig menu by the texts of its entries."""
        menu = self.window.top_bar.rig.menu()
        for text in path:
            (action,) = (each for each in menu.actions() if each.text() == text)
            self.until(action.isEnabled)
            menu.popup(self.window.pos())
            inner = action.menu()
            if inner is None:
                place = menu.actionGeometry(action).center()
                QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=place)
            menu.close()
            menu = inner

    @property
    def banner(self):
        """All that it says now."""
        labels = self.window.banner.findChildren(QLabel)
        return " ".join(each.text() for each in labels if each.isVisible())

    def dialog(self, kind=QMessageBox):
        (shown,) = (child for child in self.window.findChildren(kind) if child.isVisible())
        return shown

    def answer(self, text):
        self.click(next(each for each in self.dialog().buttons() if each.text() == text))

    def choose_file(self, path):
        dialog = self.dialog(QFileDialog)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        self.click(dialog.findChild(QDialogButtonBox).buttons()[0])


@pytest.fixture
def no_reports(monkeypatch):
    """Drawing them takes seconds, and is tested elsewhere."""
    monkeypatch.setattr("tweezers_ctl.analysis.run_report.write_page", lambda *_: None)
    monkeypatch.setattr("tweezers_ctl.field.on_rig.write_report", lambda *_: None)


@pytest.fixture
def blank_figures(monkeypatch):
    """Reports whose figures are plain images, which take no time to draw."""

    def save(drawing, folder):
        image = QImage(600, 400, QImage.Format.Format_Grayscale8)
        image.fill(200)
        image.save(str(folder / f"{drawing.name}.png"))
        return b""

    monkeypatch.setattr("tweezers_ctl.report.page.Drawing.save", save)


@pytest.fixture(scope="session")
def themed(qapp):
    apply_theme(qapp)


@pytest.fixture
def console(qtbot, themed, tmp_path, blank_figures):
    """Opens a console, by default on the positions camera, and closes it after the test."""
    windows = []

    def open_console(rig=None, speed=None, size=(1366, 700), **options):
        rig = rig if isinstance(rig, Path) else {**(rig or fast_rig()), **PATIENT}
        session = Session(rig, seed=1, speed=speed, folder=tmp_path, **options)
        window = ConsoleWindow(session, tmp_path / "layout.ini")
        windows.append(window)
        if size:
            window.resize(*size)
        window.show()
        session.open()
        operator = Operator(qtbot, window)
        operator.until(lambda: session.state != "opening")
        window.refresh()
        return operator

    yield open_console
    for window in windows:
        window.session.close()
        window.close()
        window.deleteLater()
        window.session.reports.wait()
