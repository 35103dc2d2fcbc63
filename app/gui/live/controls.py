"""The row of controls that chooses how the live image is shown."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QFrame, QWidget

from sensorbench.app.gui.plots.canvas import COLOUR_MAPS
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    NumberField,
    button,
    check_box,
    combo_box,
    form,
    row,
)
from sensorbench.core.io.settings import ViewChoice
from sensorbench.core.live import viewing
from sensorbench.core.live.feed import MAX_AVERAGE
from sensorbench.core.live.rendering import GAMMA, SCALES
from sensorbench.core.live.shown import colour_choices

RESIDUAL_SHARE = 0.01  # Of full scale: about the residual's range at the start.
RANGE_WIDTH = 110
AS_NAMED, BAYER = "as the source says", ("RGGB", "GRBG", "GBRG", "BGGR")
VIEW_TIP = "What to show. The residual is the image less its mean. The maps need even light."
COLOUR_TIP = (
    "The mosaic as it is, one of its planes, or a demosaic of the values. Balanced makes the "
    "chosen box grey, or else the whole image."
)
MARKS_TIP = "Pixels clipped at the top in red, at the bottom in blue, and defects in a square."
UNAVERAGED = viewing.LESS_LAST, viewing.BIT_PLANE, viewing.BIT_WINDOW, *viewing.MAPS


class ViewControls(QWidget):
    """It shows only what the chosen view uses, and keeps the choice in the settings."""

    changed = Signal()
    reference_asked = Signal()

    def __init__(self, session: Session, fit: Callable[[], None]) -> None:
        super().__init__()
        self._session, chip, last = session, session.chip, session.settings.view
        self._mosaic: str | None = None
        self.view = self._choices([*(v.name for v in chip.views), *viewing.VIEWS], VIEW_TIP)
        self.colour = self._choices([], COLOUR_TIP)
        decimals = 4 if np.issubdtype(chip.dtype, np.floating) else 1
        self.range = NumberField(0.1**decimals, 1e10, decimals, "LSB", "The residual's range.")
        self.range.setMaximumWidth(RANGE_WIDTH)
        self._usual_lsb = 10 ** round(math.log10(chip.full_scale * RESIDUAL_SHARE) + 0.3)
        self.bit, self.high, self.low = (
            NumberField(0, viewing.word_bits(chip) - 1, tip="Of the values as they are delivered.")
            for _ in range(3)
        )
        self.average = NumberField(1, MAX_AVERAGE, tip="Show the mean of so many frames.")
        self.gamma = NumberField(0.1, 10, 1, tip="Above 1, it lightens the dark tones.")
        for field, prefix, value in (
            (self.range, "± ", last.range_lsb or self._usual_lsb),
            (self.bit, "Bit ", last.bit),
            (self.high, "Bits ", last.bits[0]),
            (self.low, "to ", last.bits[1]),
            (self.average, "Average ", last.average),
            (self.gamma, "", last.gamma),
        ):
            field.setPrefix(prefix)
            field.setValue(value)
            field.valueChanged.connect(self._note)
        self.keep = button("Keep", "Take this image as the reference.", self.reference_asked.emit)
        self.marks = check_box("Marks", MARKS_TIP, self._note)  # Its place is in another row.
        self.marks.setChecked(last.marks)
        self.colours = self._choices(list(COLOUR_MAPS), "The colours from black to white.")
        self.scale = self._choices(list(SCALES), "How the shades lie between black and white.")
        self.pattern = self._choices([AS_NAMED, *BAYER], "For the view alone, not the metrics.")
        self.pattern.setEnabled(min(chip.site_shape) > 1 and not chip.mosaic)
        self.view.setCurrentText(last.name)
        self.scale.setCurrentText(last.scale)
        self.colours.setCurrentText(session.settings.colour_map)
        tip = "Show the whole array. The wheel zooms, and dragging pans."
        fields = self.range, self.keep, self.bit, self.high, self.low, self.colour, self.average
        whole = button("", tip, fit, "fit-to-screen-outline")
        tip = "The colour map, the scale and the mosaic."
        self.display = button("", tip, self._open_display, "palette-outline")
        self.more = QFrame(self, Qt.WindowType.Popup, frameShape=QFrame.Shape.StyledPanel)
        scale = row(self.scale, self.gamma)
        self.more.setLayout(
            form(("Colour map", self.colours), ("Scale", scale), ("Mosaic", self.pattern))
        )
        self.setLayout(layout := row(self.view, *fields, None, self.display, whole))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        self._offer_colours()
        self._read()
        session.changed.connect(self._follow_source)

    @property
    def mosaic(self) -> str:
        """The pattern that the user has named for the view, if any."""
        return self.pattern.currentText() if self.pattern.currentIndex() else ""

    def _choices(self, names: list[str], tip: str) -> QComboBox:
        box = combo_box(names, tip, self._note)
        box.setMaxVisibleItems(20)
        return box

    def _open_display(self) -> None:
        self.more.adjustSize()
        corner = self.display.mapToGlobal(self.display.rect().bottomRight())
        self.more.move(corner.x() - self.more.width(), corner.y())
        self.more.show()

    def _offer_colours(self) -> bool:
        """A calibration may bring a mosaic with it. Returns whether the choices are new."""
        mosaic = self.mosaic or self._session.status.configuration.mosaic
        if mosaic == self._mosaic:
            return False
        self._mosaic = mosaic
        self.colour.clear()
        self.colour.addItems(colour_choices(mosaic))
        self.colour.setCurrentText(self._session.settings.view.colour)
        self.colour.setVisible(bool(mosaic))
        return True

    def _follow_source(self) -> None:
        if self._offer_colours():
            self._read()
            self.changed.emit()

    def _note(self, _value: object = None) -> None:
        self._offer_colours()
        self._read()
        self._session.settings.colour_map = self.colours.currentText()
        is_usual = self.range.value() == self._usual_lsb
        self._session.settings.view = replace(
            self.choice,
            range_lsb=0.0 if is_usual else self.range.value(),
            average=int(self.average.value()),
        )
        self.changed.emit()

    def _read(self) -> None:
        name = self.view.currentText()
        self.choice = ViewChoice(
            name,
            self.colour.currentText() or self._session.settings.view.colour,
            self.scale.currentText(),
            self.gamma.value(),
            int(self.bit.value()),
            (int(self.high.value()), int(self.low.value())),
            self.range.value(),
            1 if name in UNAVERAGED else int(self.average.value()),
            self.marks.isChecked(),
        )
        used = {
            self.range: name == viewing.RESIDUAL,
            self.keep: name == viewing.LESS_REFERENCE,
            self.bit: name == viewing.BIT_PLANE,
            self.high: name == viewing.BIT_WINDOW,
            self.low: name == viewing.BIT_WINDOW,
            self.average: name not in UNAVERAGED,
        }
        for widget in sorted(used, key=used.__getitem__):  # Hide first, or the row would grow.
            widget.setVisible(used[widget])
        self.gamma.setEnabled(self.choice.scale == GAMMA)
