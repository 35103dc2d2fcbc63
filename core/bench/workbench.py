"""The bench: a chip on a board, with its lamp and meter."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensorbench.core.bench.bench_file import BenchFile
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run, calibrate
from sensorbench.core.families.catalog import DEFAULT_CHIP, load_chip
from sensorbench.core.files.settings import Source
from sensorbench.core.files.toml_files import refusing
from sensorbench.core.files.writing import PathLike
from sensorbench.core.model.calibration import Calibration, carried_over, read_calibration
from sensorbench.core.model.chip import Chip, Configuration
from sensorbench.core.model.results import Outcome
from sensorbench.core.procedures.measurements import Measurement, Sweep
from sensorbench.core.procedures.selftest import SelfTest, self_test
from sensorbench.hw.arrays import Bools, Numbers, Samples
from sensorbench.hw.connection import Connection, connect
from sensorbench.hw.errors import BoardError, ChainError, InputError
from sensorbench.hw.instruments.light import Lamp, Meter
from sensorbench.hw.program.steps import TimingProgram

DEFAULT_DEVICE = "emu://"
MAX_CAPTURE_BYTES = 8 << 30
MAX_CAPTURE_FRAMES = 1_000_000

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Frame:
    """A decoded frame, with the state that the chip was in when it made it."""

    number: int
    pixels: Numbers
    raw: Samples
    calibration: Calibration
    configuration: Configuration

    @cached_property
    def corrected(self) -> Numbers:
        """With the host's part of the calibration, if it has one."""
        correct = self.configuration.correct
        return correct(self.pixels, self.raw) if correct else self.pixels


