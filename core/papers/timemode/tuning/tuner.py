"""Tuning a time-mode chip by hand."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from sensorbench.core.analysis.defects import marked
from sensorbench.core.analysis.filling import DefectFiller
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT
from sensorbench.core.model.parameters import Setting
from sensorbench.core.model.tuner import Action, BrightnessSetups, HostCorrection, PixelMap, Tuner
from sensorbench.core.papers.timemode.codes import clock_stopping, recipe
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.codes.flat_fit import FlatFit
from sensorbench.core.papers.timemode.codes.patterns import Patterns
from sensorbench.core.papers.timemode.codes.search import fpn_by_split, search_codes
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.state import FlatField, Setup
from sensorbench.core.papers.timemode.tuning.curves import interval_curve, ramp_curve
from sensorbench.hw.arrays import Floats, Numbers

DIM_SHARE = 0.06  # Of the range, for which the dim setup's codes are solved.
MIN_THRESHOLD_LSB = 8


def host_correction(fit: FlatFit, correction: Correction, shape: tuple[int, int]) -> HostCorrection:
    """Maps each value back to pulses seen, then to light, then onto the array's mean line."""
    patterns = Patterns(fit, correction.bits)
    slope, start = np.polyfit(patterns.u, patterns.sample(correction).mean(axis=0), 1)
    codes, row = np.unique(correction.gain_codes, return_inverse=True)
    seen = np.array([_pulses_by_count(code, correction.bits) for code in codes])
    offsets = 1 + correction.offset_codes + correction.global_offset
    dark, linear, bend = fit.curves.T
    fill = DefectFiller(shape, correction.defects)

    def correct(frame: Numbers) -> Floats:
        pulses = seen[row, (frame.ravel() - offsets).clip(0, correction.top)] - dark
        u = pulses / np.maximum(fit.slopes, 1)
        u = pulses / np.maximum(linear + bend * u, 1)
        fill(values := (start + slope * u)[None])
        return np.asarray(values.reshape(frame.shape))

    return correct


def _pulses_by_count(gain_code: int, bits: int) -> Floats:
    """The middle of the span of trip times, in pulses, that gives each count."""
    pulses = np.arange(1 << bits)
    count = clock_stopping.passed(pulses, gain_code, bits)
    return (np.searchsorted(count, pulses) + np.searchsorted(count, pulses, side="right")) / 2


