"""Undo for the strokes of a cine. The Segment Editor forgets its own history whenever the frame changes."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import slicer

from .Cine import Cine
from .Geometry import readLabelmap
from .Strokes import LABELMAP, listStrokes, segmentsOf


@dataclass(frozen=True)
class _State:
    """The strokes of one frame. States with the same `digest` look the same."""

    frame: int
    digest: tuple
    segmentation: slicer.vtkSegmentation


class History:
    """Each step holds a frame's strokes from before it. Undoing one goes to that frame."""

    def __init__(self, mostSteps: int) -> None:
        self._mostSteps = mostSteps
        self.node: slicer.vtkMRMLSegmentationNode | None = None
        self._now: _State | None = None
        self.undoable: list[_State] = []
        self.redoable: list[_State] = []

    def follow(self, node: slicer.vtkMRMLSegmentationNode | None) -> None:
        """Call it after each edit and each change of frame. Strokes that are no sequence have no history here."""
        cine = Cine.showing(node)
        if cine is None or node is not self.node:
            self.node, self._now, self.undoable, self.redoable = cine and node, None, [], []
        if cine is None or node is None:
            return
        if self._now:
            frame = self._now.frame  # The user may have painted and moved on since the last call.
            edited = node if frame == cine.currentFrame else dict(enumerate(cine.frames(node))).get(frame)
            if edited and _digest(edited) != self._now.digest:
                self.undoable, self.redoable = [*self.undoable, self._now][-self._mostSteps :], []
            elif frame == cine.currentFrame:
                return
        self._now = _State(cine.currentFrame, _digest(node), _copy(node.GetSegmentation()))

    def undo(self) -> None:
        self.follow(self.node)
        self._move(self.undoable, self.redoable)

    def redo(self) -> None:
        self.follow(self.node)
        self._move(self.redoable, self.undoable)

    def _move(self, source: list[_State], target: list[_State]) -> None:
        node, cine = self.node, Cine.showing(self.node)
        if not (source and node and cine and source[-1].frame < len(cine.indexValues)):
            return
        state = source.pop()
        cine.browser.SetSelectedItemNumber(state.frame)
        target.append(_State(state.frame, _digest(node), _copy(node.GetSegmentation())))
        cine.frameToWrite(node, state.frame).SetAndObserveSegmentation(_copy(state.segmentation))
        cine.wrote(node)
        self._now = _State(state.frame, _digest(node), state.segmentation)


def _digest(node: slicer.vtkMRMLSegmentationNode) -> tuple:
    """Roles are left out, as they change on all frames at once."""
    layers = (readLabelmap(each.GetRepresentation(LABELMAP)) for each in segmentsOf(node).values())
    painted = [(zlib.crc32(voxels.tobytes()), grid.matrix.tobytes()) if voxels.any() else 0 for voxels, grid in layers]
    return [each.identifier for each in listStrokes(node)], painted


def _copy(segmentation: slicer.vtkSegmentation) -> slicer.vtkSegmentation:
    copy = slicer.vtkSegmentation()
    copy.DeepCopy(segmentation)
    return copy
