"""Pages of marks as a PDF, with vector lines and text that can be searched."""

import io
from collections.abc import Sequence
from typing import Any

from reportlab import rl_config
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from sensorbench.core.bench.operators import Operator
from sensorbench.core.report.typesetting.fonts import Fonts, printable
from sensorbench.core.report.typesetting.marks import STEPS, Lines, Mark, Patch, Text
from sensorbench.core.report.typesetting.pages import HEADINGS, MARGIN, PAGE, WIDTH, Strip, footer

rl_config.useA85 = False  # It is slow, and makes every stream a quarter longer.


def pdf(title: str, pages: Sequence[Sequence[Strip]], operator: Operator) -> bytes:
    marks = (m for page in pages for strip in page for m in (*strip.marks, *strip.beside))
    fonts = Fonts({letter for mark in marks if isinstance(mark, Text) for letter in mark.text})
    ((font, _),) = fonts.runs("", bold=False)
    canvas = Canvas(out := io.BytesIO(), PAGE, pageCompression=1, initialFontName=font)
    canvas.setTitle(printable(title))
    canvas.setCreator("sensorbench")
    level = -1
    for number, page in enumerate(pages, 1):
        operator.tick("Setting pages", number - 1, len(pages))
        canvas.setLineCap(1)
        canvas.setLineJoin(1)
        y = top = PAGE[1] - MARGIN
        for strip in page:
            if (heading := strip.bookmark) and heading.text:
                # An outline cannot skip a level.
                level, key = min(HEADINGS.index(heading.kind), level + 1), f"{number} {y}"
                canvas.bookmarkHorizontalAbsolute(key, y)
                canvas.addOutlineEntry(printable(heading.text), key, level)
            _paint(canvas, fonts, strip.marks, MARGIN, y)
            _paint(canvas, fonts, strip.beside, MARGIN + WIDTH / 2, y)
            y -= strip.height
        _paint(canvas, fonts, footer(title, number, len(pages)), MARGIN, top)
        canvas.showPage()
    canvas.save()
    return out.getvalue()


def _paint(canvas: Any, fonts: Fonts, marks: Sequence[Mark], left: float, top: float) -> None:
    for mark in marks:
        if isinstance(mark, Text):
            _text(canvas, fonts, mark, left + mark.x, top - mark.y)
        elif isinstance(mark, Lines):
            _lines(canvas, mark, left, top)
        else:
            _patch(canvas, mark, left, top)


def _text(canvas: Any, fonts: Fonts, mark: Text, x: float, y: float) -> None:
    runs, text = fonts.runs(mark.text, mark.bold), canvas.beginText()
    back = 0.0
    if mark.anchor != "start":
        back = sum(stringWidth(run, font, mark.size) for font, run in runs)
        back /= 2 if mark.anchor == "middle" else 1
    if mark.upright:
        text.setTextTransform(0, 1, -1, 0, x, y - back)
    else:
        text.setTextOrigin(x - back, y)
    text.setFillColor(mark.colour)
    for font, run in runs:
        text.setFont(font, mark.size)
        text.textOut(run)
    canvas.drawText(text)


def _lines(canvas: Any, mark: Lines, left: float, top: float) -> None:
    canvas.saveState()
    canvas.transform(1 / STEPS, 0, 0, -1 / STEPS, left, top)
    canvas.setStrokeColor(mark.colour)
    canvas.setLineWidth(mark.width * STEPS)
    canvas.setDash([dash * STEPS for dash in mark.dashes])
    # PDF's own operators, since reportlab's path takes ten times as long over each point.
    for (x, y), *rest in mark.steps():
        canvas.addLiteral(f"{x} {y} m {''.join(f'{x} {y} l ' for x, y in rest)}S")
    canvas.restoreState()


def _patch(canvas: Any, mark: Patch, left: float, top: float) -> None:
    x, y, wide, high = mark.box
    box = left + x, top - y - high, wide, high
    if isinstance(mark.fill, str):
        canvas.setFillColor(mark.fill)
        canvas.rect(*box, stroke=0, fill=1)
    else:
        canvas.drawImage(ImageReader(mark.fill), *box)
