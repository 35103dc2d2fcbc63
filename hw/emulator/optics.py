"""The emulated light path: a lamp, a scene, stray light and a meter beside the die."""

from collections.abc import Callable

import numpy as np

from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator import scenes
from sensorbench.hw.emulator.constants import LIGHT_M_PER_S, PLANCK_J_S
from sensorbench.hw.emulator.flaws import Stream, stream
from sensorbench.hw.emulator.lamp_model import LampModel
from sensorbench.hw.emulator.options import GREEN_NM, EmulatorOptions
from sensorbench.hw.instruments.light import Meter

FORGOTTEN_SHARE = 1e-9  # Of an old frame, where lag ends.
PIXEL_M2 = 10e-6**2
# Made up, in the shape of a silicon pixel that is lit from the front. By nm.
QUANTUM_EFFICIENCY = {350: 0.1, 400: 0.35, 450: 0.52, 500: 0.6, 550: 0.62, 600: 0.58, 700: 0.43}
QUANTUM_EFFICIENCY |= {800: 0.26, 900: 0.12, 1000: 0.035, 1100: 0.002}


def electrons_per_joule(wavelength_nm: float) -> float:
    efficiency = np.interp(wavelength_nm, [*QUANTUM_EFFICIENCY], [*QUANTUM_EFFICIENCY.values()])
    return float(efficiency) * 1e-9 * wavelength_nm / (PLANCK_J_S * LIGHT_M_PER_S)


class Optics(Meter):
    """The meter stands by the first column. It averages over whole periods of any flicker."""

    unit = "W/m²"

    def __init__(self, shape: scenes.Shape, options: EmulatorOptions) -> None:
        self.glow = LampModel(options)
        self.scene, self.rows = scenes.flat(shape), shape[0]
        self._meter_rng = stream(options, Stream.METER)
        self._frames, self.is_blurred = 0, False
        self._sharp: tuple[Floats, Floats] | None = None
        self._last: tuple[Floats, float, Floats] | None = None
        self._before: tuple[Floats, Floats, float] | None = None
        self.follow(options)

    def scale_to(self, electrons_per_s: float) -> None:
        """Make light 1 the irradiance at which a pixel gathers so many, in green light."""
        self.span = electrons_per_s / electrons_per_joule(GREEN_NM) / PIXEL_M2

    def follow(self, options: EmulatorOptions) -> None:
        """Take a new temperature or wavelength. The lamp gives the same power at any wavelength."""
        self._options, self._last = options, None
        self._response = electrons_per_joule(options.wavelength_nm) / electrons_per_joule(GREEN_NM)

    def read(self) -> float:
        options = self._options
        light = self.glow.slow_part() + options.stray
        return light * self._meter_rng.normal(1, options.meter_noise) + options.meter_offset

    def expose(self, frame_s: float, exposure_s: Callable[[Floats], Floats | float]) -> Floats:
        """The light that each pixel responds to in one frame: the same array while nothing changes.

        `exposure_s` tells how long the die's pixels gather a given light.
        """
        picture, output = self.scene(self._frames), self.glow.slow_part()
        if self._last is None or self._last[0] is not picture or self._last[1] != output:
            self._last = picture, output, self._lit(picture, output)
        light = self._last[2]
        if self.glow.is_restless:
            light = self._lit(picture, self.glow.over(exposure_s(light)))
        self._frames += 1
        self.glow.pass_frame(frame_s)
        return self._lagging(light) if self._options.lag else light

    def _lit(self, picture: Floats, output: Floats | float) -> Floats:
        options = self._options
        if options.blur:
            picture = self._blurred(picture)
        if options.shading:
            picture = picture * np.linspace(1, 1 - options.shading, picture.shape[1])
        light = picture.ravel() * (output * options.sensitivity * self._response)
        light += options.stray * options.sensitivity + options.dark_current * options.heat
        return light

    def _blurred(self, picture: Floats) -> Floats:
        """Apply a Gaussian lens. The slanted edge has it already, from before it was sampled."""
        from scipy.ndimage import gaussian_filter

        if self._sharp is None or self._sharp[0] is not picture:
            self._sharp = picture, gaussian_filter(picture, self._options.blur, mode="nearest")
        return picture if self.is_blurred else self._sharp[1]

    def _lagging(self, light: Floats) -> Floats:
        lag, seen, old_share = self._options.lag, light, 0.0
        if self._before and self._before[1].shape == light.shape:
            given, kept, old_share = self._before
            old_share = lag * (old_share if given is light else 1)
            if old_share > FORGOTTEN_SHARE:
                seen = light + lag * (kept - light)
        self._before = light, seen, old_share
        return seen
