"""The window's one way to the bench. Panels talk to it, and never to each other."""

import gc
import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QObject, QTimer, Signal
from shiboken6 import isValid

from sensorbench.app.gui.widgets.pacing import in_turn
from sensorbench.core import Bench, BenchError, CancelledError, Result
from sensorbench.core.bench.computer import NO_MEMORY
from sensorbench.core.bench.playback import Playback
from sensorbench.core.bench.power import Power
from sensorbench.core.bench.run import Run
from sensorbench.core.io.filing import OutputNaming
from sensorbench.core.io.settings import Origin, Settings
from sensorbench.core.live import switching
from sensorbench.core.live.feed import ImageFeed, LiveImage
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.live.memory import give_back_memory
from sensorbench.core.live.playback_session import PlaybackSession
from sensorbench.core.live.session import LiveSession, Status
from sensorbench.core.live.statistics import LiveReading
from sensorbench.core.live.unconnected import UnconnectedSession
from sensorbench.core.live.worker import Worker
from sensorbench.core.model.results import save_tables
from sensorbench.core.procedures.calibration import CalibratedChip
from sensorbench.core.project.folder import Project
from sensorbench.core.project.stored import UNNAMED

T = TypeVar("T")

POLL_MS = 15

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Pending:
    future: Future[Any]
    done: Callable[[Any], object] | None
    failed: Callable[[BaseException], object]
    owner: QObject


