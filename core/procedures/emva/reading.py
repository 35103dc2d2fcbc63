"""Reading a series through the look. Images are read a few at a time, and none is kept."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sensorbench.core.analysis.emva.series import (
    Series,
    Spatial,
    Temporal,
    pair_statistics,
    pair_sums,
    without,
)
from sensorbench.core.analysis.emva.strays import strays
from sensorbench.core.analysis.look.lights import Light
from sensorbench.core.analysis.look.look import ASTRAY, Look
from sensorbench.core.analysis.look.sieve import best_order
from sensorbench.core.analysis.mosaic import UNNAMED, Plane, looks_like_mosaic, planes
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.operators import Operator
from sensorbench.core.files.clips import Clip
from sensorbench.core.procedures.emva.listing import Entry, Listing
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers

READERS = 4
TRIES = 3  # Of pairs that stand in for a stack, until one is whole.


@dataclass(frozen=True)
class Measured:
    """By colour. A grey sensor has one, with no name."""

    look: Look
    mosaic: str
    main: str  # The most responsive.
    every: dict[str, Series]
    sound: dict[str, Series]  # Without the broken pixels. Empty if there are none.


@dataclass(frozen=True)
class _Reference:
    entry: Entry
    light: Light
    stack: Stack


def read_series(listing: Listing, mosaic: str, operator: Operator) -> Measured:
    with ThreadPoolExecutor(READERS) as pool:
        first = _Reading(listing, Look(), pool, operator)
        measured = first.read(mosaic)
        if first.met_stamps_late:
            measured = _Reading(listing, measured.look.afresh(), pool, operator).read(mosaic)
    measured.look.is_lossy = bool(listing.clip.lossy)
    return measured


class _Pixels:
    """One colour's, less those that are skipped, and what they have given so far."""

    def __init__(self, plane: Plane, skipped: Bools) -> None:
        self.plane, self._skipped = plane, skipped[plane]
        self._places = np.nonzero(self._skipped)
        self.count = self._skipped.size - len(self._places[0])
        self.pairs: dict[Light, Floats] = {}

    def statistics(
        self, a: Numbers, b: Numbers, sums: Floats, also: Bools | None
    ) -> tuple[float, float]:
        """Of a pair, given the sums of its whole plane, and any more pixels to skip."""
        places = self._places if also is None else np.nonzero(self._skipped | also[self.plane])
        if len(places[0]):
            sums = sums - pair_sums(a[self.plane][places], b[self.plane][places])
        return pair_statistics(sums)

    def add(self, light: Light, statistics: tuple[float, float]) -> None:
        self.pairs[light] = self.pairs.get(light, 0) + np.array([1, *statistics])

    def temporal(self, entry: Entry, light: Light) -> Temporal:
        count, mean_dn, variance_dn2 = self.pairs[light].tolist()
        return Temporal(entry.exposure_ns, entry.photons, mean_dn / count, variance_dn2 / count)

    def spatial(self, entry: Entry, stack: Stack) -> Spatial:
        mean, variance = (x.reshape(stack.shape)[self.plane] for x in (stack.mean, stack.variance))
        noise_dn2 = float(variance.mean(where=~self._skipped if self.count else True))
        frame = without(mean, self._skipped)
        return Spatial(entry.exposure_ns, entry.photons, frame, noise_dn2, stack.frames)


