"""The two-step family, as the bench sees it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from sensorbench.core.bench.run import Run
from sensorbench.core.io.toml_files import convert
from sensorbench.core.model.checks import Check
from sensorbench.core.model.exposure import ExposureSetting
from sensorbench.core.model.parameters import Parameter, Step
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.model.tuner import Action
from sensorbench.core.model.views import View
from sensorbench.core.model.waveforms import Trace
from sensorbench.core.papers.twostep import program as programs
from sensorbench.core.papers.twostep import selftest
from sensorbench.core.papers.twostep.adc_test import AdcTest, TableCalibration
from sensorbench.core.papers.twostep.dac_yield import DacYield
from sensorbench.core.papers.twostep.decoder import TwoStepDecoder
from sensorbench.core.papers.twostep.description import TwoStepDescription
from sensorbench.core.papers.twostep.knobs import (
    CORRECTION,
    TABLE,
    TRIM,
    WHOLE_CODES,
    extension_knob,
    line_rate_knob,
)
from sensorbench.core.papers.twostep.sensor_inl import SENSOR_INL
from sensorbench.core.procedures.calibration import CalibrationStep
from sensorbench.core.sensors.driven import rescaled
from sensorbench.core.sensors.host.chip import FLAT_STEP, HostCorrectedChip
from sensorbench.core.sensors.host.flat import HostFlatCalibration
from sensorbench.core.sensors.host.knobs import EMULATED_BIASES
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.emulator.biases import off_default
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.families.twostep import pins as twostep
from sensorbench.hw.families.twostep.pins import CODES, SECTION_LSB, SECTIONS
from sensorbench.hw.program.steps import TimingProgram

WINDOW_BITS = 8
DARK_LIMIT_LSB = 160
TABLE_STEP = Step(
    "linearity",
    "Calibration column",
    "Measures how far the calibration column's table is from the one that joins the converter's "
    "sections, and stores that. The bench checks the result by code density. It needs no light.",
    (
        Parameter(
            "method",
            "Method",
            "The default trusts the board's DAC to be linear, and the published recipe the die's.",
            options={
                "Against the board's DAC": "default",
                "From the calibration column, as published": "paper",
            },
        ),
    ),
    ("inl_lsb",),
)


def make_chip(fields: Mapping[str, Any]) -> "TwoStepChip":
    return TwoStepChip(convert(fields, TwoStepDescription))


class _FlatCalibration(HostFlatCalibration):
    def _tables(self, run: Run, setup: HostSetup) -> dict[str, list[float]]:
        """Scripts read the whole table here, of which only the trim is stored."""
        whole = run.bench.calibration.results.get("linearity", {}).get("table_lsb")
        return ({TABLE: whole} if whole and setup.tables else {}) | super()._tables(run, setup)


class TwoStepChip(HostCorrectedChip):
    bits = 12
    dtype = np.float32
    scans_lines = True
    flat_calibration = _FlatCalibration(frames=16, dark_frames=16)
    linear_model_caveat = (
        "The rows of this line sensor are successive lines, so only the column parts of DSNU and "
        "PRNU are the die's."
    )
    opens_in_true_time = True
    any_pin_may_move = True
    phase_keys = programs.PHASE_KEYS
    dark_limit_lsb = DARK_LIMIT_LSB
    self_check_frames = selftest.CHECK_FRAMES

    def __init__(self, description: TwoStepDescription) -> None:
        self.description = description
        self.name, self.title = description.name, description.title
        self.shape = description.lines_per_frame, description.columns
        self.table_lengths = {TABLE: SECTIONS, TRIM: SECTIONS}
        self._rate, self._extension = line_rate_knob(description), extension_knob(description)
        super().__init__((self._rate, self._extension, *EMULATED_BIASES), (CORRECTION, WHOLE_CODES))
        self.steps = (FLAT_STEP, TABLE_STEP)
        self.own_measurements = {
            "adc": AdcTest(description),
            "dac": DacYield(),
            "sensor_inl": SENSOR_INL,
        }
        self.views = [View("All 12 bits"), *map(_window, range(self.bits - WINDOW_BITS, -1, -1))]
        follow = Action[HostSetup](
            "Use the running table",
            "Forget what the wizard stored, and follow the calibration column alone.",
            lambda setup: replace(setup, tables={}),
            lambda setup: bool(setup.tables),
        )
        self.tuner.actions = (*self.tuner.actions, follow)

    def at_clock(self, clock_hz: int) -> "TwoStepChip":
        chip = self.description
        if clock_hz == chip.clock_hz:
            return self
        scaled = rescaled(chip, chip.clock_hz, clock_hz)
        return TwoStepChip(msgspec.structs.replace(scaled, clock_hz=clock_hz))

    def configure_chip(self, setup: HostSetup) -> Configuration:
        chip = self.description
        program = programs.picture_program(
            chip, int(self._rate.get(setup)), int(self._extension.get(setup))
        )
        decoder = TwoStepDecoder(chip.columns, setup)
        return Configuration(
            program,
            decoder,
            decoder.saturation,
            plots=decoder.plots,
            emulated_biases=off_default(setup.settings),
        )

    @property
    def exposure(self) -> ExposureSetting[HostSetup]:
        return ExposureSetting(
            self.parameters[self._rate.key],
            lambda setup: self.description.stages / self._rate.get(setup),
            lambda rate, factor: rate / factor,
        )

    def uncorrected(self, setup: HostSetup) -> HostSetup:
        return super().uncorrected(setup).with_values(**{CORRECTION.key: False})

    def make_rig(self, options: EmulatorOptions) -> Rig:
        return self.description.make_rig(options)

    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[CalibrationStep]:
        known: dict[str, CalibrationStep] = {
            "linearity": TableCalibration(self.description, options.get("method", "default")),
            "flat": replace(
                self.flat_calibration, **{k: v for k, v in options.items() if k != "method"}
            ),
        }
        return [procedure for name, procedure in known.items() if name in steps]

    def self_checks(self, run: Run) -> Iterator[Check]:
        return selftest.self_checks(self.description, run)

    def warnings(self, setup: HostSetup) -> list[str]:
        short = self._extension.get(setup) < twostep.EXTENSION_UNIT_LSB
        dead_bands = (
            "Without the ramp's extension, offsets between the references leave dead bands."
        )
        return ([dead_bands] if short else []) + super().warnings(setup)

    def timing_facts(self, setup: HostSetup) -> dict[str, Any]:
        return {
            "conversion_s": programs.conversion_s(
                self.description, int(self._extension.get(setup))
            ),
            "lines_per_s": self._rate.get(setup),
        }

    def step_keys(self, setup: HostSetup, program: TimingProgram, step: int) -> tuple[str, ...]:
        """Name the settings that time a step. Only the first line has named phases."""
        line_steps = len(program.frame) // self.description.lines_per_frame
        return super().step_keys(setup, program, step % line_steps)

    def opening_steps(self, program: TimingProgram) -> tuple[int, int]:
        return 0, program.phases[-1].start

    def pixel_traces(
        self, setup: HostSetup, program: TimingProgram, pixel: int, value: int
    ) -> list[Trace]:
        """Draw the ramp minus an ideal reference. It sweeps the whole range, then one section."""
        steps, lsb_volts = program.steps, self.description.range_volts / CODES
        top_lsb = (value // SECTION_LSB + 1) * SECTION_LSB
        swept_lsb = np.full(len(steps), float(SECTION_LSB))
        coarse, fine = steps.pulses(twostep.COARSE_PIN), steps.pulses(twostep.FINE_PIN)
        swept_lsb[coarse[:, 1]] = CODES
        swept_lsb[fine[:, 0]] = top_lsb - SECTION_LSB - self._extension.get(setup)
        swept_lsb[fine[:, 1]] = swept_lsb[fine[:, 1] + 1] = top_lsb
        held_volts = np.full(len(steps), value * lsb_volts)
        return [
            Trace(
                "reference_volts_modelled",
                "ramp − ref. (modelled)",
                swept_lsb * lsb_volts,
                "V",
                True,
                True,
            ),
            Trace("input_volts_modelled", "input (modelled)", held_volts, "V", of_pixel=True),
        ]


def _window(lowest_bit: int) -> View:
    top = (1 << lowest_bit + WINDOW_BITS) - 1
    return View(f"Bits {lowest_bit + WINDOW_BITS - 1} to {lowest_bit}", levels=(0, top))
