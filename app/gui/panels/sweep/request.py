"""What to run: a sweep, a search or the scan of the eye."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.panels.sweep.spans import SpanRows
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import NumberField, column, combo_box, narrow, row
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.procedure import Procedure
from sensorbench.core.procedures import noise
from sensorbench.core.procedures.sweeps import eye, optimize, sweep
from sensorbench.core.procedures.sweeps.optimize import Optimize
from sensorbench.core.procedures.sweeps.points import LABELS, NEED_DARK, SweepResult
from sensorbench.core.procedures.sweeps.probe import Watcher
from sensorbench.core.procedures.sweeps.spans import LIGHT, knobs_of
from sensorbench.hw.instruments.light import MAX_LIGHT

SWEEP, SEARCH, EYE = "Sweep", "Optimize", "Scan the eye"
PROCEDURES: dict[str, Procedure] = {SWEEP: sweep.Sweep(), SEARCH: Optimize(), EYE: eye.ScanEye()}
LEAST, MOST = "Least", "Most"
BETTER_IF_MORE = "snr_db", "signal_lsb"


class Job(NamedTuple):
    work: Callable[[Run], SweepResult]
    budget: Budget


class RequestForm(QWidget):
    """`mode` and `figure` are for the owner to place."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.mode = combo_box((), "Step through values, or search for the best.", self._suit_mode)
        self.figure = narrow(combo_box((), "The metric to draw, or to optimize.", self._suit_goal))
        for key, (name, _) in LABELS.items():
            if "_sigma_" not in key:
                self.figure.addItem(name, key)
        self.figure.setCurrentIndex(self.figure.findData(eye.NOISE))
        self.direction = combo_box((LEAST, MOST), "Which way is better.")
        self.spans = SpanRows(session)
        self.light = NumberField(0, MAX_LIGHT, 3, tip="The level of light, of full scale.")
        self.light.setPrefix("Light ")
        self.light.setValue(noise.LIGHT)
        least, tip = optimize.LEAST_POINTS - 1, "By default 20, and 20 for each setting."
        self.points = NumberField(least, optimize.MOST_POINTS, unit="points", tip=tip)
        self.points.setSpecialValueText("Usual points")
        more = row(self.spans.add, None, self.points, self.light)
        self.setLayout(layout := column(self.spans, more))
        layout.setContentsMargins(0, 0, 0, 0)
        for field in (self.light, self.points):
            field.valueChanged.connect(self.changed)
        self.spans.changed.connect(self._suit_light)
        session.opened.connect(self._list_modes)
        self._list_modes()

    def job(self, watcher: Watcher) -> Job:
        """An InputError says what keeps it from running."""
        mode, figure = self.mode.currentText(), self.figure.currentData()
        procedure = PROCEDURES[mode]
        values: dict[str, Any] = {"light": None if self.light.isHidden() else self.light.value()}
        if mode != EYE:
            values |= {"spans": self.spans.wanted, "dark": figure in NEED_DARK}
        if mode == SEARCH:
            values["maximize" if self.direction.currentText() == MOST else "minimize"] = figure
            if self.points.value() > self.points.minimum():
                values["points"] = int(self.points.value())

        def work(run: Run) -> SweepResult:
            run.operator.on_partial = cast(Callable[[object], None], watcher)
            return cast(SweepResult, procedure.execute(run, **values))

        return Job(work, procedure.estimate(self._session.bench, **values))

    def _list_modes(self) -> None:
        chosen, chip = self.mode.currentText(), self._session.chip
        self.mode.clear()
        self.mode.addItems([SWEEP, SEARCH, *[EYE] * eye.has_eye(chip)])
        self.mode.setCurrentText(chosen)
        self._suit_mode()

    def _suit_mode(self, _mode: str = "") -> None:
        mode, chip = self.mode.currentText(), self._session.chip
        if mode == SEARCH:
            self.spans.offer(chip.parameters, optimize.MOST_KNOBS, has_points=False)
        else:
            knobs = knobs_of(chip, self._session.bench.settings.parameters)
            self.spans.offer(knobs, sweep.MOST_KNOBS, has_points=True)
        for widget in (self.spans, self.spans.add):
            widget.setHidden(mode == EYE)
        for field in (self.direction, self.points):
            field.setHidden(mode != SEARCH)
        if mode == EYE:
            self.figure.setCurrentIndex(self.figure.findData(eye.NOISE))
        self._suit_light()

    def _suit_goal(self, _label: str) -> None:
        self.direction.setCurrentText(
            MOST if self.figure.currentData() in BETTER_IF_MORE else LEAST
        )
        self.changed.emit()

    def _suit_light(self) -> None:
        """A manual lamp is taken as it is."""
        is_swept = not self.spans.isHidden() and LIGHT.key in (line.key for line in self.spans.rows)
        self.light.setHidden(is_swept or not self._session.bench.light.programmable)
        self.changed.emit()
