"""Tables of numbers in CSV, written plainly and read as people's spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sensorbench.core.io.writing import atomic_write, check_output
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import SPREADSHEET_ERROR, read_text, with_decimal_point

LIMIT_MB = 64
TITLE_ROWS = 50

Columns = Mapping[str, type]  # Each name with int or float.

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_SPACING = str.maketrans("\u2212", "-", " \u00a0\u202f'\u2019")


def write_table(path: Path, columns: Mapping[str, Numbers]) -> None:
    check_output(path, (".csv",))
    with atomic_write(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def read_table(path: Path, columns: Columns) -> list[Numbers]:
    """The named columns. Titles, footnotes, blank rows and other columns are passed over."""
    text = read_text(path, LIMIT_MB)
    try:
        rows, header = _find_header(path, text, list(columns))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table: {error}. Save it as CSV.") from None
    places = [header.index(plain_heading(name)) for name in columns]
    while rows and _is_footnote(rows[-1][1], places):
        rows.pop()
    if rows and not any(re.search(r"\d", cell) or _is_error(cell) for cell in rows[0][1]):
        del rows[0]  # A row of units.
    if not rows:
        raise InputError(f"{path} has no rows of numbers under its header. Fill it in.")
    for line, cells in rows:
        if any(cells[len(header) :]) or len(cells) <= max(places):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} headings. "
                "If the decimals have commas, divide the cells by semicolons."
            )
    return [
        _column(path, name, kind, [(line, cells[place]) for line, cells in rows])
        for (name, kind), place in zip(columns.items(), places, strict=True)
    ]


def _is_error(cell: str) -> bool:
    return bool(SPREADSHEET_ERROR.match(f"{cell},"))


def _is_comment(cells: list[str]) -> bool:
    line = ",".join(cells).rstrip(",")
    return line.startswith("#") and not SPREADSHEET_ERROR.match(line)


def _is_footnote(cells: list[str], places: list[int]) -> bool:
    if any(_is_error(cells[at]) for at in places if at < len(cells)):
        return False
    return not any(_NUMBER.match(cell.translate(_SPACING)) for cell in cells[: places[0] + 1])


def plain_heading(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.lower())


def _find_header(
    path: Path, text: str, names: list[str]
) -> tuple[list[tuple[int, list[str]]], list[str]]:
    """The delimiter is the one under which some early row holds all the names."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for cells, _ in zip(reader, range(TITLE_ROWS), strict=False):
            header = [plain_heading(cell) for cell in cells]
            if all(plain_heading(name) in header for name in names):
                rest = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
                rows = [(n, row) for n, row in rest if any(row) and not _is_comment(row)]
                return [
                    (n, row)
                    for n, row in rows
                    if plain_heading(row[0]) != header[0] or not header[0]
                ], header
    raise InputError(f"{path} has no header row with the columns {', '.join(names)}. Add one.")


def _column(path: Path, name: str, kind: type, cells: list[tuple[int, str]]) -> Numbers:
    texts = [unicodedata.normalize("NFKC", text).translate(_SPACING) for _, text in cells]
    # A mark that cannot be one of thousands shows which mark the column uses for decimals.
    decimal = {
        max(".,", key=t.rfind) for t in texts if re.search("[.,]", t) and not _GROUPED.fullmatch(t)
    }
    values = []
    for (line, given), text in zip(cells, texts, strict=True):
        place = f"{path}, line {line}: {name} is '{given[:40]}'"
        if (grouped := _GROUPED.fullmatch(text)) and grouped[1] not in decimal:
            whole = kind is int and not text.endswith("000")
            if whole or decimal or grouped[2]:
                text = text.replace(grouped[1], "")
            elif kind is int or grouped[1] == ",":
                text = _unless_ambiguous(place, kind, text, texts)
        number = float(text) if _NUMBER.fullmatch(text := with_decimal_point(text)) else math.nan
        if not abs(number) < 1e15 or (kind is int and number % 1):
            raise InputError(f"{place}. Give {'a whole' if kind is int else 'a'} number.")
        values.append(number)
    return np.array(values, dtype=np.int64 if kind is int else float)


def _unless_ambiguous(place: str, kind: type, text: str, column: list[str]) -> str:
    """Such as 1,000: the other cells decide, if they can."""
    if kind is int and all(other.endswith(text[-4:]) for other in column):
        return text
    if kind is int and any(_GROUPED.fullmatch(o) and not o.endswith("000") for o in column):
        return text.replace(text[-4], "")
    raise InputError(
        f"{place}, which may be thousands or a fraction. Write it without a mark, or with a point."
    )
