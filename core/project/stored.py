"""One stored result: its `result.json`, and the tables, plots and maps beside it."""

import csv
import logging
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, Any, Literal

import msgspec
import numpy as np

from sensorbench.core.bench.keeper import Described
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.io.filing import safe_name
from sensorbench.core.io.settings import Origin
from sensorbench.core.io.writing import spreadsheet_text, timestamp
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.core.model.graphs import StoredPlot
from sensorbench.core.model.marks import Mark
from sensorbench.core.model.results import Metric, Result
from sensorbench.hw.arrays import Floats

FORMAT_VERSION = 1
RESULT, TABLE, PLOTS, OUTPUT = "result.json", "table.csv", "plots.json", "output.json"
FRAMES = "frames.h5"
UNNAMED = "unnamed die"
NOT_COMPARED = "die", "notes", "folder", "overrule"  # Parameters that change no number.
_STEPPING = {"vary", "longest_s"}  # A procedure with these may choose its own exposures.
_TABLES = "settings", "parameters", "readings"
_READ_ONLY = "folder", "note", "is_set_aside"  # Filled in on reading, and in no result.json.

log = logging.getLogger(__name__)

_last_time = datetime.fromtimestamp(0, UTC)


class StoredMetric(msgspec.Struct, gc=False):
    value: int | float | None
    unit: str = ""
    sigma: float | None = None
    label: str = ""
    reason: str = ""


class PlanPoint(msgspec.Struct):
    """A result's place in one run of a plan."""

    run: str
    plan: str  # The file's name.
    setup: dict[str, str]  # What must be the same for the run to be continued.
    start_calibration: str = ""
    step: int = 0  # From 1. 0 for the record of the whole run.
    index: int = 0  # Of the point in its step.
    base: str = ""  # A digest of the calibration that the step began with.


class StoredResult(msgspec.Struct, kw_only=True):
    """docs/reference/files.md explains the keys."""

    format_version: int = FORMAT_VERSION
    kind: Literal["result"] = "result"
    id: str  # Its folder's name. These sort by time.
    die: str
    procedure: str
    title: str = ""
    method: str = ""
    date: str = ""
    chip: str = ""
    identity: str = ""  # The source's own name for the die: a serial number, or a seed.
    emulated: bool = False
    on_design: bool = False
    corrected: bool = False
    metrics: dict[str, StoredMetric] = {}
    uncorrected: dict[str, StoredMetric] = {}
    warnings: list[str] = []
    caveat: str = ""
    stopped: str = ""
    failure: str = ""
    frames_used: int = 0
    bench_seconds: float = 0.0
    conditions: dict[str, Any] = {}
    host_settings: list[str] = []  # Those of the settings that belong to the correction.
    bench: dict[str, str] = {}
    origin: Origin | None = None
    copies: dict[str, str] = {}  # Of the chip file and the bench file, in the project.
    calibration: str = ""  # The file that was in use, in the die's folder.
    new_calibration: str = ""  # The file that it made.
    versions: dict[str, str] = {}
    marks: dict[str, Mark | None] = {}
    checks: list[tuple[str, str, str]] = []
    defects: dict[str, list[int]] | None = None
    shape: tuple[int, int] | None = None
    maps: dict[str, str] = {}  # Each map's file, by its title.
    point: dict[str, int | float | str] = {}  # What a plan has set for it.
    over: list[str] = []  # The settings that a plan's step went through.
    is_trend: bool = False  # It is derived from the step's points.
    plan: PlanPoint | None = None
    limits: list[str] = []
    folder: str = ""
    note: str = ""
    is_set_aside: bool = False  # Datasheets and comparisons leave it out.

    def __post_init__(self) -> None:
        if self.shape and min(self.shape) < 1:
            raise ValueError("its shape is empty")
        if not all(isinstance(self.conditions.get(key, {}), dict) for key in _TABLES):
            raise ValueError("its conditions are no tables")

    @property
    def state(self) -> str:
        if self.is_set_aside:
            return "set aside"
        if self.stopped or not self.failure:
            return "stopped" if self.stopped else "done"
        return (
            "finding" if any(mark and mark.is_minor for mark in self.marks.values()) else "failed"
        )

    @property
    def headlines(self) -> dict[str, str]:
        """Its texts for the checklist's line of measurements."""
        metrics, conditions = _metrics(self.metrics), self.conditions
        return Result(
            metrics=metrics, conditions=conditions, procedure=self.procedure
        ).headlines_by_key()

    @property
    def parameters(self) -> dict[str, Any]:
        """The values with which the procedure can be run again."""
        given = self.conditions.get("parameters", {})
        return {k: x for k, x in given.items() if x is not None and k not in NOT_COMPARED}

    @property
    def compared_conditions(self) -> dict[str, Any]:
        """What two results must share for their metrics to be comparable."""
        found = dict(self.conditions.get("settings", ()))
        for key in self.host_settings:
            found.pop(key, None)
        found |= self.parameters
        steps_exposure = not _STEPPING.isdisjoint(self.conditions.get("parameters", ()))
        for key in ("temperature_c",) if steps_exposure else ("temperature_c", "exposure_s"):
            if key in self.conditions:
                found[key] = self.conditions[key]
        return found

    def result(self) -> Result:
        """Read it back whole. A table, plot or map that is damaged is named in its warnings."""
        result = Result(
            metrics=_metrics(self.metrics),
            uncorrected=_metrics(self.uncorrected),
            warnings=[*self.warnings],
            stopped=self.stopped,
            conditions=self.conditions,
            procedure=self.procedure,
            frames_used=self.frames_used,
            bench_seconds=self.bench_seconds,
            emulated=self.emulated,
            on_design=self.on_design,
            corrected=self.corrected,
        )
        with _tolerated(result, Path(self.folder, TABLE)) as path:
            result.table = _read_table(path) if path.exists() else {}
        with _tolerated(result, Path(self.folder, PLOTS)) as path:
            result.plots = [plot.plot() for plot in read_plots(path)]
        for title, name in self.maps.items():
            with _tolerated(result, Path(self.folder, Path(name).name)) as path:
                if (values := np.load(path, mmap_mode="r")).ndim != 2 or not values.size:
                    raise ValueError("it is no image")
                result.maps = {**result.maps, title: values}
        return result

    def write(self, folder: Path) -> None:
        fields = msgspec.structs.asdict(self)
        write_json(folder / RESULT, {k: x for k, x in fields.items() if k not in _READ_ONLY})


