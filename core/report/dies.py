"""Dies from projects, and from the records and calibrations that stand outside one."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from sensorbench.core.analysis.wording import natural_order, some_of
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.map_files import read_whole
from sensorbench.core.io.writing import write_errors
from sensorbench.core.model.parameters import nearest_names
from sensorbench.core.model.results import Result
from sensorbench.core.project.folder import Project, by_die, is_die_folder, is_project
from sensorbench.core.project.stored import StoredMetric, StoredResult
from sensorbench.core.report.comparison import Comparison
from sensorbench.core.report.gather import IMPORTED, Reader, first_plot, record_of
from sensorbench.core.report.record import DieRecord, read_record
from sensorbench.core.report.values import JudgedDie, Limit, judge
from sensorbench.hw.errors import InputError

MOST_FILES = 20_000
PATTERNS = "*.json", "*/*.json"  # A die's folder, or a folder of those.


def die_sheet(project: Project, die: str, limits: Sequence[Limit] = ()) -> JudgedDie:
    """Gather what a datasheet says of a die. In a project of one die, the name may be empty."""
    results = project.results(die) if die else []
    damaged = project.warnings
    if not results:
        dies = project.dies()
        if not dies:
            raise InputError(f"{project.folder} has no results yet. Run a measurement or a plan.")
        if die not in dies and (die or len(dies) > 1):
            cause = f"{project.folder} has no results of '{die}'." if die else "Name the die."
            raise InputError(f"{cause} Choose from {nearest_names(dies, die)}.")
        results, damaged = dies[die] if die else next(iter(dies.values())), project.warnings
    record = record_of(results, StoredResult.result)
    record.remarks[:0] = damaged
    return judge([record], limits)[0]


def compare(
    paths: Sequence[Path], limits: Sequence[Limit], operator: Operator, with_curves: bool = True
) -> Comparison:
    """Compare the dies of projects, die folders and records. Equal names get their folder's."""
    found: list[tuple[Path, DieRecord]] = []
    notes: list[str] = []
    for path in dict.fromkeys(path.absolute() for path in paths):
        if path.is_dir() and is_project(path):
            project = Project.open(path)
            results = project.results(tick=lambda *at: operator.tick("Reading results", *at))
            read: Reader = first_plot
            notes += [*project.warnings, *_not_imported(path, results)]
        elif is_die_folder(path):
            results, read = (project := Project(path.parent)).results_in(path), first_plot
            notes += project.warnings
        else:
            results, read = _loose_results(path, notes)
        for done, own in enumerate((dies := by_die(results)).values()):
            operator.tick("Gathering dies", done, len(dies))
            found.append((path, record_of(own, read if with_curves else None)))
    if not found:
        raise InputError(f"No results are in {', '.join(map(str, paths))}. Choose a project.")
    counts = Counter(record.die for _, record in found)
    for path, record in found:
        if counts[record.die] > 1:
            record.die = f"{record.die} ({path.parent.name}/{path.name})"
    records = sorted((record for _, record in found), key=lambda record: natural_order(record.die))
    return Comparison(judge(records, limits), notes)


def import_dies(
    project: Project, paths: Iterable[Path], operator: Operator, die: str = ""
) -> tuple[list[str], list[str]]:
    """Add records and calibrations, each only once. Returns their dies, and notes on the rest."""
    notes: list[str] = []
    found = [each for path in paths for each in _records_in(path, notes)]
    if not found:
        raise InputError(" ".join(["No die record or calibration is there.", *notes[:3]]))
    for done, (path, record) in enumerate(found):
        operator.tick("Importing", done, len(found))
        record.die, content = die or record.die, read_whole(path)
        text = content if isinstance(content, str) else hashlib.sha256(content).hexdigest()
        known = {result.id for result in project.results(record.die)}
        for stored, result in _as_results(record, text):
            if stored.id in known:
                continue
            scratch = project.begin(stored.die, "import")
            if record.is_calibration:
                stored.new_calibration = project.keep_calibration(stored.die, content)
            elif stored.procedure == "report":
                with write_errors(scratch):
                    (scratch / IMPORTED).write_text(text, "utf-8")
            project.store(stored, result, scratch)
    return [*dict.fromkeys(record.die for _, record in found)], notes


