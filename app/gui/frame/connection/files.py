"""The pages that edit a stream's chip file and a bench file."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QLineEdit, QListWidget, QMenu, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    combo_box,
    form,
    label,
    row,
    scrolling,
    text_field,
    tipped,
)
from sensorbench.app.gui.widgets.key_form import KeyForm
from sensorbench.core import InputError
from sensorbench.core.bench import bench_file
from sensorbench.core.bench.bench_file import KEYS, BenchFile, Use
from sensorbench.core.io.filing import OutputNaming
from sensorbench.core.io.forms import Table, TomlDraft
from sensorbench.core.io.settings import Settings
from sensorbench.core.sensors import catalog
from sensorbench.core.sources.stream.keys import StreamFile
from sensorbench.core.sources.stream.source import check_stream

USES: dict[Use, str] = {
    "lamp": "Lamp",
    "meter": "Light meter",
    "supply": "Supply",
    "setting": "Setting, such as an oven or a bias",
}
KIND_TITLES = {
    "scpi": "Another SCPI instrument",
    "pymeasure": "A PyMeasure driver",
    "manual": "By hand",
    "table": "A table of readings",
    "emulated": "The emulator's",
    "none": "None",
}
USUAL_KEYS = {
    "lamp": ("channel", "volts", "on_open", "on_close"),
    "meter": ("unit", "full_scale_reading", "dark_reading"),
    "supply": (),
    "setting": ("unit", "set", "read", "min", "max", "limit_amps", "safe", "bias"),
}
USUAL_STREAM_KEYS = (
    *("mosaic", "sync", "header_bytes", "kind", "trailer_bytes"),
    *("start", "exposure", "command"),
)


def typed_path(text: str) -> str:
    """A path that was copied on Windows comes in quotes."""
    return text.strip().strip('"')


class FilePage(QWidget):
    """Edits the file that a field names, or a new one if that is empty."""

    what, format_version = "", 1

    def __init__(self, session: Session, path: QLineEdit) -> None:
        super().__init__()
        self._session, self._path = session, path
        self._loaded: str | None = None
        self.draft = TomlDraft(self.format_version)
        self.form, self.note = KeyForm(), label(wrap=True)

    def load(self) -> None:
        """Follow the field. Edits of a new file go along to a name that is still free."""
        if (name := self._name()) == self._loaded:
            return
        self._loaded, is_there = name, bool(name) and Path(name).exists()
        self.note.clear()
        try:
            if is_there or self.draft.path:
                self.draft = TomlDraft(self.format_version, Path(name) if is_there else None)
        except InputError as error:
            self.draft = TomlDraft(self.format_version)
            self.note.setText(str(error))
        self.refresh()

    def save(self) -> bool:
        """Write any changes. False if the user gives no name. Raises InputError for a mistake."""
        self.load()
        if not self.draft.is_changed:
            return True
        self.form.require()
        self.check()
        path = self.draft.path or (Path(self._name()) if self._name() else None)
        if not path or (path.exists() and not self.draft.path):
            title = f"Save the {self.what}"
            # They serve every die, and a project that is moved takes them along.
            in_project = Settings(projects=[str(self._session.project.folder)])
            naming = OutputNaming(in_project, "", str(self.draft.table.get("name", "my")))
            path = dialogs.ask_save_path(self, naming, title, "TOML (*.toml)")
        if path:
            self.draft.save(path)
            self._loaded = str(path)
            self._path.setText(str(path))
        return bool(path)

    def _name(self) -> str:
        return typed_path(self._path.text())

    def refresh(self) -> None:
        """Show the draft."""
        raise NotImplementedError

    def check(self) -> None:
        raise NotImplementedError


class StreamPage(FilePage):
    what, format_version = "stream", catalog.FORMAT_VERSION

    def __init__(self, session: Session, path: QLineEdit) -> None:
        super().__init__(session, path)
        self.new_name = text_field("End it in its unit.", "A name, such as exposure_us")
        tip = "A value that the firmware takes by a command. Empty its fields to take it out."
        self.add = button("Add a setting", tip, self._add, "plus")
        hint = label("If you do not know the format, try File > Descramble on a dump.", wrap=True)
        self.setLayout(column(hint, scrolling(self.form), row(self.new_name, self.add), self.note))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Return in the field of a new name adds it, and does not connect."""
        if self.new_name.hasFocus() and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._add()
        else:
            super().keyPressEvent(event)

    def refresh(self) -> None:
        self.form.edit(StreamFile, self.draft.table, USUAL_STREAM_KEYS, hidden=["format_version"])

    def check(self) -> None:
        check_stream(self.draft.fields, "The Stream page")

    def _name(self) -> str:
        return "" if (name := super()._name()) in catalog.chip_names() else name

    def _add(self) -> None:
        if name := self.new_name.text().strip():
            stream = self.draft.table.setdefault("stream", {})
            stream.setdefault("settings", {}).setdefault(name, {})

            self.new_name.clear()
            self.refresh()


