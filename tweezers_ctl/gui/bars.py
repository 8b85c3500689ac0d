"""What is in view on every page: the activity, the emergency stop, the devices and the log."""

from PyQt6.QtGui import QColor, QPalette, QTextCharFormat
from PyQt6.QtWidgets import (
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QStatusBar,
    QWidget,
)

from calibration.mapping.steps import STEP_BY_NAME
from tweezers_ctl.gui import theme
from tweezers_ctl.gui.inputs import Choice
from tweezers_ctl.gui.stop_key import STOP_KEY_NAME
from tweezers_ctl.gui.widgets import boxed, button, duration_text, label, lay_out, row, set_tip
from tweezers_ctl.gui.wording import in_console_words
from tweezers_ctl.session.log import KEPT_ENTRIES, Log
from tweezers_ctl.session.monitor import Condition
from tweezers_ctl.session.session import Session

_SPEEDS = {"Real time": 1.0, "2×": 2.0, "5×": 5.0, "20×": 20.0, "Fastest": None}
_STATES = {
    "opening": "Connecting…",
    "ready": "Ready",
    "failed": "Not connected",
    "dark": "Emergency stop: the trap is off",
    "closed": "Closed",
}
_FIGURES = {
    "Deflector": "",
    "Camera": "",
    "Heater": "The mean of the zones, or the one that is furthest out of tolerance.",
    "Laser": "The power that it measures, while its shutter is open.",
    "Bead": "What the tracker sees.",
    "Frames": "The rate of the frames that came, in bench time.",
    "Missing": "Frames lost since the rig was opened.",
    "Underflows": "How often the deflector's output has run dry since the rig was opened.",
    "Latency": "The median time from a frame's arrival to its position.",
    "Calibration": "The age of the field calibration in use.",
}


