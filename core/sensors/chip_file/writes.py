"""The entries of a sequence that write registers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from sensorbench.core.sensors.chip_file.expressions import NameScope
from sensorbench.core.sensors.chip_file.fields import RegisterMap
from sensorbench.core.sensors.chip_file.keys import Entry
from sensorbench.core.sensors.chip_file.ports import whole_registers
from sensorbench.hw.errors import InputError
from sensorbench.hw.ports.contents import merged
from sensorbench.hw.ports.fields import Place
from sensorbench.hw.ports.port import Hold, Port


@dataclass(frozen=True)
class Writes:
    ports: Mapping[str, Port]
    register_map: RegisterMap
    registers: Mapping[Place, int]

    def holds(self, entry: Entry, key: str, scope: NameScope) -> tuple[int, Iterator[Hold]]:
        """The port's pins, and their levels. Nothing is read back."""
        if not (port := self.ports.get(entry.write)):
            known = f"Use {', '.join(self.ports)}" if self.ports else "Add it there"
            raise InputError(
                f"{key}.write names '{entry.write}', which is not in [ports]. {known}."
            )
        values = whole_registers(entry.values, port.word, scope, f"{key}.values")
        for address in values:
            if bias := self.register_map.bias_in(Place(port.name, address)):
                raise InputError(
                    f"{key}.values writes the bias {bias}, which only its field may. "
                    f"Take register 0x{address:02X} out."
                )
        values = values or {p.address: v for p, v in self.registers.items() if p.port == port.name}
        holds = (hold for register in values.items() for hold in port.write(*register))
        return port.pins, merged(hold._replace(reads=False) for hold in holds)
