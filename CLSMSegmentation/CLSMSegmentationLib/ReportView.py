"""Shows a report in the panel: the table, the bull's-eyes and the flags. Its size never changes with its content."""

from __future__ import annotations

import cmath
import html
import math
from collections.abc import Callable, Sequence
from typing import Any

import qt
from slicer.i18n import tr as _

from . import Reports
from .Measures import Report
from .Sizing import keepNarrow, swatch

_TABLE_ROWS, _FLAG_LINES = 6, 4


class ReportView:
    """`onPlace` is called with the frame, the slice and the axis of what the user clicks. Each may be None."""

    def __init__(self, ui: Any, onPlace: Callable[..., None]) -> None:
        self._ui, self._onPlace = ui, onPlace
        self._shown: tuple[Report | None, str] | None = None
        self._rows: list[list[Reports.Cell]] = []
        self._flags: list[dict] = []
        table, line = ui.measuresTable, ui.measuresTable.fontMetrics().height()
        table.horizontalHeader().stretchLastSection = True
        table.horizontalHeader().defaultAlignment = qt.Qt.AlignLeft
        table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.ResizeToContents)
        table.horizontalHeader().setFixedHeight(line + 6)
        table.verticalHeader().minimumSectionSize = table.verticalHeader().defaultSectionSize = line + 2
        table.verticalHeader().hide()
        self._height = (_TABLE_ROWS + 1) * (line + 2) + 6
        for widget in (ui.reportTabs, table, ui.wallLabel):
            widget.setFixedHeight(self._height)
        ui.flagList.setFixedHeight(_FLAG_LINES * line + 6)
        for widget in (table, ui.wallLabel, ui.flagList, ui.creditLabel):
            keepNarrow(widget)
        table.connect("cellClicked(int,int)", self._onCellClicked)
        ui.flagList.connect("itemClicked(QListWidgetItem*)", self._onFlagClicked)

    def show(self, report: Report | None, title: str, isCurrent: bool, whyNone: str = "") -> None:
        """`title` says what was measured. Numbers that are out of date are greyed, and say so."""
        ui = self._ui
        if self._shown != (report, whyNone):
            self._shown = report, whyNone
            self._showTable(report)
            self._showFlags(report, whyNone)
            self._showWall(report)
            isCredited = bool(report and report.credit)
            ui.creditLabel.text = _("Network: CC BY-NC-SA 4.0, non-commercial, from ACDC") * isCredited
            ui.creditLabel.toolTip = report.credit if report else ""
        if report:
            title = title if isCurrent else _("Out of date")
            ui.measuresTable.horizontalHeaderItem(0).setText(title if len(title) < 28 else f"{title[:26]}…")
        ui.measuresTable.enabled = ui.wallLabel.enabled = ui.flagList.enabled = isCurrent or report is None

    def _showTable(self, report: Report | None) -> None:
        table = self._ui.measuresTable
        headings, *self._rows = Reports.summary(report) if report else [[]]
        table.columnCount, table.rowCount = len(headings), len(self._rows)
        for column, cell in enumerate(headings):
            table.setHorizontalHeaderItem(column, _item(cell))
        for row, cells in enumerate(self._rows):
            for column, cell in enumerate(cells):
                table.setItem(row, column, _item(cell))

    def _showFlags(self, report: Report | None, whyNone: str) -> None:
        flags, self._flags = self._ui.flagList, report.record["flags"] if report else []
        flags.clear()
        warning = flags.style().standardIcon(qt.QStyle.SP_MessageBoxWarning)
        lines = [flag["message"] for flag in self._flags] or [_("No flags.") if report else whyNone]
        for number, text in enumerate(filter(None, [*lines, *(report.record["notes"] if report else ())])):
            flags.addItem(text)
            flags.item(number).setToolTip(f"<p>{html.escape(text)}</p>")
            if number < len(self._flags):
                flags.item(number).setIcon(warning)

    def _showWall(self, report: Report | None) -> None:
        record, label, size = report.record if report else {}, self._ui.wallLabel, self._height
        if "wall_thickness_mm" not in record:
            label.text = _("This needs a left ventricle and its wall, on several slices.")
            return
        picture = qt.QPixmap(5 * size // 2 + 40, size)
        picture.fill(qt.QColor(qt.Qt.white))
        painter = qt.QPainter(picture)
        painter.setRenderHint(qt.QPainter.Antialiasing)
        _bullseye(painter, record["wall_thickness_mm"], 0, size, _("Thickness\n(mm)"), "orangered", 25)
        if thickening := record.get("wall_thickening_percent"):
            _bullseye(painter, thickening, picture.width() // 2, size, _("Thickening\n(%)"), "dodgerblue", 150)
        painter.end()
        label.pixmap = picture

    def _onCellClicked(self, row: int, column: int) -> None:
        self._onPlace(self._rows[row][max(column, 1)].frame, None)

    def _onFlagClicked(self, item: qt.QListWidgetItem) -> None:
        if (row := self._ui.flagList.row(item)) < len(self._flags):
            self._onPlace(*(self._flags[row][key] for key in ("frame", "slice", "axis")))


def _item(cell: Reports.Cell) -> qt.QTableWidgetItem:
    return qt.QTableWidgetItem(swatch(cell.colour), cell.text) if cell.colour else qt.QTableWidgetItem(cell.text)


def _bullseye(
    painter: qt.QPainter, values: Sequence[float | None], left: int, size: int, title: str, tint: str, full: float
) -> None:
    """The 16 AHA segments, seen from the apex: the base outside, the anterior wall on top, the septum on the left."""
    centre, ring, font = complex(left + 0.72 * size, size / 2), size / 7.3, painter.font()
    font.setPixelSize(round(0.52 * ring))
    painter.setFont(font)
    painter.setPen(qt.QColor(qt.Qt.black))
    painter.drawText(qt.QRectF(left + 2, 0, size, size), int(qt.Qt.AlignLeft), title)
    for n, value in enumerate(values):  # Each ring covers the middle of the one before it.
        span, radius = 60 if n < 12 else 90, (3.6 - n // 6) * ring
        angle, square = (
            90 + span * (n % 6),
            qt.QRectF(centre.real - radius, centre.imag - radius, 2 * radius, 2 * radius),
        )
        colour = qt.QColor(tint)
        colour.setAlphaF(0.8 * min(max((value or 0) / full, 0), 1))
        for each in (qt.QColor(qt.Qt.white), colour):
            painter.setBrush(qt.QBrush(each))
            painter.drawPie(square, 16 * (angle - span // 2), 16 * span)
        middle = centre + cmath.rect(radius - ring / 2, -math.radians(angle))
        place = qt.QRectF(middle.real - ring, middle.imag - ring, 2 * ring, 2 * ring)
        painter.drawText(place, int(qt.Qt.AlignCenter), "" if value is None else str(round(value)))
