"""The controller's recorder, emulated. It works out only as much of a frame as it needs."""

from collections.abc import Generator, Iterator

import numpy as np

from sensorbench.hw.arrays import Ints
from sensorbench.hw.emulator.pads import Pads
from sensorbench.hw.pin_record import ALL_SIGNALS, Edge, PinRecord, Trigger

ENTRIES = 1 << 12
SEARCH_MOMENTS = 1 << 17  # Looked through at a time for an edge.

Search = Generator[None, None, Ints]


def record(pads: Pads, trigger: Trigger, entries: int) -> Iterator[PinRecord | None]:
    """Yield None while waiting for the trigger, perhaps for ever, and then the record."""
    frame, signals = pads.frame, ALL_SIGNALS & ~trigger.left_out
    if trigger.step >= len(frame):
        return
    start, stop = frame.starts_clocks(trigger.step + np.arange(2)).tolist()
    if (clock := start + trigger.clock) >= stop:
        return
    if trigger.edge:
        if not len(found := (yield from _edge(pads, signals, clock, trigger.edge))):
            return
        clock = int(found[0])
    wanted = min(max(trigger.after, 1), entries - 1)
    after = yield from _entries(pads, signals, clock + 1, wanted, forward=True)
    before = yield from _entries(pads, signals, clock, entries - len(after) - 1, forward=False)
    clocks = np.concatenate([before, [clock], after])
    steps = frame.places_at(clocks)
    began = int(frame.starts_clocks(steps[-1:])[0])
    levels = pads.levels(clocks, signals)
    yield PinRecord(clocks, steps, levels, len(before), began, len(after) < wanted)


def _edge(pads: Pads, signals: int, start: int, edge: Edge) -> Search:
    """The first from `start` on. Clock 0 follows the end of the frame before."""
    signal, passed = signals & 1 << edge.signal, max(edge.line - 1, 0)
    for clocks in _stretches(pads, signal, start, SEARCH_MOMENTS, forward=True):
        now, before = (
            pads.levels(at % pads.frame.clocks, signal).any(axis=0) for at in (clocks, clocks - 1)
        )
        if len(edges := clocks[(now != before) & (now == edge.rising)]) > passed:
            return np.asarray(edges[passed:])
        passed -= len(edges)
        yield None
    return np.zeros(0, dtype=np.int64)


def _entries(pads: Pads, signals: int, clock: int, count: int, forward: bool) -> Search:
    """Make this many entries from this clock on, or before it, if the frame has them."""
    frame, found = pads.frame, np.zeros(0, dtype=np.int64)
    for clocks in _stretches(pads, signals, clock, max(count, 256), forward):
        now, before = (pads.levels(at.clip(0), signals) for at in (clocks, clocks - 1))
        is_step = frame.starts_clocks(frame.places_at(clocks)) == clocks
        found = np.union1d(found, clocks[is_step | (now != before).any(axis=0)])
        if len(found) >= count:
            return found[:count] if forward else found[len(found) - count :]
        yield None
    return found


def _stretches(pads: Pads, signals: int, clock: int, most: int, forward: bool) -> Iterator[Ints]:
    """The moments from this clock on, or before it, with up to `most` of each kind at a time."""
    kinds, end = list(pads.moments(signals)), pads.frame.clocks
    while clock < end if forward else clock > 0:
        numbers = np.arange(most + 1) if forward else np.arange(-most, 0)
        rows = [kind.clocks((kind.count_before(clock) + numbers).clip(0)) for kind in kinds]
        if forward:
            start, stop = clock, min(end, *(int(row[-1]) for row in rows))
        else:
            full = (
                row
                for row, kind in zip(rows, kinds, strict=True)
                if kind.count_before(clock) > most
            )
            start, stop = max((int(row[0]) for row in full), default=0), clock
        clocks = np.unique(np.concatenate(rows))
        yield clocks[(clocks >= start) & (clocks < stop)]
        clock = stop if forward else start
