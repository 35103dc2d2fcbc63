"""A base for families whose flat field is corrected on the host: their knobs, tuning and file."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.analysis.defects import marked, paired_defects
from sensorbench.core.analysis.stacks import Stack, good_pixels
from sensorbench.core.bench.run import Procedure
from sensorbench.core.families.host import correction as host_flat
from sensorbench.core.families.host.correction import HostFlat, HostSetup
from sensorbench.core.families.host.flat import HostFlatCalibration
from sensorbench.core.files.csv_tables import SetupTable
from sensorbench.core.model.calibration import check_length, check_range
from sensorbench.core.model.chip import Chip, Configuration
from sensorbench.core.model.knobs import Parameter, Step
from sensorbench.core.model.tuner import Action, PixelMap, Tuner
from sensorbench.hw.arrays import Ints, Numbers, listed

FLAT_STEP = Step(
    "flat",
    "Flat field",
    "Removes the fixed pattern, on the host. The bench measures the dark and even light, works "
    "out each dark value and gain, and checks them on fresh frames.",
    (),
)


@dataclass(frozen=True)
class Knob:
    """A setting with its default. It is a switch if its range is 0 to 1 without decimals."""

    key: str
    label: str
    help: str
    default: float
    low: float = 0
    high: float = 1
    unit: str = ""
    decimals: int = 0

    def get(self, setup: HostSetup) -> float:
        return setup.settings.get(self.key, self.default)

    def parameter(self) -> Parameter[HostSetup]:
        def put(setup: HostSetup, value: float) -> HostSetup:
            return replace(setup, settings={**setup.settings, self.key: value})

        limits = self.low, self.high, self.unit, self.decimals
        return Parameter(self.key, self.label, self.help, self.get, put, *limits)


HOST_CORRECTION = Knob(
    "host_correction",
    "Host-side correction",
    "Correct dark, gain and defects in the live view and in measurements. Captures stay as the "
    "chip delivers them.",
    True,
)


def _codes(setup: HostSetup) -> tuple[Numbers, Numbers, Numbers]:
    return np.arange(len(setup.gain_codes)), setup.gain_codes, setup.dark_codes


def _with_codes(setup: HostSetup, gain_codes: Ints, dark_codes: Ints) -> HostSetup:
    check_range("gain_code", gain_codes.tolist(), *host_flat.GAIN_LIMITS)
    check_range("dark_code", dark_codes.tolist(), *host_flat.DARK_LIMITS)
    return replace(setup, gain_codes=gain_codes, dark_codes=dark_codes)


class _Fields(msgspec.Struct, kw_only=True):
    settings: dict[str, float | bool] = {}
    tables: dict[str, list[Annotated[float, Meta(ge=-1e6, le=1e6)]]] = {}
    measured_under: int | None = None
    defects: list[int] = []
    defect_kinds: list[str] = []
    dark_codes: list[int]
    gain_codes: list[int]


class HostCorrectedChip(Chip[HostSetup]):
    """Set the chip's attributes, then call this `__init__`."""

    table_lengths: Mapping[str, int] = {}
    flat_calibration = HostFlatCalibration()

    def __init__(self, timing: Sequence[Knob], tuning: Sequence[Knob] = ()) -> None:
        self.knobs = {knob.key: knob for knob in (*timing, *tuning, HOST_CORRECTION)}
        self.default_setup = HostSetup.neutral(self.sites)
        self.timing_parameters = [knob.parameter() for knob in timing]
        self.tuner = HostTuner([knob.parameter() for knob in (*tuning, HOST_CORRECTION)])
        self.steps = [FLAT_STEP]
        columns = {self.site_name: int, "gain_code": int, "dark_code": int}
        self.tables = {"coefficients": SetupTable("Coefficients", columns, _codes, _with_codes)}

    @abstractmethod
    def configure_chip(self, setup: HostSetup) -> Configuration:
        """The configuration without the host's part."""

    def configure(self, setup: HostSetup) -> Configuration:
        made = self.configure_chip(setup)
        rows = range(0, self.pixels, self.sites)
        defects = {row + site: kind for row in rows for site, kind in setup.defects.items()}
        correct = (made.correct or HostFlat(setup, made.saturation)) if setup.corrects else None
        return replace(made, defects=defects, correct=correct)

    def uncorrected(self, setup: HostSetup) -> HostSetup:
        return setup.with_values(host_correction=False)

    def make_procedures(self, steps: set[str], options: Mapping[str, Any]) -> list[Procedure]:
        return [self.flat_calibration]

    def fit_flat(
        self, setup: HostSetup, dark: Stack, lit: Sequence[Stack], options: Mapping[str, Any]
    ) -> HostSetup:
        return self.flat_calibration.fit(setup, dark, lit, self.full_scale)

    def warnings(self, setup: HostSetup) -> list[str]:
        if setup.corrects and setup.measured_under not in (
            None,
            self.configure_chip(setup).program.digest,
        ):
            return ["The flat field was measured with other timing. Calibrate flat again."]
        return []

    def carried_over(self, old: Chip[Any], setup: Any) -> HostSetup:
        """A setting made by hand stays, unless the file now gives it another value."""
        if isinstance(old, HostCorrectedChip):
            same = {k for k, knob in self.knobs.items() if knob == old.knobs.get(k)}
            setup = replace(setup, settings={k: v for k, v in setup.settings.items() if k in same})
        return super().carried_over(old, setup)

    def encode_setup(self, setup: HostSetup) -> dict[str, Any]:
        fields = _Fields(
            settings=dict(setup.settings),
            tables={name: list(table) for name, table in setup.tables.items()},
            measured_under=setup.measured_under,
            defects=list(setup.defects),
            defect_kinds=list(setup.defects.values()),
            dark_codes=listed(setup.dark_codes),
            gain_codes=listed(setup.gain_codes),
        )
        return msgspec.structs.asdict(fields)

    def decode_setup(self, fields: Mapping[str, Any]) -> HostSetup:
        found = msgspec.convert(fields, _Fields)
        check_length(self.sites, dark_codes=found.dark_codes, gain_codes=found.gain_codes)
        check_range("dark_codes", found.dark_codes, *host_flat.DARK_LIMITS)
        check_range("gain_codes", found.gain_codes, *host_flat.GAIN_LIMITS)
        check_range("defects", found.defects, 0, self.sites - 1)
        for name, table in found.tables.items():
            if len(table) != self.table_lengths.get(name):
                raise ValueError(f"this chip has no table '{name}' of {len(table)} entries")
        setup = HostSetup(
            np.array(found.dark_codes),
            np.array(found.gain_codes),
            paired_defects(found.defects, found.defect_kinds),
            tables={name: tuple(table) for name, table in found.tables.items()},
            measured_under=found.measured_under,
        )
        return self.with_settings(setup, found.settings)


