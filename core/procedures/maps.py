"""What the sensor sees, and maps of its fixed pattern."""

from types import MappingProxyType

import numpy as np

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.results import Result
from sensorbench.core.procedure import LIVE_SOURCE, Measurement, Values, frames_parameter
from sensorbench.hw.arrays import Bools, Numbers
from sensorbench.hw.errors import CheckError

IMAGE, PATTERN = "What the sensor sees", "Fixed pattern"
HALF_LIGHT = 0.5
LIGHTS = {"in the dark": 0.0, "in half light": HALF_LIGHT}


class PatternMaps(Measurement):
    name = "measure maps"
    title = "Image and fixed-pattern maps"
    method = (
        "One frame of the scene as it is. Then each pixel's mean, less that of its colour, in the "
        "dark and in even light at half scale."
    )
    parameters = (frames_parameter(8),)
    requires = (LIVE_SOURCE,)
    in_report = MappingProxyType({})

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return Budget(1 + values.frames * len(LIGHTS), len(LIGHTS), stacks=len(LIGHTS))

    def run(self, run: Run, values: Values) -> Result:
        chip, lamp, notes = run.bench.chip, run.bench.light, []
        with run.session(self.cost(run.bench, values), scene=""):
            if lamp.programmable and not lamp.level:
                run.set_light(HALF_LIGHT)
            (frame,) = run.frames(1)
        maps: dict[str, Numbers] = {IMAGE: np.array(frame.corrected, np.float32)}
        try:
            with run.session(self.cost(run.bench, values)):
                for where, level in LIGHTS.items():
                    run.stage(f"Map {where}")
                    run.set_light(level)
                    stack = run.take(values.frames).of_sites(chip.sites)
                    away = _deviations(stack, run.good[: chip.sites])
                    maps[f"{PATTERN} {where}"] = away.reshape(chip.site_shape)
        except CheckError as error:
            notes.append(f"There are no maps. {error}")
        return Result(
            maps={title: shown for title, shown in maps.items() if len(shown) > 1},
            plots=[_profile(title, shown[0]) for title, shown in maps.items() if len(shown) == 1],
            warnings=notes,
        )


def _deviations(stack: Stack, good: Bools) -> Numbers:
    values = np.array(stack.mean, np.float32)
    for colour, counted in stack.by_colour(good):
        values[stack.colours[colour]] -= stack.mean[counted].mean()
    return values


def _profile(title: str, row: Numbers) -> Plot:
    label = "Value (LSB)" if title == IMAGE else "From the mean (LSB)"
    return Plot(title, "Column", label, (Series("mean", np.arange(len(row)), row.round(3)),))
