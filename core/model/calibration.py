"""A calibration: a chip's setup and where it came from, and its file."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from sensorbench.core.io.map_files import (
    ARCHIVE_VERSION,
    TEXT_VERSION,
    encoded,
    json_text,
    read_fields,
    write_fields,
)
from sensorbench.core.io.toml_files import error_context
from sensorbench.core.io.writing import PathLike, atomic_write
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.conversion import Conversion
from sensorbench.core.model.marks import Mark
from sensorbench.hw.errors import InputError

ANY = "any"  # The name of a sensor that is known by its frames alone.
RECORD_KEYS = ("die", "date", "notes", "emulated", "edited", "results")

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Calibration:
    """Everything that can be set on a chip. It never changes; edits make a new one."""

    chip: Chip[Any]
    setup: Any
    die: str = ""
    date: str = ""
    notes: str = ""
    emulated: bool = False
    edited: bool = False  # Changed by hand since the results were measured.
    results: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    checklist: Mapping[str, Mark] = field(default_factory=dict)  # As its file had it.
    unedited_setup: Any = None  # What it was before the edits by hand, where that is known.
    redone: frozenset[str] = frozenset()  # The steps that have been run since the last such edit.
    conversion: Conversion | None = None

    @cached_property
    def valid_conversion(self) -> Conversion | None:
        """The gain of corrected frames, and the full well, unless a setting has changed since."""
        found = self.conversion
        is_valid = found and found.settings_digest == self.chip.conversion_digest(self.setup)
        if not (found and is_valid):
            return None
        slope = self.chip.correction_slope(self.setup)
        keys = "gain_dn_per_e", "gain_sigma_dn_per_e", "variance_per_dn"
        return msgspec.structs.replace(found, **{key: slope * getattr(found, key) for key in keys})

    @property
    def measured_fpn_lsb(self) -> float:
        """What the flat field left on fresh frames, or else should leave. 0 if it is not known."""
        flat = self.results.get("flat", {})
        found = flat.get("fpn_lsb", flat.get("predicted_fpn_lsb"))
        return float(found) if isinstance(found, int | float) else 0.0

    def edited_to(self, setup: Any) -> "Calibration":
        """Changed by hand. To change it back is to have changed nothing."""
        unedited = self.unedited_setup if self.edited else self.setup
        if unedited is not None and self.chip.is_same_setup(setup, unedited):
            return replace(self, setup=setup, edited=False, unedited_setup=None)
        return replace(self, setup=setup, edited=True, unedited_setup=unedited, redone=frozenset())

    def with_result(self, step: str, result: Mapping[str, Any]) -> "Calibration":
        """Add a step's result. It stays marked as edited while an older result is left."""
        results, redone = {**self.results, step: result}, self.redone | {step}
        edited = self.edited and bool(results.keys() - redone)
        return replace(self, results=results, redone=redone, edited=edited, unedited_setup=None)

    @property
    def summary(self) -> str:
        """The steps that it holds, in a few words."""
        steps = " + ".join([*self.results, "gain"] if self.conversion else self.results)
        if steps:
            return f"{steps}, edited by hand" if self.edited else steps
        return "set by hand" if self.edited else "none"

    @property
    def is_blank(self) -> bool:
        """Whether nothing has been measured, and nothing set by hand."""
        return not (self.results or self.edited)

    @cached_property
    def is_corrected(self) -> bool:
        """Whether frames under it differ from the die's own at the same operating point."""
        chip, setup = self.chip, self.setup
        if self.is_blank:
            return False
        if chip.is_same_setup(setup, chip.uncorrected(setup)):
            return chip.is_tuned_on_chip(setup)
        return bool(self.results) or not chip.is_same_setup(setup, self.plain().setup)

    @property
    def is_partly_corrected(self) -> bool:
        """Whether its corrections are switched off, but for those that have no switch."""
        chip = self.chip
        return self.is_corrected and chip.is_same_setup(self.setup, chip.uncorrected(self.setup))

    def plain(self) -> "Calibration":
        """Remove the correction, but keep the operating point and the defects."""
        chip, setup = self.chip, self.chip.default_setup
        values = {knob.key: knob.get(self.setup) for knob in chip.driving_parameters}
        moved = {key: x for key, x in values.items() if x != chip.parameters[key].get(setup)}
        setup = chip.with_settings(setup, moved)
        for site in self.defects:
            setup = chip.tuner.with_defect(setup, site, True)
        return replace(self.cleared(), setup=setup, conversion=self.conversion)

    @cached_property
    def defects(self) -> dict[int, str]:
        found = self.chip.configure(self.setup).defects
        return {site: kind for site, kind in found.items() if site < self.chip.sites}

    def cleared(self) -> "Calibration":
        """The chip as its description has it."""
        return Calibration(self.chip, self.chip.default_setup)

    def save(
        self, path: PathLike, checklist: Mapping[str, Mark] | None = None, **more: Any
    ) -> None:
        """Write the file atomically. The window adds the die's checklist as it stands."""
        with atomic_write(Path(path)) as scratch, scratch.open("wb") as file:
            write_fields(file, self.to_fields(checklist, **more))

    def to_bytes(self) -> bytes:
        """Its file: JSON text, or an archive if the maps are large."""
        return encoded(self.to_fields())

    def to_json(self, checklist: Mapping[str, Mark] | None = None, **more: Any) -> str:
        """As text, whatever its size."""
        return json_text(self.to_fields(checklist, **more))

    def to_fields(self, checklist: Mapping[str, Mark] | None = None, **more: Any) -> dict[str, Any]:
        """`more` is for the record, and is passed over when the file is read."""
        rows, columns = self.chip.shape
        return {
            "format_version": TEXT_VERSION,
            "chip": self.chip.name,
            "rows": rows,
            "columns": columns,
            "bits": self.chip.bits,
            **{key: getattr(self, key) for key in RECORD_KEYS},
            **({"checklist": checklist} if checklist else {}),
            **({"conversion": self.conversion} if self.conversion else {}),
            **more,
            **self.chip.encode_setup(self.setup),
        }


