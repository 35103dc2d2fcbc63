"""A form for the keys of a file or a URL, made from their declaration."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QLineEdit, QWidget

from sensorbench.app.gui.widgets.basics import check_box, column, combo_box, form, text_field
from sensorbench.core import InputError
from sensorbench.core.io.forms import FormKey, Table, form_keys


class KeyForm(QWidget):
    """Edits a table in place. An empty field leaves its key out, so that the default holds."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, QLineEdit] = {}
        self._rare: list[QWidget] = []
        self._needed: dict[str, QLineEdit] = {}
        self._rows = form()
        self.more = check_box("All keys", "Also show those that are seldom needed.", self._unfold)
        self.setLayout(layout := column(self._rows, self.more, None))
        layout.setContentsMargins(0, 0, 0, 0)
        self.edit(None, {})

    def edit(
        self,
        struct: type | None,
        table: Table,
        usual: Collection[str] | None = None,
        defaults: Mapping[str, Any] | None = None,
        hidden: Collection[str] = (),
    ) -> None:
        """Keys that are given, needed or `usual` show at once; without `usual`, all do."""
        while self._rows.rowCount():
            self._rows.removeRow(0)
        self.fields, self._rare, self._needed = {}, [], {}
        for key in form_keys(struct, table) if struct else ():
            if (name := ".".join(key.path)) in hidden:
                continue
            default = key.get(defaults or {})
            is_needed = key.is_required and default is None
            hint = key.text(key.default if default is None else default)
            hint = f"Needed. {key.help}" if is_needed else hint or key.help
            widget, self.fields[name] = _field(key, key.text(key.get(table)), hint)
            self.fields[name].textChanged.connect(partial(self._put, key, table))
            self._rows.addRow(key.title, widget)
            if is_needed and len(key.path) < 3:  # An entry of a dict goes by emptying it.
                self._needed[key.title] = self.fields[name]
            is_usual = usual is None or key.path[-1] in usual or is_needed
            self._rare += [] if is_usual or key.get(table) is not None else [widget]
        self.more.setVisible(bool(self._rare))
        self._unfold(self.more.isChecked())

    def require(self) -> None:
        if empty := [title for title, line in self._needed.items() if not line.text().strip()]:
            raise InputError(f"Fill in: {', '.join(empty)}.")

    def _put(self, key: FormKey, table: Table, text: str) -> None:
        key.put(table, text)
        self.changed.emit()

    def _unfold(self, is_open: bool) -> None:
        for widget in self._rare:
            self._rows.setRowVisible(widget, is_open)


def _field(key: FormKey, text: str, hint: str) -> tuple[QWidget, QLineEdit]:
    tip = f"{key.help} Its key is {key.path[-1]}.".strip()
    line = text_field(tip, hint, text)
    if not key.choices:
        return line, line
    box = combo_box(["", *key.choices], tip)
    box.setLineEdit(line)
    box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
    box.setCompleter(None)  # type: ignore[arg-type]  # It would turn 12 into 12p.
    box.setEditText(text)
    return box, line
