"""Sets up the embedded Segment Editor for painting strokes."""

from __future__ import annotations

import qt
import slicer
import vtk

from clsm.strokes import Role, Stroke

from .History import History
from .Strokes import alignEmptySegments

_EFFECTS = ["Paint", "Draw", "Erase", "Scissors"]
_UNDO_STEPS = 20
_UNDO_KEYS, _REDO_KEYS = ("Z", "Ctrl+Z"), ("Y", "Ctrl+Y", "Ctrl+Shift+Z")
_SINGLETON_TAG = "CLSMSegmentation"
_BRUSH_PERCENT = "1"  # Of the screen's height, and the least that its slider offers. The heart's wall is thin.


class Painter(slicer.util.VTKObservationMixin):
    def __init__(self, editor: slicer.qMRMLSegmentEditorWidget, panel: qt.QWidget) -> None:
        super().__init__()
        self._editor, self._panel = editor, panel
        self.history = History(_UNDO_STEPS)
        self._shortcuts = [qt.QShortcut(qt.QKeySequence(key), panel) for key in (*_UNDO_KEYS, *_REDO_KEYS)]
        for number, shortcut in enumerate(self._shortcuts):
            shortcut.connect("activated()", self.undo if number < len(_UNDO_KEYS) else self.redo)
        _editorNode().SetActiveEffectName("")  # The scene may have been saved with the brush on.
        self._attach()  # Before the scene, as the editor stores its choices at once, and before the options below.
        editor.setMRMLScene(slicer.mrmlScene)
        editor.segmentationNodeSelectorVisible = editor.sourceVolumeNodeSelectorVisible = False
        editor.switchToSegmentationsButtonVisible = editor.specifyGeometryButtonVisible = False
        editor.show3DButtonVisible = editor.maskingSectionVisible = editor.unorderedEffectsVisible = False
        editor.maximumNumberOfUndoStates = _UNDO_STEPS
        editor.setEffectNameOrder(_EFFECTS)

    def enter(self) -> None:
        self._attach()
        self._editor.setActiveEffect(None)  # A loaded scene may turn the brush on before the editor has its strokes.
        # After an import, its hidden selector has lost the strokes, and the editor would follow that.
        self._editor.updateWidgetFromMRML()
        self._editor.installKeyboardShortcuts(self._panel)
        for shortcut in self._panel.children():  # The editor's keys for undo know nothing of a cine's history.
            if shortcut.className() == "QShortcut" and shortcut not in self._shortcuts:
                shortcut.enabled = shortcut.key.toString().rpartition("+")[2] not in ("Z", "Y")
        for shortcut in self._shortcuts:
            shortcut.enabled = True

    def exit(self) -> None:
        self._editor.setActiveEffect(None)
        self._editor.uninstallKeyboardShortcuts()
        for shortcut in self._shortcuts:
            shortcut.enabled = False
        self._editor.removeViewObservations()

    def close(self) -> None:
        """After a reload the old editor lives on, and must not act on the new one's node or watch its strokes."""
        self.removeObservers()
        self._editor.setSegmentationNode(None)
        self._editor.setMRMLScene(None)
        self._editor.setMRMLSegmentEditorNode(None)

    def show(self, volume: slicer.vtkMRMLNode | None, node: slicer.vtkMRMLNode | None, strokes: list[Stroke]) -> None:
        editor = self._editor
        editor.enabled = canPaint = volume is not None and node is not None
        # A disabled editor still obeys its keys, and Slicer 5.10 crashes if they turn on a brush with no segmentation.
        if editor.readOnly == canPaint:
            editor.readOnly = not canPaint
        editor.setSegmentationNode(node)
        if node:
            alignEmptySegments(node)
        self.history.follow(node)
        steps = 0 if self.history.node else _UNDO_STEPS
        if editor.maximumNumberOfUndoStates != steps:
            editor.maximumNumberOfUndoStates, editor.undoEnabled = steps, bool(steps)
        if node and editor.sourceVolumeNode() is not volume:
            editor.setSourceVolumeNode(volume)
        # A new stroke replaces the one under it, but must not cut into a contour or a segment that is no stroke.
        mayCut = not any(stroke.role in (Role.UNUSED, Role.INITIAL) for stroke in strokes)
        editorNode = editor.mrmlSegmentEditorNode()
        editorNode.SetOverwriteMode(editorNode.OverwriteAllSegments if mayCut else editorNode.OverwriteNone)

    def begin(self, segmentID: str = "", turnsViews: bool = False) -> None:
        """Make ready for the first stroke. Views that cut the voxels at an angle would paint stripes."""
        if segmentID:
            self._editor.setCurrentSegmentID(segmentID)
        self._editor.mrmlSegmentEditorNode().SetAttribute("BrushRelativeDiameter", _BRUSH_PERCENT)
        if slicer.app.layoutManager():  # Without views, Paint crashes Slicer.
            if turnsViews:
                self._editor.rotateSliceViewsToSegmentation()
            self._editor.setActiveEffectByName("Paint")

    def undo(self) -> None:
        (self.history if self.history.node else self._editor).undo()

    def redo(self) -> None:
        (self.history if self.history.node else self._editor).redo()

    def saveStateForUndo(self) -> None:
        self._editor.saveStateForUndo()

    def _attach(self) -> None:
        node = _editorNode()
        self._editor.setMRMLSegmentEditorNode(node)
        self.removeObservers()
        self.addObserver(node, vtk.vtkCommand.ModifiedEvent, self._onEditorChanged)

    def _onEditorChanged(self, node: slicer.vtkMRMLSegmentEditorNode, event: str) -> None:
        """The key I turns on a mask whose controls are hidden here, and the brush would seem broken."""
        node.SetSourceVolumeIntensityMask(False)


def _editorNode() -> slicer.vtkMRMLSegmentEditorNode:
    node = slicer.mrmlScene.GetSingletonNode(_SINGLETON_TAG, "vtkMRMLSegmentEditorNode")
    if node is None:
        node = slicer.vtkMRMLSegmentEditorNode()
        node.SetSingletonTag(_SINGLETON_TAG)
        node = slicer.mrmlScene.AddNode(node)
    return node
