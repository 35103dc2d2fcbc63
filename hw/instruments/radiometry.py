"""The units that a calibrated meter may read in."""

import re

from sensorbench.hw.errors import InputError
from sensorbench.hw.instruments.replies import split_unit

AREAS_M2 = {"m": 1.0, "cm": 1e-4, "mm": 1e-6}
PHOTOMETRIC = "lx", "lm", "fc", "cd"


def reads_power(unit: str) -> bool:
    return split_unit(unit)[1] == "W"


def w_per_m2(unit: str, detector_mm2: float) -> float:
    """The irradiance for a reading of 1. The area counts only for a meter that reads power."""
    exponent, plain = split_unit(unit)
    if plain == "W":
        return 10.0**exponent / (1e-6 * detector_mm2)
    if per_area := re.fullmatch(r"W/([cm]?m)(2|\^2|\*\*2|²)", plain, re.IGNORECASE):
        return 10.0**exponent / AREAS_M2[per_area[1].lower()]
    if plain.partition("/")[0] in PHOTOMETRIC:
        raise InputError(
            f"The meter reads in {unit}, which weighs light as the eye does, and cannot count "
            "photons. Use a meter that reads in W or W/cm2."
        )
    raise InputError(
        f"The meter's unit, '{unit}', is no power or irradiance. If it is calibrated, give its "
        'unit in the bench file, as in unit = "W" or "uW/cm2".'
    )
