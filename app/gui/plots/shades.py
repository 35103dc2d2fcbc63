"""Values over a grid, as coloured cells with a colour bar."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from sensorbench.core.analysis.plots import Plot, Shades
from sensorbench.core.bench.hw_names import Numbers

COLOUR_MAP = "viridis"
BAR_WIDTH = 12


def add_colour_bar(item: Any, shades: Shades) -> None:
    item.colour_bar = bar = pg.ColorBarItem(
        width=BAR_WIDTH, colorMap=COLOUR_MAP, interactive=False, colorMapMenu=False
    )
    bar.axis.enableAutoSIPrefix(False)
    bar.axis.setLabel(shades.label)
    bar.axis.setWidth(None)
    bar.setImageItem([], insert_in=item)


def draw_shades(item: Any, plot: Plot, shades: Shades) -> None:
    """The view spans the whole grid, also while it is still being filled."""
    x, y = _edges(shades.x, plot.log_x), _edges(shades.y, plot.log_y)
    item.setRange(xRange=(x.min(), x.max()), yRange=(y.min(), y.max()), padding=0)
    if not len(known := shades.values[np.isfinite(shades.values)]):
        return
    levels = (known.min(), known.max()) if np.ptp(known) else (known[0] - 1, known[0] + 1)
    corners = np.meshgrid(x, y, indexing="ij")
    colours = pg.colormap.get(COLOUR_MAP)
    cells = pg.PColorMeshItem(
        *corners, shades.values, colorMap=colours, levels=levels, enableAutoLevels=False
    )
    item.addItem(cells)
    item.colour_bar.setLevels(levels)


def _edges(middles: Numbers, is_log: bool) -> Numbers:
    at = np.log10(middles) if is_log else middles.astype(float)
    ends = [2 * at[0] - at[1], 2 * at[-1] - at[-2]] if len(at) > 1 else [at[0] - 1, at[0] + 1]
    wider = np.concatenate([ends[:1], at, ends[1:]])
    return np.asarray((wider[1:] + wider[:-1]) / 2)
