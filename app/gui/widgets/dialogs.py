"""Questions for the operator. The live view goes on behind them."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from sensorbench.core.files.settings import Settings

Answer = QMessageBox.StandardButton
REPORT_KINDS = "Web page (*.html)", "PDF (*.pdf)"
STACK_KINDS = "TIFF (*.tif)", "NumPy (*.npy)"


def ask_open_path(parent: QWidget, settings: Settings, title: str, kinds: str) -> Path | None:
    dialog = QFileDialog(parent, title, settings.folder, f"{kinds};;All files (*)")
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _chosen(dialog, settings)


def ask_open_paths(parent: QWidget, settings: Settings, title: str, kinds: str) -> list[Path]:
    return [*map(Path, QFileDialog.getOpenFileNames(parent, title, settings.folder, kinds)[0])]


def ask_folder(parent: QWidget, settings: Settings, title: str) -> Path | None:
    dialog = QFileDialog(parent, title, settings.folder)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    return _chosen(dialog, settings)


def ask_save_path(parent: QWidget, settings: Settings, title: str, *kinds: str) -> Path | None:
    """Each kind reads as in "Table (*.csv)". A name without a suffix gets the kind's."""
    dialog = QFileDialog(parent, title, settings.folder, ";;".join(kinds))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)

    def use(kind: str) -> None:
        dialog.setDefaultSuffix(kind.partition("*.")[2].rstrip(")"))

    use(kinds[0])
    dialog.filterSelected.connect(use)
    return _chosen(dialog, settings)


def ask(parent: QWidget, text: str, answers: Answer) -> Answer:
    box = QMessageBox(QMessageBox.Icon.Question, "sensorbench", text, answers, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    answer = Answer(box.exec())
    box.deleteLater()
    return answer


def _chosen(dialog: QFileDialog, settings: Settings) -> Path | None:
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    if path:
        settings.folder = str(path.parent)
    return path
