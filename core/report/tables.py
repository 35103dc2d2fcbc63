"""One table as a file of its own: CSV for a spreadsheet, or LaTeX for a paper."""

import csv
import io
import logging
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from sensorbench.core.io.writing import atomic_write, check_output, spreadsheet_text

TABLE_SUFFIXES = ".csv", ".tex"

Cell: TypeAlias = str | float | int | None

log = logging.getLogger(__name__)

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon varphi chi psi omega "
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_SYMBOLS = "pm mu leq geq rightarrow leftarrow times cdot approx neq infty surd sim backslash"
_MATH = {
    **{
        letter: rf"\{name}" if len(name) > 1 else rf"\mathrm{{{name}}}"
        for letter, name in zip(
            [*map(chr, [*range(0x3B1, 0x3CA), *range(0x391, 0x3AA)]), *"±µ≤≥→←×·≈≠∞√~\\"],
            f"{_GREEK} {_SYMBOLS}".split(),
            strict=True,
        )
    },
    **{raised: f"^{{{c}}}" for raised, c in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{lowered: f"_{{{n}}}" for n, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{c: c for c in "<>|"},
    "−": "-",
    "°": r"^{\circ}",
}
_LATEX = {
    **{c: f"${code}$" for c, code in _MATH.items()},
    **{c: rf"\{c}" for c in "#$%&_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # The \\ of the row above would take them for its own.
    "^": r"\textasciicircum{}",
    '"': r"\texttt{\char34}",  # The default text font has no straight quote.
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
    "–": r"\textendash{}",
    "—": r"\textemdash{}",
    "…": r"\ldots{}",
}
# What pdflatex reads from UTF-8 and has in its default fonts.
_KNOWN = re.compile(r"(?![«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ])[ -~¡-ž\u2018\u2019“”•€‰]")


def write_table(path: Path, rows: Sequence[Sequence[Cell]], caption: str = "") -> None:
    """The first row is the head. Only LaTeX has a place for the caption, as a comment."""
    if check_output(path, TABLE_SUFFIXES) == ".csv":
        data = _csv(rows).encode("utf-8-sig", "replace")  # Excel needs the byte order mark.
    else:
        data = _tabular(rows, caption).encode("utf-8", "replace")
    with atomic_write(path) as scratch:
        scratch.write_bytes(data)


def _csv(rows: Sequence[Sequence[Cell]]) -> str:
    csv.writer(out := io.StringIO()).writerows(
        [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return out.getvalue()


def _tabular(rows: Sequence[Sequence[Cell]], caption: str) -> str:
    columns = max([1, *map(len, rows)])
    texts = {n for row in rows[1:] for n, cell in enumerate(row) if isinstance(cell, str)}
    sides = "".join("l" if n in texts else "r" for n in range(columns))
    unknown: set[str] = set()
    body = [" & ".join(_cell(cell, unknown) for cell in row) + r" \\" for row in rows]
    if unknown:
        log.warning(
            "pdflatex has no letters for %s, so the table shows their code points. "
            "Export it as .csv to keep them.",
            " ".join(sorted(unknown)[:40]),
        )
    lines = [f"% {' '.join(caption.split())}"] if caption else []
    lines += [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *body[:1], r"\hline", *body[1:]]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _cell(cell: Cell, unknown: set[str]) -> str:
    if isinstance(cell, str):
        lines = [_escaped(line, unknown) for line in cell.splitlines()]
        if len(lines) > 1:
            return r"\begin{tabular}[t]{@{}l@{}}" + r" \\ ".join(lines) + r"\end{tabular}"
        return "".join(lines)
    if cell is None or math.isnan(cell):
        return ""
    digits = str(cell) if isinstance(cell, int) else f"{cell:.6g}".replace("inf", r"\infty")
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", digits) + "$"


def _escaped(text: str, unknown: set[str]) -> str:
    def letter(c: str) -> str:
        if c in _LATEX or _KNOWN.match(c):
            return _LATEX.get(c, c)
        unknown.add(c)
        return f"{{[U+{ord(c):04X}]}}"

    text = "".join(map(letter, unicodedata.normalize("NFC", " ".join(text.split()))))
    return re.sub("-(?=-)", "-{}", text)  # Two hyphens would join into a dash.