class _Reading:
    """A dark and a lit stack come first: they show the colours, and the pixels to skip."""

    def __init__(self, listing: Listing, look: Look, pool: Executor, operator: Operator) -> None:
        self._listing, self._clip, self._look = listing, listing.clip, look
        self._pool, self._operator = pool, operator
        self._done = 0
        self._lights: dict[Entry, Light] = {}
        self.met_stamps_late = False

    def read(self, mosaic: str) -> Measured:
        look = self._look
        dark, lit = self._reference(is_dark=True), self._reference(is_dark=False)
        main = next(iter(planes(mosaic)))
        if dark and lit:
            signal = (lit.stack.mean - dark.stack.mean).reshape(self._clip.shape)
            mosaic = mosaic or UNNAMED * looks_like_mosaic(signal)
            look.find_broken(dark.stack, lit.stack, mosaic)
            main = _most_responsive(signal, mosaic)
        stamps = len(look.stamps)
        skips = [look.unusable]
        skips += [np.concatenate([*skips, *look.broken.values()])] if look.broken else []
        sets = {
            name: [_Pixels(plane, self._mask(places)) for places in skips]
            for name, plane in planes(mosaic).items()
        }
        self._read_pairs(list(sets.values()))
        look.leave_out_spoilt()
        if dark and lit and lit.light in look.unsteady:
            lit = replace(lit, stack=lit.stack.steadied(dark.stack))
        stacks = [found for found in (dark, lit) if found and found.entry.is_stack]
        judge = sets[main][-1]
        lights = self._paired(judge)
        for at in strays(self._series(judge, stacks), max(judge.count, 1)):
            look.leave_out_light(lights[at][1], ASTRAY)
        self.met_stamps_late = len(look.stamps) > stamps or bool(stamps and look.has_left_out)
        every = {name: self._series(own[0], stacks) for name, own in sets.items()}
        sound = {name: self._series(own[1], stacks) for name, own in sets.items() if own[1:]}
        return Measured(look, mosaic, main, every, sound)

    def _reference(self, is_dark: bool) -> _Reference | None:
        """The stack, or else a pair in about the light of one."""
        entries = [each for each in self._listing.entries if (each.photons is None) == is_dark]
        wanted = 0.4 * max((each.photons or 0 for each in entries), default=0)
        entries.sort(key=lambda each: (not each.is_stack, abs((each.photons or 0) - wanted)))
        for entry in entries[:TRIES]:
            order = best_order(entry.frames, self._level)
            kept = self._sifted(entry, _read_ahead(self._clip, order, self._pool))
            if (stack := self._look.summarise(kept, math.inf, None, "")) and stack.frames > 1:
                return _Reference(entry, self._lights[entry], stack)
        return None

    def _level(self, at: int) -> float:
        return float(np.nan_to_num(self._clip.frame(at), posinf=0, neginf=0).mean(dtype=float))

    def _read_pairs(self, sets: Sequence[Sequence[_Pixels]]) -> None:
        entries = [entry for entry in self._listing.entries if entry.is_temporal]
        images = _read_ahead(self._clip, [at for each in entries for at in each.frames], self._pool)
        for entry in entries:
            kept = self._sifted(entry, islice(images, len(entry.frames)))
            for a, b in zip(kept, kept, strict=False):
                for colour in sets:
                    self._add_pair(colour, self._lights[entry], a, b)

    def _add_pair(self, colour: Sequence[_Pixels], light: Light, a: Numbers, b: Numbers) -> None:
        plane = colour[0].plane
        sums = pair_sums(a[plane], b[plane])
        variance_dn2 = colour[-1].statistics(a, b, sums, self._mask_if(light.filled))[1]
        struck = self._look.find_spikes(light, (a, b), plane, variance_dn2)
        skipped = self._mask_if(np.concatenate([light.filled, struck]))
        for pixels in colour:
            pixels.add(light, pixels.statistics(a, b, sums, skipped))

    def _sifted(self, entry: Entry, images: Iterator[tuple[int, Numbers]]) -> Iterator[Numbers]:
        # What is read a second time must not be named twice.
        look = self._look.afresh() if entry in self._lights else self._look
        light = self._lights.setdefault(entry, Light(entry.photons is None))
        light = light if look is self._look else Light(light.is_dark)
        return (image for _, image in look.sift(light, self._counted(images), self._clip.name_of))

    def _counted(self, images: Iterator[tuple[int, Numbers]]) -> Iterator[tuple[int, Numbers]]:
        for image in images:
            self._operator.tick("Reading images", self._done, self._clip.count)
            self._done = min(self._done + 1, self._clip.count - 1)
            yield image

    def _mask(self, places: Ints) -> Bools:
        mask = np.zeros(self._clip.shape, bool)
        mask.put(places, True)
        return mask

    def _mask_if(self, places: Ints) -> Bools | None:
        return self._mask(places) if len(places) else None

    def _paired(self, pixels: _Pixels) -> list[tuple[Entry, Light]]:
        kept = pixels.pairs.keys() & self._look.lights
        return [(entry, light) for entry, light in self._lights.items() if light in kept]

    def _series(self, pixels: _Pixels, stacks: Sequence[_Reference]) -> Series:
        temporal = [pixels.temporal(*point) for point in self._paired(pixels)]
        spatial = [pixels.spatial(s.entry, s.stack) for s in stacks if s.light in self._look.lights]
        if all(point.photons is not None for point in temporal):  # The stack has the noise too.
            temporal += [
                Temporal(dark.exposure_ns, None, float(dark.mean_dn.mean()), dark.variance_dn2)
                for dark in spatial
                if dark.photons is None
            ]
        listing = self._listing
        return Series(
            temporal, spatial, listing.relative_photons, self._look.step, listing.dark_levels
        )


def _read_ahead(clip: Clip, places: Sequence[int], pool: Executor) -> Iterator[tuple[int, Numbers]]:
    coming: deque[Future[Numbers]] = deque(pool.submit(clip.frame, at) for at in places[:READERS])
    for number, at in enumerate(places):
        if number + READERS < len(places):
            coming.append(pool.submit(clip.frame, places[number + READERS]))
        yield at, coming.popleft().result()


def _most_responsive(signal: Floats, mosaic: str) -> str:
    by_name = planes(mosaic)
    return max(by_name, key=lambda name: float(np.median(signal[by_name[name]]))) if mosaic else ""
