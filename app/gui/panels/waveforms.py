"""The program that is loaded, and what it does inside the chosen pixel."""

from typing import Any

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.plots.waveforms import WaveformPlot
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import button, column, combo_box, readout, row
from sensorbench.app.gui.widgets.pacing import Throttle, in_turn
from sensorbench.core.analysis.wording import format_time
from sensorbench.core.model.sequenced import Configuration, SequencedChip
from sensorbench.core.model.waveform_files import export_waveforms
from sensorbench.core.model.waveforms import Trace

BY_PULSE, TRUE_TIME = "By pulse", "True time"
OPENING, WHOLE, SETUP = "At a glance", "Whole frame", "Set-up"
REFRESH_S = 0.3


class WaveformPanel(QWidget):
    def __init__(self, session: Session, chip: SequencedChip[Any]) -> None:
        super().__init__()
        self._chip = chip
        self._session = session
        self._shown: tuple[object, ...] = ()
        self._drawing = Throttle(REFRESH_S)
        self._program = program = chip.configure(session.setup).program
        self._inside: list[Trace] = []
        self.plot = WaveformPlot(program)
        self.axis = combo_box(
            (BY_PULSE, TRUE_TIME),
            "By pulse draws every step as wide, so that slow and fast pulses show together.",
            lambda name: self.plot.set_by_pulse(name == BY_PULSE),
        )
        self.zoom = combo_box((), "What to show. The wheel zooms, and dragging pans.", self._zoom)
        export = button("Export…", "Save all traces as VCD or CSV.", self.export, "export")
        self.cursors = readout(
            "Drag the cursors; they snap to edges. Values on the right are at A."
        )
        self.pixel = readout("Worked back from the pixel's value, its codes and the program.")
        self.plot.cursors_moved.connect(self._read_cursors)
        self.setLayout(
            column(row(self.axis, self.zoom, None, export), self.plot, self.cursors, self.pixel)
        )
        self._list_phases()
        if chip.opens_in_true_time:
            self.axis.setCurrentText(TRUE_TIME)
            self.plot.set_by_pulse(False)
        self._zoom(OPENING)
        session.ticked.connect(self._look)

    def export(self) -> None:
        kinds = "Value change dump (*.vcd)", "Table (*.csv)"
        session, program, inside = self._session, self.plot.program, self.plot.inside
        if path := dialogs.ask_save_path(self, session.settings, "Export the waveforms", *kinds):
            session.write(path, lambda: export_waveforms(path, program, inside))

    def _list_phases(self) -> None:
        chosen = self.zoom.currentText()
        self.zoom.clear()
        names = [OPENING, WHOLE, *[SETUP] * bool(self._program.setup)]
        self.zoom.addItems([*dict.fromkeys([*names, *(p.name for p in self._program.phases)])])
        self.zoom.setCurrentText(chosen)

    def _show(self, name: str) -> None:
        if name == SETUP and self._program.setup:
            self.plot.show_program(self._program.setup)
        else:
            self.plot.show_program(self._program, self._inside)

    def _zoom(self, name: str) -> None:
        self._show(name)
        program = self.plot.program
        spans = {OPENING: self._chip.opening_steps(program)}
        spans |= {phase.name: (phase.start, phase.stop) for phase in program.phases[::-1]}
        self.plot.zoom_to(*spans.get(name, (0, len(program.frame))))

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
        self._shown = state
        before, program = self._program, frame.configuration.program
        inside = self._chip.pixel_traces(frame.calibration.setup, program, session.pixel, value)
        self._program, self._inside = program, inside
        self._show(self.zoom.currentText())
        if program.phases != before.phases:
            self._list_phases()
            self._zoom(self.zoom.currentText())
        self.pixel.setText(
            f"Orange: {session.chip.site_name} {session.pixel}, reading {value}. Click another."
            if inside
            else ""
        )

    def _read_cursors(self) -> None:
        a_s, b_s = self.plot.cursor_times_s
        self.cursors.setText(
            f"A {format_time(a_s, 8)}    B {format_time(b_s, 8)}    B − A {format_time(b_s - a_s)}"
        )
