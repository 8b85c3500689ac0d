"""Where the user gives the command that is run when a run ends or needs attention."""

from concurrent.futures import Future

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QDialog, QLineEdit, QWidget

from tweezers_ctl.gui.widgets import button, column, explained, label, lay_out, row
from tweezers_ctl.runner.notifier import Notifier
from tweezers_ctl.session.session import Session
from tweezers_ctl.settings.preferences import prefer_command

_ABOUT = (
    "This command is run when a run ends or needs attention, so that a script of yours can send "
    "you a message. It gets TWEEZERS_STATUS, TWEEZERS_REASON and TWEEZERS_FOLDER in its "
    "environment, and starts in your home folder. No shell reads it: put quotes around a path "
    "with spaces. It is kept in your own preferences, for the command line too."
)


class CommandDialog(QDialog):
    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent)
        self._session, self._trial = session, Notifier(lambda _: None)
        self._outcome: Future[str] | None = None
        self.setWindowTitle("When a run ends")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.command = QLineEdit(session.notifier.command)
        self.command.setPlaceholderText("none, or for example: python send_message.py")
        self.outcome = label(" ", wrap=True)
        self.try_it = button("Try it", self._try, 'Run it now, with the status "test".')
        self.save = button("Save", self._save, role="primary")
        self.save.setDefault(True)
        buttons = row(self.try_it, None, button("Cancel", self.close), self.save)
        lay_out(self, column(label(_ABOUT, "muted", True), self.command, self.outcome, buttons), 12)
        self.setMinimumWidth(560)
        timer = QTimer(self)
        timer.timeout.connect(self._show_outcome)
        timer.start(100)
        self.finished.connect(lambda: self._trial.close(0.0))

    def _try(self) -> None:
        if command := self.command.text().strip():
            with explained(self):
                self._trial.use(command, preferred=True)
                self._outcome = self._trial.tell("test", "A trial.", self._session.folder)
                self.outcome.setText("Running…")

    def _show_outcome(self) -> None:
        if self._outcome and self._outcome.done():
            self.outcome.setText(self._outcome.result() or "It ran, and ended well.")

    def _save(self) -> None:
        with explained(self):
            self._session.notifier.use(command := self.command.text().strip(), preferred=True)
            prefer_command(command)
            self.accept()
