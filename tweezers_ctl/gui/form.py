"""The widgets of a form that `session.forms` describes. A bad value is flagged where it stands."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QComboBox, QGridLayout, QLineEdit, QWidget

from tweezers_ctl.gui.inputs import Choice
from tweezers_ctl.gui.widgets import button, choose_file, label, lay_out, set_tip, tell
from tweezers_ctl.session.forms import REPLACED_BY, FormField

_LONGEST_SHOWN_LIST = 200


class Form(QWidget):
    """Attributes: `editors` has the widget of each key, and `tables` the form of each table."""

    changed = pyqtSignal(arguments=[])

    def __init__(self, fields: list[FormField], values: Mapping[str, Any]) -> None:
        super().__init__()
        self._fields = {field.key: field for field in fields}
        self.editors: dict[str, QWidget] = {}
        self.tables: dict[str, Form] = {}
        self._variants: dict[str, dict[str, Form]] = {}
        self.messages = {key: label(role="problem", wrap=True) for key in self._fields}
        self._long_lists: dict[str, Any] = {}
        self._grid = grid = QGridLayout()
        grid.setVerticalSpacing(4)
        grid.setColumnStretch(1, 1)
        grid.setColumnMinimumWidth(0, self.fontMetrics().horizontalAdvance("Releases per trial "))
        grid.setColumnMinimumWidth(2, self.fontMetrics().horizontalAdvance("s or auto"))
        lay_out(self, grid, 0)
        for place, field in enumerate(fields):
            self._add(field, values.get(field.key, field.default), 3 * place)
        for key, other in REPLACED_BY.items():
            _make_rivals(self.editors.get(key), self.editors.get(other))

    def draft(self) -> dict[str, Any]:
        """What stands in the form, right or wrong, as plain data for `take_draft`."""
        draft: dict[str, Any] = {}
        for key, editor in self.editors.items():
            if isinstance(editor, QLineEdit):
                draft[key] = editor.text() or self._long_lists.get(key, "")
            else:
                draft[key] = self._value(key, editor)
            for kind, table in self._variants.get(key, {}).items():
                draft[f"{key}.{kind}"] = table.draft()
        return draft

    def take_draft(self, draft: Mapping[str, Any]) -> None:
        """Whatever does not fit this form is passed over."""
        for key, editor in self.editors.items():
            value = draft.get(key)
            if isinstance(editor, QLineEdit) and isinstance(value, str):
                self._show_text(self._fields[key], editor, None)
                editor.setText(value)
                editor.setCursorPosition(0)
            elif isinstance(editor, QLineEdit) and isinstance(value, list):
                self._show_text(self._fields[key], editor, value)
            elif isinstance(editor, QCheckBox) and isinstance(value, bool):
                editor.setChecked(value)
            elif isinstance(editor, QComboBox) and key in draft:
                options = [editor.itemData(place) for place in range(editor.count())]
                if value in options:
                    editor.setCurrentIndex(options.index(value))
            for kind, table in self._variants.get(key, {}).items():
                if isinstance(inner := draft.get(f"{key}.{kind}"), dict):
                    table.take_draft(inner)

    def read(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The content of a settings file, and by dotted key what could not be read."""
        content: dict[str, Any] = {}
        problems: dict[str, str] = {}
        for key, editor in self.editors.items():
            try:
                value = self._value(key, editor)
            except ValueError as error:
                problems[key] = str(error)
                continue
            if table := self.tables.get(key):
                inner, wrong = table.read()
                value = {"kind": value, **inner} if value else inner
                problems |= {f"{key}.{name}": message for name, message in wrong.items()}
            if value is not None or self._fields[key].optional:
                content[key] = value
        return content, problems

    def flag(self, problems: Mapping[str, str]) -> list[str]:
        """Show these problems and no others. Returns those that belong to no field."""
        left = dict(problems)
        for dotted, form, key in self._places():
            message, editor = left.pop(dotted, ""), form.editors[key]
            tell(form.messages[key], message)
            if bool(editor.property("bad")) != bool(message):
                editor.setProperty("bad", bool(message))
                if style := editor.style():  # Qt looks at the property only when asked to.
                    style.unpolish(editor)
                    style.polish(editor)
        return list(left.values())

    def _places(self, within: str = "") -> Iterator[tuple[str, "Form", str]]:
        for key in self.editors:
            yield within + key, self, key
            if key in self.tables:
                yield from self.tables[key]._places(f"{within}{key}.")

    def _value(self, key: str, editor: QWidget) -> Any:
        if isinstance(editor, QCheckBox):
            return editor.isChecked()
        if isinstance(editor, QComboBox):
            return editor.currentData()
        assert isinstance(editor, QLineEdit)
        if not editor.text() and key in self._long_lists:
            return self._long_lists[key]
        return self._fields[key].value_of(editor.text())

    def _add(self, field: FormField, value: Any, line: int) -> None:
        name = label(field.label, "title" if field.shape == "table" else "")
        editor = self.editors[field.key] = self._editor(field, value, line)
        editor.setAccessibleName(field.label)
        editor.setAccessibleDescription(field.help)
        beside: QWidget = label(
            " or ".join([field.unit, *field.choices]) if field.shape == "number" else field.unit,
            "muted",
        )
        if field.key == "file" and isinstance(editor, QLineEdit):
            beside = button("…", lambda: self._browse(editor), "Choose a file.")
        for place, widget in enumerate((name, editor, beside)):
            self._grid.addWidget(widget, line, place)
        for widget in (name, editor):
            set_tip(widget, f"{field.key}: {field.help}" if field.help else field.key)
        self._grid.addWidget(self.messages[field.key], line + 1, 0, 1, 3)
        self.messages[field.key].hide()

    def _editor(self, field: FormField, value: Any, line: int) -> QWidget:
        if field.shape == "switch":
            switch = QCheckBox()
            switch.setChecked(bool(value))
            switch.toggled.connect(self.changed)
            return switch
        if field.shape in ("choice", "table"):
            return self._chooser(field, value, line)
        text = QLineEdit()
        self._show_text(field, text, value)
        text.textChanged.connect(self.changed)
        return text

    def _show_text(self, field: FormField, editor: QLineEdit, value: Any) -> None:
        self._long_lists.pop(field.key, None)
        if isinstance(value, list) and len(value) > _LONGEST_SHOWN_LIST:
            self._long_lists[field.key] = value
            editor.clear()
            editor.setPlaceholderText(f"{len(value):,} values, kept as they are")
        else:
            editor.setText(field.text_of(value))
            editor.setCursorPosition(0)
            editor.setPlaceholderText("optional" if field.optional else "")

    def _chooser(self, field: FormField, value: Any, line: int) -> QComboBox:
        chooser, table = Choice(), field.shape == "table"
        for choice in [None] * field.optional + list(field.variants or field.choices):
            left_out = "none" if table else "not given"
            chooser.addItem(left_out if choice is None else str(choice).replace("_", " "), choice)
        if not table:
            chooser.setCurrentIndex(max(chooser.findData(value), 0))
        elif value is not None:
            chooser.setCurrentIndex(max(chooser.findData(value.get("kind", "")), 0))
        if table:
            self._add_tables(field, chooser.currentData(), value or {}, line)
            chooser.currentIndexChanged.connect(
                lambda: self._show_table(field.key, chooser.currentData())
            )
        chooser.currentIndexChanged.connect(self.changed)
        return chooser

    def _add_tables(self, field: FormField, chosen: str | None, values: Any, line: int) -> None:
        """One for each kind, so that none loses its values while another is shown."""
        tables = self._variants[field.key] = {}
        for kind, fields in field.variants.items():
            table = tables[kind] = Form(fields, values if kind == chosen else {})
            table.changed.connect(self.changed)
            table._grid.setContentsMargins(12, 0, 0, 6)
            table._grid.setColumnMinimumWidth(0, self._grid.columnMinimumWidth(0) - 12)
            self._grid.addWidget(table, line + 2, 0, 1, 3)
        self._show_table(field.key, chosen)

    def _show_table(self, key: str, chosen: str | None) -> None:
        self.tables.pop(key, None)
        for kind, table in self._variants[key].items():
            table.setVisible(kind == chosen)
            if kind == chosen:
                self.tables[key] = table

    def _browse(self, editor: QLineEdit) -> None:
        choose_file(
            self, "Choose a file", Path(), "All files (*)", lambda p: editor.setText(str(p))
        )


def _make_rivals(usual: QWidget | None, other: QWidget | None) -> None:
    """`usual` is struck out while `other` is given, and typing in it empties `other`."""
    if isinstance(usual, QLineEdit) and isinstance(other, QLineEdit):

        def strike() -> None:
            font = usual.font()
            font.setStrikeOut(bool(other.text().strip()))
            usual.setFont(font)

        usual.textEdited.connect(other.clear)
        other.textChanged.connect(strike)
        strike()
