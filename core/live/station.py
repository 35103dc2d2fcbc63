"""The open bench and all that the operator has done to it. Only the worker calls its methods."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.workbench import Bench, Frame
from sensorbench.core.files.pictures import load_picture
from sensorbench.core.files.settings import Source
from sensorbench.core.live.auto_split import AutoSplit
from sensorbench.core.live.feed import Feed
from sensorbench.core.live.history import History
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.chip import Configuration
from sensorbench.core.model.tuner import HostCorrection
from sensorbench.core.recording.recorder import Tape
from sensorbench.hw.arrays import Floats
from sensorbench.hw.emulator.stage import Stage
from sensorbench.hw.errors import BenchError, BoardError, InputError

T = TypeVar("T")

START_PACE, START_SCENE, START_LIGHT = "brisk", "chart", 0.7
RETRY_S = 0.5
METER_PERIOD_S = 2.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LiveOptions:
    """These act on the live view alone. Calibrations and measurements never see them."""

    running: bool = True
    host_correction: bool = False
    auto_split: bool = False
    compare_with: Calibration | None = None  # Side A of the A/B view.
    compare_name: str = ""


@dataclass(frozen=True)
class Status:
    """What the window may know. It is replaced whole, so any thread can read it."""

    calibration: Calibration
    configuration: Configuration
    options: LiveOptions = LiveOptions()
    snapshots: Mapping[str, Calibration] = field(default_factory=dict)
    can_undo: bool = False
    can_redo: bool = False
    warnings: tuple[str, ...] = ()
    readouts: Mapping[str, str] = field(default_factory=dict)
    predicted_fpn: tuple[Floats, Floats] | None = None
    light: float = 0.0
    meter: float | None = None
    scene: str = ""  # Empty for the user's own picture.
    pace: str = ""
    fault: str = ""  # Why the picture is stale.


class Station:
    def __init__(
        self, bench: Bench, feeds: tuple[Feed, Feed], earlier: Status | None = None
    ) -> None:
        self.bench = bench
        self.feed, self.compare_feed = feeds
        self.status = Status(bench.calibration, bench.configuration)
        self._history = History(bench.calibration)
        self._options = LiveOptions()
        self._auto: AutoSplit | None = None
        self._host: dict[Any, HostCorrection | None] = {}
        self._comparing = False
        self._fault = ""
        self._retry_s = self._metered_s = 0.0
        self.tape = Tape(bench)
        bench.on_frame = self._take
        for feed in feeds:
            feed.clear(keep_view=False)
        if earlier:
            self.status = replace(self.status, scene=earlier.scene, pace=earlier.pace)
        elif bench.emulator:
            self.set_pace(START_PACE)
            self.show(START_SCENE)
            bench.emulator.knob = START_LIGHT
        self._refresh()

    def replaced_by(self, source: Source) -> "Station":
        """If the new bench cannot be opened, this one goes on."""
        self.tape.stop()
        self.bench.release()  # The new one may need the same ports.
        bench = None
        try:
            bench = Bench.open(source.chip, source.device, bench_file=source.bench_file)
            return Station(bench, (self.feed, self.compare_feed))
        except BaseException:
            if bench:
                bench.close()
            self._publish()
            raise

    def reloaded(self) -> "Station":
        """With the chip's file read again. If it has a mistake, this one goes on."""
        bench = self.settled().reloaded()
        self.tape.stop()
        return Station(bench, (self.feed, self.compare_feed), self.status)

    def close(self) -> None:
        self.tape.stop()
        self.bench.close()

    def settled(self) -> Bench:
        """The bench with the operator's calibration in force, and none of the live view's."""
        self.bench.apply(self._history.current)
        return self.bench

    def tick(self) -> bool:
        """Look for the next live frame. Returns whether there is any point in doing so again."""
        if not self._options.running or time.monotonic() < self._retry_s:
            return False
        try:
            other = self._options.compare_with
            shown = self._auto.calibration if self._auto else self._history.current
            self.bench.apply(other if other and self._comparing else shown)
            if frame := self.bench.poll_live():
                self._follow(frame)
                self._set_fault("")
        except BoardError as error:
            self._retry_s = time.monotonic() + RETRY_S
            self._set_fault(str(error))
        if time.monotonic() > self._metered_s + METER_PERIOD_S and not self._fault:
            self._read_meter()
        return True

    def _set_fault(self, fault: str) -> None:
        if bool(fault) != bool(self._fault):
            log.log(logging.ERROR if fault else logging.INFO, "%s", fault or "The picture is live.")
            self._fault = fault
            self._publish()

    def _read_meter(self) -> None:
        meter, reading = self.bench.meter, None
        self._metered_s = time.monotonic()
        try:
            reading = meter.read() if meter and meter.automatic else None
        except BenchError as error:
            log.warning("%s", error)
            self._metered_s = math.inf  # A silent meter would hold up the picture each time.
        if reading != self.status.meter:
            self._publish(meter=reading)

    def edit(self, change: Callable[[Any], Any], gesture: object = None) -> None:
        """Change the setup by hand. A change that is refused leaves all as it was."""
        current = self._history.current
        setup = change(current.setup)
        if setup is not current.setup:
            self.adopt(replace(current, setup=setup, edited=True), gesture)

    def adopt(self, calibration: Calibration, gesture: object = None) -> None:
        self.bench.apply(calibration)
        self._history.push(calibration, gesture)
        self._refresh()

    def load_calibration(self, path: Path) -> Calibration:
        self.bench.load_calibration(path)
        self.adopt(self.bench.calibration)
        return self.bench.calibration

    def import_table(self, name: str, path: Path) -> None:
        self.edit(lambda setup: self.bench.chip.tables[name].load(path, setup))
        log.info("Loaded %s.", path)

    def clear(self) -> None:
        self.adopt(self._history.current.cleared())

    def undo_to(self, calibration: Calibration) -> None:
        """Undo the last change, unless there has been none since this calibration."""
        if self._history.current is not calibration:
            self.undo()

    def undo(self) -> None:
        if self._history.previous:
            self._history.undo()
            self._refresh()

    def redo(self) -> None:
        if self._history.next:
            self._history.redo()
            self._refresh()

    def take_snapshot(self, name: str) -> None:
        taken = self._history.snapshots
        name = name or next(n for k in count(1) if (n := f"Snapshot {k}") not in taken)
        if name in taken:
            raise InputError(f"There is a snapshot '{name}' already. Choose another name.")
        taken[name] = self._history.current
        self._publish()

    def drop_snapshot(self, name: str) -> None:
        self._history.snapshots.pop(name, None)
        self._publish()

    def set_options(self, **changes: Any) -> None:
        self._options = replace(self._options, **changes)
        if "compare_with" in changes:
            self.compare_feed.clear()
        if not self._options.running:
            self.bench.pause()
        self._refresh()

    def set_light(self, level: float) -> None:
        """On the emulator this is the lamp's own knob, which a manual lamp has too."""
        if self._stage_lamp:
            self._stage_lamp.knob = level
        else:
            self.bench.light.set(level)
        self._restart_average()
        self._read_meter()

    @property
    def _stage_lamp(self) -> Stage | None:
        """The emulated bench, unless a real lamp is in use beside it."""
        stage, lamp = self.bench.emulator, self.bench.light
        return stage if stage and (lamp is stage.lamp or not lamp.programmable) else None

    def show(self, scene: str | Floats) -> None:
        if self.bench.emulator:
            self.bench.emulator.show(scene)
            self._restart_average(scene=scene if isinstance(scene, str) else "")

    def show_picture(self, path: Path) -> None:
        if self.bench.emulator:
            self.show(load_picture(path, self.bench.emulator.scene_shape))

    def set_pace(self, name: str) -> None:
        if self.bench.emulator:
            self.bench.emulator.set_pace(name)
            self._restart_average(pace=name)

    def _restart_average(self, **news: str) -> None:
        self.bench.pause()  # Frames that wait in the board's ring are of the old light.
        self.feed.restart()
        self.compare_feed.restart()
        self._publish(**news)

    def perform(self, work: Callable[[Run], T], operator: Operator) -> T:
        """Run a procedure on the chip as it is set up, and take on what it leaves in force."""
        self._comparing = False
        self.bench.on_frame = self._take_plain
        try:
            result = work(Run(self.settled(), operator))
            self._history.push(self.bench.calibration, gesture=operator)
            return result
        finally:
            self.bench.on_frame = self._take
            self._refresh()

    def _take_plain(self, frame: Frame) -> None:
        self.tape.put(frame, None)
        self.feed.put(frame)

    def _take(self, frame: Frame) -> None:
        self.tape.put(frame, self.status.meter)
        setup, correction = frame.calibration.setup, None
        if self._options.host_correction and not self._comparing:
            if setup not in self._host:
                self._host[setup] = self.bench.chip.tuner.host_correction(setup)
            correction = self._host[setup]
        (self.compare_feed if self._comparing else self.feed).put(frame, correction)

    def _follow(self, frame: Frame) -> None:
        if self._auto and not self._comparing:
            was_dim = self._auto.is_dim
            self._auto.see(float(frame.pixels.mean()))
            if self._auto.is_dim != was_dim:
                self._describe()
        self._comparing = bool(self._options.compare_with) and not self._comparing

    def _refresh(self) -> None:
        """Work out afresh all that follows from the calibration and the options."""
        current = self._history.current
        self._host.clear()
        self._comparing = False
        setups = self._options.auto_split and current.chip.tuner.brightness_setups(current.setup)
        was_dim = bool(self._auto and self._auto.is_dim)
        self._auto = AutoSplit(current, setups) if setups else None
        if self._auto:
            self._auto.is_dim = was_dim
        self._describe()

    def _describe(self) -> None:
        chip = self.bench.chip
        setup = (self._auto.calibration if self._auto else self._history.current).setup
        readouts = chip.tuner.readouts(setup)
        if self._auto:
            side = "dim" if self._auto.is_dim else "bright"
            readouts["Automatic split"] = f"{side}; changes near {self._auto.threshold_lsb:.0f} LSB"
        self._publish(
            configuration=self.bench.configure(self._history.current.setup),
            warnings=tuple(chip.warnings(setup)),
            readouts=readouts,
            predicted_fpn=chip.tuner.predicted_fpn(setup),
        )

    def _publish(self, **derived: Any) -> None:
        bench, history = self.bench, self._history
        self.status = replace(
            self.status,
            calibration=history.current,
            options=self._options,
            snapshots=dict(history.snapshots),
            can_undo=history.previous is not None,
            can_redo=history.next is not None,
            light=self._stage_lamp.knob if self._stage_lamp else bench.light.level,
            fault=self._fault,
            **derived,
        )
