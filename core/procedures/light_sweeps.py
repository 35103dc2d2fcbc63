"""Sweeps of light that characterise any chip as it is set up."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from sensorbench.core.analysis.code_widths import CodeCounter
from sensorbench.core.analysis.fpn_curves import FpnCurve
from sensorbench.core.analysis.full_well import Brightest, plateau
from sensorbench.core.analysis.logarithmic import LOGARITHMIC, looks_logarithmic
from sensorbench.core.analysis.mosaic import NOTICED
from sensorbench.core.analysis.noise import uncertainty_lsb
from sensorbench.core.analysis.plots import Plot
from sensorbench.core.analysis.response import ResponsePoint
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack
from sensorbench.core.analysis.sweeps import (
    SweepAnalysis,
    Table,
    analyse_fpn,
    analyse_inl,
    analyse_snr,
)
from sensorbench.core.analysis.uncertain import CLEAR_SIGMAS
from sensorbench.core.analysis.wording import place_text
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.results import Labels, Result, metrics_of
from sensorbench.core.procedure import (
    KNOWN_LIGHT,
    MIN_LEVELS,
    REGION,
    Measurement,
    Values,
    frames_parameter,
    levels_parameter,
)
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.bench_check.data_path import held_signal
from sensorbench.core.procedures.bench_check.settling import settling_notes, take_settled
from sensorbench.core.procedures.converter import has_codes, missing_note
from sensorbench.core.procedures.full_well import look_above
from sensorbench.hw.arrays import Bools, Floats
from sensorbench.hw.errors import BoardError, CancelledError, CheckError, InputError

MANUAL_LEVELS = 8
FALLEN_SHARE = 0.9  # Of the most variance. Shot noise only grows.
MOST_LOOKS, LOOK_RATIO = 4, 1.4
NEEDS_LINE = re.compile("inl|dnl|prnu|snr|dynamic")  # These mean nothing on a logarithmic pixel.
HALF_LIGHT = 0.55
PIXEL = Parameter(
    "pixel",
    "Pixel",
    "The single pixel, as ROW,COL or as its row-major index. By default the good one nearest the "
    "middle.",
    convert=str,
)


class _Point(NamedTuple):
    light: float
    mean_lsb: float
    pixel_lsb: float
    fpn_lsb: float
    prnu_lsb: float  # The FPN that is left once the dark frame is taken off.
    noise_lsb: float
    saturated_share: float
    light_sigma: float
    mean_sigma_lsb: float
    fpn_sigma_lsb: float
    pixel_sigma_lsb: float
    prnu_sigma_lsb: float


def _point(level: float, stack: Stack, dark: Stack, good: Bools, pixel: int) -> _Point:
    curve = FpnCurve.of([stack], [level], good)
    return _Point(
        level if math.isnan(stack.light) else stack.light,
        stack.mean[good].mean(),
        stack.mean[pixel],
        fpn_lsb := curve.fpn_lsb[0],
        prnu_lsb := stack.prnu_lsb(dark, good),
        math.sqrt(stack.variance[good].mean()),
        max(stack.saturated[pixels].mean() for _, pixels in stack.by_colour(good)),
        stack.light_sigma,
        math.sqrt(ResponsePoint.of(stack, good).variance),
        math.sqrt(fpn_lsb**2 + math.sqrt(curve.doubts[0])) - fpn_lsb,
        math.sqrt(stack.variance[good].mean() / stack.frames),
        uncertainty_lsb(prnu_lsb, good, stack, dark) if min(stack.frames, dark.frames) > 1 else 0,
    )


def _even(levels: int, _full_scale: int) -> Floats:
    return np.linspace(0, TOP_LIGHT, levels)


def _from_one_lsb(levels: int, full_scale: int) -> Floats:
    return np.concatenate([[0], np.geomspace(1 / full_scale, TOP_LIGHT, levels - 1)])


def _nearest(good: Bools, index: int) -> int:
    places = np.flatnonzero(good)
    return int(places[np.abs(places - index).argmin()])


def _pixel_index(given: str | None, shape: tuple[int, int]) -> int | None:
    if given is None:
        return None
    if not (found := re.fullmatch(r"\s*(?:([0-9]{1,9})\s*,\s*)?([+-]?[0-9]{1,18})\s*", given)):
        raise InputError(f"pixel cannot be '{given}'. Give a row and a column, as in 3,17.")
    (rows, columns), row, column = shape, int(found[1] or 0), int(found[2])
    if found[1] is None and not 0 <= column < rows * columns:
        raise InputError(
            f"pixel cannot be {column}. Give a whole number, 0 to {rows * columns - 1}."
        )
    if found[1] is not None and not (row < rows and 0 <= column < columns):
        raise InputError(f"No pixel is at {given}. The last is at {rows - 1},{columns - 1}.")
    return row * columns + column


@dataclass(eq=False)
class LightSweep(Measurement):
    name: str
    title: str
    method: str
    levels: int
    frames: int
    labels: Labels = field()
    analyse: Callable[[Table, int], SweepAnalysis]  # Given the value at saturation too.
    spacing: Callable[[int, int], Floats] = _even
    needs_irradiance: bool = False
    in_report = MappingProxyType({"frames": 8})

    def __post_init__(self) -> None:
        levels = f"Levels of light. With a manual lamp or meter the default is {MANUAL_LEVELS}."
        self.parameters = (
            levels_parameter(self.levels, levels),
            frames_parameter(self.frames),
            PIXEL,
            REGION,
        )
        self.requires = (KNOWN_LIGHT,) if self.needs_irradiance else ()

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        return super().defaults(bench) | ({"levels": MANUAL_LEVELS} if bench.is_manual else {})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        _pixel_index(values.pixel, bench.chip.shape)
        levels = values.levels
        return Budget(levels * values.frames, levels, readings=levels, stacks=levels)

    def run(self, run: Run, values: Values) -> Result:
        bench, budget = run.bench, self.cost(run.bench, values)
        middle = np.ravel_multi_index([size // 2 for size in bench.chip.shape], bench.chip.shape)
        pixel = _pixel_index(values.pixel, bench.chip.shape)
        if pixel is None:
            pixel = _nearest(run.good, int(middle))
        taken, stopped = _Taken(run, pixel, values.frames, "dnl_lsb" in self.labels), ""
        try:
            with run.session(budget):
                run.stage("Sweep")
                for level in self.spacing(budget.lamp_moves, bench.chip.full_scale).tolist():
                    taken.take(level)
                    for plot in self._result(run, taken, None).plots:
                        run.operator.show(plot)
                taken.find_full_well(needs_top="dynamic_range_db" in self.labels)
        except CancelledError:
            stopped = "Cancelled."
        except (BoardError, CheckError) as error:
            if not taken.rows:
                raise
            stopped = str(error)
        result = self._result(run, taken, stopped)
        broken = (
            run.name_broken(taken.dark, taken.half_lit) if taken.dark and taken.half_lit else []
        )
        return replace(result, warnings=(*result.warnings, *broken, *settling_notes(run.settling)))

    def _result(self, run: Run, taken: _Taken, stopped: str | None) -> Result:
        """`stopped` is None while the sweep goes on."""
        bench, table = run.bench, taken.table()
        usable = table["saturated_share"] <= even_light.SATURATED_MAX_SHARE
        figures: dict[str, float | None] = dict.fromkeys(self.labels)
        plots, reasons, doubts = tuple[Plot, ...](), dict[str, str](), list[str]()
        if usable.sum() >= MIN_LEVELS and np.ptp(table["light"][usable]) > 0:
            part = {name: column[usable] for name, column in table.items()}
            analysis, found = self.analyse(part, round(taken.saturation_lsb)), dict[str, float]()
            if stopped is not None:
                found, doubts = analysis.estimates()
                run.is_logarithmic |= looks_logarithmic(part["light"], part["mean_lsb"])
            found = analysis.figures | found
            figures |= {key: round(float(x), 4) for key, x in found.items() if math.isfinite(x)}
            plots = analysis.plots
            for name, column in analysis.columns.items():
                table[name] = np.full(len(usable), np.nan)
                table[name][usable] = column
        for name in (name for name in _Point._fields if "sigma" in name):
            table[name] = table.pop(name)  # The uncertainties stand last.
        if not (plots or stopped):
            stopped = "Too few levels gave a usable signal. Check the lamp and the exposure."
        if run.is_logarithmic:
            reasons |= {key: LOGARITHMIC for key in self.labels if NEEDS_LINE.search(key)}
            plots = tuple(plot for plot in plots if not NEEDS_LINE.search(plot.title.lower()))
        notes = [] if stopped is None else [*self._notes(run, taken, figures, reasons), *doubts]
        if not usable.all():
            notes.append(f"{(~usable).sum()} saturated levels are left out of the metrics.")
        if self.needs_irradiance and not bench.meter:
            notes.append(even_light.LAMP_TRUSTED)
        if run.mosaic != bench.configuration.mosaic:
            notes.append(NOTICED)
        if bench.configuration.correct:
            notes.append("The metrics are after the host-side correction.")
        return Result(
            metrics=metrics_of(self.labels, figures, reasons),
            table=table,
            plots=plots,
            warnings=tuple(notes),
            stopped=stopped or "",
        )

    def _notes(
        self, run: Run, taken: _Taken, figures: dict[str, float | None], reasons: dict[str, str]
    ) -> Iterator[str]:
        yield from filter(None, [taken.automatic])
        if "pixel_inl_lsb" in figures:
            yield f"The single pixel is at {place_text(taken.pixel, run.bench.chip.shape)}."
        if taken.full:
            yield f"The pixels are full at {taken.full.mean_lsb:.0f} LSB, below the top code."
        elif figures.get("dynamic_range_db") and not (taken.has_clipped or reasons):
            yield (
                "The sweep did not reach saturation. The dynamic range takes it on trust that the "
                f"chip goes on to {taken.saturation_lsb:.0f} LSB, and the peak SNR may be higher."
            )
        if figures.get("dnl_lsb") is not None and (codes := taken.codes.widths()):
            worst_lsb = codes.worst_dnl_lsb
            if worst_lsb > max(figures["dnl_lsb"] or 0, CLEAR_SIGMAS * codes.resolution_lsb, 0.25):
                yield (
                    f"The mean's DNL is the slope of the response, in which noise hides single "
                    f"codes. Their DNL is {worst_lsb:.2f} LSB or more: use measure adc. "
                    + missing_note(codes)
                ).strip()


class _Taken:
    """The levels of a sweep so far."""

    def __init__(self, run: Run, pixel: int, frames: int, counts_codes: bool) -> None:
        self._counts_codes = counts_codes and has_codes(run.bench)
        self._run, self.pixel, self._frames = run, pixel, frames
        self.rows: list[tuple[_Point, Brightest]] = []
        self._tops: list[Brightest] = []  # Of the rows, and of the levels past the sweep.
        self.dark: Stack | None = None
        self.half_lit: Stack | None = None
        self.full: Brightest | None = None  # Where the pixels are full, if not at the top code.
        self.has_clipped = False
        self.automatic = ""  # The finding, if the camera adjusts its exposure.
        self.codes = CodeCounter(run.bench.configuration.saturation)

    @property
    def saturation_lsb(self) -> float:
        return self.full.mean_lsb if self.full else self._run.bench.configuration.saturation

    def take(self, level: float) -> None:
        run, bench = self._run, self._run.bench
        with run.watching(self._count_codes):
            stack = take_settled(run, level, self._frames)
        if bench.meter and not bench.meter.automatic:
            stack = stack.changed(light=run.ask_light(), light_sigma=0.0)
        self.dark = self.dark or stack
        self.half_lit = stack if level <= HALF_LIGHT and not self.has_clipped else self.half_lit
        point = _point(level, stack, self.dark, run.good, self.pixel)
        self.rows.append((point, self._note(stack, level)))

    def find_full_well(self, needs_top: bool) -> None:
        """Go on past the sweep, if the top is needed or the last level's noise has fallen."""
        run, lamp, tops = self._run, self._run.bench.light, self._tops
        if not lamp.programmable or run.is_logarithmic:
            return
        has_fallen = tops[-1].variance < FALLEN_SHARE * max(top.variance for top in tops) - 1
        for _ in range(MOST_LOOKS if needs_top else int(has_fallen)):
            level = min(tops[-1].light * LOOK_RATIO, lamp.top_level)
            if self.has_clipped or self.full or level <= tops[-1].light:
                break
            self._note(look_above(run, level), level)
        lights, means_lsb = np.array([(top.light, top.mean_lsb) for top in tops]).T
        self.automatic = held_signal(run, lights, means_lsb, self.has_clipped or bool(self.full))
        if self.full and needs_top:  # The peak SNR is just below.
            limit_lsb, dark = self.full.lowest_lsb, tops[0]
            lit = [top for top in tops[1:] if not top.share_above(limit_lsb)]
            if lit and (reach_lsb := lit[-1].peaks_lsb[-2] - dark.mean_lsb) > 0:
                self.take(lit[-1].light * (limit_lsb - dark.mean_lsb) / reach_lsb)
                self.rows.sort(key=lambda row: row[1].light)

    def _note(self, stack: Stack, level: float) -> Brightest:
        self._tops.append(top := Brightest.of(stack, self._run.good, level))
        self.has_clipped |= bool(even_light.saturated(stack))
        self.full = None if self.has_clipped else plateau(self._tops)
        return top

    def table(self) -> Table:
        columns = np.array([point for point, _ in self.rows]).reshape(-1, len(_Point._fields)).T
        table = dict(zip(_Point._fields, columns, strict=True))
        if self.full:
            shares = [top.share_above(self.full.lowest_lsb) for _, top in self.rows]
            is_past = [top.light >= self.full.light for _, top in self.rows]
            table["saturated_share"] = np.maximum(
                table["saturated_share"], np.maximum(shares, is_past)
            )
        return table

    def _count_codes(self, frame: Frame) -> None:
        if self._counts_codes and not self.full:
            self.codes.add(frame.pixels, self._run.good, self._run.mosaic)


