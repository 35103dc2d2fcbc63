"""Bases for chips whose flat field is corrected on the host, and their keys in a calibration."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.io.limits import check_range
from sensorbench.core.model.chip import Chip, Readout
from sensorbench.core.model.parameters import Step
from sensorbench.core.model.sameness import same
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.model.tables import SetupTable
from sensorbench.core.procedures.calibration import FLAT_METRICS, CalibratedChip, CalibrationStep
from sensorbench.core.procedures.flat_field.acquire import FLAT_OPTIONS
from sensorbench.core.sensors.driven import DrivenChip
from sensorbench.core.sensors.host import linearity, on_chip, storage
from sensorbench.core.sensors.host.correction import HostFlat, upper_limit
from sensorbench.core.sensors.host.fit import fit_dark
from sensorbench.core.sensors.host.flat import HostFlatCalibration
from sensorbench.core.sensors.host.knobs import HOST_CORRECTION, Knob
from sensorbench.core.sensors.host.setup import DARK_LIMITS, GAIN_LIMITS, HostSetup
from sensorbench.core.sensors.host.tuner import HostTuner
from sensorbench.hw.arrays import Ints, Numbers

R = TypeVar("R", bound=Readout)
FLAT_STEP = Step(
    "flat",
    "Flat field",
    "Removes the fixed pattern, on the host. The bench measures the dark and even light, works "
    "out each dark value and gain, and checks them on fresh frames.",
    FLAT_OPTIONS,
    FLAT_METRICS,
)


def _codes(setup: HostSetup) -> tuple[Numbers, Numbers, Numbers]:
    return np.arange(len(setup.gain_codes)), setup.gain_codes, setup.dark_codes


def _with_codes(setup: HostSetup, gain_codes: Ints, dark_codes: Ints) -> HostSetup:
    check_range("gain_code", gain_codes, *GAIN_LIMITS)
    check_range("dark_code", dark_codes, *DARK_LIMITS)
    return replace(setup, gain_codes=gain_codes, dark_codes=dark_codes)


class HostChip(CalibratedChip[HostSetup]):
    """Set the chip's attributes, then call this `__init__`."""

    table_lengths: Mapping[str, int] = {}
    flat_calibration = HostFlatCalibration()
    on_chip_parts: tuple[on_chip.OnChipPart, ...] = ()
    corrects_from_words = False  # It needs more than the values that a file of frames holds.

    def __init__(
        self, timing: Sequence[Knob], tuning: Sequence[Knob] = (), fields: Sequence[Knob] = ()
    ) -> None:
        self.knobs = {knob.key: knob for knob in (*timing, *tuning, *fields, HOST_CORRECTION)}
        self.default_setup = HostSetup.neutral(self.sites)
        self.timing_parameters = [knob.parameter() for knob in timing]
        own = [knob.parameter() for knob in (*tuning, HOST_CORRECTION)]
        self.tuner = HostTuner(self, own, self.knobs)
        self.steps = [FLAT_STEP, linearity.STEP]
        columns = {self.site_name: int, "gain_code": int, "dark_code": int}
        self.tables = {"coefficients": SetupTable("Coefficients", columns, _codes, _with_codes)}

    def add_on_chip(self, part: on_chip.OnChipPart) -> None:
        """Offer a correction that the chip makes itself."""
        self.on_chip_parts += (part,)
        self.steps, self.tables = [*self.steps, part.step], {**self.tables, **part.tables}
        self.tuner.maps = (*self.tuner.maps, *part.maps)
        self.tuner.curves = (*self.tuner.curves, *part.curves)

    def settings_digest(self, setup: HostSetup, without: str = "") -> int:
        return on_chip.digest(setup, super().settings_digest(setup, without))

    @abstractmethod
    def configure_chip(self, setup: HostSetup) -> Readout:
        """The configuration without the host's part."""

    def configure(self, setup: HostSetup) -> Readout:
        return self._with_host_part(self.configure_chip(setup), setup)

    def check_setup(self, setup: HostSetup) -> None:
        self.configure_chip(setup)  # The host's part can always be made, and is slow to make.

    def _with_host_part(self, made: R, setup: HostSetup) -> R:
        rows = range(0, self.pixels, self.sites)
        defects = {row + site: kind for row in rows for site, kind in setup.defects.items()}
        correct = (
            (made.correct or HostFlat(setup, self, made.saturation)) if setup.corrects else None
        )
        return replace(
            made,
            saturation=upper_limit(setup, made.saturation),
            defects=defects,
            correct=correct,
            mosaic=self.mosaic or setup.mosaic,
            leverage=setup.leverage,
        )

    def uncorrected(self, setup: HostSetup) -> HostSetup:
        return setup.with_values(host_correction=False)

    def is_tuned_on_chip(self, setup: HostSetup) -> bool:
        return bool(setup.on_chip)

    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[CalibrationStep]:
        chosen = (step for name, step in self.calibration_steps().items() if name in steps)
        return [
            replace(
                step,
                **{f.name: options[f.name] for f in dataclasses.fields(step) if f.name in options},
            )
            for step in chosen
        ]

    def calibration_steps(self) -> dict[str, Any]:
        """The object that runs each of `steps`, in order. Each is a dataclass of its options."""
        first = {part.step.name: part.runner for part in self.on_chip_parts}  # They change frames.
        return first | {"linearity": linearity.HostLinearity(), "flat": self.flat_calibration}

    def fit_flat(
        self, setup: HostSetup, dark: Stack, lit: Sequence[Stack], options: Mapping[str, Any]
    ) -> HostSetup:
        return self.flat_calibration.fit(setup, dark, lit, self.full_scale)

    def as_measured_now(self, setup: HostSetup) -> HostSetup:
        return replace(setup, measured_under=self.configure_chip(setup).digest or None)

    def as_delivered(self, setup: HostSetup) -> HostSetup:
        return setup.with_values(host_correction=False)

    def unfilled(self, setup: HostSetup) -> HostSetup:
        return setup.tuned(fill_defects=False) if setup.defects else setup

    def fit_dark(self, setup: HostSetup, dark: Stack) -> HostSetup:
        return fit_dark(setup, dark)

    def with_upper_limit(self, setup: HostSetup, limit_lsb: int) -> HostSetup:
        return setup.tuned(upper_limit=limit_lsb)

    def warnings(self, setup: HostSetup) -> list[str]:
        text = "The flat field was measured with other timing or settings. Calibrate flat again."
        found, table = [text] if self.is_flat_outdated(setup) else [], setup.active_linearity
        if (
            table
            and setup.corrects
            and table.measured_under not in (None, self.conversion_digest(setup))
        ):
            found.append(
                "The linearity table was measured with other settings. Calibrate it again."
            )
        return found

    def correction_slope(self, setup: HostSetup) -> float:
        table = setup.active_linearity
        return (
            float(np.diff(table.values_lsb)[0] / table.step_lsb) if table and setup.corrects else 1
        )

    def is_flat_outdated(self, setup: HostSetup) -> bool:
        if not setup.corrects or setup.measured_under is None:
            return False
        return setup.measured_under != self.configure_chip(setup).digest

    def is_same_setup(self, a: HostSetup, b: HostSetup) -> bool:
        """A setting at its default is the same as none."""
        values = ({key: knob.get(setup) for key, knob in self.knobs.items()} for setup in (a, b))
        return same(*(replace(s, settings=v) for s, v in zip((a, b), values, strict=True)))

    def carried_over(self, old: Chip[Any], setup: Any) -> HostSetup:
        """A setting made by hand stays, unless the file now gives it another value."""
        if isinstance(old, HostChip):
            same = {k for k, knob in self.knobs.items() if knob == old.knobs.get(k)}
            setup = replace(setup, settings={k: v for k, v in setup.settings.items() if k in same})
        return super().carried_over(old, setup)

    def encode_setup(self, setup: HostSetup) -> dict[str, Any]:
        return on_chip.encode(setup) | storage.encode(setup)

    def decode_setup(self, fields: Mapping[str, Any]) -> HostSetup:
        setup = storage.decode(fields, self, self.table_lengths)
        setup = on_chip.decode(fields, self.on_chip_parts, setup)
        return self.with_settings(replace(setup, settings={}), setup.settings)


class HostCorrectedChip(HostChip, DrivenChip[HostSetup]):
    """Such a chip on our controller."""

    @abstractmethod
    def configure_chip(self, setup: HostSetup) -> Configuration:
        """The configuration without the host's part."""

    def configure(self, setup: HostSetup) -> Configuration:
        return self._with_host_part(self.configure_chip(setup), setup)
