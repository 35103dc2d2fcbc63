"""The settings that a plan or one of its steps makes, and how it waits for them."""

from collections.abc import Mapping

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    combo_box,
    label,
    narrow,
    row,
    text_field,
)
from sensorbench.core.io.forms import Table, parse_scalar
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.plans.draft import parse_values, values_text

MODES = {"Set to": "set", "Go over": "over"}
WAITS = {  # By key: the words before its field, its hint and its tip.
    "settle_s": ("Then wait", "0 s", "Seconds to wait once it is there."),
    "tolerance": ("within ±", "any", "How near its reading must be, in its own unit."),
    "settle_timeout_s": ("Give up after", "3600 s", "Seconds, if the reading does not get there."),
}


def put(table: Table, key: str, value: object) -> None:
    """Leave out a key that is empty or off, as a person would."""
    if value:
        table[key] = value
    else:
        table.pop(key, None)


class SettingRow(QWidget):
    changed = Signal()

    def __init__(self, knobs: Mapping[str, Parameter], name: str, table: Table, is_step: bool):
        super().__init__()
        self._knobs = knobs
        self.name = narrow(combo_box({**knobs, name: None}, "The setting.", self._tell))
        self.name.setCurrentText(name)
        tip = "One value, or a point at each of several. The last setting changes fastest."
        self.mode = combo_box([*MODES][: 1 + is_step], tip, self._tell)
        self.mode.setCurrentIndex(int(name in table.get("over", ())))
        given = (table.get("set", {}) | table.get("over", {})).get(name, "")
        tip = "To go over values, list them as 20; 30; 40, or give FROM:TO:POINTS as 20:50:4."
        self.values = text_field(tip, text=values_text(given))
        self.values.editingFinished.connect(self._show_as_read)
        self.remove = button("", "Remove this setting.", lambda: None, "close")
        rule, waits = table.get("settle", {}).get(name, {}), row()
        self.waits = {}
        for key, (words, hint, tip) in WAITS.items():
            self.waits[key] = text_field(tip, hint, values_text(rule.get(key, "")))
            waits.addWidget(label(words))
            waits.addWidget(self.waits[key])
        for field in (self.values, *self.waits.values()):
            field.textEdited.connect(self._tell)
        self.setLayout(layout := column(row(self.name, self.mode, self.values, self.remove), waits))
        layout.setContentsMargins(0, 6, 0, 0)
        self._hint()

    def add_to(self, tables: dict[str, Table]) -> None:
        """With a wait and no value, it holds wherever else the setting is made."""
        name, mode, text = (
            self.name.currentText(),
            MODES[self.mode.currentText()],
            self.values.text(),
        )
        typed = {key: field.text().strip() for key, field in self.waits.items()}
        if rule := {key: parse_scalar(own.rstrip(" s")) for key, own in typed.items() if own}:
            tables["settle"][name] = rule
        if mode == "over":
            tables[mode][name] = parse_values(text)
        elif text.strip() or not rule:
            tables[mode][name] = parse_scalar(text)

    def _show_as_read(self) -> None:
        """So that 20,30 is seen to be one value."""
        self.values.setText(values_text(parse_values(self.values.text())))

    def _hint(self) -> None:
        if knob := self._knobs.get(self.name.currentText()):
            span = f"{knob.low:g} to {knob.high:g} {knob.unit}"
            self.values.setPlaceholderText("; ".join(knob.names.values()) or span)

    def _tell(self, _: str) -> None:
        self._hint()
        self.changed.emit()


class SettingList(QWidget):
    """Edits `set`, `over` and `settle` of a table in place."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[SettingRow] = []
        self._table: Table = {}
        self._knobs: Mapping[str, Parameter] = {}
        tip = "Of the sensor or an instrument; or a parameter, to go over its values."
        self.add = button("Add a setting", tip, self._add_unused, "plus")
        self._layout = column(row(self.add, None))
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(self._layout)

    def edit(self, table: Table, knobs: Mapping[str, Parameter]) -> None:
        for old in [*self.rows]:
            self._drop(old)
        self._table, self._knobs = table, knobs
        for name in table.get("set", {}) | table.get("over", {}) | table.get("settle", {}):
            self._add(name)
        self._offer_unused()

    def _add(self, name: str) -> None:
        self.rows.append(new := SettingRow(self._knobs, name, self._table, "run" in self._table))
        new.changed.connect(self._write)
        new.remove.clicked.connect(self._remove)
        self._layout.insertWidget(len(self.rows) - 1, new)

    def _unused(self) -> list[str]:
        used = [own.name.currentText() for own in self.rows]
        return [name for name in self._knobs if name not in used]

    def _offer_unused(self) -> None:
        """A setting has one row, or else one of its values would be dropped unseen."""
        self.add.setEnabled(bool(unused := self._unused()))
        for own in self.rows:
            name = own.name.currentText()
            own.name.clear()
            own.name.addItems([k for k in {**self._knobs, name: 0} if k == name or k in unused])
            own.name.setCurrentText(name)

    def _add_unused(self) -> None:
        self._add(self._unused()[0])
        self.rows[-1].name.setFocus()
        self._write()

    def _remove(self) -> None:
        self._drop(next(own for own in self.rows if own.remove is self.sender()))
        self._write()

    def _drop(self, old: SettingRow) -> None:
        self.rows.remove(old)
        self._layout.removeWidget(old)
        old.hide()
        old.deleteLater()

    def _write(self) -> None:
        tables: dict[str, Table] = {"set": {}, "over": {}, "settle": {}}
        for own in self.rows:
            own.add_to(tables)
        for key, table in tables.items():
            put(self._table, key, table)
        self._offer_unused()
        self.changed.emit()
