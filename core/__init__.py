"""The scripting interface. Only these names are public: see docs/reference/scripting.md."""

from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.api import Bench
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.results import Metric, Result
from sensorbench.core.procedure import (
    KNOWN_LIGHT,
    LIVE_SOURCE,
    PROGRAMMABLE_LAMP,
    Procedure,
    Values,
)
from sensorbench.core.procedures.plugins import load_procedures
from sensorbench.hw.errors import (
    BenchError,
    BoardError,
    CancelledError,
    CheckError,
    InputError,
    PowerError,
)

__all__ = [
    "KNOWN_LIGHT",
    "LIVE_SOURCE",
    "PROGRAMMABLE_LAMP",
    "Bench",
    "BenchError",
    "BoardError",
    "Budget",
    "Calibration",
    "CancelledError",
    "CheckError",
    "InputError",
    "Metric",
    "Parameter",
    "Plot",
    "PowerError",
    "Procedure",
    "Result",
    "Run",
    "Series",
    "Values",
    "load_procedures",
]
