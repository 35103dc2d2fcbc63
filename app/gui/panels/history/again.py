"""Running a stored run again, with its parameters."""

import math
from functools import partial

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import TextTable, check_box, column, holder
from sensorbench.core import InputError, Result
from sensorbench.core.live.mailbox import WindowOperator
from sensorbench.core.live.session import LiveSession
from sensorbench.core.procedure import Procedure
from sensorbench.core.project.stored import StoredResult
from sensorbench.core.registry import find_procedure

MOST_SENTENCES = 6


class AgainDialog(RunDialog):
    def __init__(self, session: Session, parent: QWidget, run: StoredResult) -> None:
        super().__init__(session, parent, f"Run {run.procedure} again")
        self._run, self._differing = run, _differing(session, run)
        self.settings = TextTable()
        rows = ([key, *map(_text, values)] for key, values in self._differing.items())
        self.settings.show_rows([["Setting", "Now", "In that run"], *rows])
        tip = "They stay in use afterwards. Undo takes back the chip's, but not an instrument's."
        self.uses_settings = check_box("First &change these settings to that run's", tip, bool)
        offer = holder(column(self.settings, self.uses_settings))
        given = ", ".join(f"{key} = {value}" for key, value in run.parameters.items())
        self.lay_out(
            f"It runs on {session.stored_die}, under the calibration in use. "
            f"Parameters: {given or 'none'}.",
            offer,
        )
        offer.setVisible(bool(self._differing))
        self.show_cost(lambda bench: self._procedure().estimate(bench, **run.parameters))

    def begin(self) -> None:
        procedure, parameters = self._procedure(), self._run.parameters
        procedure.estimate(self.session.bench, **parameters)  # Before any setting is changed.
        wanted = self._differing if self.uses_settings.isChecked() else {}

        def job(live_session: LiveSession, mailbox: WindowOperator) -> Result:
            if wanted:
                live_session.apply_settings({key: then for key, (_, then) in wanted.items()})
            return live_session.perform(partial(procedure.execute, **parameters), mailbox)

        self.attend(job, self._finish)

    def _procedure(self) -> Procedure:
        """A stored name must not load a Python file, as `measure FILE.py` would."""
        name, known = self._run.procedure, self.session.bench.procedures
        if name.startswith("calibrate "):
            return find_procedure(self.session.chip, name)
        if name not in known or self._run.is_trend:
            raise InputError(
                "This is no procedure of this bench. Run a plan from its dialog, and load a "
                "measurement of your own with --plugin."
            )
        return known[name]

    def _finish(self, result: Result) -> str:
        self.leave.setDefault(True)
        return " ".join([*result.summary[:MOST_SENTENCES], "The history has the whole result."])


def _differing(session: Session, run: StoredResult) -> dict[str, tuple[float | None, float]]:
    """The settings that this bench has at another value: now, and in the run."""
    now: dict[str, float | None] = {
        k.key: k.get(session.setup) for k in session.chip.driving_parameters
    }
    settable = session.bench.settings.parameters
    now |= {name: s.value for name, s in session.status.instruments.items() if name in settable}
    return {
        key: (value, then)
        for key, value in now.items()
        if isinstance(then := run.conditions.get("settings", {}).get(key), int | float)
        if value is None or not math.isclose(value, then, rel_tol=1e-9)
    }


def _text(value: float | None) -> str:
    return "not set" if value is None else f"{value:.6g}"
