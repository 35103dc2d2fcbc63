"""What a die's datasheet says, in order. Each metric stands in it once."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sensorbench.core.analysis.wording import format_time, places_text
from sensorbench.core.report.blocks import Block
from sensorbench.core.report.record import DieRecord
from sensorbench.core.report.summary import MINOR, measured_text, overall_verdict
from sensorbench.core.report.values import (
    DEFECTS,
    FAILED_CHECKS,
    JudgedDie,
    Judgement,
    Value,
    Values,
    are_alike,
    is_own,
    kind_of,
    short_names,
)

EMULATED = "The data come from an emulator, not from silicon."
SIMULATED = "The data come from a simulation of the design, not from silicon."
UNCERTAINTY = (
    "± is one standard uncertainty, where the method gives one. The last column has the number of "
    "the method."
)
EFFORT = "frames", "levels"  # Parameters that are in the uncertainty, and no conditions.
IN_ELECTRONS = ", in electrons"
LISTED_DEFECTS, SERIES_COLUMNS, LISTED_SETTINGS = 300, 5, 4
# The rows of a paper's table. Of each, the first key that has a value is taken.
MAIN = [
    keys.split()
    for keys in (
        *("gain_dn_per_e", "read_noise_e dark_noise_e dark_noise_lsb temporal_noise_lsb"),
        *("full_well_e saturation_e", "dynamic_range_db", "snr_max_db"),
        *("peak_qe_percent qe_percent", "dsnu_e dsnu_lsb", "prnu_percent", "fpn_lsb"),
        *("inl_lsb", "nonlinearity_percent", "enob", "row_noise_e row_noise_lsb"),
        *("dark_current_e_per_s dark_current_lsb_per_s", "activation_energy_ev"),
        *("doubling_temperature_c", "lag_percent", "ipc_percent", "mtf50_cycles_per_pixel"),
        *("slope_lsb_per_decade", "log_range_db", "fpn_contrast_percent", "power_mw", DEFECTS),
    )
]


class Row(NamedTuple):
    """One metric, uncorrected and corrected."""

    raw: Value | None
    corrected: Value | None

    @property
    def values(self) -> list[Value]:
        return [value for value in self if value]


def main_names(dies: Sequence[Values], judged: Iterable[str]) -> list[str]:
    """Choose the full names for the first table: a paper's, users' own and those with limits."""
    known = {name: value for values in dies for name, value in values.items()}
    owners = [known[name] for name in short_names(dies).values() if not known[name].in_series]
    sound, chosen = [value for value in owners if not value.is_doubtful], []
    for keys in MAIN:
        found = {key: own for key in keys if (own := [v for v in sound if v.key == key])}
        # One in LSB takes the place of that in electrons, if it alone has both states.
        first = next(iter(found), "")
        fullest = max(found.get(first, []), found.get(first.replace("_e", "_lsb"), []), key=len)
        chosen += sorted(fullest, key=lambda value: (value.point, value.corrected))
    chosen += [value for value in known.values() if is_own(value.kind) and not value.in_series]
    names = [value.full for value in chosen or owners if value.key != FAILED_CHECKS]
    return [*dict.fromkeys([*names, *(name for name in judged if name in known)])]


def model_alert(record: DieRecord) -> list[Block]:
    text = SIMULATED if record.on_design else EMULATED
    return [Block("alert", text)] if record.emulated else []


def datasheet(die: JudgedDie) -> Iterator[Block]:
    record, sheet = die.record, _Sheet(die)
    yield Block("title", f"Datasheet of {record.die}")
    yield Block(*overall_verdict(die))
    yield from model_alert(record)
    days = " to ".join(dict.fromkeys(d[:10] for d in (record.first_date, record.date) if d))
    chip = ", ".join(filter(None, [record.chip, record.setup.get("Array")]))
    yield _facts({"Chip": chip, "Measured": days, "Notes": record.notes})
    if len(table := sheet.main_table()) > 1:
        yield Block("table", rows=table)
        yield Block("text", UNCERTAINTY)
        yield from (Block("alert", caveat) for caveat in sheet.main_caveats())
    if record.graphs:
        yield Block("heading", "Plots")
        yield Block("graphs", graphs=record.graphs)
    if record.pictures:
        yield Block("heading", "Images and maps")
        paired = Counter(picture.title.rpartition(", ")[0] for picture in record.pictures)
        pictures = sorted(record.pictures, key=lambda p: paired[p.title.rpartition(", ")[0]] != 2)
        yield Block("graphs", graphs=pictures)
    yield from sheet.methods()
    if record.remarks:
        yield Block("heading", "Warnings and notes")
        yield from (Block("item", remark) for remark in record.remarks)
    yield from _checks_and_defects(record)
    yield Block("heading", "Set-up")
    settings = ", ".join(_setting_text(*item) for item in sheet.usual.items())
    yield _facts({"Settings": settings} | record.setup | {"Array": ""})


def datasheet_table(die: JudgedDie, is_typeset: bool) -> list[list[Any]]:
    """The first table as it is printed, or else every metric as plain numbers."""
    sheet = _Sheet(die)
    if is_typeset:
        return [row[:-1] for row in sheet.main_table()]
    short = {full: name for name, full in short_names([die.values]).items()}
    head = ["die", "name", "label", "value", "sigma", "unit", "corrected", "procedure"]
    rows: list[list[Any]] = [[*head, "conditions", "limit", "doubtful", "emulated"]]
    for full, v in die.values.items():
        numbers = [v.label, v.value, v.sigma, v.unit, int(v.corrected), v.kind]
        texts = [sheet.conditions_text(v), sheet.limits_text([v]), int(v.is_doubtful)]
        rows.append(
            [die.record.die, short.get(full, full), *numbers, *texts, int(die.record.emulated)]
        )
    return rows


class _Sheet:
    def __init__(self, die: JudgedDie) -> None:
        self._die, values = die, die.values
        self._main = main_names([values], (judgement.name for judgement in die.judgements))
        kinds = {kind_of(row.procedure): row for row in reversed(die.record.figures)}
        used = dict.fromkeys(value.kind for value in self._shown() if value.kind)
        self._methods = {kind: kinds[kind] for kind in used}
        # The settings that most results share stand once, in the set-up.
        seen = {id(value.conditions): value.conditions for value in values.values()}.values()
        counts = Counter((k, x) for own in seen for k, x in own.items() if _is_plain(x))
        self.usual: dict[str, Any] = {}
        for (key, setting), _ in counts.most_common():
            if key not in (*_ALWAYS_SAID, *EFFORT):
                self.usual.setdefault(key, setting)
        self.usual = {
            key: x for key, x in self.usual.items() if all(key in own for own in seen if own)
        }

    def main_table(self) -> list[list[str]]:
        table = self._table([self._die.values[name] for name in self._main], is_main=True)
        for missed in self._die.judgements:
            if missed.name not in self._die.values:
                row = dict.fromkeys(table[0], "") | {"Metric": missed.limit.key}
                found = "not measured" if missed.value is None else f"{missed.value:.4g}"
                row |= {table[0][1]: found, "Limit": _limit_text(missed)}
                table.append([*row.values()])
        return table

    def main_caveats(self) -> list[str]:
        kinds = {self._die.values[name].kind for name in self._main}
        return [row.caveat for kind, row in self._methods.items() if kind in kinds and row.caveat]

    def methods(self) -> Iterator[Block]:
        if self._methods:
            yield Block("heading", "Methods, and further metrics")
        first = {self._die.values[name].key for name in self._main}
        others = [
            value._replace(label=f"{value.label}, by this method")
            if value.key in first and not value.point
            else value
            for value in self._shown()
            if value.full not in self._main
            if value.in_series or not value.label.endswith(IN_ELECTRONS)
        ]
        for number, (kind, row) in enumerate(self._methods.items(), 1):
            yield Block("subheading", f"{number}. {row.title or row.procedure}")
            yield Block("text", row.method)
            yield from [Block("alert", row.caveat)] if row.caveat else ()
            own = [value for value in others if value.kind == kind]
            if single := [value for value in own if not value.in_series]:
                yield Block("table", rows=self._table(single, is_main=False))
            if series := [value for value in own if value.in_series]:
                yield Block("table", rows=_series_table(series))

    def conditions_text(self, value: Value) -> str:
        own = value.conditions
        said = [_ALWAYS_SAID[key](own[key]) for key in _ALWAYS_SAID if _is_number(own.get(key))]
        changed = [
            _setting_text(key, x)
            for key, x in own.items()
            if _is_plain(x) and key not in _ALWAYS_SAID and self.usual.get(key, x) != x
        ]
        changed += [p.replace("=", " = ") for p in value.point.split(",") if "=" in p
                    and p.partition("=")[0] not in (*_ALWAYS_SAID, *self.usual)]  # fmt: skip
        return ", ".join(
            [*said, *changed[:LISTED_SETTINGS], *["…"] * (len(changed) > LISTED_SETTINGS)]
        )

    def limits_text(self, values: Sequence[Value]) -> str:
        return "; ".join(
            ("corrected " if value.corrected else "uncorrected " if len(values) > 1 else "")
            + _limit_text(judgement)
            for value in values
            for judgement in self._die.judgements
            if judgement.name == value.full
        )

    def _shown(self) -> list[Value]:
        """A calibration's own check is left out where a measurement has the same metric."""
        values = self._die.values
        measured = {value.short for value in values.values() if value.kind != "calibrate"}
        others = (v for v in values.values() if v.kind != "calibrate" or v.short not in measured)
        return [*map(values.__getitem__, self._main), *others]

    def _table(self, values: Sequence[Value], is_main: bool) -> list[list[str]]:
        rows = _paired(values)
        has_both = any(row.corrected for row in rows)
        table = [
            {
                "Metric": (first := row.values[0]).label.removesuffix(IN_ELECTRONS),
                "Uncorrected" if has_both else "Value": _cell(row.raw),
                **({"Corrected": _cell(row.corrected)} if has_both else {}),
                "Unit": first.unit,
                "Conditions": "; corrected: ".join(
                    dict.fromkeys(map(self.conditions_text, row.values))
                ),
                "Limit": self.limits_text(row.values),
                "Method": ", ".join(dict.fromkeys(map(self._method_number, row.values))),
            }
            for row in rows
        ]
        head = ["Metric", *(["Uncorrected", "Corrected"] if has_both else ["Value"]), "Unit"]
        head += ["Conditions"] if any(row["Conditions"] for row in table) else []
        head += ["Limit"] if is_main and self._die.judgements else []
        head += ["Method"] if is_main else []
        return [head, *([row[name] for name in head] for row in table)]

    def _method_number(self, value: Value) -> str:
        return str([*self._methods].index(value.kind) + 1) if value.kind else ""


