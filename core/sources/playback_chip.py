"""A sensor that is known by its frames alone."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorbench.core.analysis.mosaic import check_mosaic
from sensorbench.core.io.levels import LEAST_BITS, Depth, LevelSurvey
from sensorbench.core.model.calibration import ANY as ANY
from sensorbench.core.model.calibration import Header, read_calibration, read_header
from sensorbench.core.model.chip import Readout
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.core.sensors.catalog import DEFAULT_CHIP, chip_names, load_chip
from sensorbench.core.sensors.host.chip import HostChip
from sensorbench.core.sensors.host.knobs import HOST_CORRECTION
from sensorbench.core.sensors.host.setup import DARK_STEPS, HostSetup
from sensorbench.hw.errors import InputError

MAX_BITS = 32
LEAST_DARK_LSB = 8  # A lower one may be little but the noise's upper half.


class RecordedChip(HostChip):
    """The sensor of a file. It accepts the host-side flat field of any chip of its size."""

    name = ANY

    def __init__(
        self,
        shape: tuple[int, ...],
        depth: Depth,
        facts: Mapping[str, Any],
        survey: LevelSurvey | None = None,
    ) -> None:
        self._survey = survey
        self._doubt: tuple[object, str] = None, ""  # Of the flat field with these dark codes.
        self.shape, self.dtype = (shape[0], shape[1]), facts.get("dtype", np.uint16)
        self.bits, self._saturation = depth
        self.scans_lines = bool(facts.get("scans_lines", False))
        self.mosaic = check_mosaic(str(facts.get("mosaic", "")), self.site_shape)
        self.linear_model_caveat = str(facts.get("model_caveat", ""))
        super().__init__(())

    def configure_chip(self, setup: HostSetup) -> Readout:
        return Readout(self._saturation)

    def takes_calibration_of(self, name: str) -> bool:
        return True

    def decode_setup(self, fields: Mapping[str, Any]) -> HostSetup:
        name = str(fields.get("chip"))
        maker = load_chip(name) if name in chip_names() else None
        if "dark_codes" not in fields and "offset_codes" in fields:
            raise InputError(
                f"{name} makes this correction on the chip, so it cannot be made afterwards. "
                "Solve these frames with --chip any."
            )
        from_words = isinstance(maker, HostChip) and maker.corrects_from_words
        if from_words or (fields.get("tables") and not maker and not self.scans_lines):
            raise InputError(
                f"{name} is corrected from more than the values that a file holds. "
                "Capture with --corrected, or solve these frames with --chip any."
            )
        settings = fields.get("settings")
        switch = settings.get(HOST_CORRECTION.key, True) if isinstance(settings, dict) else True
        own = {"settings": {HOST_CORRECTION.key: switch}, "tables": {}, "measured_under": None}
        setup = super().decode_setup({**fields, **own, "on_chip": {}})
        table = setup.linearity and replace(setup.linearity, measured_under=None)
        if self._survey and (cause := _other_scale(self._survey, fields.get("bits"), setup)):
            self._doubt = (
                setup.dark_codes,
                (
                    f"The flat field may be for another bit depth, and would then add pattern: "
                    f"{cause}. Solve it from frames that were saved as these were."
                ),
            )
        return replace(setup, linearity=table)

    def warnings(self, setup: HostSetup) -> list[str]:
        codes, doubt = self._doubt
        doubts = [doubt] if setup.corrects and setup.dark_codes is codes else []
        return [*doubts, *super().warnings(setup)]


def _other_scale(survey: LevelSurvey, bits: int | None, setup: HostSetup) -> str:
    """Say what shows that the frames are not on the scale of a flat field of so many bits."""
    clip = survey.frames[0][0]
    stated = 8 if clip.dtype.itemsize == 1 else clip.facts.get("bits")
    unused_bits = (survey.used_bits & -survey.used_bits).bit_length() - 1
    level_lsb, dark_lsb = np.median(survey.means_lsb), np.median(setup.dark_codes) / DARK_STEPS
    if bits and stated and stated != bits and max(stated, bits) > LEAST_BITS:
        return f"it has {bits} bits, and the frames have {stated}"
    if bits and survey.peak >= 2 ** min(bits, MAX_BITS):
        return f"it has {bits} bits, and the frames reach {survey.peak:g}"
    if survey.used_bits > 0 and unused_bits > 1 and bits == 16 - unused_bits:
        return f"it has {bits} bits, and the frames have them aligned left in 16"
    if dark_lsb > LEAST_DARK_LSB and level_lsb < dark_lsb / 2:
        return f"its dark is {dark_lsb:.0f} LSB, and the frames read only {level_lsb:.0f}"
    return ""


def recorded_chip(
    survey: LevelSurvey, bits: int | None = None, mosaic: str = "", made_for: Header | None = None
) -> RecordedChip:
    """`bits` and `mosaic` are the user's word. A calibration that is to be used may know more."""
    clip = survey.frames[0][0]
    if bits is not None and not (1 <= bits <= MAX_BITS and survey.peak < 1 << bits):
        raise InputError(
            f"{clip.path} holds values up to {survey.peak:g}, which do not fit --bits {bits}. "
            f"Give the sensor's depth, 1 to {MAX_BITS}, or leave it out."
        )
    least = min(max((made_for and made_for.bits) or 0, LEAST_BITS), MAX_BITS)
    depth = survey.depth(bits or min(int(clip.facts.get("bits", 0)), MAX_BITS), least)
    if not bits and survey.peak <= (recorded := int(clip.facts.get("saturation", 0))):
        depth = Depth(depth.bits, recorded or depth.saturation)
    known = {"mosaic": mosaic, "scans_lines": made_for and made_for.is_by_column}
    facts = {**clip.facts, "dtype": clip.dtype.type} | {k: v for k, v in known.items() if v}
    return RecordedChip(clip.shape, depth, facts, survey)


