"""A single-slope sensor, as the bench sees it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sensorbench.core.bench.run import Run
from sensorbench.core.families.described import selftest
from sensorbench.core.families.described.description import Description
from sensorbench.core.families.described.parameters import Parameters
from sensorbench.core.families.described.sequence import build_program, longest_ramp
from sensorbench.core.families.emulated import Emulated
from sensorbench.core.families.host.chip import HostCorrectedChip
from sensorbench.core.families.host.setup import HostSetup
from sensorbench.core.files.toml_files import convert
from sensorbench.core.model.checks import Check
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.procedures.selftest import OwnChecks
from sensorbench.hw.arrays import Numbers, Samples
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.codes import decoding

DARK_MAX_SHARE = 0.25  # The file does not say where black is.


def make_chip(fields: Mapping[str, Any]) -> "SingleSlopeChip":
    return SingleSlopeChip(convert(fields, Description))


class SingleSlopeChip(HostCorrectedChip, OwnChecks, Emulated):
    self_check_frames = selftest.CHECK_FRAMES

    def __init__(self, description: Description) -> None:
        self.description = description
        self.name, self.title = description.name, description.title
        self.shape, self.bits = (description.rows, description.columns), description.bits
        words = description.words_by_value()
        self._top = min(len(words) - 1, description.readout.saturation or len(words))
        if (description.readout.saturation or 0) >= 1 << self.bits:
            raise InputError(
                f"readout.saturation is more than {self.bits} bits hold. Lower it, or raise bits."
            )
        self.dark_limit_lsb = DARK_MAX_SHARE * self._top
        self._values = np.minimum(decoding(words, self.bits), self._top)
        order = np.argsort(description.pixels_by_sample())
        self._samples_by_pixel = None if (np.diff(order) == 1).all() else order
        self._parameters = Parameters(description)
        super().__init__(self._parameters.knobs)
        # A mistake in the emulator's table should show when the file is read, on any board.
        description.emulated_model()
        description.emulated_pin("reset")
        description.emulated_pin("count")

    @property
    def full_scale(self) -> int:
        return self._top

    def warnings(self, setup: HostSetup) -> list[str]:
        steps = longest_ramp(self.description.sequence, self._parameters.scope(setup))
        short = (
            f"The ramp has {steps} steps, and {self.bits} bits count to {self._top}. "
            "If the counter steps with the ramp, raise its repeat, or set readout.saturation to it."
        )
        unsaid = self.description.readout.saturation is None
        return ([short] if unsaid and 0 < steps < self._top - 1 else []) + super().warnings(setup)

    def configure_chip(self, setup: HostSetup) -> Configuration:
        program = build_program(self.description, self._parameters.scope(setup))
        return Configuration(program, self._decode, self._top)

    def make_rig(self, options: EmulatorOptions) -> Rig:
        return self.description.make_rig(self.configure_chip(self.default_setup).program, options)

    def self_checks(self, run: Run) -> Iterator[Check]:
        return selftest.self_checks(run, self._values, self.bits)

    def _decode(self, words: Samples) -> Numbers:
        order = self._samples_by_pixel
        return self._values.take(words if order is None else words.take(order))
