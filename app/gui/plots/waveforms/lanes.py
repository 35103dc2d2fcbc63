"""Which signals are shown, in what order, and how tall."""

from collections.abc import Iterable
from typing import NamedTuple

from sensorbench.core.io.settings import SignalOrder
from sensorbench.core.model.waveforms import Trace

ANALOG_UNITS = 3
UNIT_DOTS = 14, 34  # The least and the most.


class Lane(NamedTuple):
    trace: Trace
    top: float
    height: float


class Lanes:
    """`order` is the user's, and keeps its word on signals that this program lacks."""

    def __init__(self, order: SignalOrder) -> None:
        self._order = order
        self.traces: dict[str, Trace] = {}

    @property
    def names(self) -> list[str]:
        """Hidden or not."""
        chosen = [name for name in self._order.names if name in self.traces]
        return [*dict.fromkeys([*chosen, *self.traces])]

    @property
    def shown(self) -> list[str]:
        return [name for name in self.names if not self.is_hidden(name)]

    def is_hidden(self, name: str) -> bool:
        return name in self._order.hidden

    def set_shown(self, names: Iterable[str], is_shown: bool) -> None:
        hidden = set(self._order.hidden)
        self._order.hidden = sorted(hidden - set(names) if is_shown else hidden | set(names))

    def move(self, name: str, to: str) -> None:
        """Into the place of another."""
        names = self.names
        names.insert(names.index(to), names.pop(names.index(name)))
        self._order.names = names

    def reset(self) -> None:
        self._order.names, self._order.hidden = [], []

    def neighbour(self, name: str, by: int) -> str:
        shown = self.shown or [name]
        at = shown.index(name) + by if name in shown else 0
        return shown[min(max(at, 0), len(shown) - 1)]

    def laid_out(self, room_dots: float) -> list[Lane]:
        """Place the lanes from the top. They overrun the room if it is too small."""
        traces = [self.traces[name] for name in self.shown]
        units = [1 if trace.is_digital or trace.is_bus else ANALOG_UNITS for trace in traces]
        unit = min(max(room_dots / max(sum(units), 1), UNIT_DOTS[0]), UNIT_DOTS[1])
        lanes, top = [], 0.0
        for trace, size in zip(traces, units, strict=True):
            lanes.append(Lane(trace, top, size * unit))
            top += size * unit
        return lanes
