"""Every procedure, by the name that it has on the command line."""

from typing import Any

from sensorbench.core.model.parameters import nearest_names
from sensorbench.core.procedure import Procedure
from sensorbench.core.procedures.calibration import Calibrate, CalibratedChip
from sensorbench.core.procedures.emva.acquire import Emva
from sensorbench.core.procedures.measuring import find_measurement, measurements_of
from sensorbench.core.procedures.power import FirstPower
from sensorbench.core.procedures.self_test.sequence import SelfTest
from sensorbench.core.procedures.sweeps.eye import ScanEye
from sensorbench.core.procedures.sweeps.optimize import Optimize
from sensorbench.core.procedures.sweeps.sweep import Sweep
from sensorbench.core.report.survey import Report
from sensorbench.hw.errors import InputError

# Those that are the same for every chip.
GENERAL: dict[str, Procedure] = {
    each.name: each
    for each in (FirstPower(), SelfTest(), Sweep(), Optimize(), ScanEye(), Emva(), Report())
}


def procedures_of(chip: CalibratedChip[Any]) -> dict[str, Procedure]:
    steps = dict.fromkeys([*(step.name for step in chip.steps), "all"])
    own = [*(Calibrate(chip, [name]) for name in steps), *measurements_of(chip).values()]
    return {procedure.name: procedure for procedure in own} | GENERAL


def find_procedure(chip: CalibratedChip[Any], name: str) -> Procedure:
    """Also `calibrate` with several steps, and `measure` with a Python file."""
    command, _, rest = str(name).strip().partition(" ")
    if command == "calibrate":
        return Calibrate(chip, rest.split())
    if command == "measure":
        return find_measurement(chip, rest.strip())
    if name not in GENERAL:
        offered = nearest_names(procedures_of(chip), str(name))
        raise InputError(f"There is no procedure '{name}'. Choose from {offered}.")
    return GENERAL[name]
