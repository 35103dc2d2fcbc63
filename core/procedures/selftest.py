"""The first-power checks that any chip gets. A family adds those of its own wiring."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sensorbench.core.analysis.defects import find_defects, listings
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.model.results import Plot
from sensorbench.core.procedures import even_light as flats
from sensorbench.hw.arrays import Bools
from sensorbench.hw.errors import BoardError, CheckError, LinkError
from sensorbench.hw.registers import Memory, Register

if TYPE_CHECKING:
    from sensorbench.core.bench.workbench import Bench

LINK_TRIALS = 100
LINK_FAULTS_MAX = 2
MEMORY_WORDS = 256
LIGHT_FRAMES = 4
LEAST_SIGNAL = 0.02  # Of full scale, at half light.
DIMMINGS = 3


@dataclass(frozen=True)
class Check:
    name: str
    findings: tuple[str, ...] = ()  # Each names what is wrong, and what to probe next.
    seen: str = ""
    skipped: bool = False
    spoils_frames: bool = True  # If it fails, pixel values mean nothing.
    plot: Plot | None = None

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
    def passed(self) -> bool:
        return not self.findings


def self_test_budget(bench: Bench) -> Budget:
    return Budget(bench.chip.self_check_frames + 2 * LIGHT_FRAMES, 2)


def self_test(run: Run) -> SelfTest:
    """It starts from the chip's description, and leaves the calibration as it was."""
    bench, checks = run.bench, list[Check]()
    before = bench.calibration
    with run.session(self_test_budget(bench)):
        run.stage("Link")
        checks.append(_link(run))
        run.stage("Controller")
        checks.append(run.surviving(lambda: _controller(bench)))
        if not checks[-1].findings:
            if len(bench.configuration.chain):
                run.stage("Coefficient chain")
                checks.append(run.surviving(lambda: _chain(bench)))
            bench.restore(before.cleared())
            checks += bench.chip.self_checks(run)
        if any(check.findings and check.spoils_frames for check in checks):
            checks += [Check.not_run("Response to light"), Check.not_run("Pixels")]
        else:
            checks += _light_and_pixels(run)
        bench.restore(before)
    return SelfTest(tuple(checks), bench.emulator is not None)


def _link(run: Run) -> Check:
    access = run.bench.board.access
    counts = access.link.statistics
    earlier = counts.retries + counts.rejected
    for value in np.random.default_rng().integers(1 << 32, size=LINK_TRIALS).tolist():
        run.check_cancel()
        run.surviving(partial(access.set, Register.SCRATCH, value))
    faults = counts.retries + counts.rejected - earlier
    finding = (
        f"The link needed {faults} retries in {LINK_TRIALS} round trips. Values stay right, but "
        "it is slow. Try another cable, a lower baud rate or a shorter burst."
    )
    seen = f"{LINK_TRIALS} round trips, {faults} retries"
    return Check("Link", (finding,) if faults > LINK_FAULTS_MAX else (), seen, spoils_frames=False)


def _controller(bench: Bench) -> Check:
    loader = bench.board.loader
    facts = loader.facts
    bench.pause()
    for memory, capacity in (
        (Memory.PROGRAM, facts[Register.PROGRAM_CAPACITY]),
        (Memory.CHAIN, facts[Register.CHAIN_CAPACITY]),
    ):
        words = np.random.default_rng(0).integers(1 << 32, size=MEMORY_WORDS, dtype=np.uint32)
        try:
            for pattern in (words, ~words):
                loader.try_memory(memory, pattern[:capacity])
        except LinkError:
            raise
        except BoardError as error:
            return Check("Controller", (str(error),))
    seen = (
        f"version {facts[Register.VERSION]}, {facts[Register.CLOCK_HZ] / 1e6:g} MHz, "
        f"{facts[Register.PROGRAM_CAPACITY]} steps"
    )
    return Check("Controller", seen=seen)


def _chain(bench: Bench) -> Check:
    sent = np.random.default_rng(0).random(len(bench.configuration.chain)) < 0.5
    finding = chain_finding(sent, bench.board.loader.shift(sent))
    return Check("Coefficient chain", (finding,) if finding else (), f"{len(sent)} bits")


def chain_finding(sent: Bools, out: Bools) -> str:
    """A chain of the wrong length returns the random pattern rotated by the difference."""
    count = len(sent)
    if np.array_equal(sent, out):
        return ""
    if out.all() or not out.any():
        return (
            f"The coefficient chain is broken: its output is stuck {'high' if out[0] else 'low'}. "
            "Probe the chain's clock and input at the die, then its output."
        )
    spectrum = np.fft.rfft(2.0 * out - 1) * np.fft.rfft(2.0 * sent - 1).conj()
    likeness = np.fft.irfft(spectrum, count) / count
    lag = int(np.abs(likeness).argmax())
    if likeness[lag] < -0.5:
        return "The coefficient chain's output is inverted. Probe the buffers at both its ends."
    if lag and likeness[lag] > 0.5:
        length = count + lag if lag <= count // 2 else lag
        return (
            f"The coefficient chain is {length} bits long, not {count}. Check the rows, columns "
            "and bits of the description, then probe the chain's clock for double edges."
        )
    return (
        f"The coefficient chain changes {int((sent != out).sum())} of {count} bits. "
        "Probe its clock and data for ringing and skew."
    )


def _light_and_pixels(run: Run) -> Iterator[Check]:
    bench, chip, level = run.bench, run.bench.chip, flats.PROBE_LIGHT
    run.stage("Response to light")
    run.set_light(0)
    dark = run.take(LIGHT_FRAMES)
    for _ in range(DIMMINGS if bench.light.programmable else 1):
        run.set_light(level)
        if not flats.saturated(lit := run.take(LIGHT_FRAMES)):
            break
        level /= 8
    signal = flats.signal(chip, dark, lit)
    finding = flats.leak(bench, dark) or flats.saturated(lit) or _no_response(bench, signal, lit)
    yield Check("Response to light", (finding,) if finding else (), f"{signal:.0%} of full scale")
    if finding:
        yield Check.not_run("Pixels")
        return
    try:
        found = listings(
            find_defects(dark.of_sites(chip.sites), lit.of_sites(chip.sites)), chip.site_name
        )
    except CheckError as error:
        yield Check("Pixels", (str(error),))
        return
    advice = {
        "dead": "Look at them under a microscope for dust, and try another die.",
        "hot": "Cool the die: leakage falls with the temperature, and a short does not.",
    }
    findings = tuple(f"{found[kind]} {advice[kind]}" for kind in advice if kind in found)
    yield Check(
        "Pixels", findings, f"{chip.sites} {chip.site_name}s tried in the dark and in light"
    )


def _no_response(bench: Bench, signal: float, lit: Stack) -> str:
    if signal >= LEAST_SIGNAL:
        return ""
    if bench.meter and bench.meter.automatic and lit.light < LEAST_SIGNAL:
        return "The lamp gives no light: the meter sees none either. Probe the lamp's current."
    return (
        "The pixels do not respond to light. Check that the die is uncovered, "
        "then probe its analogue supply, its biases and the ramp."
    )
