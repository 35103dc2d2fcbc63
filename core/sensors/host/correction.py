"""Dark and gain correction on the host, for chips that have none of their own."""

from copy import copy

import numpy as np

from sensorbench.core.analysis.filling import DefectFiller
from sensorbench.core.analysis.mosaic import colour_masks, planes
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.sensors.host.fixed_point import (
    FINEST_DARK,
    FINEST_GAIN,
    FixedPoint,
    WordFormat,
)
from sensorbench.core.sensors.host.setup import BEND_STEPS, DARK_STEPS, GAIN_STEPS, HostSetup
from sensorbench.hw.arrays import Bools, Floats, Ints, Numbers, pieces

PIECE_SITES = 1 << 18
KEPT_GRIDS = 6


class HostFlat:
    """Takes each site's dark value off, straightens and scales what is left, and fills defects."""

    def __init__(self, setup: HostSetup, sensor: Sensor, saturation: int) -> None:
        tuning, shape, mosaic = setup.tuning, sensor.site_shape, sensor.mosaic or setup.mosaic
        good = good_pixels(sensor.sites, setup.defects)

        def grouped(values: Floats) -> Floats:
            return _grouped(values.reshape(shape), good.reshape(shape), mosaic, tuning.correct_by)

        dark_lsb = _in_units(setup.dark_codes, DARK_STEPS)
        self.black_lsb = float(np.median(dark_lsb))
        self.dark_lsb = (
            grouped(dark_lsb) if tuning.offset_on else np.full_like(dark_lsb, self.black_lsb)
        )
        gain = _in_units(setup.gain_codes, GAIN_STEPS)
        if tuning.correct_by != "pixel":
            gain = 1 / grouped(1 / np.maximum(gain, 1 / GAIN_STEPS))
        self.gain = gain if tuning.gain_on else np.ones_like(gain)
        self._pedestal_lsb = tuning.pedestal_lsb if tuning.pedestal_lsb >= 0 else None
        self._saturation, self._linearity = upper_limit(setup, saturation), setup.active_linearity
        self.fixed: FixedPoint | None = None
        if tuning.word_bits:
            self.fixed = self._in_words(tuning.word_bits, good, tuning.upper_limit or saturation)
        self._base, self._bend = self.gain, None
        if not self.fixed and setup.bends and tuning.gain_on and tuning.response == "multi-point":
            bend = grouped(setup.bends.codes / (BEND_STEPS * sensor.full_scale)) * self.gain
            pivots_lsb = np.select(colour_masks(shape, setup.mosaic), setup.bends.pivots_lsb)
            self._base = (self.gain - bend * pivots_lsb).astype(np.float32)
            self._bend = (bend * self.gain).astype(np.float32)
        fills = setup.defects and tuning.fill_defects
        self._fill = DefectFiller(shape, setup.defects, mosaic) if fills else None
        self._grids: dict[tuple[range, range], tuple[HostFlat, Ints, Ints]] = {}

    @property
    def pedestal_lsb(self) -> float:
        """What the dark reads after the correction."""
        return self.black_lsb if self._pedestal_lsb is None else self._pedestal_lsb

    def _in_words(self, bits: tuple[int, int], good: Bools, limit: int) -> FixedPoint:
        """Round the dark values and the gains, and return the pipeline that uses them."""
        gain = WordFormat.fitted(self.gain[good].astype(float), bits[0], FINEST_GAIN)
        dark = WordFormat.fitted(self.dark_lsb[good].astype(float), bits[1], FINEST_DARK)
        pedestal = max(round(self.pedestal_lsb), 0)
        exact = self.dark_lsb, self.gain
        self.dark_lsb, self.gain = (
            form.rounded(x).astype(np.float32) for form, x in zip((dark, gain), exact, strict=True)
        )
        return FixedPoint((dark, gain), exact, self._linearity, pedestal, limit)

    def __call__(self, pixels: Numbers, _raw: object = None) -> Floats:
        """The array's median dark value stays, so that the dark's noise is not cut off at 0."""
        lines = pixels.reshape(-1, len(self.gain))
        values = np.empty(lines.shape, np.float32)
        for sites in pieces(len(self.gain), PIECE_SITES):
            values[:, sites] = self._unfilled(lines[:, sites], sites)
        if self._fill:
            self._fill(values)
        return (np.rint(values, out=values) if self.fixed else values).reshape(pixels.shape)

    def at(self, pixels: Numbers, wanted: Ints) -> Floats:
        """Correct only the pixels with these row-major numbers, just as a whole frame's are."""
        count = len(self.gain)

        def unfilled(chosen: Ints) -> Floats:
            return self._unfilled(pixels.take(chosen), chosen % count if is_lines else chosen)

        is_lines = pixels.size > count
        values = unfilled(wanted)
        if self._fill:
            self._fill.fill_some(values, wanted, unfilled)
        return np.rint(values, out=values) if self.fixed else values

    def at_grid(self, pixels: Numbers, rows: range, columns: range) -> Floats:
        """The same for rows and columns. Their maps are kept, since gathering is the slow part."""
        if not (kept := (grids := self._grids.copy()).pop((rows, columns), None)):
            wanted = np.add.outer(np.array(rows) * pixels.shape[1], columns)
            sites = wanted % len(self.gain) if pixels.size > len(self.gain) else wanted
            places: Ints = np.flatnonzero(self._fill.are_defects(sites) if self._fill else [])
            kept = self._of_sites(sites), places, wanted.take(places)
        # It is replaced whole, as several threads come here.
        self._grids = dict([*grids.items(), ((rows, columns), kept)][-KEPT_GRIDS:])
        flat, places, defects = kept
        down, across = (slice(at.start, at.stop, at.step) for at in (rows, columns))
        values = flat._unfilled(np.ascontiguousarray(pixels[down, across]), slice(None))
        values.put(places, self.at(pixels, defects))
        return values

    def _of_sites(self, sites: Ints) -> "HostFlat":
        """Copy what `_unfilled` needs for these sites."""
        own = copy(self)
        own.dark_lsb, own._base = self.dark_lsb.take(sites), self._base.take(sites)
        own._bend = None if self._bend is None else self._bend.take(sites)
        own.fixed, own._grids = self.fixed and self.fixed.of_sites(sites), {}
        return own

    def finish(self, signal_lsb: Floats, pixels: Numbers) -> Floats:
        """Correct a whole frame whose dark is taken off already. It changes `signal_lsb`."""
        signal = signal_lsb.astype(np.float32, copy=False)
        values = self._scaled(signal, pixels.reshape(signal.shape), slice(None), 0.0)
        if self._fill:
            self._fill(values)
        return values.reshape(pixels.shape)

    def _unfilled(self, pixels: Numbers, sites: Ints | slice) -> Floats:
        if self.fixed:
            return self.fixed(pixels, sites).astype(np.float32)
        signal = np.subtract(pixels, self.dark_lsb[sites], dtype=np.float32)
        return self._scaled(signal, pixels, sites, self.black_lsb)

    def _scaled(self, signal: Floats, pixels: Numbers, sites: Ints | slice, black: float) -> Floats:
        """Apply the gains, add the pedestal, and set saturated pixels to one value."""
        values, base = self._linearity(signal) if self._linearity else signal, self._base[sites]
        values *= base if self._bend is None else base + self._bend[sites] * values
        values += black if self._pedestal_lsb is None else self._pedestal_lsb
        np.minimum(values, self._saturation, out=values)
        values[pixels >= self._saturation] = self._saturation
        return values


def _in_units(codes: Ints, steps: int) -> Floats:
    """Divide in double precision, with no whole array of doubles."""
    return np.divide(codes, steps, out=np.empty(len(codes), np.float32), dtype=float)


def upper_limit(setup: HostSetup, saturation: int) -> int:
    return min(saturation, setup.tuning.upper_limit or saturation)


def _grouped(values: Floats, good: Bools, mosaic: str, by: str) -> Floats:
    """Row-major. By column or row, each site gets the mean of the good ones of its colour there."""
    if by == "pixel":
        return values.ravel()
    found, axis = values.copy(), int(by == "row")
    for plane in planes(mosaic).values():
        counts = good[plane].sum(axis, keepdims=True)
        means = (values[plane] * good[plane]).sum(axis, float, keepdims=True) / counts.clip(1)
        found[plane] = np.where(counts, means, values[plane])
    return found.ravel()
