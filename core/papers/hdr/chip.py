"""The multiple-transfer family, as the bench sees it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.bench.run import Run
from sensorbench.core.io.toml_files import convert
from sensorbench.core.model.checks import Check
from sensorbench.core.model.exposure import ExposureSetting
from sensorbench.core.model.parameters import Step
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.model.views import View
from sensorbench.core.model.waveforms import Trace
from sensorbench.core.papers.hdr import decoder, selftest
from sensorbench.core.papers.hdr import program as programs
from sensorbench.core.papers.hdr.calibration import HdrCalibration
from sensorbench.core.papers.hdr.decoder import BEND, DIODE, RATIOS, SCALES
from sensorbench.core.papers.hdr.description import HdrDescription
from sensorbench.core.papers.hdr.knobs import LAST, MULTIPLE, threshold_knob
from sensorbench.core.papers.hdr.measurements import HdrAdcTest, SnrSweep
from sensorbench.core.procedures.calibration import FLAT_METRICS
from sensorbench.core.procedures.flat_field.acquire import FLAT_OPTIONS
from sensorbench.core.procedures.light_sweeps import SNR
from sensorbench.core.sensors.host.chip import HostCorrectedChip
from sensorbench.core.sensors.host.knobs import EMULATED_BIASES
from sensorbench.core.sensors.host.setup import DARK_STEPS, HostSetup
from sensorbench.hw.emulator.biases import off_default
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.families.hdr.pins import PIN, TEST_PORT_LINE, TRANSFERS
from sensorbench.hw.program.steps import TimingProgram

RESET_SLACK_LSB = 6  # No good pixel's reset level is further below the nominal one.
UNSPLIT_DARK_LSB = 0.5  # If it is dark current, 0.5% of the swing at a transfer.
FIRST_TRANSFER_S = 6.25e-6
SNR_LEVELS = 104  # Seven to an octave, to show each dip.
SNR_SWEEP = SnrSweep(
    SNR.name, SNR.title, SNR.method, SNR_LEVELS, SNR.frames, SNR.labels, SNR.analyse, SNR.spacing
)
STEP = Step(
    "flat",
    "Dark, gain and ratios",
    "Removes the fixed pattern, the steps between exposures and the node's compression, on the "
    "host. The bench measures the dark, even light, and several exposures of one light, and checks "
    "the result.",
    FLAT_OPTIONS,
    (*FLAT_METRICS, "nonlinearity_percent"),
)
VIEWS = (
    View(
        "Linear value, log scale", "log2 LSB", scale=lambda v: np.log2(np.maximum(v, 1)), step=0.01
    ),
    View("Linear value"),
    View("Exposure map", "last transfer", decoder.last_transfers, levels=(0, TRANSFERS - 1)),
    View("Reset code", "code", decoder.reset_codes),
    View("Signal code", "code", decoder.signal_codes),
)


def make_chip(fields: Mapping[str, Any]) -> "HdrChip":
    return HdrChip(convert(fields, HdrDescription))


class HdrChip(HostCorrectedChip):
    bits = 15
    dtype = np.int16
    dark_limit_lsb = 10
    corrects_from_words = True
    corrects_dark_current = True
    keeps_black = False
    test_data_lines = TEST_PORT_LINE + 1
    opens_in_true_time = True
    any_pin_may_move = True
    phase_keys = programs.PHASE_KEYS
    views = VIEWS
    linear_model_caveat = (
        "Multiple transfers break the standard's linear model: the gain doubles with each exposure "
        "that is dropped. Figures in electrons hold only with the transfers off."
    )

    def __init__(self, description: HdrDescription) -> None:
        self.description = description
        self.name, self.title = description.name, description.title
        self.shape = description.rows, description.columns
        self.table_lengths = {RATIOS: TRANSFERS, BEND: 1, DIODE: self.pixels}
        self.self_check_frames = 2 + description.rows + TRANSFERS
        self._threshold = threshold_knob(description)
        super().__init__((MULTIPLE, LAST, self._threshold, *EMULATED_BIASES))
        self.steps = (STEP, *self.steps[1:])
        self.flat_calibration = HdrCalibration(
            frames=32, dark_frames=256, threshold_lsb=self._swing_lsb(self.default_setup)
        )
        self.own_measurements = {"snr": SNR_SWEEP, "adc": HdrAdcTest(description)}

    def at_clock(self, clock_hz: int) -> "HdrChip":
        """Return the chip for another clock. Its exposures stretch with the clock's period."""
        same = clock_hz == self.description.clock_hz
        return (
            self if same else HdrChip(msgspec.structs.replace(self.description, clock_hz=clock_hz))
        )

    def configure_chip(self, setup: HostSetup) -> Configuration:
        chip, (first, last) = self.description, self._transfers(setup)
        program = programs.picture_program(chip, first, last, self._threshold.get(setup))
        saturation = max(chip.reset_code - RESET_SLACK_LSB, 1) * int(SCALES[first])
        ratios = setup.tables.get(RATIOS, ())
        series = Series("ratio", np.arange(len(ratios)), 100 * (np.array(ratios) - 1), "points")
        plots = (
            [Plot("Exposure ratios", "Last transfer", "Correction (%)", (series,))]
            if ratios
            else []
        )
        correct = decoder.HdrCorrection(setup, self, saturation)
        return Configuration(
            program,
            decoder.HdrDecoder(saturation),
            saturation,
            correct=correct,
            plots=lambda: plots,
            emulated_biases=off_default(setup.settings),
        )

    @property
    def exposure(self) -> ExposureSetting[HostSetup]:
        """The exposure of a dark pixel, which makes every transfer."""
        return ExposureSetting(
            self.parameters[LAST.key],
            lambda setup: FIRST_TRANSFER_S * 2 ** LAST.get(setup),
            lambda last, factor: last + math.log2(factor),
            lambda setup: float(SCALES[int(LAST.get(setup))]),
        )

    def no_gain_reason(self, setup: HostSetup) -> str:
        text = "The gain doubles with each transfer that is dropped. Set transfers=off."
        return text if MULTIPLE.get(setup) else ""

    def make_rig(self, options: EmulatorOptions) -> Rig:
        return self.description.make_rig(options)

    def self_checks(self, run: Run) -> Iterator[Check]:
        return selftest.self_checks(self.description, run)

    def is_flat_outdated(self, setup: HostSetup) -> bool:
        """No timing changes a pixel's dark value or gain."""
        return False

    def warnings(self, setup: HostSetup) -> list[str]:
        overruns = MULTIPLE.get(setup) and 2 * self._swing_lsb(setup) > self.description.reset_code
        text = "The threshold is so low that the next transfer can overrun the ramp. Raise it."
        found = [text] if overruns else []
        dark_lsb = float(np.median(setup.dark_codes)) / DARK_STEPS
        if setup.corrects and DIODE not in setup.tables and dark_lsb > UNSPLIT_DARK_LSB:
            found.append(
                f"The dark value of {dark_lsb:.1f} LSB is all taken for the node's offset. If it "
                "is dark current, bright pixels read too low. Calibrate flat to tell them apart."
            )
        return found

    def timing_facts(self, setup: HostSetup) -> dict[str, Any]:
        program = self.configure_chip(setup).program
        times_s = program.steps.edges_clocks / program.clock_hz
        reset, *transfers = times_s[program.steps.pulses(PIN["TX_IN"])[:, 1]]
        return {"transfers_s": [round(end - reset, 12) for end in transfers]}

    def pixel_traces(
        self, setup: HostSetup, program: TimingProgram, pixel: int, value: int
    ) -> list[Trace]:
        """An ideal pixel in the light that gives this value."""
        chip, steps, (first, last) = self.description, program.steps, self._transfers(setup)
        node_volts, gate = np.full(len(steps), chip.reset_volts), steps.level(PIN["TX_IN"])
        for m, (_, stop) in zip(
            range(first, last + 1), steps.pulses(PIN["TX_IN"])[1:], strict=True
        ):
            node_volts[stop:] = max(chip.reset_volts - value / int(SCALES[m]) * chip.lsb_volts, 0)
            if node_volts[stop] < self._threshold.get(setup):
                gate[stop:] = False
                break
        return [
            Trace("transfer_gate_modelled", "own TX", gate, of_pixel=True),
            Trace("node_volts_modelled", "node (modelled)", node_volts, "V", of_pixel=True),
        ]

    def _transfers(self, setup: HostSetup) -> tuple[int, int]:
        last = int(LAST.get(setup))
        return 0 if MULTIPLE.get(setup) else last, last

    def _swing_lsb(self, setup: HostSetup) -> float:
        return (
            self.description.reset_volts - self._threshold.get(setup)
        ) / self.description.lsb_volts