class Header(msgspec.Struct):
    chip: str
    rows: int | None = None
    columns: int | None = None
    bits: int | None = None
    die: str = ""
    date: str = ""
    notes: str = ""
    emulated: bool = False
    edited: bool = False
    results: dict[str, dict[str, Any]] = {}
    checklist: dict[str, Mark] = {}
    conversion: Conversion | None = None
    sites: int = 0  # How many gains it has.

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Header":
        gains = fields.get("gain_codes")
        sites = len(gains) if isinstance(gains, list | np.ndarray) else 0
        return msgspec.convert({**fields, "sites": sites}, cls)

    @property
    def is_by_column(self) -> bool:
        """Whether it is of a line sensor, whose frames hold many lines of the same columns."""
        return self.sites == self.columns and (self.rows or 1) > 1


def read_header(path: Path) -> Header | None:
    """Read which chip a calibration was made for. None if the file is damaged."""
    try:
        return Header.of(read_fields(path, with_maps=False))
    except InputError:
        raise
    except (msgspec.MsgspecError, ValueError):
        return None


def read_calibration(path: Path, chip: Chip[Any]) -> Calibration:
    """A calibration that is known to fit the chip, or an InputError with the cause."""
    return parse_calibration(path, path, chip)


def parse_calibration(source: Path | str | bytes, path: Path, chip: Chip[Any]) -> Calibration:
    """`source` may be the text or the archive that another file at `path` holds."""
    try:
        fields = read_fields(source)
        _check_version(path, fields.get("format_version"))
        if fields.get("kind") == "die record":
            raise InputError(f"{path} is a die record, not a calibration. Choose another file.")
        header = Header.of(fields)
        _check_chip(path, header, chip)
        with error_context(str(path)):
            setup = chip.decode_setup(fields)
    except InputError:
        raise
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        cause = str(error).replace("`$.", "`")
        raise InputError(
            f"{path} is damaged: {cause}. Restore it from a copy, or calibrate again."
        ) from None
    try:
        chip.check_setup(setup)
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error}") from None
    record = {key: getattr(header, key) for key in RECORD_KEYS}
    return Calibration(
        chip, setup, checklist=header.checklist, conversion=header.conversion, **record
    )


def carried_over(calibration: Calibration, chip: Chip[Any], source: str) -> Calibration:
    """The calibration, for a chip whose description has just been edited."""
    old = calibration.chip
    if not calibration.is_blank:
        try:
            if (old.shape, old.bits) != (chip.shape, chip.bits):
                raise ValueError("the array's size or bit depth has changed")
            setup = chip.carried_over(old, calibration.setup)
            chip.configure(setup)
            return replace(calibration, chip=chip, setup=setup, unedited_setup=None)
        except (ValueError, msgspec.ValidationError) as error:
            if calibration.results:
                raise InputError(
                    f"{source} no longer fits the calibration in use: {str(error).rstrip('.')}. "
                    "Save and clear the calibration, then save the file again."
                ) from None
    return Calibration(chip, chip.default_setup)


def _check_version(path: Path, version: object) -> None:
    if type(version) is not int or version < 1:
        raise InputError(
            f"{path} has no valid format_version, so it is not a calibration. Choose another file."
        )
    if version > ARCHIVE_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to "
            f"{ARCHIVE_VERSION}. Update sensorbench."
        )


def _check_chip(path: Path, header: Header, chip: Chip[Any]) -> None:
    is_guest = chip.takes_calibration_of(header.chip)
    if header.chip != chip.name and not is_guest:
        raise InputError(
            f"{path} was made for the chip '{header.chip}', not '{chip.name}'. "
            "Open that chip, or calibrate this one."
        )
    for key, own in (("rows", chip.shape[0]), ("columns", chip.shape[1]), ("bits", chip.bits)):
        if (theirs := getattr(header, key)) not in (None, own) and not (is_guest and key == "bits"):
            raise InputError(
                f"{path} was made for a chip with {theirs} {key}, and this one has {own}. "
                "Use the description that it was made with, or calibrate again."
            )
    if header.bits not in (None, chip.bits) and chip.name != ANY:  # A file's depth is a guess.
        log.warning(
            "%s was made for %d bits, and this sensor has %d. Unless its values are on the same "
            "scale, the correction adds pattern: solve it again with --bits.",
            *(path, header.bits, chip.bits),
        )
