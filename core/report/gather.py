"""A die's record, from its results: the latest of each kind, uncorrected and corrected."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.plots import overlaid
from sensorbench.core.analysis.wording import counted
from sensorbench.core.model import marks
from sensorbench.core.model.graphs import StoredImage, StoredPlot
from sensorbench.core.model.results import Result
from sensorbench.core.procedures.maps import PATTERN
from sensorbench.core.project.stored import PLOTS as PLOTS_FILE
from sensorbench.core.project.stored import StoredMetric, StoredResult, read_plots
from sensorbench.core.report.record import DieRecord, MetricRow, read_record
from sensorbench.core.report.values import kind_of, point_text, rank
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError

STATES = {False: "uncorrected", True: "corrected"}
IMPORTED = "record.json"  # An imported die record stays whole, beside its result.
NO_METRICS = "selftest", "report", "run", "calibration"  # Or else they repeat other results'.
TITLES = {  # In place of those that are worded as commands.
    **{"emva": "EMVA 1288", "sweep": "Sweep", "power": "Currents at power-up"},
    **{"optimize": "Search for the best settings", "eye": "Scan of the data eye"},
}
SAID_BY_THE_TABLE = "The metrics are after the host-side", "The correction is made on the host"
LONGEST_SIDE = 256
STRAY_PERCENT = 0.5  # At each end of an image's scale.

Reader = Callable[[StoredResult], Result]
Pair = dict[bool, StoredResult]  # By whether it is corrected.


def first_plot(stored: StoredResult) -> Result:
    """Read no more than a comparison draws."""
    with suppress(Exception):  # A datasheet names a file that is damaged.
        return Result(plots=[p.plot() for p in read_plots(Path(stored.folder, PLOTS_FILE))[:1]])
    return Result()


def record_of(
    results: Sequence[StoredResult], read: Reader | None = None, keeps_order: bool = False
) -> DieRecord:
    """`results` are one die's, oldest first. Without `read`, the record has no plots or maps."""
    used = [result for result in results if not result.is_set_aside]
    record = DieRecord(die=results[-1].die)
    if (real := [result for result in used if not result.emulated]) and len(real) < len(used):
        modelled = counted(len(used) - len(real), "emulated result")
        record.remarks.append(f"Left out, since the die is a real one: {modelled}.")
        used = real
    pairs = [*_latest(used).values()]
    if not keeps_order:
        pairs.sort(key=lambda pair: rank(kind_of(next(iter(pair.values())).procedure)))
    keys: set[str] = set()
    for pair in pairs:
        record.figures += _rows(pair, keys)
    shown = sorted((r for pair in pairs for r in pair.values()), key=lambda result: result.id)
    _describe(record, used, shown)
    if read:
        for pair in pairs:
            _add_drawings(record, pair, read)
        record.remarks = [*dict.fromkeys([*_doubts(shown), *record.remarks])]
    return record


def _latest(results: Iterable[StoredResult]) -> dict[tuple[Any, ...], Pair]:
    """A run that stopped does not take the place of one that finished."""
    pairs: dict[tuple[Any, ...], Pair] = {}
    for result in results:
        key = result.procedure, result.is_trend, *result.point.items()
        if result.procedure in ("sweep", "optimize"):
            key += tuple(result.parameters.get("spans", ()))
        elif result.procedure.startswith("calibrate"):  # Newer steps come first, and so count.
            for old in [k for k in pairs if k[0].startswith("calibrate")]:
                if not result.stopped and all(r.stopped for r in pairs[old].values()):
                    del pairs[old]
            pairs = {key: pairs.pop(key, {}), **pairs}
        pair = pairs.setdefault(key, {})
        if not result.stopped or pair.get(result.corrected, result).stopped:
            pair[result.corrected] = result
    return pairs


def _rows(pair: Pair, keys: set[str]) -> Iterator[MetricRow]:
    """`keys` are those that are taken. A later procedure's start with its kind."""
    raw, last = pair.get(False), pair.get(True) or pair[False]
    if last.procedure in NO_METRICS:
        return
    before = (raw.metrics if raw else last.uncorrected) if last.corrected else {}
    kind, point = kind_of(last.procedure), point_text(last.point)
    conditions = last.compared_conditions
    earlier = raw.compared_conditions if raw and before else conditions
    for key in {**last.metrics, **before}:
        now, then = last.metrics.get(key), before.get(key)
        named: StoredMetric = now or before[key]
        own = f"adc_{key}" if kind == "adc" and key.startswith(("inl_", "dnl_")) else key
        own = f"{own}@{point}" if point else own
        keys.add(own := f"{kind.replace('-', '_')}_{own}" if own in keys else own)
        yield MetricRow(
            own,
            named.label or key,
            named.unit,
            last.method,
            now.value if now else None,
            then.value if then else None,
            now.sigma if now else None,
            before_sigma=then.sigma if then else None,
            reason=named.reason,
            caveat=last.caveat,
            procedure=last.procedure,
            title=TITLES.get(last.procedure, last.title),
            metric=key,
            corrected=last.corrected,
            point=point,
            in_series=bool(last.over) and not last.is_trend,
            conditions=conditions,
            before_conditions=earlier,
        )


