"""Setting a report as one self-contained HTML file, or as PDF."""

import base64
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.writing import atomic_write, check_output
from sensorbench.core.model.graphs import StoredImage, StoredPlot
from sensorbench.core.report.blocks import Block

if TYPE_CHECKING:
    from sensorbench.core.report.typesetting.marks import Drawing

PAGE_SUFFIXES = ".html", ".pdf"
SHORT_CELL = 30  # Letters.
NAME_CELL = 16


def write_pages(path: Path, blocks: Sequence[Block], operator: Operator) -> None:
    # Their libraries are slow to import, and most commands write no report.
    from sensorbench.core.report.typesetting import drawing, pages, pdf

    suffix = check_output(path, PAGE_SUFFIXES)
    total, done = sum(len(block.graphs) for block in blocks), itertools.count()
    title = blocks[0].text if blocks else ""

    def draw(graph: StoredPlot | StoredImage) -> "Drawing":
        operator.tick("Drawing plots", next(done), total)
        return drawing.drawn(graph)

    if suffix == ".html":
        data = _html(title, blocks, draw)
    else:
        data = pdf.pdf(title, pages.paged(blocks, draw), operator)
    with atomic_write(path) as scratch:
        scratch.write_bytes(data)


def _html(
    title: str, blocks: Sequence[Block], draw: Callable[[StoredPlot | StoredImage], "Drawing"]
) -> bytes:
    import jinja2

    def source(graph: StoredPlot | StoredImage) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(draw(graph).svg().encode()).decode()}"

    text = resources.files("sensorbench.resources").joinpath("report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)
    rules = _column_rules(blocks)
    page = template.render(title=title, blocks=blocks, source=source, column_rules=rules)
    return page.encode(errors="replace")


def _column_rules(blocks: Sequence[Block]) -> Iterator[tuple[int, int, str]]:
    """Styles that keep names and numbers whole and break a long word, by table and column."""
    tables = (block for block in blocks if block.kind in ("table", "facts") and block.rows)
    for table, block in enumerate(tables, 1):
        body = block.rows[1:] if block.kind == "table" else block.rows
        for column, cells in enumerate(itertools.zip_longest(*body, fillvalue=""), 1):
            if any(re.search(rf"\S{{{SHORT_CELL + 1}}}", cell) for cell in cells):
                yield table, column, "overflow-wrap: anywhere; min-width: 8em"
            elif all(len(cell) <= (SHORT_CELL if "±" in cell else NAME_CELL) for cell in cells):
                yield table, column, "white-space: pre"
