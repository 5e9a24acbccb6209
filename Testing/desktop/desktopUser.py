"""Does in the desktop application what a user does. Strokes are mouse events in the red view, painted by Paint."""

import time

import ctk
import numpy as np
import qt
import slicer
import vtk

from clsm.phantom import heart_phantom
from CLSMSegmentationLib.Strokes import segmentsOf

EFFECT = "Constrained level set"
PATIENCE_SECONDS = 600
LABELS = {"Left ventricle": 3, "Myocardium": 2, "Right ventricle": 1}


def pause(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        slicer.app.processEvents()
        time.sleep(0.001)


def waitUntil(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while slicer.app.processEvents() or not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {PATIENCE_SECONDS} s.")
        time.sleep(0.001)


def isOnScreen(widget):
    """Whether all of it shows without scrolling."""
    return widget.visible and widget.visibleRegion().boundingRect().height() == widget.height


def maskOf(node, name, volume):
    segmentID = node.GetSegmentation().GetSegmentIdBySegmentName(name)
    return slicer.util.arrayFromSegmentBinaryLabelmap(node, segmentID, volume) > 0


def dice(a, b):
    return 2 * np.sum(a & b) / (a.sum() + b.sum())


def redView():
    return slicer.app.layoutManager().sliceWidget("Red")


def isDrawn():
    """Whether the red view shows the scene as it is, and so as it would after a change of slice."""
    view, pictures = redView().sliceView(), []
    for _ in range(2):
        pause(0.1)
        view.forceRender()
        pictures.append(ctk.ctkWidgetsUtils.grabWidget(view))
        redView().mrmlSliceNode().Modified()
    return pictures[0] == pictures[1]


def drag(volume, k, path, beforeRelease=lambda: None):
    """Go to slice `k`, and drag the mouse through the (j, i) of `path`."""
    view, toRas = redView(), vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(toRas)
    points = slicer.util.arrayFromVTKMatrix(toRas) @ np.array([(i, j, k, 1) for j, i in path]).T
    view.mrmlSliceNode().JumpSliceByOffsetting(*points[:3, 0])
    pause(0.05)
    positions = np.linalg.solve(slicer.util.arrayFromVTKMatrix(view.mrmlSliceNode().GetXYToRAS()), points)
    interactor = view.sliceView().interactor()
    for number, (x, y) in enumerate(np.rint(positions[:2].T).astype(int).tolist()):
        interactor.SetEventPosition(x, y)
        interactor.MouseMoveEvent()
        if number == 0:
            interactor.LeftButtonPressEvent()
    beforeRelease()
    interactor.LeftButtonReleaseEvent()
    interactor.LeaveEvent()


def strokePaths(truth):
    """The tutorial's strokes for a slice: a dab in the cavity, a ring in the wall and a line in the crescent."""
    centre = np.argwhere(truth == 3).mean(axis=0)

    def along(label, angles):
        rays = [centre + np.outer(np.arange(0, 60, 0.25), (np.sin(angle), np.cos(angle))) for angle in angles]
        hits = [ray[np.pad(truth, 60)[tuple(np.rint(ray).astype(int).T + 60)] == label] for ray in rays]
        return [hit.mean(axis=0) for hit in hits if len(hit) > 10]

    paths = {
        "Left ventricle": [centre - (1, 2), centre + np.array([1, 2])],
        "Myocardium": along(2, np.radians(np.arange(0, 361, 10))),
        "Right ventricle": along(1, np.radians(np.arange(150, 231, 10))),
    }
    return {name: path for name, path in paths.items() if path}


class User:
    def __init__(self):
        slicer.mrmlScene.Clear(0)
        slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView)
        self.window = slicer.util.mainWindow()
        self.window.showNormal()
        self.window.resize(qt.QSize(1400, 880))  # What a screen of 1400 × 900 leaves below the title bar.
        slicer.util.selectModule("CLSMSegmentation")
        self.panel = slicer.util.getModuleWidget("CLSMSegmentation")
        self.ui, self.editor, self.controller = self.panel.ui, self.panel.ui.editor, self.panel.controller
        self.truth = heart_phantom().truth
        pause(0.3)

    @property
    def settings(self):
        return self.panel.logic.settings

    @property
    def preview(self):
        return self.controller.preview.node

    def settle(self):
        waitUntil(lambda: self.controller.isSettled and self.panel.isSettled)

    @property
    def flags(self):
        return " ".join(self.ui.flagList.item(row).text() for row in range(self.ui.flagList.count))

    def measure(self, title):
        """A row of the table, as numbers."""
        table = self.ui.measuresTable
        (row,) = (row for row in range(table.rowCount) if table.item(row, 0).text() == title)
        return [float(table.item(row, column).text() or "nan") for column in range(1, table.columnCount)]

    def openSampleCine(self):
        self.ui.cineButton.menu().actions()[-1].trigger()
        self.settle()

    def click(self, button):
        assert button.enabled and button.visible, f"'{button.text}' is off: {self.ui.statusLabel.text}"
        button.click()
        self.settle()

    def paint(self, name, k, path):
        segments = segmentsOf(self.editor.segmentationNode())
        self.editor.setCurrentSegmentID(next(each for each in segments if segments[each].GetName() == name))
        self.editor.setActiveEffectByName("Paint")
        drag(self.editor.sourceVolumeNode(), k, path)
        self.settle()
        assert isDrawn(), "The red view does not show what the stroke did."

    def paintSlice(self, k):
        for name, path in strokePaths(self.truth[k]).items():
            self.paint(name, k, path)

    def paintHeart(self):
        """Three slices, and a scribble past each end."""
        heart = np.flatnonzero((self.truth == 3).any(axis=(1, 2)))
        for k in (heart[1], heart[-2], heart[len(heart) // 2]):
            self.paintSlice(k)
        j, i = np.argwhere(self.truth[heart[-1]] == 3).mean(axis=0)
        for k in (heart[0] - 1, np.flatnonzero(self.truth.any(axis=(1, 2)))[-1] + 1):
            self.paint("Outside", k, [(j, i - 30), (j - 8, i - 10), (j + 8, i), (j, i + 14)])

    def openEffect(self, volume, node):
        """Go to the Segment Editor, and choose the effect. Returns its Python object."""
        slicer.util.selectModule("SegmentEditor")
        self.editor = slicer.util.getModuleWidget("SegmentEditor").editor
        self.editor.setSegmentationNode(node)
        self.editor.setSourceVolumeNode(volume)
        self.editor.mrmlSegmentEditorNode().SetAttribute("BrushRelativeDiameter", "1")
        self.editor.setActiveEffectByName(EFFECT)
        effect = self.editor.activeEffect().self()
        self.controller = effect.controller
        return effect

    def paintCorrections(self):
        """The two strokes of the tutorial on correcting."""
        self.paint("Outside", 5, [(105, 115), (109, 123)])
        self.paint("Right ventricle", 5, [(45, 53), (38, 62), (35, 71), (37, 78)])
