"""Named regions and line profiles on the live image. The project keeps them."""

from collections.abc import Sequence
from functools import partial
from itertools import count
from typing import Any

import pyqtgraph as pg
from msgspec.structs import replace
from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QTreeWidget, QTreeWidgetItem, QWidget

from sensorbench.app.gui.plots.canvas import Canvas
from sensorbench.app.gui.plots.export import exportable
from sensorbench.app.gui.plots.plot_view import COLOURS, PlotView
from sensorbench.app.gui.session import Session
from sensorbench.app.gui.widgets.basics import button, column, label, row, tipped
from sensorbench.app.gui.widgets.pacing import Throttle
from sensorbench.app.gui.widgets.theme import pen
from sensorbench.core import InputError
from sensorbench.core.live.regions import RegionReading, read_regions
from sensorbench.core.model.regions import Region, check_name

HEAD = "Name", "Mean", "Sigma", "Noise", "Min", "Max", "Pixels", "Place"
TIP = (
    "Of the good pixels of one frame, in LSB, after any correction. Noise is temporal, from the "
    "change since an earlier frame. Double-click a name to change it."
)
USE = "To measure in a box, give its name as Region in Measurements or a plan."
WHOLE_ARRAY, NEW_BOX = "Whole array", "New box…"
OUTLINE, OUTLINE_IN_USE = "#2ee06b", COLOURS[1]
PERIOD_S = 0.4
MOST_REGIONS = 32


