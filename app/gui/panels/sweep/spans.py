"""The settings to try, each with its range."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QSizePolicy, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    NumberField,
    button,
    check_box,
    column,
    combo_box,
    holder,
    narrow,
    plain_tip,
    row,
)
from sensorbench.core import InputError
from sensorbench.core.model.parameters import Setting
from sensorbench.core.procedures.sweeps.optimize import MOST_KNOBS
from sensorbench.core.procedures.sweeps.spans import LIGHT, LOG, MAX_POINTS, Wanted

USUAL_POINTS = 11
FIELD_WIDTH = 64


class SpanRow(QWidget):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._knobs: Mapping[str, Setting[Any]] = {}
        self.knob = narrow(combo_box((), "The setting to try.", self._take_limits))
        self.start = NumberField(0, 1, tip="From this value.")
        self.stop = NumberField(0, 1, tip="To this value.")
        self.points = NumberField(1, MAX_POINTS, tip="In so many points.")
        self.points.setPrefix("× ")
        self.is_log = check_box("Log", "Go in even ratios.", lambda _: self.changed.emit())
        self.remove = button("", "Leave this setting out.", lambda: None, "close")
        self.remove.setFlat(True)
        fields = self.start, self.stop, self.points
        self.setLayout(layout := row(self.knob, *fields, self.is_log, self.remove))
        layout.setContentsMargins(0, 0, 0, 0)
        for place, (field, share) in enumerate(
            zip((self.knob, *fields), (13, 8, 8, 6), strict=True)
        ):
            field.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            field.setMinimumWidth(FIELD_WIDTH)
            layout.setStretch(place, share)
        for field in fields:
            field.valueChanged.connect(self.changed)

    @property
    def key(self) -> str:
        return str(self.knob.currentData())

    def offer(self, knobs: Mapping[str, Setting[Any]], key: str) -> None:
        """The range stays if the setting and its limits do."""
        limits = self._limits() if self.key == key else None
        self._knobs = knobs
        self.knob.clear()
        for knob in knobs.values():
            self.knob.addItem(knob.label, knob.key)
        self.knob.setCurrentIndex(self.knob.findData(key))
        if limits != self._limits():
            self._take_limits()

    def wanted(self, has_points: bool) -> Wanted:
        points, log = [self.points.value()] * has_points, [LOG] * self.is_log.isChecked()
        return self.start.value(), self.stop.value(), *points, *log

    def _limits(self) -> tuple[float, float]:
        return self._knobs[self.key].low, self._knobs[self.key].high

    def _take_limits(self, _label: str = "") -> None:
        knob = self._knobs[self.key]
        low, (high, decimals) = knob.low, (1.0, 3) if knob is LIGHT else (knob.high, knob.decimals)
        is_chips = knob.key in self._session.chip.parameters
        now = knob.get(self._session.setup) if is_chips and not knob.choices else 0
        if now > max(low, 0) and high - low > USUAL_POINTS * 10**-decimals:
            low, high = max(low, now / 2), min(high, now * 2)  # The limits are seldom of use.
        for field, value in ((self.start, low), (self.stop, high)):
            field.blockSignals(True)
            field.setDecimals(decimals)
            field.setRange(knob.low, knob.high)
            field.setSuffix(f" {knob.unit}".rstrip())
            field.setValue(value)
            field.blockSignals(False)
        whole = self.stop.value() - self.start.value() + 1
        self.points.show_value(USUAL_POINTS if decimals else min(whole, USUAL_POINTS))
        self.knob.setToolTip(plain_tip(f"{knob.key}: {knob.help}"))
        self.changed.emit()


class SpanRows(QWidget):
    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.rows: list[SpanRow] = []
        self._knobs: Mapping[str, Setting[Any]] = {}
        self._most, self._has_points = MOST_KNOBS, True
        self.add = button("Add a setting", "Try one more together with these.", self._add, "plus")
        self._list = column()
        self.setLayout(layout := column(holder(self._list)))
        layout.setContentsMargins(0, 0, 0, 0)

    @property
    def wanted(self) -> dict[str, Wanted]:
        found = {line.key: line.wanted(self._has_points) for line in self.rows}
        if len(found) < len(self.rows):
            raise InputError("A setting is chosen twice. Choose another, or leave one out.")
        return found

    def offer(self, knobs: Mapping[str, Setting[Any]], most: int, has_points: bool) -> None:
        """Rows stay as far as they still can be used."""
        self._knobs, self._most, self._has_points = knobs, most, has_points
        kept = [line for line in self.rows if line.key in knobs][:most]
        for line in [line for line in self.rows if line not in kept]:
            self._remove(line)
        for line in kept:
            line.offer(knobs, line.key)
        if knobs and not kept:
            self._add()
        self._arrange()

    def _add(self) -> None:
        """Biases are offered first, quantities before counts and switches, and the light last."""
        taken = [line.key for line in self.rows]
        free = [knob for key, knob in self._knobs.items() if key not in taken]
        line = SpanRow(self._session)
        others = self._session.bench.settings.parameters  # Their whole range is no harmless start.
        tuned = {parameter.key for parameter in self._session.chip.tuner.parameters}
        first = min(
            free,
            key=lambda k: (
                k.key in others,
                k is LIGHT,
                k.unit[-1:] not in ("V", "A"),
                k.key in tuned,
                not k.decimals,
            ),
        )
        line.offer(self._knobs, first.key)
        line.changed.connect(self.changed)
        line.remove.clicked.connect(partial(self._remove, line))
        self.rows.append(line)
        self._list.addWidget(line)
        self._arrange()

    def _remove(self, line: SpanRow, _checked: bool = False) -> None:
        self.rows.remove(line)
        line.hide()
        line.deleteLater()
        self._arrange()

    def _arrange(self) -> None:
        for line in self.rows:
            line.points.setVisible(self._has_points)
            line.remove.setVisible(len(self.rows) > 1)
        self.add.setEnabled(len(self.rows) < min(self._most, len(self._knobs)))
        self.changed.emit()
