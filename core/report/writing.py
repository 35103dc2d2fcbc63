"""Writing datasheets and comparisons, in the format that the file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.writing import check_json_output, check_output
from sensorbench.core.report.comparison import Comparison
from sensorbench.core.report.datasheet import datasheet, datasheet_table
from sensorbench.core.report.render import PAGE_SUFFIXES, write_pages
from sensorbench.core.report.tables import TABLE_SUFFIXES, write_table
from sensorbench.core.report.values import JudgedDie
from sensorbench.hw.errors import InputError

COMPARISON_SUFFIXES = *PAGE_SUFFIXES, *TABLE_SUFFIXES
SUFFIXES = *COMPARISON_SUFFIXES, ".json"
MAX_DIES = 200  # In a report, which has each die's datasheet.


def check_path(path: Path) -> str:
    if (suffix := check_output(path, SUFFIXES)) == ".json":
        check_json_output(path, is_record=True)
    return suffix


def write_report(path: Path, dies: Sequence[JudgedDie], operator: Operator) -> None:
    """Write a die's datasheet. For several, their comparison and then each one's."""
    suffix, (first, *others) = check_path(path), dies
    if len(dies) > MAX_DIES:
        raise InputError(f"A report holds up to {MAX_DIES} dies. Split them, or use compare.")
    if suffix == ".json":
        if others:
            raise InputError("A .json record holds one die. Compare dies in .html or .pdf.")
        first.record.save(path)
    elif suffix in PAGE_SUFFIXES:
        start = Comparison(dies).blocks() if others else ()
        write_pages(path, [*start, *(block for die in dies for block in datasheet(die))], operator)
    elif others:
        write_comparison(path, Comparison(dies), operator)
    else:
        write_table(path, datasheet_table(first, suffix == ".tex"), _caption(dies))


def write_comparison(path: Path, comparison: Comparison, operator: Operator) -> None:
    suffix = check_output(path, COMPARISON_SUFFIXES)
    if suffix in PAGE_SUFFIXES:
        write_pages(path, [*comparison.blocks()], operator)
    elif suffix == ".tex":
        write_table(path, comparison.table(), _caption(comparison.dies))
    else:
        rows = comparison.rows()
        cells = ([int(x) if isinstance(x, bool) else x for x in row.values()] for row in rows)
        write_table(path, [[*rows[0]], *cells])


def _caption(dies: Sequence[JudgedDie]) -> str:
    subject = dies[0].record.die if len(dies) == 1 else f"{len(dies)} dies"
    modelled = " Emulated or simulated, not silicon." * any(die.record.emulated for die in dies)
    return f"Metrics of {subject}, each with one standard uncertainty where known.{modelled}"
