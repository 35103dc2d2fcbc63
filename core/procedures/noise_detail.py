"""Temporal noise in detail: the rows' spectrum, each pixel's sigma, and RTS pixels."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np

from sensorbench.core.analysis.evenness import uniformity_warnings
from sensorbench.core.analysis.noise import noise_figures
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.rts import correlations, two_levels
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.validation.lights import LightLevel
from sensorbench.core.analysis.wording import place_text, some_of
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    REGION,
    Measurement,
    Values,
    frames_parameter,
    light_parameter,
)
from sensorbench.core.procedures import even_light, signal_axis
from sensorbench.core.procedures.bench_check.settling import take_settled
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers
from sensorbench.hw.errors import CancelledError, CheckError, InputError

LEAST_ROWS = 8
CLEAR_SIGMAS, CLEAR_RATIO = 8, 2
TONE_BINS = 2  # On either side of a tone, to which the window spreads it.
LABELS = {
    "temporal_noise_lsb": ("Temporal noise", "LSB"),
    "median_noise_lsb": ("Noise of the median pixel", "LSB"),
    "noise_99_lsb": ("Noise that 1% of pixels exceed", "LSB"),
    "row_noise_lsb": ("Row noise", "LSB"),
    "row_noise_sigma_lsb": ("Uncertainty of the row noise", "LSB"),
    "row_tone_lsb": ("Strongest tone in the rows, rms", "LSB"),
    "row_tone_cycles_per_row": ("Its frequency", "cycles/row"),
    "telegraph_pixels": ("RTS pixels", ""),
    "telegraph_step_lsb": ("Their median step", "LSB"),
}
FRAMES, LEAST_FRAMES, FIRST_SHARE = 512, 32, 4
WATCHED, ORDINARY, DRAWN = 500, 64, 6
LOUDER = 1.3  # Than the median pixel's variance, to be watched.
BINS = 64


class RowSpectrum:
    """The mean spectrum of the row means of each frame, without the fixed pattern."""

    def __init__(self, good: Bools) -> None:
        rows = len(good) if len(good) >= LEAST_ROWS and good.shape[1] > 1 else 0
        self._good, self._counts = good, np.maximum(good.sum(axis=1), 1)
        self._window = np.hanning(rows + 1)[:-1]
        self.frequencies: Floats = np.arange(1, rows // 2 + 1) / max(rows, 1)
        self._frames, self._first = 0, np.zeros(0)
        self._total, self._power = np.zeros(rows // 2, complex), np.zeros(rows // 2)

    def add(self, frame: Numbers) -> None:
        if not len(self._window):
            return
        means = frame.sum(axis=1, where=self._good, dtype=float) / self._counts
        self._first = self._first if self._frames else means
        change = means - self._first
        bins = np.fft.rfft((change - change.mean()) * self._window)[1:]
        self._total += bins
        self._power += np.abs(bins) ** 2
        self._frames += 1

    @property
    def sigmas(self) -> Floats:
        """White noise in the row means gives its own sigma at every frequency."""
        power = np.maximum(self._power - np.abs(self._total) ** 2 / max(self._frames, 1), 0)
        scale = max(self._frames - 1, 1) * float(self._window @ self._window or 1)
        return np.asarray(np.sqrt(power / scale))

    def tone(self) -> tuple[float, float] | None:
        """The rms of the strongest, and its cycles for each row, if it stands clear."""
        if not len(power := self.sigmas**2):
            return None
        floor, peak = float(np.median(power)), int(power.argmax())
        if power[peak] <= floor * max(CLEAR_RATIO, 1 + CLEAR_SIGMAS / math.sqrt(self._frames)):
            return None
        near = slice(max(peak - TONE_BINS, 0), peak + TONE_BINS + 1)
        # Each frequency has a twin below 0, apart from the highest.
        own = np.maximum(power[near] - floor, 0) * np.where(self.frequencies[near] < 0.5, 2, 1)
        rms = math.sqrt(own.sum() / len(self._window))
        return rms, float(own @ self.frequencies[near] / own.sum())


class NoiseDetail(Measurement):
    """A first stack shows the loudest pixels, whose values are then kept frame by frame."""

    title = "Noise in detail"
    name = "measure noise-detail"
    method = (
        "Each pixel's temporal sigma, the spectrum of the row means, and the loudest pixels' "
        "traces, in which two levels that each last mark an RTS pixel. A report "
        "takes 128 frames in the dark."
    )
    labels = LABELS
    parameters = (
        light_parameter(0.0, "A manual lamp is taken as it is."),
        frames_parameter(FRAMES, "Frames of each trace."),
        REGION,
    )
    in_report = MappingProxyType({"frames": 128})
    depends_on_calibration = False

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        return super().defaults(bench) | ({} if bench.light.programmable else {"light": None})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        if (frames := values.frames) < LEAST_FRAMES:
            raise InputError(f"{frames} frames show no detail. Give {LEAST_FRAMES} or more.")
        return Budget(frames + frames // FIRST_SHARE, 1)

    def run(self, run: Run, values: Values) -> Result:
        bench, frames = run.bench, values.frames
        level = values.light
        try:
            with signal_axis.restoring(run, self.cost(bench, values)):
                run.stage("Noise")
                signal_axis.show_defects(run)
                first = frames // FIRST_SHARE
                stack = run.take(first) if level is None else take_settled(run, level, first)
                if problem := even_light.saturated(stack):
                    raise CheckError(problem)
                run.stage("Traces")
                good, watched = run.good, _loudest(stack, bench.chip.sites)
                ordinary = np.linspace(0, bench.chip.sites - 1, ORDINARY).astype(int)
                spectrum, both = _follow(
                    run, frames, good, np.append(watched, ordinary), level == 0
                )
        except CancelledError:
            return Result(metrics=metrics_of(LABELS), stopped="Cancelled.")
        found = noise_figures(stack, good, bench.configuration.saturation)
        traces, usual = both[:, :-ORDINARY], float(np.median(correlations(both[:, -ORDINARY:])))
        sigmas, jumps = np.sqrt(stack.variance[good]), two_levels(traces, run.validator.step, usual)
        order = np.flatnonzero(jumps.is_rts)[np.argsort(-jumps.steps[jumps.is_rts])]
        rows, columns = np.unravel_index(watched[order], bench.chip.site_shape)
        names = [place_text(site, bench.chip.site_shape) for site in watched[order]]
        tone = spectrum.tone() or (None, None)
        numbers = (
            *(found["temporal_noise_lsb"], *np.quantile(sigmas, [0.5, 0.99]).tolist()),
            *(found["row_noise_lsb"], found["row_noise_sigma_lsb"], *tone, len(order)),
            float(np.median(jumps.steps[order])) if len(order) else None,
        )
        notes = [f"RTS pixels, largest step first: {some_of(names, '; ')}."] if names else []
        notes += uniformity_warnings(stack, good, bench.configuration.saturation, True).notes
        if len(watched) == WATCHED and len(order) > WATCHED / 2:
            notes.append(f"Only the {WATCHED} loudest pixels were watched, so there may be more.")
        shown = {name: traces[:, at] for name, at in zip(names[:DRAWN], order, strict=False)}
        plots = (*_spectrum(spectrum), _histogram(sigmas), *_traces(shown))
        return Result(
            metrics=metrics_of(
                LABELS, {key: x and round(x, 4) for key, x in zip(LABELS, numbers, strict=True)}
            ),
            table=_table(spectrum, rows, columns, jumps.steps[order], jumps.chances[order]),
            plots=plots,
            warnings=tuple(notes),
        )


def _loudest(stack: Stack, sites: int) -> Ints:
    """Defects too, since a flat field marks RTS pixels as such."""
    stack = stack.of_sites(sites)
    own = np.maximum(stack.variance - np.mean([shared.frame for shared in stack.shared]), 0)
    for colour in stack.colours:
        own[colour] /= np.median(own[colour]) + 1 / 12
    loudest = np.argsort(-own)[:WATCHED]
    return np.sort(loudest[own[loudest] > LOUDER])


def _follow(
    run: Run, frames: int, good: Bools, watched: Ints, is_dark: bool
) -> tuple[RowSpectrum, Floats]:
    """The traces are without what all pixels of a frame share."""
    chip, traces = run.bench.chip, []
    spectrum = RowSpectrum(good.reshape(chip.shape))
    taken = (((run.frames_used, frame), frame.pixels) for frame in run.frames(frames))
    for (_, frame), pixels in run.validator.good_frames(
        LightLevel(is_dark), taken, lambda key: f"frame {key[0]}"
    ):
        spectrum.add(frame.corrected)
        sites = pixels.reshape(-1, chip.sites)
        traces.append(sites[:, watched].mean(axis=0) - pixels.mean(dtype=float))
    if len(traces) < LEAST_FRAMES // 2:
        raise CheckError(" ".join(["Too few of the frames can be used.", *run.validator.notes()]))
    return spectrum, np.array(traces)


def _table(spectrum: RowSpectrum, *of_pixels: Floats | Ints) -> dict[str, Floats]:
    """Two lists side by side: the spectrum, and the RTS pixels."""
    keys = ("telegraph_row", "telegraph_column", "telegraph_step_lsb", "telegraph_jumps_a_frame")
    parts = {"cycles_per_row": spectrum.frequencies, "row_sigma_lsb": spectrum.sigmas}
    parts |= {key: part.astype(float) for key, part in zip(keys, of_pixels, strict=True)}
    length = max(*map(len, parts.values()), 1)
    return {
        key: np.pad(part, (0, length - len(part)), constant_values=math.nan)
        for key, part in parts.items()
    }


def _spectrum(spectrum: RowSpectrum) -> list[Plot]:
    series = Series("rows", spectrum.frequencies, spectrum.sigmas)
    plot = Plot("Row-noise spectrum", "Cycles for each row", "Sigma (LSB)", (series,), log_y=True)
    return [plot] if len(series.x) else []


def _histogram(sigmas: Floats) -> Plot:
    counts, edges = np.histogram(sigmas, BINS)
    series = Series("pixels", (edges[1:] + edges[:-1]) / 2, counts, "points")
    return Plot("Pixels by their noise", "Sigma (LSB)", "Pixels", (series,), log_y=True)


def _traces(shown: dict[str, Floats]) -> list[Plot]:
    """Plot the traces one above the other."""
    gap = 1.1 * max((float(np.ptp(trace)) for trace in shown.values()), default=0)
    series = [
        Series(name, np.arange(len(trace)), trace - trace.min() + gap * place)
        for place, (name, trace) in enumerate(shown.items())
    ]
    return [Plot("RTS pixels", "Frame", "Value, shifted (LSB)", tuple(series))] if series else []
