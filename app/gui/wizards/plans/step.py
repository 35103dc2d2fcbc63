"""The form of one step of a plan."""

from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.form import ProcedureForm
from sensorbench.app.gui.widgets.basics import (
    check_box,
    column,
    combo_box,
    form,
    label,
    plain_tip,
    row,
    text_field,
)
from sensorbench.app.gui.wizards.plans.settings import SettingList, put
from sensorbench.core import Bench, InputError
from sensorbench.core.io.forms import Table, parse_scalar, scalar_text
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.plans.draft import values_text
from sensorbench.core.plans.plan_file import PlanStep
from sensorbench.core.procedure import Procedure
from sensorbench.core.registry import find_procedure

SWITCHES = {
    "uncorrected": "Measure without the calibration, for the die's own metrics.",
    "optional": "Go on without this step if the bench cannot run it.",
}
BY_THE_PROJECT = "folder", "die"
STEP_KEYS = set(PlanStep.__struct_fields__) - {"parameters"}


class StepForm(QWidget):
    """Edits a step's table in place, and only the keys that the user touches."""

    changed = Signal()

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench = bench
        self._step: Table = {}
        self._defaults: dict[str, Any] = {}
        self._shown: dict[str, Any] = {}
        self._known: dict[str, Parameter] = {}
        self.procedure = combo_box([], "What the step runs.", self._choose)
        self.title = label(wrap=True)
        self.form, self.settings = ProcedureForm(), SettingList()
        self.form.changed.connect(self._put_parameters)
        self.settings.changed.connect(self.changed)
        self.switches = {
            key: check_box(key.capitalize(), tip, partial(self._put, key))
            for key, tip in SWITCHES.items()
        }
        self.limits = text_field("Divided by semicolons.", "As in fpn_lsb<=0.55; snr_max_db>=50")
        self.limits.textEdited.connect(self._put_limits)
        self.metrics = combo_box([], "Begin a limit on one of its metrics.", self._add_limit)
        self.metrics.setPlaceholderText("Add a metric")
        head = row(self.procedure, *self.switches.values(), None)
        limits = form(("Limits", row(self.limits, self.metrics)))
        self.setLayout(column(head, self.title, self.form, limits, self.settings, None))

    def edit(self, step: Table) -> None:
        self._step, bench, procedure = step, self._bench, self._find(step["run"])
        self.procedure.clear()
        self.procedure.addItems([*{**bench.procedures, step["run"]: None}])
        self.procedure.setCurrentText(step["run"])
        self.title.setText(procedure.title if procedure else "")
        self.title.setToolTip(plain_tip(procedure.method if procedure else ""))
        self._known = {p.key: p for p in procedure.parameters} if procedure else {}
        self._defaults = procedure.defaults(bench) if procedure else {}
        self._offer_parameters()
        for key, switch in self.switches.items():
            switch.setChecked(step.get(key, False))
        self.limits.setText(values_text(step.get("limits", "")))
        self.metrics.clear()
        labels = [*procedure.labels, *procedure.trend_labels] if procedure else []
        self.metrics.addItems([key for key in labels if "_sigma" not in key])
        self.metrics.setVisible(bool(labels))
        own = {key: p for key, p in self._known.items() if not p.convert}
        knobs = {**bench.settings.parameters, **bench.chip.parameters}
        self.settings.edit(step, knobs | own | knobs)

    def _find(self, name: str) -> Procedure | None:
        with suppress(InputError):  # The check of the plan says why.
            return find_procedure(self._bench.chip, name)
        return None

    def _offer_parameters(self) -> None:
        """A key that is unknown or wrong is offered as text, so that it can be fixed or cleared."""
        offered = {key: p for key, p in self._known.items() if key not in BY_THE_PROJECT}
        values = dict(self._defaults)
        for spelled in [key for key in self._step if key not in STEP_KEYS]:
            key, given = spelled.replace("-", "_"), self._step[spelled]
            try:
                values[key] = _text(given) if offered[key].convert else offered[key].checked(given)
            except (KeyError, InputError):
                offered[key], values[key] = Parameter(key, key, "", convert=str), _text(given)
        with QSignalBlocker(self.form):
            self.form.offer([*offered.values()], values)
        self._shown = self.form.values

    def _put_parameters(self) -> None:
        before, self._shown = self._shown, self.form.values
        for key, value in self._shown.items():
            if value != before.get(key):
                self._step.pop(key.replace("_", "-"), None)
                self._step.pop(key, None)
                if value is not None and value != self._defaults.get(key):
                    self._step[key] = _stored(self._known.get(key), value)
        self.changed.emit()

    def _choose(self, name: str) -> None:
        """The parameters and limits were those of the other procedure."""
        if name != self._step["run"]:
            for key in self._step.keys() - (STEP_KEYS - {"limits"}):
                del self._step[key]
            self._step["run"] = name
            self.edit(self._step)
            self.changed.emit()

    def _add_limit(self, key: str) -> None:
        self.metrics.setCurrentIndex(-1)
        self.limits.setText("; ".join(filter(None, [self.limits.text().strip("; "), f"{key}<="])))
        self.limits.setFocus()
        self._put_limits(self.limits.text())

    def _put_limits(self, text: str) -> None:
        self._put("limits", [part.strip() for part in text.split(";") if part.strip()])

    def _put(self, key: str, value: object) -> None:
        put(self._step, key, value)
        self.changed.emit()


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}={_text(own).replace(', ', ':')}" for name, own in value.items())
    return ", ".join(map(scalar_text, value)) if isinstance(value, list) else scalar_text(value)


def _stored(parameter: Parameter | None, value: Any) -> Any:
    """Give a field's value the type that a person would write in the file."""
    if parameter and parameter.convert is dict:
        pairs = (part.partition("=") for part in value.split(";") if part.strip())
        return {name.strip(): span.strip() for name, _, span in pairs}
    if isinstance(value, str):
        return value if parameter and parameter.convert else parse_scalar(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value
