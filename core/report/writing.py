"""Writing a report on one die or several, in the format that the file's name asks for."""

from collections.abc import Sequence
from pathlib import Path

from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.writing import check_json_output, check_output
from sensorbench.core.report.document import Limit, compose
from sensorbench.core.report.record import DieRecord
from sensorbench.core.report.render import PAGE_SUFFIXES, write_pages
from sensorbench.hw.errors import InputError

SUFFIXES = *PAGE_SUFFIXES, ".json"


def check_path(path: Path) -> str:
    if (suffix := check_output(path, SUFFIXES)) == ".json":
        check_json_output(path, is_record=True)
    return suffix


def write_report(
    path: Path, records: Sequence[DieRecord], limits: Sequence[Limit], operator: Operator
) -> None:
    suffix, blocks = check_path(path), compose(records, limits)
    if suffix == ".json":
        if len(records) > 1:
            raise InputError("A .json record holds one die. Compare dies in .html or .pdf.")
        records[0].save(path)
    else:
        write_pages(path, blocks, operator)
