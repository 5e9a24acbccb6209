"""Writes a result into the segments that it grew from, through the Segment Editor."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import slicer
from scipy import ndimage

from clsm.strokes import Solution
from CLSMSegmentationLib.Geometry import VoxelGrid, boxAround, makeLabelmap
from CLSMSegmentationLib.Results import CREDIT_TAG
from CLSMSegmentationLib.Strokes import hiddenSegments, segmentsOf
from CLSMSegmentationLib.Surfaces import SURFACE

from .EditorJob import EditorJob, Effect


def writeGrowth(job: EditorJob, solution: Solution, effect: Effect, withSurface: bool) -> None:
    """Add each object to its segment, as one step of the editor's undo. No input loses a voxel."""
    editorNode = effect.parameterSetNode()
    node, whole = editorNode.GetSegmentationNode(), boxAround(solution.labels)
    labels, corner = solution.labels[whole], [side.start + by for side, by in zip(whole, job.corner, strict=True)]
    boxes = dict(enumerate(ndimage.find_objects(labels), 1))
    giveWay = _overwritable(editorNode) - {stroke.identifier for stroke in (*job.plan.labels, *job.plan.initial)}
    giveWay -= {target.origin for target in job.targets}
    effect.saveStateForUndo()
    with _noIntensityMask(editorNode):
        for target in job.targets:
            if not (box := boxes.get(target.label)):
                continue
            # With the origin of the editor's grid, Slicer merges it without resampling.
            start = [side.start + by for side, by in zip(box, corner, strict=True)]
            labelmap = makeLabelmap(labels[box] == target.label, start, VoxelGrid(labels.shape, job.editorMatrix))
            grown = target.origin or node.GetSegmentation().AddEmptySegment(
                "", target.structure.name, target.structure.colour
            )
            # Masking is bypassed: the labels are masked already, and the editor's overwriting spares no input.
            for segmentID in sorted(giveWay):
                effect.modifySegmentByLabelmap(node, segmentID, labelmap, Effect.ModificationModeRemove, True)
            effect.modifySegmentByLabelmap(node, grown, labelmap, Effect.ModificationModeAdd, True)
            if solution.credit:
                node.GetSegmentation().GetSegment(grown).SetTag(CREDIT_TAG, solution.credit)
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