class RegionPanel(QWidget):
    box_used = Signal(object)  # The Region that the live metrics are of, or None.

    def __init__(self, session: Session, canvas: Canvas, choice: QComboBox) -> None:
        """The boxes are offered in `choice`."""
        super().__init__()
        self._session, self._image, self._area = session, canvas.plot, canvas.area
        self._choice = choice
        self._used: int | None = None
        choice.addItem(WHOLE_ARRAY)
        choice.activated.connect(self._take_choice)
        self.regions: list[Region] = []
        self.shapes: list[Any] = []  # On the image, one for each region that fits the array.
        self.table = exportable(tipped(QTreeWidget(), TIP), "regions")
        self.table.setRootIsDecorated(False)
        self.table.setIndentation(4)
        self.table.setHeaderLabels(HEAD)
        self.table.setEditTriggers(QTreeWidget.EditTrigger.NoEditTriggers)
        self.table.itemDoubleClicked.connect(lambda item, _: self.table.editItem(item, 0))
        self.table.itemChanged.connect(self._rename)
        self.plots = PlotView("Add a line, or choose a box, to see its profile.")
        self.add_box = button("Add box", "Then drag it, and its corner.", partial(self._add, "box"))
        self.add_line = button("Add line", "Then drag its ends.", partial(self._add, "line"))
        self.remove = button("Remove", "The chosen one.", self._remove)
        buttons = row(self.add_box, self.add_line, self.remove, None)
        self.setLayout(layout := column(buttons, self.table, self.plots, label(USE, wrap=True)))
        layout.setStretch(1, 1)
        layout.setStretch(2, 1)
        self.add_line.setVisible(session.chip.site_shape[0] > 1)
        self._reading = Throttle(PERIOD_S)
        self._is_waiting = False
        self._frames: list[Any] = []  # The last two that were looked at.
        self._has_changed = False
        self._shown_for: int | None = None
        session.ticked.connect(self._look)
        project = session.project
        session.do(lambda _: project.regions(), self._show, owner=self)

    @property
    def _chosen(self) -> int | None:
        item = self.table.currentItem()
        return self.table.indexOfTopLevelItem(item.parent() or item) if item else None

    def _choose(self, at: int) -> None:
        self.table.setCurrentIndex(self.table.model().index(at, 0))

    def _take_choice(self, index: int) -> None:
        if self._choice.itemText(index) == NEW_BOX:
            self._add("box")
            self._use(len(self.regions) - 1)
        else:
            self._use(self._choice.itemData(index))

    def _use(self, used: int | None) -> None:
        self._used = used
        self._choice.clear()
        self._choice.addItem(WHOLE_ARRAY)
        for at, (region, shape) in enumerate(zip(self.regions, self.shapes, strict=True)):
            if shape and region.kind == "box":
                self._choice.addItem(region.name, at)
                shape.setPen(pen(OUTLINE_IN_USE if at == used else OUTLINE, 2))
        if len(self.regions) < MOST_REGIONS:
            self._choice.addItem(NEW_BOX)
        self._choice.setCurrentIndex(0 if used is None else self._choice.findData(used))
        self.box_used.emit(None if used is None else self.regions[used])

    def _add(self, kind: Any) -> None:
        """It starts in the middle of what is seen."""
        seen = self._image.vb.viewRect().intersected(self._area)
        shift = 0.05 * (len(self.regions) % 5)
        start, end = (
            self._pixel(
                seen.left() + (x + shift) * seen.width(), seen.top() + (y + shift) * seen.height()
            )
            for x, y in ([(0.25, 0.25), (0.5, 0.5)] if kind == "box" else [(0.1, 0.6), (0.7, 0.6)])
        )
        taken = {region.name for region in self.regions}
        name = next(text for n in count(1) if (text := f"{kind} {n}") not in taken)
        self._keep([*self.regions, Region(name, start, end, kind)])
        self._choose(len(self.regions) - 1)

    def _remove(self) -> None:
        if (at := self._chosen) is not None:
            self._keep([*self.regions[:at], *self.regions[at + 1 :]])

    def _rename(self, item: QTreeWidgetItem, place: int) -> None:
        at = self.table.indexOfTopLevelItem(item)
        if place or at < 0 or item.text(0) == self.regions[at].name:
            return
        try:
            name = check_name(item.text(0), [*self.regions[:at], *self.regions[at + 1 :]])
        except InputError as error:
            self._session.report(error)
            name = self.regions[at].name
        self._change(at, replace(self.regions[at], name=name))
        item.setText(0, name)

    def _moved(self, at: int, shape: Any) -> None:
        if self.regions[at].kind == "line":
            corners = [shape.mapToParent(handle.pos()).toTuple() for handle in shape.getHandles()]
        else:
            (x, y), (width, height) = shape.pos(), shape.size()
            corners = [(x + 0.5, y + 0.5), (x + width - 0.5, y + height - 0.5)]
        start, end = (self._pixel(*corner) for corner in corners)
        self._change(at, replace(self.regions[at], start=start, end=end))
        self._choose(at)

    def _pixel(self, x: float, y: float) -> tuple[int, int]:
        rows, columns = self._session.chip.site_shape
        return min(max(int(y), 0), rows - 1), min(max(int(x), 0), columns - 1)

    def _change(self, at: int, region: Region) -> None:
        self.regions[at], self._has_changed = region, True
        if self.shapes[at]:
            self.shapes[at].title.setText(region.name)
        self._use(self._used)
        self._save()

    def _keep(self, regions: Sequence[Region]) -> None:
        self._show(regions)
        self._save()

    def _save(self) -> None:
        project, regions = self._session.project, tuple(self.regions)
        self._session.do(lambda _: project.keep_regions(regions), key="regions")

    def _show(self, regions: Sequence[Region]) -> None:
        for shape in filter(None, self.shapes):
            self._image.removeItem(shape)
        used = None if self._used is None else self.regions[self._used]
        self.regions, self._has_changed = [*regions], True
        size = self._session.chip.site_shape
        self.shapes = [self._draw(at) if r.fits(size) else None for at, r in enumerate(regions)]
        self.table.clear()
        for region, shape in zip(regions, self.shapes, strict=True):
            item = QTreeWidgetItem([region.name, "" if shape else "off this array"])
            item.setFlags(item.flags() | Qt.ItemFlag.ItemIsEditable)
            self.table.addTopLevelItem(item)
        for widget in (self.add_box, self.add_line):
            widget.setEnabled(len(regions) < MOST_REGIONS)
        self.remove.setEnabled(bool(regions))
        self.plots.show_plots(())
        self._use(self.regions.index(used) if used and used in regions else None)

    def _draw(self, at: int) -> Any:
        region, colour = self.regions[at], OUTLINE
        rows, columns = region.window
        if self._session.chip.site_shape[0] == 1:  # Its box spans the waterfall.
            rows = slice(0, self._area.height())
        if region.kind == "line":
            ends = [(x + 0.5, y + 0.5) for y, x in (region.start, region.end)]
            shape = pg.LineSegmentROI(ends, pen=pen(colour, 2))
        else:
            size = columns.stop - columns.start, rows.stop - rows.start
            snaps = {"scaleSnap": True, "translateSnap": True}
            corner = columns.start, rows.start
            shape = pg.RectROI(corner, size, pen=pen(colour, 2), maxBounds=self._area, **snaps)
        shape.title = pg.TextItem(region.name, "w", anchor=(0, 1), fill=(0, 0, 0, 170))
        shape.title.setParentItem(shape.getHandles()[0] if region.kind == "line" else shape)
        if not rows.start:  # Above it, the name would be cut off.
            shape.title.setAnchor((0, 0))
        shape.setZValue(7)
        shape.sigRegionChangeFinished.connect(partial(self._moved, at))
        self._image.addItem(shape, ignoreBounds=True)
        return shape

    def _look(self) -> None:
        session, is_seen = self._session, self.isVisible()
        for at, shape in enumerate(self.shapes):
            if shape:
                shape.setVisible(is_seen or at == self._used)
        if self._is_waiting or session.held or not (is_seen and self.regions and session.picture):
            return
        if not self._reading.is_due():
            return
        if (frame := session.picture.frame) not in self._frames:
            # A file gives the same frame again, which would read as no noise.
            self._frames = [frame, *(old for old in self._frames if old.number != frame.number)][:2]
        elif not self._has_changed and self._shown_for == self._chosen:
            return
        self._is_waiting, self._has_changed, self._shown_for = True, False, self._chosen
        work = partial(read_regions, tuple(self.regions), self._chosen, *self._frames)
        session.read(work, self._write, owner=self)

    def _write(self, reading: RegionReading) -> None:
        self._is_waiting = False
        if [*reading.regions] != self.regions:
            return
        for at, (region, parts) in enumerate(zip(self.regions, reading.statistics, strict=True)):
            item = self.table.topLevelItem(at)
            assert item
            item.setText(len(HEAD) - 1, region.text)
            for n, part in enumerate(parts):
                own = (item.child(n) or QTreeWidgetItem(item, [""])) if part.colour else item
                if part.colour:
                    own.setText(0, f"{region.name}, {part.colour}")
                    item.setExpanded(True)
                for place, value in enumerate([*part[2:], part.pixels], 1):
                    text = "–" if value is None else f"{value:.{6 if place == 1 else 4}g}"
                    own.setText(place, str(value) if isinstance(value, int) else text)
        for place in range(len(HEAD)):
            wanted = self.table.sizeHintForColumn(place), self.table.header().sectionSizeHint(place)
            self.table.setColumnWidth(place, max(wanted) + 2)
        self.plots.show_plots(reading.plots)
