"""The lanes under the mouse and the keys."""

from collections.abc import Callable
from functools import partial

from PySide6.QtCore import QEvent, QPointF, Qt, Signal
from PySide6.QtGui import QKeyEvent, QMouseEvent, QWheelEvent

from sensorbench.app.gui.plots.waveforms.scope import Scope
from sensorbench.app.gui.plots.waveforms.sheet import Sheet

Key, Modifier = Qt.Key, Qt.KeyboardModifier
SNAP_DOTS, DRAG_DOTS = 6, 4
ZOOM_STEP = 1.4
SHORT_HELP = "A click puts cursor A and tells what made the step. A right click puts B."
HELP = (
    "A click puts cursor A, and a right click B. ← and → take A to the chosen signal's next edge, "
    "with Shift B. The wheel zooms, and dragging pans. Drag a name to move it; Delete hides it. "
    "A double click opens a folded loop at that turn."
)


class WaveformView(Sheet):
    pointed = Signal(str)  # What the mouse is over, in words.
    step_chosen = Signal(int)

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._pressed = QPointF()
        self._drag: Callable[[QPointF], None] | None = None
        self._has_dragged = False
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        point = self._pressed = event.position()
        self._has_dragged = False
        self.choose(self._signal_under(point) or self.scope.chosen)
        held = [
            c for c in self.scope.cursors if abs(self.flag(c).center().x() - point.x()) <= SNAP_DOTS
        ]
        if point.x() < self.area.left():
            self._drag = self._move_lane
        elif held and self.scope.is_in_view(held[0]):
            self._drag = partial(self._put, held[0])
        else:
            self._drag = partial(self._pan, self.x_under(point.x()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        point = event.position()
        self._has_dragged |= (point - self._pressed).manhattanLength() > DRAG_DOTS
        if not self._drag:
            self._hover(point)
        elif self._has_dragged:
            self._drag(point)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        point, scope, drag, self._drag = event.position(), self.scope, self._drag, None
        if not drag or self._has_dragged or point.x() < self.area.left():
            return
        away = [
            c for c in scope.cursors if self.flag(c).contains(point) and not scope.is_in_view(c)
        ]
        is_b = (
            event.button() == Qt.MouseButton.RightButton
            or event.modifiers() & Modifier.ShiftModifier
        )
        if away:
            scope.centre_on(scope.x_of(away[0]))
        else:
            self._put("B" if is_b else "A", point)
            self.step_chosen.emit(scope.axis.step_at(self.x_under(point.x())))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        step = self.scope.axis.step_at(self.x_under(event.position().x()))
        for fold in self.scope.axis.folds:
            if fold.start <= step < fold.stop:
                turn = (step - fold.start) * len(fold.turns) // (fold.stop - fold.start)
                self.scope.open_loop(fold.loop, fold.turns[turn])
                return

    def leaveEvent(self, _event: QEvent) -> None:
        self._hover(QPointF(-1, -1))

    def wheelEvent(self, event: QWheelEvent) -> None:
        point, turn, scope = event.position(), event.angleDelta(), self.scope
        if point.x() < self.area.left():
            self.scroller.setValue(self.scroller.value() - turn.y() // 3)
        elif turn.x():
            shift = (scope.left - scope.right) * turn.x() / 1200
            scope.look(scope.left + shift, scope.right + shift)
        else:
            scope.zoom(ZOOM_STEP ** (-turn.y() / 120), self.x_under(point.x()))

    def keyPressEvent(self, event: QKeyEvent) -> None:
        scope, key, held = self.scope, event.key(), event.modifiers()
        if key in (Key.Key_Left, Key.Key_Right) and scope.lanes.shown:
            scope.to_edge("B" if held & Modifier.ShiftModifier else "A", key == Key.Key_Right)
        elif key in (Key.Key_Up, Key.Key_Down) and scope.lanes.shown:
            other = scope.lanes.neighbour(scope.chosen, 1 if key == Key.Key_Down else -1)
            if held & Modifier.ControlModifier:
                scope.lanes.move(scope.chosen, other)
            self.choose(scope.chosen if held & Modifier.ControlModifier else other)
        elif key in (Key.Key_Plus, Key.Key_Equal, Key.Key_Minus):
            about = scope.x_of("A") if scope.is_in_view("A") else (scope.left + scope.right) / 2
            scope.zoom(ZOOM_STEP ** (2 if key == Key.Key_Minus else -2), about)
        elif key == Key.Key_Home:
            scope.look(0, 1)
        elif key == Key.Key_Delete:
            following = scope.lanes.neighbour(scope.chosen, 1)
            scope.lanes.set_shown([scope.chosen], False)
            self.choose(scope.lanes.neighbour(following, 0))
        else:
            event.ignore()

    def choose(self, name: str) -> None:
        self.scope.chosen = name
        for trace, top, height in self.lanes:
            if trace.name == name:
                beyond = min(top - self.area.top(), 0) + max(top + height - self.area.bottom(), 0)
                self.scroller.setValue(self.scroller.value() + round(beyond))
        self.scope.changed.emit()

    def _signal_under(self, point: QPointF) -> str:
        under = (lane for lane in self.lanes if 0 <= point.y() - lane.top < lane.height)
        is_inside = self.area.top() <= point.y() < self.area.bottom()
        return next((lane.trace.name for lane in under if is_inside), "")

    def _move_lane(self, point: QPointF) -> None:
        if other := self._signal_under(point):
            self.scope.lanes.move(self.scope.chosen, other)
            self.update()

    def _put(self, cursor: str, point: QPointF) -> None:
        scope = self.scope
        x = min(max(self.x_under(point.x()), scope.left), scope.right)
        reach = SNAP_DOTS * (scope.right - scope.left) / self.area.width()
        scope.cursors[cursor] = scope.snapped(x, self._signal_under(point), reach)
        scope.changed.emit()

    def _pan(self, held_x: float, point: QPointF) -> None:
        shift = held_x - self.x_under(point.x())
        self.scope.look(self.scope.left + shift, self.scope.right + shift)

    def _hover(self, point: QPointF) -> None:
        before, name, scope = self.hovered, self._signal_under(point), self.scope
        if name and self.area.contains(point):
            clock = int(scope.axis.clock_at(self.x_under(point.x())))
            clock = min(clock, scope.program.frame.clocks - 1)
            if before and before[0] == name and before[1] <= clock < before[2]:
                return
            self.hovered = name, *scope.signals.pulse(name, clock)
            self.pointed.emit(scope.signals.pulse_text(name, clock))
        elif before:
            self.hovered = None
            self.pointed.emit("")
        if self.hovered != before:
            self.update()
