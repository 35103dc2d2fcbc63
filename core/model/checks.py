"""What a self-test finds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sensorbench.core.analysis.plots import Plot
from sensorbench.core.analysis.wording import counted
from sensorbench.core.model.marks import SELF_TEST, Mark
from sensorbench.core.model.results import Metric, Result
from sensorbench.hw.errors import BoardError, LinkError


@dataclass(frozen=True)
class Check:
    name: str
    findings: tuple[str, ...] = ()  # Each names what is wrong, and what to probe next.
    seen: str = ""
    skipped: bool = False
    corrupts_frames: bool = True  # If it fails, pixel values mean nothing.
    plot: Plot | None = None
    is_minor: bool = False  # If it fails, the die is still worth calibrating.
    unchecked_pins: tuple[str, ...] = ()  # The signals whose use it could not judge.

    @classmethod
    def not_run(cls, name: str) -> Check:
        return cls(name, seen="fix the faults above first", skipped=True)

    @property
    def verdict(self) -> str:
        return "skipped" if self.skipped else "FAILED" if self.findings else "passed"

    @property
    def word(self) -> str:
        """The verdict for people, in which a minor failure is a finding."""
        return "finding" if self.findings and self.is_minor else self.verdict


@dataclass(eq=False)
class SelfTestResult(Result):
    checks: tuple[Check, ...]

    def __post_init__(self) -> None:
        failed = sum(bool(check.findings) for check in self.checks)
        self.metrics = {"failed_checks": Metric(failed, label="Failed checks")}
        self.plots = [check.plot for check in self.checks if check.plot]
        self.warnings = self.findings

    @classmethod
    def of_unusable_board(cls, error: BoardError) -> SelfTestResult:
        return cls(
            (Check("Link" if isinstance(error, LinkError) else "Controller", (str(error),)),)
        )

    @property
    def findings(self) -> list[str]:
        return [finding for check in self.checks for finding in check.findings]

    @property
    def rows(self) -> list[tuple[str, str, str]]:
        return [(c.name, c.verdict, " ".join(c.findings) or c.seen) for c in self.checks]

    @property
    def unchecked_pins(self) -> list[str]:
        return [name for check in self.checks for name in check.unchecked_pins]

    @property
    def is_usable(self) -> bool:
        return all(check.is_minor or not check.findings for check in self.checks)

    @property
    def passed(self) -> bool:
        return not self.findings

    @property
    def failure(self) -> str:
        return "" if self.passed else f"The self-test failed. {self.findings[0]}"

    def lines(self) -> list[str]:
        lines = []
        for check in self.checks:
            lines.append(f"{check.word:8}{check.name}{f': {check.seen}' if check.seen else ''}")
            lines += [f"{'':8}{finding}" for finding in check.findings]
        return lines

    def record(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "findings": self.findings,
            "checks": {check.name: check.verdict for check in self.checks},
            "unchecked_pins": self.unchecked_pins,
            "measured": {plot.y_label: plot.series[0].y.tolist() for plot in self.plots},
        }

    def marks(self) -> dict[str, Mark]:
        if self.passed:
            ran = sum(not check.skipped for check in self.checks)
            left = self.unchecked_pins
            but = f"; {counted(len(left), 'signal')} not checked" if left else ""
            return {SELF_TEST: Mark("done", f"{counted(ran, 'check')} passed{but}")}
        first, *others = self.findings
        text = f"{first} ({len(others)} more.)" if others else first
        return {SELF_TEST: Mark("failed", text, is_minor=self.is_usable)}
