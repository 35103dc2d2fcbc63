"""The registry of measurements: ours, a chip's own, and those that users add."""

import logging
from collections.abc import Mapping
from typing import Any, cast

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.calibration_results import CalibrationResult
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.results import Result
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.procedure import Measurement
from sensorbench.core.procedures import plugins
from sensorbench.core.procedures.calibration import Calibrate, CalibratedChip
from sensorbench.core.procedures.consumption import PowerConsumption
from sensorbench.core.procedures.converter import ConverterTest
from sensorbench.core.procedures.dark_current import DarkCurrent
from sensorbench.core.procedures.lag import LagMeasurement
from sensorbench.core.procedures.light_sweeps import FPN, INL, SNR
from sensorbench.core.procedures.logarithmic import LogMeasurement
from sensorbench.core.procedures.maps import PatternMaps
from sensorbench.core.procedures.mtf import SlantedEdge
from sensorbench.core.procedures.noise import NoiseMeasurement
from sensorbench.core.procedures.noise_detail import NoiseDetail
from sensorbench.core.procedures.photon_transfer import PhotonTransfer
from sensorbench.core.procedures.responsivity import Responsivity
from sensorbench.hw.errors import InputError

OF_LIGHT = FPN, INL, SNR, NoiseMeasurement()
OVER_TIME = NoiseDetail(), LagMeasurement(), DarkCurrent()
POWER = PowerConsumption()
OF_SIGNAL = PhotonTransfer(), ConverterTest()
LOG = LogMeasurement()
# Released commands and scripts may give these to any measurement.
TOLERATED = "levels", "frames", "pixel"

log = logging.getLogger(__name__)


def measurements_of(chip: Sensor | None) -> dict[str, Measurement]:
    """Return the measurements by kind, in report order. With no chip, only the general ones."""
    own: dict[str, Measurement] = (
        dict(chip.own_measurements) if isinstance(chip, CalibratedChip) else {}
    )
    has_rails = chip is None or (isinstance(chip, Chip) and chip.rails)
    ours = [
        PatternMaps(),
        *OF_LIGHT,
        *OF_SIGNAL,
        *OVER_TIME,
        LOG,
        SlantedEdge(),
        Responsivity(),
        *([POWER] if has_rails else []),
    ]
    found = {measurement.kind: measurement for measurement in ours} | own
    for added in plugins.added():
        if found.setdefault(added.kind, added) is not added:
            log.warning("%s is left out: sensorbench has its own '%s'.", added.origin, added.kind)
    return found


def find_measurement(chip: Sensor, kind: str) -> Measurement:
    """`kind` may also be a Python file that holds one measurement."""
    if kind.lower().endswith(".py"):
        kind = plugins.only_kind_in(kind)
    if kind not in (kinds := measurements_of(chip)):
        raise InputError(
            f"{chip.name} has no measurement '{kind}'. Choose from {', '.join(kinds)}."
        )
    return kinds[kind]


def tolerantly(measurement: Measurement, given: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the options that have no effect on this measurement, and say so."""
    known = {parameter.key for parameter in measurement.parameters}
    values = {key: value for key, value in given.items() if value is not None}
    if "light" in values.keys() - known:
        raise InputError(f"{measurement.kind} chooses its own light. Leave the level out.")
    for key in [key for key in TOLERATED if key in values.keys() - known]:
        log.warning("%s has no effect on %s.", key, measurement.kind)
        del values[key]
    return values


def measure(run: Run, kind: str, **given: Any) -> Result:
    measurement = find_measurement(run.bench.chip, kind)
    return measurement.execute(run, **tolerantly(measurement, given))


class MeasuringBench(Workbench):
    """The part of `Bench` that the chip families use, to reproduce their papers."""

    chip: CalibratedChip[Any]

    def calibrate(self, *steps: str, **options: Any) -> CalibrationResult:
        return cast(
            CalibrationResult, Calibrate(self.chip, steps).execute(Run(self, Operator()), **options)
        )

    def measure(self, kind: str, **options: Any) -> Result:
        return measure(Run(self, Operator()), kind, **options)
