"""An image file on the screen."""

from pathlib import Path

from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QColor, QImage, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from tweezers_ctl.gui import theme


class Picture(QWidget):
    """An image file, as large as fits."""

    def __init__(self) -> None:
        super().__init__()
        self.image, self._scaled = QImage(), QImage()
        self.placeholder = "No figure"

    def load(self, path: Path | None) -> None:
        self.image, self._scaled = QImage(str(path)) if path else QImage(), QImage()
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), QColor(theme.CANVAS))
        if self.image.isNull():
            painter.setPen(QColor(theme.MUTED))
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, self.placeholder)
        else:
            place = QRect()
            place.setSize(self.image.size().scaled(self.size(), Qt.AspectRatioMode.KeepAspectRatio))
            place.moveCenter(self.rect().center())
            size = place.size() * self.devicePixelRatioF()
            if self._scaled.size() != size:
                smooth = Qt.TransformationMode.SmoothTransformation
                self._scaled = self.image.scaled(size, transformMode=smooth)
            painter.drawImage(place, self._scaled)
        painter.end()
