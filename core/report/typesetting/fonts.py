"""Which font shows each letter, how wide a text is, and where its lines break."""

import io
import itertools
import logging
import re
import unicodedata
import uuid
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from reportlab.pdfbase import cidfonts, pdfmetrics, ttfonts

REPLACEMENT = "\ufffd"
EM = 1000
# Every PDF reader knows these by name, and shows them with a font of its own.
READER_FONTS = {
    "STSong-Light": "gbk",
    "HeiseiKakuGo-W5": "shift_jis",
    "HYGothic-Medium": "cp949",
}
# What no line break may part: a number with its sigma, or a word.
_WORD = re.compile(r" *(?:[^ ]+ ± [^ ]+|[\u2e80-\u9fff]|[^ \u2e80-\u9fff]+)")

log = logging.getLogger(__name__)


def printable(text: str) -> str:
    """The text without what neither XML nor a page can hold."""
    text = "\n".join(unicodedata.normalize("NFC", text).replace("\t", " ").splitlines())
    return re.sub("[\0-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", REPLACEMENT, text)


@cache
def _own(bold: bool) -> Any:
    name = "DejaVuSans-Bold" if bold else "DejaVuSans"
    font = ttfonts.TTFont(name, Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"))
    pdfmetrics.registerFont(font)
    return font


def width(text: str, size: float, bold: bool = False) -> float:
    """A letter from another font is given a square, which is the width of a Chinese one."""
    widths = _own(bold).face.charWidths
    return float(sum(widths.get(ord(letter), EM) for letter in text) * size / EM)


def words(line: str) -> list[str]:
    return _WORD.findall(line)


def wrapped(text: str, room: float, size: float, bold: bool = False) -> list[str]:
    lines = []
    for paragraph in printable(text).split("\n"):
        line, used = "", 0.0
        for word in words(paragraph):
            for piece in [word] if width(word.lstrip(), size, bold) <= room else word:
                if line and used + width(piece, size, bold) > room:
                    lines.append(line)
                    line, used, piece = "", 0.0, piece.lstrip()
                line, used = line + piece, used + width(piece, size, bold)
        lines.append(line)
    return lines


class Fonts:
    """The fonts for one PDF's letters: ours, or else the system's, or else the reader's."""

    def __init__(self, letters: set[str]) -> None:
        lacking = {c for c in letters if not (_has(c, False) or _is_silent(c))}
        self._others = _borrow(lacking) if lacking else {}
        left = {c: font for c in lacking - self._others.keys() if (font := _reader_font(c))}
        for name in set(left.values()):
            pdfmetrics.registerFont(cidfonts.UnicodeCIDFont(name))
        self._others |= left
        _warn(
            "No font here has the letters %s, so the PDF relies on its reader's fonts. "
            "Install a font that has them, or write the report as .html.",
            left,
        )
        _warn(
            f"No font here has the letters %s, so the PDF shows {REPLACEMENT} for them. "
            "Install a font that has them, or write the report as .html.",
            lacking - self._others.keys(),
        )
        _warn(
            "The PDF sets the letters %s singly and from left to right. "
            "Write the report as .html to have them in order.",
            (c for c in letters if unicodedata.bidirectional(c) in ("R", "AL")),
        )

    def runs(self, text: str, bold: bool) -> list[tuple[str, str]]:
        """The text in pieces, each after the name of its font."""
        if text.isascii():
            return [(_own(bold).fontName, text)]
        pairs = itertools.groupby((self._font(c, bold) for c in text), lambda pair: pair[0])
        return [(font, "".join(letter for _, letter in run)) for font, run in pairs]

    def _font(self, letter: str, bold: bool) -> tuple[str, str]:
        if letter in self._others:
            return self._others[letter], letter
        for weight in (bold, False):
            if _has(letter, weight):
                return _own(weight).fontName, letter
        return _own(bold).fontName, "" if _is_silent(letter) else REPLACEMENT


def _has(letter: str, bold: bool) -> bool:
    return ord(letter) in _own(bold).face.charToGlyph


def _is_silent(letter: str) -> bool:
    return unicodedata.category(letter) == "Cf"


def _warn(message: str, letters: Iterable[str]) -> None:
    if found := sorted(letters):
        log.warning(message, " ".join(found[:40]) + (" and more" if found[40:] else ""))


def _reader_font(letter: str) -> str | None:
    return next((f for f, code in READER_FONTS.items() if letter.encode(code, "ignore")), None)


def _system_fonts() -> Iterator[Any]:
    """Those that allow embedding, plain sans-serif ones first."""
    from matplotlib import font_manager, ft2font

    def rank(file: str) -> tuple[bool, bool, str]:
        name = Path(file).name.lower()
        styled = re.search(r"bold|bd\.|italic|oblique|light|thin|black", name)
        return bool(styled), not re.search("sans|gothic|hei|msyh|malgun|arial", name), name

    for file in sorted(font_manager.findSystemFonts(), key=rank):
        try:
            font = ft2font.FT2Font(file)
        except (OSError, RuntimeError):
            continue
        rights = font.get_sfnt_table("OS/2")
        # Last Resort has a box for every letter.
        is_real = font.scalable and "lastresort" not in font.family_name.lower().replace(" ", "")
        if is_real and not (rights and rights["fsType"] & 0xF == 2):
            yield font


def _borrow(letters: set[str]) -> dict[str, str]:
    """Copy letters from the system's fonts into a new one, and give its name for each.

    reportlab cannot embed the cubic outlines of Noto Sans CJK and its like as they are.
    """
    from fontTools.fontBuilder import FontBuilder

    found: dict[str, tuple[Any, int]] = {}
    for font in _system_fonts():
        for letter in letters - found.keys():
            if font.get_char_index(ord(letter)) and (glyph := _glyph(font, letter)):
                found[letter] = glyph
        if len(found) == len(letters):
            break
    if not found:
        return {}
    name = f"Letters{uuid.uuid4().hex[:8]}"  # reportlab keeps the first font of each name.
    glyphs = {".notdef": next(iter(found.values()))} | {f"u{ord(c):X}": found[c] for c in found}
    builder = FontBuilder(EM)
    builder.setupGlyphOrder([*glyphs])
    builder.setupCharacterMap({ord(c): f"u{ord(c):X}" for c in found})
    builder.setupGlyf({key: glyph for key, (glyph, _) in glyphs.items()})
    builder.setupHorizontalMetrics({key: (step, g.xMin) for key, (g, step) in glyphs.items()})
    builder.setupHorizontalHeader(ascent=880, descent=-120)
    builder.setupNameTable({"familyName": name, "styleName": "Regular", "psName": name})
    builder.setupOS2(fsType=0)
    builder.setupPost()
    builder.save(out := io.BytesIO())
    pdfmetrics.registerFont(ttfonts.TTFont(name, io.BytesIO(out.getvalue())))
    return dict.fromkeys(found, name)


def _glyph(font: Any, letter: str) -> tuple[Any, int] | None:
    """A letter's TrueType outline and its advance, unless it is a bitmap or is damaged."""
    from fontTools.pens.cu2quPen import Cu2QuPen
    from fontTools.pens.ttGlyphPen import TTGlyphPen
    from matplotlib.path import Path as Outline

    try:
        font.set_size(EM, 72)
        advance = round(font.load_char(ord(letter)).linearHoriAdvance / 65536)
        points, codes = font.get_path()
    except RuntimeError:
        return None
    if not (len(codes) or letter.isspace()):
        return None
    pen = Cu2QuPen(glyph := TTGlyphPen(None), max_err=1)
    moves = {1: pen.moveTo, 2: pen.lineTo, 3: pen.qCurveTo, 4: pen.curveTo}
    for flat, code in Outline(points, codes).iter_segments(simplify=False) if len(codes) else ():
        if code == Outline.CLOSEPOLY:
            pen.closePath()
        else:
            moves[int(code)](*map(tuple, flat.reshape(-1, 2).tolist()))
    return glyph.glyph(), advance
