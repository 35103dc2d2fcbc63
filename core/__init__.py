"""The scripting interface. Only the names exported here are public; see docs/scripting.md."""

from sensorbench.core.model.calibration import Calibration
from sensorbench.core.scripting import Bench
from sensorbench.hw.errors import (
    BenchError,
    BoardError,
    CancelledError,
    CheckError,
    InputError,
    PowerError,
)

__all__ = [
    "Bench",
    "BenchError",
    "BoardError",
    "Calibration",
    "CancelledError",
    "CheckError",
    "InputError",
    "PowerError",
]
