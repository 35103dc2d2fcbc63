"""The bench file's named settings, each with its reading."""

from functools import partial

from PySide6.QtWidgets import QComboBox, QLabel, QPushButton, QSizePolicy, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    NumberField,
    button,
    column,
    combo_box,
    form,
    label,
    row,
)

FIELD_WIDTH, BUTTON_WIDTH = 80, 40


class InstrumentForm(QWidget):
    """Nothing is sent until Set is pressed, so that a slip of the mouse moves no bias."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.fields: dict[str, QComboBox | NumberField] = {}
        self.buttons: dict[str, QPushButton] = {}
        self.states: dict[str, QLabel] = {}
        self._shown: dict[str, float | None] = {}
        self.setLayout(layout := form())
        layout.setContentsMargins(0, 0, 0, 0)
        for name in session.status.instruments:
            self.states[name] = state = label(wrap=True)
            if not (setting := session.bench.settings.parameters.get(name)):
                layout.addRow(name, state)
                continue
            field: QComboBox | NumberField
            if setting.choices:
                field = combo_box(setting.choices, setting.help)
            else:
                limits = setting.low, setting.high
                tip = f"From {' to '.join(map(setting.text_of, limits))}. {setting.help}"
                field = NumberField(*limits, setting.decimals, setting.unit, tip)
            field.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            field.setMinimumWidth(FIELD_WIDTH)
            self.fields[name] = field
            self.buttons[name] = button("Set", "Send this value.", partial(self._send, name))
            self.buttons[name].setFixedWidth(BUTTON_WIDTH)
            layout.addRow(name, column(line := row(field, self.buttons[name]), state))
            line.setStretch(0, 1)
            if name in session.bench.settings.emulated:  # It is always where its field says.
                state.hide()
            self._show(name, setting.default)
        session.changed.connect(self._refresh)
        self._refresh()

    def _send(self, name: str) -> None:
        if isinstance(field := self.fields[name], NumberField):
            field.interpretText()
        value = field.currentText() if isinstance(field, QComboBox) else field.value()
        self._session.do(lambda live_session: live_session.instruments.set({name: value}))

    def _refresh(self) -> None:
        for name, state in self._session.status.instruments.items():
            if name in self.states:
                self.states[name].setText("A run has it." if self._session.held else state.text)
            if name in self.fields and state.value != self._shown[name]:  # Or typing would be lost.
                self._show(name, state.value)

    def _show(self, name: str, value: float | None) -> None:
        self._shown[name], field = value, self.fields[name]
        if value is not None:
            field.setCurrentIndex(int(value)) if isinstance(field, QComboBox) else field.show_value(
                value
            )