_ALWAYS_SAID: dict[str, Any] = {
    "temperature_c": lambda degrees: f"{degrees:.1f} °C",
    "exposure_s": lambda seconds: f"{format_time(seconds, 3)} exposure",
    "light": lambda level: f"light {level:g}",
}


def _paired(values: Iterable[Value]) -> list[Row]:
    """Join the two states of each metric."""
    rows: list[Row] = []
    for value in values:
        free = (
            n
            for n, row in enumerate(rows)
            if not row[value.corrected] and are_alike(row.values[0], value)
        )
        at = next(free, len(rows))
        raw, corrected = rows[at] if at < len(rows) else (None, None)
        rows[at : at + 1] = [Row(raw, value) if value.corrected else Row(value, corrected)]
    return rows


def _series_table(values: Sequence[Value]) -> list[list[str]]:
    """A row for each point, and a column for each of the first metrics."""
    columns = {(value.key, value.corrected): value for value in values}
    shown = [*columns][:SERIES_COLUMNS]
    points: dict[str, dict[tuple[str, bool], Value]] = {}
    for value in values:
        points.setdefault(value.point, {})[value.key, value.corrected] = value
    rows = [["Set to", "Temperature", *(column_title(columns[key], False) for key in shown)]]
    for point, own in points.items():
        degrees = next(iter(own.values())).conditions.get("temperature_c")
        read = _ALWAYS_SAID["temperature_c"](degrees) if _is_number(degrees) else ""
        rows.append([point.replace(",", ", "), read, *(_cell(own.get(key)) for key in shown)])
    return rows if any(row[1] for row in rows[1:]) else [[row[0], *row[2:]] for row in rows]


