"""Running work on the bench: frames and light, their cost, and putting things back."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from sensorbench.core.analysis.mosaic import planes
from sensorbench.core.analysis.stacks import Stack, checksum, good_pixels
from sensorbench.core.analysis.validation.lights import LightLevel
from sensorbench.core.analysis.validation.validator import FrameValidator
from sensorbench.core.analysis.wording import format_duration
from sensorbench.core.bench.computer import summing_s
from sensorbench.core.bench.conditions import BenchConditions, Settling
from sensorbench.core.bench.operators import Operator, OperatorRequest, Progress
from sensorbench.core.bench.source import Frame
from sensorbench.core.bench.workbench import Workbench
from sensorbench.core.model.checks import SelfTestResult
from sensorbench.hw.arrays import Bools, Numbers, Samples, median
from sensorbench.hw.errors import BenchError, CancelledError, CheckError, LinkError
from sensorbench.hw.instruments.light import ManualMeter
from sensorbench.hw.program.steps import TimingProgram

T = TypeVar("T")

TAKE_TRIES = 3
LAMP_BY_HAND_S, METER_BY_HAND_S = 20, 10  # Assumed: one setting, and one typed reading.
# What computing costs, in additions of a frame to a stack. `run.py bench large` checks these.
FRAME_SUMS, STACK_SUMS, IMAGE_SUMS = 3, 100, 50
MOST_BLACK = 0.75  # Of full scale, where the chip does not say where black is.
HIGH_BLACK = 0.1  # A higher dark moves the level meter's bands.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Budget:
    """The frames, lamp moves and time that a procedure expects to use."""

    frames: int
    lamp_moves: int
    test_seconds: float = 0.0  # Of test programs, whose frames are not the chip's usual ones.
    needs_check: bool = False  # Of the bench, which a run makes once and which is not in here.
    readings: int = 0  # Of the meter, which are asked for if it is manual.
    stacks: int = 0  # That are analysed pixel by pixel.
    images: int = 0  # That are written as files, and read again.

    def __add__(self, other: Budget) -> Budget:
        return Budget(
            self.frames + other.frames,
            self.lamp_moves + other.lamp_moves,
            self.test_seconds + other.test_seconds,
            self.needs_check or other.needs_check,
            self.readings + other.readings,
            self.stacks + other.stacks,
            self.images + other.images,
        )

    def bench_seconds(self, bench: Workbench) -> float:
        """Estimate the time on a real bench, with the operator's and this computer's."""
        own_s = self.frames * bench.source.delivery_s + self.lamp_moves * bench.light.settle_s
        sums = self.frames * FRAME_SUMS + self.stacks * STACK_SUMS + self.images * IMAGE_SUMS
        own_s += sums * summing_s(bench.chip.pixels)
        return own_s + self.test_seconds + self._operator_seconds(bench)

    def duration(self, bench: Workbench) -> str:
        """`bench_seconds` in words."""
        by_hand_s = self._operator_seconds(bench)
        text = f"{format_duration(self.bench_seconds(bench))} on a real bench"
        return f"{text}, with about {format_duration(by_hand_s)} by hand" if by_hand_s else text

    def _operator_seconds(self, bench: Workbench) -> float:
        settings = 0 if bench.light.programmable else self.lamp_moves
        readings = self.readings if isinstance(bench.meter, ManualMeter) else 0
        return settings * LAMP_BY_HAND_S + readings * METER_BY_HAND_S


def _enough(count: int) -> int:
    return min(count, max(count // 2, 2))


class Run:
    """A procedure's view of the bench: frames, light and the operator, with the cost counted."""

    def __init__(self, bench: Workbench, operator: Operator) -> None:
        self.bench = bench
        self.operator = operator
        self.frames_used = 0
        self.bench_seconds = 0.0
        self._total_frames = 0
        self.settling, self.knows_settling = Settling(), False
        self.tested: SelfTestResult | None = None
        self.is_logarithmic = bench.chip.is_logarithmic  # Or else frames have shown that.
        self._watcher: Callable[[Frame], None] = lambda _: None
        self.heading = ""  # It stands before each stage's name.
        self._stage = ""
        self._sessions = 0
        self._started_s = time.monotonic()
        self.begin_afresh()

    def begin_afresh(self) -> None:
        """Forget what frames have shown, before work at other settings."""
        self.mosaic = self.bench.configuration.mosaic  # Or else one that the frames have shown.
        self.validator = FrameValidator()  # A procedure begins its own, for its notes.
        self.conditions: BenchConditions | None = None  # Once the bench has been checked.
        self.black_lsb = 0.0  # Of the latest dark.
        self.pedestal_lsb = 0.0  # A high dark, once frames in light have found no leak in it.
        self.range_lsb = 0.0  # Above the dark, if a manual lamp's levels stop short of the top.
        self.overrules = False  # Every refusal, without asking.
        self.overruled: dict[str, str] = {}  # What was refused, by its kind.
        self._level: float | None = None

    @contextmanager
    def session(self, budget: Budget, scene: str = "flat") -> Iterator[None]:
        """Even light within, or an emulator's other scene; and afterwards all else as it was.

        On failure the chip is put back too, the lamp no higher than its safe level, and the
        instruments' biases at their safe values.
        """
        bench = self.bench
        bench.power.require()
        self._total_frames = max(self._total_frames, budget.frames)
        before, level = bench.calibration, bench.light.level
        with self.keeping_settings():
            try:
                with bench.emulator.showing(scene) if bench.emulator else nullcontext():
                    yield
                bench.power.read()  # Or a trip since the last reading would go unseen.
                if bench.light.programmable:
                    self.with_reconnect(lambda: bench.light.set(level))
            except BaseException:
                try:
                    bench.light.make_safe(level)
                except BenchError as error:
                    if not bench.emulator:
                        log.error("The lamp may still be on: switch it off by hand. %s", error)
                finally:
                    bench.restore(before, self._heed_cancel)
                raise

    @contextmanager
    def keeping_settings(self) -> Iterator[None]:
        """Let the instruments settle, and afterwards put back what the work within has set."""
        self._sessions += 1
        try:
            with self.bench.settings.restoring(self.bench.power.watch, self._sessions == 1):
                self.settle()
                yield
        finally:
            self._sessions -= 1

    def end_early(self) -> None:
        """Make the biases safe after a cancel or an error that left a partial result."""
        if self._sessions == 1:  # Or else the work around this goes on, and needs them.
            self.bench.power.rest_biases(tells=True)

    def set_instruments(self, values: Mapping[str, float | str]) -> None:
        """Change instruments' settings, and wait until they have settled."""
        self.bench.set_instruments(values, self.check_cancel)
        self.settle()

    def settle(self) -> None:
        stage = self._stage
        if seconds := self.bench.settings.settle(self.check_cancel, self.stage):
            self.bench_seconds += seconds
            self.bench.source.light_changed()
            self._stage = stage

    def with_reconnect(self, action: Callable[[], T]) -> T:
        """Run an action, and repeat it if the board is lost and the operator brings it back."""
        while True:
            try:
                return action()
            except LinkError as error:
                self._await_board(error)

    def _await_board(self, error: LinkError) -> None:
        with self._attending():
            self.operator.await_board(error, self.bench.source.load)

    @contextmanager
    def _attending(self) -> Iterator[None]:
        """The operator's time tells nothing about how long the rest will take."""
        asked_s = time.monotonic()
        yield
        self._started_s += time.monotonic() - asked_s
        self.check_cancel()

    def stage(self, name: str) -> None:
        self._stage = name
        self._report()
        self.check_cancel()

    def check_cancel(self) -> None:
        self.bench.power.watch()
        self._heed_cancel()

    def _heed_cancel(self) -> None:
        if self.operator.cancelled:
            raise CancelledError("Cancelled. The chip is as it was before.")

    @property
    def setup(self) -> Any:
        return self.bench.calibration.setup

    def load(self, setup: Any) -> None:
        self.check_cancel()
        wanted = replace(self.bench.calibration, setup=setup)
        self.with_reconnect(lambda: self.bench.apply(wanted, self._heed_cancel))

    def set_light(self, level: float) -> None:
        lamp, self._level = self.bench.light, level
        if lamp.programmable:
            before = lamp.level
            self.with_reconnect(lambda: lamp.set(level, self.check_cancel))
            self.bench_seconds += lamp.settle_s
            self.wait(self.settling.wait_s(before, level) - lamp.settle_s)
            self.skip(self.settling.stale_frames(before, level))
        elif level == 0:
            self.ask(
                OperatorRequest("Switch the lamp off and cover the sensor.", band=self.band(0))
            )
        else:
            low, high = band = self.band(level)
            text = (
                f"Light the sensor evenly, and turn the lamp until the level is "
                f"{(low + high) / 2:.{int(high - low < 0.02)}%}, or rises no further."
            )
            self.ask(OperatorRequest(text, band=band))

    def band(self, level: float) -> tuple[float, float]:
        """Give the range in which the level meter should be for this light."""
        chip, slack = self.bench.chip, min(0.04, level / 4)
        if not level:
            return 0, min(max(chip.dark_limit_lsb / chip.full_scale, 0.015), MOST_BLACK)
        black = self.black_lsb / chip.full_scale
        black *= bool(black > HIGH_BLACK or self.range_lsb)
        span = self.range_lsb / chip.full_scale or 1 - black
        return black + span * (level - slack), black + span * (level + slack)

    def wait(self, seconds: float) -> None:
        if seconds > 0:
            self.with_reconnect(lambda: self.bench.light.wait(seconds, self.check_cancel))
            self.bench_seconds += seconds

    def skip(self, frames: int) -> None:
        self.expect(frames)
        deque(self.frames(frames), maxlen=0)

    def expect(self, more_frames: int, may_fall: bool = False) -> None:
        """Beyond the budget, which is for a steady bench."""
        self._total_frames += more_frames if may_fall else max(more_frames, 0)

    def refuse(self, kind: str, problem: str, band: tuple[float, float] | None = None) -> bool:
        """Show a problem. Returns True if the operator overrules it, and False to try again."""
        request = OperatorRequest(problem, is_problem=True, band=band, can_overrule=True)
        if kind not in self.overruled and (self.overrules or self.ask(request)):
            self.overruled[kind] = problem
        return kind in self.overruled

    def ask(self, request: OperatorRequest) -> bool:
        with self._attending():
            overruled = self.with_reconnect(lambda: self.operator.ask(request, self._read_level))
        self.bench.source.light_changed()
        log.info("%s by the operator: %s", "Overruled" if overruled else "Done", request.text)
        return overruled

    def frames(self, count: int) -> Iterator[Frame]:
        while count:
            try:
                for frame in self.bench.stream(count, self.check_cancel):
                    count -= 1
                    self.count_frame(self.bench.source.delivery_s)
                    yield frame
            except LinkError as error:
                self._await_board(error)

    def continuous_frames(self) -> Generator[Frame, None, None]:
        """Yield every frame of one endless run, stale ones too. Close it when done."""
        bench = self.bench
        bench.source.keeps_old_frames = True
        try:
            while True:
                self.check_cancel()
                if frame := bench.poll_live():
                    self.count_frame(bench.source.delivery_s)
                    yield frame
        finally:
            bench.source.keeps_old_frames = False
            bench.pause()

    def probe(self, program: TimingProgram, chain: Bools | None = None) -> Samples:
        """The raw words of one frame of a test program. The chip's setup stays applied."""
        controller = self.bench.need_controller()
        words = self.with_reconnect(lambda: controller.probe(program, chain, self.check_cancel))
        self.count_frame(program.frame_s)
        self.check_cancel()
        return words

    def count_frame(self, frame_s: float) -> None:
        self.frames_used += 1
        self.bench_seconds += frame_s
        self._report()

    def take(self, count: int) -> Stack:
        """Statistics of fresh frames in the light as it is, less the bad ones."""
        for _ in range(TAKE_TRIES):
            if (stack := self._take(count)) and stack.frames >= _enough(count):
                self.mosaic = stack.mosaic
                if self._level == 0:
                    self.black_lsb = stack.brightest_lsb()
                return stack.changed(light=self.read_light())
        raise self._too_few()

    def keep(self, count: int, part: Callable[[Frame], T]) -> list[T]:
        """Take frames as `take` does, and keep a part of each."""
        for _ in range(TAKE_TRIES):
            if len(kept := [*map(part, self._good_frames(count))]) >= _enough(count):
                return kept
        raise self._too_few()

    @contextmanager
    def watching(self, watcher: Callable[[Frame], None]) -> Iterator[None]:
        """Show it each good frame that `take` gets meanwhile."""
        before, self._watcher = self._watcher, watcher
        try:
            yield
        finally:
            self._watcher = before

    def _too_few(self) -> CheckError:
        return CheckError(" ".join(["Too few of the frames can be used.", *self.validator.notes()]))

    def _good_frames(self, count: int) -> Iterator[Frame]:
        level = "" if self._level is None else f" at light {self._level:.3g}"
        frames = (((self.frames_used, frame), frame.pixels) for frame in self.frames(count))
        for (_, frame), _ in self.validator.good_frames(
            LightLevel(self._level == 0), frames, lambda key: f"frame {key[0]}{level}"
        ):
            self._watcher(frame)
            yield frame

    def _take(self, count: int) -> Stack | None:
        checksums = []

        def values() -> Iterator[Numbers]:
            for frame in self._good_frames(count):
                if not self.bench.source.is_live:
                    checksums.append(checksum(frame.pixels))
                yield frame.corrected

        limits = self.bench.configuration
        stack = self.validator.summarise(values(), limits.saturation, self.good, self.mosaic)
        return stack and stack.changed(checksums=tuple(checksums))

    @property
    def good(self) -> Bools:
        """The pixels that metrics are taken over: neither defects nor stamps."""
        bench = self.bench
        return self.validator.usable(good_pixels(bench.chip.pixels, bench.configuration.defects))

    def name_broken(self, dark: Stack, lit: Stack) -> list[str]:
        """A note on broken pixels that are not marked as defects, and so count in metrics."""
        self.validator.find_broken(dark, lit, self.mosaic)
        marked = np.flatnonzero(~self.good).tolist()
        advice = "The metrics count them. A flat field marks them as defects, and leaves them out."
        return [f"{note} {advice}"] if (note := self.validator.broken_note(marked)) else []

    def read_light(self) -> float:
        """Read an automatic meter, or else take the lamp's level. NaN if there is neither."""
        bench = self.bench
        if bench.meter and bench.meter.automatic:
            return self.with_reconnect(bench.meter.read)
        return bench.light.level if bench.light.programmable else math.nan

    def ask_light(self) -> float:
        """Read the light as `read_light` does, but ask the operator to read a manual meter."""
        if not isinstance(meter := self.bench.meter, ManualMeter):
            return self.read_light()
        with self._attending():
            request = OperatorRequest(f"Read the light meter ({meter.unit}).", ends_with="reading")
            reading = self.operator.ask_reading(request)
        log.info("The operator read the meter: %g %s.", reading, meter.unit)
        return meter.light(reading)

    def _read_level(self) -> float:
        (frame,) = self.bench.stream(1, self.check_cancel)
        colours = planes(self.mosaic).values()
        level_lsb = max(median(frame.pixels[colour]) for colour in colours)
        return max(level_lsb, 0) / self.bench.chip.full_scale

    def _report(self) -> None:
        used, total = self.frames_used, max(self._total_frames, self.frames_used)
        elapsed_s = time.monotonic() - self._started_s
        left_s = elapsed_s * (total - used) / used if used >= 3 else None
        stage = f"{self.heading}: {self._stage}" if self.heading else self._stage
        self.operator.report(Progress(stage, used, total, left_s))
