"""Sweeps of light that characterise any chip as it is set up: FPN, linearity and noise."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sensorbench.core import flats
from sensorbench.core.files import PathLike, check_output, replacing, spreadsheet_text
from sensorbench.core.procedure import Budget, Run
from sensorbench.core.response import Response
from sensorbench.core.results import LIGHT_AXIS, Plot, Series
from sensorbench.core.stacks import TOP_LIGHT, Stack, good_pixels, rms_over_range, spatial_sigma
from sensorbench.hw.arrays import Bools, Floats
from sensorbench.hw.errors import BoardError, CancelledError, CheckError, InputError

if TYPE_CHECKING:
    from sensorbench.core.bench import Bench

MIN_LEVELS = 3
MAX_LEVELS = 4096
MAX_FRAMES = 10_000
MANUAL_LEVELS = 8
ROUNDING_LSB = 12**-0.5  # No count resolves less, however still it stands.

Table = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Measurement:
    """A finished sweep, or as much of one as was taken."""

    kind: str
    table: Mapping[str, Floats]  # A column for each name, a row for each level.
    figures: Mapping[str, float | None]  # None where too few points were taken.
    plots: tuple[Plot, ...] = ()
    notes: tuple[str, ...] = ()
    stopped: str = ""  # Why it is not complete.
    frames_used: int = 0
    bench_seconds: float = 0.0
    emulated: bool = False

    @property
    def points(self) -> int:
        return len(self.table["light"])

    @property
    def summary(self) -> list[str]:
        """The figures and the notes, in sentences."""
        figures = [
            f"{label}: {value:.2f} {unit}."
            for key, (label, unit) in KINDS[self.kind].figures.items()
            if (value := self.figures[key]) is not None
        ]
        stopped = [f"{self.stopped} {self.points} points were taken."] * bool(self.stopped)
        return [*stopped, *figures, *self.notes]

    def save(self, path: PathLike) -> None:
        """Write the table as CSV."""
        save_tables(Path(path), [("", self)])


@dataclass(frozen=True)
class _Analysis:
    columns: Table
    figures: dict[str, float]
    plots: tuple[Plot, ...]


@dataclass(frozen=True)
class Kind:
    title: str
    levels: int
    frames: int
    spacing: Callable[[int], Floats]
    figures: Mapping[str, tuple[str, str]]  # Key to label and unit.
    analyse: Callable[[Table, int], _Analysis]  # Given the value at saturation too.


def _plot(title: str, y_label: str, x: Floats, curves: Table, **scales: Any) -> Plot:
    series = tuple(Series(name, x, y, "points") for name, y in curves.items())
    return Plot(title, LIGHT_AXIS, y_label, series, **scales)


def _analyse_fpn(table: Table, _saturation: int) -> _Analysis:
    light, fpn_lsb = table["light"], table["fpn_lsb"]
    signal_lsb = table["mean_lsb"] - table["mean_lsb"][0]
    dsnu_lsb = np.full(len(light), fpn_lsb[0])
    prnu_lsb = table["prnu_lsb"]
    prnu_percent = 100 * prnu_lsb / np.maximum(signal_lsb, 1)
    figures = {
        "fpn_lsb": rms_over_range(light, fpn_lsb),
        "dsnu_lsb": fpn_lsb[0],
        "prnu_percent": prnu_percent[np.abs(light - 0.5).argmin()],
    }
    parts = {"FPN": fpn_lsb, "DSNU": dsnu_lsb, "PRNU": prnu_lsb}
    plots = (
        _plot("Fixed pattern noise", "Spatial sigma (LSB)", light, parts),
        _plot("PRNU", "Of the signal (%)", light[1:], {"PRNU": prnu_percent[1:]}),
    )
    columns = {"dsnu_lsb": dsnu_lsb, "prnu_percent": prnu_percent}
    return _Analysis(columns, figures, plots)


def _analyse_inl(table: Table, _saturation: int) -> _Analysis:
    light = table["light"]
    array, pixel = Response(light, table["mean_lsb"]), Response(light, table["pixel_lsb"])
    columns, figures = {}, {}
    for prefix, response in (("", array), ("pixel_", pixel)):
        columns[f"{prefix}inl_lsb"] = response.inl_lsb
        columns[f"{prefix}dnl_lsb"] = np.concatenate([[0], response.dnl_lsb])
        figures[f"{prefix}inl_lsb"] = response.worst_inl_lsb
        figures[f"{prefix}dnl_lsb"] = float(np.abs(response.dnl_lsb).max())
    plots = (
        _plot("INL", "INL (LSB)", light, {"array": array.inl_lsb, "pixel": pixel.inl_lsb}),
        _plot("DNL", "DNL (LSB)", light[1:], {"array": array.dnl_lsb, "pixel": pixel.dnl_lsb}),
        _plot(
            "Response", "Value (LSB)", light, {"array": array.value_lsb, "pixel": pixel.value_lsb}
        ),
    )
    return _Analysis(columns, figures, plots)


def _analyse_snr(table: Table, saturation: int) -> _Analysis:
    light, dark_lsb = table["light"], table["mean_lsb"][0]
    noise_lsb = np.maximum(table["noise_lsb"], ROUNDING_LSB)
    snr_db = 20 * np.log10(np.maximum(table["mean_lsb"] - dark_lsb, 1e-3) / noise_lsb)
    figures = {
        "dynamic_range_db": 20 * math.log10(max(saturation - dark_lsb, 1) / noise_lsb[0]),
        "snr_max_db": snr_db.max(),
        "dark_noise_lsb": table["noise_lsb"][0],
    }
    lit = light > 0
    plots = (
        _plot("SNR", "SNR (dB)", light[lit], {"SNR": snr_db[lit]}, log_x=True),
        _plot("Temporal noise", "Sigma (LSB)", light, {"noise": table["noise_lsb"]}),
    )
    return _Analysis({"snr_db": np.where(np.arange(len(light)), snr_db, np.nan)}, figures, plots)


KINDS = {
    "fpn": Kind(
        "FPN, DSNU and PRNU",
        18,
        16,
        lambda levels: np.linspace(0, TOP_LIGHT, levels),
        {
            "fpn_lsb": ("FPN, rms over the range", "LSB"),
            "dsnu_lsb": ("DSNU", "LSB"),
            "prnu_percent": ("PRNU at half scale", "%"),
        },
        _analyse_fpn,
    ),
    "inl": Kind(
        "Response, INL and DNL",
        86,
        8,
        lambda levels: np.linspace(0, TOP_LIGHT, levels),
        {
            "inl_lsb": ("INL of the array's mean", "LSB"),
            "dnl_lsb": ("DNL of the array's mean", "LSB"),
            "pixel_inl_lsb": ("INL of the pixel", "LSB"),
            "pixel_dnl_lsb": ("DNL of the pixel", "LSB"),
        },
        _analyse_inl,
    ),
    "snr": Kind(
        "Noise, SNR and dynamic range",
        24,
        16,
        lambda levels: np.concatenate([[0], np.geomspace(0.002, TOP_LIGHT, levels - 1)]),
        {
            "dynamic_range_db": ("Dynamic range", "dB"),
            "snr_max_db": ("Peak SNR", "dB"),
            "dark_noise_lsb": ("Temporal noise in the dark", "LSB"),
        },
        _analyse_snr,
    ),
}


class _Point(NamedTuple):
    light: float
    mean_lsb: float
    pixel_lsb: float
    fpn_lsb: float
    prnu_lsb: float  # The FPN that is left once the dark frame is taken off.
    noise_lsb: float
    saturated_share: float


def _point(level: float, stack: Stack, dark: Stack, good: Bools, pixel: int) -> _Point:
    variance, dark_variance = stack.variance[good].mean(), dark.variance[good].mean()
    return _Point(
        level if math.isnan(stack.light) else stack.light,
        stack.mean[good].mean(),
        stack.mean[pixel],
        stack.fpn_lsb(good),
        spatial_sigma((stack.mean - dark.mean)[good], (variance + dark_variance) / stack.frames),
        math.sqrt(variance),
        stack.saturated[good].mean(),
    )


@dataclass(frozen=True)
class Sweep:
    """What to measure. Levels and frames of None take the kind's own."""

    kind: str
    levels: int | None = None
    frames: int | None = None
    pixel: int | None = None  # Row-major. None for the good pixel nearest the middle.

    def budget(self, bench: Bench) -> Budget:
        """Also refuses, before any bench time is spent, what cannot work."""
        if self.kind not in KINDS:
            raise InputError(
                f"{bench.chip.name} has no measurement '{self.kind}'. "
                f"Choose from {', '.join(KINDS)}."
            )
        for name, value, low, high in (
            ("levels", self.levels, MIN_LEVELS, MAX_LEVELS),
            ("frames", self.frames, 2, MAX_FRAMES),
            ("pixel", self.pixel, 0, bench.chip.pixels - 1),
        ):
            if value is not None and not low <= value <= high:
                raise InputError(f"{name} cannot be {value}. Give {low} to {high}.")
        if self.kind == "inl" and not bench.light.programmable and not bench.meter:
            raise InputError(flats.NO_IRRADIANCE)
        kind = KINDS[self.kind]
        levels = self.levels or (MANUAL_LEVELS if bench.hands_on else kind.levels)
        return Budget(levels * (self.frames or kind.frames), levels)

    def run(self, run: Run) -> Measurement:
        """On cancel or a lost board, the result says so and has the points taken."""
        bench, budget = run.bench, self.budget(run.bench)
        good = good_pixels(bench.chip.pixels, bench.configuration.defects)
        middle = np.ravel_multi_index([size // 2 for size in bench.chip.shape], bench.chip.shape)
        pixel = self.pixel
        if pixel is None:
            pixel = int(min(np.flatnonzero(good), key=lambda index: abs(index - middle)))
        rows: list[_Point] = []
        dark = None
        stopped = ""
        try:
            with run.session(budget):
                run.stage("Sweep")
                for level in KINDS[self.kind].spacing(budget.lamp_moves).tolist():
                    run.set_light(level)
                    stack = run.take(budget.frames // budget.lamp_moves)
                    stack = replace(stack, light=run.ask_light(stack))
                    dark = dark or stack
                    rows.append(_point(level, stack, dark, good, pixel))
                    for plot in self._result(run, rows, pixel, "").plots:
                        run.operator.show(plot)
        except CancelledError:
            stopped = "Cancelled."
        except (BoardError, CheckError) as error:
            if not rows:
                raise
            stopped = str(error)
        return self._result(run, rows, pixel, stopped)

    def _result(self, run: Run, rows: Sequence[_Point], pixel: int, stopped: str) -> Measurement:
        kind, bench = KINDS[self.kind], run.bench
        columns = np.array(rows).reshape(-1, len(_Point._fields)).T
        table = dict(zip(_Point._fields, columns, strict=True))
        usable = table["saturated_share"] <= flats.SATURATED_MAX_SHARE
        figures: dict[str, float | None] = dict.fromkeys(kind.figures)
        plots: tuple[Plot, ...] = ()
        if usable.sum() >= MIN_LEVELS and np.ptp(table["light"][usable]) > 0:
            part = {name: column[usable] for name, column in table.items()}
            analysis = kind.analyse(part, bench.configuration.saturation)
            figures |= {key: round(float(value), 4) for key, value in analysis.figures.items()}
            plots = analysis.plots
            for name, column in analysis.columns.items():
                table[name] = np.full(len(rows), np.nan)
                table[name][usable] = column
        elif not stopped:
            stopped = "Too few levels gave a usable signal. Check the lamp and the exposure."
        notes = [f"The single pixel is number {pixel}."] * (self.kind == "inl")
        if not usable.all():
            notes.append(f"{(~usable).sum()} saturated levels are left out of the figures.")
        if self.kind == "inl" and not bench.meter:
            notes.append(flats.LAMP_TRUSTED)
        cost = run.frames_used, run.bench_seconds
        emulated = bench.emulator is not None
        return Measurement(self.kind, table, figures, plots, tuple(notes), stopped, *cost, emulated)


def save_tables(path: Path, runs: Sequence[tuple[str, Measurement]]) -> None:
    """One CSV table. Named runs get a first column with the name."""
    check_output(path, (".csv",))
    names = list(dict.fromkeys(name for _, run in runs for name in run.table))
    named = any(label for label, _ in runs)
    # The mark makes a spreadsheet read names in any language.
    encoding = "utf-8-sig" if named else "utf-8"
    with replacing(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["run"] * named + names)
        for label, run in runs:
            for row in range(run.points):
                values = (run.table[name][row] if name in run.table else math.nan for name in names)
                cells = ["" if math.isnan(value) else f"{value:.6g}" for value in values]
                writer.writerow([spreadsheet_text(label)] * named + cells)
