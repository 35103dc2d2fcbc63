"""The scan of sampling phase and latency, which finds where the data lines are good."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, product
from typing import Any

import numpy as np

from sensorbench.core.analysis.noise import residual
from sensorbench.core.bench.run import Budget, Run
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.chip import Chip
from sensorbench.core.model.parameters import SAMPLE_LATENCY, SAMPLE_PHASE, Parameter
from sensorbench.core.procedure import Procedure, Requirement, Values
from sensorbench.core.procedures.sweeps.optimize import Goal, SearchResult
from sensorbench.core.procedures.sweeps.points import LABELS, SweepPoint, SweepResult
from sensorbench.core.procedures.sweeps.probe import (
    PLAN_PARAMETERS,
    PointSampler,
    SweepPlan,
    Watcher,
)
from sensorbench.core.procedures.sweeps.spans import Span, spans_of
from sensorbench.hw.errors import InputError

FRAMES, PHASES, LATENCIES = 4, 10, 8
NOISE, SHUT = "temporal_noise_lsb", "shut"
WRONG_SHARE = 0.4  # Of the step from the dark. A pixel that is further from its like is wrong.
LEAST_STEP_SHARE = 0.02  # Of full scale.
MORE_NOISE, MORE_LSB = 1.3, 0.1
RARE_SHARE = 0.02  # Of the pixels that are wrong anyway, so many may come and go.


def has_eye(chip: Chip[Any]) -> bool:
    return bool({SAMPLE_LATENCY, SAMPLE_PHASE} & chip.parameters.keys())


TIMED_READS = Requirement(
    "reads that the controller times",
    lambda bench: has_eye(bench.chip),
    f"This chip has no settings {SAMPLE_PHASE} and {SAMPLE_LATENCY}. A chip file has them if the "
    "controller times its reads.",
)


class EyeResult(SearchResult):
    def lines(self) -> list[str]:
        lines = ["The phase rises to the right: . is shut, o open, and X the middle."]
        for latency, points in groupby(self.grid, lambda p: p.settings.get(SAMPLE_LATENCY, "")):
            marks = ("X" if p.settings == self.best else "." if p.doubt else "o" for p in points)
            lines.append(f"Latency {latency:>2}  {' '.join(marks)}")
        return [*lines, *super().lines()]


class ScanEye(Procedure):
    name = "eye"
    title = "Scan the sampling phase and latency"
    method = (
        "Each pair is tried on a lit frame, and the middle of those that give a clean one is the "
        "best."
    )
    parameters = (
        PLAN_PARAMETERS[0],
        Parameter("latency", "Latency", "The most samples to try. By default 7 or more."),
    )
    requires = (TIMED_READS,)
    outputs = ".json", ".csv"

    def cost(self, bench: Workbench, values: Values) -> Budget:
        return eye_budget(bench, eye_plan(bench, values.light, values.latency))

    def run(self, run: Run, values: Values) -> SearchResult:
        return scan_eye(
            run, eye_plan(run.bench, values.light, values.latency), run.operator.on_partial
        )


def eye_plan(bench: Workbench, light: float | None = None, latency: int | None = None) -> SweepPlan:
    """`latency` is the most that is tried."""
    knobs = bench.chip.parameters
    wanted: dict[str, tuple[float, ...]] = {}
    if knob := knobs.get(SAMPLE_LATENCY):
        usual = min(max(LATENCIES - 1, knob.get(bench.calibration.setup) + 2), knob.high)
        most = usual if latency is None else latency
        wanted[SAMPLE_LATENCY] = 0, most, most + 1
    if SAMPLE_PHASE in knobs:
        wanted[SAMPLE_PHASE] = 100 / PHASES, 100, PHASES
    if not wanted:
        raise InputError(TIMED_READS.reason)
    if light == 0:
        raise InputError("The eye needs a lit image. Give a level above 0.")
    return SweepPlan(spans_of(bench.chip, wanted, has_points=True), light, FRAMES)


def eye_budget(bench: Workbench, plan: SweepPlan) -> Budget:
    points = math.prod(span.points for span in plan.spans) + 2
    return replace(plan.budget(bench, points), lamp_moves=2 * points * bench.light.programmable)


def scan_eye(run: Run, plan: SweepPlan, watcher: Watcher | None = None) -> SearchResult:
    """Scan the sampling eye and restore the settings. `optimized` has the middle of the eye."""
    spans, names = plan.spans, [span.name for span in plan.spans]
    probe, eyes, after = _EyeProbe(run, plan, watcher), list[list[SweepPoint]](), None
    grid = [dict(zip(names, at, strict=True)) for at in product(*(s.values for s in spans))]
    with probe.trying(len(grid) + 2):
        run.stage("Eye")
        probe.visit(before := {span.name: span.knob.get(run.setup) for span in spans})
        for settings in grid:
            probe.visit(settings)
        if eyes := _eyes(probe.judged()[1:], spans):
            # Only a sample that is left from the frame before shows that one latency is too short.
            is_told = probe.sees_old_samples or eyes[0][0].settings.get(SAMPLE_LATENCY)
            eye = eyes[0] if is_told else min(eyes, key=lambda one: _away(one, before))
            probe.visit(eye[len(eye) // 2].settings)
            after = probe.judged()[-1]
    found = probe.so_far()
    notes = []
    if after and not after.doubt:
        width = f"{100 * len(eye) / PHASES:.0f}% of a read's time"
        if SAMPLE_PHASE in names:
            notes.append(f"The eye is open for about {width}.")
        if len(eyes) > 1:
            notes.append(_SHIFTED if is_told else _UNTOLD)
    stopped = found.stopped or _NO_EYE * (not after or bool(after.doubt))
    found = replace(found, warnings=tuple(notes), stopped=stopped)
    return EyeResult.of(found, Goal(NOISE), None if stopped else after)


_NO_EYE = "No setting gave a clean, lit image. Check the light, and run the self-test."
_SHIFTED = "Longer latencies give a clean image too, but shifted, so the shortest was taken."
_UNTOLD = (
    "Several latencies give a clean image, so the one nearest the present was taken. "
    "Check on a scene that the image is not shifted."
)


class _EyeProbe(PointSampler):
    """A dark frame comes just before the lit ones, so that what is left of it stands out."""

    def __init__(self, run: Run, plan: SweepPlan, watcher: Watcher | None) -> None:
        super().__init__(run, plan, watcher)
        controller = run.bench.controller
        skips = bool(controller and controller.configuration.program.stale_frames)
        self.sees_old_samples = run.bench.light.programmable and not skips
        self._wrong: dict[int, int] = {}  # Pixels, by the point's number.

    def measure(self, settings: Mapping[str, float]) -> SweepPoint:
        run, chip, level, dark_lsb = self._run, self._run.bench.chip, self._level, 0.0
        if level is not None and run.bench.light.programmable:
            run.settling = replace(run.settling, lag=0)  # No frame may be skipped.
            self._light(0)
            dark_lsb = float(np.median([frame.pixels for frame in run.frames(1)]))
            self._light(level)
        frames = np.array([frame.pixels for frame in run.frames(FRAMES)], np.float32)
        every, mosaic = np.ones(chip.pixels, bool), run.mosaic
        away = np.array([residual(frame, every, mosaic) for frame in frames])
        step_lsb = abs(float(np.median(frames[-1])) - dark_lsb)
        figures = dict.fromkeys(LABELS) | {
            "mean_lsb": round(float(frames.mean(dtype=float)), 4),
            NOISE: round(math.sqrt(away[1:].var(axis=0, ddof=1).mean()), 4),
        }
        if step_lsb < LEAST_STEP_SHARE * chip.full_scale or not np.ptp(frames[-1]):
            return SweepPoint(settings, figures, SHUT)
        self._wrong[len(self.points)] = int(
            (np.abs(away) > WRONG_SHARE * step_lsb).any(axis=0).sum()
        )
        return SweepPoint(settings, figures)

    def so_far(self) -> SweepResult:
        return replace(super().so_far(), first_of_grid=1)

    def judged(self) -> list[SweepPoint]:
        """Open is what has as few wrong pixels as any, and about as little noise."""
        most = min(self._wrong.values(), default=0) * (1 + RARE_SHARE)
        noise = {
            at: self.points[at].figures[NOISE] or 0.0 for at, n in self._wrong.items() if n <= most
        }
        loudest = MORE_NOISE * min(noise.values(), default=0) + MORE_LSB
        return [
            point
            if point.doubt or noise.get(at, math.inf) <= loudest
            else replace(point, doubt=SHUT)
            for at, point in enumerate(self.points)
        ]


def _eyes(points: Sequence[SweepPoint], spans: Sequence[Span]) -> list[list[SweepPoint]]:
    """Runs of open points in the order of time. None is longer than a read."""
    most = spans[-1].points if spans[-1].name == SAMPLE_PHASE else 1
    runs = [[*run] for doubt, run in groupby(points, lambda point: point.doubt) if not doubt]
    eyes = [run[at : at + most] for run in runs for at in range(0, len(run), most)]
    widest = max(map(len, eyes), default=0)
    return [eye for eye in eyes if 2 * len(eye) >= widest]


def _away(eye: Sequence[SweepPoint], settings: Mapping[str, float]) -> float:
    def moment(of: Mapping[str, float]) -> float:
        return of.get(SAMPLE_LATENCY, 0) + of.get(SAMPLE_PHASE, 0) / 100

    return min(abs(moment(point.settings) - moment(settings)) for point in eye)
