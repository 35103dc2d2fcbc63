"""The result of any procedure, which the window, the terminal, reports and scripts all show."""

import csv
import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.plots import Heatmap, Plot
from sensorbench.core.analysis.uncertain import Estimate
from sensorbench.core.analysis.wording import aligned, format_duration
from sensorbench.core.io.filing import safe_name
from sensorbench.core.io.writing import PathLike, atomic_write, check_output, spreadsheet_text
from sensorbench.core.model.conversion import Conversion, electron_keys
from sensorbench.core.model.marks import Mark
from sensorbench.hw.arrays import Floats, Numbers

EMULATED = "These values are from the emulator, not from silicon."
SIMULATED = "These values are from a simulation of your design, not from silicon."
HEADLINES = {
    "fpn_lsb": "FPN",
    "inl_lsb": "INL",
    "gain_dn_per_e": "Gain",
    "dark_noise_lsb": "Dark noise",
    "dynamic_range_db": "Dynamic range",
    "snr_max_db": "Peak SNR",
    "power_mw": "Power",
}

Labels = Mapping[str, tuple[str, str]]  # A metric's key to its label and unit.


@dataclass(frozen=True)
class Metric:
    """A measured number. Its value is None if the data did not give one."""

    value: float | None
    unit: str = ""
    sigma: float | None = None  # The standard uncertainty, where that is known.
    label: str = ""  # By default its key.
    reason: str = ""  # Why it has no value.

    @property
    def text(self) -> str:
        if self.value is None or not self.sigma:
            is_fine = self.unit == "DN/e-" and self.value is not None  # Gains are compared to 0.1%.
            return f"{self.value:.4g}" if is_fine else _text(self.value)
        if 0.1 <= self.sigma < 10 or not 0 < self.sigma < math.inf:
            return f"{_text(self.value)} ± {_text(self.sigma)}"
        decimals = 1 - math.floor(math.log10(self.sigma))  # Both end at the sigma's second digit.
        return f"{round(self.value, decimals):.12g} ± {round(self.sigma, decimals):.12g}"


def metrics_of(
    labels: Labels,
    values: Mapping[str, float | None] | None = None,
    reasons: Mapping[str, str] | None = None,
) -> dict[str, Metric]:
    """Join labels and values. A key such as `fpn_sigma_lsb` also gives the sigma of `fpn_lsb`.

    A metric that has a reason gets no value.
    """
    reasons = reasons or {}
    values = {k: x for k, x in (values or {}).items() if k.replace("_sigma", "") not in reasons}
    sigmas = {key.replace("_sigma", ""): x for key, x in values.items() if "_sigma" in key}
    return {
        key: Metric(values.get(key), unit, sigmas.get(key), label, reasons.get(key, ""))
        for key, (label, unit) in labels.items()
    }


def estimated(
    labels: Labels, found: Mapping[str, Estimate], reasons: Mapping[str, str] | None = None
) -> dict[str, Metric]:
    """Join labels and estimates, to six digits. A sigma that has a label gets its own key."""
    values = {
        key: value if isinstance(value, int) else float(f"{value:.6g}")
        for key, (value, _) in found.items()
    }
    sigmas = {key: float(f"{sigma:.3g}") for key, (_, sigma) in found.items() if sigma}
    values |= {
        k: sigmas[k.replace("_sigma", "")]
        for k in labels
        if k.replace("_sigma", "") in sigmas and "_sigma" in k
    }
    return {
        key: metric if metric.value is None else replace(metric, sigma=sigmas.get(key))
        for key, metric in metrics_of(labels, values, reasons).items()
    }