FPN = LightSweep(
    "measure fpn",
    "FPN, DSNU and PRNU",
    "Spatial sigma of good pixels' means from dark to 0.85, less the temporal noise left.",
    18,
    16,
    {
        "fpn_lsb": ("FPN, rms over the range", "LSB"),
        "fpn_sigma_lsb": ("Uncertainty of the FPN", "LSB"),
        "dsnu_lsb": ("DSNU", "LSB"),
        "prnu_percent": ("PRNU at half scale", "%"),
    },
    analyse_fpn,
)
INL = LightSweep(
    "measure inl",
    "Response, INL and DNL",
    "Largest deviation from the least-squares line from dark to 0.85; DNL is its slope.",
    86,
    8,
    {
        "inl_lsb": ("INL of the array's mean", "LSB"),
        "inl_sigma_lsb": ("Uncertainty of the INL", "LSB"),
        "dnl_lsb": ("DNL of the array's mean", "LSB"),
        "pixel_inl_lsb": ("INL of the pixel", "LSB"),
        "pixel_dnl_lsb": ("DNL of the pixel", "LSB"),
    },
    analyse_inl,
    needs_irradiance=True,
)
SNR = LightSweep(
    "measure snr",
    "Noise, SNR and dynamic range",
    "Mean signal over temporal sigma; the range is saturation over the dark's sigma.",
    24,
    16,
    {
        "dynamic_range_db": ("Dynamic range", "dB"),
        "snr_max_db": ("Peak SNR", "dB"),
        "dark_noise_lsb": ("Temporal noise in the dark", "LSB"),
    },
    analyse_snr,
    _from_one_lsb,
)
