"""The open bench and all that the operator has done to it. Only the worker calls its methods."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from sensorbench.core.analysis.plots import Plot
from sensorbench.core.analysis.wording import counted
from sensorbench.core.api import Bench
from sensorbench.core.bench.instrument_settings import SettingState
from sensorbench.core.bench.operators import Operator
from sensorbench.core.bench.run import Run
from sensorbench.core.bench.source import Frame
from sensorbench.core.live.changes import describe_change
from sensorbench.core.live.checklist import Checklist
from sensorbench.core.live.checklist_state import ChecklistState
from sensorbench.core.live.display import DisplayState, LiveOptions
from sensorbench.core.live.edits import Edits
from sensorbench.core.live.feed import ImageFeed
from sensorbench.core.live.frame_values import FrameValues
from sensorbench.core.live.identity import has_given_name, mismatch
from sensorbench.core.live.lighting import InstrumentControl, LampControl, SceneControl
from sensorbench.core.live.reference import reference_frames
from sensorbench.core.live.statistics import LiveStatistics
from sensorbench.core.live.stored_state import (
    CalibrationKeeper,
    latest_calibration,
    stored_checklist,
)
from sensorbench.core.live.trace import PixelTrace
from sensorbench.core.model.calibration import Calibration
from sensorbench.core.model.chip import Readout
from sensorbench.core.model.regions import Window
from sensorbench.core.procedures.flat_field.quick import QuickFlatField
from sensorbench.core.procedures.power import change_die
from sensorbench.core.project.folder import check_die_name
from sensorbench.core.project.stored import UNNAMED
from sensorbench.core.recording.recorder import LiveRecorder
from sensorbench.hw.arrays import Floats
from sensorbench.hw.errors import BenchError, BoardError, CancelledError, InputError, PowerError

T = TypeVar("T")

RETRY_S = 0.5
MOST_MARKS = 40

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Status:
    """The state that the window shows. It is replaced whole, so any thread can read it."""

    calibration: Calibration
    configuration: Readout
    shown_setup: Any = None  # What the live view has made of the calibration's.
    options: LiveOptions = field(default_factory=LiveOptions)
    snapshots: Mapping[str, Calibration] = field(default_factory=dict)
    can_undo: bool = False
    can_redo: bool = False
    warnings: tuple[str, ...] = ()
    readouts: Mapping[str, str] = field(default_factory=dict)
    predicted_fpn: tuple[Floats, Floats] | None = None
    light: float = 0.0
    meter: float | None = None
    scene: str = ""  # Empty for the user's own image.
    pace: str = ""
    fault: str = ""  # Why the image is stale.
    plots: Sequence[Plot] = ()  # The tuner's.
    marks: tuple[tuple[float, str], ...] = ()  # The last changes, each with its time.
    checklist: Checklist = field(default_factory=lambda: Checklist({}))
    die: str = ""
    instruments: Mapping[str, SettingState] = field(default_factory=dict)


class LiveSession:
    """Runs the live view on the bench's thread, and publishes its status."""

    def __init__(
        self, bench: Bench, feeds: tuple[ImageFeed, ImageFeed], is_new: bool = True
    ) -> None:
        self.bench = bench
        self.feed, self.compare_feed = feeds
        self.status = Status(bench.calibration, bench.configuration)
        self.edits = Edits(bench, self._refresh)
        self.checklist_state = ChecklistState(bench)
        self.light = LampControl(bench, self._start_afresh)
        self.instruments = InstrumentControl(bench, self._start_afresh)
        self.scenery = SceneControl(bench.emulator, self._start_afresh) if bench.emulator else None
        self.recorder = LiveRecorder(bench)
        self.statistics, self.compare_statistics = (
            LiveStatistics(bench.source.is_live) for _ in feeds
        )
        self.trace, (rows, columns) = PixelTrace(), bench.chip.site_shape
        self.trace.follow(rows // 2, columns // 2, bench.chip.scans_lines)
        self.is_hidden = False  # Behind a file. Its frames then go to the tape alone.
        self.dies_left: dict[tuple[str, str], str] = {}  # On other chips and devices, by those.
        self._quick = QuickFlatField(bench.chip)
        self._showing = DisplayState(bench.calibration)
        self._fault = ""
        self._retry_s = 0.0
        self._not_recalled = ""  # Why the die's stored calibration is not in use.
        self._keeper: CalibrationKeeper | None = None
        self._start_keeping(bench.calibration)
        bench.on_frame = self._take
        for feed in feeds:
            feed.clear(keep_view=False)
        if self.scenery and is_new:
            self.scenery.set_up()
        self._refresh()

    def reloaded(self) -> "LiveSession":
        """Read the chip file again, and return a new session. On an error, this one goes on."""
        self.keep_calibration()
        bench = self.settled().reloaded()
        self.recorder.stop()
        new = LiveSession(bench, (self.feed, self.compare_feed), is_new=False)
        new.checklist_state.inherit(self.checklist_state)
        new.edits.inherit_snapshots(self.edits)
        new.dies_left = self.dies_left
        if self._not_recalled:  # It may fit the file now.
            new.recall()
        elif not bench.calibration.is_blank:  # The stored one may not.
            new._start_keeping(None)
        return new

    def recall(self, keeps_changes: bool = False) -> None:
        """Bring back the die's checklist, and its calibration unless one was made or loaded."""
        bench, present = self.bench, self.edits.current
        if not (journal := bench.journal):
            return
        latest, kept = present.cleared(), None if present.results else present
        try:
            latest = latest_calibration(bench, journal) or latest
            if not present.results and (latest.conversion or not latest.is_blank):
                kept = _with_changes(latest, present) if keeps_changes else latest
                self.edits.start_from(kept)
                self.checklist_state.take_from(kept)
            elif not present.is_blank:
                kept = None
        except BenchError as error:
            self._not_recalled = f"The die's stored calibration is not in use. {error}"
            log.warning("%s", self._not_recalled)
        self._start_keeping(kept)
        results = journal.project.results(journal.die)
        stored = stored_checklist(journal.project, results, journal.has_same_chip)
        self.checklist_state.recall(stored, latest)
        self._describe()

    def keep_calibration(self) -> None:
        """Make the calibration in use the die's latest in the project."""
        if self._keeper and self._keeper.keep(self.edits.current):
            self._publish()

    def is_unsaved(self, calibration: Calibration) -> bool:
        """Whether no file holds it, and the project will not. Any thread may ask."""
        keeper, journal = self._keeper, self.bench.journal
        is_kept = keeper and journal and keeper.takes(calibration) and not journal.failure
        return self.edits.is_unsaved(calibration) and not is_kept

    def change_die(self, operator: Operator, name: str) -> None:
        """Have the die changed. After that, `switching.renewed` gives the next one's session."""

        def work(run: Run) -> None:
            change_die(run, name)
            self._keeper = None  # What is in use now is nothing to store for either die.

        bench, name = self.bench, check_die_name(name)
        known = bench.journal.project.results(name) if bench.journal else []
        if known and known[-1].emulated != bench.emulated:
            raise InputError(f"{mismatch(bench, known[-1:])} Give the next one another name.")
        self.recorder.stop()
        self.perform(work, operator)

    def release(self) -> None:
        """Let go of the ports, which another bench may need. Going on opens them again."""
        self.keep_calibration()
        self.recorder.stop()
        self.bench.release()
        self._publish()

    def close(self) -> None:
        self.recorder.stop()
        self.bench.close()

    def settled(self) -> Bench:
        """The bench with the operator's calibration in use, and none of the live view's."""
        self.bench.apply(self.edits.current)
        return self.bench

    def tick(self) -> bool:
        """Look for the next live frame. Returns whether there is any point in doing so again."""
        self.watch_power()
        if self._keeper and self._keeper.is_due:
            self.keep_calibration()
        self.instruments.look()
        if self.bench.settings.states != self.status.instruments:
            self._publish()
        if not self._showing.options.running or time.monotonic() < self._retry_s:
            return False
        try:
            self.bench.apply(self._showing.calibration)
            if frame := self.bench.poll_live():
                self._follow(frame)
                self._set_fault("")
        except (BoardError, InputError) as error:
            self._retry_s = time.monotonic() + RETRY_S
            self._set_fault(str(error))
        if not self._fault and self.light.look():
            self._publish()
        return True

    def watch_power(self) -> None:
        try:
            self.bench.power.watch()
        except PowerError as error:
            self._set_fault(str(error))

    def power_off(self) -> None:
        self.bench.power.down(at_once=True)
        self._set_fault(self.bench.power.off_because)
        self._describe()

    def set_options(self, **changes: Any) -> None:
        self._showing.options = replace(self._showing.options, **changes)
        if "compare_with" in changes:
            self.compare_feed.clear()
        if not self._showing.options.running:
            self.bench.pause()
        if changes.keys() == {"running"}:
            self._publish()
        else:
            self._refresh(next(iter(changes)).replace("_", " ").replace("compare with", "A/B"))

    def set_region(self, region: Window) -> None:
        if region != self.statistics.region:
            self.statistics.region = self.compare_statistics.region = region
            self.look_again("region")

    def look_again(self, cause: str = "") -> None:
        """Begin the metrics anew."""
        self._showing.on_side_a = False
        for statistics in (self.statistics, self.compare_statistics):
            statistics.is_dark = self._is_dark
            statistics.dark.close()
            statistics.restart()
        self.trace.restart()
        marks = self.status.marks
        if cause:
            marks = (*marks[1 - MOST_MARKS :], (time.monotonic(), cause))
        self._publish(marks=marks)

    def quick(self, run: Run, is_flat: bool) -> None:
        """A procedure, for `perform`."""
        take = self._quick.flat if is_flat else self._quick.dark
        darks = take(run, reference_frames(self.bench.chip.pixels))
        for statistics in (self.statistics, self.compare_statistics):
            statistics.dark.take(darks)

    def perform(self, work: Callable[[Run], T], operator: Operator, line: str = "") -> T:
        """Run a procedure on the chip as it is set up, and take on what it leaves in use.

        If it fails, so does that line of the checklist.
        """
        self.keep_calibration()
        self.bench.on_frame = self._take_plain
        self.look_again()
        try:
            result = work(Run(self.settled(), operator))
            self.edits.history.push(self.bench.calibration, gesture=operator)
            self.checklist_state.note(result)
            return result
        except BenchError as error:
            if line and not isinstance(error, CancelledError | PowerError):
                self.checklist_state.fail(line, str(error))
            raise
        finally:
            self.bench.on_frame = self._take
            self._refresh()
            self.keep_calibration()

    def note(self, result: object) -> None:
        """Show in the checklist a result from within longer work."""
        self.checklist_state.note(result)
        self._describe()

    @property
    def die(self) -> str:
        return self.bench.die if self.bench.journal else self.bench.die or self.edits.current.die

    def name_die(
        self, name: str, gesture: object = None, is_same: bool = False, renames: bool = False
    ) -> None:
        """Say which die this is. If the project knows it, what it has of that die comes back.

        A die with a name and results gets another only if the user has said that it `is_same`.
        If it `renames`, and the name is new, the results so far go with it.
        """
        bench, journal, name = self.bench, self.bench.journal, check_die_name(name)
        if journal and not name:  # Its results need some name.
            return
        is_other = journal and name != journal.die
        results = journal.project.results(name) if journal and is_other else []
        if why := mismatch(bench, results):
            raise InputError(f"{why} Give this one another name.")
        is_doubtful = is_other and (not is_same or (results and not bench.identity))
        if is_doubtful and has_given_name(bench) and journal and journal.project.results(bench.die):
            raise InputError(
                f"The project has results of this die as '{bench.die}'. For another die, use "
                "File > Change die. To rename this one, use the checklist."
            )
        self.keep_calibration()
        if journal and is_other and (count := len(journal.project.results(journal.die))):
            if moves := renames and not results:
                journal.project.rename_die(journal.die, name)
            under = name if moves else journal.die
            log.warning("The project keeps %s under '%s'.", counted(count, "earlier run"), under)
        bench.die, current = "" if name == UNNAMED else name, self.edits.current
        if current.die != bench.die and not current.is_blank:
            self.edits.adopt(replace(current, die=bench.die), gesture)
        if results:
            self.recall()
        elif is_other:
            self._start_keeping(None)
        self.keep_calibration()
        self._publish()

    def apply_settings(self, values: Mapping[str, float]) -> None:
        """Change settings of the chip and of instruments, as by hand."""
        of_chip, of_instruments = self.bench.sorted_settings(values)
        self.edits.edit(lambda setup: self.bench.chip.with_settings(setup, of_chip))
        self.instruments.set(of_instruments)

    def load_calibration(self, path: Path) -> Calibration:
        self.edits.saved = loaded = self.edits.load_calibration(path)
        self.checklist_state.take_from(loaded)
        self.take_name_from(loaded)
        self.keep_calibration()
        self._describe()
        return loaded

    def take_name_from(self, loaded: Calibration) -> None:
        """A die with no name is taken to be the one that its calibration was made on."""
        if not (self.bench.identity or has_given_name(self.bench)) and self.bench.journal:
            with suppress(InputError):
                self.name_die(loaded.die if loaded.emulated == self.bench.emulated else "")

    def save_calibration(self, path: Path) -> None:
        """Save the calibration with the checklist, even if only the checklist has content."""
        current = self.edits.current
        replace(current, die=current.die or self.die).save(path, self.status.checklist.marks)
        self.edits.saved = current

    def _start_keeping(self, kept: Calibration | None) -> None:
        if journal := self.bench.journal:
            self._keeper = CalibrationKeeper(self.bench, journal, kept)

    def _checklist(self) -> Checklist:
        return self.checklist_state.checklist(self.edits.current)

    def _take_plain(self, frame: Frame) -> None:
        self.recorder.put(frame, None)
        self.feed.put(FrameValues(frame))

    def _take(self, frame: Frame) -> None:
        self.recorder.put(frame, self.status.meter)
        if not self.is_hidden:
            self._show(frame)

    def _show(self, frame: Frame, is_measured: bool = True) -> None:
        aid, on_side_a = self._showing.aid(frame), self._showing.on_side_a
        values = FrameValues.aided(frame, aid)
        (self.compare_feed if on_side_a else self.feed).put(values, aid)
        if not on_side_a:
            self.trace.put(values)
        if is_measured:
            (self.compare_statistics if on_side_a else self.statistics).put(values, aid)

    def _follow(self, frame: Frame) -> None:
        if self.checklist_state.check_die(frame) | self._showing.follow(frame):
            self._describe()

    @property
    def _is_dark(self) -> bool:
        return self.light.level == 0 and (self.bench.light.programmable or bool(self.scenery))

    def _set_fault(self, fault: str) -> None:
        if bool(fault) != bool(self._fault):
            log.log(logging.ERROR if fault else logging.INFO, "%s", fault or "The image is live.")
            self._fault = fault
            if fault:
                self.look_again()
            self._describe()
        elif fault != self._fault:
            self._fault = fault
            self._publish()

    def _start_afresh(self, cause: str) -> None:
        self.bench.pause()  # Frames that wait in the board's ring are of the old light.
        self.feed.restart()
        self.compare_feed.restart()
        self.look_again(cause)

    def _refresh(self, cause: str = "") -> None:
        before, now = self.status.calibration, self.edits.current
        self._showing.base_on(now)
        if now.results:
            self._not_recalled = ""
        if self._keeper:
            self._keeper.put_off()
        self._describe()
        self.look_again(describe_change(before, now) if now.setup is not before.setup else cause)

    def _describe(self) -> None:
        chip, setup = self.bench.chip, self._showing.side_b.setup
        self._publish(
            configuration=self.bench.configuration_of(self.edits.current),
            shown_setup=setup,
            warnings=(*filter(None, [self._not_recalled]), *chip.warnings(setup)),
            readouts=chip.tuner.readouts(setup) | self._showing.readouts,
            predicted_fpn=chip.tuner.predicted_fpn(setup),
            plots=chip.tuner.plots(setup),
            checklist=self._checklist(),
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
            die=self.die,
            instruments=self.bench.settings.states,
            **derived,
        )


def _with_changes(stored: Calibration, present: Calibration) -> Calibration:
    """Lay the settings that have been made by hand, as with --set, over a stored calibration."""
    chip = stored.chip
    made = {
        knob.key: value
        for knob in chip.driving_parameters
        if (value := knob.get(present.setup)) != knob.get(chip.default_setup)
    }
    return stored.edited_to(chip.with_settings(stored.setup, made)) if made else stored
