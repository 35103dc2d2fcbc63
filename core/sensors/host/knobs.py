"""Settings with their defaults, and those that all such chips have."""

from dataclasses import dataclass, fields, replace

from sensorbench.core.model.parameters import Parameter, Setting
from sensorbench.core.sensors.host.setup import HostSetup
from sensorbench.hw.emulator.biases import BIASES, HELP


@dataclass(frozen=True)
class Knob(Parameter):
    """A setting with its default. It is a switch if its range is 0 to 1 without decimals."""

    high: float = 1
    decimals: int = 0

    def get(self, setup: HostSetup) -> float:
        value: float = setup.settings.get(self.key, self.default)
        return value

    def parameter(self) -> Setting[HostSetup]:
        def put(setup: HostSetup, value: float) -> HostSetup:
            return replace(setup, settings={**setup.settings, self.key: value})

        own = {field.name: getattr(self, field.name) for field in fields(Parameter)}
        return Setting(**own, get=self.get, put=put)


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
