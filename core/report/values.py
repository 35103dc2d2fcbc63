"""The names of a die's metrics in tables, and limits on them.

A full name is `fpn.corrected_fpn_lsb@temperature_c=30`: the procedure, whether the value is
corrected, the key, and a plan's point. The short name leaves the procedure out. Where several
give it, it is that of the procedure which most dies have, and then of the first in `PREFERRED`.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from sensorbench.core.model.parameters import nearest_names, parse_number
from sensorbench.core.report.record import DieRecord
from sensorbench.hw.errors import InputError

PREFERRED = (
    *("ptc", "fpn", "inl", "snr", "dark", "lag", "adc", "noise-detail", "noise", "log", "mtf"),
    *("responsivity", "power", "dac", "sensor_inl"),
)
LAST = "emva", "calibrate", "optimize", "eye", "rails", "imported"
CORRECTED = "corrected_"
_LIKE_METHODS = {"calibrate", "fpn"}, {"calibrate", "inl"}
DEFECTS, FAILED_CHECKS = "defects", "failed_checks"


class Value(NamedTuple):
    """One number of a die, uncorrected or corrected."""

    short: str
    kind: str
    key: str
    point: str
    corrected: bool
    value: float | None
    sigma: float | None
    unit: str
    label: str
    conditions: Mapping[str, Any] = {}
    in_series: bool = False
    is_doubtful: bool = False  # Its method does not suit the sensor.

    @property
    def full(self) -> str:
        return f"{self.kind}.{self.short}" if self.kind else self.short


Values = Mapping[str, Value]  # By name.


@cache
def kind_of(procedure: str) -> str:
    if procedure.startswith("calibrate"):
        return "calibrate"
    return "rails" if procedure == "power" else procedure.removeprefix("measure ")


@cache
def rank(kind: str) -> int:
    """Users' own measurements come after ours, and before EMVA 1288 and calibrations."""
    order = [*PREFERRED, None, *LAST]
    return order.index(kind if kind in order else None)


def is_own(kind: str) -> bool:
    return bool(kind) and rank(kind) == len(PREFERRED)


def point_text(point: Mapping[str, float | str]) -> str:
    return ",".join(f"{k}={x}" if isinstance(x, str) else f"{k}={x:.9g}" for k, x in point.items())


def short_name(key: str, corrected: bool, point: str) -> str:
    return f"{CORRECTED if corrected else ''}{key}{'@' if point else ''}{point}"


def values_of(record: DieRecord) -> dict[str, Value]:
    """List the die's numbers by their full names. An uncertainty is no number of its own."""
    found: dict[str, Value] = {}
    keys = {row.metric for row in record.figures}
    for row in record.figures:
        key, kind, point = row.metric, kind_of(row.procedure), row.point
        if "_sigma" in key and key.replace("_sigma", "") in keys:
            continue
        states = [(row.corrected, row.value, row.sigma, row.conditions)]
        if row.before is not None:
            states.insert(0, (False, row.before, row.before_sigma, row.before_conditions))
        for corrected, number, sigma, conditions in states:
            short = short_name(key, corrected, point)
            if number is not None and (full := f"{kind}.{short}") not in found:
                found[full] = Value(
                    *(short, kind, key, point, corrected, number, sigma),
                    *(row.unit, row.label, conditions, row.in_series, bool(row.caveat)),
                )
    counts = {
        DEFECTS: None if record.defects is None else sum(map(len, record.defects.values())),
        FAILED_CHECKS: sum(check[1] == "FAILED" for check in record.checks)
        if record.checks
        else None,
    }
    for key, count in counts.items():
        if count is not None:
            label = key.replace("_", " ").capitalize()
            found[key] = Value(key, "", key, "", False, count, None, "", label)
    return found


def short_names(dies: Iterable[Values]) -> dict[str, str]:
    """For each short name, the full name that it stands for among these dies."""
    counts: Counter[str] = Counter()
    examples: dict[str, Value] = {}
    for values in dies:
        counts.update(values.keys())
        examples |= values
    names: dict[str, str] = {}
    for full in sorted(counts, key=lambda name: (-counts[name], rank(examples[name].kind))):
        names.setdefault(examples[full].short, full)
    # The two states of a short name are by one method, or they could not be compared.
    for short, full in [item for item in names.items() if examples[item[1]].corrected]:
        raw = examples.get(names.get(short.removeprefix(CORRECTED), ""))
        if raw and not are_alike(raw, examples[full]):
            del names[short]
            names |= {short: own} if (own := f"{raw.kind}.{short}") in examples else {}
    return names


