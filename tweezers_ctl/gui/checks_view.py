"""The checks of a run, the gravest first."""

from collections.abc import Sequence
from html import escape

from PyQt6.QtWidgets import QTextEdit

from calibration.checks import Check
from tweezers_ctl.gui import theme
from tweezers_ctl.gui.wording import in_console_words
from tweezers_ctl.report.checks import title_of

_HEALTH = {"failed": "bad", "corrected": "warning", "ok": "good", "not_made": "unknown"}


class ChecksView(QTextEdit):
    def __init__(self) -> None:
        super().__init__()
        self._shown: list[Check] = []
        self.setReadOnly(True)
        self.setPlaceholderText("No checks to show.")

    def show_checks(self, checks: Sequence[Check]) -> None:
        if list(checks) == self._shown:
            return
        self._shown, rows = list(checks), []
        for status, health in _HEALTH.items():
            sign, colour = theme.HEALTH[health]
            rows += [
                f'<p style="margin: 0 0 5px 0"><b style="color: {colour}">{sign} '
                f"{escape(title_of(check))}: {status.replace('_', ' ')}.</b> "
                f"{escape(in_console_words(str(check.message)))}</p>"
                for check in checks
                if check.status == status
            ]
        self.setHtml("".join(rows))
