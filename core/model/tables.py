"""The parts of a setup that go out to a spreadsheet, and come back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

import numpy as np

from sensorbench.core.io.csv_tables import Columns, read_table, write_table
from sensorbench.core.model.parameters import S
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.errors import InputError


@dataclass(frozen=True)
class SetupTable(Generic[S]):
    """A part of a setup as a table. Its first column numbers the rows."""

    title: str
    columns: Columns
    get: Callable[[S], Sequence[Numbers]]
    put: Callable[..., S]  # The setup, then each further column. May raise ValueError.

    def save(self, path: Path, setup: S) -> None:
        write_table(path, dict(zip(self.columns, self.get(setup), strict=True)))

    def load(self, path: Path, setup: S) -> S:
        """The rows may come in any order."""
        numbers, *others = read_table(path, self.columns)
        wanted, name = self.get(setup)[0], next(iter(self.columns))
        if not np.array_equal(np.sort(numbers), np.sort(wanted)):
            span = f"{wanted.min()} to {wanted.max()}" if len(wanted) else "none"
            raise InputError(
                f"{path} has {len(numbers)} rows, and this chip as it is set needs one for each "
                f"{name}: {span}. Export the table, and edit that."
            )
        order = np.argsort(numbers)[np.argsort(np.argsort(wanted))]
        try:
            return self.put(setup, *(column[order] for column in others))
        except ValueError as error:
            raise InputError(f"{path}: {str(error).rstrip('.')}. Nothing was changed.") from None
