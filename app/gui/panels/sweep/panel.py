"""Running a sweep or a search, and putting one of its points in use."""

import html
import logging
from collections.abc import Mapping
from dataclasses import dataclass

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QFrame, QLabel, QWidget

from sensorbench.app.gui.panels.sweep.request import RequestForm
from sensorbench.app.gui.plots.picking import PickingView
from sensorbench.app.gui.runs.monitor import RunMonitor
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    HINT,
    button,
    column,
    combo_box,
    label,
    narrow,
    plain_tip,
    readout,
    row,
    tint,
)
from sensorbench.app.gui.widgets.pacing import Throttle
from sensorbench.core import InputError
from sensorbench.core.analysis.wording import format_duration
from sensorbench.core.live.session import LiveSession
from sensorbench.core.procedures.sweeps.chart import Chart, chart
from sensorbench.core.procedures.sweeps.optimize import SearchResult
from sensorbench.core.procedures.sweeps.points import LABELS, NEED_DARK, SweepResult
from sensorbench.core.procedures.sweeps.probe import described
from sensorbench.core.procedures.sweeps.spans import LIGHT

MORE_FIGURES = 3  # Beside the settings. The tool tip has all.
DRAW_PERIOD_S = 0.25
CLICK = "Click a point to apply it."

log = logging.getLogger(__name__)


class Verdict(QFrame):
    decided = Signal(bool)  # Whether to keep.

    def __init__(self) -> None:
        super().__init__()
        self.table = QLabel(textFormat=Qt.TextFormat.RichText)
        tip = "Put these settings in use. Undo takes them back."
        self.keep = button("Keep", tip, lambda: self.decided.emit(True), "check")
        tip = "Leave the chip as it is. The points stay."
        self.discard = button("Discard", tip, lambda: self.decided.emit(False), "close")
        self.setLayout(row(self.table, None, column(None, self.keep, self.discard)))
        tint(self, HINT)

    def show_optimum(self, found: SearchResult) -> None:
        lines = found.comparison
        cells = (
            f"<tr><td>{name}</td><td align=right>{before}</td>"
            f"<td align=right><b>{after}</b></td><td>{unit}</td></tr>"
            for line in lines[: len(found.spans) + MORE_FIGURES]
            for name, before, after, unit in [map(html.escape, line)]
        )
        head = "<tr><td></td><td align=right>Before</td><td align=right>After</td></tr>"
        self.table.setText(f"<table cellspacing=3>{head}{''.join(cells)}</table>")
        self.table.setToolTip(plain_tip("; ".join("{}: {} to {} {}".format(*x) for x in lines)))


@dataclass
class _Finished:
    result: SweepResult
    is_decided: bool = False


