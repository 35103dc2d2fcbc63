"""The measurements that a chip offers, and running one by its name."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

from sensorbench.core.analysis.look.look import Look
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.procedures.consumption import Consumption
from sensorbench.core.procedures.light_sweeps import LIGHT_SWEEPS
from sensorbench.core.procedures.measurements import (
    MAX_FRAMES,
    MAX_LEVELS,
    MIN_LEVELS,
    Kind,
    Measurement,
    Sweep,
)
from sensorbench.core.procedures.noise import NoiseMeasurement
from sensorbench.core.procedures.over_time.dark_current import DarkCurrent
from sensorbench.core.procedures.over_time.lag import LagMeasurement
from sensorbench.core.procedures.over_time.noise_detail import NoiseDetail
from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.light import check_light

OVER_TIME = {"noise-detail": NoiseDetail(), "lag": LagMeasurement(), "dark": DarkCurrent()}


class OwnMeasurements:
    """A base for chips that add to the sweeps of light, or replace one."""

    own_measurements: Mapping[str, Kind]


def measurements_of(chip: Sensor) -> dict[str, Kind]:
    own = chip.own_measurements if isinstance(chip, OwnMeasurements) else {}
    if isinstance(chip, Chip) and chip.rails:
        own = {**own, "power": Consumption()}
    return {**LIGHT_SWEEPS, "noise": NoiseMeasurement(), **OVER_TIME, **own}


def measurement_budget(bench: Workbench, sweep: Sweep) -> Budget:
    """Also refuses, before any bench time is spent, what cannot work."""
    kinds = measurements_of(bench.chip)
    if sweep.kind not in kinds:
        raise InputError(
            f"{bench.chip.name} has no measurement '{sweep.kind}'. Choose from {', '.join(kinds)}."
        )
    for name, value, low, high in (
        ("levels", sweep.levels, MIN_LEVELS, MAX_LEVELS),
        ("frames", sweep.frames, 2, MAX_FRAMES),
        ("pixel", sweep.pixel, 0, bench.chip.pixels - 1),
    ):
        if value is not None and not (isinstance(value, Integral) and low <= value <= high):
            raise InputError(f"{name} cannot be {value}. Give a whole number, {low} to {high}.")
    if sweep.light is not None:
        check_light(sweep.light)
        if not kinds[sweep.kind].takes_light:
            raise InputError(f"{sweep.kind} chooses its own light. Leave the level out.")
    return kinds[sweep.kind].budget(bench, sweep)


def measure(run: Run, sweep: Sweep) -> Measurement:
    measurement_budget(run.bench, sweep)
    run.look = Look()
    result = measurements_of(run.bench.chip)[sweep.kind].run(run, sweep)
    return replace(
        result,
        notes=(*result.notes, *run.look.notes()),
        kind=sweep.kind,
        frames_used=run.frames_used,
        bench_seconds=run.bench_seconds,
        emulated=run.bench.emulated,
    )
