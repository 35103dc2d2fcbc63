"""A chip on its source of frames, with the lamp and the meter."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensorbench.core.bench.computer import check_fits
from sensorbench.core.bench.controller import Controller
from sensorbench.core.bench.instrument_settings import InstrumentSettings
from sensorbench.core.bench.keeper import Keeper
from sensorbench.core.bench.power import Power
from sensorbench.core.bench.source import Frame, FrameSource
from sensorbench.core.io.settings import Origin
from sensorbench.core.io.writing import PathLike
from sensorbench.core.model.calibration import Calibration, read_calibration
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.parameters import Setting, no_setting
from sensorbench.core.model.slewing import slew_steps
from sensorbench.hw import guard
from sensorbench.hw.arrays import Numbers
from sensorbench.hw.emulator.controls import EmulatorControls
from sensorbench.hw.errors import BenchError, BoardError, CancelledError, ChainError, InputError
from sensorbench.hw.instruments.light import Lamp, Meter
from sensorbench.hw.instruments.rack import Rack
from sensorbench.hw.instruments.setting_tables import TEMPERATURE

MAX_CAPTURE_BYTES = 8 << 30
MAX_CAPTURE_FRAMES = 1_000_000

log = logging.getLogger(__name__)

Waiting = Callable[[], None] | None


class Workbench:
    """The sensor and instruments that procedures work on. `Bench` is its public form."""

    def __init__(
        self,
        calibration: Calibration,
        source: FrameSource,
        instruments: tuple[Lamp, Meter | None],
        origin: Origin,
        emulator: EmulatorControls | None = None,
        power: Power | None = None,
        rack: Rack | None = None,
    ) -> None:
        self.chip = calibration.chip
        self.source = source
        self.origin = origin
        self.emulator = emulator
        self.light, self.meter = instruments
        self.power = power or Power(controller=self.controller)
        emulated = emulator.settings if emulator else ()
        self.settings = InstrumentSettings(
            rack if rack and source.is_live else Rack([]),
            self.power,
            [control for control in emulated if control.table.name not in self.chip.parameters],
        )
        if both := self.settings.states.keys() & {*self.chip.parameters, "light"}:
            raise InputError(
                f"The bench file has a setting {min(both)}, and that name is taken. Rename it."
            )
        self.identity = emulator.die if emulator else source.die  # The source's name for the die.
        self.die = self.identity
        self.on_frame: Callable[[Frame], None] = lambda _: None
        self.keeper = Keeper()
        self._closed = False
        # The live view goes back and forth between a few setups.
        self.configure = lru_cache(maxsize=4)(self.chip.configure)
        self._limited = lru_cache(maxsize=4)(self._limit)
        self.calibration = calibration
        self.configuration = self.configuration_of(calibration)
        source.choose(self.configure(calibration.setup))
        self._chosen = self._arrived = calibration.setup  # Given to the source, and known loaded.
        with suppress(ChainError):  # The self-test needs an open bench. Any capture says it again.
            source.load()
        if source.has_outputs or (self._slewed and not emulator):
            guard.hold(self.release, first=True)

    @property
    def emulated(self) -> bool:
        """Whether the frames come from a model, ours or a driver's."""
        return self.emulator is not None or self.source.is_simulated

    @property
    def on_design(self) -> bool:
        """Whether that model is the user's own Verilog."""
        return self.emulator is not None and self.emulator.is_design

    def configuration_of(self, calibration: Calibration) -> Readout:
        """The readout, which saturates at the measured full well where that is known."""
        found = calibration.valid_conversion
        if found and found.full_lsb:
            return self._limited(calibration.setup, found.full_lsb)
        return self.configure(calibration.setup)

    def _limit(self, setup: Any, full_lsb: int) -> Readout:
        whole = self.configure(setup)
        return replace(whole, saturation=min(whole.saturation, full_lsb))

    @property
    def controller(self) -> Controller | None:
        return self.source if isinstance(self.source, Controller) else None

    def need_controller(self) -> Controller:
        if not self.controller:
            raise InputError(f"This needs our controller, and {self.origin.device} has none.")
        return self.controller

    def close(self) -> None:
        """Make the lamp safe, stop the chip, switch its rails off and let go of the ports."""
        with guard.undisturbed():
            if not self._closed:
                self._closed = True
                guard.release(self.release)
                self.release()

    def release(self) -> None:
        """Close the bench for now. Its next use opens everything again."""
        with guard.undisturbed(), ExitStack() as steps:  # The last step runs first.
            steps.callback(self.source.close)
            if self.meter:
                steps.callback(self.meter.close)
            if self._closed or self.power.is_real:
                steps.callback(self.power.close)
            steps.callback(self._slew_back)
            steps.callback(self.settings.close)
            steps.callback(self.light.close)

    def retire(self) -> None:
        """Give it up without touching the hardware, which is released or has a new owner."""
        self._closed = True
        guard.release(self.release)

    def begin_die(self, name: str) -> None:
        """Clear the calibration and the logs for the next die. An emulator takes a new seed."""
        if self.emulator:
            device = self.emulator.next_die(self.origin.device)
            self.origin = Origin(self.origin.chip, device, self.origin.bench_file)
        self.identity = self.emulator.die if self.emulator else ""
        self.die = name.strip() or self.identity
        self.restore(replace(self.calibration.cleared(), die=self.die))
        self.power.log.readings.clear()
        log.info("The die is now %s.", self.die or "one with no name")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def frame_s(self) -> float:
        """How long a frame takes on a real bench."""
        return self.source.frame_s

    @property
    def is_manual(self) -> bool:
        """Whether each level of light needs the operator."""
        return not self.light.programmable or bool(self.meter and not self.meter.automatic)

    @property
    def knows_light(self) -> bool:
        """Whether the lamp's setting or a meter can tell how bright it is."""
        return self.light.programmable or self.meter is not None

    @property
    def dropped_frames(self) -> int:
        return self.source.dropped_frames

    def conditions(self) -> dict[str, Any]:
        """Read every setting, the instruments and the temperature, as a result stores them."""
        readings, states = self.settings.read(), self.settings.states
        values = {name: state.value for name, state in states.items() if state.value is not None}
        own = {k: float(x.get(self.calibration.setup)) for k, x in self.chip.parameters.items()}
        found: dict[str, Any] = {"settings": own | values}
        if (sensor_c := self.source.temperature_c()) is not None:
            is_taken = TEMPERATURE in states or TEMPERATURE in own
            readings |= {f"sensor_{TEMPERATURE}": sensor_c} if is_taken else {}
        if (temperature_c := (values | readings).get(TEMPERATURE, sensor_c)) is not None:
            found[TEMPERATURE] = temperature_c
        return found | ({"readings": readings} if readings else {})

    def capture(self, frames: int = 1, corrected: bool = False) -> Numbers:
        """Fresh frames as the chip delivers them, with the shape (frames, rows, columns).

        If `corrected`, they are floats, after the host's part of the calibration.
        """
        dtype = np.dtype(np.float32 if corrected else self.chip.dtype)
        most = min(MAX_CAPTURE_BYTES // (dtype.itemsize * self.chip.pixels), MAX_CAPTURE_FRAMES)
        if not isinstance(frames, int | np.integer) or not 1 <= frames <= most:
            raise InputError(f"Cannot capture {frames!r} frames. Ask for 1 to {most}.")
        check_fits(f"Holding {frames} frames", self.chip.shape, int(frames) * dtype.itemsize)
        self.settings.settle()
        stack = np.empty((frames, *self.chip.shape), dtype)
        for index, frame in enumerate(self.stream(int(frames))):
            stack[index] = frame.corrected if corrected else frame.pixels
        return stack

    def load_calibration(self, path: PathLike) -> None:
        """Apply a calibration file. If it is refused, the chip keeps what it had."""
        calibration = read_calibration(Path(path), self.chip)
        self.apply(calibration)
        if calibration.die and self.die and calibration.die != self.die:
            log.warning("%s was made on '%s', and this is '%s'.", path, calibration.die, self.die)

    def apply(self, calibration: Calibration, waiting: Waiting = None) -> None:
        """Apply a calibration between frames, all or nothing.

        `waiting` is called during a slow load, and may raise CancelledError.
        """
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
            self._move_to(calibration, waiting)
        except BaseException:
            self.restore(before, waiting)
            raise

    def restore(self, calibration: Calibration, waiting: Waiting = None) -> None:
        """Go back to a calibration that was applied.

        A board that is away, or whose load is cancelled, gets it before its next frame.
        """
        try:
            with suppress(BoardError, CancelledError):
                self._move_to(calibration, waiting)
        finally:
            self._owe(calibration)

    def start_from_rest(self) -> None:
        """The die has lost its settings, so the slewed ones set out from their defaults again."""
        calibration = self.calibration
        self._choose(replace(calibration, setup=self._at_rest()))
        self._arrived = self._chosen
        self._owe(calibration)

    def catch_up(self) -> None:
        """Go the rest of a way that was broken off."""
        if self._chosen is not self.calibration.setup:
            calibration = self.calibration
            try:
                self._move_to(calibration, None)
            finally:
                self._owe(calibration)

    def _move_to(self, calibration: Calibration, waiting: Waiting) -> None:
        """Change the setup, in steps for slewed settings. Every change goes through here."""
        if calibration.setup is self._chosen and not self._are_apart(self._chosen, self._arrived):
            self._choose(calibration)
            return
        self.configure(calibration.setup)  # What cannot run is refused before anything moves.
        steps = list(slew_steps(self._slewed, self._arrived, calibration.setup))
        if self._are_apart(self._chosen, self._arrived):  # The die may have either.
            steps.insert(0, (self._arrived, max(k.slew.pause_s for k in self._slewed if k.slew)))
        for setup, pause_s in steps:
            is_last = setup is calibration.setup
            self._choose(calibration if is_last else replace(calibration, setup=setup))
            with self.source.interruptible(waiting if is_last else None):
                self.source.load()
            self._arrived = setup
            if pause_s:
                (self.emulator.wait if self.emulator else time.sleep)(pause_s)

    def _choose(self, calibration: Calibration) -> None:
        if calibration.setup is not self._chosen:
            self.source.choose(self.configure(calibration.setup))
            self._chosen = calibration.setup
        self._adopt(calibration)

    def _adopt(self, calibration: Calibration) -> None:
        before = self.calibration
        if calibration.setup is not before.setup or calibration.conversion != before.conversion:
            self.configuration = self.configuration_of(calibration)
        self.calibration = calibration

    def _owe(self, calibration: Calibration) -> None:
        """The source gets it with its next load, or if that would be a jump, from `catch_up`."""
        jumps = any(self._are_apart(calibration.setup, s) for s in (self._chosen, self._arrived))
        (self._adopt if jumps else self._choose)(calibration)

    @property
    def _slewed(self) -> list[Setting[Any]]:
        return [knob for knob in self.chip.parameters.values() if knob.slew]

    def _are_apart(self, one: Any, other: Any) -> bool:
        return any(knob.get(one) != knob.get(other) for knob in self._slewed)

    def _at_rest(self) -> Any:
        setup = self._chosen
        for knob in self._slewed:
            if knob.get(setup) != (default := knob.get(self.chip.default_setup)):
                setup = knob.apply(setup, default)
        return setup

    def _slew_back(self) -> None:
        """A die that stays powered keeps its biases, and the next start would make them jump."""
        calibration, rest = self.calibration, self._at_rest()
        if guard.hurry.is_set() or not (
            rest is not self._chosen or self._are_apart(rest, self._arrived)
        ):
            return
        try:
            if self.power.is_on and not self.power.is_real:
                self._move_to(replace(calibration, setup=rest), None)
        except BenchError as error:
            log.warning("The biases were not brought back to their starting values. %s", error)
        finally:
            self._owe(calibration)

    def set(self, **values: float | str) -> None:
        """Change settings by name, as in `bench.set(ramp_steps=25)`, and let them settle."""
        of_chip, of_instruments = self.sorted_settings(values)
        if of_chip or not of_instruments:
            self.edit(self.chip.with_settings(self.calibration.setup, of_chip))
        self.set_instruments(of_instruments)
        self.settings.settle()

    def sorted_settings(
        self, values: Mapping[str, float | str]
    ) -> tuple[dict[str, float | str], dict[str, float]]:
        """Split values into the chip's and the instruments', of which the latter are checked."""
        own, others = self.chip.parameters, self.settings.parameters
        if unknown := [name for name in values if name not in own and name not in others]:
            raise no_setting(unknown[0], [*own, *others])
        of_instruments = self.settings.checked({n: x for n, x in values.items() if n in others})
        return {name: x for name, x in values.items() if name in own}, of_instruments

    def set_instruments(self, values: Mapping[str, float | str], waiting: Waiting = None) -> None:
        """Change instruments' settings. The next run or capture waits for them to settle."""
        if values:
            self._check_open()
            self.settings.set(values, waiting)
            self.source.light_changed()

    def edit(self, setup: Any) -> None:
        """Apply a setup as a change made by hand."""
        self.apply(self.calibration.edited_to(setup))

    def stream(self, frames: int, waiting: Callable[[], None] = lambda: None) -> Iterator[Frame]:
        """Exactly so many fresh frames. `waiting` is called often, and may raise to give up."""
        self._check_open()
        self.catch_up()
        try:
            with self.source.interruptible(waiting):
                self.source.start(frames)
            while self.source.running:
                waiting()
                if frame := self._poll():
                    yield frame
        finally:
            self.source.stop()

    def poll_live(self) -> Frame | None:
        """Keep the chip running freely, and return its next frame if there is one."""
        self.power.require()
        if not self.source.running:
            self.catch_up()
            self.source.start()
        return self._poll()

    def pause(self) -> None:
        self.source.stop()

    def _poll(self) -> Frame | None:
        self.power.watch()
        if (got := self.source.poll()) is None:
            return None
        pixels = got.pixels.reshape(self.chip.shape)
        frame = Frame(
            got.number, pixels, got.raw, self.calibration, self.configuration, got.is_shown
        )
        self.on_frame(frame)
        return frame

    def _check_open(self) -> None:
        if self._closed:
            raise BoardError("The bench is closed. Open it again.")
