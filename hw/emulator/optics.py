"""The emulated light path: a lamp, a scene, stray light and a meter beside the die."""

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.instruments.light import Meter


class Optics(Meter):
    """The meter in it reads the truth."""

    def __init__(self, shape: scenes.Shape, options: EmulatorOptions) -> None:
        self.level = 0.0
        self.scene = scenes.flat(shape)
        self._options = options
        self._elapsed_s = 0.0
        self._frames = 0
        self._last: tuple[Floats, float, Floats] | None = None

    def read(self) -> float:
        return self._lamp_output() + self._options.stray

    def expose(self, frame_s: float) -> Floats:
        """The irradiance on each pixel for one frame: the same array while nothing changes."""
        picture, output = self.scene(self._frames), self._lamp_output()
        if self._last is None or self._last[0] is not picture or self._last[1] != output:
            self._last = picture, output, picture.ravel() * output + self._options.stray
        self._frames += 1
        self._elapsed_s += frame_s
        return self._last[2]

    def _lamp_output(self) -> float:
        options = self._options
        # Past the top of its parabola a drooping lamp gives no more, and no less.
        level = min(self.level, 0.5 / options.droop) if options.droop > 0 else self.level
        drift = max(0.0, 1 + options.drift * self._elapsed_s)
        return level * (1 - options.droop * level) * options.lamp_gain * drift
