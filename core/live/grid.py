"""Evenly spaced rows and columns of an array: what the screen shows of it, or a sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np

from sensorbench.core.analysis.mosaic import period
from sensorbench.core.model.regions import Window
from sensorbench.hw.arrays import Ints, Numbers

WHOLE: Window = (slice(None), slice(None))

MOST_WHOLE = 3_000_000  # Of more pixels than this, the live view takes a part.
MOST_DRAWN = 1 << 19  # So many pixels are drawn, however few dots the screen has for them.
MOST_PER_DOT = 1.5  # Along each side, where there are more.
COMMON_PERIODS = 2 * 3 * 5  # Columns share converters in groups that have these factors.


@dataclass(frozen=True)
class Grid:
    """With a step of one more than a multiple of a mosaic's side, it is the same mosaic again."""

    rows: range
    columns: range

    @classmethod
    def whole(cls, shape: Sequence[int]) -> Self:
        return cls(range(shape[0]), range(shape[1]))

    @classmethod
    def pixel(cls, row: int, column: int) -> Self:
        return cls(range(row, row + 1), range(column, column + 1))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, part: Window) -> "Grid":
        return Grid(self.rows[part[0]], self.columns[part[1]])

    def of(self, array: Numbers) -> Numbers:
        """View these pixels of a whole array."""
        rows, columns = (slice(at.start, at.stop, at.step) for at in (self.rows, self.columns))
        return array[rows, columns]

    def coordinates(self) -> tuple[Ints, Ints]:
        """The rows and the columns, shaped to broadcast against each other."""
        rows, columns = (np.arange(at.start, at.stop, at.step) for at in (self.rows, self.columns))
        return rows[:, None], columns

    def within(self, other: "Grid") -> "Grid | None":
        """Number these pixels as the other grid does, if it has them all."""
        rows, columns = _within(self.rows, other.rows), _within(self.columns, other.columns)
        return Grid(rows, columns) if rows and columns else None

    def find(self, pixels: Ints, width: int) -> tuple[Ints, Ints]:
        """Give the grid's own rows and columns for those row-major pixels that are on it."""
        is_on, places = np.ones(len(pixels), bool), []
        for own, at in zip((self.rows, self.columns), np.divmod(pixels, width), strict=True):
            place, rest = np.divmod(at - own.start, own.step)
            is_on &= (rest == 0) & (place >= 0) & (place < len(own))
            places.append(place)
        return places[0][is_on], places[1][is_on]

    def inside(self, region: Window, side: int = 1) -> "Grid":
        """Keep the pixels in a region, from the start of the first cell of `side` pixels."""
        return Grid(_inside(self.rows, region[0], side), _inside(self.columns, region[1], side))

    def sample(self, mosaic: str, most: int = MOST_WHOLE, avoid: int = COMMON_PERIODS) -> "Grid":
        """Thin to at most so many pixels, with a step that shares no factor with `avoid`."""
        steps = (n for n in count(1, math.lcm(2, period(mosaic))) if math.gcd(n, avoid) == 1)
        return next(grid for step in steps if (grid := self[::step, ::step]).size <= most)

    def on_screen(self, seen: Window, dots: tuple[float, float], side: int = 1) -> "Grid":
        """Keep what a screen of so many dots, down and across, can show of a region."""
        if self.size <= MOST_DRAWN:
            return self
        parts = []
        is_many = self.inside(seen).size > MOST_DRAWN
        for own, part, length in zip((self.rows, self.columns), seen, dots, strict=True):
            per_dot = (part.stop - part.start) / own.step / max(length, 1)
            step = 1 + side * math.ceil(max(per_dot / MOST_PER_DOT - 1, 0) / side) * is_many
            margin = (side + 1) * step * own.step  # For a demosaic, which needs the neighbours.
            parts.append(_inside(own[::step], slice(part.start - margin, part.stop + margin), side))
        return Grid(*parts)


def _within(own: range, other: range) -> range:
    if not (own and own[0] in other and own[-1] in other) or (own[1:] and own.step % other.step):
        return range(0)
    return range(other.index(own[0]), other.index(own[-1]) + 1, max(own.step // other.step, 1))


def _inside(own: range, part: slice, side: int) -> range:
    first, end = (
        max(-((own.start - at) // own.step), 0)
        for at in (part.start or 0, own.stop if part.stop is None else part.stop)
    )
    return own[first - first % side : end]
