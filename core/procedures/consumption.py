"""The power that a running die takes, and the energy of one conversion."""

from dataclasses import replace

import numpy as np

from sensorbench.core.bench.current_log import Reading
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.procedures.measurements import Kind, Measurement, Sweep
from sensorbench.core.procedures.power import ask_amps
from sensorbench.hw.errors import CancelledError

FRAMES, LIGHT = 8, 0.8
METHOD = "A conversion is one pixel's share of a frame. Currents are the supplies' own readings."


class Consumption(Kind):
    title = "Power and energy"
    takes_light = True

    def budget(self, bench: Workbench, sweep: Sweep) -> Budget:
        return Budget(2 * (sweep.frames or FRAMES), 2)

    def run(self, run: Run, sweep: Sweep) -> Measurement:
        bench, levels = run.bench, (0, LIGHT if sweep.light is None else sweep.light)
        names = [rail.name for rail in bench.power.rails]
        labels = {
            "power_mw": ("Power in light", "mW"),
            "dark_power_mw": ("Power in the dark", "mW"),
            "conversion_energy_nj": ("Energy of a conversion in light", "nJ"),
            "dark_conversion_energy_nj": ("Energy of a conversion in the dark", "nJ"),
            **{f"{name}_power_mw": (f"Power of {name} in light", "mW") for name in names},
        }
        result = Measurement({}, dict.fromkeys(labels), labels, notes=(METHOD,))
        try:
            with run.session(self.budget(bench, sweep)):
                run.stage("Currents")
                by_rail_mw = np.array([_powers_mw(run, x, sweep.frames or FRAMES) for x in levels])
        except CancelledError:
            return replace(result, stopped="Cancelled.")
        total_mw = by_rail_mw.sum(axis=1)
        energy_nj = 1e6 * total_mw * bench.frame_s / bench.chip.pixels
        values = [*total_mw[::-1], *energy_nj[::-1], *by_rail_mw[1]]
        table = {"light": np.array(levels, float), "power_mw": total_mw}
        table |= {f"{name}_power_mw": x for name, x in zip(names, by_rail_mw.T, strict=True)}
        return replace(
            result,
            table=table | {"conversion_energy_nj": energy_nj},
            figures={key: float(f"{x:.4g}") for key, x in zip(labels, values, strict=True)},
        )


def _powers_mw(run: Run, level: float, frames: int) -> list[float]:
    """The die runs freely, as it does not while frames are counted."""
    bench, power, taken = run.bench, run.bench.power, list[Reading]()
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
