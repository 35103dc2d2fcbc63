"""Counts and times as people say them."""

import math
import re
from collections.abc import Iterable, Sequence

LISTED = 8


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def some_of(names: Sequence[str], between: str = ", ") -> str:
    return between.join([*names[:LISTED], "..."] if len(names) > LISTED else names)


def by_place(notes: Iterable[tuple[float, str]], unit: str) -> list[str]:
    """Give each note once, as in "20, 30 °C: text". Of those that differ in numbers, the first."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for place, text in notes:
        kinds.setdefault(re.sub(r"[-+.\d]+", "", text), (text, []))[1].append(f"{place:.4g}")
    return [f"{', '.join(places)} {unit}: {text}" for text, places in kinds.values()]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Format a table as lines of text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def format_duration(seconds: float) -> str:
    if seconds < 1:
        return "under 1 s"
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def format_time(seconds: float, digits: int = 6) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6)):
        if abs(seconds) >= size:
            return f"{seconds / size:.{digits}g} {unit}"
    return f"{seconds / 1e-9:.4g} ns" if seconds else "0"


def engineering(value: float, unit: str) -> str:
    """Three digits, with a prefix from pico to none."""
    value = float(f"{value:.3g}")
    thousands = min(max(-math.floor(math.log10(abs(value)) / 3), 0), 4) if value else 0
    return f"{value * 1000**thousands:.3g} {' mµnp'[thousands].strip()}{unit}"


def natural_order(name: str) -> list[tuple[str, int]]:
    """A key by which D2 sorts before D10."""
    return [(a.casefold(), int(b or -1)) for a, b in re.findall(r"(\D*)(\d{0,18})", name)]


def next_in_series(name: str) -> str:
    """W3-09 gives W3-10. A name with no number gives none."""
    if not (last := re.search(r"([0-9]{1,18})([^0-9]*)$", name[-200:])):
        return ""
    return f"{name[: -len(last[0])]}{int(last[1]) + 1:0{len(last[1])}}{last[2]}"


def place_text(index: int, shape: tuple[int, int]) -> str:
    """A row-major index as a row and a column, counted from 0."""
    row, column = divmod(int(index), shape[1])
    return f"row {row}, column {column}" if shape[0] > 1 else f"column {column}"


def places_text(indices: Sequence[int], shape: tuple[int, int] | None, most: int) -> str:
    has_rows = shape is not None and shape[0] > 1
    names = [place_text(at, shape) if shape and has_rows else str(at) for at in indices[:most]]
    return ("; " if has_rows else ", ").join([*names, "..."] if len(indices) > most else names)
