"""Such a chip's keys in a calibration file."""

from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.analysis.defects import paired_defects
from sensorbench.core.analysis.mosaic import check_mosaic, planes
from sensorbench.core.io.limits import check_length, check_range
from sensorbench.core.model.sensor import Sensor
from sensorbench.core.sensors.host.setup import (
    BEND_LIMITS,
    DARK_LIMITS,
    GAIN_LIMITS,
    Fitted,
    HostSetup,
    Linearity,
    Nonlinearity,
    Tuning,
)
from sensorbench.hw.arrays import Ints

_OPTIONAL = "correction", "mosaic", "fitted_to", "bend_pivots_lsb", "linearity"
_LIMITS = {"dark_codes": DARK_LIMITS, "gain_codes": GAIN_LIMITS, "bend_codes": BEND_LIMITS}


class _Table(msgspec.Struct):
    step_lsb: Annotated[int, Meta(ge=1, le=2**24)]
    values_lsb: Annotated[
        list[Annotated[float, Meta(ge=-(2**20), le=2**26)]], Meta(min_length=2, max_length=4097)
    ]
    measured_under: int | None = None


class _Fields(msgspec.Struct, kw_only=True):
    settings: dict[str, float | bool] = {}
    tables: dict[str, list[Annotated[float, Meta(ge=-1e6, le=1e6)]]] = {}
    measured_under: int | None = None
    defects: list[int] = []
    defect_kinds: list[str] = []
    correction: Tuning = Tuning()
    mosaic: str = ""
    fitted_to: tuple[Fitted, ...] = ()
    bend_pivots_lsb: tuple[Annotated[float, Meta(ge=0, le=2**32)], ...] = ()
    linearity: _Table | None = None
    dark_codes: list[int]
    gain_codes: list[int]
    bend_codes: list[int] = []


def encode(setup: HostSetup) -> dict[str, Any]:
    table = None
    if own := setup.linearity:
        table = _Table(own.step_lsb, own.values_lsb.tolist(), own.measured_under)
    fields = _Fields(
        linearity=table,
        settings=dict(setup.settings),
        tables={name: list(table) for name, table in setup.tables.items()},
        measured_under=setup.measured_under,
        defects=list(setup.defects),
        defect_kinds=list(setup.defects.values()),
        correction=setup.tuning,
        mosaic=setup.mosaic,
        fitted_to=setup.fitted_to,
        bend_pivots_lsb=setup.bends.pivots_lsb if setup.bends else (),
        dark_codes=[],
        gain_codes=[],
    )
    found = msgspec.structs.asdict(fields)
    del found["bend_codes"]
    found = {k: v for k, v in found.items() if k not in _OPTIONAL or (v and v != Tuning())}
    found |= {"dark_codes": setup.dark_codes, "gain_codes": setup.gain_codes}
    return found | ({"bend_codes": setup.bends.codes} if setup.bends else {})


def decode(
    fields: Mapping[str, Any], sensor: Sensor, table_lengths: Mapping[str, int]
) -> HostSetup:
    """The settings are as in the file, for the chip to check."""
    arrays = {key: x for key in _LIMITS if isinstance(x := fields.get(key), np.ndarray)}
    found = msgspec.convert({**fields, **{key: [] for key in arrays}}, _Fields)

    def codes(key: str) -> Ints:
        values = arrays.get(key, getattr(found, key))
        check_length(sensor.sites, **{key: values})
        check_range(key, values, *_LIMITS[key])
        return np.asarray(values, np.int32)

    dark_codes, gain_codes = codes("dark_codes"), codes("gain_codes")
    check_range("defects", found.defects, 0, sensor.sites - 1)
    for name, entries in found.tables.items():
        if len(entries) != table_lengths.get(name):
            raise ValueError(f"this chip has no table '{name}' of {len(entries)} entries")
    mosaic, bends = check_mosaic(found.mosaic, sensor.site_shape), None
    if found.bend_codes or "bend_codes" in arrays:
        bends = Nonlinearity(codes("bend_codes"), found.bend_pivots_lsb)
        if len(found.bend_pivots_lsb) != len(planes(mosaic)):
            raise ValueError("bend_pivots_lsb does not have one entry for each colour")
    linearity = None
    if table := found.linearity:
        if table.step_lsb.bit_count() != 1 or np.diff(table.values_lsb).min() < 0:
            raise ValueError("the linearity table must rise, in steps that are a power of 2")
        linearity = Linearity(np.array(table.values_lsb), table.step_lsb, table.measured_under)
    return HostSetup(
        dark_codes,
        gain_codes,
        paired_defects(found.defects, found.defect_kinds),
        tables={name: tuple(table) for name, table in found.tables.items()},
        settings=found.settings,
        measured_under=found.measured_under,
        tuning=found.correction,
        bends=bends,
        mosaic=mosaic,
        fitted_to=found.fitted_to,
        linearity=linearity,
    )
