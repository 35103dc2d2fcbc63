"""The time-mode family, as the bench sees it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Run
from sensorbench.core.io.toml_files import convert
from sensorbench.core.model.checks import Check
from sensorbench.core.model.parameters import Parameter, Step
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.model.waveforms import Trace
from sensorbench.core.papers.timemode import state, storage
from sensorbench.core.papers.timemode import timing as timings
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.pixel_traces import pixel_traces
from sensorbench.core.papers.timemode.program import PHASE_KEYS
from sensorbench.core.papers.timemode.selftest import check_frames, self_checks
from sensorbench.core.papers.timemode.state import Setup
from sensorbench.core.papers.timemode.steps.flat import FlatCalibration
from sensorbench.core.papers.timemode.steps.linearity import LinearityCalibration
from sensorbench.core.papers.timemode.tuning.parameters import timing_parameters
from sensorbench.core.papers.timemode.tuning.tables import setup_tables
from sensorbench.core.papers.timemode.tuning.tuner import TimeModeTuner
from sensorbench.core.procedures.calibration import FLAT_METRICS, CalibrationStep
from sensorbench.core.procedures.flat_field.acquire import FLAT_OPTIONS
from sensorbench.core.sensors.driven import DrivenChip, rescaled
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.program.steps import TimingProgram

DARK_MAX_SHARE = 0.01
DARK_MAX_LSB = 5  # The limit on a chip of so few bits that this is more.
END_STEPS = 84


def make_chip(fields: Mapping[str, Any]) -> "TimeModeChip":
    return TimeModeChip(convert(fields, TimeModeDescription))


class TimeModeChip(DrivenChip[Setup]):
    any_pin_may_move = True
    phase_keys = PHASE_KEYS
    linear_model_caveat = (
        "A time-mode pixel breaks the standard's linear model: it times a fixed charge, so its "
        "noise grows as the signal and not as its root. Figures in electrons have no meaning."
    )

    def __init__(self, description: TimeModeDescription) -> None:
        self.description = description
        self.name = description.name
        self.title = description.title
        self.shape = description.rows, description.columns
        self.bits = description.bits
        self.default_setup = Setup(
            timings.nominal_timing(description), Correction.neutral(self.bits, self.pixels)
        )
        self.timing_parameters = timing_parameters(description)
        self.steps = _steps(self.bits)
        self.tuner = TimeModeTuner(description)
        self.tables = setup_tables(description)
        self.self_check_frames = check_frames(description)
        self.dark_limit_lsb = max(DARK_MAX_SHARE * self.full_scale, DARK_MAX_LSB)

    def at_clock(self, clock_hz: int) -> "TimeModeChip":
        chip = self.description
        if clock_hz == chip.clock_hz:
            return self
        timing = rescaled(chip.timing, chip.clock_hz, clock_hz, least={"ramp_step_clocks": 2})
        return TimeModeChip(msgspec.structs.replace(chip, clock_hz=clock_hz, timing=timing))

    def configure(self, setup: Setup) -> Configuration:
        return state.configure(self.description, setup)

    def uncorrected(self, setup: Setup) -> Setup:
        return setup.uncorrected()

    def is_tuned_on_chip(self, setup: Setup) -> bool:
        return setup.timing.intervals is not None or setup.timing.ramp_volts is not None

    def no_gain_reason(self, setup: Setup) -> str:
        return "A time-mode pixel counts the time to a fixed charge, so it has no gain in DN/e-."

    def make_rig(self, options: EmulatorOptions) -> Rig:
        return self.description.make_rig(options)

    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[CalibrationStep]:
        # The flat field is measured last, since any change of timing outdates it.
        steps = steps | {"linearity", "flat"} if "all" in steps else steps
        method = options.get("method", "default")
        order = [step for step in ("linearity", "ramp", "flat") if step in steps]
        flat = FlatCalibration(chip=self.description, **options) if "flat" in steps else None
        # Flats can verify the linearity only if nothing changes the timing after it.
        sharing = flat if order == ["linearity", "flat"] else None
        procedures: list[CalibrationStep] = [
            LinearityCalibration(self.description, step, method, step == order[-1], sharing)
            for step in order
            if step != "flat"
        ]
        return [*procedures, flat] if flat else procedures

    def fit_flat(
        self, setup: Setup, dark: Stack, lit: Sequence[Stack], options: Mapping[str, Any]
    ) -> Setup:
        return FlatCalibration(chip=self.description, **options).fit(setup, dark, lit)

    def self_checks(self, run: Run) -> Iterator[Check]:
        return self_checks(self.description, run)

    def warnings(self, setup: Setup) -> list[str]:
        found = [timings.join_warning(setup.timing)]
        if self.is_flat_outdated(setup):
            found.append(
                "The flat field is out of date: it was measured with other intervals or "
                "another ramp. Calibrate flat again."
            )
        return [warning for warning in found if warning]

    def is_flat_outdated(self, setup: Setup) -> bool:
        digest = state.timing_digest(self.description, setup.timing)
        return bool(setup.flat and setup.flat.timing_digest != digest)

    def opening_steps(self, program: TimingProgram) -> tuple[int, int]:
        return max(0, len(program.steps) - END_STEPS), len(program.steps)

    def timing_facts(self, setup: Setup) -> dict[str, Any]:
        return {
            "intervals": timings.intervals(self.description, setup.timing).tolist(),
            "ramp_volts": timings.ramp_volts(self.description, setup.timing).round(6).tolist(),
        }

    def pixel_traces(
        self, setup: Setup, program: TimingProgram, pixel: int, value: int
    ) -> list[Trace]:
        return pixel_traces(self.description, setup.active, program, pixel, value)

    def encode_setup(self, setup: Setup) -> dict[str, Any]:
        return storage.encode(setup)

    def decode_setup(self, fields: Mapping[str, Any]) -> Setup:
        return storage.decode(self.description, fields)


def _steps(bits: int) -> list[Step]:
    method = Parameter(
        "method",
        "Method",
        "The default gives the better result. The published recipe is there to compare with.",
        options={"Default": "default", "Published recipe": "paper"},
    )
    split = Parameter(
        "offset_bits",
        "Bus split",
        "How many of the bus lines correct offset. The others correct gain.",
        options={"Choose for me": None}
        | {f"{bits - k} gain + {k} offset bits": k for k in range(bits + 1)},
    )
    return [
        Step(
            "flat",
            "Flat field",
            "Removes the fixed pattern. The bench measures every pixel in the dark and in even "
            "light, works out its gain and offset codes, loads them into the chip and checks "
            "them on fresh frames.",
            (method, split, *FLAT_OPTIONS),
            (*FLAT_METRICS, "inl_lsb"),
        ),
        Step(
            "linearity",
            "Linearity",
            "Straightens the response. The bench sweeps the light, moves each clock pulse and "
            "each level of the ramp to where it belongs, and checks the result with another sweep.",
            (method,),
            ("inl_lsb", "fpn_lsb"),
        ),
        Step(
            "ramp",
            "Ramp",
            "Straightens the response in low light alone. The bench tunes the ramp's levels, so "
            "that voltage mode continues the line of time mode. The intervals stay as they are.",
            (method,),
            ("low_light_inl_lsb", "inl_lsb", "fpn_lsb"),
        ),
        Step(
            "all",
            "Full calibration",
            "Straightens the response and then removes the fixed pattern. The order matters: "
            "new intervals would outdate a flat field.",
            (method, split, *FLAT_OPTIONS),
            (*FLAT_METRICS, "inl_lsb"),
        ),
    ]
