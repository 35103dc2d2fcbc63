"""A plot's curves as marks, thinned out to what can be seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sensorbench.core.model.graphs import StoredCurve, StoredPlot
from sensorbench.core.report.typesetting.marks import INK, Lines
from sensorbench.core.report.typesetting.scales import LARGEST
from sensorbench.hw.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers tell apart. Their yellow is too pale.
PALETTE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
PATTERNS = (), (0.1, 2), (5, 2, 0.1, 2)  # For each round of the palette.
CROWD = "#b4bac2"
LIMIT_DASHES = 3, 2.5
PLOT_SLICES = 12_000  # Shared among a plot's lines. Each slice keeps its extremes.
PLOT_SYMBOLS = 12_000
MOST_MARKED = 200  # More marks merge into a thick line.
PIECE = 20_000  # Points converted at a time, so that the window keeps its turn.

_TURN = np.linspace(0, 2 * np.pi, 13)
_SYMBOLS = {  # Their strokes, and the width of those.
    "dots": (np.array([[(0, 0), (0.1, 0)]]), 2.4),
    "crosses": (np.array([[(-2, -2), (2, 2)], [(-2, 2), (2, -2)]]), 0.8),
    "rings": (3 * np.array([np.column_stack([np.cos(_TURN), np.sin(_TURN)])]), 0.7),
}


@dataclass(frozen=True)
class Curve:
    name: str
    points: Floats
    style: str
    colour: str
    width: float
    dashes: tuple[float, ...]

    def marks(self, places: Floats, among: int = 1) -> list[Lines]:
        """Draw it through places on the page, as one of `among` curves."""
        if self.style in _SYMBOLS or len(places) == 1:
            return [self._symbols(_spaced(places, max(PLOT_SYMBOLS // among, 50)))]
        slices = min(max(PLOT_SLICES // among, 24), 500)
        line = Lines([_thinned(places, slices)], self.colour, self.width, self.dashes)
        if self.style == "marked" and len(places) <= min(MOST_MARKED, PLOT_SYMBOLS // among):
            return [line, self._symbols(places)]
        return [line]

    def sample(self, x: float, y: float, length: float) -> list[Lines]:
        """Its key in a legend."""
        line = Lines([[(x, y), (x + length, y)]], self.colour, self.width, self.dashes)
        symbol = self._symbols(np.array([(x + length / 2, y)]))
        if self.style in _SYMBOLS or len(self.points) == 1:
            return [symbol]
        return [line, symbol] if self.style == "marked" else [line]

    def _symbols(self, places: Floats) -> Lines:
        strokes, width = _SYMBOLS.get(self.style, _SYMBOLS["dots"])
        paths = (places[:, None, None] + strokes).reshape(-1, *strokes.shape[1:])
        return Lines(paths, self.colour, width * max(self.width, 0.7))


def curves_of(plot: StoredPlot) -> list[Curve]:
    """Those that have a point to show, with the crowd first so that it lies behind."""
    crowd, named, turn = [], [], 0
    for curve in plot.curves:
        points = _shown(curve.points, plot)
        style = curve.style or ("rings" if curve.ringed else "marked" if curve.marked else "line")
        if style == "histogram" and len(points):
            points = _outline(curve, plot)
        if not curve.name and len(plot.curves) > 1:
            crowd.append(Curve("", points, style, CROWD, 0.4, ()))
            continue
        colour = PALETTE[turn % len(PALETTE)]
        dashes: tuple[float, ...] = PATTERNS[turn // len(PALETTE) % len(PATTERNS)]
        if style == "line" and len(points) == 2 and points[0, 0] == points[1, 0]:
            dashes = LIMIT_DASHES
        named.append(Curve(curve.name, points, style, INK if curve.ringed else colour, 1, dashes))
        turn += not curve.ringed
    return [curve for curve in crowd + named if len(curve.points)]


def _shown(points: Sequence[tuple[float, float]], plot: StoredPlot) -> Floats:
    pieces = [np.array(points[at : at + PIECE], float) for at in range(0, len(points), PIECE)]
    array = np.concatenate([np.empty((0, 2)), *pieces])
    floors = [0 if log else -LARGEST for log in (plot.log_x, plot.log_y)]
    return np.asarray(array[((array > floors) & (array < LARGEST)).all(axis=1)])


def _outline(histogram: StoredCurve, plot: StoredPlot) -> Floats:
    """Steps that rise from the floor. On a log axis, that is half of the smallest count."""
    x, y = _shown(histogram.points, StoredPlot("", "", "", [], plot.log_x)).T
    floor = y[y > 0].min() / 2 if plot.log_y else 0
    heights = np.where(y > 0, y, floor) if plot.log_y else y
    return np.column_stack([x.repeat(2), np.r_[floor, heights[:-1].repeat(2), floor]])


def _thinned(places: Floats, slices: int) -> Floats:
    """Keep the ends, and the extremes of each slice of the line."""
    if len(places) <= 2 * slices:
        return places
    x, y = places.T
    columns = np.floor((x - x.min()) / (np.ptp(x) or 1) * slices)
    starts = np.r_[0, np.flatnonzero(np.diff(columns)) + 1]
    if len(starts) > 4 * slices:  # It goes to and fro, so slice it along its length.
        starts = np.linspace(0, len(x), slices, endpoint=False).astype(int)
    lengths, kept = np.diff(starts, append=len(x)), [np.array([0, len(x) - 1])]
    # A long step must leave from its own point, or a plateau would become a slope.
    jumps = np.flatnonzero(abs(np.diff(columns)) > 1)[:slices]
    kept += [jumps, jumps + 1]
    for values in (y,) if (np.diff(x) >= 0).all() else (x, y):
        for extreme in (np.minimum, np.maximum):
            hits = np.flatnonzero(values == extreme.reduceat(values, starts).repeat(lengths))
            kept.append(hits[np.searchsorted(hits, starts)])
    return np.asarray(places[np.unique(np.concatenate(kept))])


def _spaced(places: Floats, most: int) -> Floats:
    """Keep the extremes, and one point in each cell of a grid. So every outlier stays."""
    extremes, cell = places[np.r_[places.argmin(axis=0), places.argmax(axis=0)]], 0.5
    if len(places) <= min(most, 500):
        return places
    while True:
        places = places[np.unique(places // cell @ (4096, 1), return_index=True)[1]]
        if len(places) <= most:
            return np.concatenate([places, extremes])
        cell *= 1.3
