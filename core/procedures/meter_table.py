"""Taking the meter's readings against the lamp's setting."""

import logging
from pathlib import Path

import numpy as np

from sensorbench.core.bench.meter_table import COLUMNS
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.io.csv_tables import write_table
from sensorbench.hw.errors import InputError

LEVELS = np.linspace(0, 1.2, 25).round(2)

log = logging.getLogger(__name__)


def export_meter_table(run: Run, path: Path) -> None:
    """The readings are fractions of full scale."""
    if not (run.bench.meter and run.bench.light.programmable):
        raise InputError(
            "A table of readings needs a programmable lamp and a meter. Name them in a bench file."
        )
    readings: list[float] = []
    try:
        with run.session(Budget(0, len(LEVELS))):
            run.stage("Meter")
            for level in LEVELS.tolist():
                run.set_light(level)
                readings.append(round(run.ask_light(), 9))
    finally:
        if count := len(readings):
            write_table(path, dict(zip(COLUMNS, (LEVELS[:count], np.array(readings)), strict=True)))
        if 0 < count < len(LEVELS):
            log.warning("The first %d readings of %d are kept in %s.", count, len(LEVELS), path)
