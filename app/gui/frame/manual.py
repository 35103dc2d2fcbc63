"""The manual, as it was installed with the program."""

import re
from importlib import resources
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices, QImage, QTextCursor, QTextDocument
from PySide6.QtWidgets import QApplication, QDialog, QDockWidget, QTextBrowser, QWidget

from sensorbench.app.gui.widgets.basics import button, column, row, text_field

CONTENTS, WINDOW = "contents.md", "reference/window.md"
# By the name of a panel's dock, or of another widget's class.
PAGES = {
    "LiveView": f"{WINDOW}#the-live-image",
    "Checklist": f"{WINDOW}#the-checklist",
    "Bench": "how-to/instruments.md",
    "Timing": "reference/chip-files.md",
    "Settings": "how-to/drivers.md",
    "Waveforms": f"{WINDOW}#waveforms",
    "Tuning": "methods/live.md#tuning",
    "Pixel": f"{WINDOW}#the-live-image",
    "Regions": f"{WINDOW}#regions",
    "Measurements": "how-to/characterise.md",
    "Sweep": "how-to/sweeps.md",
    "Power": "how-to/power.md",
    "Sensor registers": "reference/sensor-registers.md",
    "Registers": "reference/registers.md",
    "Log": f"{WINDOW}#when-something-goes-wrong",
    "Record": "how-to/data.md",
    "EMVA": "how-to/data.md#emva-1288",
    "Console": "reference/scripting.md",
    "History": f"{WINDOW}#history",
    "ConnectionDialog": "tutorials/ways-in.md",
    "DescrambleDialog": "how-to/descramble.md",
    "Wizard": "methods/operating.md",
    "SelfTestWizard": "tutorials/walk.md",
    "PowerWizard": "how-to/power.md",
    "ChangeDieDialog": "how-to/power.md#changing-the-die",
    "EmvaWizard": "how-to/data.md#emva-1288",
    "PlanDialog": "how-to/plans.md",
    "ReportDialog": "how-to/projects.md#the-datasheet",
    "CompareDialog": "how-to/projects.md#comparing-dies",
}
SIZE = 900, 640
PICTURE_MARGIN = 60


def manual_folder() -> Path:
    return Path(str(resources.files("sensorbench.docs")))


def contents() -> str:
    """List the pages by their first headings."""
    lines = ["# The manual"]
    for part in ("tutorials", "how-to", "reference", "methods"):
        lines += ["", f"## {part.capitalize()}", ""]
        for page in sorted((manual_folder() / part).glob("*.md")):
            title = page.read_text("utf-8").partition("\n")[0].lstrip("# ")
            lines.append(f"- [{title}]({part}/{page.name})")
    return "\n".join(lines)


def page_for(widget: QWidget | None) -> str:
    while widget:
        name = widget.objectName() if isinstance(widget, QDockWidget) else type(widget).__name__
        if name in PAGES:
            return PAGES[name]
        widget = widget.parentWidget()
    return WINDOW


class _Browser(QTextBrowser):
    def loadResource(self, kind: int, name: QUrl | str) -> object:
        """The contents are made here, and pictures are fitted to the page."""
        if QUrl(name).fileName() == CONTENTS:
            return contents()
        if kind != QTextDocument.ResourceType.ImageResource.value:
            return super().loadResource(kind, name)
        image = QImage(self.source().resolved(QUrl(name)).toLocalFile())
        image.setDevicePixelRatio(max(image.width() / (SIZE[0] - PICTURE_MARGIN), 1))
        return image


class Manual(QDialog):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Manual")
        self.resize(*SIZE)
        self.browser = browser = _Browser(openLinks=False)
        browser.anchorClicked.connect(self._follow)
        browser.sourceChanged.connect(self._lay_out)
        back = button("Back", "To the page before.", browser.backward, "arrow-left")
        browser.backwardAvailable.connect(back.setEnabled)
        back.setEnabled(False)
        contents = button(
            "Contents", "Every page.", lambda: self.show_page(CONTENTS), "book-open-outline"
        )
        self.search = text_field("Enter finds the next place.", "Find on this page")
        self.search.returnPressed.connect(self._find)
        self.setLayout(column(row(back, contents, self.search), browser))

    def show_for_focus(self) -> None:
        """Show the page of the dialog in front, or of the panel that is pointed at or in use."""
        front, pointed = QApplication.activeWindow(), QApplication.widgetAt(self.cursor().pos())
        if front is self:
            return
        pages = [
            page_for(w) for w in (pointed, QApplication.focusWidget()) if w and w.window() is front
        ]
        if modal := QApplication.activeModalWidget():  # It would keep the manual from any input.
            Manual(modal).show_page(page_for(modal))
        else:
            self.show_page(next((page for page in pages if page != WINDOW), WINDOW))

    def show_page(self, page: str) -> None:
        name, _, heading = page.partition("#")
        (url := QUrl.fromLocalFile(manual_folder() / name)).setFragment(heading or None)  # type: ignore[arg-type]
        self.show()
        self.raise_()
        self._follow(url)

    def _follow(self, link: QUrl) -> None:
        url = self.browser.source().resolved(link)
        if url.isLocalFile() and url.fileName().endswith(".md"):
            self.browser.setSource(url, QTextDocument.ResourceType.MarkdownResource)
            self._lay_out(url)
        else:
            QDesktopServices.openUrl(url)

    def _lay_out(self, url: QUrl) -> None:
        """Qt's Markdown gives headings no anchors, and no room."""
        document = self.browser.document()
        block, wanted = document.begin(), None
        while block.isValid():
            if (looks := block.blockFormat()).headingLevel():
                looks.setTopMargin(16)
                looks.setBottomMargin(6)
                QTextCursor(block).setBlockFormat(looks)
                if re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-") == url.fragment():
                    wanted = block
            block = block.next()
        if wanted:
            self.browser.setTextCursor(QTextCursor(wanted))
            top = document.documentLayout().blockBoundingRect(wanted).top()
            self.browser.verticalScrollBar().setValue(round(top))

    def _find(self) -> None:
        if not self.browser.find(self.search.text()):
            self.browser.moveCursor(QTextCursor.MoveOperation.Start)
            self.browser.find(self.search.text())
