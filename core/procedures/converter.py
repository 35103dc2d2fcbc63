"""The DNL and missing codes of any source's converter, from a slow sweep of the signal."""

import math

import numpy as np

from sensorbench.core.analysis.code_widths import CodeCounter, CodeWidths
from sensorbench.core.analysis.mosaic import UNNAMED, looks_like_mosaic, planes
from sensorbench.core.analysis.photon_transfer.levels import WINDOW_PIXELS, window_of
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import robust_sigma
from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.core.bench.conditions import Settling
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import REGION, Measurement, Requirement, Values, frames_parameter
from sensorbench.core.procedures import signal_axis
from sensorbench.core.procedures.signal_axis import LIGHT, Probe
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import CancelledError, CheckError, InputError

LABELS = {
    "dnl_lsb": ("DNL by code density", "LSB"),
    "missing_codes": ("Missing codes", ""),
    "judged_codes": ("Codes with enough samples", ""),
    "dnl_resolution_lsb": ("Counting noise in one code's DNL", "LSB"),
}
HITS = 1000  # For each code, which gives its width to 3%.
LEAST_FRAMES, MOST_FRAMES = 128, 1500
STEP_SIGMAS = 1.2  # Of a frame's values, so that successive frames overlap.
LAST_SHARE = 0.97
UNSWEPT = (
    "No stretch of codes has enough samples. The signal must move through them in steps no larger "
    "than a frame's spread. Take more frames, or use a finer lamp or exposure."
)


def has_codes(bench: Workbench) -> bool:
    return np.dtype(bench.chip.dtype).kind in "ui" and bench.chip.bits <= 20


class ConverterTest(Measurement):
    name = "measure adc"
    title = "Converter: DNL and missing codes"
    method = (
        "Code density: the signal is swept slowly, and each code's count is compared with the "
        "smoothed histogram. Where each column has its own converter, it gives what they share."
    )
    labels = LABELS
    parameters = (
        signal_axis.vary_parameter("the exposure, if the chip has one"),
        frames_parameter(
            None, f"In all. By default {HITS} samples a code, in at most {MOST_FRAMES}."
        ),
        REGION,
    )
    requires = (
        Requirement(
            "whole codes",
            has_codes,
            "Code density needs whole codes of up to 20 bits. Give the frames as integers.",
        ),
        Requirement(
            "an exposure setting, a programmable lamp or a recorded sweep",
            lambda bench: (
                signal_axis.steps_exposure(bench)
                or bench.light.programmable
                or not bench.source.is_live
            ),
            "This takes hundreds of levels. Give the chip an exposure setting, or connect a "
            "programmable lamp.",
        ),
    )
    depends_on_calibration = False

    def cost(self, bench: Workbench, values: Values) -> Budget:
        if values.region and not bench.source.is_live:
            raise InputError(f"{self.name} reads a file whole. Leave the region out.")
        if not bench.source.is_live:
            return Budget(0, 0)
        signal_axis.check_vary(bench, vary := signal_axis.usual_vary(bench, values.vary))
        if vary == LIGHT and not bench.light.programmable:
            raise InputError(
                "This takes hundreds of levels, and the lamp is manual. Vary the exposure."
            )
        frames = _frames(bench, values)
        return Budget(frames + LEAST_FRAMES, LEAST_FRAMES * (vary == LIGHT)) + signal_axis.RANGING

    def run(self, run: Run, values: Values) -> Result:
        bench = run.bench
        counter = CodeCounter(bench.configure(run.setup).saturation)
        try:
            if isinstance(source := bench.source, Playback):
                for index in range(source.clip.count):
                    run.operator.tick("Counting codes", index, source.clip.count)
                    frame = source.read(index)
                    counter.add(frame, run.good, run.mosaic or UNNAMED * looks_like_mosaic(frame))
                run.frames_used = source.clip.count
            else:
                with signal_axis.restoring(run, self.cost(bench, values)):
                    _sweep(run, counter, values)
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        if not (found := counter.widths()):
            raise CheckError(UNSWEPT)
        numbers = round(found.worst_dnl_lsb, 3), len(found.missing), len(found.codes)
        figures = dict(zip(LABELS, (*numbers, round(found.resolution_lsb, 4)), strict=True))
        every = (bench.chip.full_scale + 1) // found.step
        notes = [
            f"{len(found.codes)} of the {every} codes had enough samples, between {found.codes[0]} "
            f"and {found.codes[-1]}. The metrics are of those.",
            *filter(None, [missing_note(found)]),
        ]
        dnl = Series("DNL", found.codes, found.dnl_lsb)
        return Result(
            metrics=metrics_of(LABELS, figures),
            table={
                "code": found.codes * 1.0,
                "dnl_lsb": found.dnl_lsb,
                "samples": found.hits * 1.0,
            },
            plots=(Plot("DNL by code", "Code", "DNL (LSB)", (dnl,)),),
            warnings=notes,
        )


def missing_note(found: CodeWidths) -> str:
    names = [*map(str, found.missing.tolist())]
    return (
        f"The converter has {counted(len(names), 'missing code')}: {some_of(names)}."
        if names
        else ""
    )


def _frames(bench: Workbench, values: Values) -> int:
    wanted = HITS * bench.chip.full_scale // min(bench.chip.pixels, WINDOW_PIXELS)
    return values.frames or min(max(wanted, LEAST_FRAMES), MOST_FRAMES)


def _sweep(run: Run, counter: CodeCounter, values: Values) -> None:
    """Each step follows the spread of the last frame. Its frames keep the density even."""
    run.stage("Range")
    vary = signal_axis.usual_vary(run.bench, values.vary)
    axis, span = signal_axis.find_range(run, vary)
    frames, amount, end = _frames(run.bench, values), span.dimmest.amount, LAST_SHARE * span.full
    top = Probe.take(axis, end)
    mosaic = run.mosaic or UNNAMED * looks_like_mosaic(top.image - span.dimmest.image)
    range_lsb, owed = max(top.mean - span.dimmest.mean, 1), 0.0
    slope, last = range_lsb / (end - amount), (amount, span.dimmest.mean)
    run.settling = Settling()  # Any level will do, as long as it is near the last.
    run.stage("Code density")
    step_lsb = range_lsb / frames
    last_frame = run.frames_used + 4 * frames  # In a plan, the run has counted earlier steps too.
    while amount < end and run.frames_used < last_frame:
        axis.go(amount)
        owed += frames * step_lsb / range_lsb
        for frame in run.frames(count := max(round(owed), 1)):
            counter.add(frame.pixels, run.good, mosaic)
        owed -= count
        mean_lsb, sigma_lsb = _brightest(frame.pixels, mosaic)
        if mean_lsb - last[1] > range_lsb / 20:  # The response may bend.
            slope, last = (
                (mean_lsb - last[1]) / (amount - last[0] or math.inf) or slope,
                (amount, mean_lsb),
            )
        step_lsb = min(max(STEP_SIGMAS * sigma_lsb, range_lsb / frames), range_lsb / 64)
        amount += step_lsb / slope


def _brightest(frame: Numbers, mosaic: str) -> tuple[float, float]:
    """The level of the brightest colour, and its spread between neighbours."""
    parts = (
        frame[window_of(frame.shape)][plane].astype(float) for plane in planes(mosaic).values()
    )
    values = max(parts, key=lambda part: part.mean())
    steps = np.diff(values.ravel())
    return float(values.mean()), max(robust_sigma(steps), 1) / math.sqrt(2)