class InstrumentsPage(FilePage):
    what, format_version = "bench", bench_file.FORMAT_VERSION

    def __init__(self, session: Session, path: QLineEdit) -> None:
        super().__init__(session, path)
        self._entries: list[tuple[Use, Table]] = []
        self.entries = tipped(QListWidget(), "With no lamp here, it is manual or the source's own.")
        self.entries.currentRowChanged.connect(self._show_entry)
        add, menu = button("Add", "Add an instrument.", lambda: None, "plus"), QMenu(self)
        for use, title in USES.items():
            menu.addAction(title, partial(self.add, use))
        add.setMenu(menu)
        self.remove = button("Remove", "Take it out of the file.", self._remove, "delete-outline")
        self.model = combo_box((), "A known model brings its own commands.", self._choose)
        tip = "Ask for its identity and a reading. No output is switched on."
        self.test = button("Test", tip, self._test, "lan-connect")
        left = column(self.entries, row(add, self.remove))
        right = column(form(("Model", row(self.model, self.test))), scrolling(self.form), self.note)
        self.setLayout(layout := row(left, right))
        layout.setStretch(1, 1)

    def refresh(self, shown: object = None) -> None:
        self._entries = []
        for use, key in KEYS.items():
            held = self.draft.table.get(key, [])
            tables = held if isinstance(held, list) else [held]
            self._entries += [(use, one) for one in tables if isinstance(one, dict)]
        self.entries.clear()
        for use, table in self._entries:
            what = table.get("name") or table.get("model") or table.get("kind") or ""
            self.entries.addItem(f"{USES[use].partition(',')[0]}: {what}")
        places = (at for at, (_, table) in enumerate(self._entries) if table is shown)
        self.entries.setCurrentRow(next(places, 0))
        self._show_entry()

    def check(self) -> None:
        BenchFile.of(self.draft.fields, "The Instruments page")

    def add(self, use: Use) -> None:
        table, key = self.draft.table, KEYS[use]
        new = {"kind": "scpi"}
        if key == use:  # A bench has only one.
            table.setdefault(key, new)
        elif table.get(key):
            table[key].append(new)
        else:
            table[key] = [new]
        self.refresh(table[key] if key == use else table[key][-1])

    @property
    def _entry(self) -> tuple[Use, Table]:
        return self._entries[self.entries.currentRow()]

    def _show_entry(self) -> None:
        has_entry = self.entries.currentRow() >= 0
        for widget in (self.model, self.test, self.remove):
            widget.setEnabled(has_entry)
        self.model.clear()
        if not has_entry:
            self.form.edit(None, {})
            return
        use, table = self._entry
        kinds, whole = bench_file.instrument_kinds(use), bench_file.whole_table(use, table)
        given = [str(table["model"])] if table.get("model") else []
        for name in dict.fromkeys([*bench_file.instrument_models(use), *given]):
            self.model.addItem(name, "model")
        for kind in kinds:
            self.model.addItem(KIND_TITLES[kind], kind)
        kind = str(whole.get("kind", "scpi"))
        self.model.setCurrentText(given[0] if given else KIND_TITLES.get(kind, ""))
        of_model = bench_file.whole_table(use, {"model": given[0]}) if given else {}
        usual = [key for key in USUAL_KEYS[use] if key not in of_model or key == "volts"]
        self.form.edit(kinds.get(kind), table, usual, of_model, hidden=["model"])

    def _choose(self, text: str) -> None:
        """What was typed stays, if the new kind has such a key."""
        (use, table), choice = self._entry, self.model.currentData()
        struct = bench_file.instrument_kinds(use)["scpi" if choice == "model" else choice]
        for key in [*table]:
            if key == "model" or key not in struct.__struct_fields__:
                del table[key]
        table.update({"model": text} if choice == "model" else {"kind": choice})
        self.refresh(table)

    def _remove(self) -> None:
        (use, table), whole = self._entry, self.draft.table
        if isinstance(held := whole[KEYS[use]], list) and len(held) > 1:
            del held[next(at for at, one in enumerate(held) if one is table)]
        else:
            del whole[KEYS[use]]
        self.refresh()

    def _test(self) -> None:
        def show(outcome: object) -> None:
            self.note.setText(str(outcome))
            self.test.setEnabled(True)

        try:
            self.form.require()
        except InputError as error:
            show(error)
            return
        use, table = self._entry
        fields = dict(table)
        self.note.setText("Asking…")
        self.test.setEnabled(False)
        self._session.do(lambda _: bench_file.check_instrument(use, fields), show, show, owner=self)
