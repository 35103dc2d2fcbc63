"""The numbers behind an image, a plot or a table, for the clipboard or a file."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.plots import Plot
from sensorbench.core.io.writing import atomic_write, check_output, spreadsheet_text
from sensorbench.core.report.tables import TABLE_SUFFIXES, write_table
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

MOST_CELLS = 2_000_000
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e[+-]?[0-9]{1,2})?")


@dataclass(frozen=True, eq=False)
class ViewData:
    """Of these, an image comes first, and then the rows.

    What is slow to work out is a function, which only `table`, `text` and `save` call.
    """

    plots: Sequence[Plot] | Callable[[], Sequence[Plot]] = ()
    rows: Sequence[Sequence[str]] = ()  # As they are shown, with their head.
    image: Callable[[], Numbers] | None = None

    def table(self) -> list[list[Any]]:
        if self.image:
            if (image := self.image()).size > MOST_CELLS:
                raise InputError(
                    f"A table holds up to {MOST_CELLS} pixels. Save the image as TIFF."
                )
            return _numbers(image)
        if self.rows:
            return [[_as_number(cell) for cell in row] for row in self.rows]
        rows: list[list[Any]] = [["plot", "series", "x_label", "x", "y_label", "y", "value"]]
        for plot in (plots := self.plots() if callable(self.plots) else self.plots):
            for series in plot.series:
                x = (
                    series.x
                    if len(series.x) == len(series.y)
                    else (series.x[1:] + series.x[:-1]) / 2
                )
                for a, b in _numbers(np.column_stack([x, series.y])):
                    rows.append([plot.title, series.name, plot.x_label, a, plot.y_label, b, None])
            if grid := plot.shades:
                x, y = np.meshgrid(grid.x, grid.y, indexing="ij")
                for a, b, value in _numbers(np.stack([x, y, grid.values], -1).reshape(-1, 3)):
                    rows.append([plot.title, grid.label, plot.x_label, a, plot.y_label, b, value])
        if len(rows) == 1:
            raise InputError("There are no data here yet.")
        return rows if any(plot.shades for plot in plots) else [row[:-1] for row in rows]

    def text(self) -> str:
        """Cells divided by tabs, as a spreadsheet pastes them."""

        def cell(value: object) -> str:
            if isinstance(value, str):
                return spreadsheet_text(" ".join(value.split()).lstrip('"'))
            return "" if value is None else str(value)

        return "".join("\t".join(map(cell, row)) + "\n" for row in self.table())

    def save(self, path: Path) -> None:
        suffixes = TABLE_SUFFIXES if self.image is None else (".tif", ".tiff", ".npy", ".csv")
        if (suffix := check_output(path, suffixes)) in TABLE_SUFFIXES:
            write_table(path, self.table())
            return
        import tifffile

        assert self.image
        image = self.image()
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.save(file, image) if suffix == ".npy" else tifffile.imwrite(file, image)


def _numbers(values: Numbers) -> list[list[Any]]:
    return [[x if math.isfinite(x) else None for x in row] for row in values.tolist()]


def _as_number(cell: str) -> float | str:
    if not (found := _NUMBER.fullmatch(cell)):
        return cell
    return float(cell) if found[2] or found[3] else int(cell)
