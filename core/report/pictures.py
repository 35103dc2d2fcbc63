"""What the sensor sees, and its fixed pattern, without the calibration and with it."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.graphs import StoredCurve, StoredImage, StoredPlot
from sensorbench.core.report.record import DieRecord
from sensorbench.hw.arrays import Bools, Floats, Numbers

LONGEST_SIDE = 256
MAP_FRAMES = 8
HALF_LIGHT = 0.5
MAP_LIGHTS = {"in the dark": 0.0, "in half light": HALF_LIGHT}
MAP_SIGMAS = 3
STRAY_PERCENT = 0.5  # At each end of an image's scale.


def pictures_budget(states: int) -> Budget:
    return Budget(states * (1 + MAP_FRAMES * len(MAP_LIGHTS)), len(MAP_LIGHTS))


def add_picture(run: Run, states: Mapping[str, Calibration], record: DieRecord) -> None:
    """One frame of whatever is before the sensor, so before the light is made even."""
    frames, kept, lamp = {}, run.bench.calibration, run.bench.light
    is_dark = lamp.programmable and not lamp.level
    with run.session(Budget(len(states), 1)) if is_dark else nullcontext():
        if is_dark:
            run.set_light(HALF_LIGHT)
        try:
            for name, state in states.items():
                run.with_reconnect(partial(run.bench.apply, state))
                (frame,) = run.frames(1)
                frames[name] = np.asarray(frame.corrected, float)
        finally:
            run.bench.restore(kept)
    if run.bench.chip.shape[0] == 1:
        record.graphs.append(_profiles("What the sensor sees", "Value (LSB)", frames))
        return
    for name, values in frames.items():
        low, high = np.percentile(values, [STRAY_PERCENT, 100 - STRAY_PERCENT])
        record.pictures.append(_picture(f"What the sensor sees, {name}", values, low, high))


def add_maps(run: Run, states: Mapping[str, Calibration], record: DieRecord) -> None:
    """Add the maps before and after calibration, on one scale."""
    chip = run.bench.chip
    for where, level in MAP_LIGHTS.items():
        run.stage(f"Map {where}")
        run.set_light(level)
        maps = {}
        for name, state in states.items():
            run.with_reconnect(partial(run.bench.apply, state))
            stack, good = run.take(MAP_FRAMES).of_sites(chip.sites), run.good[: chip.sites]
            maps[name] = _deviations(stack, good).reshape(chip.site_shape)
        title = f"Fixed pattern {where}"
        if chip.site_shape[0] == 1:
            record.graphs.append(_profiles(title, "From the mean (LSB)", maps))
            continue
        reach = MAP_SIGMAS * max(float(values.ravel()[good].std()) for values in maps.values())
        record.pictures += (
            _picture(f"{title}, {name}", values, -reach, reach, is_map=True)
            for name, values in maps.items()
        )


def _deviations(stack: Stack, good: Bools) -> Floats:
    """Each colour from its own mean."""
    values = np.array(stack.mean, float)
    for colour in stack.colours:
        if (counted := colour & good).any():
            values[colour] -= values[counted].mean()
    return values


def map_picture(title: str, values: Numbers) -> StoredImage:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]).tolist() if finite.size else (0, 1)
    return _picture(title, np.asarray(values, float), low, high)


def _picture(
    title: str, values: Floats, low: float, high: float, is_map: bool = False
) -> StoredImage:
    """Pixels are skipped and not averaged, which would hide the pattern."""
    stride = math.ceil(max(values.shape) / LONGEST_SIDE) | 1  # An odd one meets every colour.
    low, high = (low, high) if low < high else (low - 1, low + 1)
    kept = np.nan_to_num((values[::stride, ::stride] - low) / (high - low)).clip(0, 1)
    codes = np.rint(kept * 255).astype(np.uint8)
    return StoredImage(
        title, codes.tobytes(), codes.shape[1], float(low), float(high), stride, is_map
    )


def _profiles(title: str, label: str, rows: Mapping[str, Floats]) -> StoredPlot:
    curves = [
        StoredCurve(name, [*enumerate(np.nan_to_num(values).ravel().round(3).tolist())])
        for name, values in rows.items()
    ]
    return StoredPlot(title, "Column", label, curves)
