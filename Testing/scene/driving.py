"""Does to the panel what a user does."""

import numpy as np
import slicer
from vtk.util.numpy_support import vtk_to_numpy

import standins
from standins import nodes, segment_editor
from standins.pythonqt import unwrap

OBLIQUE = {"origin": (40, -25, 10), "degrees": (20, -35, 50)}
NAMES = {1: "RV", 2: "Myo", 3: "LV", 4: "Outside"}
HEART_NAMES = {1: "Right ventricle", 2: "Myocardium", 3: "Left ventricle", 4: "Outside"}


def addStrokes(labels, grid):
    return nodes.addSegmentation({name: labels == label for label, name in NAMES.items()}, grid, "Painted")


def ownMask(node, name, shape):
    """A segment's voxels by their indices, which must be those of a volume of that shape."""
    segment = node.GetSegmentation().GetSegment(nodes.segmentID(node, name))
    labelmap, mask = segment.GetRepresentation("Binary labelmap"), np.zeros(shape, bool)
    voxels = vtk_to_numpy(labelmap.GetPointData().GetScalars()).reshape(labelmap.GetDimensions()[::-1])
    indices = np.argwhere(voxels == segment.GetLabelValue()) + labelmap.GetExtent()[4::-2]
    mask[tuple(indices[((indices >= 0) & (indices < shape)).all(axis=1)].T)] = True
    return mask


def heartLabels(node, volume):
    return sum(label * nodes.readMask(node, HEART_NAMES[label], volume) for label in (1, 2, 3))


def tableRows(table):
    return {table.GetCellText(row, 0): float(table.GetCellText(row, 1)) for row in range(table.GetNumberOfRows())}


def sceneState():
    return [(node.GetID(), node.GetMTime()) for node in slicer.mrmlScene.GetNodes()]


def dice(a, b):
    return 2 * np.sum(a & b) / (a.sum() + b.sum())


class Panel:
    @property
    def widget(self):
        return slicer.util.getModuleWidget("CLSMSegmentation")

    @property
    def ui(self):
        return self.widget.ui

    @property
    def status(self):
        return self.ui.statusLabel.text

    @property
    def strokes(self):
        return self.ui.strokesSelector.currentNode()

    @property
    def output(self):
        return self.ui.outputSelector.currentNode()

    @property
    def preview(self):
        return slicer.mrmlScene.GetFirstNodeByName("CLSM preview")

    @property
    def measures(self):
        """The table on show as text, with its headings first."""
        table = self.ui.measuresTable
        columns = range(table.columnCount)
        rows = [[table.item(row, column).text() for column in columns] for row in range(table.rowCount)]
        return [[table.horizontalHeaderItem(column).text() for column in columns], *rows]

    @property
    def flags(self):
        return [self.ui.flagList.item(row).text() for row in range(self.ui.flagList.count)]

    def settle(self):
        standins.waitUntil(lambda: self.widget.isSettled)

    def shows(self, control):
        return getattr(self.ui, control).isVisibleTo(self.widget.parent)

    def click(self, button, wait=True):
        assert self.shows(button) and getattr(self.ui, button).enabled, f"{button} is off: {self.status}"
        getattr(self.ui, button).click()
        if wait:
            self.settle()

    def choose(self, wait=True, **chosen):
        for name, node in chosen.items():
            slicer.app.processEvents()
            box = unwrap(getattr(self.ui, name + "Selector"))._box
            row = box.findData(node.GetID() if node else "")
            assert not box.view().isRowHidden(row), f"The list does not offer it as the {name}."
            box.setCurrentIndex(row)
            box.activated.emit(box.currentIndex())
        if wait:
            self.settle()

    def pick(self, box, text):
        box = getattr(self.ui, box) if isinstance(box, str) else box
        assert box.findText(text) >= 0
        box.currentIndex = box.findText(text)
        self.settle()

    def roles(self):
        table = self.ui.rolesTable
        return [(table.item(row, 0).text(), table.cellWidget(row, 1).currentText) for row in range(table.rowCount)]

    def setRoles(self, *titles):
        for row, title in enumerate(titles):
            self.pick(self.ui.rolesTable.cellWidget(row, 1), title)

    def paint(self, name, mask, erase=False, wait=True):
        segment_editor.paint(self.ui.editor, nodes.segmentID(self.strokes, name), mask, erase=erase)
        if wait:
            self.settle()

    def paintHeart(self, labels, wait=True):
        self.settle()
        self.click("heartButton")
        for label, name in HEART_NAMES.items():
            self.paint(name, labels == label, wait=False)
        if wait:
            self.settle()

    def paintObject(self, labels, wait=True):
        """The left ventricle against all other strokes."""
        self.settle()
        self.click("objectButton")
        self.paint("Inside", labels == 3, wait=False)
        self.paint("Outside", (labels > 0) & (labels != 3), wait=wait)
