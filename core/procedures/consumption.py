"""The power that a running die takes, and the energy of one conversion."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from sensorbench.core.bench.current_log import RailReading
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result, metrics_of
from sensorbench.core.procedure import (
    Measurement,
    Values,
    frames_parameter,
    light_parameter,
)
from sensorbench.core.procedures.power import ask_amps
from sensorbench.hw.errors import CancelledError

FRAMES, LIGHT = 8, 0.8
METHOD = "A conversion is one pixel's share of a frame. Currents are the supplies' own readings."


class PowerConsumption(Measurement):
    title = "Power and energy"
    name = "measure power"
    method = (
        "Volts times amps of each rail while the die runs. Energy is that of one pixel in a frame."
    )
    parameters = light_parameter(LIGHT), frames_parameter(FRAMES)
    in_report = MappingProxyType({})

    def suits_report(self, bench: Workbench) -> bool:
        return bench.power.is_metered

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return Budget(2 * values.frames, 2)

    def run(self, run: Run, values: Values) -> Result:
        bench, levels = run.bench, (0, values.light)
        names = [rail.name for rail in bench.power.rails]
        labels = {
            "power_mw": ("Power in light", "mW"),
            "dark_power_mw": ("Power in the dark", "mW"),
            "conversion_energy_nj": ("Energy of a conversion in light", "nJ"),
            "dark_conversion_energy_nj": ("Energy of a conversion in the dark", "nJ"),
            **{f"{name}_power_mw": (f"Power of {name} in light", "mW") for name in names},
        }
        result = Result(metrics=metrics_of(labels), warnings=(METHOD,))
        try:
            with run.session(self.cost(bench, values)):
                run.stage("Currents")
                by_rail_mw = np.array([_powers_mw(run, x, values.frames) for x in levels])
        except CancelledError:
            return replace(result, stopped="Cancelled.")
        total_mw = by_rail_mw.sum(axis=1)
        energy_nj = 1e6 * total_mw * bench.frame_s / bench.chip.pixels
        numbers = [*total_mw[::-1], *energy_nj[::-1], *by_rail_mw[1]]
        table = {"light": np.array(levels, float), "power_mw": total_mw}
        table |= {f"{name}_power_mw": x for name, x in zip(names, by_rail_mw.T, strict=True)}
        return replace(
            result,
            table=table | {"conversion_energy_nj": energy_nj},
            metrics=metrics_of(
                labels, {key: float(f"{x:.4g}") for key, x in zip(labels, numbers, strict=True)}
            ),
        )


def _powers_mw(run: Run, level: float, frames: int) -> list[float]:
    """The die runs freely, as it does not while frames are counted."""
    bench, power, taken = run.bench, run.bench.power, list[RailReading]()
    run.set_light(level)
    try:
        for _ in range(frames):
            while not bench.poll_live():
                run.check_cancel()
            run.count_frame(bench.frame_s)
            taken += power.read().values()
        taken += [ask_amps(run, rail) for rail in power.rails if rail.name not in power.outputs]
    finally:
        bench.pause()
    return [
        1e3 * float(np.mean([abs(r.volts) * r.amps for r in taken if r.rail == rail.name]))
        for rail in power.rails
    ]
