"""The parts of a document, which HTML and PDF both can set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from sensorbench.core.model.graphs import StoredImage, StoredPlot


@dataclass(frozen=True)
class Block:
    kind: Literal[
        "title",
        "heading",
        "subheading",
        "text",
        "item",
        "alert",
        "good",
        "bad",
        "table",
        "facts",
        "graphs",
    ]
    text: str = ""
    rows: Sequence[Sequence[str]] = ()  # The first row of a table is its head.
    graphs: Sequence[StoredPlot | StoredImage] = ()
