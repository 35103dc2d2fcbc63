"""The live metrics: the frames since the last change, through the arithmetic of `measure noise`."""

import math
import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sensorbench.core.analysis import evenness
from sensorbench.core.analysis.mosaic import period
from sensorbench.core.analysis.noise import LABELS, Figures, noise_figures, residual
from sensorbench.core.analysis.stacks import Stack, StackAccumulator, checksum
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.frame_values import FrameValues, good_on
from sensorbench.core.live.grid import MOST_WHOLE, WHOLE, Grid
from sensorbench.core.live.reference import DarkReference
from sensorbench.core.model.chip import Leverage, Readout
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.hw.arrays import Bools, Floats, Numbers

LEAST_FRAMES = 4
STEADY_FRAMES = 64  # A new tally takes over from the last one once it has so many.
MOST_FRAMES = 256
CALM_FRAMES = 16  # Of even light in a row, before an uneven scene is taken to have gone.
PERIOD_S = 0.2
REST_RATIO = 12  # Between two workings-out, over the time that one takes.
JUMP_RATIO, JUMP_SHARE, JUMP_LSB = 12, 0.01, 0.5
STARTING = "Measuring…"
UNSTEADY = "The light or the scene keeps changing. Hold it still."
ALONE = "The metrics need two or more frames in one light, and this frame is alone."
NO_PIXELS = "The region has no good pixels."
SAMPLED = (
    f"From 1 row and 1 column in {{}}. A box of up to {MOST_WHOLE / 1e6:g} MP uses every pixel."
)
FLATTERED = (
    "The flat field was computed from these frames, so the image looks better than it is. The "
    "metrics allow for that."
)


@dataclass(frozen=True, eq=False)
class LiveReading:
    figures: Figures = field(default_factory=lambda: dict.fromkeys(LABELS))
    reason: str = ""  # Why there are no metrics.
    notes: tuple[str, ...] = ()
    stack: Stack | None = None
    good: Bools | None = None
    grid: Grid | None = None  # The pixels that the stack and the mask are of.
    is_old: bool = False  # Something has changed since.

    @cached_property
    def noise_map(self) -> Floats:
        assert self.stack
        return np.sqrt(self.stack.variance, dtype=np.float32).reshape(self.stack.shape)

    @cached_property
    def pattern_map(self) -> Floats:
        assert self.stack
        assert self.good is not None
        away = self.stack.mean - self.stack.frame_means[0]  # Singles cannot hold 32-bit values.
        return residual(away.reshape(self.stack.shape), self.good, self.stack.mosaic)


