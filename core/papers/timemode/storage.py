"""The time-mode keys of a calibration file."""

from collections.abc import Mapping
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from sensorbench.core.analysis.defects import paired_defects
from sensorbench.core.io.limits import check_length, check_range
from sensorbench.core.papers.timemode.codes.correction import Correction
from sensorbench.core.papers.timemode.codes.flat_fit import FlatFit
from sensorbench.core.papers.timemode.description import TimeModeDescription
from sensorbench.core.papers.timemode.state import DARK_TARGET, FlatField, Setup
from sensorbench.core.papers.timemode.timing import Timing, nominal_timing

Pulses = Annotated[float, Meta(ge=-1e6, le=1e6)]


class _Flat(msgspec.Struct):
    method: str
    timing_digest: int
    relative_noise: Annotated[float, Meta(ge=0, le=100)]
    dark_pulses: list[Pulses]
    curves: list[tuple[Pulses, Pulses, Pulses]]


class _Fields(msgspec.Struct, kw_only=True):
    offset_bits: int
    global_offset: int
    dark_target: int = DARK_TARGET
    upper_limit: int = 0
    gain_on: bool = True
    offset_on: bool = True
    defects: list[int]
    defect_kinds: list[str] = []
    timing: Timing | None = None
    gain_codes: list[int]
    offset_codes: list[int]
    flat: _Flat | None = None


_COPIED = ("dark_target", "upper_limit", "gain_on", "offset_on")


def encode(setup: Setup) -> dict[str, Any]:
    correction, flat = setup.correction, None
    if setup.flat:
        fit = setup.flat.fit
        flat = _Flat(
            setup.flat.method,
            setup.flat.timing_digest,
            fit.relative_noise,
            fit.dark_pulses.tolist(),
            fit.curves.tolist(),
        )
    fields = _Fields(
        offset_bits=correction.offset_bits,
        global_offset=correction.global_offset,
        defects=list(correction.defects),
        defect_kinds=list(correction.defects.values()),
        timing=setup.timing,
        gain_codes=correction.gain_codes.tolist(),
        offset_codes=correction.offset_codes.tolist(),
        flat=flat,
        **{key: getattr(setup, key) for key in _COPIED},
    )
    return dict(msgspec.to_builtins(fields))


def decode(chip: TimeModeDescription, raw: Mapping[str, Any]) -> Setup:
    fields = msgspec.convert(raw, _Fields)
    check_range("offset_bits", [fields.offset_bits], 0, chip.bits)
    check_range("global_offset", [fields.global_offset], -chip.top, chip.top)
    check_range("dark_target", [fields.dark_target], 1, chip.top)
    check_range("upper_limit", [fields.upper_limit], 0, chip.top)
    check_range("defects", fields.defects, 0, chip.pixels - 1)
    check_length(chip.pixels, gain_codes=fields.gain_codes, offset_codes=fields.offset_codes)
    correction = Correction(
        chip.bits,
        fields.offset_bits,
        np.array(fields.gain_codes),
        np.array(fields.offset_codes),
        fields.global_offset,
        paired_defects(fields.defects, fields.defect_kinds),
    )
    check_range("gain_codes", fields.gain_codes, *correction.gain_range)
    check_range("offset_codes", fields.offset_codes, *correction.offset_range)
    flat = None
    if stored := fields.flat:
        check_length(chip.pixels, curves=stored.curves, dark_pulses=stored.dark_pulses)
        fit = FlatFit(np.array(stored.curves), np.array(stored.dark_pulses), stored.relative_noise)
        flat = FlatField(fit, stored.method, stored.timing_digest)
    copied = {key: getattr(fields, key) for key in _COPIED}
    return Setup(fields.timing or nominal_timing(chip), correction, flat, **copied)
