"""A bench that runs its chip's procedures with nobody at hand."""

from collections.abc import Callable, Mapping
from typing import Any

from sensorbench.core.bench.operators import Asking, Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.sensor_registers import read_fields
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.checks import SelfTest
from sensorbench.core.model.results import Outcome
from sensorbench.core.procedures.calibration import CalibratedChip, calibrate
from sensorbench.core.procedures.measurements import Measurement, Sweep
from sensorbench.core.procedures.measuring import measure
from sensorbench.core.procedures.operating_point.eye import eye_plan, scan_eye
from sensorbench.core.procedures.operating_point.optimize import Goal, Optimum, optimize
from sensorbench.core.procedures.operating_point.points import Points
from sensorbench.core.procedures.operating_point.probe import Plan
from sensorbench.core.procedures.operating_point.spans import Wanted, spans_of
from sensorbench.core.procedures.operating_point.sweep import sweep
from sensorbench.core.procedures.power import PowerUp, change_die, power_down, power_up
from sensorbench.core.procedures.selftest import self_test


class UnattendedBench(Workbench):
    chip: CalibratedChip[Any]

    def calibrate(self, *steps: str, overrule: bool = False, **options: Any) -> Outcome:
        """Run calibration steps unattended. What they achieve stays in force."""
        return calibrate(Run(self, Operator()), self.chip.procedures(steps, options), overrule)

    def measure(self, kind: str, **options: Any) -> Measurement:
        """Measure unattended. The options are those of `Sweep`."""
        return measure(Run(self, Operator()), Sweep(kind, **options))

    def power_up(self, ask: Callable[[str], str] | None = None) -> PowerUp:
        """Bring the rails up in order. `ask`, such as `input`, is for those switched by hand."""
        return power_up(Run(self, Asking(ask) if ask else Operator()))

    def power_down(self, ask: Callable[[str], str] | None = None) -> None:
        """Release the pins, and take the rails down in reverse order."""
        if ask:
            power_down(Run(self, Asking(ask)))
        else:
            self.power.down()

    def sweep(
        self,
        spans: Mapping[str, Wanted],
        *,
        light: float | None = None,
        frames: int | None = None,
        dark: bool = False,
    ) -> Points:
        """Measure at each value of one or two settings, as in `{"bias_v": (0.2, 1.5, 14)}`."""
        plan = Plan(spans_of(self.chip, spans, has_points=True), light, frames, dark)
        return sweep(Run(self, Operator()), plan)

    def optimize(
        self,
        spans: Mapping[str, Wanted],
        *,
        minimize: str | None = None,
        maximize: str | None = None,
        points: int | None = None,
        light: float | None = None,
        frames: int | None = None,
        dark: bool = False,
        keep: bool = True,
    ) -> Optimum:
        """Search settings, as in `{"bias_v": (0.2, 1.5)}`. With `keep`, the best stay in force."""
        plan = Plan(spans_of(self.chip, spans, has_points=False), light, frames, dark)
        found = optimize(Run(self, Operator()), plan, Goal.of(minimize, maximize, points))
        if keep:
            self.apply(found.optimized)
        return found

    def scan_eye(
        self, *, light: float | None = None, latency: int | None = None, keep: bool = True
    ) -> Optimum:
        """Find the sampling phase, and the latency up to this one, that give a clean picture."""
        found = scan_eye(Run(self, Operator()), eye_plan(self, light, latency))
        if keep:
            self.apply(found.optimized)
        return found

    def change_die(self, name: str = "", ask: Callable[[str], str] | None = None) -> None:
        """Take pins and rails down, and start the next die's record. It is off until `power_up`."""
        self.need_controller()
        if ask:
            change_die(Run(self, Asking(ask)), name)
        else:
            self.power.down()
            self.begin_die(name)

    def read_fields(self) -> dict[str, float]:
        """What the sensor's fields read, each in its unit. Those that cannot be are left out."""
        found = ((state.field, state.read) for state in read_fields(self))
        return {field.name: field.value_of(code) for field, code in found if code is not None}

    def self_test(self) -> SelfTest:
        """The first-power checks, unattended."""
        return self_test(Run(self, Operator()))