def are_alike(one: Value, other: Value) -> bool:
    """Whether they are one metric by one method. A calibration checks itself as we measure."""
    is_same_method = one.kind == other.kind or {one.kind, other.kind} in _LIKE_METHODS
    return is_same_method and (one.key, one.point) == (other.key, other.point)


def report_names(record: DieRecord) -> dict[str, str]:
    """The keys of `report --limit`, which mean the value with the calibration, if there is one."""
    names = {
        row.key: f"{kind_of(row.procedure)}.{short_name(row.metric, row.corrected, row.point)}"
        for row in record.figures
    }
    return names | {DEFECTS: DEFECTS, FAILED_CHECKS: FAILED_CHECKS}


@dataclass(frozen=True)
class Limit:
    key: str
    at_least: bool
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Limit":
        key, sign, bound = [*re.split("(<=|>=|≤|≥)", text, maxsplit=1), "", ""][:3]
        if not (key.strip() and sign and math.isfinite(number := parse_number(bound))):
            raise InputError(f"'{text}' is no limit. Write it as fpn_lsb<=0.55 or snr_max_db>=50.")
        return cls(key.strip(), sign in (">=", "≥"), number)

    @property
    def text(self) -> str:
        """As `parse` reads it."""
        return f"{self.key}{'>=' if self.at_least else '<='}{self.bound!r}"

    @property
    def bound_text(self) -> str:
        return f"{'≥' if self.at_least else '≤'} {self.bound:g}"

    def __str__(self) -> str:
        return f"{self.key} {self.bound_text}"

    def is_met(self, value: float | None) -> bool:
        """A metric that was not measured does not pass."""
        return value is not None and (value >= self.bound if self.at_least else value <= self.bound)


class Judgement(NamedTuple):
    limit: Limit
    name: str  # The metric's full name.
    value: float | None

    @property
    def passed(self) -> bool:
        return self.limit.is_met(self.value)


@dataclass(frozen=True)
class JudgedDie:
    record: DieRecord
    values: Values
    judgements: Sequence[Judgement]

    @property
    def missed(self) -> list[Judgement]:
        return [judgement for judgement in self.judgements if not judgement.passed]


def judge(records: Sequence[DieRecord], limits: Sequence[Limit] = ()) -> list[JudgedDie]:
    """Hold dies against limits on short or full names. With none, those of their plans serve."""
    values = [*map(values_of, records)]
    names = short_names(values)
    _check_keys(limits, [*names, *{full: 0 for own in values for full in own}])
    if not limits:
        newest = max(records, key=lambda record: (bool(record.limits), record.date))
        limits = [*map(Limit.parse, newest.limits)]
    named = [(limit, names.get(limit.key, limit.key)) for limit in limits]
    return [
        JudgedDie(
            record, own, [Judgement(x, n, own[n].value if n in own else None) for x, n in named]
        )
        for record, own in zip(records, values, strict=True)
    ]


def judge_as_report(records: Sequence[DieRecord], limits: Sequence[Limit]) -> list[JudgedDie]:
    """Hold dies against limits on the keys of their records."""
    names = [*map(report_names, records)]
    _check_keys(limits, [*{key: 0 for own in names for key in own}])
    dies = []
    for record, own in zip(records, names, strict=True):
        values = values_of(record)
        numbers = {k: v.value for k, v in values.items()} | {r.key: r.value for r in record.figures}
        judgements = [Judgement(x, own.get(x.key, x.key), numbers.get(x.key)) for x in limits]
        dies.append(JudgedDie(record, values, judgements))
    return dies


def _check_keys(limits: Sequence[Limit], known: Sequence[str]) -> None:
    for limit in limits:
        if limit.key not in known:
            offered = nearest_names(known, limit.key)
            raise InputError(f"No die has the metric '{limit.key}'. Choose from {offered}.")
