"""The report of `reproduce`: each paper's plots from our runs, beside its published values."""

from collections.abc import Iterator, Sequence

from sensorbench.core.model.graphs import StoredPlot
from sensorbench.core.papers.comparison import BASES, Comparison
from sensorbench.core.report.blocks import Block
from sensorbench.core.report.datasheet import EMULATED

HEAD = "", "Published", "Ours", "Basis", ""
NO_FIGURES = (
    "We have the papers' text and tables, but not their figures. So only a value from the text or "
    "a table is drawn as published, and every other curve is ours. A plot's title names the figure "
    "whose caption it follows; its axes and its shape may differ from that figure's."
)


def compose_papers(comparisons: Sequence[Comparison], device: str) -> list[Block]:
    return [
        Block("title", "The papers' results beside ours"),
        Block("alert", f"{EMULATED} The device is {device}"),
        Block("text", NO_FIGURES),
        Block("text", " ".join(BASES)),
        *(block for comparison in comparisons for block in _chip(comparison)),
    ]


def _chip(found: Comparison) -> Iterator[Block]:
    yield Block("title", found.chip)
    yield from (Block("text", f"[{n}] {paper}") for n, paper in enumerate(found.papers, 1))
    yield Block("graphs", graphs=[*map(StoredPlot.of, found.plots)])
    yield Block("heading", "Metrics")
    yield Block("table", rows=[HEAD, *(row.cells() for row in found.rows)])
    yield Block("heading", "Energy and figures of merit")
    yield Block("table", rows=[(*HEAD, "Inputs"), *(row.cells() for row in found.energy)])
    yield from (Block("text", f"Erratum: {erratum}") for erratum in found.errata)
