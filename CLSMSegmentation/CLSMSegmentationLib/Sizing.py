"""Small helpers for controls. Most keep them from resizing or scrolling the module panel."""

from __future__ import annotations

import qt


def fitToRows(table: qt.QTableView, mostRows: int) -> None:
    """Give a table the height of its rows, and whatever width there is.

    A table that asks for the width of its stretched columns widens Slicer's module panel, which stretches them further,
    without end.
    """
    keepNarrow(table)
    rows, columns = table.verticalHeader(), table.horizontalHeader()
    height = sum(rows.sectionSize(row) for row in range(min(rows.count(), mostRows)))
    table.setFixedHeight(height + (0 if columns.isHidden() else columns.sizeHint.height()) + 2 * table.frameWidth)


def keepNarrow(widget: qt.QWidget) -> None:
    """What the widget shows, such as a long name, then cannot widen the module panel."""
    policy = widget.sizePolicy
    policy.setHorizontalPolicy(qt.QSizePolicy.Ignored)
    widget.sizePolicy = policy


def swatch(colour: tuple[float, float, float]) -> qt.QIcon:
    picture = qt.QPixmap(12, 12)
    picture.fill(qt.QColor.fromRgbF(*colour))
    return qt.QIcon(picture)


def keepScrollPosition(button: qt.QWidget) -> None:
    """A button that a click turns off would pass the focus on, and the panel would scroll after it."""
    button.focusPolicy = qt.Qt.TabFocus
