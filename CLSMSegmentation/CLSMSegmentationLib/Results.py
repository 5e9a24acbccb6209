"""Writes labels into a segmentation node. Only segments that an earlier run wrote are ever replaced."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from urllib.parse import quote

import numpy as np
import slicer
import vtk
from scipy import ndimage
from slicer.i18n import tr as _

import clsm

from .Geometry import transformBetween
from .Job import Job
from .Resampling import movedLabelmap
from .Roles import ROLE_TAG, tagOf
from .Solving import Solution, Target
from .Strokes import LABELMAP, segmentsOf
from .Surfaces import SURFACE, keepSurfaces

RESULT_TAG = "CLSM.Result.v1"
STROKES_REFERENCE = "CLSM.Strokes"


def checkOutput(output: slicer.vtkMRMLNode | None, strokesNode: slicer.vtkMRMLNode) -> None:
    if output is None:
        return
    if not isinstance(output, slicer.vtkMRMLSegmentationNode) or output.GetScene() is None:
        raise clsm.InputError(
            _("The output must be a segmentation in the scene. Choose one, or let a new one be made.")
        )
    if output is strokesNode:
        raise clsm.InputError(_("The output is the segmentation that holds the strokes. Choose another output."))
    segmentation = output.GetSegmentation()
    if segmentation.GetNumberOfSegments() and segmentation.GetSourceRepresentationName() != LABELMAP:
        raise clsm.InputError(
            _("'{name}' holds surfaces, which writing voxels into it would alter. Choose another output.").format(
                name=output.GetName()
            )
        )


def newSegmentation(name: str, volume: slicer.vtkMRMLScalarVolumeNode) -> slicer.vtkMRMLSegmentationNode:
    """An empty segmentation on the volume's grid and under its transform."""
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", slicer.mrmlScene.GenerateUniqueName(name))
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetPreferredDisplayRepresentationName2D(LABELMAP)
    _follow(node, volume)
    return node


def _follow(node: slicer.vtkMRMLSegmentationNode, volume: slicer.vtkMRMLScalarVolumeNode) -> None:
    node.SetAndObserveTransformNodeID(volume.GetTransformNodeID())
    node.SetReferenceImageGeometryParameterFromVolumeNode(volume)


def writeResult(
    job: Job, solution: Solution, output: slicer.vtkMRMLSegmentationNode | None
) -> slicer.vtkMRMLSegmentationNode:
    """Update `output`, or a new node. For a cine, a new node has a version for each frame."""
    cine = job.cine
    if output is None or (cine and job.tracks and not cine.holds(output)):
        name = cine.browser.GetSequenceNode(job.volume).GetName() if cine else job.volume.GetName()
        output = newSegmentation(_("{name} segmentation").format(name=name), job.volume)
        if cine:
            cine.adopt(output)
    sameStrokes = output.GetNodeReference(STROKES_REFERENCE) is job.strokesNode
    output.SetNodeReferenceID(STROKES_REFERENCE, job.strokesNode.GetID() if job.strokesNode.GetScene() else None)
    output.CreateDefaultDisplayNodes()

    if cine and cine.holds(output):
        frames = dict(enumerate(solution.labels)) if job.tracks else {job.frame: solution.labels}
        toOutput = transformBetween(job.volume, output)
        for frame, labels in frames.items():
            _write(cine.frameToWrite(output, frame), job, labels, solution.surfaces, toOutput, sameStrokes)
        cine.wrote(output)
    else:
        replaced = _earlierResults(output).keys() if sameStrokes else _earlierResults(output).keys() & _keys(job)
        if len(replaced) == output.GetSegmentation().GetNumberOfSegments():  # Nothing else would move with it.
            _follow(output, job.volume)
        toOutput = transformBetween(job.volume, output)
        written = _write(output, job, solution.labels, solution.surfaces, toOutput, sameStrokes)
        keepSurfaces(output, [written[label] for label in solution.surfaces])
    if solution.surfaces:
        output.GetDisplayNode().SetPreferredDisplayRepresentationName3D(SURFACE)
    return output