class TopBar(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.activity, self.time_left = label(role="title"), label(role="muted")
        self.activity.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.progress = QProgressBar()
        self.progress.setFixedWidth(200)
        tip = "Switch the output dark at once. The bead is lost."
        self.stop = button(
            f"EMERGENCY STOP  ({STOP_KEY_NAME})", session.emergency_stop, tip, "stop"
        )
        self.speed = Choice()
        self.speed.addItems(_SPEEDS)
        self.speed.textActivated.connect(lambda text: session.set_speed(_SPEEDS[text]))
        set_tip(self.speed, "Of simulated time, as far as this computer can keep up.")
        self.rig = QPushButton("Rig")
        self._name = label(role="title")
        self._simulated = boxed(
            row(label("SIMULATED", "badge"), label("Speed", "muted"), self.speed)
        )
        layout = row(
            self.rig,
            self._name,
            self._simulated,
            self.activity,
            self.time_left,
            self.progress,
            self.stop,
        )
        layout.setStretchFactor(self.activity, 1)
        layout.setSpacing(10)
        lay_out(self, layout, 0)

    def show_rig(self) -> None:
        self._name.setText(f"{self._session.settings.name}  ·")
        self._name.setVisible(not self._session.simulated)
        self._simulated.setVisible(self._session.simulated)

    def refresh(self, closing: bool) -> None:
        session, queue, calibrating = self._session, self._session.queue, self._session.calibrating
        text, fraction, left = _STATES[session.state], None, ""
        if closing:
            text = "Saving, and parking the trap…"
        elif session.state == "ready" and queue.ending:
            text = "The run has stopped"
        elif session.state == "ready" and queue.running:
            job = queue.current
            text = f"{job.name}: {job.message or 'Starting'}" if job else "Starting the next run"
            fraction = job.fraction if job else 0.0
            left = f"{duration_text(queue.bench_left_s / session.monitor.status.pace)} left in all"
            if queue.paused:
                text, left = f"Paused – {text}", ""
        elif session.state == "ready" and (step := calibrating.step):
            text, fraction = f"Calibrating: {STEP_BY_NAME[step].title}", calibrating.fraction
        elif session.manual_mode.recording:
            text = "Recording"
        elif session.state == "ready" and session.alerts.pending:
            text = "Needs your attention"
        elif session.state == "ready" and session.missing:
            text = f"No {', no '.join(session.missing)}"
        if session.reports.doing and not (left or closing):
            left = f"{session.reports.doing[:60]}…"
        self.activity.setText(text)
        self.time_left.setText(left)
        self.progress.setVisible(fraction is not None)
        self.progress.setValue(int(100 * (fraction or 0)))
        for name, speed in _SPEEDS.items():
            if speed == session.manual_mode.speed:
                self.speed.setCurrentText(name)


class DeviceBar(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.setSizeGripEnabled(False)
        self.figures = {name: label() for name in _FIGURES}
        layout, strip = row(), QWidget()
        for name, shown in self.figures.items():
            set_tip(shown, _FIGURES[name])
            layout.addWidget(shown, 1)
        lay_out(strip, layout, 2)
        strip.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.addPermanentWidget(strip, 1)

    def refresh(self) -> None:
        status = self._session.monitor.status
        rate_hz, latency_s = status.frame_rate_hz, status.latency_s
        conditions = {
            "Deflector": status.deflector,
            "Camera": status.camera,
            "Heater": status.heater,
            "Laser": status.laser or Condition(),
            "Bead": status.bead,
            "Calibration": self._calibration(),
        }
        self.figures["Laser"].setVisible(status.laser is not None)
        for name, condition in conditions.items():
            sign, colour = theme.HEALTH[condition.health]
            colour = theme.TEXT if condition.health == "good" else colour
            _show(self.figures[name], f"{sign} {name} {condition.text}", colour)
        for name, text, amiss in (
            ("Frames", "–" if rate_hz is None else f"{rate_hz:.0f} Hz", False),
            ("Missing", f"{status.frames_missing:,}", status.frames_missing),
            ("Underflows", str(status.underflows), status.underflows),
            ("Latency", "–" if latency_s is None else f"{1e3 * latency_s:.2f} ms", False),
        ):
            _show(self.figures[name], f"{name} {text}", theme.CAUTION if amiss else theme.TEXT)

    def _calibration(self) -> Condition:
        rig = self._session.rig
        if rig is None:
            return Condition("unknown", "–")
        if (days := rig.calibration_age_days()) is None:
            return Condition("warning", "none")
        age = f"{days:.0f} days" if days >= 2 else f"{24 * days:.0f} h"
        age = age if 24 * days >= 2 else f"{1440 * days:.0f} min"
        stale = days > rig.settings.calibration_max_age_days
        return Condition("warning" if stale else "good", f"{age} old")


def _show(shown: QLabel, text: str, colour: str) -> None:
    shown.setText(text)
    if shown.palette().color(QPalette.ColorRole.WindowText) != QColor(colour):
        shown.setStyleSheet(f"color: {colour}")


class LogView(QPlainTextEdit):
    def __init__(self, log: Log) -> None:
        super().__init__()
        self._log, self._seen = log, 0
        self.setReadOnly(True)
        self.setMaximumBlockCount(KEPT_ENTRIES)
        self.setMinimumHeight(3 * self.fontMetrics().lineSpacing() + 10)

    def refresh(self) -> None:
        colours = {"info": theme.MUTED, "warning": theme.CAUTION, "error": theme.ALARM}
        entries = self._log.since(self._seen)
        for entry in entries:
            style, cursor = QTextCharFormat(), self.textCursor()
            style.setForeground(QColor(colours[entry.level]))
            cursor.movePosition(cursor.MoveOperation.End)
            cursor.insertText("\n" * bool(self._seen) + in_console_words(str(entry)), style)
            self._seen = entry.number
        if entries and (bar := self.verticalScrollBar()):
            bar.setValue(bar.maximum())