def column_title(value: Value, with_point: bool = True) -> str:
    parts = [
        value.label.removesuffix(IN_ELECTRONS),
        *["corrected"] * value.corrected,
        *[value.point] * with_point,
    ]
    return ", ".join(filter(None, parts)) + (f" ({value.unit})" if value.unit else "")


def _checks_and_defects(record: DieRecord) -> Iterator[Block]:
    if record.checks:
        yield Block("heading", "Self-test")
        rows = (
            (name, "finding" if found == "FAILED" and name in MINOR else found, seen)
            for name, found, seen in record.checks
        )
        yield Block("table", rows=[("Check", "Result", "Seen"), *rows])
    if record.defects:
        yield Block("heading", "Defects")
        by = "" if record.shape and record.shape[0] > 1 else ", by column"
        by = by if record.shape else ", by row-major index"
        for kind, pixels in record.defects.items():
            places = places_text(pixels, record.shape, LISTED_DEFECTS)
            yield Block("text", f"{kind.capitalize()}, {len(pixels)}{by}: {places}")


def _facts(facts: Mapping[str, str]) -> Block:
    return Block("facts", rows=[(name, text) for name, text in facts.items() if text])


def _cell(value: Value | None) -> str:
    return measured_text(value.value, value.sigma) if value else ""


def _limit_text(judgement: Judgement) -> str:
    return f"{judgement.limit.bound_text}: {'pass' if judgement.passed else 'FAIL'}"


def _setting_text(key: str, value: object) -> str:
    return f"{key} = {value:.6g}" if isinstance(value, float) else f"{key} = {value}"


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _is_plain(value: object) -> bool:
    return isinstance(value, int | float | str)
