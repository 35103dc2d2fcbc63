"""Named boxes and lines on the array, and the statistics of a frame in them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Protocol

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.analysis.mosaic import period, planes
from sensorbench.core.model.parameters import nearest_names
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers
from sensorbench.hw.errors import InputError

LONGEST_NAME = 40
MOST_SHIFT = 5  # Of the mean, in sigmas of the change. Beyond it, PRNU would count as noise.
NUMBERS = re.compile(r"\s*[0-9]{1,9}([\s,;]+[0-9]{1,9}){3}\s*")

Place = Annotated[int, Meta(ge=0, lt=10**9)]
Window = tuple[slice, slice]
Part = Window | tuple[Ints, Ints]  # Or the rows and the columns of single pixels.


class Values(Protocol):
    """An array, or what works out only the pixels that are asked for."""

    def __getitem__(self, part: Part, /) -> Numbers: ...


class Region(msgspec.Struct, frozen=True):
    """A box between two corner pixels, or the line from one to the other. Both are in it."""

    name: str
    start: tuple[Place, Place]  # Row and column.
    end: tuple[Place, Place]
    kind: Literal["box", "line"] = "box"

    @property
    def window(self) -> Window:
        rows, columns = (
            slice(min(pair), max(pair) + 1) for pair in zip(self.start, self.end, strict=True)
        )
        return rows, columns

    @property
    def text(self) -> str:
        if self.kind == "line":
            return "{},{} to {},{}".format(*self.start, *self.end)
        rows, columns = self.window
        return (
            f"{rows.start},{columns.start},{rows.stop - rows.start},{columns.stop - columns.start}"
        )

    def windows(self, mosaic: str) -> dict[str, Window]:
        """A box's pixels of each colour."""
        side, (rows, columns) = period(mosaic), self.window

        def own(part: slice, plane: slice) -> slice:
            return slice(part.start + (plane.start - part.start) % side, part.stop, side)

        found = planes(mosaic).items()
        return {name: (own(rows, down), own(columns, across)) for name, (down, across) in found}

    def fits(self, shape: tuple[int, int]) -> bool:
        return all(part.stop <= size for part, size in zip(self.window, shape, strict=True))

    def pixels_along(self) -> tuple[Ints, Ints]:
        """The rows and columns of the pixels nearest to the line, one for each longer step."""
        count = max(part.stop - part.start for part in self.window)
        rows, columns = np.linspace(self.start, self.end, count).round().astype(np.int64).T
        return rows, columns


def check_name(name: str, others: Sequence[Region]) -> str:
    """A name stands in the names of metrics, as in `prnu_percent@region=4T`."""
    if not re.fullmatch(
        rf"[\w+-][\w .+-]{{0,{LONGEST_NAME - 1}}}", name := name.strip()
    ) or NUMBERS.fullmatch(name):
        raise InputError(
            f"A region's name is up to {LONGEST_NAME} letters, digits, spaces and + - . _ signs. "
            "Choose another."
        )
    if any(other.name == name for other in others):
        raise InputError(f"Another region is named {name}. Choose another name.")
    return name


def find_box(given: str, known: Sequence[Region], shape: tuple[int, int]) -> Region:
    """Read a box's name, or TOP,LEFT,ROWS,COLUMNS."""
    boxes = {region.name: region for region in known if region.kind == "box"}
    if NUMBERS.fullmatch(given):
        top, left, rows, columns = map(int, re.findall("[0-9]+", given))
        box = Region(given, (top, left), (top + rows - 1, left + columns - 1))
    elif given.strip() in boxes:
        box, rows, columns = boxes[given.strip()], 1, 1
    else:
        named = f", or one of the project's: {nearest_names(boxes, given)}" if boxes else ""
        raise InputError(
            f"region cannot be '{given}'. Give TOP,LEFT,ROWS,COLUMNS, as in 0,40,64,48{named}."
        )
    if not (rows and columns and box.fits(shape)):
        raise InputError(
            f"The region {given} does not lie within the {shape[0]} rows and {shape[1]} columns."
        )
    return box


def in_step(window: Window, mosaic: str) -> Window:
    """Shrink a window until it starts where the mosaic does."""
    side = period(mosaic)
    rows, columns = (slice(math.ceil(part.start / side) * side, part.stop) for part in window)
    return rows, columns


class RegionStatistics(NamedTuple):
    colour: str
    pixels: int
    mean_lsb: float
    sigma_lsb: float  # Over the pixels of one frame.
    noise_lsb: float | None  # Temporal, from the difference to an earlier frame.
    min_lsb: float
    max_lsb: float


def region_statistics(
    region: Region, values: Values, earlier: Values | None, good: Bools, mosaic: str
) -> Iterator[RegionStatistics]:
    """Give those of the good pixels: on a mosaic for each colour of a box, and for a whole line."""
    parts: Mapping[str, Part] = (
        {"": region.pixels_along()} if region.kind == "line" else region.windows(mosaic)
    )
    for colour, part in parts.items():
        counted = good[part] & np.isfinite(found := values[part])
        if len(own := found[counted].astype(float)):
            noise = None if earlier is None else _noise_lsb(own - earlier[part][counted])
            sigma = float(own.std(ddof=1)) if len(own) > 1 else 0.0
            low, high = float(own.min()), float(own.max())
            yield RegionStatistics(colour, len(own), float(own.mean()), sigma, noise, low, high)


def _noise_lsb(change: Floats) -> float | None:
    """None if the two frames are of different lights."""
    if len(change) < 2 or abs(change.mean()) > MOST_SHIFT * (sigma := float(change.std(ddof=1))):
        return None
    return sigma / math.sqrt(2)


def profile(region: Region, values: Values) -> tuple[Floats, Floats]:
    """Give distances in pixels, and values, along a line."""
    along = values[region.pixels_along()].astype(float)
    return np.linspace(0, math.dist(region.start, region.end), len(along)), along
