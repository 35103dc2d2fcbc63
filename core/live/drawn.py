"""The live image's values with both sides of an A/B view, to draw, copy or save."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensorbench.core.analysis.mosaic import period
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.live import figures
from sensorbench.core.live.grid import Grid
from sensorbench.core.live.shown import Shown, listed
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import InputError

PARTLY_AVERAGED = (
    "The mean of so large an image is kept only for the pixels that are drawn. Set Average to 1, "
    "and keep any reference again."
)


@dataclass(frozen=True)
class Drawn:
    """It never changes, so any thread may work it out at full resolution."""

    sides: Sequence[Shown]  # Any side A, and then the image. A line sensor's are waterfalls.
    divider: int  # Side A lies left of this column.
    pixel: tuple[int, int]  # The profiles cross there.

    def at(self, grid: Grid) -> Floats:
        values = self.sides[-1].at(grid)
        if len(self.sides) > 1:
            first = self.sides[0]
            other = np.full_like(values, np.nan)  # Side A's waterfall may be shorter.
            part = first.at(grid.inside((slice(0, first.grid.rows.stop), slice(None))))
            other[: len(part)] = part
            values = np.where(grid.coordinates()[1] < self.divider, other, values)
        return self.sides[-1].view.scale(values)

    @property
    def colour(self) -> str:
        """That of the profiles."""
        place = self.sides[-1].nearest(*self.pixel)
        return self.sides[-1].colour_at(*place) if place else ""

    def line(self, is_row: bool) -> Grid:
        """On a mosaic it has one colour, since the zigzag between them would hide all else."""
        shown = self.sides[-1]
        if not (place := shown.nearest(*self.pixel)):
            return Grid.whole((0, 0))
        one, side = Grid.pixel(*place), period(shown.mosaic)
        rows, columns = (
            own[own.index(at) % side :: side]
            for own, at in zip((shown.grid.rows, shown.grid.columns), place, strict=True)
        )
        return Grid(one.rows, columns) if is_row else Grid(rows, one.columns)

    def by_colour(self, is_whole: bool = False) -> dict[str, Floats]:
        """Give the good values of both sides: all, or a sample."""
        found = [side.by_colour(side.grid if is_whole else side.overview) for side in self.sides]
        scale = self.sides[-1].view.scale
        return {
            letter: scale(np.concatenate([one[letter] for one in found if letter in one]))
            for letter in found[-1]
        }

    def image(self) -> Floats:
        """A map that has only some of the pixels is NaN at the others."""
        shown = self._checked()
        if shown.grid == shown.among or not (own := shown.grid.within(shown.among)):
            return self.at(shown.grid)
        values = np.full(shown.among.shape, np.nan, np.float32)
        own.of(values)[:] = self.at(shown.grid)
        return values

    def profile(self, is_row: bool) -> list[Plot]:
        if not (line := self.line(is_row)).size:
            return []
        along, at = (line.columns, line.rows[0]) if is_row else (line.rows, line.columns[0])
        own, other = ("Row", "Column") if is_row else ("Column", "Row")
        series = Series(listed(f"{own} {at}", self.colour), np.array(along), self.at(line).ravel())
        return [Plot("Profile", other, self.sides[-1].view.unit, (series,))]

    def histogram(self) -> list[Plot]:
        view = self._checked().view
        colours = self.by_colour(is_whole=True)
        ends = np.array([(values.min(), values.max()) for values in colours.values()])
        series = (
            Series(letter, *figures.histogram(values, view.step, ends, is_exact=True))
            for letter, values in colours.items()
        )
        return [Plot("Histogram", view.unit, "Good pixels", tuple(series))]

    def _checked(self) -> Shown:
        shown = self.sides[-1]
        if shown.is_partly_averaged:
            raise InputError(PARTLY_AVERAGED)
        return shown