def new_id(purpose: str) -> str:
    """A name that sorts by time, and that no other process will choose."""
    global _last_time
    # A coarse clock must not put two results in the wrong order.
    now = _last_time = max(datetime.now(UTC), _last_time + timedelta(microseconds=1))
    return f"{now:%Y%m%dT%H%M%S.%f}Z_{safe_name(purpose)[:24]}_{uuid.uuid4().hex[:4]}"


def stored_result(procedure: Described, result: Result, bench: Workbench) -> StoredResult:
    chip, meter = bench.chip, bench.meter
    driving = {knob.key for knob in chip.driving_parameters}
    is_partial = result.corrected and bench.calibration.is_partly_corrected
    point: dict[str, Any] = {"correction": "on chip only"} if is_partial else {}
    if region := result.conditions.get("region"):
        point["region"] = region
    return StoredResult(
        id=new_id(procedure.name),
        die=bench.die or UNNAMED,
        procedure=procedure.name,
        title=procedure.title,
        method=procedure.method,
        date=result.conditions.get("date") or timestamp(),
        chip=chip.name,
        identity=bench.identity,
        emulated=bench.emulated or result.emulated,
        on_design=bench.on_design,
        corrected=result.corrected,
        metrics=stored_metrics(result.stored_metrics),
        uncorrected=stored_metrics(result.uncorrected),
        warnings=[*result.warnings],
        caveat=result.caveat,
        stopped=result.stopped,
        failure=result.failure,
        frames_used=result.frames_used,
        bench_seconds=round(result.bench_seconds, 3),
        conditions=dict(result.conditions),
        host_settings=[key for key in chip.parameters if key not in driving],
        bench={
            "Array": "{} x {} pixels, {} bits".format(*chip.shape, chip.bits),
            "Board": bench.origin.device,
            "Lamp": "programmable" if bench.light.programmable else "manual",
            "Meter": "none" if meter is None else "automatic" if meter.automatic else "manual",
        },
        versions=versions(),
        point=point,
        marks=dict(result.marks()),
        checks=result.rows if isinstance(result, SelfTestResult) else [],
        defects=result.defects,
        shape=chip.site_shape,
        maps={title: f"map{n}_{safe_name(title)}.npy" for n, title in enumerate(result.maps, 1)},
    )


def stored_metrics(metrics: Mapping[str, Metric]) -> dict[str, StoredMetric]:
    return {
        key: StoredMetric(_finite(m.value), m.unit, _finite(m.sigma), m.label, m.reason)
        for key, m in metrics.items()
    }


@cache
def versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("sensorbench", "numpy", "scipy")}


def write_attachments(stored: StoredResult, result: Result, folder: Path) -> None:
    """Write the small files first, so that a full disk costs the least."""
    if result.table:
        with new_file(folder / TABLE, "w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(spreadsheet_text, result.table))
            columns = (np.asarray(column, float).tolist() for column in result.table.values())
            writer.writerows(
                ["" if x != x else x for x in row] for row in zip(*columns, strict=False)
            )
    if result.plots:
        write_json(folder / PLOTS, [*map(StoredPlot.of, result.plots)], is_long=True)
    if type(result).record is not Result.record:
        write_json(folder / OUTPUT, result.record(), is_long=True)
    for title, values in result.maps.items():
        with new_file(folder / stored.maps[title], "wb") as file:
            np.save(file, values)


def read_plots(path: Path) -> list[StoredPlot]:
    return msgspec.json.decode(path.read_bytes(), type=list[StoredPlot]) if path.exists() else []


def write_json(path: Path, value: object, is_long: bool = False) -> None:
    text = msgspec.json.encode(value, enc_hook=_plain)
    with new_file(path, "wb") as file:
        file.write((text if is_long else msgspec.json.format(text, indent=1)) + b"\n")


@contextmanager
def new_file(path: Path, mode: str, **options: Any) -> Iterator[IO[Any]]:
    """A file that is on the disk whole afterwards, or not at all."""
    try:
        with path.open(mode, **options) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


@contextmanager
def _tolerated(result: Result, path: Path) -> Iterator[Path]:
    try:
        yield path
    except (
        OSError,
        ValueError,
        EOFError,
        csv.Error,
        msgspec.MsgspecError,
        RecursionError,
    ) as error:
        text = f"{path} cannot be read, and is left out: {error}. Restore it from a copy."
        log.warning("%s", text)
        result.warnings = [*result.warnings, text.replace(str(path), path.name)]


def _read_table(path: Path) -> dict[str, Floats]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = csv.reader(file)
    values = np.array([[float(cell or "nan") for cell in row] for row in rows if row])
    return dict(zip(names, values.reshape(-1, len(names)).T, strict=True))


def _metrics(stored: Mapping[str, StoredMetric]) -> dict[str, Metric]:
    return {key: Metric(*msgspec.structs.astuple(metric)) for key, metric in stored.items()}


def _finite(value: float | None) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return int(value) if isinstance(value, int | np.integer) else float(value)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else str(value)
