"""Choosing the project and its die, and importing dies."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.frame.documents import Documents
from sensorbench.app.gui.runs.dialog import TaskDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.dialogs import Answer
from sensorbench.core import InputError
from sensorbench.core.analysis.wording import counted, some_of
from sensorbench.core.bench.run import Run
from sensorbench.core.live import switching
from sensorbench.core.live.identity import has_given_name, is_harmless, mismatch
from sensorbench.core.project.folder import Project, check_die_name, is_project
from sensorbench.core.project.stored import StoredResult
from sensorbench.core.report.dies import import_dies

T = TypeVar("T")

SAME = (
    "Is {0} another die?\n\nYes changes the die. No renames this one, with its "
    "calibration and the results of '{1}'."
)
EITHER = Answer.Yes | Answer.No | Answer.Cancel

log = logging.getLogger(__name__)


class Projects:
    def __init__(
        self, session: Session, parent: QWidget, files: Documents, change_die: Callable[[str], None]
    ) -> None:
        self._session, self._parent = session, parent
        self._files, self._change_die = files, change_die

    def ask_for(self, is_new: bool) -> None:
        title = "Make or choose a folder for the new project" if is_new else "Open a project"
        self._session.settings.folder = str(self._session.project.folder.parent)
        if folder := dialogs.ask_folder(self._parent, self._session.settings, title):
            self.open(folder, is_new)

    def open(self, folder: Path, is_new: bool = False) -> None:
        session = self._session

        def read() -> tuple[Project, bool]:
            if not (is_new or is_project(folder)):
                raise InputError(
                    f"{folder} is no project, or is gone. Choose the folder above the dies', "
                    "or use File > New project."
                )
            project = Project.open(folder, create=is_new)
            return project, bool(project.die_names())

        def go_on(found: tuple[Project, bool]) -> None:
            project, has_dies = found
            if session.held or not self._files.may_leave_project():
                return
            if has_dies:
                self._reopen(project, "", f"Opening {project.folder.name}")
            else:
                self._files.once_safe(partial(session.enter, project, switching.moved))

        if folder.absolute() != session.project.folder:
            session.read(read, self._later(go_on))

    def choose_die(self, name: str) -> None:
        """Name the die on the bench, go back to one that the project has, or change to another."""
        session, project = self._session, self._session.project

        def read() -> tuple[list[StoredResult], bool]:
            return project.results(check_die_name(name)), bool(project.results(session.stored_die))

        def go_on(found: tuple[list[StoredResult], bool]) -> None:
            (results, is_measured), bench = found, session.bench
            if not name or name == session.stored_die:
                return
            if session.held:
                session.report(InputError(f"The bench is busy. Choose {name} again afterwards."))
                return
            if not session.is_live or mismatch(bench, results):
                self._reopen(project, name, f"{name} is not the die on this bench. Showing it")
                return
            is_next = has_given_name(bench) and is_measured and not (results and bench.identity)
            if not results and (is_next or (is_measured and not bench.identity)):
                answer = dialogs.ask(self._parent, SAME.format(name, session.stored_die), EITHER)
                if answer not in (Answer.Yes, Answer.No):
                    return
                is_next = answer == Answer.Yes
            if is_next:
                self._change_die(name)
            else:
                session.do(lambda live: live.name_die(name, is_same=True, renames=True))

        name = name.strip()
        session.read(read, self._later(go_on))

    def import_dies(self) -> None:
        session, project = self._session, self._session.project
        title = "A die's folder, or a folder of those"
        if not (folder := dialogs.ask_folder(self._parent, session.settings, title)):
            return

        def work(run: Run) -> tuple[list[str], list[str]]:
            try:
                return import_dies(project, [folder], run.operator)
            finally:
                session.imports += 1

        def done(found: tuple[list[str], list[str]]) -> None:
            dies, notes = found
            for note in notes:
                log.warning("%s", note)
            text = f"The project has {counted(len(dies), 'die')} from there: {some_of(dies)}."
            more = f" The log names {counted(len(notes), 'file')} left out." if notes else ""
            dialogs.ask(self._parent, text + more, Answer.Ok)

        TaskDialog(session, self._parent, "Import dies", work, self._later(done))

    def _later(self, step: Callable[[T], None]) -> Callable[[T], None]:
        """A question from within the session's poll would stop that, and the image with it."""
        return lambda found: QTimer.singleShot(0, self._parent, partial(step, found))

    def _reopen(self, project: Project, die: str, deed: str) -> None:
        session = self._session
        bench = (session.behind or session).bench
        if bench.source.is_live and not is_harmless(bench.origin):
            text = f"{deed} closes the connection to {bench.origin.device}. Its outputs go off."
            if dialogs.ask(self._parent, text, Answer.Ok | Answer.Cancel) != Answer.Ok:
                return
        if self._files.may_leave_die():
            enter = partial(session.enter, project, partial(switching.reopened, die=die))
            self._files.once_safe(partial(self._files.once_powered_down, enter))
