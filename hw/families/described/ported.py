"""An emulated die with registers, which it takes from its pins as a real one would."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sensorbench.hw.arrays import Floats, Samples
from sensorbench.hw.emulator.options import EmulatorOptions
from sensorbench.hw.emulator.wiring import Die, Wires
from sensorbench.hw.families.described.listeners import listener_for
from sensorbench.hw.families.described.signals import Roles, Tracer
from sensorbench.hw.ports.contents import Contents
from sensorbench.hw.ports.fields import Place
from sensorbench.hw.program.schedule import Schedule
from sensorbench.hw.program.table import Steps

Response = Callable[[Mapping[Place, int]], float]


class PortedDie(Die):
    """Each of `responses` gives a factor on the signal, from the registers."""

    def __init__(
        self,
        die: Die,
        contents: Contents,
        roles: Roles,
        responses: Sequence[Response],
        options: EmulatorOptions,
    ) -> None:
        self._die, self._contents, self._responses = die, contents, responses
        self._roles, self._is_started = roles, True
        self._identity, self.has_readout_flaws = options.identity, die.has_readout_flaws
        self.electrons_per_s = die.electrons_per_s
        self._talk: tuple[Schedule, Wires] | None = None  # The program, while it is no frame.
        self._light: tuple[Floats, float, Floats] | None = None
        self.let_go()

    def let_go(self) -> None:
        fixed: dict[str, dict[int, tuple[int, int]]] = {name: {} for name in self._contents.ports}
        for field in self._contents.fields:
            if not field.is_written:
                is_other = None not in (field.identity, self._identity)
                code = (self._identity if is_other else field.identity) or 0
                for place, value in field.spread(code).items():
                    mask, known = fixed[place.port].get(place.address, (0, 0))
                    fixed[place.port][place.address] = mask | field.masks[place], known | value
        self._listeners = [listener_for(p, fixed[p.name]) for p in self._contents.ports.values()]

    def set_heat(self, heat: float) -> None:
        self._die.set_heat(heat)

    def play(self, schedule: Schedule, wires: Wires) -> None:
        if schedule.samples != self._contents.frame.schedule.samples:
            self._talk, self.sends_frames = (schedule, wires), True
            return
        self._talk = None
        self._die.play(schedule, wires)
        tracer = Tracer(schedule, wires, self._contents, self._applied())
        self._is_started = not tracer.unmet(self._roles)
        self.sends_frames = self._is_started or not schedule.port
        for score in schedule.scores[::-1] if self._contents.in_program else ():
            self._hear(score.table, schedule, wires)

    def registers(self, port: str) -> Mapping[int, int]:
        return next(own.registers for own in self._listeners if own.port.name == port)

    def exposure_s(self, irradiance: Floats) -> Floats | float:
        return 0.0 if self._talk else self._die.exposure_s(irradiance)

    def convert(self, irradiance: Floats) -> Samples:
        if self._talk:
            return self._hear(self._talk[0].frame.table, *self._talk)
        applied = self._applied()
        factor = math.prod(response(applied) for response in self._responses) * self._is_started
        if not (self._light and self._light[0] is irradiance and self._light[1] == factor):
            self._light = irradiance, factor, irradiance if factor == 1 else irradiance * factor
        return self._die.convert(self._light[2])

    def _applied(self) -> dict[Place, int]:
        return {
            Place(own.port.name, address): value
            for own in self._listeners
            for address, value in own.applied.items()
        }

    def _hear(self, steps: Steps, schedule: Schedule, wires: Wires) -> Samples:
        """One turn of each loop brings every write, but for those of a loop's index."""
        samples = np.zeros(len(steps), dtype=np.uint16)
        for listener in self._listeners:
            port = listener.port
            replies = [*listener.hear_all(wires(steps.lines), steps.clocks, schedule.free_clocks)]
            if port.reply:
                # Lines are pulled up, so ports that share one are heard through each other.
                samples |= (1 - np.array(replies, dtype=np.uint16)) << port.reply.line
        return np.asarray(~samples[steps.reads > 0])
