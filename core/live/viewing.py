"""The views of the live image. None of them reaches the metrics or a recording."""

from typing import Any

import numpy as np

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.live.feed import LiveImage
from sensorbench.core.live.frame_values import good_on
from sensorbench.core.live.grid import Grid
from sensorbench.core.live.shown import NothingToShowError, Shown, ViewInputs, listed, mean_of
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.regions import Window
from sensorbench.core.model.views import View
from sensorbench.hw.arrays import Floats, Ints

RESIDUAL, LESS_LAST, LESS_REFERENCE = "Residual", "Less last frame", "Less reference"
BIT_PLANE, BIT_WINDOW, SPECTRUM = "Bit plane", "Bit window", "Spectrum"
MAPS = PATTERN_MAP, NOISE_MAP = "Fixed pattern map", "Temporal noise map"
FINE_STEPS = 0.01
RANGE_STEPS = 50  # In a range whose levels are fixed.


class _Residual(Shown):
    """Its levels do not follow it, so that better looks better."""

    def _prepare(self) -> None:
        self._source = grid = self._newest.grid.sample(self._mosaic)
        values, good = self._newest.at(grid), good_on(grid, self._newest.frame)
        means = [
            values[plane].mean(where=good[plane] | ~good[plane].any(), dtype=float)
            for plane in planes(self._mosaic).values()
        ]
        self._cell, range_lsb = np.array(means, values.dtype), self._inputs.choice.range_lsb
        self.view = View(RESIDUAL, step=range_lsb / RANGE_STEPS, levels=(-range_lsb, range_lsb))

    def at(self, grid: Grid) -> Floats:
        (rows, columns), side = grid.coordinates(), period(self._mosaic)
        means: Floats = self._cell[rows % side * side + columns % side] if side > 1 else self._cell
        return super().at(grid) - means

    def meaning(self, grid: Grid) -> str:
        whose = "its colour's" if self._mosaic else "the"
        return listed(super().meaning(grid), f"less {whose} mean")

    def sources(self, region: Window) -> list[Grid]:
        return [*super().sources(region), self._source]


class _LessLast(Shown):
    is_signed = True

    def _prepare(self) -> None:
        if not self.picture.previous:
            raise NothingToShowError("There is no other frame to take off.")
        self._before = self.picture.previous

    def at(self, grid: Grid) -> Floats:
        return self.picture.values.at(grid) - self._before.at(grid)

    def meaning(self, grid: Grid) -> str:
        if self._is_lines:
            return "less the line before"
        number = self._before.frame.number + 1
        return f"less frame {number}" if self._inputs.is_file else "less the last frame"


class _LessReference(Shown):
    is_signed = True

    def _prepare(self) -> None:
        self._name, kept = self._inputs.reference or ("", None)
        if not kept or kept.grid != self._newest.grid:
            raise NothingToShowError("There is no reference of this size. Press Keep to take one.")
        self._kept = kept
        self.is_partly_averaged |= bool(kept.means) and kept.grid not in kept.means

    def at(self, grid: Grid) -> Floats:
        kept = self._kept.at(self._own(grid))
        return super().at(grid) - (kept.mean(axis=0) if self._is_lines else kept)

    def meaning(self, grid: Grid) -> str:
        is_corrected = self._kept.host_corrected
        kind = listed(
            self._name,
            mean_of(self._kept.averaged(self._own(grid))),
            "" if is_corrected == self.is_corrected else "corrected" if is_corrected else "raw",
        )
        return listed(super().meaning(grid), f"less the reference ({kind})")

    def _own(self, grid: Grid) -> Grid:
        return Grid(self._kept.grid.rows, grid.columns) if self._is_lines else grid


class _Bits(Shown):
    """They are of one frame as it was delivered, since a correction would hide a stuck bit."""

    def _prepare(self) -> None:
        choice = self._inputs.choice
        low, high = (choice.bit, choice.bit) if choice.name == BIT_PLANE else sorted(choice.bits)
        self._low, self._top = low, (2 << high - low) - 1
        name = f"bit {low}" if high == low else f"bits {high} to {low}"
        self.view = View(name, name, step=min(1, self._top / RANGE_STEPS), levels=(0, self._top))
        self.unit, self.is_corrected = "", False

    def at(self, grid: Grid) -> Floats:
        return (self._words(grid) >> self._low & self._top).astype(float)

    def meaning(self, grid: Grid) -> str:
        word, digits = int(self._words(grid)[0, 0]), word_bits(self._chip)
        return f"{self.view.name} of {word} = 0b{word % (1 << digits):0{digits}b}"

    def _words(self, grid: Grid) -> Ints:
        part = grid.of(self.picture.frame.pixels)
        return (np.rint(part) if part.dtype.kind == "f" else part).astype(np.int64)


class _Map(Shown):
    """It has the pixels that the metrics are from."""

    def _prepare(self) -> None:
        reading, name = self._inputs.reading, self._inputs.choice.name
        if not (reading and reading.stack and reading.grid) or reading.is_old:
            raise NothingToShowError("There is no map until there are metrics.")
        grid, frames = reading.grid, reading.stack.frames
        if name == NOISE_MAP:
            self._values, self._meaning = reading.noise_map, f"sigma over {frames} frames"
        else:
            self._values, self._meaning = reading.pattern_map, f"{mean_of(frames)}, less the mean"
        if self._is_lines:  # The map fills the waterfall.
            grid = Grid(self.grid.rows, grid.columns)
            self._values = np.resize(self._values, grid.shape)
        self._mapped = self.grid = grid
        self.view = View(name, step=FINE_STEPS * self._step)

    def at(self, grid: Grid) -> Floats:
        own = grid.within(self._mapped)
        return own.of(self._values) if own else np.full(grid.shape, np.nan)

    def meaning(self, grid: Grid) -> str:
        return self._meaning


VIEWS: dict[str, type[Shown]] = {
    RESIDUAL: _Residual,
    LESS_LAST: _LessLast,
    LESS_REFERENCE: _LessReference,
    BIT_PLANE: _Bits,
    BIT_WINDOW: _Bits,
    **dict.fromkeys(MAPS, _Map),
    SPECTRUM: Shown,
}


def shown_as(picture: LiveImage, inputs: ViewInputs) -> Shown:
    """Put an image under the chosen view. Raises NothingToShowError."""
    return VIEWS.get(inputs.choice.name, Shown)(picture, inputs)


def word_bits(chip: Chip[Any]) -> int:
    """Count the bits to choose from. A signed value's sign fills its word."""
    dtype = np.dtype(chip.dtype)
    return 8 * dtype.itemsize if dtype.kind == "i" else chip.bits
