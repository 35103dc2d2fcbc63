"""What a self-test finds."""

from __future__ import annotations

from dataclasses import dataclass

from sensorbench.core.analysis.plots import Plot
from sensorbench.hw.errors import BoardError, LinkError


@dataclass(frozen=True)
class Check:
    name: str
    findings: tuple[str, ...] = ()  # Each names what is wrong, and what to probe next.
    seen: str = ""
    skipped: bool = False
    spoils_frames: bool = True  # If it fails, pixel values mean nothing.
    plot: Plot | None = None
    is_minor: bool = False  # If it fails, the die is still worth calibrating.

    @classmethod
    def not_run(cls, name: str) -> Check:
        return cls(name, seen="mend the faults above first", skipped=True)

    @property
    def verdict(self) -> str:
        return "skipped" if self.skipped else "FAILED" if self.findings else "passed"


@dataclass(frozen=True)
class SelfTest:
    checks: tuple[Check, ...]
    emulated: bool = False

    @classmethod
    def of_unusable_board(cls, error: BoardError) -> SelfTest:
        return cls(
            (Check("Link" if isinstance(error, LinkError) else "Controller", (str(error),)),)
        )

    @property
    def findings(self) -> list[str]:
        return [finding for check in self.checks for finding in check.findings]

    @property
    def is_usable(self) -> bool:
        return all(check.is_minor or not check.findings for check in self.checks)

    @property
    def passed(self) -> bool:
        return not self.findings
