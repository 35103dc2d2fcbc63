"""Reading a series through the validator. Images are read a few at a time, and none is kept."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sensorbench.core.analysis.mosaic import UNNAMED, Plane, looks_like_mosaic, planes
from sensorbench.core.analysis.photon_transfer.levels import WINDOW_PIXELS, Level, Patch, window_of
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.analysis.validation.bad_frames import best_order
from sensorbench.core.analysis.validation.lights import LightLevel
from sensorbench.core.analysis.validation.validator import ASTRAY, FrameValidator
from sensorbench.core.bench.computer import SERIES_PIXEL_BYTES, check_fits
from sensorbench.core.bench.operators import Operator
from sensorbench.core.io.clips import Clip
from sensorbench.core.procedures.emva.listing import Listing, SeriesEntry
from sensorbench.core.procedures.emva.series import (
    EmvaSeries,
    SpatialStack,
    TemporalPoint,
    pair_statistics,
    pair_sums,
    without,
)
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers
from sensorbench.hw.errors import CheckError

LEAST_POINTS = 6
UNSATURATED_SHARE = 0.9
MISS_SHARE = 0.4  # Of the rise between its neighbours. A pair that is one step late misses by all.
USUAL_MISSES = 12
MORE_VARIANCE, VARIANCE_SIGMAS = 1.4, 8
LIT_DARK_SHARE = 0.015
READERS = 4
MOST_CROPS = 48  # Of one level, for its covariances.
# Enough to show that the standard's assumptions fail: pixels, frames of a level, and lit levels.
BRIEF_PIXELS, BRIEF_CROPS, BRIEF_LEVELS = 1 << 14, 12, 24
TRIES = 3  # Of pairs that stand in for a stack, until one is whole.


def strays(series: EmvaSeries, pixels: int) -> list[int]:
    """Their places among the temporal points."""
    points = series.temporal
    lit = sorted(
        (at for at, point in enumerate(points) if point.photons is not None),
        key=lambda at: points[at].photons or 0,
    )
    found = _lit_darks(series)
    while len(lit) >= LEAST_POINTS and len(found) < len(points) / 4:
        if (worst := _worst([points[at] for at in lit], pixels, series.step_dn)) is None:
            break
        found.append(lit.pop(worst))
    return found


def _lit_darks(series: EmvaSeries) -> list[int]:
    """A dark cannot be brighter than one that was exposed as long or longer."""
    darks = [(p.exposure_ns, p.mean_dn) for p in series.temporal if p.photons is None]
    darks += [(s.exposure_ns, float(s.mean_dn.mean())) for s in series.spatial if s.photons is None]
    if len(darks) < 2:
        return []
    exposures_ns, means_dn = np.array(darks).T
    top_dn = max((point.mean_dn for point in series.temporal), default=0)
    reach_dn = max(LIT_DARK_SHARE * (top_dn - means_dn.min()), 2 * series.step_dn)
    return [
        at
        for at, point in enumerate(series.temporal)
        if point.photons is None
        and point.mean_dn > means_dn[exposures_ns >= point.exposure_ns].min() + reach_dn
    ]


def _worst(points: Sequence[TemporalPoint], pixels: int, step_dn: float) -> int | None:
    x, y, variance = np.array([(p.photons, p.mean_dn, p.variance_dn2) for p in points]).T
    span, rise = x[2:] - x[:-2], y[2:] - y[:-2]
    judged = (span > 0) & (rise > 4 * step_dn) & (y[2:] < y.min() + UNSATURATED_SHARE * np.ptp(y))
    if judged.sum() < LEAST_POINTS - 2:
        return None
    miss = np.abs(y[1:-1] - y[:-2] - rise * (x[1:-1] - x[:-2]) / np.where(judged, span, 1))
    shares = np.where(judged, miss / np.where(judged, rise, 1), 0)
    # An unsteady lamp misses by more in bright light.
    signal = y[1:-1] - y.min() + step_dn
    usual = np.median((miss / signal)[judged]) * signal
    off = judged & (shares > MISS_SHARE) & (miss > USUAL_MISSES * usual)
    if off.any():
        return 1 + int(np.argmax(np.where(off, miss, 0)))
    most = (MORE_VARIANCE + VARIANCE_SIGMAS * np.sqrt(2 / pixels)) * np.maximum(
        variance[2:], variance[:-2]
    )
    noisy = np.flatnonzero(judged & (variance[1:-1] > most + step_dn**2))
    return 1 + int(noisy[0]) if len(noisy) else None


@dataclass(frozen=True)
class Measured:
    """The series of each colour. A monochrome sensor has one, with an empty name."""

    validator: FrameValidator
    mosaic: str
    main: str  # The most responsive.
    every: dict[str, EmvaSeries]
    sound: dict[str, EmvaSeries]  # Without the broken pixels. Empty if there are none.
    patch: Patch | None  # The pixels of `levels`. None if no even light was found.
    levels: list[Level]


@dataclass(frozen=True)
class _Reference:
    entry: SeriesEntry
    light: LightLevel
    stack: Stack


def read_series(
    listing: Listing,
    mosaic: str,
    operator: Operator,
    top: float,
    is_brief: bool = False,
) -> Measured:
    """`top` is the converter's last code. `is_brief` takes fewer covariances, for speed."""
    check_fits("Reading the series", listing.clip.shape, SERIES_PIXEL_BYTES)
    with ThreadPoolExecutor(READERS) as pool:
        first = _Reading(listing, FrameValidator(), pool, operator, is_brief)
        measured = first.read(mosaic, top)
        if first.met_stamps_late:
            again = _Reading(listing, measured.validator.afresh(), pool, operator, is_brief)
            measured = again.read(mosaic, top)
    measured.validator.is_lossy = bool(listing.clip.lossy)
    return measured


