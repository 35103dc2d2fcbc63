"""The ways in which a chip family lets its frames be looked at."""

from collections.abc import Callable
from dataclasses import dataclass

from sensorbench.hw.arrays import Floats, Numbers, Samples


@dataclass(frozen=True)
class View:
    name: str
    unit: str = "LSB"  # Of what is drawn.
    of_raw: Callable[[Samples], Numbers] | None = None  # Something other than the pixels' values.
    scale: Callable[[Floats], Floats] = lambda values: values  # For drawing, not for metrics.
    step: float = 1  # The least difference that matters in what is drawn.
    levels: tuple[float, float] | None = None  # Black and white, where they are fixed.


PLAIN = View("Values")
