"""One frame as a matrix of numbers in text, as a spreadsheet, numpy or ImageJ saves it."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sensorbench.core.files.frames.clip import Clip
from sensorbench.core.files.frames.options import ReadOptions
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError
from sensorbench.hw.text import read_text

LIMIT_MB = 64
_NUMBER = r"[-+]?(?:(?:\d++[.,]?\d*+|[.,]\d++)(?:e[-+]?\d+)?|nan|inf)"
_NUMBERS = re.compile(rf'(?i)[\s,;|"]*{_NUMBER}(?:[\s,;|"]++{_NUMBER})*+[\s,;|"]*')
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//)")  # But not a spreadsheet's #REF!.


def starts_with_numbers(path: Path) -> bool:
    """Which tells a matrix from a descriptor."""
    lines = (line for line in read_text(path, LIMIT_MB).split("\n", 100) if line.strip())
    return bool(_NUMBERS.fullmatch(next((x for x in lines if not _COMMENT.match(x)), "")))


def open_matrix(path: Path, _options: ReadOptions, _held: ExitStack) -> Clip:
    text = read_text(path, LIMIT_MB).replace("\u2212", "-").rstrip("\x1a")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    ]
    while lines and not re.search(r"\d|(?i:nan)", lines[-1][1]):
        lines.pop()
    numeric = [line for _, line in lines[:100] if _NUMBERS.fullmatch(line)]
    if not numeric:
        raise InputError(f"{path} holds no rows of numbers alone. Save the frame as a matrix.")
    delimiter = _delimiter(numeric)
    warnings, titles = [], []
    while not _NUMBERS.fullmatch(lines[0][1]) and not _is_mostly_numbers(lines[0][1], delimiter):
        titles.append(lines.pop(0)[1])
    if titles:
        warnings.append(f"The text above line {lines[0][0]} of {path.name} is passed over.")
    # An empty corner, as pandas and ImageJ leave it, marks a row and a column of labels.
    if not _cells(lines[0][1], delimiter)[0] and len(lines) > 1:
        titles.append(lines.pop(0)[1])
    labelled = bool(titles) and not _cells(titles[-1], delimiter)[0]
    values = _parsed(path, lines, delimiter, int(labelled))
    for name, edge in (("row", values[0]), ("column", values[:, 0])):
        if len(edge) > 3 and edge[0] in (0, 1) and (np.diff(edge) == 1).all():
            warnings.append(
                f"The first {name} of {path.name} counts up by one, and is read as pixels. "
                "If it is labels, take it out."
            )
    return Clip(path, 1, values.shape, values.dtype, lambda _: values.copy(), warnings)


def _delimiter(lines: list[str]) -> str | None:
    """None is spaces. A comma divides only where nothing else does."""
    text = "\n".join(line.strip() for line in lines)
    if found := next((mark for mark in ";\t|" if mark in text), None):
        return found
    if "," not in text or re.search(r"\d +[-+]?\d", text):
        return None
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        line = re.sub(r'"([^"]*)"', lambda quoted: quoted[1].replace(",", "."), line)
    if delimiter != ",":
        line = line.replace(",", ".")
    cells = line.rstrip().rstrip(delimiter).split(delimiter)
    return [cells[0].strip(), *cells[1:]]


def _is_mostly_numbers(line: str, delimiter: str | None) -> bool:
    cells = _cells(line, delimiter)
    return 2 * sum(bool(_NUMBERS.fullmatch(cell)) for cell in cells) > len(cells)


def _parsed(path: Path, lines: list[tuple[int, str]], delimiter: str | None, skip: int) -> Numbers:
    rows: list[Numbers] = []
    grouped = True  # Whether every mark so far might be one of thousands.
    marked = ""
    for number, line in lines:
        cells = _cells(line, delimiter)[skip:]
        if not cells or (rows and len(cells) != len(rows[0])):
            raise InputError(
                f"{path}, line {number}: {len(cells)} values, unlike the other rows. Mend the row."
            )
        try:
            rows.append(np.array(cells, float))
        except ValueError:
            bad = next((c for c in cells if not re.fullmatch(f"(?i){_NUMBER}", c.strip())), line)
            raise InputError(
                f"{path}, line {number}: '{bad[:40]}' is no number. Mend the cell."
            ) from None
        if grouped:
            with_mark = [cell.strip() for cell in cells if "." in cell]
            grouped = all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in with_mark)
            marked = marked or next(iter(with_mark), "")
    values = np.array(rows)
    whole = np.isfinite(values).all() and not (values % 1).any()
    # Decimals to three places would be on every value, or else on only some to fewer places.
    if marked and grouped and np.abs(values).max() < 1000:
        text = "".join(line for _, line in lines)
        bare = any("." not in c for _, line in lines for c in _cells(line, delimiter)[skip:])
        if (bare and values.size > 20) or ("." not in text and (delimiter == "," or bare)):
            raise InputError(
                f"{path} has numbers like {marked}, whose mark may be one of thousands. "
                "Save it without such marks."
            )
    if whole and np.abs(values).max() < 2**53:
        fits = (t for t in (np.uint16, np.int32) if _holds(t, values))
        return values.astype(next(fits, np.int64))
    return values


def _holds(kind: type[np.uint16] | type[np.int32], values: Numbers) -> bool:
    return bool(np.iinfo(kind).min <= values.min() and values.max() <= np.iinfo(kind).max)
