"""What the segments grow into: computed in a worker thread, then previewed or written through the editor."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import slicer
from scipy import ndimage

import clsm
from CLSMSegmentationLib.Solving import Target, solve
from CLSMSegmentationLib.Strokes import LABELMAP, segmentsOf
from CLSMSegmentationLib.Surfaces import SURFACE

from .Inputs import Effect, Inputs, hiddenSegments

_NEIGHBOURS = np.ones((3, 3, 3), bool)


@dataclass(frozen=True, eq=False)
class Growth:
    inputs: Inputs
    labels: np.ndarray
    warnings: tuple[str, ...]

    def labelmaps(self) -> Iterator[tuple[Target, slicer.vtkOrientedImageData]]:
        """One for each object that is not empty."""
        boxes = dict(enumerate(ndimage.find_objects(self.labels), 1))
        for target in self.inputs.problem.targets:
            if box := boxes.get(target.label):
                yield target, self.inputs.labelmap(self.labels[box] == target.label, box)


def grow(inputs: Inputs, progress: Callable[[float], None], cancel: Callable[[], bool], cache: clsm.Cache) -> Growth:
    solution = solve(inputs.problem, inputs.image, progress, cancel, cache)
    labels = solution.labels if inputs.editable is None else _masked(solution.labels, inputs, inputs.editable)
    return Growth(inputs, labels, solution.warnings)


def _masked(labels: np.ndarray, inputs: Inputs, editable: np.ndarray) -> np.ndarray:
    """Nothing grows into the locked area, nor through it: pieces that it cuts off from their strokes are dropped.

    The locked area is no outside stroke, as those also tell the model what the background looks like.
    """
    (strokes,) = inputs.problem.strokes.values()
    painted = np.zeros(labels.shape, bool)
    for voxels in strokes.values():
        painted.flat[voxels] = True
    masked = np.zeros_like(labels)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if box:
            whole = labels[box] == label
            seeds, allowed = whole & painted[box], whole & (editable[box] | painted[box])
            cutOff = _joinedTo(seeds, whole) & ~_joinedTo(seeds, allowed)
            masked[box][allowed & ~cutOff] = label
    return masked


def _joinedTo(seeds: np.ndarray, mask: np.ndarray) -> np.ndarray:
    pieces = ndimage.label(mask, _NEIGHBOURS)[0]
    return np.isin(pieces, np.unique(pieces[seeds]))


def fillPreview(growth: Growth, preview: slicer.vtkMRMLSegmentationNode) -> None:
    """A segment of the preview has the ID, name and colour of the one that grows into it."""
    segmentation = preview.GetSegmentation()
    with slicer.util.NodeModify(preview):
        segmentation.RemoveAllSegments()
        for target, labelmap in growth.labelmaps():
            stroke, segment = growth.inputs.strokeOf(target), slicer.vtkSegment()
            structure = stroke.structure if stroke else target.structure
            segment.SetName(structure.name)
            segment.SetColor(structure.colour)
            segment.AddRepresentation(LABELMAP, labelmap)
            segmentation.AddSegment(segment, stroke.identifier if stroke else target.key)


def writeGrowth(growth: Growth, effect: Effect, withSurface: bool) -> None:
    """Add each object to its segment, as one step of the editor's undo. No input loses a voxel."""
    editorNode = effect.parameterSetNode()
    node = editorNode.GetSegmentationNode()
    giveWay = _overwritable(editorNode) - {stroke.identifier for stroke in growth.inputs.strokes}
    effect.saveStateForUndo()
    with _noIntensityMask(editorNode):
        for target, labelmap in growth.labelmaps():
            stroke, made = growth.inputs.strokeOf(target), target.structure
            grown = stroke.identifier if stroke else node.GetSegmentation().AddEmptySegment("", made.name, made.colour)
            # Masking is bypassed: the labels are masked already, and the editor's overwriting spares no input.
            for segmentID in sorted(giveWay):
                effect.modifySegmentByLabelmap(node, segmentID, labelmap, Effect.ModificationModeRemove, True)
            effect.modifySegmentByLabelmap(node, grown, labelmap, Effect.ModificationModeAdd, True)
    if withSurface and not node.GetSegmentation().ContainsRepresentation(SURFACE):
        node.CreateClosedSurfaceRepresentation()


@contextlib.contextmanager
def _noIntensityMask(editorNode: slicer.vtkMRMLSegmentEditorNode) -> Iterator[None]:
    """The editor applies that mask even where masking is bypassed."""
    wasOn = editorNode.GetSourceVolumeIntensityMask()
    with slicer.util.NodeModify(editorNode):
        editorNode.SetSourceVolumeIntensityMask(False)
        try:
            yield
        finally:
            editorNode.SetSourceVolumeIntensityMask(wasOn)


def _overwritable(editorNode: slicer.vtkMRMLSegmentEditorNode) -> set[str]:
    """The segments that the editor's "Modify other segments" lets a result cut into."""
    node, mode = editorNode.GetSegmentationNode(), editorNode.GetOverwriteMode()
    if mode == editorNode.OverwriteNone:
        return set()
    return set(segmentsOf(node)) - (hiddenSegments(node) if mode == editorNode.OverwriteVisibleSegments else set())
