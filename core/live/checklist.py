"""A die's way from first power to its report: what is done, what is outdated and what is next."""

from collections.abc import Mapping
from dataclasses import dataclass

from sensorbench.core.model.marks import (
    FLAT,
    LINEARITY,
    MEASUREMENTS,
    OPERATING_POINT,
    POWER,
    REPORT,
    SELF_TEST,
    Mark,
)

# Each line's title, and the advice while it is the next.
LINES = {
    POWER: ("Power", "Power the die up."),
    SELF_TEST: ("Self-test", "Start with the self-test. It finds faults in the wiring."),
    OPERATING_POINT: ("Operating point", "Search for the biases and delays that suit this die."),
    LINEARITY: ("Linearity", "Calibrate linearity now: later, it would outdate the flat field."),
    FLAT: ("Flat field", "The speckle is fixed pattern noise. A flat field removes it."),
    MEASUREMENTS: ("Measurements", "Measure the die as it is calibrated now."),
    REPORT: ("Report", "Write the report, which measures the die before and after calibration."),
}


@dataclass(frozen=True)
class Checklist:
    marks: Mapping[str, Mark]  # Of the lines that the source has, in order.

    def is_open(self, key: str) -> bool:
        """Whether the line has work left that the later ones wait for."""
        mark = self.marks.get(key)
        return mark is not None and mark.state not in ("done", "optional") and not mark.is_minor

    @property
    def next(self) -> str:
        """The key of the first open line, or nothing once all are done."""
        return next(filter(self.is_open, self.marks), "")

    @property
    def has_failed(self) -> bool:
        return bool(self.next) and self.marks[self.next].state == "failed"

    @property
    def advice(self) -> str:
        if not self.next:
            return "This die is done." if self.marks else ""
        (title, advice), mark = LINES[self.next], self.marks[self.next]
        if mark.state == "failed":
            return f"{title} failed. {mark.text} Fix that before you go on."
        return f"{title} is outdated. Do it again." if mark.state == "outdated" else advice
