"""A stand-in for the Segment Editor widget, on the real editor logic: painting, masking and undo are Slicer's own."""

import slicer
from PySide6 import QtGui, QtWidgets

from .members import standIn, stored
from .nodes import labelmap
from .pythonqt import CppSignal, unwrap
from .widgets import qMRMLWidget

EFFECTS = ("Threshold", "Paint", "Draw", "Erase", "Level tracing", "Grow from seeds", "Scissors", "Islands")


@standIn
class qMRMLSegmentEditorWidget(qMRMLWidget):
    """Like Slicer's, it has a segmentation selector that counts even while it is hidden, and raises where that logs.

    It also raises where Slicer crashes: when an effect is turned on without a segmentation, or Paint without views.
    """

    segmentationNodeSelectorVisible = stored(bool, True)
    sourceVolumeNodeSelectorVisible = stored(bool, True)
    switchToSegmentationsButtonVisible = stored(bool, True)
    specifyGeometryButtonVisible = stored(bool, True)
    show3DButtonVisible = stored(bool, True)
    maskingSectionVisible = stored(bool, True, "_requireNode")
    unorderedEffectsVisible = stored(bool, True)
    readOnly = stored(bool, False, "_onReadOnlySet")
    maximumNumberOfUndoStates = stored(int, 10, "_onUndoStatesSet")
    undoEnabled = stored(bool, True)
    currentSegmentIDChanged = CppSignal("QString")

    def __init__(self, parent=None):
        super().__init__(parent)
        self._logic, self._node = slicer.vtkSlicerSegmentEditorLogic(), None
        self._logic.SetMaximumNumberOfUndoStates(10)
        self._hasShortcuts, self._effectInUse, self._shortcuts = False, "", {}
        self._selected, self._observers = None, slicer.util.VTKObservationMixin()
        self._segments, self._tools, self._buttons = QtWidgets.QListWidget(), QtWidgets.QHBoxLayout(), {}
        self._segments.setFixedHeight(84)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._segments)
        layout.addLayout(self._tools)

    def setMRMLScene(self, scene):
        self._scene = scene
        self._logic.SetMRMLApplicationLogic(slicer.app.applicationLogic())
        self._logic.SetMRMLScene(scene)
        self.updateWidgetFromMRML()

    def mrmlSegmentEditorNode(self):
        return self._node

    def setMRMLSegmentEditorNode(self, node):
        if node is not self._node:
            self._node = node
            self._logic.SetSegmentEditorNode(node)
            self.updateWidgetFromMRML()

    def updateWidgetFromMRML(self):
        """Without a scene or a node, or during a batch, it stays on the segmentation that it had."""
        scene, observe = self._scene, self._observers.addObserver
        if scene and self._node and not scene.IsBatchProcessing():
            self._selected = self.segmentationNode()
            self._followEffect()
            self._observers.removeObservers()
            observe(scene, scene.EndBatchProcessEvent, self._onBatchEnded)
            observe(scene, scene.EndImportEvent, self._onImported, priority=10)
            if self._selected:
                observe(self._selected, slicer.vtkSegmentation.SegmentAdded, lambda *event: self._requireNode())

    def segmentationNode(self):
        return self._node.GetSegmentationNode() if self._node else None

    def setSegmentationNode(self, node):
        self._requireNode()
        if node != self.segmentationNode():
            self._logic.SetSegmentationNode(node)
            self._followEffect()
            self.setActiveEffect(None)
            if node:
                node.CreateDefaultDisplayNodes()
                self._logic.SetSourceVolumeNode(node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole()))
                self._logic.SelectFirstSegment(False)
            self.updateWidgetFromMRML()
            self._show()

    def sourceVolumeNode(self):
        return self._node.GetSourceVolumeNode() if self._node else None

    def setSourceVolumeNode(self, node):
        self._requireNode()
        if node and not self.segmentationNode():
            raise RuntimeError("The editor needs a segmentation before a source volume.")
        self._logic.SetSourceVolumeNode(node)

    def currentSegmentID(self):
        return (self._node and self._node.GetSelectedSegmentID()) or ""

    def setCurrentSegmentID(self, segmentID):
        self._node.SetSelectedSegmentID(segmentID)
        self._show()

    def setEffectNameOrder(self, names):
        for name in (*names, "Undo", "Redo"):
            if name not in (*EFFECTS, "Undo", "Redo"):
                raise ValueError(f"Slicer has no effect '{name}'")
            self._buttons[name] = QtWidgets.QToolButton(text=name, checkable=True)
            self._tools.addWidget(self._buttons[name])
        self._tools.addStretch()

    def setActiveEffectByName(self, name):
        self._node.SetActiveEffectName(name if name in EFFECTS else "")
        self._followEffect()
        self._show()

    def setActiveEffect(self, effect):
        if effect is not None:
            raise NotImplementedError
        if self._node:
            self.setActiveEffectByName("")

    def saveStateForUndo(self):
        self._logic.SaveStateForUndo()

    def undo(self):
        if self._logic.CanUndo():  # Else the button is off.
            self._logic.Undo()

    def redo(self):
        if self._logic.CanRedo():
            self._logic.Redo()

    def installKeyboardShortcuts(self, parent=None):
        self.uninstallKeyboardShortcuts()
        self._hasShortcuts = True
        for key, action in (("Ctrl+Z", self.undo), ("Ctrl+Shift+Z", self.redo)) if parent else ():
            self._shortcuts[key] = QtGui.QShortcut(QtGui.QKeySequence(key), parent, action)

    def uninstallKeyboardShortcuts(self):
        for shortcut in self._shortcuts.values():
            shortcut.setParent(None)
        self._hasShortcuts, self._shortcuts = False, {}

    def toggleSourceVolumeIntensityMaskEnabled(self):
        self._logic.ToggleSourceVolumeIntensityMask()

    def removeViewObservations(self):
        """There are no views."""

    def rotateSliceViewsToSegmentation(self):
        self._requireNode()

    def _followEffect(self):
        name = self._node.GetActiveEffectName() or ""
        if name not in ("", self._effectInUse) and not self.segmentationNode():
            raise RuntimeError(f"Slicer 5.10 would crash, as '{name}' has no segmentation.")
        if name == "Paint" and not slicer.app.layoutManager():
            raise RuntimeError("Slicer would crash, as Paint has no views.")
        self._effectInUse = name

    def _onUndoStatesSet(self):
        self._logic.SetMaximumNumberOfUndoStates(self.maximumNumberOfUndoStates)

    def _onReadOnlySet(self):
        if self.readOnly:
            self.setActiveEffect(None)
        self.updateWidgetFromMRML()

    def _onImported(self, scene, event):
        self._selected = None

    def _onBatchEnded(self, scene, event):
        if self._scene and self._node and self._selected is None:
            self.setSegmentationNode(None)
        self.updateWidgetFromMRML()

    def _requireNode(self):
        if not self._node:
            raise RuntimeError("The editor has no segment editor node.")

    def _show(self):
        for name, button in self._buttons.items():
            button.setChecked(name == self._node.GetActiveEffectName())
        self._segments.clear()
        segmentation = self.segmentationNode().GetSegmentation() if self.segmentationNode() else None
        for segmentID in segmentation.GetSegmentIDs() if segmentation else ():
            segment, swatch = segmentation.GetSegment(segmentID), QtGui.QPixmap(12, 12)
            swatch.fill(QtGui.QColor.fromRgbF(*segment.GetColor()))
            item = QtWidgets.QListWidgetItem(QtGui.QIcon(swatch), segment.GetName(), self._segments)
            item.setSelected(segmentID == self.currentSegmentID())


def pressKeyFor(editor, effectName):
    """The shortcuts belong to the main window, so they work even while the editor is hidden or disabled."""
    editor = unwrap(editor)
    if editor._hasShortcuts and not editor.readOnly:
        editor.setActiveEffectByName(effectName)


def paint(editor, segmentID, mask, *, erase=False):
    """Do what a user does: pick a segment, then paint or erase `mask`, which is on the source volume's grid."""
    editor = unwrap(editor)
    editor.setCurrentSegmentID(segmentID)
    editor.currentSegmentIDChanged(segmentID)
    logic = editor._logic
    logic.UpdateReferenceGeometryImage()
    logic.SaveStateForUndo()
    mode = logic.ModificationModeRemove if erase else logic.ModificationModeAdd
    brush = labelmap(mask, editor.sourceVolumeNode())
    logic.ModifySegmentByLabelmap(editor.segmentationNode(), segmentID, brush, mode, True, False)
