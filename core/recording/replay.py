"""A clip's frames, dressed as a chip's so that the live view can show them."""

import numpy as np

from sensorbench.core.bench.source import Frame
from sensorbench.core.families.host.chip import HostCorrectedChip
from sensorbench.core.families.host.setup import HostSetup
from sensorbench.core.files.clips import Clip
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.sequenced import Configuration
from sensorbench.hw.program.steps import Dac, ProgramBuilder

NEVER_SATURATED = 1 << 62


class ClipChip(HostCorrectedChip):
    """It has only what the live view reads of a chip: no knobs, steps or tuner."""

    def __init__(self, clip: Clip) -> None:
        self.clip = clip
        self.name, self.shape = clip.path.name, (clip.shape[0], clip.shape[1])
        self.bits = min(
            max(int(clip.facts.get("bits", 8 if clip.dtype.itemsize == 1 else 16)), 1), 32
        )
        self.scans_lines = bool(clip.facts.get("scans_lines", False))
        self._calibration = Calibration(self, None)
        builder = ProgramBuilder(1, {}, Dac(1, 1), 0)
        builder.step(1, 0, 0)
        top = np.iinfo(clip.dtype).max if clip.dtype.kind in "iu" else NEVER_SATURATED
        self._configuration = Configuration(
            builder.build(), np.asarray, clip.facts.get("saturation") or top
        )

    def configure_chip(self, setup: HostSetup) -> Configuration:
        return self._configuration

    def frame(self, index: int) -> Frame:
        pixels = np.nan_to_num(self.clip.frame(index), posinf=0, neginf=0)
        return Frame(index, pixels, np.zeros(0, np.uint16), self._calibration, self._configuration)