class SweepPanel(QWidget):
    """Runs sweeps and searches. It keeps their points across connections."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._runs: list[_Finished] = []
        self._live: SweepResult | None = None  # The bench's thread replaces it whole.
        self._drawn: SweepResult | None = None
        self._chart: Chart | None = None
        self._throttle = Throttle(DRAW_PERIOD_S)
        self.form = form = RequestForm(session)
        self.start = button("Start", "Afterwards the chip is as it was.", self._start, "play")
        self.monitor = RunMonitor(session)
        self.cancel = button("Cancel", "The points taken are kept.", self.monitor.cancel, "stop")
        self.cost = label(wrap=True)
        self.plot = PickingView("Choose a setting and its range, and press Start.")
        self.pointed = readout()
        self.verdict = Verdict()
        self.notes = label(wrap=True)
        self.runs = narrow(combo_box((), "Which run to show.", lambda _: self._draw()))
        tip = "Save the points as CSV with the whole setup beside them, or the plot as PNG or SVG."
        self.export = button("Export…", tip, self._export, "export")
        head = row(form.mode, form.direction, form.figure, self.start, self.cancel)
        foot = row(self.runs, self.export)
        parts = self.cost, self.monitor, self.plot, self.pointed, self.verdict, self.notes
        self.setLayout(layout := column(head, form, *parts, foot))
        for box, widget in ((head, form.figure), (foot, self.runs), (layout, self.plot)):
            box.setStretchFactor(widget, 1)
        form.changed.connect(self._refresh)
        form.figure.currentIndexChanged.connect(self._draw)
        self.plot.hovered.connect(self._describe)
        self.plot.picked.connect(self._pick)
        self.verdict.decided.connect(self._decide)
        session.changed.connect(self._refresh)
        session.ticked.connect(self._follow)
        self._draw()

    @property
    def _shown(self) -> _Finished | None:
        is_running = self.monitor.mailbox is not None
        return self._runs[self.runs.currentIndex()] if self._runs and not is_running else None

    @property
    def _may_apply(self) -> bool:
        session, run = self._session, self._shown
        is_own = run is not None and run.result.calibration.chip.name == session.chip.name
        return is_own and session.bench.source.is_live and not session.held

    def _refresh(self) -> None:
        bench, form, is_running = self._session.bench, self.form, self.monitor.mailbox is not None
        for widget in (form, form.mode, form.direction, self.runs):
            widget.setEnabled(not is_running)
        self.start.setHidden(is_running)
        self.cost.setHidden(is_running)
        self.cancel.setVisible(is_running)
        self.monitor.setVisible(is_running)
        self.export.setEnabled(self._shown is not None)
        self.verdict.keep.setEnabled(self._may_apply)
        self.start.setEnabled(not self._session.held)
        try:
            seconds = form.job(self._watch).budget.bench_seconds(bench)
            self.cost.setText(f"{format_duration(seconds)} on a real bench")
        except InputError as error:
            self.cost.setText(str(error))
            self.start.setEnabled(False)

    def _start(self) -> None:
        work = self.form.job(self._watch).work
        self.monitor.watch(self._session.perform(work, self._finish, self._fail))
        self._session.hold(True)
        self._draw()

    def _watch(self, points: SweepResult) -> None:
        self._live = points

    def _follow(self) -> None:
        if self._live and self._live is not self._drawn and self._throttle.is_due():
            self._draw()

    def _fail(self, error: BaseException) -> None:
        self._finish(self._live)
        self._session.report(error)

    def _finish(self, result: SweepResult | None) -> None:
        if result and result.points:
            self._runs.append(_Finished(result))
            names, on = ", ".join(span.name for span in result.spans), result.conditions["die"]
            title = f"{self.form.mode.currentText()} {names}"
            self.runs.addItem(f"{len(self._runs)}: {title}, on {on or self._session.chip.name}")
            self.runs.setCurrentIndex(len(self._runs) - 1)
            log.info("%s: %s", title, " ".join(result.summary))
        self._live = None
        self.monitor.watch(None)
        self._session.hold(False)
        self._draw()

    def _draw(self) -> None:
        run, figure = self._shown, self.form.figure.currentData()
        self._drawn = result = run.result if run else self._live
        self._chart = chart(result, figure) if result else None
        if self._chart:
            self.plot.show_points(self._chart.plot, self._chart.places)
        else:
            self.plot.show_plots(())
        notes = result.summary if run and result else []
        if result and all(point.figures[figure] is None for point in result.points):
            again = " It needs a dark: start again with it chosen." * (figure in NEED_DARK)
            notes = [f"This run has no such metric.{again}", *notes]
        self.notes.setText(" ".join(notes))
        self.verdict.setVisible(bool(run and run.result.best and not run.is_decided))
        if isinstance(result, SearchResult):
            self.verdict.show_optimum(result)
        for widget in (self.runs, self.export):
            widget.setVisible(bool(self._runs))
        self._refresh()
        self._describe(-1)

    def _describe(self, number: int) -> None:
        text = CLICK * self._may_apply
        if self._chart and number >= 0:
            point, figure = self._chart.points[number], self.form.figure.currentData()
            value = point.figures[figure]
            reading = "" if value is None else f"{value:.4g} {LABELS[figure][1]}"
            text = f"{described(point.settings)}: {', '.join(filter(None, [reading, point.doubt]))}"
        self.pointed.setText(text)

    def _pick(self, number: int) -> None:
        if self._chart and self._may_apply:
            self._apply(self._chart.points[number].settings)

    def _decide(self, keeps: bool) -> None:
        if run := self._shown:
            run.is_decided = True
            self._draw()
            if keeps:
                self._apply(run.result.best)

    def _apply(self, settings: Mapping[str, float]) -> None:
        chip, knobs = self._session.chip, dict(settings)
        level = None if LIGHT.key in chip.parameters else knobs.pop(LIGHT.key, None)

        def job(live_session: LiveSession) -> None:
            live_session.apply_settings(knobs)
            if level is not None:
                live_session.light.set(level)

        self._session.do(job, lambda _: self.pointed.setText(f"Applied: {described(settings)}"))

    def _export(self) -> None:
        session, run = self._session, self._shown
        kinds = [*dialogs.PLOT_KINDS]
        kinds += ["Calibration with the best settings (*.json)"] if run and run.result.best else []
        path = dialogs.ask_save_path(self, session.filing, "Export the points", *kinds)
        if path and path.suffix.lower() in (".png", ".svg"):
            session.save_plot(self.plot.save, path)
        elif path and run:
            session.write(path, lambda: run.result.save(path))
