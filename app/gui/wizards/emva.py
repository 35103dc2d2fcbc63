"""The wizard that takes an EMVA 1288 series."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.runs.form import ProcedureForm
from sensorbench.app.gui.session import Session
from sensorbench.core import Result
from sensorbench.core.analysis.wording import counted
from sensorbench.core.procedures.emva.acquire import Emva
from sensorbench.core.procedures.emva.analysis import EmvaResult
from sensorbench.core.procedures.emva.metrics import EmvaMetrics

EMVA = Emva()
SUMMARY = (
    "The bench sweeps even light, or the exposure, past saturation. It writes the images to the "
    "die's folder, with a descriptor that other EMVA 1288 tools read."
)


class EmvaWizard(RunDialog):
    def __init__(
        self, session: Session, parent: QWidget, found: Callable[[EmvaMetrics], object]
    ) -> None:
        super().__init__(session, parent, "EMVA 1288")
        self._found = found
        self.form = ProcedureForm()
        self.form.offer([p for p in EMVA.parameters if p.key not in ("folder", "overrule")], {})
        self.lay_out(
            f"{SUMMARY}\n\n{session.chip.linear_model_caveat}".strip(),
            self.form,
        )
        self.show_cost(EMVA.estimate)

    def begin(self) -> None:
        EMVA.estimate(self.session.bench, **self.form.values)
        self.perform(partial(EMVA.execute, **self.form.values), self._finish)

    def _finish(self, result: Result) -> str:
        assert isinstance(result, EmvaResult)
        assert result.descriptor
        self._found(found := result.analysis)
        done = (
            f"The series is in {result.descriptor.parent}, and its metrics are in the EMVA panel."
        )
        return (
            f"{done} Read the {counted(len(found.warnings), 'warning')} there."
            if found.warnings
            else done
        )
