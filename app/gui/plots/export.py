"""Copying or saving any image, plot or table, from a menu where it stands."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pyqtgraph as pg
from PySide6.QtCore import QAbstractItemModel, QModelIndex, QObject, QPoint, QRect, QRectF, Qt
from PySide6.QtGui import QGuiApplication, QImage, QPainter, QPen
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QAbstractItemView, QMenu, QWidget

from sensorbench.app.gui.widgets import dialogs
from sensorbench.core import BenchError
from sensorbench.core.analysis.plots import Plot, Series
from sensorbench.core.io.writing import atomic_write, check_output
from sensorbench.core.report.view_data import ViewData

W = TypeVar("W", bound=QWidget)

PNG_SCALE = 2
PICTURES = "Image (*.png)", "Drawing (*.svg)"
TABLES = "Table (*.csv)", "LaTeX (*.tex)"
ARRAYS = "The image's values as TIFF (*.tif)", "The image's values for NumPy (*.npy)"

log = logging.getLogger(__name__)


Source = Callable[[], ViewData]


def exportable(view: W, what: str = "", data: Source | None = None, part: Any = None) -> W:
    """Give a table or a pyqtgraph view the menu.

    `data` is for one that does not draw its numbers as they are, or for one PlotItem, its `part`.
    """
    exporter = view.findChild(Exporter) or Exporter(view)
    exporter.sources[part] = what or exporter.sources[None][0], data
    return view


class Exporter(QObject):
    """It finds the session through its view's parents, so that any view can have one."""

    def __init__(self, view: QWidget) -> None:
        super().__init__(view)
        self._is_table = isinstance(view, QAbstractItemView)
        what = "table" if self._is_table else "plot"  # For the file's name.
        self.sources: dict[Any, tuple[str, Source | None]] = {None: (what, None)}
        self.part: Any = None  # The one that the menu is for.
        view.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        view.customContextMenuRequested.connect(self._pop_up)

    @property
    def _view(self) -> Any:
        return self.parent()

    @property
    def _session(self) -> Any:
        widget = self._view
        while not hasattr(widget, "session"):
            widget = widget.parentWidget()
        return widget.session

    def menu(self) -> QMenu:
        menu = QMenu(self._view)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        for text, act in (
            ("&Copy the data", self.copy_data),
            ("Copy as an &image", self.copy_image),
            ("&Save the data…", self.save_data),
            ("Save as an i&mage…", self.save_image),
        ):
            menu.addAction(text).triggered.connect(partial(self._tried, act))
        return menu

    def data(self) -> ViewData:
        if own_data := self.sources[self.part][1]:
            return own_data()
        return ViewData(rows=_cells(self._view)) if self._is_table else shown_data(self._view)

    def copy_data(self) -> None:
        data, clipboard = self.data(), QGuiApplication.clipboard()
        self._session.read(data.text, clipboard.setText)

    def copy_image(self) -> None:
        QGuiApplication.clipboard().setImage(self._view.grab().toImage())

    def save_data(self) -> None:
        data = self.data()
        kinds = TABLES if data.image is None else (*ARRAYS, TABLES[0])
        if path := self._ask(*kinds):
            self._session.read(partial(data.save, path), lambda _: log.info("Wrote %s.", path))

    def save_image(self) -> None:
        if path := self._ask(*PICTURES):
            save_view(self._view, path)

    def _ask(self, *kinds: str) -> Path | None:
        title = f"Save the {self.sources[self.part][0]}"
        return dialogs.ask_save_path(self._view, self._session.filing, title, *kinds)

    def _pop_up(self, place: QPoint) -> None:
        parts = (part for part in self.sources if part and part.isVisible())
        hit = (p for p in parts if p.sceneBoundingRect().contains(self._view.mapToScene(place)))
        self.part = next(hit, None)
        self.menu().popup(self._view.viewport().mapToGlobal(place))

    def _tried(self, act: Callable[[], None], *_: object) -> None:
        try:
            act()
        except BenchError as error:
            self._session.report(error)


def save_view(view: Any, path: Path) -> None:
    """Write a widget as PNG or SVG, by the suffix. Only the window's thread may draw."""
    is_scene = isinstance(view, pg.GraphicsView)
    suffix, size = (
        check_output(path, (".png", ".svg")),
        (view.viewport() if is_scene else view).size(),
    )
    device: QSvgGenerator | QImage
    with atomic_write(path) as scratch:
        if suffix == ".svg":
            device = QSvgGenerator()
            device.setFileName(str(scratch))
            device.setSize(size)
            device.setResolution(view.logicalDpiX())
            device.setViewBox(QRect(0, 0, size.width(), size.height()))
        else:
            device = QImage(size * PNG_SCALE, QImage.Format.Format_RGB32)
        area = QRectF(0, 0, device.width(), device.height())
        with QPainter(device) as painter:
            scale = area.width() / size.width()
            painter.fillRect(area, view.palette().base())
            if is_scene:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                with _exporting(view, scale):
                    view.scene().render(painter, area, view.centralWidget.sceneBoundingRect())
            else:
                painter.scale(scale, scale)
                view.render(painter, QPoint())
        if isinstance(device, QImage) and not device.save(str(scratch)):
            raise OSError("the image could not be saved")


def _exporting(view: Any, scale: float) -> ExitStack:
    """Lines and markers are sized in the screen's dots, and markers cached as bitmaps."""
    undo = ExitStack()
    for item in view.scene().items():
        if isinstance(item, pg.ScatterPlotItem):
            item.setExportMode(True, {"resolutionScale": scale})
            undo.callback(item.setExportMode, False)
        elif isinstance(item, pg.PlotCurveItem) and (shown := item.opts["pen"]):
            (wider := QPen(shown)).setWidthF(shown.widthF() * scale / view.devicePixelRatio())
            item.setPen(wider)
            undo.callback(item.setPen, shown)
    return undo


def shown_data(view: Any) -> ViewData:
    """Collect a view's curves. An image is drawn as shades, so its owner must give its values."""
    items = [item for item in view.scene().items()[::-1] if item.isVisible()]
    plots = []
    for item in (item for item in items if isinstance(item, pg.PlotItem)):
        curves = (own for own in item.curves if isinstance(own, pg.PlotDataItem))
        found = ((own.name() or "", own.getOriginalDataset()) for own in curves)
        series = tuple(Series(name, x, y) for name, (x, y) in found if x is not None)
        labels = (item.getAxis(side).labelText for side in ("bottom", "left"))
        plots.append(Plot(item.titleLabel.text or "", next(labels), next(labels), series))
    return ViewData(plots)


def _cells(view: Any) -> list[list[str]]:
    model: QAbstractItemModel = view.model()
    columns = [n for n in range(model.columnCount()) if not view.isColumnHidden(n)]

    def rows(parent: QModelIndex) -> Iterator[list[str]]:
        for n in range(model.rowCount(parent)):
            cells = (model.index(n, place, parent).data() for place in columns)
            yield ["" if cell is None else str(cell) for cell in cells]
            if hasattr(view, "isExpanded"):
                yield from rows(model.index(n, 0, parent))

    head = [str(model.headerData(n, Qt.Orientation.Horizontal) or "") for n in columns]
    return [head, *rows(QModelIndex())]
