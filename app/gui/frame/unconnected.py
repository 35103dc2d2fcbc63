"""What stands in the image's place until the user connects."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, label, row
from sensorbench.core.live.unconnected import UnconnectedSession


class UnconnectedPage(QWidget):
    def __init__(
        self, session: Session, shown: UnconnectedSession, ask_for_source: Callable[[], None]
    ) -> None:
        super().__init__()
        self._session, origin = session, shown.origin
        lines = ["Nothing has been opened or switched on. The stored results can be used."]
        if origin:
            files = (Path(name).name for name in (origin.chip, origin.bench_file) if name)
            lines.append(f"The last source: {', '.join([origin.device, *files])}.")
            die = session.stored_die
            lines.append(f"Connect only if {die} is the die there: it gets that die's calibration.")
        self.text = label("\n".join(filter(None, [*lines, shown.failure])), wrap=True)
        heading = label("Not connected", bold=True)
        for words in (heading, self.text):
            words.setAlignment(Qt.AlignmentFlag.AlignCenter)
        connect = partial(session.connect_to, session.bench.origin)
        self.go = button("Connect", "Open the last source.", connect, "lan-connect")
        self.other = button("Choose a source…", "Ctrl+K", ask_for_source)
        self.setLayout(column(None, heading, self.text, row(None, self.go, self.other, None), None))
        self.go.setVisible(bool(origin))
        session.changed.connect(self._refresh)

    def _refresh(self) -> None:
        self.setEnabled(not self._session.held)
