"""Checking the data lines of a chip that has no test mode, from frames in rising light."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sensorbench.core.analysis import data_lines
from sensorbench.core.bench.run import Run
from sensorbench.core.model.checks import Check
from sensorbench.core.sensors.chip_file.layout import Layout
from sensorbench.hw.arrays import Ints, Numbers, Samples
from sensorbench.hw.families.described.lanes import Lanes

LEVELS = np.linspace(0, 0.9, 19)
MANUAL_LEVELS = np.array([0, 0.25, 0.5, 0.8])
CHECK_FRAMES = 2 * len(LEVELS)
SAMPLE_PIXELS = 1024
LINE_VALUES = 1 << 16
CLEAR_GAIN = 0.88  # A swap is named if undoing it leaves no more than this of the roughness.


class LightSeries(NamedTuple):
    """Pairs of frames from the dark up."""

    layout: Layout
    words: Ints  # Of some pixels, by level, frame, pixel and lane.
    lines: Numbers  # Of every line some values, by level, frame, line and element.


def sweep_light(run: Run, layout: Layout) -> LightSeries:
    run.stage("Signals and data lines")
    words, lines = [], []
    for level in LEVELS if run.bench.light.programmable else MANUAL_LEVELS:
        run.set_light(float(level))
        frames = list(run.frames(2))
        words.append([layout.pixel_words(frame.raw)[:SAMPLE_PIXELS].copy() for frame in frames])
        by_line = [layout.by_line(frame.pixels) for frame in frames]
        lines.append([one[:, : max(64, LINE_VALUES // len(one))].copy() for one in by_line])
    return LightSeries(layout, np.array(words, dtype=np.int64), np.array(lines))


def check_lines(sweep: LightSeries) -> Check:
    layout, words = sweep.layout, sweep.words
    lanes, values = layout.lanes, layout.values_by_word
    bits, offset = lanes.bits, 0 if layout.differences else layout.offset
    delivered = values[: 1 << bits].astype(int) + offset
    used = np.flatnonzero((delivered > 0) & (delivered < layout.top))
    varying = [k for k in range(bits) if len(used) and np.ptp(used >> k & 1)]
    responds = np.ptp(np.median(values[words], axis=(1, 2, 3))) >= layout.top / 50
    clipped = values if layout.differences else np.minimum(values, max(layout.top - offset, 1))
    findings: list[str] = []
    for lane in range(lanes.count):
        own, first = words[..., lane], lane * bits
        stuck = [k for k in varying if not np.ptp(own >> k & 1)]
        if lanes.serial_bits:
            findings += _dead_serial_lines(words, lane, lanes)
            continue
        if not responds and len(stuck) > 1:
            return Check("Data lines", seen="they need a response to light", skipped=True)
        found = [data_lines.stuck(first + k, bool(own.flat[0] >> k & 1)) for k in stuck]
        if stuck and stuck == list(range(stuck[0], bits)):
            found[0] += " Or the count never gets so high: check the light and the ramp."
        if not stuck and bits > 1 and (swap := _swap(own, clipped, bits)):
            found = [data_lines.swapped(first + swap[0], first + swap[1])]
        findings += found
    return Check(
        "Data lines", tuple(findings), f"{lanes.lines} lines, {len(words)} levels of light"
    )


def _dead_serial_lines(words: Ints, lane: int, lanes: Lanes) -> Iterator[str]:
    """One dead line among live ones is a fault of its own, whatever the light does."""
    for line in range(lanes.serial_lines):
        mask = sum(1 << k for k in range(lanes.bits) if lanes.place_of(k)[1] == line)
        own = words[..., lane] & mask
        is_level = own.flat[0] in (0, mask)
        if mask and not np.ptp(own) and (np.ptp(words) or (is_level and lanes.serial_lines == 1)):
            yield data_lines.stuck(lane * lanes.serial_lines + line, bool(own.flat[0]))


def _swap(words: Ints, values_by_word: Samples, bits: int) -> tuple[int, int] | None:
    """Two frames in one light differ by noise alone, and by more if two lines are swapped."""
    steps = np.diff(values_by_word[words].astype(float), axis=1)

    def roughness(repaired: Ints) -> float:
        values = values_by_word[repaired].astype(float)
        # Clipping hides noise, so a pair that is sent to full scale counts as it was seen.
        clipped = values.min(axis=1, keepdims=True) == values_by_word.max()
        return float(np.sqrt(np.mean(np.where(clipped, steps, np.diff(values, axis=1)) ** 2)))

    undone = {
        (a, b): roughness(words ^ ((words >> a ^ words >> b) & 1) * (1 << a | 1 << b))
        for a, b in combinations(range(bits), 2)
    }
    best = min(undone, key=lambda pair: undone[pair])
    return best if undone[best] < CLEAR_GAIN * roughness(words) else None
