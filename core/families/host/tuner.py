"""Tuning a host-side correction by hand."""

from collections.abc import Sequence
from dataclasses import replace

from sensorbench.core.analysis.defects import marked
from sensorbench.core.analysis.stacks import good_pixels
from sensorbench.core.families.host.setup import (
    DARK_LIMITS,
    DARK_STEPS,
    GAIN_LIMITS,
    GAIN_STEPS,
    HostSetup,
)
from sensorbench.core.model.knobs import Parameter
from sensorbench.core.model.tuner import Action, PixelMap, Tuner


class HostTuner(Tuner[HostSetup]):
    def __init__(self, parameters: Sequence[Parameter[HostSetup]]) -> None:
        self.parameters = parameters
        self.maps = (
            PixelMap(
                f"Gain × {GAIN_STEPS}",
                lambda setup: setup.gain_codes,
                lambda setup, codes: replace(setup, gain_codes=codes),
                lambda _: GAIN_LIMITS,
            ),
            PixelMap(
                f"Dark × {DARK_STEPS}",
                lambda setup: setup.dark_codes,
                lambda setup, codes: replace(setup, dark_codes=codes),
                lambda _: DARK_LIMITS,
            ),
        )
        self.actions = (
            Action(
                "Forget the flat field",
                "Set every dark value to 0 and every gain to 1. The other settings stay.",
                lambda setup: replace(
                    HostSetup.neutral(len(setup.gain_codes)), settings=setup.settings
                ),
                lambda setup: setup.measured_under is not None,
            ),
        )

    def readouts(self, setup: HostSetup) -> dict[str, str]:
        good = good_pixels(len(setup.gain_codes), setup.defects)
        dark = setup.dark_codes[good] / DARK_STEPS
        gain = setup.gain_codes[good] / GAIN_STEPS
        return {
            "Dark values": f"mean {dark.mean():.2f}, sigma {dark.std():.2f} LSB",
            "Gains": f"{gain.min():.3f} to {gain.max():.3f}, sigma {gain.std():.2%}",
            "Defects": str(len(setup.defects)),
        }

    def with_defect(self, setup: HostSetup, pixel: int, defective: bool) -> HostSetup:
        return replace(setup, defects=marked(setup.defects, pixel, defective))
