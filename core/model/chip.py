"""What a chip family supplies. Everything above this seam works for any chip."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.files.csv_tables import SetupTable
from sensorbench.core.model.knobs import Parameter, S, Step
from sensorbench.core.model.results import Plot
from sensorbench.core.model.tuner import Tuner
from sensorbench.core.model.views import PLAIN, View
from sensorbench.core.model.waveforms import Trace
from sensorbench.core.procedures.light_sweeps import LIGHT_SWEEPS
from sensorbench.core.procedures.measurements import Kind
from sensorbench.hw.arrays import Bools, Floats, Numbers, Samples
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError
from sensorbench.hw.program.steps import TimingProgram

if TYPE_CHECKING:
    from sensorbench.core.bench.run import Procedure, Run
    from sensorbench.core.procedures.selftest import Check


@dataclass(frozen=True, eq=False)
class Configuration:
    """A setup made ready to run: what goes to the board, and how to read what comes back."""

    program: TimingProgram
    decode: Callable[[Samples], Numbers]  # To linear values in row-major order.
    saturation: int  # What every good pixel reads when overexposed.
    chain: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    defects: Mapping[int, str] = field(default_factory=dict)  # Row-major index to kind.
    # The host's part of the calibration, given the decoded frame and the words that it came from.
    correct: Callable[[Numbers, Samples], Floats] | None = None
    plots: Callable[[], Sequence[Plot]] = tuple  # What there is to see of it as it runs.


class Chip(ABC, Generic[S]):
    """A description bound to its family. `S` is the family's immutable setup."""

    name: str
    title = ""
    shape: tuple[int, int]
    bits: int
    dtype: type[np.number[Any]] = np.uint16
    scans_lines = False  # The rows of a frame are lines that one row of columns made in turn.
    dark_limit_lsb = math.inf  # A median above this means that light leaks in.
    default_setup: S
    timing_parameters: Sequence[Parameter[S]]
    steps: Sequence[Step]
    tuner: Tuner[S]
    measurements: Mapping[str, Kind] = LIGHT_SWEEPS
    views: Sequence[View] = (PLAIN,)
    tables: Mapping[str, SetupTable[S]] = {}
    linear_model_caveat = ""  # Where it breaks the model of EMVA 1288.
    self_check_frames = 0
    opens_in_true_time = False  # The waveform panel, that is.

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def site_shape(self) -> tuple[int, int]:
        """Of the things that differ from each other: pixels, or a line sensor's columns."""
        return (1, self.shape[1]) if self.scans_lines else self.shape

    @property
    def sites(self) -> int:
        return math.prod(self.site_shape)

    @property
    def site_name(self) -> str:
        return "column" if self.scans_lines else "pixel"

    @property
    def full_scale(self) -> int:
        return (1 << self.bits) - 1

    @property
    def parameters(self) -> dict[str, Parameter[S]]:
        every = [*self.timing_parameters, *self.tuner.parameters]
        return {parameter.key: parameter for parameter in every}

    def with_settings(self, setup: S, values: Mapping[str, float | str]) -> S:
        """The setup with parameters changed by name, in the order given."""
        known = self.parameters
        for key, value in values.items():
            if key not in known:
                raise InputError(f"There is no setting '{key}'. Choose from {', '.join(known)}.")
            setup = known[key].apply(setup, value)
        return setup

    def procedures(self, steps: Sequence[str], options: Mapping[str, Any]) -> list[Procedure]:
        """What carries out these calibration steps, in the order that it must run."""
        known = {step.name: step for step in self.steps}
        if "all" in steps and "all" not in known:
            steps = [*known, *(name for name in steps if name != "all")]
        for name in steps or [""]:
            if not isinstance(name, str) or name not in known:
                raise InputError(
                    f"{self.name} has no calibration step '{name}'. Choose from {', '.join(known)}."
                )
        offered = {option.key: option for name in steps for option in known[name].options}
        for key, value in options.items():
            if key not in offered:
                raise InputError(f"{' and '.join(steps)} takes no option {key}. Leave it out.")
            if value not in (allowed := offered[key].choices.values()):
                listed = ", ".join(str(choice) for choice in allowed if choice is not None)
                raise InputError(f"{key} cannot be {value!r}. Choose from {listed}.")
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
        return self.make_procedures(set(steps), plain)

    @abstractmethod
    def configure(self, setup: S) -> Configuration:
        """Raises InputError if the setup cannot run."""

    @abstractmethod
    def uncorrected(self, setup: S) -> S:
        """With every correction switched off."""

    @abstractmethod
    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[Procedure]:
        """The family's part of `procedures`, given steps and options that are known to be good."""

    @abstractmethod
    def fit_flat(
        self, setup: S, dark: Stack, lit: Sequence[Stack], options: Mapping[str, Any]
    ) -> S:
        """The flat field that follows from uncorrected stacks. It needs no bench."""

    def make_rig(self, options: EmulatorOptions) -> Rig:
        """An emulated bench with a die of this kind."""
        raise InputError(f"{self.name} has no emulated die. Give the URL of a board.")

    def self_checks(self, run: Run) -> Iterator[Check]:
        """The family's part of the self-test."""
        return iter(())

    def warnings(self, setup: S) -> list[str]:
        """What the operator should know about a setup that does run."""
        return []

    def timing_facts(self, setup: S) -> dict[str, Any]:
        """The family's own keys for `timing --json`."""
        return {}

    def opening_steps(self, program: TimingProgram) -> tuple[int, int]:
        """The part of the program that tells most at a glance."""
        return 0, len(program.steps)

    def pixel_traces(self, setup: S, program: TimingProgram, pixel: int, value: int) -> list[Trace]:
        """What went on inside a pixel that read `value`, worked out from the program."""
        return []

    def carried_over(self, old: Chip[Any], setup: Any) -> S:
        """A setup from before the description was edited. Raises ValueError if it does not fit."""
        return self.decode_setup(old.encode_setup(setup))

    @abstractmethod
    def encode_setup(self, setup: S) -> dict[str, Any]:
        """The family's keys in a calibration file."""

    @abstractmethod
    def decode_setup(self, fields: Mapping[str, Any]) -> S:
        """Raises ValueError or msgspec.ValidationError, with the cause, on bad fields."""
