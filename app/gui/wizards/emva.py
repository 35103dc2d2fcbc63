"""The wizard that takes an EMVA 1288 series."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.runs.dialog import RunDialog
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets import dialogs
from sensorbench.app.gui.widgets.basics import (
    form,
    text_field,
)
from sensorbench.core.analysis.emva.findings import Findings
from sensorbench.core.analysis.wording import counted
from sensorbench.core.model.knobs import parse_number
from sensorbench.core.procedures.emva.acquire import Acquisition
from sensorbench.core.procedures.emva.analysis import analyse

SUMMARY = (
    "The bench sweeps even light past saturation, and writes the images with a descriptor that "
    "other EMVA 1288 tools read. The figures appear in the EMVA panel."
)


class EmvaWizard(RunDialog):
    def __init__(
        self, session: Session, parent: QWidget, found: Callable[[Findings], object]
    ) -> None:
        super().__init__(session, parent, "EMVA 1288")
        self._found = found
        self.photons = text_field(
            "Photons on one pixel in one frame, at light 1.",
            "If known. Quantum efficiency needs it.",
        )
        self.start.setText("Choose a new folder, and start…")
        self.lay_out(
            f"{SUMMARY}\n\n{session.chip.linear_model_caveat}".strip(),
            form(("Photons at light 1", self.photons)),
        )
        self.show_cost(Acquisition(Path()).budget)

    def begin(self) -> None:
        photons = parse_number(text) if (text := self.photons.text().strip()) else None
        Acquisition(Path(), photons).budget(self.session.bench)
        if folder := dialogs.ask_save_path(
            self, self.session.filing, "Save the EMVA series", "New folder (*)"
        ):
            series = Acquisition(folder, photons)
            self.perform(lambda run: analyse(series.run(run), run.operator), self._finish)

    def _finish(self, found: Findings) -> str:
        self._found(found)
        done = "The series is written, and its figures are in the EMVA panel."
        return (
            f"{done} Read the {counted(len(found.warnings), 'warning')} there."
            if found.warnings
            else done
        )