def _spare_entries(entries: Sequence[SeriesEntry]) -> set[SeriesEntry]:
    """The pairs that add little: most of the darks, and some lit ones of a long series."""
    pairs = [entry for entry in entries if not entry.is_stack]
    darks = sorted((one for one in pairs if one.photons is None), key=lambda one: one.exposure_ns)
    lit = sorted((one for one in pairs if one.photons), key=lambda one: one.photons or 0)
    return {*darks[1:-1], *lit} - {*lit[:: len(lit) // BRIEF_LEVELS or 1]}


class _Pixels:
    """The pixels of one colour that are not skipped, and their statistics so far."""

    def __init__(self, plane: Plane, skipped: Bools) -> None:
        self.plane, self._skipped = plane, skipped[plane]
        self._places = np.nonzero(self._skipped)
        self.count = self._skipped.size - len(self._places[0])
        self.pairs: dict[LightLevel, Floats] = {}

    def statistics(
        self, a: Numbers, b: Numbers, sums: Floats, also: Bools | None
    ) -> tuple[float, float]:
        """Return the mean and temporal variance of a pair. `also` marks more pixels to skip."""
        places = self._places if also is None else np.nonzero(self._skipped | also[self.plane])
        if len(places[0]):
            sums = sums - pair_sums(a[self.plane][places], b[self.plane][places])
        return pair_statistics(sums)

    def add(self, light: LightLevel, statistics: tuple[float, float]) -> None:
        self.pairs[light] = self.pairs.get(light, 0) + np.array([1, *statistics])

    def temporal(self, entry: SeriesEntry, light: LightLevel) -> TemporalPoint:
        count, mean_dn, variance_dn2 = self.pairs[light].tolist()
        return TemporalPoint(
            entry.exposure_ns, entry.photons, mean_dn / count, variance_dn2 / count
        )

    def spatial(self, entry: SeriesEntry, stack: Stack) -> SpatialStack:
        mean, variance = (x.reshape(stack.shape)[self.plane] for x in (stack.mean, stack.variance))
        noise_dn2 = float(variance.mean(where=~self._skipped if self.count else True))
        frame = without(mean, self._skipped)
        return SpatialStack(entry.exposure_ns, entry.photons, frame, noise_dn2, stack.frames)


class _Reading:
    """A dark and a lit stack come first: they show the colours, and the pixels to skip."""

    def __init__(
        self,
        listing: Listing,
        validator: FrameValidator,
        pool: Executor,
        operator: Operator,
        is_brief: bool,
    ) -> None:
        self._listing, self._clip, self._validator = listing, listing.clip, validator
        self._pool, self._operator = pool, operator
        self._done = 0
        self._lights: dict[SeriesEntry, LightLevel] = {}
        self._window = window_of(self._clip.shape, BRIEF_PIXELS if is_brief else WINDOW_PIXELS)
        self._most_crops = BRIEF_CROPS if is_brief else MOST_CROPS
        self._uncropped = _spare_entries(listing.entries) if is_brief else set()
        self._patch: Patch | None = None
        self._crops: dict[SeriesEntry, list[Numbers]] = {}  # Until they are summarised.
        self._levels: dict[SeriesEntry, Level] = {}
        self.met_stamps_late = False

    def read(self, mosaic: str, top: float) -> Measured:
        validator = self._validator
        dark, lit = self._reference(is_dark=True), self._reference(is_dark=False)
        main = next(iter(planes(mosaic)))
        if dark and lit:
            signal = (lit.stack.mean - dark.stack.mean).reshape(self._clip.shape)
            mosaic = mosaic or UNNAMED * looks_like_mosaic(signal)
            validator.find_broken(dark.stack, lit.stack, mosaic)
            main = _most_responsive(signal, mosaic)
        stamps = len(validator.stamps)
        skips = [validator.unusable]
        skips += [np.concatenate([*skips, *validator.broken.values()])] if validator.broken else []
        sets = {
            name: [_Pixels(plane, self._mask(places)) for places in skips]
            for name, plane in planes(mosaic).items()
        }
        self._patch = self._find_patch(lit, dark, skips[-1], mosaic, top) if lit else None
        self._read_pairs(list(sets.values()))
        validator.drop_unusable_levels()
        if dark and lit and lit.light in validator.unsteady:
            lit = replace(lit, stack=lit.stack.steadied(dark.stack))
        stacks = [found for found in (dark, lit) if found and found.entry.is_stack]
        judge = sets[main][-1]
        lights = self._paired(judge)
        for at in strays(self._series(judge, stacks), max(judge.count, 1)):
            validator.leave_out_light(lights[at][1], ASTRAY)
        self.met_stamps_late = len(validator.stamps) > stamps or bool(
            stamps and validator.has_left_out
        )
        every = {name: self._series(own[0], stacks) for name, own in sets.items()}
        sound = {
            name: replace(self._series(own[1], stacks), is_sound=True)
            for name, own in sets.items()
            if own[1:]
        }
        kept = (entry for entry in self._listing.entries if entry in self._levels)
        levels = [self._levels[entry] for entry in kept if self._lights[entry] in validator.lights]
        return Measured(validator, mosaic, main, every, sound, self._patch, levels)

    def _find_patch(
        self, lit: _Reference, dark: _Reference | None, skipped: Ints, mosaic: str, top: float
    ) -> Patch | None:
        dimmest = min(self._listing.entries, key=lambda entry: entry.photons or 0)
        dim = dark.stack.mean if dark else self._clip.frame(dimmest.frames[-1]).ravel()
        signal = (lit.stack.mean - dim).reshape(self._clip.shape)[self._window]
        mosaic = mosaic or UNNAMED * looks_like_mosaic(np.nan_to_num(signal))
        try:
            return Patch(signal, ~self._mask(skipped)[self._window], mosaic, top)
        except CheckError:
            return None

    def _summarise_crops(self) -> None:
        while self._crops:
            entry, crops = self._crops.popitem()
            if self._patch and len(crops) > 1:
                amount = (
                    (entry.photons or 0)
                    if self._listing.knows_light or not entry.photons
                    else math.nan
                )
                self._levels[entry] = self._patch.level(crops, amount, entry.exposure_ns / 1e9)

    def _reference(self, is_dark: bool) -> _Reference | None:
        """The stack, or else a pair in about the light of one."""
        entries = [each for each in self._listing.entries if (each.photons is None) == is_dark]
        wanted = 0.4 * max((each.photons or 0 for each in entries), default=0)
        entries.sort(key=lambda each: (not each.is_stack, abs((each.photons or 0) - wanted)))
        for entry in entries[:TRIES]:
            order = best_order(entry.frames, self._level)
            kept = self._sifted(entry, _read_ahead(self._clip, order, self._pool))
            if (stack := self._validator.summarise(kept, math.inf, None, "")) and stack.frames > 1:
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
            self._summarise_crops()

    def _add_pair(
        self, colour: Sequence[_Pixels], light: LightLevel, a: Numbers, b: Numbers
    ) -> None:
        plane = colour[0].plane
        sums = pair_sums(a[plane], b[plane])
        variance_dn2 = colour[-1].statistics(a, b, sums, self._mask_if(light.filled))[1]
        struck = self._validator.find_spikes(light, (a, b), plane, variance_dn2)
        skipped = self._mask_if(np.concatenate([light.filled, struck]))
        for pixels in colour:
            pixels.add(light, pixels.statistics(a, b, sums, skipped))

    def _sifted(
        self, entry: SeriesEntry, images: Iterator[tuple[int, Numbers]]
    ) -> Iterator[Numbers]:
        # What is read a second time must not be named twice.
        validator = self._validator.afresh() if entry in self._lights else self._validator
        light = self._lights.setdefault(entry, LightLevel(entry.photons is None))
        light = light if validator is self._validator else LightLevel(light.is_dark)
        crops = self._crops[entry] = []
        for _, image in validator.good_frames(light, self._counted(images), self._clip.name_of):
            if len(crops) < self._most_crops and entry not in self._uncropped:
                crops.append(image[self._window].copy())
            yield image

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

    def _paired(self, pixels: _Pixels) -> list[tuple[SeriesEntry, LightLevel]]:
        kept = pixels.pairs.keys() & self._validator.lights
        return [(entry, light) for entry, light in self._lights.items() if light in kept]

    def _series(self, pixels: _Pixels, stacks: Sequence[_Reference]) -> EmvaSeries:
        temporal = [pixels.temporal(*point) for point in self._paired(pixels)]
        spatial = [
            pixels.spatial(s.entry, s.stack) for s in stacks if s.light in self._validator.lights
        ]
        if all(point.photons is not None for point in temporal):  # The stack has the noise too.
            temporal += [
                TemporalPoint(dark.exposure_ns, None, float(dark.mean_dn.mean()), dark.variance_dn2)
                for dark in spatial
                if dark.photons is None
            ]
        listing = self._listing
        return EmvaSeries(
            temporal,
            spatial,
            listing.relative_photons,
            self._validator.step,
            listing.dark_levels,
            listing.sound_dark,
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