class Preview:
    """Outlines a solution, in a node that is neither listed nor saved."""

    def __init__(self) -> None:
        self._nodes: list[slicer.vtkMRMLNode] = []

    @property
    def node(self) -> slicer.vtkMRMLSegmentationNode | None:
        return self._nodes[-1] if self._nodes and all(node.GetScene() for node in self._nodes) else None

    def show(self, job: Job, solution: Solution) -> None:
        with self.changing() as node:
            _follow(node, job.volume)
            written = _write(node, job, solution.labels, {}, transformBetween(job.volume, node), sameStrokes=True)
            for target in job.problem.targets:
                node.GetSegmentation().GetSegment(written[target.label]).SetColor(target.previewColour)

    def hide(self) -> None:
        while self._nodes:
            node = self._nodes.pop()
            if node.GetScene():
                node.GetScene().RemoveNode(node)

    @contextlib.contextmanager
    def changing(self) -> Iterator[slicer.vtkMRMLSegmentationNode]:
        """The node, made if it is missing. Change its segments and its display only in here.

        Slicer logs an error for each change of a segmentation without a subject hierarchy item, and it saves the item
        even of a node that it does not save. So the preview has an item only while it changes.
        """
        node = self.node or self._create()
        hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
        item = hierarchy.CreateItem(hierarchy.GetSceneItemID(), node)
        try:
            node.SetAndObserveDisplayNodeID(self._nodes[0].GetID())
            yield node
        finally:
            segmentation = node.GetSegmentation()
            node.SetAndObserveSegmentation(slicer.vtkSegmentation())  # The item would take the segments with it.
            hierarchy.RemoveItem(item, False, False)
            node.SetAndObserveSegmentation(segmentation)

    def _create(self) -> slicer.vtkMRMLSegmentationNode:
        self.hide()
        display, preview = self._nodes = [slicer.vtkMRMLSegmentationDisplayNode(), slicer.vtkMRMLSegmentationNode()]
        preview.SetName("CLSM preview")
        display.SetOpacity2DFill(0.15)
        for node in self._nodes:
            node.SetHideFromEditors(True)
            node.SetSaveWithScene(False)
            slicer.mrmlScene.AddNode(node)
        return preview


def _key(target: Target) -> str:
    return quote(target.key, safe="")  # A segmentation file separates tags with ":" and "|".


def _keys(job: Job) -> set[str]:
    return {_key(target) for target in job.problem.targets}


def _earlierResults(node: slicer.vtkMRMLSegmentationNode) -> dict[str, str]:
    """The segment ID for each key. A result that was given a role has become a stroke, and is left alone."""
    results: dict[str, str] = {}
    for segmentID, segment in segmentsOf(node).items():
        if tagOf(segment, RESULT_TAG) and tagOf(segment, ROLE_TAG) in ("", "unused"):
            results.setdefault(tagOf(segment, RESULT_TAG), segmentID)
    return results


def _write(
    node: slicer.vtkMRMLSegmentationNode,
    job: Job,
    labels: np.ndarray,
    surfaces: Mapping[int, vtk.vtkPolyData],
    toNode: vtk.vtkAbstractTransform,
    sameStrokes: bool,
) -> dict[int, str]:
    """Returns each label's segment ID.

    An earlier result of an object that is gone is removed if it came from the same strokes. Else it becomes an
    ordinary segment.
    """
    segmentation, earlier = node.GetSegmentation(), _earlierResults(node)
    hadSurface = segmentation.ContainsRepresentation(SURFACE)
    segmentation.SetSourceRepresentationName(LABELMAP)
    boxes = dict(enumerate(ndimage.find_objects(labels), 1))
    written = {}
    for target in job.problem.targets:
        box = boxes.get(target.label) or (slice(0, 1),) * 3
        labelmap = movedLabelmap(labels[box] == target.label, [side.start for side in box], job.grid, toNode)
        if segmentID := earlier.pop(_key(target), ""):
            segmentation.SeparateSegmentLabelmap(segmentID)  # Else segments in the same layer could be resampled.
            slicer.vtkSlicerSegmentationsModuleLogic.SetBinaryLabelmapToSegment(labelmap, node, segmentID)
        written[target.label] = segmentID or _addSegment(segmentation, target, labelmap)
    for segmentID in earlier.values():
        if sameStrokes:
            segmentation.RemoveSegment(segmentID)
        else:
            segmentation.GetSegment(segmentID).RemoveTag(RESULT_TAG)

    if hadSurface or surfaces:
        segmentation.CreateRepresentation(SURFACE)
    for label, surface in surfaces.items():
        move = vtk.vtkTransformPolyDataFilter()
        move.SetInputData(surface)
        move.SetTransform(toNode)
        if surface.GetNumberOfPoints():
            move.Update()
            segmentation.GetSegment(written[label]).AddRepresentation(SURFACE, move.GetOutput())
    return written


def _addSegment(segmentation: slicer.vtkSegmentation, target: Target, labelmap: slicer.vtkOrientedImageData) -> str:
    """The ID is the same on all frames of a cine, as a segment's visibility is kept by ID."""
    segmentID = f"CLSM_{_key(target)}"
    while segmentation.GetSegment(segmentID):
        segmentID += "_"
    segment = slicer.vtkSegment()
    segment.SetName(target.structure.name)
    segment.SetColor(target.structure.colour)
    segment.SetTag(segment.GetTerminologyEntryTagName(), target.structure.terminology)
    segment.SetTag(RESULT_TAG, _key(target))
    segment.AddRepresentation(LABELMAP, labelmap)
    segmentation.AddSegment(segment, segmentID)
    return segmentID