class HostTuner(Tuner[HostSetup]):
    def __init__(self, parameters: Sequence[Parameter[HostSetup]]) -> None:
        self.parameters = parameters
        self.maps = (
            PixelMap(
                f"Gain × {host_flat.GAIN_STEPS}",
                lambda setup: setup.gain_codes,
                lambda setup, codes: replace(setup, gain_codes=codes),
                lambda _: host_flat.GAIN_LIMITS,
            ),
            PixelMap(
                f"Dark × {host_flat.DARK_STEPS}",
                lambda setup: setup.dark_codes,
                lambda setup, codes: replace(setup, dark_codes=codes),
                lambda _: host_flat.DARK_LIMITS,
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
        dark = setup.dark_codes[good] / host_flat.DARK_STEPS
        gain = setup.gain_codes[good] / host_flat.GAIN_STEPS
        return {
            "Dark values": f"mean {dark.mean():.2f}, sigma {dark.std():.2f} LSB",
            "Gains": f"{gain.min():.3f} to {gain.max():.3f}, sigma {gain.std():.2%}",
            "Defects": str(len(setup.defects)),
        }

    def with_defect(self, setup: HostSetup, pixel: int, defective: bool) -> HostSetup:
        return replace(setup, defects=marked(setup.defects, pixel, defective))
