"""A correction's dark, gain and defect maps, for the user's own pipeline."""

from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.io.writing import atomic_write, check_output
from sensorbench.core.model.chip import Chip
from sensorbench.core.recording.export import STACK_SUFFIXES


def save_map(path: Path, chip: Chip[Any], setup: Any, name: str) -> None:
    """Write a map as (rows, columns), with the current switches and grouping."""
    suffix = check_output(path, STACK_SUFFIXES)
    values = chip.tuner.exported_maps(setup)[name].reshape(chip.site_shape)
    with atomic_write(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            np.save(file, values)
        else:
            import tifffile

            tifffile.imwrite(file, values, photometric="minisblack")
