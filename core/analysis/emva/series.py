"""A series boiled down to its statistics."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from sensorbench.hw.arrays import Floats, Numbers, pieces

CACHED_PIXELS = 1 << 16


@dataclass(frozen=True)
class Temporal:
    exposure_ns: float
    photons: float | None
    mean_dn: float
    variance_dn2: float


@dataclass(frozen=True, eq=False)
class Spatial:
    exposure_ns: float
    photons: float | None
    mean_dn: Floats  # The mean frame.
    variance_dn2: float  # Temporal, the mean over the pixels.
    frames: int


@dataclass
class Series:
    name: str
    temporal: list[Temporal] = field(default_factory=list)
    spatial: list[Spatial] = field(default_factory=list)
    relative_photons: bool = False
    emulated: bool = False
    warnings: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)


def pair_statistics(a: Numbers, b: Numbers) -> tuple[float, float]:
    """The mean, and the temporal variance: half that of the difference, in which FPN cancels."""
    a, b, sums = a.ravel(), b.ravel(), np.zeros(3)
    for piece in pieces(len(a), CACHED_PIXELS):
        second = b[piece].astype(np.float64)
        difference = a[piece] - second
        sums += second.sum(), difference.sum(), np.einsum("i,i", difference, difference)
    mean, shift, square = (sums / len(a)).tolist()
    return mean + shift / 2, max(square - shift**2, 0.0) / 2


def stack_statistics(images: Iterable[Numbers]) -> tuple[Floats, float, int]:
    """Sums are taken from the first frame, which keeps their squares small."""
    rest = iter(images)
    first = next(rest).astype(np.float64)
    total, squares, count = np.zeros_like(first), 0.0, 1
    for image in rest:
        change = image - first
        total += change
        squares, count = squares + float(np.einsum("ij,ij", change, change)), count + 1
    variance = (
        (squares - float(np.einsum("ij,ij", total, total)) / count) / (count - 1) / first.size
    )
    return first + total / count, variance, count
