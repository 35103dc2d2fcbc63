"""Where a moment of the frame lies along the plot: in true time or by pulse, with loops folded."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sensorbench.hw.arrays import Floats, Ints, Numbers
from sensorbench.hw.program.loops import Loop, LoopedSequence

MOST_FOLDED = 24  # The longest loops. A ramp may be written as hundreds of short ones.
LEAST_FOLDED_STEPS = 16
LEAST_OPEN_STEPS = 4
FOLD_SHARE, FOLDS_SHARE = 0.12, 0.7  # Of all that is open: one fold's width, and that of all.


@dataclass(frozen=True)
class Fold:
    """Turns of a loop that are squeezed together."""

    loop: Loop
    turns: range
    start: int  # In steps played.
    stop: int


def foldable(score: LoopedSequence) -> list[Loop]:
    """List the loops that can be folded, by their start, the outer before the inner."""
    steps = {loop: score.turn_steps(loop) * loop.turns for loop in score.loops}
    longest = sorted(steps, key=lambda loop: (-steps[loop], loop.level))[:MOST_FOLDED]
    return sorted(
        (loop for loop in longest if steps[loop] >= LEAST_FOLDED_STEPS),
        key=lambda loop: (loop.start, loop.level),
    )


def turn_span(score: LoopedSequence, loop: Loop, opened: Mapping[Loop, int]) -> tuple[int, int]:
    """The steps of a loop's open turn, inside the open turns of the loops around it."""
    around = (o for o in opened if o.level <= loop.level and o.start <= loop.start < o.stop)
    start = score.place_of(loop.start) + sum(opened[o] * score.turn_steps(o) for o in around)
    return start, start + score.turn_steps(loop)


def _folds(score: LoopedSequence, opened: Mapping[Loop, int]) -> Iterator[Fold]:
    for loop in foldable(score):
        turn, size = opened.get(loop, 0), score.turn_steps(loop)
        start = turn_span(score, loop, opened)[0] - turn * size
        after = turn + -(-LEAST_OPEN_STEPS // size)
        for turns in range(turn), range(after, loop.turns):
            if len(turns) * size >= LEAST_OPEN_STEPS:
                yield Fold(loop, turns, start + turns.start * size, start + turns.stop * size)


class Axis:
    """Maps clocks to x from 0 to 1, and back. With `opened`, loops are folded."""

    def __init__(
        self, score: LoopedSequence, by_pulse: bool, opened: Mapping[Loop, int] | None = None
    ) -> None:
        self.score, self.by_pulse = score, by_pulse
        self.folds = [] if opened is None else sorted(_folds(score, opened), key=lambda f: f.start)
        ends = (end for fold in self.folds for end in (fold.start, fold.stop))
        self.bounds = np.array([0, *ends, len(score)])  # Of stretches, open and folded by turns.
        self._lengths = self._along(self.bounds)
        widths = np.diff(self._lengths)
        share = min(FOLD_SHARE, FOLDS_SHARE / max(len(self.folds), 1))
        widths[1::2] = widths[1::2].clip(max=share * widths[::2].sum())
        self._xs = np.append(0, np.cumsum(widths) / widths.sum())
        # The narrowest view that is of use: two steps, or ten clocks.
        self.least_span = min((2 if by_pulse else 10) / float(widths.sum()), 1)

    @property
    def is_even(self) -> bool:
        return not self.by_pulse and not self.folds

    def xs_of_steps(self, places: Ints) -> Floats:
        return np.asarray(np.interp(self._along(places), self._lengths, self._xs))

    def xs(self, clocks: Numbers) -> Floats:
        if self.by_pulse:
            played = self.score.at(places := self.score.places_at(clocks.astype(np.int64)))
            clocks = places + (clocks - played.starts_clocks) / played.steps.clocks
        return np.asarray(np.interp(clocks, self._lengths, self._xs))

    def clocks(self, xs: Floats) -> Floats:
        along = np.asarray(np.interp(xs, self._xs, self._lengths))
        if not self.by_pulse:
            return along
        played = self.score.at(places := along.clip(0, len(self.score) - 1).astype(np.int64))
        return np.asarray(played.starts_clocks + (along - places) * played.steps.clocks)

    def x_of_step(self, place: int) -> float:
        return _x_of(self.xs_of_steps, place)

    def x_at(self, clock: float) -> float:
        return _x_of(self.xs, clock)

    def clock_at(self, x: float) -> float:
        return float(self.clocks(np.array([x]))[0])

    def step_at(self, x: float) -> int:
        return int(self.score.places_at(np.array([int(self.clock_at(x))]))[0])

    def outline(self, left: float, right: float, dots: int) -> Ints:
        """Enough steps to draw this view so many dots wide, and then the step after it."""
        first, last = self.step_at(left), self.step_at(right) + 1
        bounds = np.unique(self.bounds.clip(first, last))
        widths = np.diff(self.xs_of_steps(bounds).clip(left, right)) / (right - left) * dots
        parts = (
            self.score.outline(start, stop, int(width) + 2)
            for start, stop, width in zip(
                bounds.tolist(), bounds[1:].tolist(), widths, strict=False
            )
        )
        return np.concatenate([*parts, [last]])

    def _along(self, places: Ints) -> Floats:
        return (places if self.by_pulse else self.score.starts_clocks(places)).astype(float)


@lru_cache(maxsize=256)
def _x_of(xs: Callable[..., Floats], at: float) -> float:
    """Each paint asks for the same cursors, phases and folds, and a look-up walks the loops."""
    return float(xs(np.array([at]))[0])
