"""Where a bench's results go as they finish."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

from sensorbench.core.model.regions import Region
from sensorbench.core.model.results import Result


class Described(Protocol):
    """What a stored result says of its procedure."""

    name: str
    title: str
    method: str


class Keeper:
    """This base keeps nothing. A project's `Journal` stores every run."""

    def keep(self, procedure: Described, blank: Result, work: Callable[[], Result]) -> Result:
        """Do the work. `blank` has its conditions, for a run that gives no result."""
        return work()

    def regions(self) -> Sequence[Region]:
        return ()

    def new_folder(self, purpose: str) -> Path:
        """Choose a place for a procedure's own files."""
        return Path(tempfile.mkdtemp(prefix=f"sensorbench-{purpose}-"))