class Bench:
    """Use it from one thread at a time. docs/scripting.md lists the public members."""

    def __init__(
        self,
        chip: Chip[Any],
        connection: Connection,
        instruments: tuple[Lamp, Meter | None],
        source: Source,
        calibration: Calibration | None = None,
    ) -> None:
        self.chip = chip
        self.source = source
        self.emulator = connection.emulator
        self.light, self.meter = instruments
        self.die = self.emulator.die if self.emulator else ""
        self.on_frame: Callable[[Frame], None] = lambda _: None
        self.board = connection.board
        self._closed = False
        # The live view goes back and forth between a few setups.
        self.configure = lru_cache(maxsize=4)(chip.configure)
        self.calibration = calibration or Calibration(chip, chip.default_setup)
        self.configuration = self.configure(self.calibration.setup)
        self.board.choose(self.configuration.program, self.configuration.chain)
        with suppress(ChainError):  # The self-test needs an open bench. Any capture says it again.
            self.board.load()

    @classmethod
    def open(
        cls,
        chip: PathLike = DEFAULT_CHIP,
        device: str = DEFAULT_DEVICE,
        calibration: PathLike | None = None,
        bench_file: PathLike | None = None,
    ) -> Self:
        """Connect to a built-in chip or a description file, and load a calibration if given."""
        described = load_chip(chip)
        equipment = BenchFile.read(Path(bench_file)) if bench_file else BenchFile()
        connection = connect(device, described.make_rig, described.shape)
        try:
            source = Source(str(chip), device, str(bench_file or ""))
            bench = cls(described, connection, equipment.instruments(connection.emulator), source)
            if calibration is not None:
                bench.load_calibration(calibration)
        except BaseException:
            connection.board.close()
            raise
        return bench

    def reloaded(self) -> Self:
        """This bench under its description file as that is now. On a mistake, this one goes on."""
        chip = load_chip(self.source.chip)
        calibration = carried_over(self.calibration, chip, self.source.chip)
        with refusing(self.source.chip):
            for configuration in map(chip.configure, (chip.default_setup, calibration.setup)):
                self.board.loader.check_fit(configuration.program, configuration.chain)
            if self.emulator:
                self.emulator.change_die(chip.make_rig, chip.shape)
        self.board.loader.forget()
        connection = Connection(self.board, self.emulator)
        bench = type(self)(chip, connection, (self.light, self.meter), self.source, calibration)
        self._closed = True
        return bench

    def close(self) -> None:
        """Make the lamp safe, stop the chip and let go of the ports."""
        if not self._closed:
            self._closed = True
            self.release()

    def release(self) -> None:
        """As `close`, but the next use opens everything again."""
        with ExitStack() as steps:
            steps.callback(self.board.close)
            for instrument in filter(None, (self.meter, self.light)):
                steps.callback(instrument.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def frame_s(self) -> float:
        """How long a frame takes on a real bench."""
        return self.configuration.program.frame_s

    @property
    def hands_on(self) -> bool:
        """Whether each level of light takes the operator's time."""
        return not self.light.programmable or bool(self.meter and not self.meter.automatic)

    @property
    def knows_light(self) -> bool:
        """Whether the lamp's setting or a meter can tell how bright it is."""
        return self.light.programmable or self.meter is not None

    @property
    def dropped_frames(self) -> int:
        return self.board.dropped_frames

    def capture(self, frames: int = 1, corrected: bool = False) -> Numbers:
        """Fresh frames as the chip delivers them, with the shape (frames, rows, columns).

        If `corrected`, they are floats, after the host's part of the calibration.
        """
        dtype = np.dtype(np.float32 if corrected else self.chip.dtype)
        most = min(MAX_CAPTURE_BYTES // (dtype.itemsize * self.chip.pixels), MAX_CAPTURE_FRAMES)
        if not isinstance(frames, int | np.integer) or not 1 <= frames <= most:
            raise InputError(f"Cannot capture {frames!r} frames. Ask for 1 to {most}.")
        stack = np.empty((frames, *self.chip.shape), dtype)
        for index, frame in enumerate(self.stream(int(frames))):
            stack[index] = frame.corrected if corrected else frame.pixels
        return stack

    def calibrate(self, *steps: str, **options: Any) -> Outcome:
        """Run calibration steps unattended. What they achieve stays in force."""
        return calibrate(Run(self, Operator()), self.chip.procedures(steps, options))

    def measure(self, kind: str, **options: int | None) -> Measurement:
        """Sweep the light unattended. The options are `levels`, `frames` and `pixel`."""
        return Sweep(kind, **options).run(Run(self, Operator()))

    def self_test(self) -> SelfTest:
        """The first-power checks, unattended."""
        return self_test(Run(self, Operator()))

    def load_calibration(self, path: PathLike) -> None:
        """Put a calibration file in force. If it is refused, the chip keeps what it had."""
        calibration = read_calibration(Path(path), self.chip)
        self.apply(calibration)
        if calibration.die and self.die and calibration.die != self.die:
            log.warning("%s was made on '%s', and this is '%s'.", path, calibration.die, self.die)

    def apply(self, calibration: Calibration) -> None:
        """Put a calibration in force between frames, all or nothing."""
        self._check_open()
        if not isinstance(calibration, Calibration):
            raise InputError("apply takes a Calibration. For a file, use load_calibration.")
        chip = calibration.chip
        if (chip.name, chip.shape, chip.bits) != (self.chip.name, self.chip.shape, self.chip.bits):
            raise InputError(
                f"That calibration is for another chip, '{chip.name}'. Calibrate this one."
            )
        before = self.calibration
        try:
            if self._choose(calibration):
                self.board.load()
        except BaseException:
            self.restore(before)
            raise

    def restore(self, calibration: Calibration) -> None:
        """Go back to a calibration that was in force. A board that is away gets it on return."""
        if self._choose(calibration):
            with suppress(BoardError):
                self.board.load()

    def _choose(self, calibration: Calibration) -> bool:
        changed = calibration.setup is not self.calibration.setup
        if changed:
            configuration = self.configure(calibration.setup)
            self.board.choose(configuration.program, configuration.chain)
            self.configuration = configuration
        self.calibration = calibration
        return changed

    def set(self, **values: float | str) -> None:
        """Change settings by name, as in `bench.set(ramp_steps=25)`."""
        self.edit(self.chip.with_settings(self.calibration.setup, values))

    def edit(self, setup: Any) -> None:
        """Put a setup in force as a change made by hand."""
        self.apply(replace(self.calibration, setup=setup, edited=True))

    def stream(self, frames: int, waiting: Callable[[], None] = lambda: None) -> Iterator[Frame]:
        """Exactly so many fresh frames. `waiting` is called often, and may raise to give up."""
        self._check_open()
        self.board.start(frames)
        try:
            while self.board.running:
                waiting()
                if frame := self._poll():
                    yield frame
        finally:
            self.board.stop()

    def probe(self, program: TimingProgram, chain: Bools, waiting: Callable[[], None]) -> Samples:
        """One frame of a test program, as it is on the data lines."""
        self.board.choose(program, chain, strict=False)
        try:
            self.board.start(1)
            while not (raw := self.board.poll()):
                waiting()
            return raw.samples
        finally:
            self.board.stop()
            self.board.choose(self.configuration.program, self.configuration.chain)

    def poll_live(self) -> Frame | None:
        """Keep the chip running freely, and return its next frame if there is one."""
        if not self.board.running:
            self.board.start()
        return self._poll()

    def pause(self) -> None:
        self.board.stop()

    def _poll(self) -> Frame | None:
        raw = self.board.poll()
        if raw is None:
            return None
        pixels = self.configuration.decode(raw.samples).reshape(self.chip.shape)
        frame = Frame(raw.number, pixels, raw.samples, self.calibration, self.configuration)
        self.on_frame(frame)
        return frame

    def _check_open(self) -> None:
        if self._closed:
            raise BoardError("The bench is closed. Open it again.")
