"""The program that is loaded, what made each step, and what it does inside the chosen pixel."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QMenu, QPushButton, QWidget

from sensorbench.app.gui.panels.pin_recorder import PinRecorder
from sensorbench.app.gui.plots.export import PICTURES, save_view
from sensorbench.app.gui.plots.waveforms.axis import foldable
from sensorbench.app.gui.plots.waveforms.overview import Overview
from sensorbench.app.gui.plots.waveforms.scope import Scope
from sensorbench.app.gui.plots.waveforms.view import HELP, SHORT_HELP, WaveformView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    NumberField,
    button,
    check_box,
    column,
    combo_box,
    holder,
    readout,
    row,
    tipped,
)
from sensorbench.app.gui.widgets.pacing import Throttle, in_turn
from sensorbench.core.analysis.wording import counted, format_time, place_text
from sensorbench.core.io.settings import SignalOrder
from sensorbench.core.io.toml_files import line_of
from sensorbench.core.model.observation import PinObservation
from sensorbench.core.model.sequenced import MOST_REGISTERS, Configuration, SequencedChip
from sensorbench.core.model.triggers import recorded_signals
from sensorbench.core.model.waveform_files import export_waveforms
from sensorbench.core.model.waveforms import Trace
from sensorbench.core.sensors.catalog import description_text
from sensorbench.hw.program.loops import Loop
from sensorbench.hw.program.steps import TimingProgram

BY_PULSE, TRUE_TIME = "By pulse", "True time"
OPENING, WHOLE = "At a glance", "Whole frame"
FROM_START, FROM_A = "From the frame's start", "From cursor A"
REFRESH_S = 0.3


class WaveformPanel(QWidget):
    parameters_found = Signal(list)  # The keys of those that made the step that was clicked.

    def __init__(self, session: Session, chip: SequencedChip[Any]) -> None:
        super().__init__()
        self._chip, self._session = chip, session
        self._shown: tuple[object, ...] = ()
        self._drawing = Throttle(REFRESH_S)
        self._setup = session.setup
        configuration = chip.configure(session.setup)
        self._parts, self._program = configuration.parts, (program := configuration.program)
        self._inside: list[Trace] = []
        self._seen: PinObservation | None = None
        self._loops: list[Loop] = []
        order = session.settings.signals.setdefault(chip.name, SignalOrder())
        self.scope = Scope(program, order, by_pulse=not chip.opens_in_true_time)
        self.view = WaveformView(self.scope)
        self.overview = tipped(Overview(self.view), "Click or drag to move the view.")
        self.recorder = PinRecorder(session, self.scope)
        self.cursors, self.pointed = readout(HELP), readout(HELP)
        self.origin = readout("What made the step that was clicked.")
        self.pixel = readout("Worked back from the pixel's value, its codes and the program.")
        lines = row(self.cursors, self.pointed), row(self.origin, self.pixel)
        above = self._controls(), self.recorder, self.overview
        self.setLayout(layout := column(*above, self.view, *lines))
        layout.setStretch(len(above), 1)
        layout.setSpacing(2)
        layout.setContentsMargins(4, 2, 4, 2)
        lines[1].setStretch(0, 3)
        lines[1].setStretch(1, 1)
        self.setFocusProxy(self.view)
        self.scope.changed.connect(self._read_scope)
        self.view.pointed.connect(self.pointed.setText)
        self.view.step_chosen.connect(self._explain)
        self.recorder.recorded.connect(self._lay_over)
        self.recorder.pointed_at.connect(self.view.choose)
        self.recorder.hide()
        self.pixel.hide()
        self.origin.setText(SHORT_HELP)
        self._list_phases()
        self._zoom(OPENING)
        session.ticked.connect(self._look)

    def export(self) -> None:
        kinds = "Value change dump (*.vcd)", "Table (*.csv)", *PICTURES
        session, signals = self._session, self.scope.signals
        path = dialogs.ask_save_path(self, session.filing, "Export the waveforms", *kinds)
        if path and path.suffix.lower() in (".png", ".svg"):
            session.save_plot(partial(save_view, self.view), path)
        elif path:
            session.write(path, lambda: export_waveforms(path, signals.program, signals.inside))

    def _controls(self) -> QWidget:
        tip = "By pulse draws every step as wide, so that slow and fast pulses show together."
        self.axis = combo_box((BY_PULSE, TRUE_TIME), tip, self._set_axis)
        self.axis.setCurrentText(BY_PULSE if self.scope.by_pulse else TRUE_TIME)
        self.zoom = combo_box((), "What to show. The wheel zooms, and dragging pans.", self._zoom)
        self.zero = combo_box((), "What times are counted from.", self._set_zero)
        tip = "Draw one turn of each loop in full, and squeeze the others together."
        self.folded = check_box("Fold loops", tip, self._set_axis)
        self.folded.setChecked(True)
        self.loop = combo_box((), "The loop to open.", lambda _: self._read_scope())
        self.turn = NumberField(0, 0, tip="The turn, such as a row, to open it at. From 0.")
        self.turn.setPrefix("Turn ")
        self.turn.valueChanged.connect(self._open_loop)
        self._loop_row = holder(row(self.folded, self.loop, self.turn))
        self.signals = QMenu(self)
        self.signals.aboutToShow.connect(self._list_signals)
        signals = tipped(QPushButton("Signals"), "Hide and show them. Drag a name to move it.")
        signals.setMenu(self.signals)
        export = button("Export…", "Save all traces as VCD or CSV.", self.export, "export")
        tip = "Record what the pins and the die really do, and lay it over the program."
        self.pins = button("Pins", tip, self._toggle_recorder, "record-circle-outline")
        self.pins.setCheckable(True)
        ending = ([self.pins] if self._session.bench.controller else []) + [signals, export]
        self.tools = row(self.zoom, self.axis, self.zero, self._loop_row, None, *ending)
        return holder(self.tools)

    def _toggle_recorder(self) -> None:
        self.recorder.setVisible(self.pins.isChecked())
        if not self.pins.isChecked():
            self._lay_over(None)

    def _lay_over(self, seen: PinObservation | None) -> None:
        self._seen, scope = seen, self.scope
        # While the image is paused, no frame brings the program that an edit has made.
        if seen and isinstance(loaded := self._session.status.configuration, Configuration):
            self._setup, self._parts = self._session.setup, loaded.parts
            self._take_program(
                loaded.program, self._inside if loaded.program is self._program else []
            )
        self._show(self.zoom.currentText())
        if recorded := scope.recorded:
            scope.reveal("A", round(recorded.trigger_clock))
            ends = recorded.around(recorded.trigger_clock)
            if np.ptp(scope.axis.xs(ends)) < scope.axis.least_span:  # By pulse shows whole steps.
                self.axis.setCurrentText(TRUE_TIME)
                self._set_axis(TRUE_TIME)
            scope.cursors["B"], (left, right) = int(ends[1]), scope.axis.xs(ends)
            scope.look(left - (right - left) / 50, right + (right - left) / 50)

    def _set_axis(self, _choice: object) -> None:
        self.scope.set_axis(self.axis.currentText() == BY_PULSE, self.folded.isChecked())

    def _set_zero(self, name: str) -> None:
        starts = {f"From {phase.name}": phase.start for phase in self.scope.program.phases[::-1]}
        self.scope.zero = "A" if name == FROM_A else starts.get(name, 0)
        self.scope.changed.emit()

    def _open_loop(self, turn: float) -> None:
        self.scope.open_loop(self._loops[self.loop.currentIndex()], int(turn))

    def _list_signals(self) -> None:
        self.signals.clear()
        lanes = self.scope.lanes
        answers = recorded_signals(self.scope.program) if self.pins.isChecked() else ()
        for name in dict.fromkeys([*lanes.names, *answers]):
            text = lanes.traces[name].label if name in lanes.traces else name
            self.signals.addAction(action := QAction(text, self.signals))
            action.setCheckable(True)
            action.setChecked(not lanes.is_hidden(name))
            action.toggled.connect(partial(lanes.set_shown, [name]))
        self.signals.addSeparator()
        self.signals.addAction(action := QAction("All, in their first order", self.signals))
        action.triggered.connect(lambda: lanes.reset())
        for action in self.signals.actions():
            action.triggered.connect(self.scope.changed)

    def _list_phases(self) -> None:
        phases = [phase.name for phase in self._program.phases]
        zooms = [OPENING, WHOLE, *self._parts, *phases]
        zeros = [FROM_START, FROM_A, *(f"From {name}" for name in phases[1:])]
        for box, names in (self.zoom, zooms), (self.zero, zeros):
            chosen = box.currentText()
            box.clear()
            box.addItems([*dict.fromkeys(names)])
            box.setCurrentText(chosen)

    def _list_loops(self) -> None:
        program = self.scope.program
        if (loops := foldable(program.frame)) != self._loops:
            self._loops, chosen = loops, self.loop.currentIndex()
            self.loop.clear()
            for loop in loops:
                step = program.frame.place_of(loop.start)
                name = next((p.name for p in program.phases if p.start <= step < p.stop), "")
                self.loop.addItem(f"{name}{', inner' * loop.level} × {loop.turns}")
            self.loop.setCurrentIndex(chosen if 0 <= chosen < len(loops) else 0)
        self._loop_row.setVisible(bool(loops))

    def _show(self, name: str) -> None:
        part = self._parts[name](MOST_REGISTERS) if name in self._parts else None
        program, self.recorder.part = part or self._program, name if part else ""
        seen = self._seen if self._seen and self._seen.program.digest == program.digest else None
        self.scope.show_program(program, () if part else self._inside, seen)
        self._set_zero(self.zero.currentText())

    def _zoom(self, name: str) -> None:
        self._show(name)
        program = self.scope.program
        spans = {phase.name: (phase.start, phase.stop) for phase in program.phases[::-1]}
        if not self.scope.axis.folds:
            spans[OPENING] = self._chip.opening_steps(program)
        self.scope.look_at_steps(*spans.get(name, (0, len(program.frame))))

    def _look(self) -> None:
        if (picture := self._session.picture) and not self.visibleRegion().isEmpty():
            is_new = picture.frame.configuration not in self._shown[:1]
            if is_new or self._drawing.is_due():
                in_turn(self, self._refresh)

    def _refresh(self) -> None:
        session = self._session
        if not session.picture:
            return
        frame = session.picture.frame
        value = int(frame.pixels.flat[session.pixel])
        state = frame.configuration, session.pixel, value
        if state == self._shown or not isinstance(frame.configuration, Configuration):
            return
        self._shown, self._setup = state, frame.calibration.setup
        program = frame.configuration.program
        inside = self._chip.pixel_traces(self._setup, program, session.pixel, value)
        if program is self._program and not inside:
            return
        self._parts = frame.configuration.parts
        self._take_program(program, inside)
        self.pixel.setText(
            f"Orange: {place_text(session.pixel, self._chip.site_shape)}, at {value}"
        )

    def _take_program(self, program: TimingProgram, inside: list[Trace]) -> None:
        before, self._program, self._inside = self._program, program, inside
        self._show(self.zoom.currentText())
        if program.phases != before.phases:
            self._list_phases()
            self._zoom(self.zoom.currentText())
        self.pixel.setVisible(bool(inside))

    def _read_scope(self) -> None:
        scope, (a, b) = self.scope, self.scope.cursors.values()
        apart = format_time((b - a) / scope.program.clock_hz, 9)
        self.cursors.setText(
            f"A {scope.time_text(a)}    B {scope.time_text(b)}    "
            f"B − A {apart} ({counted(abs(b - a), 'clock')})"
        )
        self._list_loops()
        if self._loops:
            loop = self._loops[self.loop.currentIndex()]
            with QSignalBlocker(self.turn):
                self.turn.setMaximum(loop.turns - 1)
            self.turn.show_value(scope.opened.get(loop, 0))

    def _explain(self, step: int) -> None:
        program, known = self.scope.program, self._chip.parameters
        keys = self._chip.step_keys(self._setup, program, step)
        source = self._session.bench.origin.chip
        lines = description_text(source).replace("\r", "").split("\n")
        said = []
        for key in keys:
            if key in known:
                said.append(f"{known[key].label} = {known[key].text(self._setup)}")
            elif number := line_of("\n".join(lines), key):
                said.append(
                    f"{Path(source).name}, line {number}: {' '.join(lines[number - 1].split())}"
                )
            else:
                said.append(f"{key} in the chip's file")
        clocks = int(program.frame.at(np.array([step])).steps.clocks[0])
        made = "   ·   ".join(said) or "Nothing in the chip's file changes it."
        self.origin.setText(f"A step of {format_time(clocks / program.clock_hz)}.   {made}")
        self.parameters_found.emit([key for key in keys if key in known])
