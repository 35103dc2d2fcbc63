"""The validator at one series: frames go through it light by light, and it says what it found."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from sensorbench.core.analysis.defects import DEAD, OFF
from sensorbench.core.analysis.mosaic import Plane
from sensorbench.core.analysis.stacks import Stack, StackAccumulator
from sensorbench.core.analysis.validation import pixels, values
from sensorbench.core.analysis.validation.bad_frames import BATCH_FRAMES, BadFrameFilter
from sensorbench.core.analysis.validation.colours import MosaicWatch
from sensorbench.core.analysis.validation.data_path import DataPathWatch
from sensorbench.core.analysis.validation.embedded_data import EmbeddedData
from sensorbench.core.analysis.validation.frames import BLANK, REPEATED, STALE, TORN
from sensorbench.core.analysis.validation.lights import (
    LampInstability,
    LightLevel,
    lamp_wander,
    unrest,
    unusable_levels,
)
from sensorbench.core.analysis.wording import LISTED, counted, some_of
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers

K = TypeVar("K")

ASTRAY, ALONE = "out of line", "alone"
STAMP, NO_NUMBER, SPIKE = "stamp", "no number", "spike"
RECORDED = 1000  # Names or places of each kind.
SMOOTHED_BELOW = 0.7

CAUSES = {
    BLANK: "They hold no image: check the link, and the driver's buffers.",
    REPEATED: "They are copies, which hide the noise: each grab must wait for a new frame.",
    TORN: "Some of their rows are lost, shifted or from another frame: check the link.",
    STALE: "Their light is not that of the others: skip a few frames after each change.",
    ASTRAY: "They do not fit the points on either side: check that they belong to their light.",
    ALONE: "No other frame has their light: record two or more at each level.",
}
LOSSY = (
    "Lossy compression, as in JPEG, changes the noise, so no metric that rests on noise holds. "
    "Save the frames as PNG or TIFF."
)
SHARED_NOISE = (
    "Neighbouring pixels share their noise, which makes it read too low. The cause is inter-pixel "
    "capacitance, which measure ptc corrects for; or else a filter or JPEG on the frames' way here."
)


class FrameValidator:
    """Finds bad frames and pixels. It stores only a few frames at a time."""

    def __init__(self) -> None:
        self.lights: list[LightLevel] = []
        self.is_lossy = False  # By the file's own word.
        self.known_unrest = (
            LampInstability()
        )  # From a check of the bench. It is no fault of a frame.
        self.colours = MosaicWatch()
        self.data_path = DataPathWatch()
        self._shape: tuple[int, ...] = (0, 0)
        self._stamps = EmbeddedData(self._shape)
        self._names: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()
        self._void: Ints = np.zeros(0, int)
        self._broken: dict[str, Ints] = {}
        self._spikes: dict[LightLevel, Ints] = {}
        self._gaps: list[Floats] = []
        self._codes: list[Floats] = []
        self._peak = -math.inf
        self._floors: dict[LightLevel, tuple[float, float]] = {}
        self._fine_shares: list[float] = []

    def good_frames(
        self, light: LightLevel, frames: Iterable[tuple[K, Numbers]], name: Callable[[K], str]
    ) -> Iterator[tuple[K, Numbers]]:
        """Yield the usable frames of one level of light, each with its key."""
        self.lights.append(light)
        rest, frame_filter = iter(frames), None
        while batch := list(islice(rest, BATCH_FRAMES)):
            keys, arrays = [key for key, _ in batch], [np.atleast_2d(array) for _, array in batch]
            if arrays[0].shape != self._shape:
                self._shape, self._stamps = arrays[0].shape, EmbeddedData(arrays[0].shape)
            frame_filter = frame_filter or BadFrameFilter(
                light, self._shape, self._stamps, unrest(self.lights, self.known_unrest)
            )
            is_first, faults = not light.frames, frame_filter.judge(arrays)
            if is_first and len(kept := [at for at, x in enumerate(faults) if not x]) > 1:
                self.data_path.see(light.is_dark, arrays[kept[-2]], arrays[kept[-1]])
            if len(frame_filter.void):
                self._void = np.union1d(self._void, frame_filter.void)
            del batch
            for fault in faults:
                key, array = keys.pop(0), arrays.pop(0)  # So that each is freed once it is used.
                if fault:
                    self.leave_out(fault, name(key))
                    continue
                if not light.names:
                    self.colours.see(light, array)
                if len(light.names) <= LISTED:
                    light.names.append(name(key))
                yield key, array
            del key, array
        if frame_filter and light.frames:
            self._gaps.append(frame_filter.gaps)
            self._codes.append(frame_filter.codes)
            self._peak = max(self._peak, frame_filter.peak)
            self._floors |= {light: frame_filter.floor} if frame_filter.floor else {}
            if frame_filter.patches:
                self._fine_shares.append(values.fine_share(*frame_filter.patches))

    def summarise(
        self, frames: Iterable[Numbers], saturation: float, good: Bools | None, mosaic: str
    ) -> Stack | None:
        """Compute the statistics of the frames from `good_frames`, without embedded data."""
        tally, self.colours.named = None, mosaic or self.colours.named
        for frame in frames:
            if tally:
                tally.add(frame)
            else:
                every = np.ones(frame.size, bool) if good is None else good
                tally = StackAccumulator(frame, saturation, self.usable(every), mosaic)
        return tally.stack(may_use_disk=True) if tally else None

    def afresh(self) -> "FrameValidator":
        """Make a new validator that already knows where the embedded data is."""
        validator = FrameValidator()
        validator._shape, validator._stamps = self._shape, self._stamps
        return validator

    def leave_out(self, fault: str, name: str) -> None:
        self._counts[fault] += 1
        if self._counts[fault] <= RECORDED:
            self._names.setdefault(fault, []).append(name)

    def leave_out_light(self, light: LightLevel, fault: str) -> None:
        self.lights.remove(light)
        for name in light.names:
            self.leave_out(fault, name)
        self._counts[fault] += light.frames - len(light.names)

    def drop_unusable_levels(self) -> None:
        """Remove from `lights` the levels with no usable frame. Call it after the last level."""
        for light, fault in self._corrupted().items():
            self.leave_out_light(light, fault)

    def _corrupted(self) -> dict[LightLevel, str]:
        return unusable_levels(
            [light for light in self.lights if light.frames], self.step, self.known_unrest
        )

    def find_broken(self, dark: Stack, lit: Stack, mosaic: str) -> None:
        found = pixels.broken_pixels(dark, lit, mosaic, self.step)
        restless = pixels.restless(found[pixels.NOISY], dark, lit, self.step)
        self._stamps.claim(np.union1d(found[DEAD], found[OFF]), restless)
        self._broken, self.colours.named = found, mosaic

    def find_spikes(
        self, light: LightLevel, pair: tuple[Numbers, Numbers], plane: Plane, variance: float
    ) -> Ints:
        """Find the spikes among the good pixels of one colour of a pair of frames."""
        change = np.subtract(*pair, dtype=np.float32)
        if not pixels.may_spike(change[plane], variance):
            return np.zeros(0, int)
        odd = np.concatenate([self.unusable, *self._broken.values()])
        change.put(odd, pixels.usual(change[plane]))
        found = np.zeros(self._shape, bool)
        # Near saturation most pixels stand still, while the last few have all their shot noise.
        noise = max((each.noise for each in self.lights if each.level <= light.level), default=0)
        found[plane] = pixels.spikes(change[plane], max(noise, light.step))
        if len(places := np.flatnonzero(found)):
            self._spikes[light] = np.union1d(self._spikes.get(light, places), places)
        return places

    @property
    def step(self) -> float:
        """Between the values that occur. Some converters take longer ones in bright light."""
        has_dark = any(light.is_dark for light in self.lights)
        return values.step_of(self._gaps, self._peak) if has_dark else 1.0

    @property
    def has_left_out(self) -> bool:
        return bool(self._counts)

    @property
    def stamps(self) -> Ints:
        return self._stamps.pixels

    @property
    def unusable(self) -> Ints:
        """The places, row-major, that hold no pixel's value. No metric may count them."""
        places = np.concatenate([self.stamps, self._void, self.data_path.frozen])
        return np.unique(places) if len(places) else places

    def usable(self, good: Bools) -> Bools:
        """A row-major mask, less those places."""
        left = good.copy()
        left[self.unusable] = False
        return left if left.any() else good

    @property
    def broken(self) -> dict[str, Ints]:
        """List the broken pixels by kind, each pixel once."""
        named, found = self.unusable, {}
        for kind, places in self._broken.items():
            if len(own := np.setdiff1d(places, named)):
                found[kind], named = own, np.union1d(named, own)
        return found

    @property
    def unsteady(self) -> dict[LightLevel, float]:
        corrupted = self._corrupted()
        sound = [each for each in self.lights if each.frames and each not in corrupted]
        return lamp_wander(sound, self.known_unrest)

    def record(self) -> dict[str, Any]:
        """Give the findings for JSON: frames by name, and pixels as row and column."""
        places = {
            STAMP: self.stamps,
            NO_NUMBER: self._filled(),
            SPIKE: self._struck(),
            **self.broken,
        }
        return {
            "frames_left_out": dict(self._names),
            "odd_pixels": {
                kind: np.column_stack(np.unravel_index(found[:RECORDED], self._shape)).tolist()
                for kind, found in places.items()
                if len(found)
            },
        }

    def notes(self, of_lamp: bool = True) -> list[str]:
        """List the warnings. Broken pixels are left for the caller to report."""
        if fault := self.data_path.word_fault():  # All else that is seen may come from it.
            return [fault]
        notes = [*filter(None, [self.data_path.response_fault(), self.data_path.frozen_note()])]
        notes += [
            f"Left out as {fault}: {counted(self._counts[fault], 'frame')} ({some_of(names)}). "
            + CAUSES[fault]
            for fault, names in self._names.items()
        ]
        corrupted = self._corrupted()
        for fault in dict.fromkeys(corrupted.values()):
            names = [
                name for light in corrupted if corrupted[light] == fault for name in light.names
            ]
            notes.append(f"These look {fault}, but were used: {some_of(names)}. {CAUSES[fault]}")
        colours = "" if self.data_path.frozen_note() else self.colours.note()
        notes += [*self._of_pixels(), *self._of_values(), *filter(None, [colours])]
        return [*notes, *self._of_lamp()] if of_lamp else notes

    def broken_note(self, known: Iterable[int] = ()) -> str:
        """Names those that are not known already."""
        if self.data_path.fault():  # The pixels cannot be judged.
            return ""
        listed = np.fromiter(known, int)
        new = {kind: np.setdiff1d(found, listed) for kind, found in self.broken.items()}
        parts = [
            f"{k}, {pixels.where(found, self._shape)}" for k, found in new.items() if len(found)
        ]
        count = counted(sum(map(len, new.values())), "broken pixel")
        return f"{count}: {'; '.join(parts)}." if parts else ""

    def _filled(self) -> Ints:
        return np.unique(np.concatenate([self._void, *(light.filled for light in self.lights)]))

    def _struck(self) -> Ints:
        found = [places for light, places in self._spikes.items() if light in self.lights]
        return np.setdiff1d(np.concatenate([self.stamps, *found]), self.stamps)

    def _of_pixels(self) -> Iterator[str]:
        if len(self.stamps):
            yield (
                f"A counter or time stamp is written into {pixels.where(self.stamps, self._shape)}"
                ", which no metric counts. Switch the camera's stamps off."
            )
        if len(filled := self._filled()):
            yield (
                f"NaN or infinity stands in {pixels.where(filled, self._shape)}. "
                "Those values are left out."
            )
        if len(struck := self._struck()):
            names = [name for light in self._spikes if light in self.lights for name in light.names]
            yield (
                f"A spike, as from a cosmic ray or a flipped bit, is left out at "
                f"{pixels.where(struck, self._shape)}, in the pairs of {some_of(names)}."
            )

    def _of_values(self) -> Iterator[str]:
        floors = [floor for light, floor in self._floors.items() if light in self.lights]
        if floors:
            floor, share = max(floors, key=lambda found: found[1])
            yield (
                f"The dark is clipped: {share:.0%} of its values are cut off at {floor:g}. Its "
                "noise and fixed pattern come out too low, and its level and the dynamic range "
                "too high. Raise the black level."
            )
        if (step := self.step) > 1:
            bits = round(math.log2(step))
            yield (
                f"The values go in steps of {step:g}, with {counted(bits, 'low bit')} unused, as "
                "when they are aligned left. One step of the converter is taken to be that much."
            )
        elif step < 1:
            yield f"The values are scaled: one step of the converter is taken to be {step:.4g}."
        if stuck := values.stuck_bits(self._codes, step):
            bits_said = " and ".join(f"bit {bit} is always {state}" for bit, state in stuck.items())
            yield (
                f"In every value, {bits_said}. That corrupts the noise and the fixed pattern. "
                "Check the data lines, and how the values are unpacked."
            )
        if self.is_lossy:
            yield LOSSY
        elif self._fine_shares and np.median(self._fine_shares) < SMOOTHED_BELOW:
            yield SHARED_NOISE

    def _of_lamp(self) -> Iterator[str]:
        if unsteady := self.unsteady:
            worst = max(unsteady, key=lambda light: unsteady[light])
            yield (
                f"The light is not steady: it varies by up to {unsteady[worst]:.1%} rms among "
                f"frames that should be alike, most in those from {worst.names[0]} on. That adds "
                "to the noise and bends the response. Steady the lamp, and let it warm up. "
                "If that is no cure, the camera adjusts its gain or exposure, or the sensor has "
                "noise that all its pixels share."
            )
