"""The live image as it is shown: which pixels, their values, and the words for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.analysis.noise import residual
from sensorbench.core.analysis.wording import counted
from sensorbench.core.io.settings import ViewChoice
from sensorbench.core.live.feed import LiveImage
from sensorbench.core.live.figures import SAMPLE_PIXELS, steady_levels, steady_range
from sensorbench.core.live.frame_values import good_on
from sensorbench.core.live.grid import MOST_WHOLE, WHOLE, Grid
from sensorbench.core.live.rendering import BOTTOM, PRIMARIES, TOP, clipped
from sensorbench.core.live.statistics import LiveReading
from sensorbench.core.model.regions import Window
from sensorbench.core.model.views import PLAIN
from sensorbench.core.sensors.host.correction import HostFlat
from sensorbench.hw.arrays import Floats

RAW, COLOUR, BALANCED = "Raw", "Colour", "Balanced"
FLOAT_STEPS = 1000  # Frames of floats have at least so many steps in their range.
SPECTRUM_SIDE = 512
CLIPS = {TOP: "saturated", BOTTOM: "clipped at the bottom"}


class NothingToShowError(Exception):
    """The view lacks what it is made from. The message says what."""


@dataclass(frozen=True)
class ViewInputs:
    """What the views are made from, beside the image."""

    choice: ViewChoice
    mosaic: str = ""  # In place of the source's.
    reading: LiveReading | None = None
    reference: tuple[str, LiveImage] | None = None
    is_file: bool = False


def colour_choices(mosaic: str) -> list[str]:
    if not mosaic:
        return []
    return [RAW, *planes(mosaic), *((COLOUR, BALANCED) if set(PRIMARIES) <= set(mosaic) else ())]


class Shown:
    """An image's own values, and the base of other views. A line sensor's is its waterfall."""

    is_signed = False  # Its values lie about 0.

    def __init__(self, picture: LiveImage, inputs: ViewInputs) -> None:
        """Raises NothingToShowError."""
        self._newest, self._inputs, choice = picture, inputs, inputs.choice
        self.picture = picture.waterfall or picture
        self._chip, self._is_lines = picture.frame.calibration.chip, bool(picture.waterfall)
        self._mosaic = "" if self._is_lines else inputs.mosaic or picture.frame.configuration.mosaic
        own = next((view for view in self._chip.views if view.name == choice.name), PLAIN)
        if own.of_raw is not picture.view.of_raw:
            raise NothingToShowError("This view starts with the next frame.")
        self._step = self._least_step()
        self.view = replace(own, step=own.step * self._step)
        self.unit = "" if own.of_raw else "LSB"  # Of the values, before the view's scale.
        self.is_corrected = picture.host_corrected
        self.is_partly_averaged = choice.average > 1 and picture.grid.size > MOST_WHOLE
        self.grid = self.among = self.picture.grid  # The pixels it has, and those they stand for.
        self._prepare()
        self._corner = self.grid.rows.start, self.grid.columns.start
        colour = choice.colour if choice.colour in colour_choices(self._mosaic) else RAW
        self.has_colours = (
            bool(self._mosaic) and type(self) is Shown and colour not in planes(self._mosaic)
        )
        self.is_colour = self.has_colours and colour != RAW
        self.is_balanced = self.is_colour and colour == BALANCED
        self.plane = colour if colour in planes(self._mosaic) else ""
        self.mosaic = "" if self.plane else self._mosaic  # That of `grid`.
        if self.plane:
            place = planes(self._mosaic)[self.plane]
            self.grid, self.among = self.grid[place], self.among[place]
        if not self.grid.size:
            raise NothingToShowError(f"The region has no {self.plane} pixel.")
        self.overview = self.grid.sample(self.mosaic, SAMPLE_PIXELS, 6)  # For the histogram.

    def at(self, grid: Grid) -> Floats:
        return self.picture.at(grid)

    def meaning(self, grid: Grid) -> str:
        """Say what the values there are, unless they are simply one frame's."""
        return mean_of(self.picture.averaged(grid))

    def sources(self, region: Window) -> list[Grid]:
        """List the pixels that it reads, beside those that are drawn."""
        return [self.overview, self._sample(region)]

    def square(self, region: Window) -> Grid:
        """Choose the middle of a region, as much as a spectrum is taken of."""
        grid, side = self.grid.inside(region, period(self.mosaic)), period(self.mosaic)
        starts = [max(length - SPECTRUM_SIDE, 0) // (2 * side) * side for length in grid.shape]
        down, across = (slice(start, start + SPECTRUM_SIDE) for start in starts)
        return grid[down, across] if grid.size else self.square(WHOLE)

    def by_colour(self, grid: Grid) -> dict[str, Floats]:
        """Sort the good values by their filter's letter. The grid starts at a cell's corner."""
        values, found = self.at(grid), dict[str, list[Floats]]()
        good = good_on(grid, self.picture.frame) & np.isfinite(values)
        for name, plane in planes(self.mosaic).items():
            if good[plane].any():
                found.setdefault((name or self.plane)[:1], []).append(values[plane][good[plane]])
        return {letter: np.concatenate(parts) for letter, parts in found.items()}

    def levels(self, values: Floats, now: Sequence[float]) -> tuple[float, float]:
        """Choose black and white for these values of it: the present ones, if they will do."""
        if self.view.levels:
            return self.view.levels
        if self.is_signed:
            both = np.concatenate([values, -values])
            high = steady_levels(both, (-now[1], now[1]), self.view.step)[1]
            return -high, high
        if self.is_colour:  # The darkest colour of an even scene is not black.
            flat = self.picture.frame.configuration.correct
            black = flat.pedestal_lsb if isinstance(flat, HostFlat) else 0.0
            reach = np.array([-1, 1]) * max(float(np.percentile(values, 99.5)) - black, 0)
            span = now[1] - black
            return black, black + steady_range(reach, (-span, span), 0.02, self.view.step)[1]
        return steady_levels(values, now, self.view.step)

    def varying(self, grid: Grid) -> Floats:
        """Give the values less each colour's mean, with 0 for a defect."""
        values, good = self.at(grid), good_on(grid, self.picture.frame)
        # Single precision could not hold the noise of 32-bit values.
        return residual(values - values.flat[0], good, self.mosaic) * good

    def nearest(self, row: int, column: int, grid: Grid | None = None) -> tuple[int, int] | None:
        """Find the pixel of a grid that is drawn at a place, if any is."""
        grid = grid or self.grid
        top, left = self.corner_of(grid)
        down, across = (row - top) // grid.rows.step, (column - left) // grid.columns.step
        is_on = 0 <= down < len(grid.rows) and 0 <= across < len(grid.columns)
        return (grid.rows[down], grid.columns[across]) if is_on else None

    def corner_of(self, grid: Grid) -> tuple[int, int]:
        """Tell where a part is drawn. A plane's pixel fills the whole cell of the mosaic."""
        return (
            self._corner[0] + grid.rows.start - self.grid.rows.start,
            self._corner[1] + grid.columns.start - self.grid.columns.start,
        )

    def number(self, value: float, places: int = 2) -> str:
        """Write a value with so many decimals, and more for frames of small floats."""
        if self._step < 1 and self.unit:
            places = 1 - math.floor(math.log10(self._step))
        return f"{value:z.{places}f}"

    def summary(self, name: str, region: Window) -> str:
        """Give the statistics of the region's good pixels, and say if they are of a sample."""
        values = self.at(grid := self._sample(region))
        if not len(values := values[good_on(grid, self.picture.frame) & np.isfinite(values)]):
            return f"{name}: no good pixels"
        step = grid.columns.step // self.among.columns.step
        name += f" (1 pixel in {step**2})" if step > 1 else ""
        places = 0 if self.view.step == 1 or not self.unit else 2
        low, high = (self.number(end, places) for end in (values.min(), values.max()))
        mean, sigma = self.number(values.mean(dtype=float)), self.number(values.std(dtype=float))
        return listed(
            f"{name}: mean {mean}, sigma {sigma}",
            f"{low} to {high} {self.unit}".rstrip(),
            f"{len(values)} pixels" if step == 1 else "",
        )

    def colour_at(self, row: int, column: int) -> str:
        side = period(self._mosaic)
        return list(planes(self._mosaic))[row % side * side + column % side]

    def describe(self, row: int, column: int) -> str:
        """Say which pixel this is, what it reads, and what that value is."""
        frame, one = self.picture.frame, Grid.pixel(row, column)
        site = column + (0 if self._is_lines else row * self._chip.shape[1])
        place = self._chip.place_of(site).capitalize()
        if self._is_lines and row:
            place += f", {counted(row, 'line')} ago"
        if self._mosaic:
            place += f" ({self.colour_at(row, column)})"
        if math.isnan(value := float(self.at(one)[0, 0])):
            return f"{place}: no value"
        kind = frame.configuration.defects.get(site)
        return listed(
            f"{place}: {self.number(value).rstrip('0').rstrip('.')} {self.unit}".rstrip(),
            self.meaning(one),
            CLIPS.get(int(clipped(frame, one, one)[0, 0]), ""),
            f"defective: {kind}" if kind else "",
        )

    def _prepare(self) -> None:
        """Set what another view has of its own. The image's own values need nothing."""

    def _sample(self, region: Window) -> Grid:
        """Of a waterfall, only the newest frame counts."""
        rows = slice(self._chip.shape[0]) if self._is_lines else region[0]
        return self.grid.inside((rows, region[1])).sample(self.mosaic)

    def _least_step(self) -> float:
        """Floats may be scaled to 1, or be volts, so a whole number is no step for them."""
        if not np.issubdtype(self._chip.dtype, np.floating):
            return 1
        some = self._newest.grid.sample("", SAMPLE_PIXELS).of(self._newest.frame.pixels)
        span = float(np.ptp(some)) or abs(float(some[0, 0]))
        return 10.0 ** math.floor(math.log10(span / FLOAT_STEPS)) if 0 < span < FLOAT_STEPS else 1


def listed(*texts: str) -> str:
    return ", ".join(filter(None, texts))


def mean_of(frames: int) -> str:
    return f"mean of {frames} frames" if frames > 1 else ""
