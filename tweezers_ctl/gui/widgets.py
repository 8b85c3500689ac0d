"""Small parts that the pages share. Text is always shown as it is, never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QBoxLayout,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMessageBox,
    QPushButton,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from tweezers_ctl.errors import exit_status_of
from tweezers_ctl.gui.wording import in_console_words
from tweezers_ctl.session.log import Log

Part = QWidget | QLayout | None
"""None takes up the spare room."""


def label(text: str = "", role: str = "", wrap: bool = False) -> QLabel:
    made = QLabel()
    made.setTextFormat(Qt.TextFormat.PlainText)
    made.setText(text)
    made.setWordWrap(wrap)
    made.setProperty("role", role)
    return made


def tell(shown: QLabel, text: str) -> None:
    """Set the text of a label that takes no room while it has none."""
    shown.setText(in_console_words(text))
    shown.setVisible(bool(text))


def set_tip(widget: QWidget, text: str) -> None:
    widget.setToolTip(f"<p>{escape(text)}</p>" if text else "")


def button(text: str, action: Callable[[], object], tip: str = "", role: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setProperty("role", role)
    made.clicked.connect(lambda: action())
    set_tip(made, tip)
    return made


def row(*parts: Part, grow: Part = None) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, grow)


def column(*parts: Part, grow: Part = None) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, grow)


def boxed(layout: QLayout, margin: int = 0) -> QWidget:
    box = QWidget()
    lay_out(box, layout, margin)
    return box


def lay_out(widget: QWidget, layout: QLayout, margin: int = 8) -> None:
    layout.setContentsMargins(margin, margin, margin, margin)
    widget.setLayout(layout)


def splitter(name: str, parts: dict[QWidget, int], across: bool = True) -> QSplitter:
    """The window remembers it by `name`. The numbers are the parts' shares, as sizes in pixels."""
    made = QSplitter(Qt.Orientation.Horizontal if across else Qt.Orientation.Vertical)
    made.setObjectName(name)
    made.setChildrenCollapsible(False)
    for part in parts:
        made.addWidget(part)
    made.setSizes([10 * share for share in parts.values()])
    return made


def _filled(layout: QBoxLayout, parts: tuple[Part, ...], grow: Part) -> QBoxLayout:
    layout.setSpacing(6)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QWidget):
            layout.addWidget(part, int(part is grow))
        else:
            layout.addLayout(part, int(part is grow))
    return layout


@contextmanager
def logged(log: Log) -> Iterator[None]:
    """An order that is refused goes into the log."""
    try:
        yield
    except Exception as error:
        if exit_status_of(error) is None:
            raise
        log.add(str(error), "error")


@contextmanager
def explained(parent: QWidget) -> Iterator[None]:
    """An error that the user can mend is shown in a dialog."""
    try:
        yield
    except Exception as error:
        if exit_status_of(error) is None:
            raise
        _message(parent, str(error)).show()


def confirm(parent: QWidget, question: str, yes: str, no: str, action: Callable[[], None]) -> None:
    box = _message(parent, question)
    agree = button(yes, action)
    box.addButton(agree, QMessageBox.ButtonRole.DestructiveRole)
    box.setDefaultButton(box.addButton(no, QMessageBox.ButtonRole.RejectRole))
    box.show()


def choose_file(
    parent: QWidget,
    title: str,
    start: Path,
    pattern: str,
    action: Callable[[Path], object],
    save_as: str = "",
) -> None:
    """Ask for a file; with no `pattern` for a folder; with a suffix in `save_as` for a new file."""
    dialog = QFileDialog(parent, title, str(start.absolute()), pattern)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if save_as:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(save_as)
    else:
        modes = QFileDialog.FileMode
        dialog.setFileMode(modes.ExistingFile if pattern else modes.Directory)

    def chosen(name: str) -> None:
        with explained(parent):
            action(Path(name))

    dialog.fileSelected.connect(chosen)
    dialog.show()


def _message(parent: QWidget, text: str) -> QMessageBox:
    box = QMessageBox(parent)
    box.setWindowTitle("tweezers-ctl")
    box.setIcon(QMessageBox.Icon.Warning)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(in_console_words(text))
    box.setModal(False)  # The emergency stop stays within reach of the mouse.
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return box


def duration_text(seconds: float) -> str:
    whole = round(seconds)
    if whole < 60:
        return f"{whole} s"
    if whole < 3600:
        return f"{whole // 60} min {whole % 60:02d} s"
    return f"{whole // 3600} h {whole % 3600 // 60:02d} min"
