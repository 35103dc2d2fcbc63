"""The controller's registers, and the link's statistics."""

from PySide6.QtWidgets import QTreeWidget, QTreeWidgetItem, QWidget

from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, combo_box, label, row, text_field
from sensorbench.app.gui.widgets.pacing import Throttle
from sensorbench.core.bench import registers
from sensorbench.core.bench.registers import MEANINGS, WRITABLE

REFRESH_S = 0.5


class RegisterPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._reading = Throttle(REFRESH_S)
        self.table = exportable(QTreeWidget(), "registers")
        self.table.setRootIsDecorated(False)
        self.table.setAlternatingRowColors(True)
        self.table.setHeaderLabels(["Register", "Hexadecimal", "Decimal"])
        self.items = {name: QTreeWidgetItem(self.table, [name]) for name in MEANINGS}
        for name, item in self.items.items():
            item.setToolTip(0, MEANINGS[name])
        self.table.resizeColumnToContents(0)
        self.meaning = label("Click a register to see what it is for.", wrap=True)
        self.table.currentItemChanged.connect(self._choose)
        self.name = combo_box(WRITABLE, "The register to write.")
        self.name.setCurrentText("SCRATCH")
        self.value = text_field("The value to write, in decimal or hexadecimal.", "42 or 0x2A")
        self.value.returnPressed.connect(self._write)
        tip = "The driver puts right a change that disturbs its run."
        self.write = button("Write", tip, self._write, "pencil")
        self.link = label(wrap=True)
        writing = row(self.name, self.value, self.write)
        self.setLayout(column(self.table, self.meaning, writing, self.link))
        session.ticked.connect(self._refresh)

    def _choose(self, item: QTreeWidgetItem) -> None:
        self.meaning.setText(MEANINGS[item.text(0)])
        self.name.setCurrentText(item.text(0))

    def _refresh(self) -> None:
        session = self._session
        if (
            not session.bench.controller
            or self.visibleRegion().isEmpty()
            or not self._reading.is_due()
        ):
            return
        self.link.setText(registers.link_summary(session.bench))
        self.write.setEnabled(not session.held)
        if session.status.fault:
            self._show({})
        elif session.idle and not session.held:
            session.do(
                lambda live_session: registers.read_registers(live_session.bench),
                self._show,
                lambda _: self._show({}),
            )

    def _show(self, values: dict[str, int]) -> None:
        for name, item in self.items.items():
            item.setText(1, f"0x{values[name]:08X}" if name in values else "–")
            item.setText(2, str(values.get(name, "–")))

    def _write(self) -> None:
        name, text = self.name.currentText(), self.value.text()
        if not self._session.held:
            self._session.do(
                lambda live_session: registers.write_register(live_session.bench, name, text)
            )