def _not_imported(folder: Path, results: Sequence[StoredResult]) -> list[str]:
    known = {
        Path(result.folder).parent.parent.name for result in {r.die: r for r in results}.values()
    }
    others = (own for own in folder.iterdir() if own.name not in known and own.is_dir())
    names = sorted(own.name for own in others if any(own.glob("*record*.json")))
    return [
        f"These have die records, which count once they are imported: {some_of(names)}."
    ] * bool(names)


def _loose_results(path: Path, notes: list[str]) -> tuple[list[StoredResult], Reader]:
    found = {
        stored.id: (stored, result)
        for file, record in _records_in(path, notes)
        for stored, result in _as_results(record, str(file))
    }
    return [found[key][0] for key in sorted(found)], lambda stored: found[stored.id][1]


def _records_in(path: Path, notes: list[str]) -> Iterator[tuple[Path, DieRecord]]:
    if not path.is_dir():
        yield path, read_record(path)
        return
    files = sorted(file for pattern in PATTERNS for file in path.glob(pattern))
    if len(files) > MOST_FILES:
        raise InputError(f"{path} has over {MOST_FILES} .json files. Choose the dies' own folder.")
    for file in (file for file in files if file.name != "project.json" and file.name[0] != "."):
        try:
            yield file, read_record(file, unnamed=file.parent.name)
        except InputError as error:
            notes.append(f"Left out: {str(error).removesuffix(' Choose another file.')}")


def _as_results(record: DieRecord, content: str) -> Iterator[tuple[StoredResult, Result]]:
    """Give a result for each procedure, and one for the rest. The same file gives the same ids."""
    then = datetime(1970, 1, 2, tzinfo=UTC)
    with suppress(ValueError, OverflowError, OSError):
        then = datetime.fromisoformat(record.date).astimezone(UTC)
    digest = hashlib.sha256((record.die + content).encode(errors="replace")).hexdigest()[:8]
    made: dict[tuple[str, bool, str], StoredResult] = {}

    def result_of(procedure: str, corrected: bool = False, point: str = "") -> StoredResult:
        new = StoredResult(
            id=f"{then:%Y%m%dT%H%M%S}.{len(made):06}Z_import_{digest}",
            die=record.die,
            procedure=procedure,
            date=record.date,
            chip=record.chip,
            emulated=record.emulated,
            on_design=record.on_design,
            corrected=corrected,
            point=dict(part.partition("=")[::2] for part in point.split(",") if part),
        )
        return made.setdefault((procedure, corrected, point), new)

    for row in record.figures:
        states = [(row.corrected, row.value, row.sigma, row.conditions)]
        if row.before is not None:
            states.insert(0, (False, row.before, row.before_sigma, row.before_conditions))
        for corrected, value, sigma, conditions in states:
            stored = result_of(row.procedure, corrected, row.point)
            stored.metrics[row.metric] = StoredMetric(value, row.unit, sigma, row.label, row.reason)
            stored.caveat = row.caveat
            stored.title, stored.conditions = row.title, {"settings": conditions}
            stored.method = stored.method or (row.method if value is not None else "")
    for kind in record.unfinished:
        result_of(f"measure {kind}").stopped = "It stopped early."
    rest = result_of("calibration" if record.is_calibration else "report")
    rest.title, rest.bench, rest.warnings = "Imported", record.setup, record.remarks
    rest.checks, rest.defects, rest.shape = record.checks, record.defects, record.shape
    rest.conditions, rest.limits = {"parameters": {"notes": record.notes}}, record.limits
    plots = Result(plots=[graph.plot() for graph in record.graphs])
    return ((stored, plots if stored is rest else Result()) for stored in made.values())
