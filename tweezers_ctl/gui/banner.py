"""The banner: why the rig does not work, and whatever else needs the operator."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame

from tweezers_ctl.gui.widgets import boxed, button, column, explained, label, lay_out, row, tell
from tweezers_ctl.gui.wording import in_console_words
from tweezers_ctl.session.alerts import Alert
from tweezers_ctl.session.session import Session


class Banner(QFrame):
    """One line for the rig, and one for the newest alert. Dismissing that shows the next."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._shown: Alert | None = None
        self.setObjectName("banner")
        self.message, self.alert = label(wrap=True), label(wrap=True)
        self._more = label(role="muted")
        self.reconnect = button("Reconnect", self.open_again, role="primary")
        self.finish = button("Finish run", self._finish, "Queue the trials that it still lacks.")
        self.dismiss = button("Dismiss", self._dismiss)
        for each in (self.reconnect, self.finish, self.dismiss):
            each.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._rig_line = boxed(row(self.message, self.reconnect, grow=self.message))
        self._alert_line = boxed(
            row(self.alert, self._more, self.finish, self.dismiss, grow=self.alert)
        )
        lay_out(self, column(self._rig_line, self._alert_line), 6)
        self.hide()

    def refresh(self) -> None:
        session, pending = self._session, self._session.alerts.pending
        # The line stays while reconnecting, or a double click would land on Dismiss.
        reconnecting = session.state == "opening" and self._rig_line.isVisible()
        broken = reconnecting or session.state in ("failed", "dark")
        self.message.setText("Connecting…" if reconnecting else in_console_words(session.problem))
        self.reconnect.setEnabled(not reconnecting)
        self._rig_line.setVisible(broken)
        self._shown = alert = pending[0] if pending else None
        self._alert_line.setVisible(alert is not None)
        self.alert.setText(f"{alert.at:%a %H:%M}  {in_console_words(alert.text)}" if alert else "")
        self.finish.setVisible(bool(alert and alert.unfinished))
        tell(self._more, f"and {len(pending) - 1} more" if len(pending) > 1 else "")
        self.setVisible(broken or alert is not None)

    def open_again(self) -> None:
        with explained(self):
            self._session.reconnect()

    def _finish(self) -> None:
        if self._shown and self._shown.unfinished:
            with explained(self):
                queue = self._session.queue
                queue.move(queue.add_unfinished(self._shown.unfinished), -len(queue.jobs))
        self.refresh()

    def _dismiss(self) -> None:
        if self._shown:
            self._session.alerts.dismiss(self._shown)
        self.refresh()
