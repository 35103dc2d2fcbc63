"""What a report says, in order, as blocks that HTML and PDF both can set."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sensorbench.core.analysis.wording import places_text
from sensorbench.core.model.parameters import parse_number
from sensorbench.core.model.results import HEADLINES
from sensorbench.core.report.blocks import Block
from sensorbench.core.report.record import DieRecord
from sensorbench.core.report.summary import number, verdict
from sensorbench.hw.errors import InputError

EMULATED = "The data come from an emulator, not from silicon."
SIMULATED = "The data come from a simulation of the design, not from silicon."
MAX_DIES = 200
LISTED_DEFECTS = 300
DIE_COLUMNS = 5


@dataclass(frozen=True)
class Limit:
    key: str
    at_least: bool
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Limit":
        form = re.fullmatch(r"\s*(\w+)\s*([<>])=(.*)", text)
        if not form or not math.isfinite(bound := parse_number(form[3])):
            raise InputError(f"'{text}' is no limit. Write it as fpn_lsb<=0.55 or snr_max_db>=50.")
        return cls(form[1], form[2] == ">", bound)

    def __str__(self) -> str:
        return f"{self.key} {'≥' if self.at_least else '≤'} {self.bound:g}"

    def is_met(self, record: DieRecord) -> bool:
        """A metric that was not measured does not pass."""
        value = _values(record).get(self.key)
        return value is not None and (value >= self.bound if self.at_least else value <= self.bound)


def passes(record: DieRecord, limits: Sequence[Limit]) -> bool:
    return all(limit.is_met(record) for limit in limits)


def compose(records: Sequence[DieRecord], limits: Sequence[Limit]) -> list[Block]:
    if len(records) > MAX_DIES:
        raise InputError(f"A report holds up to {MAX_DIES} dies. Split them.")
    known = [*dict.fromkeys(key for record in records for key in _values(record))]
    for limit in limits:
        if limit.key not in known:
            raise InputError(
                f"No die has the metric '{limit.key}'. Choose from {', '.join(known)}."
            )
    several = len(records) > 1
    blocks = [
        Block(
            "title",
            f"Comparison of {len(records)} dies" if several else f"Report on {records[0].die}",
        )
    ]
    if emulated := [record.die for record in records if record.emulated]:
        if len(emulated) == len(records) and len({r.on_design for r in records}) == 1:
            text = SIMULATED if records[0].on_design else EMULATED
        else:
            also = " or a simulation" if any(record.on_design for record in records) else ""
            text = f"From an emulator{also}: {', '.join(emulated)}."
        blocks.append(Block("alert", text))
    if several:
        blocks += _comparison(records, limits)
    for record in records:
        if several:
            blocks.append(Block("title", record.die))
        blocks += _verdict(record, limits)
        if limits and not several:
            blocks += _comparison(records, limits)
        blocks += _die(record)
    return blocks


def _values(record: DieRecord) -> dict[str, float | None]:
    defects = None if record.defects is None else sum(map(len, record.defects.values()))
    failed = sum(verdict == "FAILED" for _, verdict, _ in record.checks) if record.checks else None
    return {figure.key: figure.value for figure in record.figures} | {
        "defects": defects,
        "failed_checks": failed,
    }


def _comparison(records: Sequence[DieRecord], limits: Sequence[Limit]) -> Iterator[Block]:
    """A row for each die. The columns are the metrics with a limit, or else the first few."""
    labels = {
        f.key: f"{f.label} ({f.unit})" if f.unit else f.label for r in records for f in r.figures
    }
    usual = [
        key for key in ("fpn_lsb", "inl_lsb", "dynamic_range_db", "snr_max_db") if key in labels
    ]
    keys = [
        *dict.fromkeys(
            [*(limit.key for limit in limits), *(usual or list(labels)[:DIE_COLUMNS]), "defects"]
        )
    ]
    rows = [
        [
            "Die",
            *(labels.get(key, key.replace("_", " ").capitalize()) for key in keys),
            *(["Verdict"] if limits else []),
        ]
    ]
    for record in records:
        missed = {limit.key for limit in limits if not limit.is_met(record)}
        cells = (
            number(_values(record).get(key)) + (" (fails)" if key in missed else "") for key in keys
        )
        rows.append([record.die, *cells, *(["FAIL" if missed else "pass"] if limits else [])])
    yield Block("table", rows=rows)
    if limits:
        yield Block(
            "text", f"Limits: {', '.join(map(str, limits))}. A metric that was not measured fails."
        )


def _verdict(record: DieRecord, limits: Sequence[Limit]) -> Iterator[Block]:
    works, words = verdict(record)
    missed = [str(limit) for limit in limits if not limit.is_met(record)]
    judged = f"FAIL: it misses {', '.join(missed)}." if missed else "It is within the limits."
    if text := " ".join(([judged] if limits else []) + ([words] if record.checks else [])):
        yield Block("good" if works and not missed else "bad", text)


def _die(record: DieRecord) -> Iterator[Block]:
    yield from _summary(record)
    if record.pictures:
        yield Block("heading", "Image and maps")
        yield Block("graphs", graphs=record.pictures)
    if record.checks:
        yield Block("heading", "Self-test")
        yield Block("table", rows=[("Check", "Verdict", "Seen"), *record.checks])
    yield from _figures(record)
    if record.defects is not None:
        yield Block("heading", "Defects")
        for kind, pixels in record.defects.items():
            by = "" if record.shape and record.shape[0] > 1 else ", by column"
            by = by if record.shape else ", by row-major index"
            places = places_text(pixels, record.shape, LISTED_DEFECTS)
            yield Block("text", f"{kind.capitalize()}, {len(pixels)}{by}: {places}")
        if not record.defects:
            yield Block("text", "None were found.")
    if record.graphs:
        yield Block("heading", "Plots")
        yield Block("graphs", graphs=record.graphs)
    yield Block("heading", "Set-up")
    yield Block("facts", rows=[(name, text) for name, text in record.setup.items() if text])


def _summary(record: DieRecord) -> Iterator[Block]:
    facts = {"Chip": record.chip, "Date": record.date, "Notes": record.notes}
    found = {f.key: f for f in record.figures if f.value is not None}
    for key in filter(found.__contains__, HEADLINES):
        figure = found[key]
        before = "" if figure.before is None else f", and {figure.before:.3g} without calibration"
        facts[HEADLINES[key]] = f"{figure.value:.3g} {figure.unit}{before}"
    if record.defects is not None:
        counts = (f"{len(pixels)} {kind}" for kind, pixels in record.defects.items())
        facts["Defects"] = ", ".join(counts) or "none"
    yield Block("heading", "Summary")
    yield Block("facts", rows=[(name, text) for name, text in facts.items() if text])
    if record.checklist:
        yield Block("heading", "Checklist")
        yield Block("table", rows=[("Step", "State", "Found"), *record.checklist])


def _figures(record: DieRecord) -> Iterator[Block]:
    """Each method stands once, under the number that its metrics carry."""
    if record.figures:
        yield Block("heading", "Figures")
        methods = [*dict.fromkeys(figure.method for figure in record.figures)]
        both = any(figure.before is not None for figure in record.figures)
        head = ["Figure", *(["Before", "After"] if both else ["Value"]), "Unit", "Method"]
        rows = (
            [
                f.label,
                *([number(f.before)] if both else []),
                number(f.value),
                f.unit,
                str(methods.index(f.method) + 1),
            ]
            for f in record.figures
        )
        yield Block("table", rows=[head, *rows])
        yield from (Block("text", f"{at}. {method}") for at, method in enumerate(methods, 1))
    if record.remarks:
        yield Block("heading", "Remarks")
        yield from (Block("text", remark) for remark in record.remarks)
