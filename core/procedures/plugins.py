"""Measurements that users add, from a file or through an entry point."""

import inspect
import logging
import math
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.writing import PathLike
from sensorbench.core.model.parameters import Parameter
from sensorbench.core.model.results import Metric, Result
from sensorbench.core.procedure import Measurement, Procedure, Values
from sensorbench.hw.errors import BenchError, CheckError, InputError

ENTRY_POINTS = "sensorbench.procedures"
# Every command has options of these names.
RESERVED = "chip device bench calibration set json output plugin uncorrected help kind"

log = logging.getLogger(__name__)

_from_files: dict[Path, list["UserMeasurement"]] = {}


class UserMeasurement(Measurement):
    """A user's procedure, with even light around it and the chip restored after it."""

    def __init__(self, own: Procedure, origin: str) -> None:
        self._own, self.origin = own, origin
        kind = str(getattr(own, "name", "")).removeprefix("measure ")
        if not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", kind):
            raise InputError(f'{origin} needs a name in small letters. Add one: name = "row-fpn".')
        for parameter in own.parameters:
            if not isinstance(parameter, Parameter) or not parameter.key.isidentifier():
                raise InputError(f"{origin} has a bad parameter. Give each as Parameter(key, ...).")
            if parameter.key in RESERVED.split():
                raise InputError(f"{origin} has a parameter '{parameter.key}'. Choose another key.")
        self.name, self.title = f"measure {kind}", getattr(own, "title", kind)
        self.method = " ".join((getattr(own, "method", "") or type(own).__doc__ or "").split())
        self.parameters, self.requires = own.parameters, own.requires
        self.labels = own.labels if isinstance(own.labels, Mapping) else {}
        self.in_report = {} if own.in_report is None else own.in_report
        self.depends_on_calibration = own.depends_on_calibration

    def defaults(self, bench: Workbench) -> dict[str, Any]:
        with _blamed_on(self.origin, InputError):
            return self._own.defaults(bench)

    def cost(self, bench: Workbench, values: Values) -> Budget:
        with _blamed_on(self.origin, InputError):
            return self._own.cost(bench, values)

    def run(self, run: Run, values: Values) -> Result:
        before = run.bench.calibration
        with run.session(self.cost(run.bench, values)):
            run.stage(self.title)
            with _blamed_on(self.origin, CheckError):
                result = _plain(self._own.run(run, values))
            run.with_reconnect(lambda: run.bench.apply(before))
        return result


def added() -> list[UserMeasurement]:
    return [*(each for found in _from_files.values() for each in found), *_installed()]


def load_procedures(path: PathLike) -> list[str]:
    """Run a Python file, and offer the procedures in it on every bench. Returns their names."""
    if not (path := Path(path).expanduser().resolve()).is_file():
        raise InputError(f"The file {path} does not exist. Check the path.")
    module = ModuleType(f"_procedures_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    with _blamed_on(path.name, InputError):
        exec(compile(path.read_bytes(), str(path), "exec"), module.__dict__)
        found = _procedures_in(module, path.name)
    others = {each.kind: each for at, own in _from_files.items() if at != path for each in own}
    for each in found:
        if each.kind in others:
            raise InputError(f"{others[each.kind].origin} has the name '{each.kind}'. Rename one.")
    _from_files[path] = found
    return [each.name for each in found]


def only_kind_in(path: str) -> str:
    first, *others = load_procedures(path)
    if others:
        raise InputError(f"{path} has several measurements. Give it with --plugin, and name one.")
    return first.removeprefix("measure ")


@cache
def _installed() -> list[UserMeasurement]:
    """A broken package must not keep the others, or the program, from working."""
    found = []
    for entry in metadata.entry_points(group=ENTRY_POINTS):
        try:
            with _blamed_on(entry.value, InputError):
                found += _procedures_in(entry.load(), entry.value)
        except InputError as error:
            log.warning("The plug-in %s is left out. %s", entry.name, error)
    return found


def _procedures_in(holder: Any, origin: str) -> list[UserMeasurement]:
    """`holder` is a class, or a module whose own classes count."""
    classes = [holder]
    if isinstance(holder, ModuleType):
        members = filter(inspect.isclass, vars(holder).values())
        classes = [member for member in members if member.__module__ == holder.__name__]
    usable = (c for c in classes if issubclass(c, Procedure) and not inspect.isabstract(c))
    if not (found := [UserMeasurement(c(), f"{c.__name__} in {origin}") for c in usable]):
        raise InputError(
            f"{origin} has no procedure. Add a subclass of Procedure with a run method."
        )
    return found


def _plain(result: Result) -> Result:
    """Convert a result for JSON: Python numbers for numpy's, and None for what is not finite."""

    def number(value: Any) -> float | None:
        value = None if value is None else np.asarray(value).item()
        return value if value is not None and math.isfinite(value) else None

    if not isinstance(result, Result):
        raise TypeError(f"run returned {type(result).__name__}, and not a Result")
    metrics = {k: m if isinstance(m, Metric) else Metric(m) for k, m in result.metrics.items()}
    table = {name: np.asarray(column, float).ravel() for name, column in result.table.items()}
    if len({len(column) for column in table.values()}) > 1:
        raise ValueError("the columns of its table differ in length")
    maps = {name: np.asarray(values, float) for name, values in result.maps.items()}
    if any(values.ndim != 2 or not values.size for values in maps.values()):
        raise ValueError("a map is not shaped (rows, columns)")
    return replace(
        result,
        metrics={
            key: replace(m, value=number(m.value), sigma=number(m.sigma), label=m.label or key)
            for key, m in metrics.items()
        },
        table=table,
        maps=maps,
        warnings=[result.warnings] if isinstance(result.warnings, str) else result.warnings,
    )


@contextmanager
def _blamed_on(origin: str, kind: type[BenchError]) -> Iterator[None]:
    """Turn a fault in the user's code into an error that names its line."""
    try:
        yield
    except BenchError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [f for f in frames if f.filename != __file__ and Path(f.filename).name in origin]
        line = f" at line {theirs[-1].lineno}" if theirs else ""
        raise kind(
            f"{origin} failed{line}: {type(error).__name__}: {str(error)[:300].rstrip('.')}. "
            "Correct it."
        ) from error
