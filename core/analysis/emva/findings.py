"""What an analysis gives: each figure, or the reason that there is none."""

import math
from dataclasses import dataclass, field

from sensorbench.core.analysis.plots import Plot

METHOD = (
    "By the method of EMVA Standard 1288 (European Machine Vision Association), as its reference "
    "implementation emva1288 1.0.2 has it. This is no certified result."
)
_PARTS = ("row", "column", "pixel")
FIGURES = {
    "gain_dn_per_e": ("System gain", "DN/e-"),
    "qe_percent": ("Quantum efficiency", "%"),
    "dark_noise_e": ("Dark noise", "e-"),
    "saturation_e": ("Saturation", "e-"),
    "snr_max": ("Peak SNR", ""),
    "dynamic_range_db": ("Dynamic range", "dB"),
    "le_min_percent": ("Linearity error, lowest", "%"),
    "le_max_percent": ("Linearity error, highest", "%"),
    "dark_current_e_per_s": ("Dark current", "e-/s"),
    "dsnu_e": ("DSNU", "e-"),
    **{f"dsnu_{part}_e": (f"DSNU, {part} part", "e-") for part in _PARTS},
    "prnu_percent": ("PRNU, unfiltered", "%"),
    "prnu_highpass_percent": ("PRNU, less a 5 x 5 box mean", "%"),
    **{f"prnu_{part}_percent": (f"PRNU, {part} part", "%") for part in _PARTS},
}


@dataclass
class Findings:
    name: str
    emulated: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    figures: dict[str, float | None] = field(default_factory=lambda: dict.fromkeys(FIGURES))
    reasons: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)

    def give(self, key: str, value: float) -> None:
        if math.isfinite(value):
            self.figures[key] = float(value)
        else:
            self.withhold("The data give no finite value.", key)

    def withhold(self, reason: str, *starts: str) -> None:
        """For each figure whose key starts so, unless it has a value or a reason already."""
        for key, value in self.figures.items():
            if key.startswith(starts) and value is None:
                self.reasons.setdefault(key, reason)

    @property
    def rows(self) -> list[tuple[str, str, str]]:
        """Label, value and unit; or label, a dash and the reason."""
        return [
            (label, "-", self.reasons[key])
            if (value := self.figures[key]) is None
            else (label, f"{value:.5g}", unit)
            for key, (label, unit) in FIGURES.items()
        ]
