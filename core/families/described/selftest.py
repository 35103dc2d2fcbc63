"""Checking the data lines of a chip that has no test mode, from frames in rising light."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from sensorbench.core.analysis import data_lines
from sensorbench.core.bench.run import Run
from sensorbench.core.model.checks import Check
from sensorbench.hw.arrays import Ints, Samples

LEVELS = np.linspace(0, 0.9, 19)
HANDS_ON_LEVELS = np.array([0, 0.25, 0.5, 0.8])
CHECK_FRAMES = 2 * len(LEVELS)
SAMPLE_PIXELS = 1024
CLEAR_GAIN = 0.88  # A swap is named if undoing it leaves no more than this of the roughness.


def self_checks(run: Run, values_by_word: Samples, bits: int) -> Iterator[Check]:
    run.stage("Data lines")
    pairs = []
    for level in LEVELS if run.bench.light.programmable else HANDS_ON_LEVELS:
        run.set_light(float(level))
        pairs.append([frame.raw[:SAMPLE_PIXELS] for frame in run.frames(2)])
    words = np.array(pairs, dtype=np.int64) % (1 << bits)
    top = run.bench.chip.full_scale
    used = np.flatnonzero((values_by_word[: 1 << bits] > 0) & (values_by_word[: 1 << bits] < top))
    stuck = (
        [k for k in range(bits) if np.ptp(used >> k & 1) and not np.ptp(words >> k & 1)]
        if len(used)
        else []
    )
    medians = np.median(values_by_word[words], axis=(1, 2))
    if np.ptp(medians) < top / 50 and len(stuck) > 1:
        yield Check("Data lines", seen="they need a response to light", skipped=True)
        return
    findings = [data_lines.stuck(line, bool(words.flat[0] >> line & 1)) for line in stuck]
    if stuck and stuck == list(range(stuck[0], bits)):
        findings[0] += " Or the count never gets so high: check the light and the ramp."
    if not stuck and (swap := _swap(words, values_by_word, bits)):
        findings = [data_lines.swapped(*swap)]
    yield Check("Data lines", tuple(findings), f"{bits} lines, {len(pairs)} levels of light")


def _swap(words: Ints, values_by_word: Samples, bits: int) -> tuple[int, int] | None:
    """Two frames in one light differ by noise alone, and by more if two lines are swapped."""
    steps = np.diff(values_by_word[words].astype(float), axis=1)

    def roughness(mended: Ints) -> float:
        values = values_by_word[mended].astype(float)
        # Clipping hides noise, so a pair that is sent to full scale counts as it was seen.
        clipped = values.min(axis=1, keepdims=True) == values_by_word.max()
        return float(np.sqrt(np.mean(np.where(clipped, steps, np.diff(values, axis=1)) ** 2)))

    undone = {
        (a, b): roughness(words ^ ((words >> a ^ words >> b) & 1) * (1 << a | 1 << b))
        for a, b in combinations(range(bits), 2)
    }
    best = min(undone, key=lambda pair: undone[pair])
    return best if undone[best] < CLEAR_GAIN * roughness(words) else None
