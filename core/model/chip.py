"""What a chip family supplies. Everything above this seam works for any chip."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

from sensorbench.core.analysis.logarithmic import LOGARITHMIC
from sensorbench.core.analysis.plots import Plot
from sensorbench.core.model.exposure import ExposureSetting, named_exposure
from sensorbench.core.model.parameters import S, Setting, no_setting
from sensorbench.core.model.rails import Rail
from sensorbench.core.model.sameness import same
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.model.tables import SetupTable
from sensorbench.core.model.tuner import Tuner
from sensorbench.hw.arrays import Floats, Numbers, Samples
from sensorbench.hw.instruments.setting_tables import WAVELENGTH


class Leverage(NamedTuple):
    """The share of a frame's noise that its own correction takes out again."""

    on_fpn: float
    on_prnu: float


@dataclass(frozen=True, eq=False)
class Readout:
    """A setup made ready to run: how to take the values of its frames."""

    saturation: int  # What every good pixel reads when overexposed.
    defects: Mapping[int, str] = field(default_factory=dict)  # Row-major index to kind.
    # The host's part of the calibration, given the decoded frame and the words that it came from.
    correct: Callable[[Numbers, Samples], Floats] | None = None
    plots: Callable[[], Sequence[Plot]] = tuple  # What there is to see of it as it runs.
    mosaic: str = ""
    # Of frames in files that the correction was fitted to, by their checksums.
    leverage: Mapping[int, Leverage] = field(default_factory=dict)

    @property
    def digest(self) -> int:
        """A checksum of the timing and the settings that a flat field depends on."""
        return 0

    def drives_like(self, other: Readout) -> bool:
        """Whether the die is driven the same under both, whatever the host does afterwards."""
        return self.digest == other.digest


class Chip(Sensor, ABC, Generic[S]):
    """A sensor with all that can be set on it. `S` is its family's immutable setup.

    What only some chips have comes with further bases: `SequencedChip` and `CalibratedChip`.
    """

    default_setup: S
    timing_parameters: Sequence[Setting[S]]
    tuner: Tuner[S]
    tables: Mapping[str, SetupTable[S]] = {}
    rails: tuple[Rail, ...] = ()  # In the order that they come up.

    @property
    def driving_parameters(self) -> Sequence[Setting[S]]:
        """The settings that act on the die, and not on the host."""
        return self.timing_parameters

    @property
    def parameters(self) -> dict[str, Setting[S]]:
        every = [*self.driving_parameters, *self.tuner.parameters]
        return {parameter.key: parameter for parameter in every}

    @property
    def exposure(self) -> ExposureSetting[S] | None:
        return named_exposure(self.timing_parameters)

    def with_settings(self, setup: S, values: Mapping[str, float | str]) -> S:
        """The setup with parameters changed by name, in the order given."""
        known = self.parameters
        for key, value in values.items():
            if key not in known:
                raise no_setting(key, known)
            setup = known[key].apply(setup, value)
        return setup

    @abstractmethod
    def configure(self, setup: S) -> Readout:
        """Raises InputError if the setup cannot run."""

    def check_setup(self, setup: S) -> None:
        """Raises InputError as `configure` does."""
        self.configure(setup)

    @abstractmethod
    def uncorrected(self, setup: S) -> S:
        """Return the setup with every correction switched off."""

    def is_tuned_on_chip(self, setup: S) -> bool:
        """Whether it has a correction that `uncorrected` leaves, such as trims or a tuned ramp."""
        return False

    def takes_calibration_of(self, name: str) -> bool:
        """Whether it accepts the calibration of another chip of the same size."""
        return False

    def warnings(self, setup: S) -> list[str]:
        """List the warnings for a setup that can run."""
        return []

    def is_flat_outdated(self, setup: S) -> bool:
        """Whether its flat field was measured under timing or settings that have changed since."""
        return False

    def settings_digest(self, setup: S, without: str = "") -> int:
        """Compute a checksum of the settings that drive the die, without the correction."""
        knobs = (knob for knob in self.driving_parameters if knob.key != without)
        values = (f"{knob.key}={knob.get(setup):.6g}" for knob in knobs)
        return zlib.crc32(" ".join(values).encode(errors="replace"))

    def conversion_digest(self, setup: S) -> int:
        """The same for the settings that the conversion gain may depend on."""
        if knob := self.parameters.get(WAVELENGTH):  # A driver may set its light's too.
            setup = knob.put(setup, knob.get(self.default_setup))
        exposure = self.exposure
        is_plain = exposure and not exposure.scales_values(setup)
        return self.settings_digest(setup, exposure.knob.key if exposure and is_plain else "")

    def correction_slope(self, setup: S) -> float:
        """The factor by which the host's correction multiplies a small signal."""
        return 1.0

    def no_gain_reason(self, setup: S) -> str:
        """Say why its values are not proportional to a charge, or nothing if they are."""
        return LOGARITHMIC if self.is_logarithmic else ""

    def is_same_setup(self, a: S, b: S) -> bool:
        return same(a, b)

    def carried_over(self, old: Chip[Any], setup: Any) -> S:
        """A setup from before the description was edited. Raises ValueError if it does not fit."""
        return self.decode_setup(old.encode_setup(setup))

    @abstractmethod
    def encode_setup(self, setup: S) -> dict[str, Any]:
        """The family's keys in a calibration file. A long list of codes may be an array."""

    @abstractmethod
    def decode_setup(self, fields: Mapping[str, Any]) -> S:
        """Raises ValueError or msgspec.ValidationError, with the cause, on bad fields."""
