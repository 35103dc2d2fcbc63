"""What a chip's program needs of a board, and which of ours it fits."""

from typing import Any, NamedTuple

from sensorbench.core.model.sequenced import Configuration
from sensorbench.hw.board import fit
from sensorbench.hw.board.sensor_ports import most_steps
from sensorbench.hw.emulator.controller import FACTS
from sensorbench.hw.errors import InputError


class BoardFit(NamedTuple):
    needs: dict[str, int]  # By the name of the controller's parameter or pad.
    uses: list[str]  # What version 1 cannot do.
    lacks: dict[str, str]  # By board: why it does not fit, or nothing.

    def lines(self) -> list[str]:
        names = {name: what for what, name in fit.SIZES.values()} | {"dac": "DAC bits"}
        sizes = [f"{need} {names[name]}" for name, need in self.needs.items() if need]
        return [
            f"It needs {', '.join([*sizes, *self.uses])}.",
            *(f"{board}: {'no. ' + why if why else 'fits.'}" for board, why in self.lacks.items()),
        ]

    def fields(self) -> dict[str, Any]:
        fits = {board: not why for board, why in self.lacks.items()}
        return {"needs": self.needs, "uses": self.uses, "fits": fits}


def fit_of(configuration: Configuration) -> BoardFit:
    program, chain_bits, lacks = configuration.program, len(configuration.chain), {}
    for board, facts in {"Emulator": FACTS, **fit.BOARDS}.items():
        try:
            fit.fitted(program, chain_bits, facts)
            if contents := configuration.contents:
                for trial in contents.trials(most_steps(facts)):
                    fit.fitted(trial, 0, facts)
            lacks[board] = ""
        except InputError as error:
            lacks[board] = str(error)
    needs = {
        fit.SIZES[key][1]: n for key, n in fit.needs(program, program.schedule, chain_bits).items()
    }
    return BoardFit(needs | {"dac": program.dac.bits}, program.schedule.beyond_steps, lacks)
