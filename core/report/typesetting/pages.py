"""Blocks cut into strips, and the strips shared out over A4 pages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from sensorbench.core.model.graphs import StoredImage, StoredPlot
from sensorbench.core.report.blocks import Block
from sensorbench.core.report.typesetting.fonts import printable, width, words, wrapped
from sensorbench.core.report.typesetting.marks import (
    GREY,
    INK,
    RULE,
    Drawing,
    Lines,
    Mark,
    Patch,
    Text,
)

PAGE = 595.28, 841.89
MARGIN = 47
WIDTH = PAGE[0] - 2 * MARGIN
HEIGHT = PAGE[1] - 2 * MARGIN - 8
LEADING = 1.35
PADDING = 4  # On each side of a cell.
LONGEST_WORD = 130  # A longer one may be broken, so as to leave room for the other columns.
FACT_NAMES = 110  # The least width of their column, so that lists of facts line up.
WHOLE_ROW_LINES = 12  # A taller row may run over the end of a page.


@dataclass(frozen=True)
class Strip:
    """A band across the page, which is never split."""

    height: float
    marks: Sequence[Mark] = ()
    beside: Sequence[Mark] = ()  # These start from the middle of the page.
    keep: bool = False  # With the next one.
    head: Sequence["Strip"] = ()  # Goes above it if it opens a page.
    bookmark: Block | None = None


@dataclass(frozen=True)
class _Look:
    size: float
    above: float
    below: float
    bold: bool = False
    indent: float = 0
    box: tuple[str, str] | None = None  # The colours of its edge and its ground.


LOOKS = {
    "title": _Look(17, 16, 6, True),
    "heading": _Look(12, 14, 5, True),
    "subheading": _Look(9.5, 8, 2, True),
    "text": _Look(8.5, 2, 2),
    "item": _Look(8.5, 1, 1, indent=12),
    "alert": _Look(8.5, 3, 3, True, 10, ("#e6a000", "#fff3dc")),
    "good": _Look(11, 3, 3, True, 10, ("#12a37a", "#e3f6ef")),
    "bad": _Look(11, 3, 3, True, 10, ("#d94141", "#fbe7e7")),
}
HEADINGS = "title", "heading", "subheading"


def paged(
    blocks: Sequence[Block], draw: Callable[[StoredPlot | StoredImage], Drawing]
) -> list[list[Strip]]:
    groups: list[list[Strip]] = [[]]
    for block in blocks:
        if block.kind == "graphs":
            strips = _graphs([*map(draw, block.graphs)])
        else:
            strips = _paragraph(block) if block.kind in LOOKS else _table(block)
        for strip in strips:
            groups[-1].append(strip)
            if not strip.keep:
                groups.append([])
    pages: list[list[Strip]] = [[]]
    used = 0.0
    for group in groups:
        whole = sum(strip.height for strip in group)
        for n, strip in enumerate(group):
            needed = whole if not n and whole < HEIGHT else strip.height
            if strip.marks and used and used + needed > HEIGHT:
                pages.append([*strip.head])
                used = sum(above.height for above in strip.head)
            if strip.marks or used:  # A page does not open with a gap.
                pages[-1].append(strip)
                used += strip.height
    return pages


def footer(title: str, number: int, count: int) -> list[Mark]:
    first, *rest = wrapped(title, WIDTH - 90, 7)
    return [
        _rule(HEIGHT + 12, RULE),
        Text(0, HEIGHT + 23, first + "…" * bool(rest), 7, colour=GREY),
        Text(WIDTH, HEIGHT + 23, f"Page {number} of {count}", 7, "end", colour=GREY),
    ]


def _rule(y: float, colour: str, thickness: float = 0.4) -> Lines:
    return Lines([[(0, y), (WIDTH, y)]], colour, thickness)


def _graphs(drawings: Sequence[Drawing]) -> Iterator[Strip]:
    for at in range(0, len(drawings), 2):
        pair = drawings[at : at + 2]
        beside = pair[1].marks if pair[1:] else ()
        yield Strip(max(drawing.height for drawing in pair), pair[0].marks, beside)


def _paragraph(block: Block) -> Iterator[Strip]:
    look, is_heading = LOOKS[block.kind], block.kind in HEADINGS
    lines = wrapped(block.text, WIDTH - look.indent * (2 if look.box else 1), look.size, look.bold)
    inset = 5 if look.box else 0
    yield Strip(look.above)
    for n, line in enumerate(lines):
        first, last = n == 0, n == len(lines) - 1
        y = look.size + inset * first
        height = look.size * LEADING + inset * (first + last)
        marks: list[Mark] = []
        if look.box:  # Each overlaps the next, or a seam would show.
            marks += [
                Patch((0, 0, wide, height + 0.5), colour)
                for wide, colour in ((WIDTH, look.box[1]), (3, look.box[0]))
            ]
        marks.append(Text(look.indent, y, line, look.size, bold=look.bold))
        if first and block.kind == "item":
            marks.append(Text(3, y, "•", look.size))
        if last and block.kind == "heading":
            marks.append(_rule(height + 1, GREY, 0.6))
        # No line stands alone at the foot or the head of a page.
        keep = is_heading or (not last and (bool(look.box) or n in (0, len(lines) - 2)))
        yield Strip(height, marks, keep=keep, bookmark=block if is_heading and first else None)
    yield Strip(look.below, keep=is_heading)


def _table(block: Block) -> Iterator[Strip]:
    columns = [*zip_longest(*block.rows, fillvalue="")]
    if not columns:
        return
    has_head = block.kind == "table"
    size, widths = _column_widths(columns, has_head)
    rows = [*zip(*columns, strict=True)]
    head = [*_row(rows.pop(0), widths, size, "head")] if has_head else []
    repeated = head if len(head) <= WHOLE_ROW_LINES else []
    yield from (replace(strip, keep=bool(rows)) for strip in head)
    for row in rows:
        yield from (replace(s, head=repeated) for s in _row(row, widths, size, block.kind))
    yield Strip(6)


def _row(cells: Sequence[str], widths: Sequence[float], size: float, kind: str) -> Iterator[Strip]:
    is_head = kind == "head"
    texts = (wrapped(c, w - 2 * PADDING, size, is_head) for c, w in zip(cells, widths, strict=True))
    lines = [*zip_longest(*texts, fillvalue="")]
    for n, line in enumerate(lines):
        first, last = n == 0, n == len(lines) - 1
        height = size * LEADING + 2.5 * (first + last)
        marks: list[Mark] = [Patch((0, 0, WIDTH, height + 0.3), "#eef1f4")] if is_head else []
        for at, text in enumerate(line):
            colour = GREY if kind == "facts" and not at else INK
            x, y = sum(widths[:at]) + PADDING, size + 2.5 * first
            marks += [Text(x, y, text, size, "start", is_head, colour)] if text else []
        if last:
            marks.append(_rule(height, GREY if is_head else RULE))
        yield Strip(height, marks, keep=not last and len(lines) <= WHOLE_ROW_LINES)


def _column_widths(columns: Sequence[Sequence[str]], has_head: bool) -> tuple[float, list[float]]:
    """Choose a size of type at which no word is broken. Then let the fewest columns wrap."""
    longest_words, longest_lines = [], []
    for column in columns:
        cells = {(cell, has_head and not n) for n, cell in enumerate(column)}
        lines = [(line, bold) for cell, bold in cells for line in printable(cell).split("\n")]
        parts = {(word.lstrip(), bold) for line, bold in lines for word in words(line)}
        longest_words.append(max((width(word, 1, bold) for word, bold in parts), default=0))
        # A head may wrap, where a cell under it should not have to.
        longest_lines.append(max(width(line, 1, b) / (2 if b else 1) for line, b in lines))
    gap = 2 * PADDING + 0.1
    for size in (8, 7.5, 7, 6.5, 6):
        least = [min(word * size, LONGEST_WORD) + gap for word in longest_words]
        if sum(least) <= WIDTH:
            break
    wanted = [max(low, line * size + gap) for low, line in zip(least, longest_lines, strict=True)]
    if not has_head:
        wanted[0] = max(wanted[0], FACT_NAMES)
    if (spare := WIDTH - sum(wanted)) >= 0:
        if has_head:
            return size, [wide + spare / len(wanted) for wide in wanted]
        return size, [*wanted[:-1], wanted[-1] + spare]
    if sum(least) > WIDTH:
        least, wanted = [0] * len(least), least
    # Lower a ceiling on the widest columns until the table fits.
    for ceiling in range(int(WIDTH), 0, -1):
        widths = [max(low, min(high, ceiling)) for low, high in zip(least, wanted, strict=True)]
        if sum(widths) <= WIDTH:
            break
    return size, widths
