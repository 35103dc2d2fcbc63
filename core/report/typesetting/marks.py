"""What a drawing is made of, and a drawing as SVG. Lengths are in points, and y runs down."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Literal, TypeAlias

import numpy as np
from PIL import Image

from sensorbench.hw.arrays import Floats

INK = "#1c2530"
GREY = "#56616e"
RULE = "#d8dde3"
STEPS = 10  # Lines are stored in whole tenths of a point, which keeps the files small.

Box: TypeAlias = tuple[float, float, float, float]  # Left, top, width and height.


@dataclass(frozen=True)
class Text:
    x: float
    y: float  # Of the baseline.
    text: str
    size: float
    anchor: Literal["start", "middle", "end"] = "start"
    bold: bool = False
    colour: str = INK
    upright: bool = False  # It reads from the bottom to the top.


@dataclass(frozen=True)
class Lines:
    """Lines with round ends, so that one of no length is a dot."""

    paths: Floats | Sequence[Floats | Sequence[tuple[float, float]]]
    colour: str
    width: float
    dashes: tuple[float, ...] = ()

    def steps(self) -> list[list[list[int]]]:
        return [np.rint(np.multiply(path, STEPS)).astype(int).tolist() for path in self.paths]


@dataclass(frozen=True)
class Patch:
    box: Box
    fill: str | Image.Image


Mark: TypeAlias = Text | Lines | Patch


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    marks: Sequence[Mark]

    def svg(self) -> str:
        """Its text stays text, so the browser finds a font for each letter."""
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {self.width} {self.height:.1f}" '
            'font-family="DejaVu Sans, Verdana, sans-serif" stroke-linecap="round" '
            f'stroke-linejoin="round">{"".join(map(_element, self.marks))}</svg>'
        )


def _element(mark: Mark) -> str:
    if isinstance(mark, Text):
        turn, weight = " rotate(-90)" * mark.upright, ' font-weight="bold"' * mark.bold
        return (
            f'<text transform="translate({mark.x:.1f} {mark.y:.1f}){turn}" fill="{mark.colour}" '
            f'font-size="{mark.size}" text-anchor="{mark.anchor}"{weight}>'
            f"{escape(mark.text)}</text>"
        )
    if isinstance(mark, Lines):
        data = "".join("M" + " ".join(f"{x} {y}" for x, y in path) for path in mark.steps())
        dashes = " ".join(f"{dash * STEPS:g}" for dash in mark.dashes) or "none"
        return (
            f'<path transform="scale({1 / STEPS})" fill="none" stroke="{mark.colour}" '
            f'stroke-width="{mark.width * STEPS:g}" stroke-dasharray="{dashes}" d="{data}"/>'
        )
    place = 'x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}"'.format(*mark.box)
    if isinstance(mark.fill, str):
        return f'<rect {place} fill="{mark.fill}"/>'
    mark.fill.save(out := io.BytesIO(), "png")
    return (
        f'<image {place} preserveAspectRatio="none" style="image-rendering:pixelated" '
        f'href="data:image/png;base64,{base64.b64encode(out.getvalue()).decode()}"/>'
    )
