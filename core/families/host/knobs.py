"""Settings with their defaults, and those that all such chips have."""

from dataclasses import dataclass, replace

from sensorbench.core.families.host.setup import HostSetup
from sensorbench.core.model.knobs import Parameter, Scale, Slew
from sensorbench.hw.emulator.biases import BIASES, HELP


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
    slew: Slew | None = None
    choices: tuple[str, ...] = ()
    choice_values: tuple[int, ...] = ()
    scale: Scale | None = None

    def get(self, setup: HostSetup) -> float:
        return setup.settings.get(self.key, self.default)

    def parameter(self) -> Parameter[HostSetup]:
        def put(setup: HostSetup, value: float) -> HostSetup:
            return replace(setup, settings={**setup.settings, self.key: value})

        limits = self.low, self.high, self.unit, self.decimals
        return Parameter(
            *(self.key, self.label, self.help, self.get, put, *limits),
            choices=self.choices,
            slew=self.slew,
            choice_values=self.choice_values,
            scale=self.scale,
        )


EMULATED_BIASES = tuple(
    Knob(bias.key, bias.label, HELP, bias.default, bias.low, bias.high, bias.unit, 3)
    for bias in BIASES
)
HOST_CORRECTION = Knob(
    "host_correction",
    "Host-side correction",
    "Correct dark, gain and defects in the live view and in measurements. Captures stay as the "
    "chip delivers them.",
    True,
)
