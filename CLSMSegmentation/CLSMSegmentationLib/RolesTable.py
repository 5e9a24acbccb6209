"""Lists the stroke segments, each with a box for its role."""

from __future__ import annotations

from collections.abc import Callable

import qt
from slicer.i18n import tr as _

from clsm.strokes import Role, Stroke

from .Roles import roleTitles
from .Sizing import fitToRows, swatch


class RolesTable:
    def __init__(self, table: qt.QTableWidget, onRoleChosen: Callable[[str, Role], None]) -> None:
        self._table, self._onRoleChosen = table, onRoleChosen
        self._shown: list[tuple] = []
        table.horizontalHeader().setSectionResizeMode(qt.QHeaderView.Stretch)

    def show(self, strokes: list[Stroke]) -> bool:
        """Returns whether anything changed."""
        rows = [(stroke.identifier, stroke.structure, stroke.role) for stroke in strokes]
        if rows == self._shown:
            return False
        self._shown = rows
        self._table.rowCount = len(strokes)
        for row, stroke in enumerate(strokes):
            self._table.setItem(row, 0, qt.QTableWidgetItem(swatch(stroke.structure.colour), stroke.name))
            self._table.setCellWidget(row, 1, self._roleBox(stroke))
        fitToRows(self._table, 8)
        return True

    def _roleBox(self, stroke: Stroke) -> qt.QComboBox:
        roles, segmentID = list(roleTitles()), stroke.identifier
        box = qt.QComboBox()
        box.toolTip = _(
            "Inside: the result covers these strokes.\n"
            "Outside: the result avoids them.\n"
            "Initial contour: the border starts at the rim of this filled shape, and may move off it.\n"
            "Separate object: gives a segment of its own, which avoids all other strokes.\n"
            "Left ventricle, myocardium, right ventricle: as separate objects, with the heart's shape as a guide."
        )
        for title in roleTitles().values():
            box.addItem(title)
        box.currentIndex = roles.index(stroke.role)
        box.connect("currentIndexChanged(int)", lambda index: self._onRoleChosen(segmentID, roles[index]))
        return box