class Session(QObject):
    """Every signal is sent from the window's thread, by a timer that polls the bench's."""

    opened = Signal()  # Another chip or board.
    changed = Signal()  # The status, or whether the bench is held.
    pictured = Signal()
    selected = Signal()
    settled = Signal()  # In another project, on another die or source. The settings have it.
    ticked = Signal()
    failed = Signal(str)
    crashed = Signal(str)  # As well, if the error is not one for the operator to fix.

    def __init__(
        self, bench: Bench | None, settings: Settings, project: Project | None = None, die: str = ""
    ) -> None:
        """With no bench, the project says where to start. With no project, results are dropped."""
        super().__init__()
        self._scratch: TemporaryDirectory[str] | None = None
        if project is None:
            self._scratch = TemporaryDirectory(prefix="sensorbench-", ignore_cleanup_errors=True)
            project = Project(Path(self._scratch.name, "sensorbench"))
        self.project = project
        self.imports = 0  # Counts the times that other dies' results have come into it.
        self.settings = settings
        self.feed, self.compare_feed = ImageFeed(), ImageFeed()
        self.held = False  # By a wizard or a measurement, which nothing else may disturb.
        self._pending: list[_Pending] = []
        self._readings: list[_Pending] = []
        self._is_closed = False
        self._mailbox: WindowOperator | None = None
        feeds = self.feed, self.compare_feed
        self._live_session = switching.first_session(bench, feeds, project, settings, die)
        self._take_on(self._live_session)
        # Left to itself, the collector could destroy a widget from the bench's thread.
        self._collector = GarbageCollector()
        self._worker = Worker(lambda: self._live_session.tick())
        self._reader = Worker(bool)
        self._timer = QTimer(self, interval=POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()
        self.feed.expect_look(0)  # The window is about to be built.

    @property
    def chip(self) -> CalibratedChip[Any]:
        return self.bench.chip

    @property
    def title(self) -> str:
        if self.unconnected:
            return "Not connected"
        return self.playback.clip.path.name if self.playback else self.chip.name

    @property
    def die(self) -> str:
        return self.status.die

    @property
    def stored_die(self) -> str:
        """The die's name in the project, also behind a file."""
        return (self.behind or self._shown).bench.die or UNNAMED

    @property
    def stored_count(self) -> tuple[object, int]:
        """Changes whenever the bench has stored a result."""
        journal = (self.behind or self._shown).bench.journal
        return id(journal), len(journal.stored) if journal else 0

    @property
    def unconnected(self) -> UnconnectedSession | None:
        """Only look at it."""
        return self._shown if isinstance(self._shown, UnconnectedSession) else None

    @property
    def filing(self) -> OutputNaming:
        source = self.playback.clip.path.stem if self.playback else self.chip.name
        return OutputNaming(self.settings, self.die, source)

    @property
    def setup(self) -> Any:
        return self.status.calibration.setup

    @property
    def side_a(self) -> tuple[str, LiveImage] | None:
        """The name and the calibration of side A in the A/B view."""
        options, picture = self.status.options, self.compare_feed.picture()
        return (
            (options.compare_name, picture)
            if picture and options.compare_with and not self.held
            else None
        )

    @property
    def frames(self) -> int:
        return self.feed.frames + self.compare_feed.frames

    @property
    def idle(self) -> bool:
        return not (self._pending or self._readings)

    @property
    def unsaved(self) -> bool:
        return self._shown.is_unsaved(self.status.calibration)

    @property
    def reading(self) -> LiveReading:
        return self._shown.statistics.reading

    @property
    def reading_of_a(self) -> LiveReading:
        return self._shown.compare_statistics.reading

    @property
    def is_live(self) -> bool:
        """Whether light and settings reach the frames, as the source declares."""
        return self.bench.source.is_live

    @property
    def playback(self) -> Playback | None:
        """The playback, if the frames come from a file. The window must not change it."""
        return self._shown.playback if isinstance(self._shown, PlaybackSession) else None

    @property
    def behind(self) -> LiveSession | None:
        """The live bench, while a file is shown in front of it. Only look at it."""
        return self._shown.behind if isinstance(self._shown, PlaybackSession) else None

    def do(
        self,
        job: Callable[[LiveSession], T],
        done: Callable[[T], object] | None = None,
        failed: Callable[[BaseException], object] | None = None,
        key: str = "",
        owner: QObject | None = None,
    ) -> None:
        """Run `job` on the bench's thread, then `done` or `failed` here, if `owner` still lives."""
        future = self._worker.submit(lambda: job(self._live_session), key)
        self._pending.append(_Pending(future, done, failed or self.report, owner or self))

    def read(
        self,
        job: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[BaseException], object] | None = None,
        owner: QObject | None = None,
    ) -> None:
        """As `do`, for work on the project's files, which need not wait for the bench."""
        future = self._reader.submit(job)
        self._readings.append(_Pending(future, done, failed or self.report, owner or self))

    def check_open(self) -> None:
        """Call it in a long `read`, so that it does not hold up closing."""
        if self._is_closed:
            raise CancelledError("Cancelled.")

    def keep_frames(self, is_on: bool) -> None:
        self.settings.keeps_frames = is_on
        if journal := (self.behind or self._shown).bench.journal:
            journal.keeps_frames = is_on

    def edit(self, change: Callable[[Any], Any], key: str = "", gesture: object = None) -> None:
        self.do(lambda live_session: live_session.edits.edit(change, gesture), key=key)

    def set_options(self, **changes: Any) -> None:
        self.do(lambda live_session: live_session.set_options(**changes))

    def write(self, path: Path, save: Callable[[], None]) -> None:
        self.do(lambda _: save(), lambda _: log.info("Wrote %s.", path))

    def save_plot(self, save: Callable[[Path], None], path: Path) -> None:
        """Save a plot from the window's thread, since no other may draw."""
        try:
            save(path)
            log.info("Wrote %s.", path)
        except BenchError as error:
            self.report(error)

    def export_runs(
        self, path: Path, save_plot: Callable[[Path], None], runs: Sequence[tuple[str, Result]]
    ) -> None:
        """Save the plot or the runs' tables, by the file's ending."""
        if path.suffix.lower() in (".png", ".svg"):
            self.save_plot(save_plot, path)
        else:
            self.write(path, lambda: save_tables(path, runs))

    def perform(
        self,
        work: Callable[[Run], T],
        done: Callable[[T], object],
        failed: Callable[[BaseException], object],
        line: str = "",
    ) -> WindowOperator:
        """Run a procedure on the bench's thread. If it fails, so does that checklist line."""
        return self.attend(
            lambda live_session, mailbox: live_session.perform(work, mailbox, line), done, failed
        )

    def attend(
        self,
        job: Callable[[LiveSession, WindowOperator], T],
        done: Callable[[T], object],
        failed: Callable[[BaseException], object],
    ) -> WindowOperator:
        mailbox = self._mailbox = WindowOperator(self.power.watch)
        self.do(lambda live_session: job(live_session, mailbox), done, failed)
        return mailbox

    def quick(self, is_flat: bool) -> Callable[[Run], None]:
        """Work for `perform`: a quick dark, or a quick flat."""
        return partial(self._shown.quick, is_flat=is_flat)

    @property
    def power(self) -> Power:
        """The live bench's power, also behind a file. The window must not change it."""
        return (self.behind or self._shown).bench.power

    def power_off(self) -> None:
        """Ahead of whatever work is going on, which then ends."""
        self.power.ask_off()
        if self._mailbox:
            self._mailbox.cancelled = True
        self.do(lambda live_session: live_session.power_off())

    def hold(self, held: bool) -> None:
        self.held = held
        self.changed.emit()

    def select(self, pixel: int) -> None:
        self.pixel = pixel
        self.trace.follow(*divmod(pixel, self.chip.shape[1]), self.chip.scans_lines)
        if not self.is_live:
            self.do(lambda live_session: live_session.look_again(), key="again")
        self.selected.emit()

    def connect_to(self, origin: Origin) -> None:
        """Open another bench. If that fails, the old one stays."""
        self._replace(lambda old: switching.replaced(old, origin, self.project))

    def show_file(self, origin: Origin, failed: Callable[[BaseException], object]) -> None:
        self._replace(lambda old: switching.covered(old, origin, self.project), failed=failed)

    def leave_file(self) -> None:
        self._replace(switching.uncovered)

    def seek(self, index: int, playing: bool) -> None:
        def job(live_session: LiveSession) -> None:
            if isinstance(live_session, PlaybackSession):
                live_session.seek(index, playing)

        self.do(job, key="seek")

    def reload(self) -> None:
        """Read the chip's file again. The calibration stays, and stays unsaved if it was."""
        self._replace(LiveSession.reloaded, still_unsaved=self.unsaved)

    def begin_die(self) -> None:
        """Drop the last die's history and results, after a change of die."""
        self.enter(self.project, switching.renewed)

    def enter(self, project: Project, make: Callable[[LiveSession, Project], LiveSession]) -> None:
        """Go on in a project, with the session that one of `switching` makes."""
        self._replace(lambda old: make(old, project), project=project)

    def _replace(
        self,
        make: Callable[[LiveSession], LiveSession],
        still_unsaved: bool = False,
        failed: Callable[[BaseException], object] | None = None,
        project: Project | None = None,
    ) -> None:
        def job(old: LiveSession) -> LiveSession:
            self._live_session = make(old)
            give_back_memory()
            return self._live_session

        def done(live_session: LiveSession) -> None:
            self.project = project or self.project
            self._take_on(live_session)
            if still_unsaved:
                live_session.edits.saved = live_session.edits.saved.cleared()
            self.opened.emit()
            self.settled.emit()
            self.hold(False)

        def give_up(error: BaseException) -> None:
            self.hold(False)
            (failed or self.report)(error)

        self.hold(True)
        self.do(job, done, give_up)

    def forget(self, widget: QObject) -> None:
        """Send nothing more to a widget or its children, which were built for another chip."""
        for receiver in (widget, *widget.findChildren(QObject)):
            QObject.disconnect(self, None, receiver, None)  # type: ignore[call-overload]

    def report(self, error: BaseException) -> None:
        error = BenchError(NO_MEMORY) if isinstance(error, MemoryError) else error
        expected = isinstance(error, BenchError)
        text = str(error) if expected else f"Unexpected error: {error!r}."
        log.error("%s", text, exc_info=None if expected else error)
        self.failed.emit(text)
        if not expected:
            self.crashed.emit(text)

    def close(self) -> None:
        if not self._timer.isActive():
            return
        self._timer.stop()
        if self._mailbox:
            self._mailbox.cancelled = True
        self.feed.expect_look(math.inf)
        self._is_closed = True
        kept = self._worker.submit(lambda: self._live_session.keep_calibration())
        self._worker.stop()
        self._reader.stop()
        if error := kept.exception():
            log.error("The calibration was not stored: %s", error)
        self._collector.timer.stop()
        gc.enable()
        self._live_session.close()
        if self._scratch:
            self._scratch.cleanup()

    def _take_on(self, live_session: LiveSession) -> None:
        self._shown = live_session
        self.recorder = live_session.recorder
        self.bench = live_session.bench  # For what never changes. The rest is the worker's.
        if self._has_source:
            self.settings.remember(self.bench.origin)
        if self.settings.project != self.project.folder:
            self.settings.die = ""
        self.settings.remember_project(self.project.folder)
        self.keep_frames(self.settings.keeps_frames)
        self._note_die()
        self.status: Status = live_session.status
        self.picture: LiveImage | None = None
        self._pictured_frames = -1
        self.trace = live_session.trace
        self.pixel = self.trace.site[0] * self.chip.site_shape[1] + self.trace.site[1]

    @property
    def _has_source(self) -> bool:
        """Whether the die has a source, which the next start can go back to."""
        return self.is_live or bool(self.unconnected and self.unconnected.origin)

    def _note_die(self) -> bool:
        """Put the die in the settings. Returns whether it is another."""
        is_other = self._has_source and self.settings.die != self.stored_die
        if is_other:
            self.settings.die = self.stored_die
        return is_other

    def _poll(self) -> None:
        if failure := self._worker.take_failure():
            self.report(failure)
        finished = []
        for queue in (self._pending, self._readings):
            while queue and queue[0].future.done():
                finished.append(queue.pop(0))
        # While edits wait their turn, the status would set the fields back to older values.
        is_calm = self.held or not self._pending
        news = is_calm and (finished or self.status is not self._shown.status)
        if news:
            self.status = self._shown.status
        for entry in finished:
            if entry.future.cancelled() or not isValid(entry.owner):
                continue
            if error := entry.future.exception():
                entry.failed(error)
            elif entry.done:
                entry.done(entry.future.result())
        if news:
            self.changed.emit()
            if not self.held and self._note_die():
                self.settled.emit()
        if self.frames != self._pictured_frames:
            in_turn(self, self._take_picture)
        self.ticked.emit()
        self.feed.expect_look(POLL_MS / 1000)

    def _take_picture(self) -> None:
        frames, picture = self.frames, self.feed.picture()
        if self._timer.isActive() and picture and picture.frame.calibration.chip is self.chip:
            before, self.picture, self._pictured_frames = self.picture, picture, frames
            if picture is not before or self.playback:
                self.pictured.emit()