def _describe(record: DieRecord, used: Sequence[StoredResult], shown: list[StoredResult]) -> None:
    lines: dict[str, marks.Mark | None] = {}
    plans: dict[str, StoredResult] = {}  # The last result of each.
    for result in used:
        lines |= result.marks
        record.checks = result.checks or record.checks
        if result.plan:
            plans[result.plan.plan] = result
        if result.defects is not None:
            record.defects, record.shape = result.defects, result.shape
        record.notes = result.conditions.get("parameters", {}).get("notes") or record.notes
    record.checklist = [
        ("Flat field" if key == marks.FLAT else key.capitalize(), mark.state, mark.text)
        for key, mark in lines.items()
        if mark and key not in (marks.SELF_TEST, marks.REPORT)
    ]
    for name, last in plans.items():
        record.limits += (text for text in last.limits if text not in record.limits)
        if last.procedure != "run":
            record.remarks.append(f"The plan {name} is unfinished. Run it again to continue.")
    unfinished = (r for r in shown if r.stopped and r.procedure not in NO_METRICS)
    record.unfinished = [*dict.fromkeys(kind_of(result.procedure) for result in unfinished)]
    record.emulated = any(result.emulated for result in shown)
    record.on_design = any(result.on_design for result in shown)
    if shown:
        last = max(shown, key=lambda r: (r.procedure != "run", bool(r.bench), r.id))
        record.chip, record.date, record.first_date = last.chip, shown[-1].date, shown[0].date
        record.setup = _setup(last)


def _setup(last: StoredResult) -> dict[str, str]:
    software = ", ".join(f"{name} {version}" for name, version in last.versions.items())
    known = {"Calibration": str(last.conditions.get("calibration", "")), "Software": software}
    return known | last.bench


def _doubts(shown: Sequence[StoredResult]) -> Iterator[str]:
    if len(chips := Counter(result.chip for result in shown if result.chip)) > 1:
        yield f"The results are of different chips: {', '.join(chips)}."
    if len(dies := Counter(result.identity for result in shown if result.identity)) > 1:
        yield f"The results are of different dies: {', '.join(dies)}. Set the wrong ones aside."
    made = [r for r in shown if r.procedure.startswith("calibrate") and r.new_calibration]
    earlier = (r for r in shown if r.corrected and made and r.id < made[-1].id)
    if names := [*dict.fromkeys(r.procedure for r in earlier if r.metrics and r not in made)]:
        yield f"These were corrected by an earlier calibration than the last: {', '.join(names)}."


def _add_drawings(record: DieRecord, pair: Pair, read: Reader) -> None:
    last = pair.get(True) or pair[False]
    found = {state: read(pair[state]) for state in STATES if state in pair}
    if last.procedure == "selftest":
        return
    point = point_text(last.point)
    for state, result in found.items():
        notes = [*filter(None, [result.stopped]), *result.warnings]
        if last.procedure in NO_METRICS:  # Unless it is imported, it repeats the others.
            record.remarks += [] if last.origin else last.warnings
            continue
        title = ", ".join(
            filter(None, [TITLES.get(last.procedure, last.title), point if not last.over else ""])
        )
        if last.procedure == "sweep" and isinstance(spans := last.parameters.get("spans"), dict):
            ranges = ", ".join(f"{name} = {span}" for name, span in spans.items())
            notes.insert(0, f"{ranges}, {STATES[state]}, on {pair[state].date[:10]}. {last.method}")
        for note in (note for note in notes if not note.startswith(SAID_BY_THE_TABLE)):
            is_shared = all(note in other.warnings for other in found.values()) or len(found) == 1
            record.remarks.append(
                f"{title}: {note}" if is_shared else f"{title}, {STATES[state]}: {note}"
            )
        record.remarks += [f"{title}, your note: {own}"] if (own := pair[state].note) else []
    if last.over and not last.is_trend:
        return
    is_named = True in found and last.procedure.startswith("measure")
    if is_named and len(found) == 1:
        plots = [replace(plot, title=f"{plot.title}, corrected") for plot in found[True].plots]
    else:
        plots = overlaid([(STATES[state], result.plots) for state, result in found.items()])
    known = {graph.title for graph in record.graphs}
    for plot in plots:
        title = f"{plot.title}, {point}" if point else plot.title
        if not (title in known and last.procedure.startswith("calibrate")):
            title = f"{title} ({kind_of(last.procedure)})" if title in known else title
            record.graphs.append(StoredPlot.of(replace(plot, title=title)))
    for title in dict.fromkeys(title for result in found.values() for title in result.maps):
        maps = {STATES[s] * is_named: r.maps[title] for s, r in found.items() if title in r.maps}
        record.pictures += _pictures(title, maps)
    if last.folder and (path := Path(last.folder, IMPORTED)).exists():
        with suppress(InputError):
            record.pictures += read_record(path).pictures


def _pictures(title: str, maps: Mapping[str, Numbers]) -> Iterator[StoredImage]:
    """The maps share one scale. Pixels are skipped and not averaged, which would hide a pattern."""
    strides = {  # An odd one meets every colour.
        name: math.ceil(max(values.shape) / LONGEST_SIDE) | 1 for name, values in maps.items()
    }
    thinned = {name: np.array(maps[name][::n, ::n], float) for name, n in strides.items()}
    finite = [kept for values in thinned.values() if (kept := values[np.isfinite(values)]).size]
    ends = [np.percentile(values, [STRAY_PERCENT, 100 - STRAY_PERCENT]) for values in finite]
    low, high = (float(np.min(ends)), float(np.max(ends))) if ends else (0.0, 1.0)
    if is_map := title.startswith(PATTERN):
        low, high = -max(-low, high), max(-low, high)
    low, high = (low, high) if low < high else (low - 1, low + 1)
    named = re.fullmatch(r"(.*) \((.*)\)", title)
    title, unit = named.groups() if named else (title, "LSB")
    for name, values in thinned.items():
        codes = np.rint(np.nan_to_num((values - low) / (high - low)).clip(0, 1) * 255)
        data, heading = codes.astype(np.uint8).tobytes(), f"{title}, {name}" if name else title
        yield StoredImage(heading, data, codes.shape[1], low, high, strides[name], is_map, unit)
