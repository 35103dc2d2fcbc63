"""Tables as CSV and LaTeX."""

import csv

import numpy as np
import pytest

from sensorbench.core.report.tables import write_table
from sensorbench.hw.errors import InputError


def test_csv_keeps_numbers_whole_and_text_as_text(tmp_path):
    row = ["=1+1", '试样, "7"\nb', -1 / 3, np.float64(1e-9), -5, None]
    write_table(path := tmp_path / "t.csv", [list("abcdef"), row], "left out")
    assert path.read_bytes().startswith(b"\xef\xbb\xbfa,b")
    with path.open(encoding="utf-8-sig", newline="") as file:
        assert [*csv.reader(file)][1] == ["'=1+1", row[1], repr(-1 / 3), "1e-09", "-5", ""]


@pytest.mark.parametrize(
    ("cell", "latex"),
    [
        (r"\input{a_b} 5% & $#", r"$\backslash$input\{a\_b\} 5\% \& \$\#"),
        ("[1] *<--", "{[}1{]} {*}$<$-{}-"),
        ("2 ± 1 µm², ≤ 5 Ω", r"2 $\pm$ 1 $\mu$m$^{2}$, $\leq$ 5 $\Omega$"),
        ("a\n[b", r"\begin{tabular}[t]{@{}l@{}}a \\ {[}b\end{tabular}"),
        (-1.5e-9, r"$-1.5\times10^{-9}$"),
        (2_300_000, "$2300000$"),
        (None, ""),
    ],
)
def test_latex_keeps_text_as_text(tmp_path, cell, latex):
    write_table(path := tmp_path / "t.tex", [["Head"], [cell]], "Two\nlines")
    lines = path.read_text("utf-8").splitlines()
    assert (lines[0], lines[5]) == ("% Two lines", latex + r" \\")


def test_latex_names_the_letters_that_it_lacks(tmp_path, caplog):
    write_table(path := tmp_path / "t.tex", [["Zoë 试"]])
    assert "Zoë {[U+8BD5]}" in path.read_text("utf-8")
    assert "试" in caplog.text


def test_another_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.csv or \.tex"):
        write_table(tmp_path / "t.xlsx", [["a"]])
