"""The open bench and all that the operator has done to it. Only the worker calls its methods."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.files.settings import Origin
from sensorbench.core.live.edits import Edits
from sensorbench.core.live.feed import Feed
from sensorbench.core.live.lighting import Lighting, Scenery
from sensorbench.core.live.showing import LiveOptions, Showing
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.chip import Readout
from sensorbench.core.recording.recorder import Tape
from sensorbench.core.scripting import Bench
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import BoardError

T = TypeVar("T")

RETRY_S = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Status:
    """What the window may know. It is replaced whole, so any thread can read it."""

    calibration: Calibration
    configuration: Readout
    options: LiveOptions = field(default_factory=LiveOptions)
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
    """It runs the live picture, and tells the window what its parts have done."""

    def __init__(self, bench: Bench, feeds: tuple[Feed, Feed], is_new: bool = True) -> None:
        self.bench = bench
        self.feed, self.compare_feed = feeds
        self.status = Status(bench.calibration, bench.configuration)
        self.edits = Edits(bench, self._refresh)
        self.light = Lighting(bench, self._start_afresh)
        self.scenery = Scenery(bench.emulator, self._start_afresh) if bench.emulator else None
        self.tape = Tape(bench)
        self._showing = Showing(bench.calibration)
        self._fault = ""
        self._retry_s = 0.0
        bench.on_frame = self._take
        for feed in feeds:
            feed.clear(keep_view=False)
        if self.scenery and is_new:
            self.scenery.set_up()
        self._refresh()

    def replaced_by(self, origin: Origin) -> "Station":
        """If the new bench cannot be opened, this one goes on."""
        self.tape.stop()
        self.bench.release()  # The new one may need the same ports.
        bench = None
        try:
            bench = Bench.open(origin.chip, origin.device, bench_file=origin.bench_file)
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
        return Station(bench, (self.feed, self.compare_feed), is_new=False)

    def close(self) -> None:
        self.tape.stop()
        self.bench.close()

    def settled(self) -> Bench:
        """The bench with the operator's calibration in force, and none of the live view's."""
        self.bench.apply(self.edits.current)
        return self.bench

    def tick(self) -> bool:
        """Look for the next live frame. Returns whether there is any point in doing so again."""
        if not self._showing.options.running or time.monotonic() < self._retry_s:
            return False
        try:
            self.bench.apply(self._showing.calibration)
            if frame := self.bench.poll_live():
                if self._showing.follow(frame):
                    self._describe()
                self._set_fault("")
        except BoardError as error:
            self._retry_s = time.monotonic() + RETRY_S
            self._set_fault(str(error))
        if not self._fault and self.light.look():
            self._publish()
        return True

    def set_options(self, **changes: Any) -> None:
        self._showing.options = replace(self._showing.options, **changes)
        if "compare_with" in changes:
            self.compare_feed.clear()
        if not self._showing.options.running:
            self.bench.pause()
        self._refresh()

    def perform(self, work: Callable[[Run], T], operator: Operator) -> T:
        """Run a procedure on the chip as it is set up, and take on what it leaves in force."""
        self.bench.on_frame = self._take_plain
        try:
            result = work(Run(self.settled(), operator))
            self.edits.history.push(self.bench.calibration, gesture=operator)
            return result
        finally:
            self.bench.on_frame = self._take
            self._refresh()

    def _take_plain(self, frame: Frame) -> None:
        self.tape.put(frame, None)
        self.feed.put(frame)

    def _take(self, frame: Frame) -> None:
        self.tape.put(frame, self.status.meter)
        feed = self.compare_feed if self._showing.on_side_a else self.feed
        feed.put(frame, self._showing.aid(frame))

    def _set_fault(self, fault: str) -> None:
        if bool(fault) != bool(self._fault):
            log.log(logging.ERROR if fault else logging.INFO, "%s", fault or "The picture is live.")
            self._fault = fault
            self._publish()

    def _start_afresh(self, _cause: str) -> None:
        self.bench.pause()  # Frames that wait in the board's ring are of the old light.
        self.feed.restart()
        self.compare_feed.restart()
        self._publish()

    def _refresh(self) -> None:
        self._showing.base_on(self.edits.current)
        self._describe()

    def _describe(self) -> None:
        chip, setup = self.bench.chip, self._showing.side_b.setup
        self._publish(
            configuration=self.bench.configure(self.edits.current.setup),
            warnings=tuple(chip.warnings(setup)),
            readouts=chip.tuner.readouts(setup) | self._showing.readouts,
            predicted_fpn=chip.tuner.predicted_fpn(setup),
        )

    def _publish(self, **derived: Any) -> None:
        history, stage = self.edits.history, self.bench.emulator
        self.status = replace(
            self.status,
            calibration=history.current,
            options=self._showing.options,
            snapshots=dict(history.snapshots),
            can_undo=history.previous is not None,
            can_redo=history.next is not None,
            light=self.light.level,
            meter=self.light.reading,
            scene=stage.scene_name if stage else "",
            pace=stage.pace if stage else "",
            fault=self._fault,
            **derived,
        )