class TimeModeTuner(Tuner[Setup]):
    has_live_aids = True

    def __init__(self, chip: TimeModeDescription) -> None:
        self._chip = chip
        self._by_split = lru_cache(maxsize=2)(self._solve_splits)
        self.parameters = _parameters(chip)
        self.curves = (ramp_curve(chip), interval_curve(chip))
        self.maps = (
            PixelMap(
                "Gain code",
                lambda setup: setup.correction.gain_codes,
                lambda setup, codes: setup.with_correction(gain_codes=codes),
                lambda setup: setup.correction.gain_range,
            ),
            PixelMap(
                "Offset code",
                lambda setup: setup.correction.offset_codes,
                lambda setup, codes: setup.with_correction(offset_codes=codes),
                lambda setup: setup.correction.offset_range,
            ),
        )
        self.actions = (
            Action(
                "Solve again",
                "Work out all codes afresh from the stored flat field, at this split. Pixels "
                "marked defective no longer limit the others, and codes edited by hand are reset.",
                lambda setup: setup.solved(setup.correction.offset_bits),
                lambda setup: setup.flat is not None,
            ),
        )

    def readouts(self, setup: Setup) -> dict[str, str]:
        correction = setup.correction
        lowest, top = correction.gain_range
        gain_bits = correction.bits - correction.offset_bits
        found = {
            "Gain range": f"{lowest / top:.3f} to 1 ({gain_bits} bits)",
            "Offset range": f"0 to {correction.offset_range[1]} LSB, "
            f"then {correction.global_offset:+d} for all",
        }
        if setup.flat:
            gain, offset = recipe.out_of_reach(setup.flat.fit, correction)
            found["Pixels out of reach"] = f"{len(gain)} in gain, {len(offset)} in offset"
            rms_lsb = Patterns(setup.flat.fit, correction.bits).rms_fpn_lsb(setup.active)
            found["FPN over the range"] = f"{rms_lsb:.2f} LSB rms, predicted"
        return found

    def plots(self, setup: Setup) -> list[Plot]:
        if not setup.flat:
            return []
        fpn_lsb = self._by_split(setup.flat, tuple(setup.correction.defects), setup.dark_target)
        now = np.array([setup.correction.offset_bits])
        series = (
            Series("each split", np.arange(len(fpn_lsb)), fpn_lsb, "points"),
            Series("this split", now, fpn_lsb[now], "points"),
        )
        return [Plot("", "Offset bits", "FPN, rms (LSB)", series, log_y=True)]

    def _solve_splits(self, flat: FlatField, pixels: tuple[int, ...], dark_target: int) -> Floats:
        bits, defects = self._chip.bits, dict.fromkeys(pixels, "")
        patterns = Patterns(flat.fit, bits)
        if flat.method != "paper":
            return np.array(fpn_by_split(patterns, defects, dark_target))
        solve = partial(recipe.paper_codes, flat.fit, bits, defects, dark_target)
        return np.array([patterns.rms_fpn_lsb(solve(split)) for split in range(bits + 1)])

    def predicted_fpn(self, setup: Setup) -> tuple[Floats, Floats] | None:
        if not setup.flat:
            return None
        values = Patterns(setup.flat.fit, self._chip.bits).sample(setup.active)
        return values.mean(axis=0), values.std(axis=0)

    def pixel_plots(self, setup: Setup, pixel: int) -> list[Plot]:
        if not setup.flat:
            return []
        patterns = Patterns(setup.flat.fit, self._chip.bits)
        responses = {
            name: Response(patterns.u * TOP_LIGHT, patterns.values(codes, np.array([pixel]))[0])
            for name, codes in (("uncorrected", setup.uncorrected().active), ("now", setup.active))
        }
        axis = "Array's mean signal (fraction of full scale)"
        values = tuple(Series(name, r.light, r.value_lsb) for name, r in responses.items())
        inls = tuple(Series(name, r.light, r.inl_lsb) for name, r in responses.items())
        return [
            Plot("Response, from the flat field", axis, "Value (LSB)", values),
            Plot("INL against the array, from the flat field", axis, "INL (LSB)", inls),
        ]

    def defects(self, setup: Setup) -> Mapping[int, str]:
        return setup.correction.defects

    def with_defect(self, setup: Setup, pixel: int, defective: bool) -> Setup:
        return setup.with_correction(defects=marked(setup.correction.defects, pixel, defective))

    def host_correction(self, setup: Setup) -> HostCorrection | None:
        shape = self._chip.rows, self._chip.columns
        return host_correction(setup.flat.fit, setup.active, shape) if setup.flat else None

    def brightness_setups(self, setup: Setup) -> BrightnessSetups[Setup] | None:
        if not setup.flat or not (setup.gain_on and setup.offset_on):
            return None
        fit, bits, defects = setup.flat.fit, self._chip.bits, setup.correction.defects
        gain_first = recipe.gain_first_split(fit, bits, defects)
        dim_split = min(bits, max(gain_first + 1, recipe.offset_first_split(fit, defects)))
        bright = setup if setup.correction.offset_bits < dim_split else setup.solved(gain_first)
        dim = search_codes(Patterns(fit, bits, DIM_SHARE), defects, setup.dark_target, dim_split)
        # The change comes where the dim codes stop being the better ones.
        patterns = Patterns(fit, bits, 4 * DIM_SHARE)
        dim_values, bright_values = patterns.sample(dim), patterns.sample(bright.correction)
        gained = np.cumsum(bright_values.var(axis=0) - dim_values.var(axis=0))
        threshold_lsb = float(bright_values[:, gained.argmax()].mean())
        threshold_lsb = max(threshold_lsb, setup.dark_target + MIN_THRESHOLD_LSB)
        return BrightnessSetups(replace(setup, correction=dim), bright, threshold_lsb)


def _with_split(setup: Setup, offset_bits: int) -> Setup:
    if setup.flat:
        return setup.solved(offset_bits)
    ranged = replace(setup.correction, offset_bits=offset_bits)
    return setup.with_correction(
        offset_bits=offset_bits,
        gain_codes=ranged.gain_codes.clip(*ranged.gain_range),
        offset_codes=ranged.offset_codes.clip(*ranged.offset_range),
    )


def _with_dark_target(setup: Setup, target: int) -> Setup:
    shifted = setup.correction.global_offset + target - setup.dark_target
    return replace(setup.with_correction(global_offset=shifted), dark_target=target)


def _parameters(chip: TimeModeDescription) -> list[Setting[Setup]]:
    return [
        Setting(
            "gain_on",
            "Gain correction",
            "Off: every pixel counts every pulse of phase 1.",
            get=lambda setup: setup.gain_on,
            put=lambda setup, on: replace(setup, gain_on=on),
        ),
        Setting(
            "offset_on",
            "Offset correction",
            "Off: phases 2 and 3 are left out.",
            get=lambda setup: setup.offset_on,
            put=lambda setup, on: replace(setup, offset_on=on),
        ),
        Setting(
            "offset_bits",
            "Offset bits",
            "The bus split: these lines correct offset, and the rest correct gain. A change "
            "solves the codes again from the stored flat field.",
            get=lambda setup: setup.correction.offset_bits,
            put=_with_split,
            high=chip.bits,
        ),
        Setting(
            "dark_target",
            "Dark target",
            "What a dark pixel reads. It starts at 2, since noise could wrap a 1 round to white.",
            get=lambda setup: setup.dark_target,
            put=_with_dark_target,
            low=2,
            high=chip.top // 4,
            unit="LSB",
        ),
        Setting(
            "upper_limit",
            "Upper limit",
            "All pixels saturate at this one value. On auto it is the highest that every good "
            "pixel reaches, and it is never more than that.",
            get=lambda setup: setup.upper_limit,
            put=lambda setup, limit: replace(setup, upper_limit=limit),
            high=chip.top,
            unit="LSB",
            zero_means="auto",
        ),
    ]
