"""One stack each and no verification: a dark, a flat in the light as it is, and a response."""

import logging
import math
from typing import Any

import numpy as np

from sensorbench.core.analysis.defects import without_hits, without_padding
from sensorbench.core.analysis.response import Response
from sensorbench.core.analysis.stacks import TOP_LIGHT, Stack, good_pixels
from sensorbench.core.bench.computer import FLAT_PIXEL_BYTES, check_fits
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.io.levels import known_dark
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.tuner import Baseline
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.calibration import CalibratedChip, record
from sensorbench.hw.errors import CheckError, InputError

FRAMES = 32
LEAST_SIGNAL = 0.02  # Of full scale. A weaker flat must still give the gains to within this:
MOST_GAIN_NOISE = 0.01
RESPONSE_LEVELS, RESPONSE_FRAMES = 48, 4
NO_DARK = "A flat needs a dark under the same settings. Darken the sensor, and take a quick dark."

log = logging.getLogger(__name__)


class QuickFlatField:
    """A flat field from one dark and one flat. The dark is kept for later flats."""

    def __init__(self, chip: CalibratedChip[Any]) -> None:
        self._chip = chip
        self._dark: tuple[Stack, Readout] | None = None

    def dark(self, run: Run, afterwards: int) -> list[Frame]:
        """Take the dark and set the offsets, if the chip allows.

        Return `afterwards` corrected darks.
        """
        self._check_fits(afterwards)
        with run.session(Budget(FRAMES + afterwards, 1)):
            run.stage("Dark")
            before = run.setup
            after = self._chip.fit_dark(before, *_cleaned(run, self._take_dark(run)))
            run.load(after)
            if after is not before:
                run.bench.edit(self._chip.as_measured_now(after))
            return list(run.frames(_at_most(run, afterwards)))

    def flat(self, run: Run, afterwards: int) -> list[Frame]:
        """Returns so many darks under the result, if the lamp can be switched off for them."""
        bench, before = run.bench, run.setup
        self._check_fits(afterwards)
        with run.session(Budget(2 * FRAMES + afterwards, 2)):
            run.stage("Flat")
            lit = self._take(run)
            if not (self._dark and self._dark[1].drives_like(bench.configuration)):
                self._find_dark(run)
            assert self._dark
            dark, lit = _cleaned(run, self._dark[0], lit)
            problem = even_light.saturated(lit) or even_light.uneven(dark, lit)
            noise_lsb = math.hypot(*(even_light.noise_lsb(x) / x.frames**0.5 for x in (dark, lit)))
            least_lsb = min(LEAST_SIGNAL * self._chip.full_scale, noise_lsb / MOST_GAIN_NOISE)
            if lit.brightest_lsb(dark) < least_lsb:
                problem = "The flat is hardly brighter than the dark. Turn the light up."
            if problem := problem or even_light.stray_light(bench, dark, lit):
                raise CheckError(problem)
            if note := even_light.light_note(bench, dark, lit):
                log.warning("%s", note)
            run.stage("Solve")
            run.load(self._chip.as_measured_now(self._chip.fit_flat(before, dark, [lit], {})))
            result = {"quick": True, "defects": len(bench.configuration.defects)}
            record(bench, "flat", result)
            if not bench.light.programmable:
                return []
            run.set_light(0)
            return list(run.frames(afterwards))

    def _check_fits(self, afterwards: int) -> None:
        frames_bytes = afterwards * np.dtype(self._chip.dtype).itemsize
        check_fits("A quick flat field", self._chip.shape, max(FLAT_PIXEL_BYTES, frames_bytes), 2)

    def _take(self, run: Run) -> Stack:
        run.load(self._chip.as_delivered(run.setup))
        return run.take(_at_most(run, FRAMES))

    def _take_dark(self, run: Run) -> Stack:
        if run.bench.light.programmable:
            run.set_light(0)
        dark = self._take(run)
        # A manual lamp is not asked for, so there the quick flat has the last word.
        flat = even_light.flat_for_dark(run, dark) if run.bench.light.programmable else None
        if problem := even_light.leak(run.bench, dark, flat):
            raise CheckError(problem)
        if note := even_light.light_note(run.bench, dark, flat):
            log.warning("%s", note)
        self._dark = dark, run.bench.configuration
        return dark

    def _find_dark(self, run: Run) -> None:
        source = run.bench.source
        if run.bench.light.programmable:
            self._take_dark(run)
        elif isinstance(source, Playback) and (frames := known_dark(source.clip)):
            position = source.position
            try:
                source.seek(frames.start)
                self._take_dark(run)
            finally:
                source.seek(position)
        else:
            raise CheckError(NO_DARK)


def _cleaned(run: Run, *stacks: Stack) -> list[Stack]:
    cleaned, notes = without_hits(stacks)
    for note in notes:
        log.info("%s", note)
    return [*without_padding(run.validator.data_path.padding, *cleaned)]


def _at_most(run: Run, frames: int) -> int:
    """A file has only so many in one light, and all of those are worth having."""
    source = run.bench.source
    return len(source.level) if isinstance(source, Playback) else frames


def quick_response(run: Run) -> Baseline[Any]:
    """The uncorrected array's mean against the light, closely spaced where that is low."""
    bench, before, points = run.bench, run.bench.calibration, []
    if not bench.light.programmable:
        raise InputError("This sweeps the lamp, which is manual. Use the Linearity wizard.")
    good = good_pixels(bench.chip.pixels, bench.configuration.defects)
    with run.session(Budget(RESPONSE_LEVELS * RESPONSE_FRAMES, RESPONSE_LEVELS)):
        run.stage("Sweep")
        run.load(bench.chip.uncorrected(before.setup))
        for level in (TOP_LIGHT * np.linspace(0, 1, RESPONSE_LEVELS) ** 2).tolist():
            run.set_light(level)
            if not even_light.saturated(stack := run.take(RESPONSE_FRAMES)):
                values_lsb = stack.mean[good]
                points.append((stack.light, values_lsb.mean(), values_lsb.std()))
        bench.restore(before)
    if len(points) < RESPONSE_LEVELS / 2 or not np.ptp(points, axis=0)[:2].all():
        raise CheckError("Too few levels gave a usable signal. Check the lamp and the exposure.")
    light, value_lsb, spread_lsb = np.array(sorted(points)).T
    return Baseline(before.setup, Response(light, value_lsb), spread_lsb)
