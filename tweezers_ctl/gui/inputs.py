"""Boxes that change only when the operator means them to. Use these in place of Qt's own."""

import re
from collections.abc import Iterable

from PyQt6.QtCore import QLocale, Qt
from PyQt6.QtGui import QValidator, QWheelEvent
from PyQt6.QtWidgets import QComboBox, QDoubleSpinBox, QSlider, QToolTip

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class NumberBox(QDoubleSpinBox):
    """Takes a decimal point or comma, and reports a value only once it is typed to the end.

    Qt's own box drops each key that does not fit, which turns 0,5 into 5 and 500 into 50. This one
    takes any text, and springs back with the reason if the whole is not a number in its range.
    """

    def __init__(self, least: float, most: float, step: float, decimals: int, unit: str) -> None:
        super().__init__()
        self._unit = unit
        self.setLocale(QLocale.c())
        self.setDecimals(decimals)
        self.setRange(least, most)
        self.setSingleStep(step)
        self.setSuffix(f" {unit}")
        self.setKeyboardTracking(False)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def show_value(self, value: float) -> None:
        """Without giving an order, and without undoing what is being typed."""
        typing = self.hasFocus() and self.cleanText() != self.textFromValue(self.value())
        if (value := round(value, self.decimals()) + 0.0) != self.value() and not typing:
            self.blockSignals(True)
            self.setValue(value)
            self.blockSignals(False)

    def show_range(self, least: float, most: float) -> None:
        """Without giving an order."""
        least, most = round(least, self.decimals()), round(most, self.decimals())
        if (least, most) != (self.minimum(), self.maximum()):
            self.blockSignals(True)
            self.setRange(least, most)
            self.blockSignals(False)

    def validate(self, input: str | None, pos: int) -> tuple[QValidator.State, str, int]:
        good = self._number(input) is not None
        return (
            QValidator.State.Acceptable if good else QValidator.State.Intermediate,
            input or "",
            pos,
        )

    def valueFromText(self, text: str | None) -> float:
        number = self._number(text)
        return self.value() if number is None else number

    def fixup(self, str: str | None) -> str:
        QToolTip.showText(
            self.mapToGlobal(self.rect().bottomLeft()),
            f"Not changed. Type a number from {self.minimum():g} to {self.maximum():g} "
            f"{self._unit}, with no mark between the thousands.",
        )
        return self.textFromValue(self.value()) + self.suffix()

    def wheelEvent(self, e: QWheelEvent | None) -> None:
        if self.hasFocus():
            super().wheelEvent(e)
        elif e:
            e.ignore()

    def _number(self, text: str | None) -> float | None:
        word = (text or "").replace(self._unit, "").strip().replace("−", "-")
        if not _NUMBER.fullmatch(word) or _THOUSANDS.fullmatch(word):
            return None
        number = float(word.replace(",", "."))
        inside = self.minimum() <= number <= self.maximum()
        return round(number, self.decimals()) if inside else None


class Choice(QComboBox):
    """The wheel scrolls what is behind it. A list that is open still scrolls."""

    def __init__(self, items: Iterable[str] = ()) -> None:
        super().__init__()
        self.addItems(items)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, e: QWheelEvent | None) -> None:
        if e:
            e.ignore()


class Slider(QSlider):
    def __init__(self, least: int, most: int) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self.setRange(least, most)

    def wheelEvent(self, e: QWheelEvent | None) -> None:
        if self.hasFocus():
            super().wheelEvent(e)
        elif e:
            e.ignore()
