"""The chip's timing parameters, and the frame that they make."""

from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.panels.parameter_form import ParameterForm
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import column, label
from sensorbench.core.analysis.wording import counted, format_time
from sensorbench.core.model.sequenced import Configuration
from sensorbench.core.model.waveforms import program_notes


class TimingPanel(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.form = ParameterForm(session, session.chip.timing_parameters)
        self.summary = label(wrap=True)
        self.setLayout(column(self.form, self.summary, None))
        session.changed.connect(self._refresh)
        self._refresh()

    def _refresh(self) -> None:
        if not isinstance(configuration := self._session.status.configuration, Configuration):
            return
        program = configuration.program
        rate = float(f"{1 / program.frame_s:.3g}")
        self.summary.setText(
            (
                f"A frame takes {format_time(program.frame_s)}: {rate:g} frames a second on "
                f"a real bench. The program has {counted(len(program.frame), 'step')} at "
                f"{program.clock_hz / 1e6:g} MHz. {' '.join(program_notes(program))}"
            ).strip()
        )
