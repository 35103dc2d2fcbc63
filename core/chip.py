"""What a chip family supplies. Everything above this seam works for any chip."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic

from sensorbench.core.controls import Parameter, S, Step
from sensorbench.core.tuner import Tuner
from sensorbench.core.waveforms import Trace
from sensorbench.hw.arrays import Bools, Samples
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.rig import Rig
from sensorbench.hw.errors import InputError
from sensorbench.hw.program import TimingProgram

if TYPE_CHECKING:
    from sensorbench.core.procedure import Procedure, Run
    from sensorbench.core.selftest import Check


@dataclass(frozen=True, eq=False)
class Configuration:
    """A setup made ready to run: what goes to the board, and how to read what comes back."""

    program: TimingProgram
    chain: Bools
    decode: Callable[[Samples], Samples]
    saturation: int  # What every good pixel reads when overexposed.
    defects: Mapping[int, str]  # Row-major index to kind.


class Chip(ABC, Generic[S]):
    """A description bound to its family. `S` is the family's immutable setup."""

    name: str
    title: str
    shape: tuple[int, int]
    bits: int
    default_setup: S
    timing_parameters: Sequence[Parameter[S]]
    steps: Sequence[Step]
    tuner: Tuner[S]
    self_check_frames: int

    @property
    def pixels(self) -> int:
        return self.shape[0] * self.shape[1]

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
        for name in steps or [""]:
            if name not in known:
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
        return self.make_procedures(set(steps), options)

    @abstractmethod
    def configure(self, setup: S) -> Configuration:
        """Raises InputError if the setup cannot run."""

    @abstractmethod
    def make_rig(self, options: EmulatorOptions) -> Rig:
        """An emulated bench with a die of this kind."""

    @abstractmethod
    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[Procedure]:
        """The family's part of `procedures`, given steps and options that are known to be good."""

    @abstractmethod
    def self_checks(self, run: Run) -> Iterator[Check]:
        """The family's part of the self-test: what can be told without light."""

    @abstractmethod
    def warnings(self, setup: S) -> list[str]:
        """What the operator should know about a setup that does run."""

    @abstractmethod
    def timing_facts(self, setup: S) -> dict[str, Any]:
        """The family's own keys for `timing --json`."""

    @abstractmethod
    def pixel_traces(self, setup: S, program: TimingProgram, pixel: int, value: int) -> list[Trace]:
        """What went on inside a pixel that read `value`, worked out from the program."""

    @abstractmethod
    def encode_setup(self, setup: S) -> dict[str, Any]:
        """The family's keys in a calibration file."""

    @abstractmethod
    def decode_setup(self, fields: Mapping[str, Any]) -> S:
        """Raises ValueError or msgspec.ValidationError, with the cause, on bad fields."""