class LiveStatistics:
    """The bench's thread feeds it. `reading` is replaced whole, so any thread can read that."""

    def __init__(self, is_live: bool) -> None:
        self.reading = LiveReading(reason=STARTING)
        self.region = WHOLE
        self.is_dark = False  # Whether the lamp is known to be off.
        self.dark = DarkReference()
        self._is_live = is_live
        self._tally: StackAccumulator | None = None
        self._state: tuple[Readout, HostCorrection | None] | None = None
        self._grid = Grid.whole((0, 0))
        self._good: Bools = np.ones(0, bool)
        self._leverages: list[Leverage] = []
        self._least_frames = LEAST_FRAMES
        self._due_s = 0.0
        self._worked_out = 0

    def restart(self, reason: str = "") -> None:
        """Mark the metrics as old. A reason says why no new ones will come."""
        self._tally, self._least_frames = None, LEAST_FRAMES
        has_figures = not (reason or self.reading.reason)
        blank = LiveReading(reason=reason or STARTING)
        self.reading = replace(self.reading, is_old=True) if has_figures else blank

    def put(self, values: FrameValues, aid: HostCorrection | None) -> None:
        frame, limits = values.frame, values.frame.configuration
        if self._state != (limits, aid):
            self._state = limits, aid
            self.restart()
        if not (self._tally or self._choose_pixels(frame)):
            return
        part = values.at(self._grid)
        if self._tally:
            self._tally.add(part)
        else:
            self._tally = StackAccumulator(part, limits.saturation, self._good, limits.mosaic)
            self._leverages, self._worked_out = [], 0
        if self.is_dark and self._is_live:
            self.dark.offer(frame)
        if not self._is_live:
            if limits.leverage:
                self._leverages.append(limits.leverage.get(checksum(frame.pixels), Leverage(0, 0)))
        elif self._has_jumped():
            reason = self.reading.reason
            again = self._least_frames == CALM_FRAMES and (reason or self.reading.is_old)
            self.restart(reason if reason == evenness.UNEVEN else UNSTEADY if again else "")
            self._least_frames = CALM_FRAMES
        elif time.monotonic() >= self._due_s or self._frames in (self._least_frames, MOST_FRAMES):
            self._look(part)

    def settle(self) -> None:
        """Work the metrics out from the frames so far, since no more are coming."""
        if self._tally and self._frames != self._worked_out:
            self._worked_out = self._frames
            if not self._is_live or self._frames >= self._least_frames:
                self.reading = self._work_out(self._tally.stack())

    @property
    def _frames(self) -> int:
        return len(self._tally.frame_means) if self._tally else 0

    def _choose_pixels(self, frame: Frame) -> bool:
        """Take all of a small array, for its maps. Returns whether any pixel is good."""
        grid, mosaic = Grid.whole(frame.pixels.shape), frame.configuration.mosaic
        if grid.size > MOST_WHOLE:
            grid = grid.inside(self.region, math.lcm(2, period(mosaic))).sample(mosaic)
        inside = np.zeros(grid.shape, bool)
        if part := grid.inside(self.region).within(grid):
            part.of(inside)[:] = True
        self._grid, self._good = grid, (inside & good_on(grid, frame)).ravel()
        if not self._good.any():
            self.reading = LiveReading(reason=NO_PIXELS)
        return bool(self._good.any())

    def _has_jumped(self) -> bool:
        """Whether the light has changed unannounced, by more than flicker would explain."""
        assert self._tally
        if self._frames < 2 * LEAST_FRAMES or self._frames % LEAST_FRAMES:
            return False
        means = np.array(self._tally.frame_means)
        usual_lsb = float(np.median(np.abs(np.diff(means))))
        return bool(np.ptp(means) > JUMP_RATIO * usual_lsb + JUMP_SHARE * abs(means[0]) + JUMP_LSB)

    def _look(self, latest: Numbers) -> None:
        assert self._tally
        assert self._state
        start_s, good = time.monotonic(), self._good.reshape(latest.shape)
        # A scene that moves may average out, so one frame is looked at as well.
        found = evenness.structure(latest, good, self._tally.mosaic)
        if not self.is_dark and evenness.is_scene(found, self._state[0].saturation):
            self.restart(evenness.UNEVEN)
            self._least_frames = CALM_FRAMES
        elif self._frames >= self._least_frames:
            self.settle()
            if self.reading.reason:
                self._tally, self._least_frames = None, CALM_FRAMES
            elif self._frames >= MOST_FRAMES:
                self._tally, self._least_frames = None, STEADY_FRAMES
        self._due_s = time.monotonic() + max(PERIOD_S, REST_RATIO * (time.monotonic() - start_s))

    def _work_out(self, stack: Stack) -> LiveReading:
        assert self._state
        (limits, aid), grid, good = self._state, self._grid, self._good
        if stack.frames < 2:
            return LiveReading(reason=ALONE)
        reason, notes = evenness.uniformity_warnings(stack, good, limits.saturation, self.is_dark)
        if reason:
            return LiveReading(reason=reason)
        if self._leverages:
            stack = replace(stack, leverage=float(np.mean([x.on_fpn for x in self._leverages])))
        darks = (stack, stack) if self.is_dark else self.dark.stacks(limits, aid, grid, good)
        figures = noise_figures(stack, good, limits.saturation, *darks or ())
        if (step := grid.rows.step) > 1:
            notes = (SAMPLED.format(step), *notes)
            _allow_for_sampling(figures, grid)
        if stack.leverage > 0:
            notes = (*notes, FLATTERED)
        return LiveReading(figures, "", notes, stack, good, grid)


def _allow_for_sampling(figures: Figures, grid: Grid) -> None:
    """Widen the FPN's uncertainty, since other pixels, rows and columns would give another."""
    if fpn_lsb := figures["fpn_lsb"]:
        counts = {"fpn": grid.size, "row_fpn": len(grid.rows), "column_fpn": len(grid.columns)}
        doubt = sum(2 * (figures[f"{key}_lsb"] or 0) ** 4 / count for key, count in counts.items())
        added_lsb = math.sqrt(doubt) / (2 * fpn_lsb)
        figures["fpn_sigma_lsb"] = math.hypot(figures["fpn_sigma_lsb"] or 0, added_lsb)
