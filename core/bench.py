"""The bench: a chip on a board, with its lamp and meter."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensorbench.core.calibration import Calibration, read_calibration
from sensorbench.core.chip import Chip, Configuration
from sensorbench.core.chips import DEFAULT_CHIP, load_chip
from sensorbench.core.files import PathLike
from sensorbench.core.measurements import Measurement, Sweep
from sensorbench.core.procedure import Operator, Run, calibrate
from sensorbench.core.results import Outcome
from sensorbench.hw.arrays import Samples
from sensorbench.hw.board import Board
from sensorbench.hw.connection import Connection, connect
from sensorbench.hw.errors import BoardError, InputError

DEFAULT_DEVICE = "emu://"
MAX_CAPTURE_BYTES = 8 << 30
MAX_CAPTURE_FRAMES = 1_000_000

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Frame:
    """A decoded frame, with the state that the chip was in when it made it."""

    number: int
    pixels: Samples
    calibration: Calibration
    configuration: Configuration


class Bench:
    """Use it from one thread at a time. docs/scripting.md lists the public members."""

    def __init__(self, chip: Chip[Any], connection: Connection, chip_source: str) -> None:
        self.chip = chip
        self.chip_source = chip_source
        self.device = connection.url
        self.light = connection.lamp
        self.meter = connection.meter
        self.emulator = connection.emulator
        self.die = connection.die
        self.on_frame: Callable[[Frame], None] = lambda _: None
        self._board = Board(connection.bus)
        self._closed = False
        # The live view goes back and forth between a few setups.
        self.configure = lru_cache(maxsize=4)(chip.configure)
        self.calibration = Calibration(chip, chip.default_setup)
        self.configuration = self.configure(chip.default_setup)
        self._board.load(self.configuration.program, self.configuration.chain)

    @classmethod
    def open(
        cls,
        chip: PathLike = DEFAULT_CHIP,
        device: str = DEFAULT_DEVICE,
        calibration: PathLike | None = None,
    ) -> Self:
        """Connect to a built-in chip or a description file, and load a calibration if given."""
        described = load_chip(chip)
        connection = connect(device, described.make_rig)
        try:
            bench = cls(described, connection, str(chip))
            if calibration is not None:
                bench.load_calibration(calibration)
        except BaseException:
            connection.bus.close()
            raise
        return bench

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._board.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def frame_s(self) -> float:
        """How long a frame takes on a real bench."""
        return self.configuration.program.frame_s

    @property
    def dropped_frames(self) -> int:
        return self._board.dropped_frames

    def capture(self, frames: int = 1) -> Samples:
        """Fresh frames as the chip delivers them, with the shape (frames, rows, columns)."""
        stack = self.empty_stack(frames)
        for index, frame in enumerate(self.stream(int(frames))):
            stack[index] = frame.pixels
        return stack

    def empty_stack(self, frames: int, levels: int = 1) -> Samples:
        most = min(MAX_CAPTURE_BYTES // (2 * self.chip.pixels), MAX_CAPTURE_FRAMES) // levels
        if not isinstance(frames, int | np.integer) or not 1 <= frames <= most:
            raise InputError(f"Cannot capture {frames!r} frames. Ask for 1 to {most}.")
        return np.empty((frames * levels, *self.chip.shape), dtype=np.uint16)

    def calibrate(self, *steps: str, **options: Any) -> Outcome:
        """Run calibration steps unattended. What they achieve stays in force."""
        return calibrate(Run(self, Operator()), self.chip.procedures(steps, options))

    def measure(self, kind: str, **options: int | None) -> Measurement:
        """Sweep the light unattended. The options are `levels`, `frames` and `pixel`."""
        return Sweep(kind, **options).run(Run(self, Operator()))

    def load_calibration(self, path: PathLike) -> None:
        """Put a calibration file in force. If it is refused, the chip keeps what it had."""
        calibration = read_calibration(Path(path), self.chip)
        self.apply(calibration)
        if calibration.die and self.die and calibration.die != self.die:
            log.warning("%s was made on '%s', and this is '%s'.", path, calibration.die, self.die)

    def apply(self, calibration: Calibration) -> None:
        """Put a calibration in force between frames, all or nothing."""
        self._check_open()
        chip = calibration.chip
        if (chip.name, chip.shape, chip.bits) != (self.chip.name, self.chip.shape, self.chip.bits):
            raise InputError(
                f"That calibration is for another chip, '{chip.name}'. Calibrate this one."
            )
        if calibration.setup is not self.calibration.setup:
            configuration = self.configure(calibration.setup)
            try:
                self._board.load(configuration.program, configuration.chain)
            except BaseException:
                self._board.load(self.configuration.program, self.configuration.chain)
                raise
            self.configuration = configuration
        self.calibration = calibration

    def set(self, **values: float | str) -> None:
        """Change settings by name, as in `bench.set(ramp_steps=25)`."""
        self.edit(self.chip.with_settings(self.calibration.setup, values))

    def edit(self, setup: Any) -> None:
        """Put a setup in force as a change made by hand."""
        self.apply(replace(self.calibration, setup=setup, edited=True))

    def stream(self, frames: int, waiting: Callable[[], None] = lambda: None) -> Iterator[Frame]:
        """Exactly so many fresh frames. `waiting` is called often, and may raise to give up."""
        self._check_open()
        self._board.start(frames)
        try:
            while self._board.running:
                waiting()
                if frame := self._poll():
                    yield frame
        finally:
            self._board.stop()

    def poll_live(self) -> Frame | None:
        """Keep the chip running freely, and return its next frame if there is one."""
        if not self._board.running:
            self._board.start()
        return self._poll()

    def pause(self) -> None:
        self._board.stop()

    def _poll(self) -> Frame | None:
        raw = self._board.poll()
        if raw is None:
            return None
        pixels = self.configuration.decode(raw.samples).reshape(self.chip.shape)
        frame = Frame(raw.number, pixels, self.calibration, self.configuration)
        self.on_frame(frame)
        return frame

    def _check_open(self) -> None:
        if self._closed:
            raise BoardError("The bench is closed. Open it again.")
