"""Opening and saving from the File menu, and not losing work on the way."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtWidgets import QDialog, QWidget

from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs, reading
from sensorbench.app.gui.widgets.dialogs import STACK_KINDS, Answer
from sensorbench.core import Calibration
from sensorbench.core.analysis.wording import counted
from sensorbench.core.io.clips import NO_OPTIONS, ChoiceError, ReadOptions
from sensorbench.core.io.settings import Origin
from sensorbench.core.live.session import LiveSession
from sensorbench.core.procedures.power import power_down
from sensorbench.core.recording.export import save_frame
from sensorbench.core.recording.maps import save_map
from sensorbench.core.sources.registry import file_url

CALIBRATIONS = "Calibrations (*.json)"
TABLES = "Tables (*.csv)"

log = logging.getLogger(__name__)


class Documents:
    def __init__(self, session: Session, parent: QWidget) -> None:
        self._session = session
        self._parent = parent

    def open_calibration(self, path: Path | None = None) -> None:
        """Load a calibration without a question, since Undo brings the current one back."""
        session = self._session
        path = path or dialogs.ask_open_path(self._parent, session.settings, "Open", CALIBRATIONS)

        def done(calibration: Calibration) -> None:
            log.info("Loaded %s: %s. %s", path, calibration.summary, calibration.notes)

        if path:
            session.do(lambda live_session: live_session.load_calibration(path), done)

    def open_frames(self, paths: Sequence[Path], options: ReadOptions = NO_OPTIONS) -> None:
        """Open files of frames, and ask where they leave a choice."""

        def failed(error: BaseException) -> None:
            if not isinstance(error, ChoiceError):
                self._session.report(error)
            elif chosen := reading.ask_choice(self._parent, error, options):
                self.open_frames(paths, chosen)

        self._session.show_file(Origin("", file_url(paths, options)), failed)

    def save_calibration(
        self, then: Callable[[], object] = lambda: None, of: LiveSession | None = None
    ) -> None:
        session = self._session

        def done(_: None) -> None:
            log.info("Wrote %s.", path)
            then()

        title = "Save the calibration"
        if path := dialogs.ask_save_path(self._parent, session.filing, title, CALIBRATIONS):
            session.do(lambda shown: (of or shown).save_calibration(path), done)

    def save_frame(self) -> None:
        session = self._session
        if not session.picture:
            return
        bench, frame, meter = session.bench, session.picture.frame, session.status.meter
        if path := dialogs.ask_save_path(
            self._parent, session.filing, "Save the frame", *STACK_KINDS
        ):
            session.write(path, lambda: save_frame(path, bench, frame, meter))

    def export_table(self, name: str) -> None:
        session, table, setup = self._session, self._session.chip.tables[name], self._session.setup
        if path := dialogs.ask_save_path(self._parent, session.filing, table.title, TABLES):
            session.write(path, lambda: table.save(path, setup))

    def export_map(self, name: str) -> None:
        session, chip, setup = self._session, self._session.chip, self._session.setup
        title = f"Export the {name} map"
        if path := dialogs.ask_save_path(self._parent, session.filing, title, *STACK_KINDS):
            session.write(path, lambda: save_map(path, chip, setup, name))

    def import_table(self, name: str) -> None:
        session, title = self._session, self._session.chip.tables[name].title
        if path := dialogs.ask_open_path(self._parent, session.settings, title, TABLES):
            session.do(lambda live_session: live_session.edits.import_table(name, path))

    def once_all_safe(self, then: Callable[[], object]) -> None:
        """Before closing, offer to save each calibration, and then name the other losses."""
        session = self._session

        def after_the_shown() -> None:
            behind, answer = session.behind, Answer.Discard
            if behind and behind.is_unsaved(behind.status.calibration):
                answer = self._ask_to_save("The live chip's calibration")
            if answer == Answer.Save:
                self.save_calibration(last, behind)
            elif answer == Answer.Discard:
                last()

        def last() -> None:
            counts = {"snapshot": len(session.status.snapshots)}
            if self.may_leave_project() and self._may_lose("Closing", counts, has_asked=True):
                then()

        self.once_safe(after_the_shown)

    def may_connect(self, origin: Origin) -> bool:
        """Asks first about snapshots of another chip, and work on the live one behind a file."""
        session = self._session
        stays = origin.chip == session.bench.origin.chip and session.is_live
        return self._may_lose(
            "Connecting", {"snapshot": 0 if stays else len(session.status.snapshots)}
        )

    def may_leave_project(self) -> bool:
        """Asks first if there are results that it could not take."""
        if not (failures := self._session.project.failures):
            return True
        text = f"The project could not take {counted(len(failures), 'run')}. {failures[-1]} Go on?"
        answer = dialogs.ask(self._parent, text, Answer.Yes | Answer.Cancel)
        return answer != Answer.Cancel

    def once_powered_down(self, then: Callable[[], object]) -> QDialog | None:
        """Go on, once the operator has switched off the rails that no instrument does."""
        session = self._session
        if session.power.has_manual_rail_on and session.is_live and not session.held:
            return TaskDialog(session, self._parent, "Power down", power_down, lambda _: then())
        then()
        return None

    def may_leave_die(self) -> bool:
        return self._may_lose("A change of die", {"snapshot": len(self._session.status.snapshots)})

    def _may_lose(self, deed: str, counts: dict[str, int], has_asked: bool = False) -> bool:
        if behind := self._session.behind:
            counts["snapshot"] = counts.get("snapshot", 0) + len(behind.status.snapshots)
            unsaved = behind.is_unsaved(behind.status.calibration)
            counts["calibration of the live chip"] = unsaved and not has_asked
        lost = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
        text = f"{deed} loses {lost}, which no file holds."
        answers = Answer.Discard | Answer.Cancel
        return not lost or dialogs.ask(self._parent, text, answers) == Answer.Discard

    def _ask_to_save(self, what: str) -> Answer:
        answers = Answer.Save | Answer.Discard | Answer.Cancel
        return dialogs.ask(self._parent, f"{what} is not saved. Save it first?", answers)

    def once_safe(self, then: Callable[[], object]) -> None:
        """Go on, once the calibration is saved or the operator has let it go."""
        answer = Answer.Discard
        if self._session.unsaved:
            answer = self._ask_to_save("The current calibration")
        if answer == Answer.Save:
            self.save_calibration(then)
        elif answer == Answer.Discard:
            then()
