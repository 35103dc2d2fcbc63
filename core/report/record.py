"""All that a report says of a die. It is saved as JSON, so that dies can be compared later."""

from pathlib import Path
from typing import Any, Literal

import msgspec

from sensorbench.core.analysis.defects import by_kind, paired_defects
from sensorbench.core.io.map_files import ARCHIVE_VERSION, read_fields
from sensorbench.core.io.writing import atomic_write
from sensorbench.core.model.calibration import Header
from sensorbench.core.model.graphs import StoredImage, StoredPlot
from sensorbench.hw.errors import InputError

FORMAT_VERSION = 1
FIRST_KEYS = {
    **{"fpn_lsb": "fpn", "inl_lsb": "inl", "dynamic_range_db": "snr", "adc_inl_lsb": "adc"},
    **{"temporal_noise_lsb": "noise-detail", "lag_percent": "lag", "power_mw": "power"},
    **{"dark_current_lsb_per_s": "dark", "slope_lsb_per_decade": "log", "yield_percent": "dac"},
}


class MetricRow(msgspec.Struct):
    """A metric, and under a correction also its uncorrected value, as `before`."""

    key: str  # It is unique in its record.
    label: str
    unit: str
    method: str
    value: int | float | None
    before: int | float | None = None
    sigma: float | None = None
    before_sigma: float | None = None
    reason: str = ""  # Why it has no value.
    caveat: str = ""  # Why the method does not suit this sensor.
    procedure: str = ""
    title: str = ""
    metric: str = ""  # Its key in the procedure's result.
    corrected: bool = False  # Whether `value` is.
    point: str = ""  # Of a plan, as in temperature_c=30.
    in_series: bool = False  # That is one of several points of a step.
    conditions: dict[str, Any] = {}
    before_conditions: dict[str, Any] = {}


class DieRecord(msgspec.Struct, kw_only=True):
    format_version: int = FORMAT_VERSION
    kind: Literal["die record"] = "die record"
    die: str
    chip: str = ""
    date: str = ""
    emulated: bool = False
    on_design: bool = False  # The model was the user's Verilog.
    notes: str = ""
    setup: dict[str, str] = {}
    checks: list[tuple[str, str, str]] = []  # Name, verdict and what was seen.
    figures: list[MetricRow] = []
    remarks: list[str] = []
    unfinished: list[str] = []  # The kinds of measurement that stopped early.
    defects: dict[str, list[int]] | None = None  # By kind. None if none were looked for.
    shape: tuple[int, int] | None = None  # Of the sites that `defects` counts through.
    graphs: list[StoredPlot] = []
    pictures: list[StoredImage] = []
    checklist: list[tuple[str, str, str]] = []  # Title, state and metric.
    first_date: str = ""
    is_calibration: bool = False  # It was read from one.
    limits: list[str] = []  # Of the die's last plan.

    def __post_init__(self) -> None:
        if self.shape and min(self.shape) < 1:
            raise ValueError("its shape is empty")

    def save(self, path: Path) -> None:
        with atomic_write(path) as scratch:
            scratch.write_bytes(msgspec.json.encode(self) + b"\n")


class _Calibration(msgspec.Struct):
    chip: str
    results: dict[str, dict[str, Any]]
    defects: list[int]
    defect_kinds: list[str] = []
    rows: int = 0
    columns: int = 0
    die: str = ""
    date: str = ""
    notes: str = ""
    emulated: bool = False
    edited: bool = False


def read_record(path: Path, unnamed: str = "") -> DieRecord:
    """A die record, or what a calibration file says of its die."""
    try:
        fields = read_fields(path)
        newest = FORMAT_VERSION if "kind" in fields else ARCHIVE_VERSION
        if fields.get("format_version") not in (FORMAT_VERSION, newest):
            raise InputError(
                f"{path} is not of format version {FORMAT_VERSION}. "
                "Choose another file, or update sensorbench."
            )
        record = (
            msgspec.convert(fields, DieRecord)
            if "kind" in fields
            else _of_calibration(msgspec.convert(fields, _Calibration), Header.of(fields).sites)
        )
    except InputError:
        raise
    except (msgspec.MsgspecError, ValueError) as error:
        raise InputError(
            f"{path} is no die record or calibration: {error}. Choose another file."
        ) from None
    record.die = record.die or unnamed or path.stem
    if not all(row.procedure for row in record.figures):
        _name_procedures(record.figures)
    return record


def _name_procedures(rows: list[MetricRow]) -> None:
    """Earlier releases noted no procedure. Each one's rows stand together, under one method."""
    procedure, method, is_emva = "", "", rows[0].key == "gain_dn_per_e"
    for row in rows:
        if not is_emva and (
            row.key in FIRST_KEYS or (row.method != method and row.value is not None)
        ):
            procedure, method = f"measure {FIRST_KEYS.get(row.key, 'imported')}", row.method
        row.procedure = "emva" if is_emva else procedure or "measure imported"
        row.metric = row.key.removeprefix("adc_")
    corrected = {row.procedure for row in rows if row.before is not None}
    for row in rows:
        row.corrected = row.procedure in corrected


def _of_calibration(file: _Calibration, sites: int) -> DieRecord:
    figures = [
        MetricRow(
            key,
            key.removesuffix("_lsb").replace("_", " ").upper(),
            "LSB",
            f"Verified on fresh frames by the {step} step.",
            result[key],
            before,
            procedure=f"calibrate {step}",
            title="Calibration",
            metric=key,
            corrected=True,
        )
        for step, result in file.results.items()
        for name, before in result.items()
        if name != (key := name.removeprefix("before_")) and not key.startswith("predicted")
        if all(isinstance(number, int | float) for number in (before, result.get(key)))
    ]
    # A flat field checks the INL too, but starts from the corrected one.
    earlier = {row.key for row in figures if row.procedure != "calibrate flat"}
    figures = [
        row for row in figures if row.procedure != "calibrate flat" or row.key not in earlier
    ]
    return DieRecord(
        die=file.die,
        chip=file.chip,
        date=file.date,
        emulated=file.emulated,
        notes=file.notes,
        setup={"Calibration": " + ".join(file.results) or "none"},
        figures=figures,
        is_calibration=True,
        remarks=(
            ["The calibration was edited by hand after these metrics were measured."]
            if file.edited
            else []
        ),
        shape=(
            (1 if sites == file.columns else file.rows, file.columns)
            if min(file.rows, file.columns) > 0
            else None
        ),
        defects=by_kind(paired_defects(file.defects, file.defect_kinds)),
    )
