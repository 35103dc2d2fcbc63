"""The dark that the live DSNU and PRNU go by."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sensorbench.core.analysis.stacks import Stack, checksum, summarise
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.frame_values import FrameValues
from sensorbench.core.live.grid import Grid
from sensorbench.core.model.chip import Leverage, Readout
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.hw.arrays import Bools, Numbers

MOST_FRAMES, MOST_PIXELS = 64, 1 << 24
LEAST_FRAMES = 2


def reference_frames(pixels: int) -> int:
    return max(LEAST_FRAMES, min(MOST_FRAMES, MOST_PIXELS // pixels))


class DarkReference:
    """Dark frames for DSNU and PRNU. They are kept raw, to suit any correction on the host."""

    def __init__(self) -> None:
        self._frames: list[Frame] = []
        self._under: Readout | None = None
        self._is_open = False
        self._made: tuple[tuple[object, ...], Bools, tuple[Stack, Stack]] | None = None

    def take(self, frames: Iterable[Frame]) -> None:
        self._is_open = False
        for frame in frames:
            self.offer(frame)

    def offer(self, frame: Frame) -> None:
        """A frame that is known to be dark. The first after `close` begins a new set."""
        if not self._is_open or frame.configuration is not self._under:
            self._frames, self._under, self._is_open = [], frame.configuration, True
        if len(self._frames) < reference_frames(frame.pixels.size):
            self._frames.append(replace(frame))  # Without its corrected values.
            self._made = None

    def close(self) -> None:
        self._is_open = False

    def stacks(
        self, limits: Readout, aid: HostCorrection | None, grid: Grid, good: Bools
    ) -> tuple[Stack, Stack] | None:
        """The dark as it would read now, for DSNU and for PRNU. None if the die is driven anew."""
        made, state = self._made, (limits, aid, grid)
        if made and made[0] == state and np.array_equal(made[1], good):
            return made[2]
        if len(self._frames) < LEAST_FRAMES or not (
            self._under and limits.drives_like(self._under)
        ):
            return None
        stack = summarise(self._values(limits, aid, grid), limits.saturation, good, limits.mosaic)
        shares = [
            limits.leverage.get(checksum(frame.pixels), Leverage(0, 0))
            for frame in self._frames * bool(limits.leverage)
        ]
        on_fpn, on_prnu = np.mean(shares or [Leverage(0, 0)], axis=0).tolist()
        self._made = (
            state,
            good,
            (replace(stack, leverage=on_fpn), replace(stack, leverage=on_prnu)),
        )
        return self._made[2]

    def _values(self, limits: Readout, aid: HostCorrection | None, grid: Grid) -> Iterator[Numbers]:
        for frame in self._frames:
            pixels = frame.pixels
            if isinstance(limits, Configuration) and limits is not self._under:
                pixels = limits.decode(frame.raw).reshape(pixels.shape)
            now = replace(frame, pixels=pixels, configuration=limits)
            yield FrameValues.aided(now, aid).at(grid)
