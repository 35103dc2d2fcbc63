"""Where a bench's results go as they finish."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from sensorbench.core.model.regions import Region
from sensorbench.core.model.results import Result


class Described(Protocol):
    """What a stored result says of its procedure."""

    name: str
    title: str
    method: str


class Keeper:
    """This base keeps nothing. A project's `Journal` stores every run."""

    def keep(
        self, procedure: Described, conditions: Mapping[str, Any], work: Callable[[], Result]
    ) -> Result:
        """Do the work. `conditions` are those at its start, for a run that gives no result."""
        return work()

    def regions(self) -> Sequence[Region]:
        return ()

    def new_folder(self, purpose: str) -> Path:
        """Choose a place for a procedure's own files."""
        return Path(tempfile.mkdtemp(prefix=f"sensorbench-{purpose}-"))
