"""A slider and a field for the lamp."""

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QSlider, QWidget

from sensorbench.app.gui.widgets.basics import NumberField, row, tipped
from sensorbench.hw.instruments.light import MAX_LIGHT

SLIDER_TOP = 1.25
SLIDER_STEPS = 200  # For each unit of light.
TIP = "Light as a fraction of the chip's full scale: 0 is dark, and above 1 is overexposed."


class LightControl(QWidget):
    turned = Signal(float)

    def __init__(self) -> None:
        super().__init__()
        self.field = NumberField(0, MAX_LIGHT, decimals=3, tip=TIP)
        self._slider = tipped(QSlider(Qt.Orientation.Horizontal), TIP)
        self._slider.setRange(0, round(SLIDER_TOP * SLIDER_STEPS))
        self._slider.valueChanged.connect(lambda place: self.field.setValue(place / SLIDER_STEPS))
        self.field.valueChanged.connect(self._turn)
        self.setLayout(layout := row(self._slider, self.field))
        layout.setContentsMargins(0, 0, 0, 0)

    def show_level(self, level: float) -> None:
        self.field.show_value(level)
        if not self._slider.isSliderDown():
            with QSignalBlocker(self._slider):
                self._slider.setValue(round(level * SLIDER_STEPS))

    def _turn(self, level: float) -> None:
        self.show_level(level)
        self.turned.emit(level)
