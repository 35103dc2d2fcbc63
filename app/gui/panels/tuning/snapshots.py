"""Named states of the chip, to go back to or to see beside the present one."""

from PySide6.QtWidgets import QListWidget, QWidget

from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import (
    button,
    check_box,
    column,
    label,
    row,
    text_field,
    tipped,
)
from sensorbench.core import Calibration

UNCALIBRATED = "Uncalibrated"


class SnapshotsPage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._names: list[str] = []
        self.name = text_field(
            "If it is empty, the snapshot gets a number.", "A name for how the chip is now"
        )
        self.name.setMaxLength(60)
        self.name.returnPressed.connect(self._take)
        self.take = button(
            "Take snapshot", "Remember all settings and codes.", self._take, "camera"
        )
        self.list = tipped(QListWidget(), "Choose one to restore, or to compare with.")
        self.list.addItem(UNCALIBRATED)
        self.list.setCurrentRow(0)
        self.list.currentRowChanged.connect(self._choose)
        self.restore = button("Restore", "Load it into the chip.", self._restore, "restore")
        self.drop = button("Delete", "Forget it.", self._drop, "delete-outline")
        tip = "The chip takes turns: the chosen snapshot on the left, and the present on the right."
        self.compare = check_box("A/B view", tip, self._compare)
        note = (
            "Snapshots last until you open another chip or quit. To keep one, restore and save it."
        )
        actions = row(self.compare, None, self.restore, self.drop)
        self.setLayout(
            column(row(self.name, self.take), self.list, actions, label(note, wrap=True))
        )
        session.changed.connect(self._refresh)
        self._refresh()

    def _chosen(self) -> tuple[str, Calibration]:
        status, index = self._session.status, self.list.currentRow()
        if index < 1:
            return UNCALIBRATED, status.calibration.cleared()
        return self._names[index - 1], status.snapshots[self._names[index - 1]]

    def _refresh(self) -> None:
        status = self._session.status
        self.compare.setChecked(status.options.compare_with is not None)
        if list(status.snapshots) != self._names:
            self._names = list(status.snapshots)
            self.list.blockSignals(True)
            self.list.clear()
            self.list.addItems([UNCALIBRATED, *self._names])
            self.list.blockSignals(False)
            self.list.setCurrentRow(len(self._names))
        self.drop.setEnabled(self.list.currentRow() > 0)

    def _choose(self) -> None:
        self.drop.setEnabled(self.list.currentRow() > 0)
        if self.compare.isChecked():
            self._compare(True)

    def _take(self) -> None:
        name = self.name.text().strip()
        self._session.do(lambda live_session: live_session.edits.take_snapshot(name))
        self.name.clear()

    def _restore(self) -> None:
        _, calibration = self._chosen()
        self._session.do(lambda live_session: live_session.edits.adopt(calibration))

    def _drop(self) -> None:
        name, _ = self._chosen()
        self._session.do(lambda live_session: live_session.edits.drop_snapshot(name))

    def _compare(self, on: bool) -> None:
        name, calibration = self._chosen()
        self._session.set_options(compare_with=calibration if on else None, compare_name=name)
