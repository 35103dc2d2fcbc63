"""A plot or an image as a drawing: title, axes, colour bar, and a legend below the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from numpy.typing import ArrayLike
from PIL import Image

from sensorbench.core.model.graphs import StoredImage, StoredPlot, StoredShades
from sensorbench.core.report.typesetting.curves import Curve, curves_of
from sensorbench.core.report.typesetting.fonts import width, wrapped
from sensorbench.core.report.typesetting.marks import GREY, Box, Drawing, Lines, Mark, Patch, Text
from sensorbench.core.report.typesetting.scales import LARGEST, Scale
from sensorbench.hw.arrays import Floats

WIDTH = 250
FRAME_HEIGHT = 125
TITLE_SIZE = 8
SIZE = 6.5
LEADING = 8.5
GRID = "#e8ebef"
BAR_WIDTH = 7
KEY_WIDTH = 14
MOST_NAMES = 21
MAP_PIXELS = 600
BLANK = 255  # The code of a heat map's cell that has no value.


@dataclass(frozen=True)
class _Bar:
    label: str
    scale: Scale
    colours: str

    def picture(self, codes: ArrayLike, top: int = 255) -> Image.Image:
        """Codes from 0 to `top` in its colours, and any above that in white."""
        cells = np.asarray(codes, np.uint8)
        # Readers blur a small image as they enlarge it.
        for axis, size in enumerate(cells.shape):
            cells = cells.repeat(max(1, 256 // size), axis)
        image = Image.fromarray(cells)
        if self.colours != "gray":
            table = matplotlib.colormaps[self.colours](np.linspace(0, 1, top + 1), bytes=True)
            image.putpalette(table[:, :3].tobytes().ljust(768, b"\xff"))
        return image


class _Axes:
    """Lays out all that surrounds the data, and leaves `box` for them."""

    def __init__(
        self,
        labels: tuple[str, str, str],
        x: Scale,
        y: Scale,
        bar: _Bar | None = None,
        is_image: bool = False,
    ) -> None:
        self.x, self.y, self.is_image = x, y, is_image
        title = wrapped(labels[0], WIDTH - 12, TITLE_SIZE, bold=True)
        self.marks: list[Mark] = [
            Text(WIDTH / 2, 14 + 10 * n, line, TITLE_SIZE, "middle", bold=True)
            for n, line in enumerate(title)
        ]
        left_room = _side_width(labels[2], y) + 4
        right_room = _side_width(bar.label, bar.scale) + BAR_WIDTH + 10 if bar else 12
        room = max(WIDTH - left_room - right_room, 40)
        wide, high = room, float(FRAME_HEIGHT)
        if is_image and 1 / 4 <= (aspect := y.high / x.high) <= 4:
            wide, high = min(wide, high / aspect), min(high, wide * aspect)
        left, top = left_room + (room - wide) / 2, 11 + 10 * len(title) + (FRAME_HEIGHT - high) / 2
        self.box: Box = left, top, wide, high
        self.grid: list[list[tuple[float, float]]] = []
        self._side(labels[2], y, left, -1)
        self._foot(labels[1])
        if bar:
            box = left + wide + 6, top, BAR_WIDTH, high
            self.marks += [Patch(box, bar.picture(np.arange(256)[::-1, None])), _frame(box)]
            self._side(bar.label, bar.scale, box[0] + BAR_WIDTH, 1)

    def places(self, points: Floats) -> Floats:
        left, top, wide, high = self.box
        x, y = self.x.share(points[:, 0]), self.y.share(points[:, 1])
        return np.column_stack([left + wide * x, top + high * (1 - y)])

    def drawing(self, data: Sequence[Mark], named: Sequence[Curve] = ()) -> Drawing:
        legend = [*self._legend(named)]
        marks = [Lines(self.grid, GRID, 0.4), *data, _frame(self.box), *self.marks, *legend]
        return Drawing(WIDTH, max(m.y for m in marks if isinstance(m, Text)) + 8, marks)

    def _side(self, label: str, scale: Scale, edge: float, outwards: int) -> None:
        left, top, wide, high = self.box
        is_y = outwards < 0
        for share, text in scale.ticks(7 if high > 70 else 3):
            y = top + high * (share if self.is_image and is_y else 1 - share)
            self.marks += [
                Lines([[(edge, y), (edge + 2 * outwards, y)]], GREY, 0.5),
                Text(edge + 4 * outwards, y + 2.3, text, SIZE, "end" if is_y else "start"),
            ]
            self.grid += [[(left, y), (left + wide, y)]] if is_y else []
        lines, far = wrapped(label, FRAME_HEIGHT + 10, SIZE), _side_width(label, scale)
        start = edge - far if is_y else edge + far - LEADING * len(lines)
        self.marks += [
            Text(start + SIZE + LEADING * n, top + high / 2, line, SIZE, "middle", upright=True)
            for n, line in enumerate(lines)
        ]

    def _foot(self, label: str) -> None:
        left, top, wide, high = self.box
        for most in range(8, 0, -1):
            ticks = self.x.ticks(most)
            widest = max((width(text, SIZE) for _, text in ticks), default=0)
            if (np.diff([share for share, _ in ticks]) * wide > widest + 5).all():
                break
        y = top + high
        for share, text in ticks:
            x = left + wide * share
            self.grid.append([(x, top), (x, y)])
            self.marks += [
                Lines([[(x, y), (x, y + 2)]], GREY, 0.5),
                Text(min(x, WIDTH - 1 - width(text, SIZE) / 2), y + 10, text, SIZE, "middle"),
            ]
        middle = left + wide / 2
        for n, line in enumerate(wrapped(label, 2 * min(middle, WIDTH - middle) - 8, SIZE)):
            self.marks.append(Text(middle, y + 20 + LEADING * n, line, SIZE, "middle"))
            self._bottom = y + 20 + LEADING * n

    def _legend(self, named: Sequence[Curve]) -> Iterator[Mark]:
        start = min(self.box[0], 36)
        x, y = start, self._bottom + 11
        for curve in named[:MOST_NAMES]:
            lines = wrapped(curve.name, WIDTH - start - KEY_WIDTH - 8, SIZE)
            needed = KEY_WIDTH + 3 + max(width(line, SIZE) for line in lines)
            if x > start and (x + needed > WIDTH - 4 or lines[1:]):
                x, y = start, y + LEADING
            yield from curve.sample(x, y - 2.3, KEY_WIDTH)
            for n, line in enumerate(lines):
                yield Text(x + KEY_WIDTH + 3, y + LEADING * n, line, SIZE)
            x, y = WIDTH if lines[1:] else x + needed + 8, y + LEADING * (len(lines) - 1)
        if more := len(named[MOST_NAMES:]):
            yield Text(start, y + LEADING, f"and {more} more", SIZE, colour=GREY)


def drawn(graph: StoredPlot | StoredImage) -> Drawing:
    return _plot(graph) if isinstance(graph, StoredPlot) else _image(graph)


def _image(image: StoredImage) -> Drawing:
    codes = np.frombuffer(image.codes, np.uint8).reshape(-1, image.columns)
    y, x = (Scale(0, size * image.stride, whole=True) for size in codes.shape)
    label = image.unit
    if image.is_map:
        label = f"From the mean ({label})" if label else "From the mean"
    scale = Scale.around(np.array([image.low, image.high]))
    bar = _Bar(label, scale, "RdBu_r" if image.is_map else "gray")
    axes = _Axes((image.title, "Column", "Row"), x, y, bar, is_image=True)
    return axes.drawing([Patch(axes.box, bar.picture(codes))])


def _plot(plot: StoredPlot) -> Drawing:
    curves, labels = curves_of(plot), (plot.title, plot.x_label, plot.y_label)
    x, y = np.concatenate([np.empty((0, 2)), *(curve.points for curve in curves)]).T
    data: list[Mark] = []
    if (shades := plot.shades) and shades.x and shades.y:
        across, up = _Cells(shades.x, plot.log_x, x), _Cells(shades.y, plot.log_y, y)
        bar, picture = _heat_map(shades, across, up)
        axes = _Axes(labels, across.scale, up.scale, bar)
        data.append(Patch(axes.box, picture))
    else:
        axes = _Axes(labels, Scale.around(x, plot.log_x, 0.04), Scale.around(y, plot.log_y, 0.05))
        if not curves:
            left, top, wide, high = axes.box
            data.append(Text(left + wide / 2, top + high / 2, "No data", SIZE, "middle"))
    named = [curve for curve in curves if curve.name]
    for curve in curves:
        data += curve.marks(axes.places(curve.points), len(named) if curve.name else len(curves))
    return axes.drawing(data, named if len(plot.curves) > 1 or shades else ())


class _Cells:
    """One axis of a heat map. Its values may be uneven, and in any order."""

    def __init__(self, values: Sequence[float], log: bool, others: Floats) -> None:
        given = np.array(values, float)
        shown = np.flatnonzero((given > (0 if log else -LARGEST)) & (given < LARGEST))
        middles, firsts = np.unique(given[shown], return_index=True)
        middles = np.log10(middles) if log else middles
        if len(middles) > 1:
            padded = np.r_[2 * middles[0] - middles[1], middles, 2 * middles[-1] - middles[-2]]
            edges = (padded[:-1] + padded[1:]) / 2
        else:
            edges = np.r_[middles - 0.5, middles + 0.5]
        self.scale = Scale.around(np.r_[10 ** edges.clip(-300, 300) if log else edges, others], log)
        step = (self.scale.high - self.scale.low) / MAP_PIXELS
        pixels = self.scale.low + step * (np.arange(MAP_PIXELS) + 0.5)
        # The cell under each pixel, or -1 for none.
        self.under = np.r_[-1, shown[firsts], -1][np.searchsorted(edges, pixels)]


def _heat_map(shades: StoredShades, across: _Cells, up: _Cells) -> tuple[_Bar, Image.Image]:
    values = np.array([np.array(row, float) for row in shades.values])
    known = abs(values) < LARGEST
    bar = _Bar(shades.label, Scale.around(values[known]), "viridis")
    codes = np.where(known, np.rint(bar.scale.share(values) * (BLANK - 1)), BLANK)
    cells = np.pad(codes, (0, 1), constant_values=BLANK)[np.ix_(across.under, up.under[::-1])]
    return bar, bar.picture(cells.T, BLANK - 1)


def _side_width(label: str, scale: Scale) -> float:
    widest = max((width(text, SIZE) for _, text in scale.ticks(7)), default=0)
    return widest + 7 + LEADING * len(wrapped(label, FRAME_HEIGHT + 10, SIZE))


def _frame(box: Box) -> Lines:
    x, y, wide, high = box
    return Lines([[(x, y), (x + wide, y), (x + wide, y + high), (x, y + high), (x, y)]], GREY, 0.5)
