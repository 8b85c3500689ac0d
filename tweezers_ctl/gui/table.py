"""A read-only list with columns, whose rows stand for objects."""

from collections.abc import Sequence
from typing import Generic, TypeVar

from pydantic import BaseModel
from PyQt6.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from tweezers_ctl.session.forms import settings_rows

Thing = TypeVar("Thing")


class Table(QTreeWidget, Generic[Thing]):
    """The selection stays with its object when the rows change. The first column takes the room."""

    def __init__(self, headings: list[str]) -> None:
        super().__init__()
        self._things: list[Thing] = []
        self._cells: list[list[str]] = []
        self.setHeaderLabels(headings)
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setAllColumnsShowFocus(True)
        header = self.header()
        assert header
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)

    @property
    def chosen(self) -> Thing | None:
        place = self.currentIndex().row()
        return self._things[place] if 0 <= place < len(self._things) else None

    @property
    def all_chosen(self) -> list[Thing]:
        places = sorted({index.row() for index in self.selectedIndexes()})
        return [self._things[place] for place in places]

    def choose(self, thing: Thing | None) -> None:
        if thing is not None and thing in self._things:
            self.setCurrentItem(self.topLevelItem(self._things.index(thing)))

    def fill(self, things: Sequence[Thing], cells: list[list[str]]) -> None:
        if list(things) != self._things:
            chosen, others, self._things = self.chosen, self.all_chosen, list(things)
            self.blockSignals(True)
            self.clear()
            self.addTopLevelItems([QTreeWidgetItem(texts) for texts in cells])
            self.choose(chosen)
            for place, thing in enumerate(things):
                if thing in others and (item := self.topLevelItem(place)):
                    item.setSelected(True)
            self.blockSignals(False)
        else:
            for place, (texts, before) in enumerate(zip(cells, self._cells, strict=True)):
                if texts != before and (item := self.topLevelItem(place)):
                    for number, text in enumerate(texts):
                        item.setText(number, text)
        self._cells = cells


class SettingsTable(Table[int]):
    """The settings of an experiment, to read."""

    def __init__(self) -> None:
        super().__init__(["Setting", "Value"])
        self._settings: BaseModel | None = None
        self.setHeaderHidden(True)
        self.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        if header := self.header():
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.ResizeToContents)
            header.setStretchLastSection(True)

    def show_settings(self, settings: BaseModel | None) -> None:
        if settings is not self._settings:
            self._settings = settings
            rows = settings_rows(settings) if settings else []
            self.fill(range(len(rows)), rows)