def correction_for(survey: LevelSurvey, path: Path, settings: Mapping[str, str]) -> Readout:
    """Make the correction that a calibration file's flat field gives such frames.

    Doubts about it are added to the clip's warnings.
    """
    clip = survey.frames[0][0]
    if clip.facts.get("host_corrected"):
        raise InputError(f"{clip.path} is corrected already. Export it without --corrected.")
    chip = recorded_chip(survey, made_for=read_header(path))
    found = chip.configure(
        setup := chip.with_settings(read_calibration(path, chip).setup, settings)
    )
    clip.warnings += chip.warnings(setup)
    if not found.correct:
        raise InputError(f"{path} has no host-side correction in use. Solve a flat field first.")
    return found


def chip_for_frames(
    survey: LevelSurvey, name: str | None, bits: int | None = None, mosaic: str = ""
) -> CalibratedChip[Any]:
    """The chip of that name. With none, the default one if the frames fit it, or else any."""
    if name not in (None, ANY):
        if bits or mosaic:
            raise InputError(f"{name} has its own depth and colours. Use --chip any with those.")
        return load_chip(str(name))
    if name is None and not (bits or mosaic):
        chip, clip = load_chip(DEFAULT_CHIP), survey.frames[0][0]
        is_ours = clip.facts.get("chip", chip.name) == chip.name
        if is_ours and clip.shape == chip.shape and survey.peak <= chip.full_scale:
            return chip
    return recorded_chip(survey, bits, mosaic)


def chip_for_calibration(path: Path) -> CalibratedChip[Any]:
    """The built-in chip that it names, or else any sensor of its size."""
    if not (header := read_header(path)):
        return load_chip(DEFAULT_CHIP)  # Reading the file with it tells what is wrong.
    rows, columns, bits = header.rows or 0, header.columns or 0, header.bits or 0
    if header.chip in chip_names():
        return load_chip(header.chip)
    if not (0 < bits <= MAX_BITS and 0 < header.sites in (rows * columns, columns)):
        raise InputError(f"{path} does not say its size and depth. Give its --chip.")
    facts = {"scans_lines": header.is_by_column}
    return RecordedChip((max(rows, 1), columns), Depth(bits, (1 << bits) - 1), facts)
