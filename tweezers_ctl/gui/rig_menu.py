"""What is rarely needed: another rig, another calibration, and the command for the night."""

from pathlib import Path

from PyQt6.QtWidgets import QMenu, QWidget

from tweezers_ctl.gui.command_dialog import CommandDialog
from tweezers_ctl.gui.widgets import choose_file, confirm, explained
from tweezers_ctl.session.session import Session
from tweezers_ctl.settings.files import shipped
from tweezers_ctl.settings.loading import load_rig


class RigMenu(QMenu):
    def __init__(self, session: Session, window: QWidget) -> None:
        super().__init__(window)
        self._session, self._window = session, window
        self.rigs = QMenu("Open another rig", self)
        self.rigs.addAction("From a file…", self._choose_rig)
        self.rigs.addSeparator()
        for name in shipped("rigs"):
            self.rigs.addAction(name, lambda name=name: self._open(name))
        self._opening = [
            QMenu.addMenu(self, self.rigs),
            self.addAction("Reconnect", self._reconnect),
        ]
        self.addSeparator()
        self._steering = [
            self.addAction("Use a saved calibration…", self._choose_calibration),
            self.addAction("Use no calibration", self._drop_calibration),
        ]
        self.addSeparator()
        self.addAction("When a run ends…", lambda: CommandDialog(session, window).show())

    def refresh(self) -> None:
        session = self._session
        for action in filter(None, self._opening):
            action.setEnabled(session.free or session.state in ("failed", "dark"))
        for action in filter(None, self._steering):
            action.setEnabled(session.free)

    def _reconnect(self) -> None:
        with explained(self._window):
            self._session.reconnect()

    def _choose_rig(self) -> None:
        pattern = "Rigs (*.toml);;All files (*)"
        choose_file(self._window, "Open a rig", self._session.folder, pattern, self._open)

    def _open(self, source: Path | str) -> None:
        def reopen() -> None:
            with explained(self._window):
                self._session.reconnect(source)

        with explained(self._window):
            rig = load_rig(source)
            warning = "" if rig.simulation else " It is a real rig, and its trap will be lit."
            question = f"Close the rig {self._session.settings.name}, and open {rig.name}?{warning}"
            confirm(self._window, question, "Open it", "Cancel", reopen)

    def _choose_calibration(self) -> None:
        folder, use = self._session.calibrating.folder, self._session.use_calibration
        choose_file(self._window, "Use a calibration", folder, "Calibrations (*.json)", use)

    def _drop_calibration(self) -> None:
        with explained(self._window):
            self._session.use_calibration(None)
