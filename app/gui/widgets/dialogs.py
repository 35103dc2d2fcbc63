"""Questions for the operator. The live view goes on behind them."""

from contextlib import suppress
from pathlib import Path

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from sensorbench.core.io.filing import OutputNaming
from sensorbench.core.io.settings import Settings

Answer = QMessageBox.StandardButton
REPORT_KINDS = "Web page (*.html)", "PDF (*.pdf)"
PLOT_KINDS = "Table (*.csv)", "Image (*.png)", "Drawing (*.svg)"
STACK_KINDS = "TIFF (*.tif)", "NumPy (*.npy)", "FITS (*.fits)"


def ask_open_path(parent: QWidget, settings: Settings, title: str, kinds: str) -> Path | None:
    dialog = QFileDialog(parent, title, settings.folder, f"{kinds};;All files (*)")
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _chosen(dialog, settings)


def ask_open_paths(parent: QWidget, settings: Settings, title: str, kinds: str) -> list[Path]:
    names = QFileDialog.getOpenFileNames(parent, title, settings.folder, kinds)[0]
    if paths := [*map(Path, names)]:
        settings.folder = str(paths[0].parent)
    return paths


def ask_folder(parent: QWidget, settings: Settings, title: str) -> Path | None:
    dialog = QFileDialog(parent, title, settings.folder)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    return _chosen(dialog, settings)


def ask_save_path(parent: QWidget, filing: OutputNaming, title: str, *kinds: str) -> Path | None:
    """Ask for a file, and suggest a name from the die, the date and the title.

    Each kind reads as in "Table (*.csv)". A name without a suffix gets the kind's.
    """
    suffixes = {kind: kind.partition("*")[2].rstrip(")") for kind in kinds}
    what = title.rpartition(" the ")[2].lower()
    suggestion = filing.suggestion(what, suffixes[kinds[0]])
    made = [folder for folder in suggestion.parents if not folder.exists()]
    with suppress(OSError):
        suggestion.parent.mkdir(parents=True, exist_ok=True)
    dialog = QFileDialog(parent, title, str(suggestion.parent), ";;".join(kinds))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.selectFile(suggestion.name)

    def use(kind: str) -> None:
        dialog.setDefaultSuffix(suffixes.get(kind, "").lstrip("."))

    use(kinds[0])
    dialog.filterSelected.connect(use)
    path = _chosen(dialog, filing.settings)
    for folder in made:
        if not (path and path.is_relative_to(folder)):
            with suppress(OSError):
                folder.rmdir()
    return path


def show_outside(path: Path) -> bool:
    """Open a file in the system's program for it. Returns whether there is one."""
    return QDesktopServices.openUrl(QUrl.fromLocalFile(path.absolute()))


def ask(parent: QWidget, text: str, answers: Answer) -> Answer:
    box = QMessageBox(QMessageBox.Icon.Question, "sensorbench", text, answers, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    safe = (one for one in (Answer.Save, Answer.Cancel) if answers & one)  # Enter loses nothing.
    box.setDefaultButton(next(safe, Answer.NoButton))
    answer = Answer(box.exec())
    box.deleteLater()
    return answer


def _chosen(dialog: QFileDialog, settings: Settings) -> Path | None:
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    if path:
        settings.folder = str(path.parent)
    return path