@dataclass(eq=False)
class Result:
    """The result of a procedure, which is partial if the procedure was stopped."""

    _: KW_ONLY
    metrics: Mapping[str, Metric] = field(default_factory=dict)  # Each key ends in its unit.
    table: Mapping[str, Floats] = field(default_factory=dict)  # Columns, with a row for each point.
    plots: Sequence[Plot] = ()
    maps: Mapping[str, Numbers] = field(default_factory=dict)  # Shaped (rows, columns).
    warnings: Sequence[str] = ()
    stopped: str = ""  # Why it is not complete.
    conditions: Mapping[str, Any] = field(default_factory=dict)
    procedure: str = ""
    frames_used: int = 0
    bench_seconds: float = 0.0
    emulated: bool = False  # From any model.
    on_design: bool = False  # That model is the user's Verilog.
    corrected: bool = False  # The metrics are after a correction, and not the die's own.
    uncorrected: Mapping[str, Metric] = field(default_factory=dict)  # The die's own, beside those.

    @property
    def stored_metrics(self) -> Mapping[str, Metric]:
        """The metrics that a project keeps for the die's datasheet."""
        return self.metrics

    @property
    def caveat(self) -> str:
        """Why its method does not suit this sensor, if it does not."""
        return ""

    @property
    def defects(self) -> dict[str, list[int]] | None:
        """The defective sites by kind, if it has looked for them."""
        return None

    @property
    def figures(self) -> dict[str, float | None]:
        return {key: metric.value for key, metric in self.metrics.items()}

    @property
    def notes(self) -> Sequence[str]:
        return self.warnings

    @property
    def reasons(self) -> dict[str, str]:
        return {key: metric.reason for key, metric in self.metrics.items() if metric.reason}

    @property
    def failure(self) -> str:
        """Why a command ends with status 1, though it has this result to print."""
        return self.stopped

    @property
    def point_count(self) -> int:
        return len(next(iter(self.table.values()), ()))

    @property
    def is_empty(self) -> bool:
        return bool(self.stopped) and not self.point_count

    @property
    def readings(self) -> dict[str, tuple[str, str, str]]:
        """Each metric's label, value and unit. An uncertainty and electrons stand beside it."""
        twins = {a: b for a, b in electron_keys(self.metrics).items() if b in self.metrics}

        def unit(key: str) -> str:
            twin = self.metrics[twins[key]] if key in twins else None
            return self.metrics[key].unit + (f" = {twin.text} {twin.unit}" if twin else "")

        return {
            key: (metric.label or key, metric.text, unit(key))
            for key, metric in self.metrics.items()
            if "_sigma" not in key or key.replace("_sigma", "") not in self.metrics
            if key not in twins.values()
        }

    def add_electrons(self, conversion: Conversion) -> None:
        metrics = dict(self.metrics)
        for key, twin in electron_keys(self.metrics).items():
            if (metric := metrics[key]).value is not None and twin not in metrics:
                value, sigma = conversion.electrons(metric.value, metric.sigma)
                unit, label = (
                    metric.unit.replace("LSB", "e-"),
                    f"{metric.label or key}, in electrons",
                )
                metrics[twin] = Metric(
                    float(f"{value:.5g}"), unit, sigma and float(f"{sigma:.3g}"), label
                )
        self.metrics = metrics

    def explain_gaps(self) -> None:
        """Add a warning for each reason that a metric has no value."""
        labels: dict[str, list[str]] = {}
        for key, (label, _, _) in self.readings.items():
            labels.setdefault(self.metrics[key].reason, []).append(label)
        notes = [f"No value for: {'; '.join(names)}. {why}" for why, names in labels.items() if why]
        self.warnings = (*self.warnings, *([] if self.stopped else notes))

    @property
    def drawings(self) -> list[Plot]:
        """The plots, and each map as one more."""
        shades = (
            Heatmap(name, np.arange(values.shape[1]), np.arange(len(values)), values.T, True)
            for name, values in self.maps.items()
        )
        return [*self.plots, *(Plot(s.label, "Column", "Row", (), shades=s) for s in shades)]

    @property
    def summary(self) -> list[str]:
        """The metrics and the warnings, in sentences."""
        stated = [f"{a}: {b} {c}".strip() + "." for a, b, c in self.readings.values() if b != "-"]
        stopped = [f"{self.stopped} {self.point_count} points were taken."] if self.stopped else []
        return [*stopped, *stated, *self.warnings]

    def lines(self) -> list[str]:
        """Format it for a terminal."""
        return [*aligned([*self.readings.values()]), *self.warnings]

    def cost_lines(self) -> list[str]:
        cost = f"{self.frames_used} frames, {format_duration(self.bench_seconds)} on a real bench."
        return [*([cost] if self.frames_used else []), *model_note(self.emulated, self.on_design)]

    def record(self) -> dict[str, Any]:
        """The keys of `--json` that are this kind of result's own."""
        return {**self.figures, "points": self.point_count}

    def to_json(self) -> dict[str, Any]:
        common = {
            "frames_used": self.frames_used,
            "bench_seconds": round(self.bench_seconds, 3),
            "emulated": self.emulated,
            "notes": list(self.warnings),
            "reasons": self.reasons,
            "metrics": {key: vars(metric) for key, metric in self.metrics.items()},
            # The same run gives the same text, whenever and over whichever link it is made.
            "conditions": {k: v for k, v in self.conditions.items() if k not in ("date", "device")},
        }
        return common | self.record() | {key: common[key] for key in ("frames_used", "emulated")}

    def marks(self) -> Mapping[str, Mark | None]:
        """The lines of the die's checklist that it sets, or with None clears."""
        return {}

    def headlines_by_key(self) -> dict[str, str]:
        """Give the texts for the checklist's line of measurements, as in "FPN 0.44 LSB"."""
        is_whole = not (self.stopped or self.conditions.get("region"))
        if not (is_whole and self.procedure.startswith("measure") and self.metrics):
            return {}
        texts = {
            key: f"{_text(m.value)} {m.unit}"
            for key, m in self.metrics.items()
            if m.value is not None
        }
        found = {key: f"{name} {texts[key]}" for key, name in HEADLINES.items() if key in texts}
        return found or {self.procedure: " ".join(next(iter(self.readings.values())))}

    def saved_text(self, path: Path) -> str:
        return f"Wrote {self.point_count} points to {path}." if self.table else f"Wrote {path}."

    def save(self, path: PathLike) -> None:
        """Write the table as CSV, and each map beside it as `NAME.MAP.npy`."""
        save_tables(path := Path(path), [("", self)])
        for name, values in self.maps.items():
            with atomic_write(path.with_suffix(f".{safe_name(name)}.npy")) as scratch:
                np.save(scratch, values)


