"""The pixels that fail, on any chip."""

from collections.abc import Mapping, Sequence

import numpy as np

from sensorbench.core.analysis.stacks import Stack, robust_sigma
from sensorbench.core.analysis.wording import counted
from sensorbench.hw.errors import CheckError

DEAD_BELOW = 0.25  # Of the median response.
OUTLIER_SIGMAS = 4
# Of the median response. A pixel any stronger would saturate them all short of TOP_LIGHT.
OUTLIER_MIN = 0.145
HOT_MIN_LSB = 10  # Above the median dark value.
HOT_SIGMAS = 8
MAX_DEFECT_SHARE = 0.5
LISTED_PIXELS = 12


def find_defects(dark: Stack, flat: Stack) -> dict[int, str]:
    """From the dark and one flat that is well short of saturation, colour by colour."""
    failing = {kind: np.zeros(len(flat.mean), bool) for kind in ("out of range", "dead", "hot")}
    for colour in flat.colours:
        darks = dark.mean[colour]
        response = flat.mean[colour] - darks
        response /= max(float(np.median(response)), 1.0)
        reach = max(OUTLIER_SIGMAS * robust_sigma(response), OUTLIER_MIN)
        hot_lsb = np.median(darks) + max(HOT_SIGMAS * robust_sigma(darks), HOT_MIN_LSB)
        failing["out of range"][colour] = np.abs(response - 1) > reach
        failing["dead"][colour] = response < DEAD_BELOW
        failing["hot"][colour] = darks > hot_lsb
    # A pixel that fails in several ways gets the last of their names.
    defects = {p: kind for kind, mask in failing.items() for p in np.flatnonzero(mask).tolist()}
    if len(defects) > MAX_DEFECT_SHARE * len(flat.mean):
        raise CheckError(
            f"{len(defects)} of {len(flat.mean)} pixels look defective. "
            "Check the light and the data lines."
        )
    return dict(sorted(defects.items()))


def survey_defects(
    known: Mapping[int, str], dark: Stack, lit: Sequence[Stack], full_scale: int
) -> dict[int, str]:
    """Those that the flat nearest half scale shows, and those that were marked by hand."""
    middle = min(lit, key=lambda stack: abs(stack.brightest_lsb() - full_scale / 2))
    by_hand = {pixel: kind for pixel, kind in known.items() if kind == "marked"}
    return dict(sorted((by_hand | find_defects(dark, middle)).items()))


def listing(what: str, pixels: Sequence[int], noun: str = "pixel") -> str:
    more = ", ..." if len(pixels) > LISTED_PIXELS else ""
    shown = ", ".join(map(str, pixels[:LISTED_PIXELS]))
    return f"{what}: {counted(len(pixels), noun)} ({shown}{more})."


def by_kind(defects: Mapping[int, str]) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for pixel, kind in defects.items():
        groups.setdefault(kind, []).append(pixel)
    return groups


def listings(defects: Mapping[int, str], noun: str = "pixel") -> dict[str, str]:
    """A sentence for each kind."""
    return {
        kind: listing(f"Defective, {kind}", pixels, noun)
        for kind, pixels in by_kind(defects).items()
    }


def marked(defects: Mapping[int, str], pixel: int, defective: bool) -> dict[int, str]:
    others = {other: kind for other, kind in defects.items() if other != pixel}
    return dict(sorted((others | {pixel: "marked"}).items())) if defective else others


def paired_defects(pixels: Sequence[int], kinds: Sequence[str]) -> dict[int, str]:
    """Someone who adds a defect to a file should not have to keep a second list in step."""
    return dict(
        zip(pixels, kinds if len(kinds) == len(pixels) else ["marked"] * len(pixels), strict=True)
    )
