"""A camera image in µm, with a scale bar, the trap and the beads. Clicks and keys steer."""

import math
from dataclasses import dataclass, field

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QBrush, QColor, QImage, QKeyEvent, QMouseEvent, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QSizePolicy, QWidget

from calibration.bench import View
from drivers.camera import Image
from protocols.sequence import Point
from tweezers_ctl.gui import theme

_STEP_UM, _LONG_STEP_UM = 0.1, 1.0
_ARROWS: dict[int, Point] = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}


@dataclass
class Marks:
    """What is drawn over the image. `beads_um` are tracked now; `found_um` were in the image."""

    trap_um: Point | None = None
    lit: bool = True
    target_um: Point | None = None
    beads_um: list[Point] = field(default_factory=list)
    found_um: list[Point] = field(default_factory=list)
    bead_diameter_um: float = 1.0
    reach_um: float | None = None
    note: str = ""
    stale: bool = False


def grey_levels(image: Image) -> tuple[float, float]:
    """Black and white that show both a small bead and its background."""
    coarse = image[:: max(len(image) // 256, 1), :: max(len(image) // 256, 1)]
    low, high, middle = float(coarse.min()), float(coarse.max()), float(coarse.mean())
    return min(low, 0.8 * middle), max(high, 1.2 * middle, low + 1)  # Plain noise stays grey.


class SampleView(QWidget):
    """x is to the right and y is down, as on the sensor."""

    pointed = pyqtSignal(float, float, arguments=["x_um", "y_um"])
    nudged = pyqtSignal(float, float, bool, arguments=["right_um", "down_um", "key_held"])

    def __init__(self) -> None:
        super().__init__()
        self.marks = Marks()
        self._picture: QImage | None = None
        self._bounds_um = QRectF(-2.5, -2.5, 5, 5)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(200, 130)

    def set_image(self, image: Image | None, levels: tuple[float, float] = (0, 1)) -> None:
        self._picture = None
        if image is not None:
            low, high = levels
            scaled = (image.astype(np.float32) - low) * (255 / (high - low))
            grey = scaled.clip(0, 255).astype(np.uint8)
            height, width = grey.shape
            form = QImage.Format.Format_Grayscale8
            self._picture = QImage(grey.tobytes(), width, height, width, form).copy()

    def set_bounds(self, view: View, corner_px: tuple[int, ...], size_px: tuple[int, ...]) -> None:
        """Where the image lies on the sensor: its left and top, and its width and height."""
        left_um, top_um = view.to_um((corner_px[0] - 0.5, corner_px[1] - 0.5))
        width_um, height_um = (side * view.pixel_size_um for side in size_px)
        self._bounds_um = QRectF(left_um, top_um, width_um, height_um)

    def point_of(self, at_um: Point) -> QPointF:
        offset_um = QPointF(*at_um) - self._bounds_um.center()
        return QRectF(self.rect()).center() + offset_um * self._zoom

    @property
    def _zoom(self) -> float:
        """Screen pixels in a µm."""
        return min(self.width() / self._bounds_um.width(), self.height() / self._bounds_um.height())

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and event.buttons() & Qt.MouseButton.LeftButton:
            offset = event.position() - QRectF(self.rect()).center()
            at_um = self._bounds_um.center() + offset / self._zoom
            self.pointed.emit(at_um.x(), at_um.y())

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event is None or event.key() not in _ARROWS:
            super().keyPressEvent(event)
            return
        long = event.modifiers() & Qt.KeyboardModifier.ShiftModifier
        step_um, (right, down) = _LONG_STEP_UM if long else _STEP_UM, _ARROWS[event.key()]
        self.nudged.emit(right * step_um, down * step_um, event.isAutoRepeat())

    def paintEvent(self, event: QPaintEvent | None) -> None:
        painter, bounds = QPainter(self), self._bounds_um
        painter.fillRect(self.rect(), QColor(theme.CANVAS))
        frame = QRectF(self.point_of((bounds.left(), bounds.top())), bounds.size() * self._zoom)
        if self._picture:
            painter.drawImage(frame, self._picture)
        if self.marks.stale:
            painter.fillRect(frame, QColor(0, 0, 0, 140))
            painter.fillRect(frame, QBrush(QColor(theme.ALARM), Qt.BrushStyle.BDiagPattern))
        if self.hasFocus():
            painter.setPen(QColor(theme.ACCENT))
            painter.drawRect(self.rect().adjusted(0, 0, -1, -1))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._draw_marks(painter)
        self._draw_scale_bar(painter, frame)
        if self.marks.note:
            self._draw_text(painter, frame.topLeft() + QPointF(6, 6), self.marks.note)
        painter.end()

    def _draw_marks(self, painter: QPainter) -> None:
        marks = self.marks
        if reach := marks.reach_um:
            painter.setPen(QPen(QColor(theme.TEXT), 1, Qt.PenStyle.DashLine))
            painter.drawRect(QRectF(self.point_of((-reach, -reach)), self.point_of((reach, reach))))
        radius = max(0.58 * marks.bead_diameter_um * self._zoom, 5)
        painter.setPen(QPen(QColor(theme.TEXT), 1))
        for found_um in marks.found_um:
            painter.drawEllipse(self.point_of(found_um), radius + 3, radius + 3)
        painter.setPen(QPen(QColor(theme.BEAD), 2))
        for bead_um in marks.beads_um:
            painter.drawEllipse(self.point_of(bead_um), radius, radius)
        if marks.trap_um is None:
            return
        trap = self.point_of(marks.trap_um)
        if marks.target_um and math.dist(marks.target_um, marks.trap_um) > 0.02:
            target = self.point_of(marks.target_um)
            painter.setPen(QPen(QColor(theme.TRAP), 1.5, Qt.PenStyle.DotLine))
            painter.drawLine(trap, target)
            painter.drawRect(QRectF(target.x() - 4, target.y() - 4, 8, 8))
        arm = min(max(radius / 6, 6), 14)
        for colour, width in (("black", 4), (theme.TRAP if marks.lit else theme.TEXT, 2)):
            painter.setPen(QPen(QColor(colour), width))
            for half in (QPointF(arm, 0), QPointF(0, arm)):
                painter.drawLine(trap - half, trap + half)

    def _draw_scale_bar(self, painter: QPainter, frame: QRectF) -> None:
        most_um = self._bounds_um.width() / 4
        decade = 10.0 ** math.floor(math.log10(most_um))
        length_um = max(step * decade for step in (1, 2, 5) if step * decade <= most_um)
        corner = frame.bottomLeft() + QPointF(6, -10 - painter.fontMetrics().height())
        self._draw_text(painter, corner, f"{length_um:g} µm", length_um * self._zoom)

    def _draw_text(self, painter: QPainter, corner: QPointF, text: str, bar: float = 0) -> None:
        """On a dark plate, after a white bar of this length if there is one."""
        metrics, indent = painter.fontMetrics(), 5 + bar + 6 * bool(bar)
        width, height = indent + metrics.horizontalAdvance(text) + 5, metrics.height() + 4
        plate = QRectF(corner.x(), corner.y(), width, height)
        painter.fillRect(plate, QColor(0, 0, 0, 170))
        painter.fillRect(QRectF(plate.left() + 5, plate.center().y() - 2, bar, 4), QColor("white"))
        painter.setPen(QColor("white"))
        painter.drawText(plate.adjusted(indent, 0, 0, 0), Qt.AlignmentFlag.AlignVCenter, text)