def save_tables(path: Path, runs: Sequence[tuple[str, Result]]) -> None:
    """Write one CSV table. Named runs get a first column, and one with no table its metrics."""
    check_output(path, (".csv",))
    tables = [
        (label, run.table or {key: np.array([x], float) for key, x in run.figures.items()})
        for label, run in runs
    ]
    names = list(dict.fromkeys(name for _, table in tables for name in table))
    named = any(label for label, _ in runs)
    # The mark makes a spreadsheet read names in any language.
    encoding = "utf-8-sig" if named else "utf-8"
    with atomic_write(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow((["run"] if named else []) + [*map(spreadsheet_text, names)])
        for label, table in tables:
            for row in range(len(next(iter(table.values()), ()))):
                values = (table[name][row] if name in table else math.nan for name in names)
                cells = ["" if math.isnan(value) else f"{value:.6g}" for value in values]
                writer.writerow(([spreadsheet_text(label)] if named else []) + cells)


def _text(value: float | None) -> str:
    if value is None or isinstance(value, int):
        return "-" if value is None else str(value)
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}"


def model_note(emulated: bool, on_design: bool) -> list[str]:
    """Say that values are from a model, and from which. Nothing for silicon."""
    return [SIMULATED if on_design else EMULATED] if emulated else []


def model_name(on_design: bool) -> str:
    return "a simulation of your design" if on_design else "the emulator"


def on_model(emulated: bool, on_design: bool) -> str:
    """The same, as the end of a sentence."""
    return f", on {model_name(on_design)}" if emulated else ""
