"""A plan's list of steps, beside the form of the chosen one."""

from collections.abc import Mapping
from functools import partial

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QHeaderView, QTabWidget, QTreeWidget, QTreeWidgetItem, QWidget

from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    form,
    holder,
    label,
    plain_tip,
    row,
    scrolling,
    text_field,
)
from sensorbench.app.gui.wizards.plans.settings import SettingList, put
from sensorbench.app.gui.wizards.plans.step import StepForm
from sensorbench.core import Bench
from sensorbench.core.plans.draft import PlanDraft

STEP, TIME, STATE = range(3)
NEW_STEP = "measure noise"


class PlanEditor(QWidget):
    """The list's first row stands for the whole plan, so a step's row is its number."""

    changed = Signal()
    draft: PlanDraft

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self.list = QTreeWidget()
        self.list.setRootIsDecorated(False)
        self.list.setHeaderLabels(["Step", "Time", "State"])
        self.list.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.list.currentItemChanged.connect(self._show_chosen)
        self.add = button("&Add", "A new step, after the chosen one.", self._add, "plus")
        self.remove = button("&Remove", "Remove the chosen step.", self._remove, "minus")
        self.up = button("", "Run it earlier.", partial(self._move, -1), "arrow-up")
        self.down = button("", "Run it later.", partial(self._move, 1), "arrow-down")
        self.name = text_field("Under another name, it is saved as a new plan in the project.")
        self.title = text_field("What the plan is for.", "Optional")
        self.settings, self.step = SettingList(), StepForm(bench)
        for field in (self.name, self.title):
            field.textEdited.connect(self._put_names)
        for part in (self.settings, self.step):
            part.changed.connect(self._tell)
        self._whole = QWidget()
        names = form(("Name", self.name), ("Title", self.title))
        self._whole.setLayout(column(names, label("Settings for every step:"), self.settings, None))
        self._forms = holder(column(self._whole, self.step))
        self._buttons = holder(row(self.add, self.remove, None, self.up, self.down))
        self.tabs = QTabWidget()
        self.tabs.addTab(scrolling(self._forms), "Edit")
        self.setLayout(layout := row(column(self.list, self._buttons), self.tabs))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setStretch(0, 2)
        layout.setStretch(1, 3)

    @property
    def number(self) -> int:
        return self.list.currentIndex().row()

    def edit(self, draft: PlanDraft, number: int = 1) -> None:
        self.draft = draft
        self.name.setText(draft.name)
        self.title.setText(draft.head.get("title", ""))
        self._list_steps(number)

    def lock(self, is_locked: bool) -> None:
        """The steps can still be looked at."""
        self._forms.setEnabled(not is_locked)
        self._buttons.setEnabled(not is_locked)

    def show_column(self, at: int, texts: Mapping[int, str], tips: Mapping[int, str] = {}) -> None:
        """The texts are by the steps' numbers."""
        for number in range(self.list.topLevelItemCount()):
            if item := self.list.topLevelItem(number):
                item.setText(at, texts.get(number, ""))
                item.setToolTip(at, plain_tip(tips.get(number, "")))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Return in a field must not start the plan."""
        is_return = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        event.setAccepted(is_return)

    def _list_steps(self, number: int) -> None:
        with QSignalBlocker(self.list):
            self.list.clear()
            items = [QTreeWidgetItem(self.list) for _ in range(len(self.draft.steps) + 1)]
        self.list.setCurrentItem(items[min(number, len(items) - 1)])
        self._tell()

    def _show_chosen(self) -> None:
        number, bench, steps = self.number, self._bench, self.draft.steps
        self._whole.setVisible(number < 1)
        self.step.setVisible(number > 0)
        if number > 0:
            self.step.edit(steps[number - 1])
        else:
            self.settings.edit(
                self.draft.head, {**bench.settings.parameters, **bench.chip.parameters}
            )
        self.remove.setEnabled(number > 0 and len(steps) > 1)
        self.up.setEnabled(number > 1)
        self.down.setEnabled(0 < number < len(steps))
        if self._forms.isEnabled():
            self.tabs.setCurrentIndex(0)

    def _add(self) -> None:
        self.draft.steps.insert(self.number, {"run": NEW_STEP})
        self._list_steps(self.number + 1)
        self.step.procedure.setFocus()

    def _remove(self) -> None:
        del self.draft.steps[self.number - 1]
        self._list_steps(self.number)

    def _move(self, by: int) -> None:
        steps, at = self.draft.steps, self.number - 1
        steps.insert(at + by, steps.pop(at))
        self._list_steps(self.number + by)

    def _put_names(self) -> None:
        self.draft.name = self.name.text().strip()
        put(self.draft.head, "title", self.title.text().strip())
        self._tell()

    def _tell(self) -> None:
        names = {n: f"{n}. {step['run']}" for n, step in enumerate(self.draft.steps, 1)}
        self.show_column(STEP, {0: "Whole plan"} | names)
        self.changed.emit()
