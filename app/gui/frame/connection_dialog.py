"""Choosing the board, the chip and the instruments. Nothing is scanned or probed."""

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QDialog, QListWidget, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    button,
    column,
    combo_box,
    form,
    label,
    narrow,
    row,
    text_field,
    tipped,
)
from sensorbench.core.io.settings import Origin
from sensorbench.core.sensors.catalog import chip_names
from sensorbench.core.sources.registry import needs_no_chip
from sensorbench.hw.links.uartbone import serial_ports

KINDS = {
    "Emulator": "emu://",
    "Emulator, with dead and hot pixels": "emu://?seed=1&dead=3&hot=3",
    "Emulator, with a manual lamp": "emu://?lamp=manual",
    "Ethernet: type the board's address below": "udp://",
    "litex_server on this computer": "tcp://127.0.0.1:1234",
    "Your own Python driver: type its file and class below": "py://camera.py:Camera",
}
BAUD = 1_000_000  # Of the example gateware.


class ConnectionDialog(QDialog):
    chosen = Signal(object)

    def __init__(self, session: Session, parent: QWidget) -> None:
        super().__init__(parent)
        self._session = session
        self._origins: list[Origin] = []
        self.setWindowTitle("Connect")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(620, 420)
        self.boards = tipped(
            QListWidget(), "Recent boards, this computer's serial ports, and more."
        )
        self.boards.currentRowChanged.connect(self._pick)
        self.boards.itemDoubleClicked.connect(self._connect)
        self.device = text_field(
            "emu://, serial://PORT?baud=N, udp://HOST:PORT, tcp://HOST:PORT, sim://FILE.v "
            "or py://FILE.py:NAME"
        )
        self.chip = narrow(combo_box(chip_names(), "A built-in chip, or a description file."))
        self.chip.setEditable(True)
        self.chip.setCompleter(None)  # type: ignore[arg-type]  # It would finish names wrongly.
        self.bench_file = text_field(
            "A file that names the lamp and the light meter.",
            "None: a manual lamp, or the emulator's",
        )
        chips = row(self.chip, button("Browse…", "Choose a description file.", self._browse_chip))
        chips.setStretch(0, 1)
        benches = row(
            self.bench_file, button("Browse…", "Choose a bench file.", self._browse_bench)
        )
        self.go = button(
            "Connect", "If it fails, the present board stays.", self._connect, "lan-connect"
        )
        self.go.setDefault(True)
        self.note = label("Looking for serial ports…")
        fields = form(("Device", self.device), ("Chip", chips), ("Bench file", benches))
        buttons = row(self.note, None, self.go, button("Cancel", "Change nothing.", self.reject))
        self.setLayout(column(self.boards, fields, buttons))
        self.device.textChanged.connect(lambda text: self.chip.setDisabled(needs_no_chip(text)))
        self._show((session.behind or session).bench.origin)
        for origin in session.settings.recent:
            self._offer(f"Recent: {origin.chip or 'a driver'} on {origin.device}", origin)
        for text, device in KINDS.items():
            self._offer(text, Origin("", device))
        session.do(lambda _: serial_ports(), self._list_ports, owner=self)

    def _offer(self, text: str, origin: Origin) -> None:
        self._origins.append(origin)
        self.boards.addItem(text)

    def _list_ports(self, ports: dict[str, str]) -> None:
        self.note.setText("" if ports else "This computer has no serial port.")
        for port, description in ports.items():
            text = f"Serial port {port}" + (f": {description}" if description != "n/a" else "")
            self._offer(text, Origin("", f"serial://{port}?baud={BAUD}"))

    def _pick(self, index: int) -> None:
        if index >= 0:
            self._show(self._origins[index])

    def _show(self, origin: Origin) -> None:
        self.device.setText(origin.device)
        if origin.chip:
            self.chip.setEditText(origin.chip)
        if origin.chip or origin.bench_file:
            self.bench_file.setText(origin.bench_file)

    def _browse_chip(self) -> None:
        settings = self._session.settings
        if path := dialogs.ask_open_path(self, settings, "Open a chip", "Descriptions (*.toml)"):
            self.chip.setEditText(str(path))

    def _browse_bench(self) -> None:
        settings = self._session.settings
        if path := dialogs.ask_open_path(self, settings, "Open a bench", "Bench files (*.toml)"):
            self.bench_file.setText(str(path))

    def _connect(self) -> None:
        chip = self.chip.currentText() if self.chip.isEnabled() else ""
        texts = chip, self.device.text(), self.bench_file.text()
        self.accept()
        # A path copied on Windows comes in quotes.
        self.chosen.emit(Origin(*(text.strip().strip('"') for text in texts)))
