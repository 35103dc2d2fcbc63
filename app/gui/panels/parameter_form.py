"""Fields for a chip's parameters, which act on the running chip."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QComboBox, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import NumberField, check_box, combo_box, form
from sensorbench.core.model.parameters import Setting


class ParameterForm(QWidget):
    def __init__(self, session: Session, parameters: Sequence[Setting[Any]]) -> None:
        super().__init__()
        self._session = session
        self._parameters = parameters
        self.fields: dict[str, QCheckBox | QComboBox | NumberField] = {}
        self.setLayout(layout := form())
        layout.setContentsMargins(0, 0, 0, 0)
        for parameter in parameters:
            put = partial(self._put, parameter)
            field: QCheckBox | QComboBox | NumberField
            if parameter.is_switch:
                field = check_box(parameter.label, parameter.help, put)
                layout.addRow(field)
            elif parameter.choices:
                field = combo_box(parameter.choices, parameter.help, put)
                layout.addRow(parameter.label, field)
            else:
                limits = parameter.low, parameter.high
                field = NumberField(*limits, parameter.decimals, parameter.unit, parameter.help)
                field.setSpecialValueText(parameter.zero_means)
                field.valueChanged.connect(put)
                layout.addRow(parameter.label, field)
            self.fields[parameter.key] = field
        session.changed.connect(self._refresh)
        self._refresh()

    def mark(self, keys: Sequence[str]) -> None:
        """Set these fields apart from the others."""
        for key, field in self.fields.items():
            font = field.font()
            font.setBold(key in keys)
            field.setFont(font)

    def _put(self, parameter: Setting[Any], value: float | str) -> None:
        self._session.edit(lambda setup: parameter.apply(setup, value), key=parameter.key)

    def _refresh(self) -> None:
        """One that the live view has taken over shows what is in the chip."""
        own, setup = self._session.setup, self._session.status.shown_setup
        for parameter in self._parameters:
            field = self.fields[parameter.key]
            is_own = parameter.get(own) == parameter.get(setup)
            field.setEnabled(parameter.enabled(setup) and is_own and not self._session.held)
            if isinstance(field, QCheckBox):
                field.setChecked(bool(parameter.get(setup)))
            elif isinstance(field, QComboBox):
                field.setCurrentText(parameter.text(setup))
            else:
                field.show_value(parameter.get(setup))
