"""What the operator chooses before a calibration begins."""

from pathlib import Path
from typing import get_args

from PyQt6.QtWidgets import QFormLayout, QLineEdit, QWidget

from calibration.mapping.record import Method, PixelSize, Plan
from tweezers_ctl.errors import InputError
from tweezers_ctl.field.pixel_size import Micrometer, stored_pixel_size
from tweezers_ctl.field.report import promise_of
from tweezers_ctl.gui.inputs import Choice, NumberBox
from tweezers_ctl.gui.widgets import (
    button,
    choose_file,
    label,
    lay_out,
    row,
    set_tip,
    tell,
)
from tweezers_ctl.session.session import Session

_SOURCES = ("As the rig has it", "Image of a stage micrometer", "From an earlier calibration")
_OF_RIG, _OF_IMAGE = 0, 1


class WizardSetup(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._held = session, False
        self.minutes = NumberBox(1, 600, 5, 0, "min")
        self.minutes.setValue(30)
        self.method = Choice()
        self.method.addItems(get_args(Method))
        set_tip(self.method, "Active steps the trap. Passive only watches, and needs far longer.")
        self._expected, self._problem = label("", "muted", True), label("", "problem", True)
        self.source, self.file = Choice(), QLineEdit()
        self.source.addItems(_SOURCES)
        self._browse = button("…", self._choose, "Choose the file.")
        self.pitch = NumberBox(0.1, 1000, 1, 2, "µm")
        self.pitch.setValue(10)
        set_tip(self.pitch, "From one line of the micrometer to the next.")
        self._form = form = QFormLayout()
        form.addRow("Bench time", self.minutes)
        form.addRow("Method", self.method)
        form.addRow(self._expected)
        form.addRow(self._problem)
        form.addRow("Pixel size", self.source)
        self._file_row = row(self.file, self._browse)
        form.addRow("File", self._file_row)
        form.addRow("Line pitch", self.pitch)
        lay_out(self, form, 2)
        self.minutes.valueChanged.connect(self.predict)
        self.method.currentIndexChanged.connect(self.predict)
        self.source.currentIndexChanged.connect(self.predict)
        self.predict()

    @property
    def chosen_method(self) -> Method:
        method: Method = get_args(Method)[self.method.currentIndex()]
        return method

    def hold_to(self, plan: Plan | None) -> None:
        """The time and the method of a calibration that is under way cannot be changed."""
        if plan is None and self._held:
            self.predict()
        self._held = plan is not None
        self.minutes.setEnabled(plan is None)
        self.method.setEnabled(plan is None)
        if plan:
            self.minutes.setValue(plan.minutes)
            self.method.setCurrentText(plan.method)
            tell(self._expected, promise_of(plan))

    def pixel_size(self) -> Micrometer | PixelSize | None:
        source, name = self.source.currentIndex(), self.file.text().strip()
        if source == _OF_RIG:
            return None
        if not name:
            raise InputError("The pixel size is to come from a file. Choose that file.")
        if source == _OF_IMAGE:
            return Micrometer(Path(name), self.pitch.value())
        return stored_pixel_size(Path(name), self._session.settings)

    def predict(self) -> None:
        self._form.setRowVisible(self._file_row, self.source.currentIndex() != _OF_RIG)
        self._form.setRowVisible(self.pitch, self.source.currentIndex() == _OF_IMAGE)
        expected = problem = ""
        try:
            plan = self._session.calibrating.predict(self.minutes.value(), self.chosen_method)
            expected = promise_of(plan)
        except InputError as error:
            problem = str(error)
        tell(self._expected, expected)
        tell(self._problem, problem)

    def _choose(self) -> None:
        start = self._session.folder
        choose_file(
            self, "Choose a file", start, "All files (*)", lambda p: self.file.setText(str(p))
        )
