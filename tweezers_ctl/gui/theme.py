"""A dark look for a dark room. Colours are Okabe and Ito's, and never the only sign of anything."""

import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

from tweezers_ctl.report.colours import GREEN, PURPLE, RED, SKY, YELLOW

WINDOW, PANEL, CANVAS = "#1b1e23", "#242830", "#121418"
BORDER, TEXT, MUTED, FAINT = "#3a404b", "#dde1e7", "#9aa3b0", "#626a77"
ACCENT, ALARM = "#1f6699", "#FF8A50"
BEAD, TRAP, CAUTION = SKY, YELLOW, YELLOW
CYCLE = (SKY, YELLOW, GREEN, PURPLE, RED, "#F0E442")
HEALTH = {
    "good": ("●", SKY),
    "warning": ("▲", YELLOW),
    "bad": ("■", ALARM),
    "unknown": ("○", MUTED),
}

_STYLE = f"""
QToolTip {{ color: {TEXT}; background: {PANEL}; border: 1px solid {BORDER}; padding: 4px }}
QPushButton {{ background: #323844; border: 1px solid {BORDER}; border-radius: 3px;
    padding: 4px 10px }}
QPushButton:hover {{ background: #3d4553 }}
QPushButton:focus {{ border-color: {SKY} }}
QPushButton:checked, QPushButton[role="primary"] {{ background: {ACCENT}; color: white }}
QPushButton[role="primary"]:hover {{ background: #2879b5 }}
QPushButton:disabled, QPushButton[role="primary"]:disabled {{ background: {PANEL}; color: {FAINT} }}
QPushButton[role="small"] {{ padding: 1px 6px }}
QPushButton[role="stop"] {{ background: #b3261e; color: white; font-weight: bold;
    border: 2px solid #F0E442; padding: 6px 16px }}
QPushButton[role="stop"]:hover {{ background: #d32f24 }}
QLineEdit[bad="true"] {{ border: 2px solid {ALARM}; border-radius: 2px; background: {CANVAS} }}
QLabel[role="muted"] {{ color: {MUTED} }}
QLabel[role="problem"] {{ color: {ALARM} }}
QLabel[role="caution"] {{ color: {YELLOW} }}
QLabel[role="heading"] {{ color: {MUTED}; font-weight: bold; border-bottom: 1px solid {BORDER};
    padding: 3px 0 2px 0 }}
QLabel[role="title"] {{ font-weight: bold }}
QLabel[role="badge"] {{ background: {YELLOW}; color: black; font-weight: bold; border-radius: 3px;
    padding: 4px 10px }}
QCheckBox::indicator {{ width: 11px; height: 11px; border: 1px solid {MUTED}; border-radius: 2px }}
QCheckBox::indicator:checked {{ background: {SKY} }}
QCheckBox::indicator:disabled {{ border-color: {FAINT} }}
QFrame#banner {{ background: #4a2418; border: 1px solid {ALARM}; border-radius: 3px }}
QTabWidget::pane {{ border: 1px solid {BORDER} }}
QTabBar::tab {{ background: {WINDOW}; color: {MUTED}; padding: 6px 18px;
    border-bottom: 2px solid transparent }}
QTabBar::tab:selected {{ color: {TEXT}; background: {PANEL}; border-bottom-color: {SKY} }}
QTabWidget#inner > QTabBar::tab {{ padding: 4px 12px }}
QProgressBar {{ background: {CANVAS}; border: 1px solid {BORDER}; border-radius: 3px;
    text-align: center }}
QProgressBar::chunk {{ background: {ACCENT} }}
QSlider::groove:horizontal {{ height: 4px; background: {BORDER}; border-radius: 2px }}
QSlider::handle:horizontal {{ width: 10px; margin: -5px 0; background: {SKY}; border-radius: 3px }}
QTreeView::item {{ padding: 2px 6px }}
QTreeView::item:selected {{ background: {ACCENT}; color: white }}
QStatusBar {{ background: {PANEL} }}
QStatusBar::item {{ border: none }}
"""


def apply_theme(application: QApplication) -> None:
    # A native dialog would swallow the key of the emergency stop.
    application.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    application.setStyle("Fusion")
    role, palette = QPalette.ColorRole, QPalette(QColor(PANEL), QColor(WINDOW))
    for colour, parts in (
        (CANVAS, [role.Base]),
        (PANEL, [role.AlternateBase]),
        (ACCENT, [role.Highlight]),
        ("white", [role.HighlightedText]),
        (FAINT, [role.PlaceholderText]),
        (TEXT, [role.Text, role.WindowText, role.ButtonText]),
    ):
        for part in parts:
            palette.setColor(part, QColor(colour))
    for part in (role.Text, role.WindowText, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, part, QColor(FAINT))
    application.setPalette(palette)
    application.setStyleSheet(_STYLE)
    pg.setConfigOptions(background=CANVAS, foreground=MUTED, imageAxisOrder="row-major")
