"""The connection, the light and the emulator's scene."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QGroupBox, QLayout, QWidget

from sensorbench.app.gui import dialogs
from sensorbench.app.gui.light_control import LightControl
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import button, column, combo_box, form, label, row
from sensorbench.core.chips import chip_names
from sensorbench.core.hardware import PACE_NAMES, SCENE_NAMES
from sensorbench.core.images import load_picture

OWN_PICTURE = "your picture…"


class BenchPanel(QWidget):
    connect_asked = Signal(str, str)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.chip = _typed(chip_names(), "A built-in chip, or the path of a description file.")
        self.device = _typed(
            ["emu://", "emu://?seed=1&dead=3&hot=3", "emu://?lamp=manual"],
            "The board's URL. emu:// is the emulator, and its seed chooses the die.",
        )
        self.connect_button = button(
            "Connect", "Open this chip on this board.", self._connect, "lan-connect"
        )
        browse = button("Chip file…", "Choose a description file.", self._browse)
        self.light = LightControl()
        self.light.turned.connect(self._set_light)
        self._meter = label(wrap=True)
        self.scene = combo_box([*SCENE_NAMES, OWN_PICTURE], "What the die looks at.", self._show)
        self.pace = combo_box(PACE_NAMES, "How fast the emulator makes frames.", self._set_pace)
        self._emulator = _group("Emulator", form(("Scene", self.scene), ("Pace", self.pace)))
        fields = form(("Chip", self.chip), ("Device", self.device))
        connection = _group("Connection", column(fields, row(browse, self.connect_button)))
        light = _group("Light", column(self.light, self._meter))
        self.setLayout(column(connection, light, self._emulator, None))
        self.chip.setEditText(session.bench.chip_source)
        self.device.setEditText(session.bench.device)
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        bench, status = self._session.bench, self._session.status
        self.setEnabled(not self._session.held)
        self._emulator.setVisible(bench.emulator is not None)
        self.scene.setCurrentText(status.scene or OWN_PICTURE)
        self.pace.setCurrentText(status.pace)
        self.light.setEnabled(bench.light.programmable or bench.emulator is not None)
        self.light.show_level(status.light)
        meter = "No meter." if status.meter is None else f"The meter reads {status.meter:.3f}."
        self._meter.setText(meter if bench.light.programmable else f"Manual lamp. {meter}")

    def _connect(self) -> None:
        self.connect_asked.emit(self.chip.currentText().strip(), self.device.currentText().strip())

    def _browse(self) -> None:
        settings = self._session.settings
        if path := dialogs.ask_open_path(self, settings, "Open a chip", "Descriptions (*.toml)"):
            self.chip.setEditText(str(path))
            self._connect()

    def _set_light(self, level: float) -> None:
        self._session.do(lambda station: station.set_light(level), key="light")

    def _set_pace(self, name: str) -> None:
        self._session.do(lambda station: station.set_pace(name))

    def _show(self, name: str) -> None:
        session, kinds = self._session, "Pictures (*.png *.jpg *.jpeg *.tif *.tiff *.bmp)"
        if name != OWN_PICTURE:
            session.do(lambda station: station.show(name))
        elif path := dialogs.ask_open_path(self, session.settings, "Show a picture", kinds):
            session.do(lambda station: station.show(load_picture(path, station.bench.chip.shape)))
        else:
            self._refresh()


def _typed(items: list[str], tip: str) -> QComboBox:
    box = combo_box(items, tip)
    box.setEditable(True)
    box.setCompleter(None)  # type: ignore[arg-type]  # It would finish "timemode-128" wrongly.
    box.setMinimumContentsLength(12)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.view().setMinimumWidth(260)
    return box


def _group(title: str, layout: QLayout) -> QGroupBox:
    group = QGroupBox(title)
    group.setLayout(layout)
    return group
