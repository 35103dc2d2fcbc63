"""The first-power checks that any chip gets. A family adds those of its own wiring."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from sensorbench.core.analysis.defects import find_defects, listings
from sensorbench.core.analysis.stacks import Stack
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.checks import Check, SelfTestResult
from sensorbench.core.procedure import LIVE_SOURCE, Procedure, Values
from sensorbench.core.procedures import even_light
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.core.procedures.self_test import pin_checks
from sensorbench.core.procedures.self_test.controller_checks import (
    SENSOR_REGISTERS,
    controller_checks,
)
from sensorbench.hw.errors import CheckError

LIGHT_FRAMES = 4
LEAST_COUNTS = 256  # At full scale, in all frames together. Pixels of few bits need more frames.
LEAST_SIGNAL = 0.02  # Of full scale, at half light.
DIMMINGS = 3


class SelfTest(Procedure):
    name = "selftest"
    title = "Check the link, the controller, the wiring and the pixels"
    method = (
        "Each check names what is wrong, and what to probe next. The calibration stays as it is."
    )
    requires = (LIVE_SOURCE,)
    outputs = ()

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return self_test_budget(bench)

    def run(self, run: Run, values: Values) -> SelfTestResult:
        return self_test(run)


def self_test_budget(bench: Workbench) -> Budget:
    own_frames = bench.chip.self_check_frames if isinstance(bench.chip, CalibratedChip) else 0
    return Budget(own_frames + 2 * _light_frames(bench), 2)


def _light_frames(bench: Workbench) -> int:
    return max(LIGHT_FRAMES, LEAST_COUNTS // bench.chip.full_scale)


def self_test(run: Run) -> SelfTestResult:
    """Run the self-test with the chip's default settings.

    The calibration is restored afterwards.
    """
    bench, checks = run.bench, list[Check]()
    before = bench.calibration
    with run.session(self_test_budget(bench)):
        if bench.controller:
            checks += controller_checks(run, bench.controller)
        if not any(
            check.name in ("Controller", pin_checks.NAME, SENSOR_REGISTERS) and check.findings
            for check in checks
        ):
            bench.restore(before.cleared())
            if isinstance(bench.chip, CalibratedChip):
                checks += bench.chip.self_checks(run)
        if any(check.findings and check.corrupts_frames for check in checks):
            checks += [Check.not_run("Response to light"), Check.not_run("Pixels")]
        else:
            checks += _light_and_pixels(run)
        bench.restore(before)
    return SelfTestResult(tuple(checks), emulated=bench.emulated)


def _light_and_pixels(run: Run) -> Iterator[Check]:
    bench, chip, level = run.bench, run.bench.chip, even_light.PROBE_LIGHT
    run.stage("Response to light")
    run.set_light(0)
    dark = run.take(frames := _light_frames(bench))
    for _ in range(DIMMINGS if bench.light.programmable else 1):
        run.set_light(level)
        if not even_light.saturated(lit := run.take(frames)):
            break
        level /= 8
    signal = even_light.signal(chip, dark, lit)
    finding = (
        even_light.leak(bench, dark)
        or even_light.saturated(lit)
        or _no_response(bench, signal, lit)
    )
    yield Check("Response to light", (finding,) if finding else (), f"{signal:.0%} of full scale")
    if finding:
        yield Check.not_run("Pixels")
        return
    dark, lit = (replace(x, mean=x.mean * (frames / LIGHT_FRAMES)) for x in (dark, lit))
    try:
        found = listings(
            find_defects(dark.of_sites(chip.sites), lit.of_sites(chip.sites)),
            chip.site_name,
            chip.site_shape,
        )
    except CheckError as error:
        yield Check("Pixels", (str(error),))
        return
    advice = {
        "dead": "Look at them under a microscope for dust, and try another die.",
        "hot": "Cool the die: leakage falls with the temperature, and a short does not.",
    }
    findings = tuple(f"{found[kind]} {advice[kind]}" for kind in advice if kind in found)
    seen = f"{chip.sites} {chip.site_name}s tried in the dark and in light"
    yield Check("Pixels", findings, seen, is_minor=True)


def _no_response(bench: Workbench, signal: float, lit: Stack) -> str:
    if signal >= LEAST_SIGNAL:
        return ""
    if bench.meter and bench.meter.automatic and lit.light < LEAST_SIGNAL:
        return "The lamp gives no light: the meter sees none either. Probe the lamp's current."
    return (
        "The pixels do not respond to light. Check that the die is uncovered, "
        "then probe its analogue supply, its biases and the ramp."
    )
