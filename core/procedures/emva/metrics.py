"""What an analysis gives: each metric, or the reason that there is none."""

import math
from dataclasses import dataclass, field
from typing import Any

from sensorbench.core.analysis.plots import Plot

METHOD = (
    "By the method of EMVA Standard 1288 (European Machine Vision Association), as its reference "
    "implementation emva1288 1.0.2 has it. This is no certified result."
)
SOUND = "without broken pixels"
_PARTS = ("row", "column", "pixel")
METRICS = {
    "gain_dn_per_e": ("System gain", "DN/e-"),
    "qe_percent": ("Quantum efficiency", "%"),
    "dark_noise_e": ("Dark noise", "e-"),
    "saturation_e": ("Saturation", "e-"),
    "snr_max": ("Peak SNR", ""),
    "dynamic_range_db": ("Dynamic range", "dB"),
    "threshold_photons": ("Absolute sensitivity threshold", "photons"),
    "threshold_e": ("Sensitivity threshold", "e-"),
    "le_min_percent": ("Linearity error, lowest", "%"),
    "le_max_percent": ("Linearity error, highest", "%"),
    "dark_current_e_per_s": ("Dark current", "e-/s"),
    "dsnu_e": ("DSNU", "e-"),
    "dsnu_highpass4_e": ("DSNU, high-pass of release 4.0", "e-"),
    **{f"dsnu_{part}_e": (f"DSNU, {part} part", "e-") for part in _PARTS},
    "prnu_percent": ("PRNU, unfiltered", "%"),
    "prnu_highpass_percent": ("PRNU, less a 5 x 5 box mean", "%"),
    "prnu_highpass4_percent": ("PRNU, high-pass of release 4.0", "%"),
    **{f"prnu_{part}_percent": (f"PRNU, {part} part", "%") for part in _PARTS},
}


@dataclass
class EmvaMetrics:
    name: str
    emulated: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    figures: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(METRICS))
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    # Of a mosaic: the most responsive colour, whose metrics those above are, and every colour.
    colour: str = ""
    colours: dict[str, "EmvaMetrics"] = field(default_factory=dict)
    sound: "EmvaMetrics | None" = None  # Without the broken pixels, if there are any.
    looked: dict[str, Any] = field(default_factory=dict)  # Frames and pixels that were named.

    def give(self, key: str, value: float) -> None:
        if math.isfinite(value):
            self.figures[key] = float(value)
        else:
            self.withhold("The data give no finite value.", key)

    def withhold(self, reason: str, *starts: str) -> None:
        """Give a reason to the metrics with these key prefixes that have no value or reason."""
        for key, value in self.figures.items():
            if key.startswith(starts) and value is None:
                self.reasons.setdefault(key, reason)

    @property
    def columns(self) -> dict[str, "EmvaMetrics"]:
        """Return each set of metrics by its heading, the main one first."""
        sound = {f"{self.colour}, {SOUND}" if self.colour else SOUND: self.sound}
        others = {name: found for name, found in self.colours.items() if name != self.colour}
        every = {self.colour or "Value": self, **others, **sound}
        return {name[0].upper() + name[1:]: found for name, found in every.items() if found}

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The label, a value or a dash for each column, and the unit or the reason for no value."""
        rows = []
        for key, (label, unit) in METRICS.items():
            values = [found.figures[key] for found in self.columns.values()]
            reasons = dict.fromkeys(found.reasons.get(key) for found in self.columns.values())
            why = " ".join(filter(None, reasons))
            last = f"{unit} ({why})" if why and None in reasons else why or unit
            rows.append((label, *("-" if v is None else f"{v:.5g}" for v in values), last))
        return rows

    @property
    def remarks(self) -> list[str]:
        """The warnings, and then those that hold only for other colours."""
        others: dict[str, list[str]] = {}
        for name, found in self.colours.items():
            for warning in found.warnings:
                if warning not in self.warnings:
                    others.setdefault(warning, []).append(name)
        return [*self.warnings, *(f"{', '.join(names)}: {text}" for text, names in others.items())]

    def record(self) -> dict[str, Any]:
        """Return the metrics for JSON, with the keys in a fixed order."""
        reasons = {key: self.reasons[key] for key in METRICS if key in self.reasons}
        record: dict[str, Any] = {**self.figures, "warnings": self.warnings, "reasons": reasons}
        if self.sound:
            record["without_broken_pixels"] = self.sound.figures
        if self.colours:
            colours = {name: found.record() for name, found in self.colours.items()}
            record |= {"colour": self.colour, "colours": colours}
        return record | self.looked
