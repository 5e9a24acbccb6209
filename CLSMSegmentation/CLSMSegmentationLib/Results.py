"""Writes labels into a segmentation node. Only earlier results, and the segments being corrected, are replaced."""

from __future__ import annotations

from dataclasses import replace
from urllib.parse import quote

import slicer
import vtk
from slicer.i18n import tr as _

import clsm
from clsm.strokes import ROLE_TAG, Solution

from .Geometry import movedLabelmap, transformBetween
from .Job import Job, Target
from .Roles import tagOf
from .Start import START_REFERENCE
from .Strokes import LABELMAP, isSegmentation, segmentsOf
from .Surfaces import SURFACE, keepSurfaces, surfacesOf

RESULT_TAG = "CLSM.Result.v1"
CREDIT_TAG = "CLSM.Credit"
STROKES_REFERENCE = "CLSM.Strokes"
FILL_OPACITY = 0.15  # The image and the strokes show through a result.
_WALL_ID, _WALL_OPACITY_3D = "CLSM_myocardium", 0.4  # The cavity shows through the myocardium.


def checkOutput(output: slicer.vtkMRMLNode | None, job: Job) -> None:
    if output is None:
        return
    if not isSegmentation(output) or output.GetScene() is None:
        raise clsm.InputError(
            _("The output must be a segmentation in the scene. Choose one, or let a new one be made.")
        )
    if output is job.strokesNode:
        raise clsm.InputError(_("The output is the segmentation that holds the strokes. Choose another output."))
    segmentation = output.GetSegmentation()
    if segmentation.GetNumberOfSegments() and segmentation.GetSourceRepresentationName() != LABELMAP:
        raise clsm.InputError(
            _("'{name}' holds surfaces, which writing voxels into it would alter. Choose another output.").format(
                name=output.GetName()
            )
        )
    if job.guide and output is job.guide.node:
        raise clsm.InputError(_("The output is the segmentation that guides the other frames. Choose another output."))
    if job.start and output is job.start.node and not job.start.isOnGrid:
        raise clsm.InputError(
            _("'{name}' is not on the volume's grid, so all of it would change. Choose another output.").format(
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
    cine, labels, surfaces = job.cine, solution.labels, surfacesOf(solution)
    isNew = output is None or bool(cine and job.tracks and not cine.holds(output))
    if output is None or isNew:
        output = _newOutput(job)
    strokesNode = job.strokesNode if job.strokesNode and job.strokesNode.GetScene() else None
    sameStrokes = output.GetNodeReference(STROKES_REFERENCE) is strokesNode
    output.SetNodeReferenceID(STROKES_REFERENCE, strokesNode.GetID() if strokesNode else None)
    output.CreateDefaultDisplayNodes()

    if cine and cine.holds(output):
        for frame, onFrame in enumerate(labels) if job.tracks else [(job.frame, labels)]:
            node = cine.frameToWrite(output, frame)
            if onFrame.any() or segmentsOf(node) or not job.start:
                _write(node, output, job, replace(solution, labels=onFrame), sameStrokes)
        cine.wrote(output)
    else:
        earlier = earlierResults(output).keys()
        replaced = earlier if sameStrokes else earlier & {_key(target) for target in job.targets}
        if not job.start and len(replaced) == output.GetSegmentation().GetNumberOfSegments():
            _follow(output, job.volume)  # Nothing else would move with it.
        written = _write(output, output, job, solution, sameStrokes)
        keepSurfaces(output, [written[label] for label in surfaces])
    if isNew and job.plan.heart and _WALL_ID in segmentsOf(output):
        output.GetDisplayNode().SetSegmentOpacity3D(_WALL_ID, _WALL_OPACITY_3D)
    if surfaces:
        output.GetDisplayNode().SetPreferredDisplayRepresentationName3D(SURFACE)
    return output


def _newOutput(job: Job) -> slicer.vtkMRMLSegmentationNode:
    cine, original = job.cine, job.start.node if job.start else None
    if original:
        name = _("{name} corrected").format(name=original.GetName())
    else:
        name = _("{name} segmentation").format(
            name=(cine.browser.GetSequenceNode(job.volume) if cine else job.volume).GetName()
        )
    output = newSegmentation(name, job.volume)
    output.GetDisplayNode().SetOpacity2DFill(FILL_OPACITY)
    if cine:
        cine.adopt(output)
    if original and isSegmentation(original):
        output.SetNodeReferenceID(START_REFERENCE, original.GetID())
        output.SetAndObserveTransformNodeID(original.GetTransformNodeID())
        if cine and cine.holds(original):
            for frame, stored in enumerate(cine.frames(original)):
                if stored:
                    _copySegments(stored, cine.frameToWrite(output, frame), job)
        else:
            _copySegments(original, cine.frameToWrite(output, job.frame) if cine else output, job)
        if cine:
            cine.wrote(output)  # Else the next change of the empty proxy would be saved over its frame.
        _copyLook(original, output)
    return output


def _copyLook(source: slicer.vtkMRMLSegmentationNode, node: slicer.vtkMRMLSegmentationNode) -> None:
    old, new = source.GetDisplayNode(), node.GetDisplayNode()
    for segmentID in segmentsOf(source) if old else ():
        new.SetSegmentVisibility(segmentID, old.GetSegmentVisibility(segmentID))
        new.SetSegmentOpacity3D(segmentID, old.GetSegmentOpacity3D(segmentID))


def _copySegments(source: slicer.vtkMRMLSegmentationNode, node: slicer.vtkMRMLSegmentationNode, job: Job) -> None:
    copy = slicer.vtkSegmentation()
    copy.DeepCopy(source.GetSegmentation())
    node.SetAndObserveSegmentation(copy)
    if copy.GetSourceRepresentationName() != LABELMAP or (job.start and not job.start.isOnGrid):
        geometry = slicer.vtkSegmentationConverter.SerializeImageGeometry(
            slicer.util.vtkMatrixFromArray(job.grid.matrix), job.volume.GetImageData()
        )
        copy.SetConversionParameter(slicer.vtkSegmentationConverter.GetReferenceImageGeometryParameterName(), geometry)
        copy.CreateRepresentation(LABELMAP)


def _key(target: Target) -> str:
    return quote(target.key, safe="")  # A segmentation file separates tags with ":" and "|".


def earlierResults(node: slicer.vtkMRMLSegmentationNode) -> dict[str, str]:
    """The segment ID for each key. A result that was given a role has become a stroke, and is left alone."""
    results: dict[str, str] = {}
    for segmentID, segment in segmentsOf(node).items():
        if tagOf(segment, RESULT_TAG) and tagOf(segment, ROLE_TAG) in ("", "unused"):
            results.setdefault(tagOf(segment, RESULT_TAG), segmentID)
    return results


def _write(
    node: slicer.vtkMRMLSegmentationNode,
    output: slicer.vtkMRMLSegmentationNode,
    job: Job,
    solution: Solution,
    sameStrokes: bool,
) -> dict[int, str]:
    """Write into `node`, which is the output or one of its frames. Returns each label's segment ID.

    An earlier result of an object that is gone is removed if it came from the same strokes. Else it becomes an
    ordinary segment.
    """
    segmentation, earlier = node.GetSegmentation(), earlierResults(node)
    surfaces, hadSurface = surfacesOf(solution), segmentation.ContainsRepresentation(SURFACE)
    segmentation.SetSourceRepresentationName(LABELMAP)
    own: set[str] = set()  # The start's segments, where the output is the start or a copy of it.
    if job.start and job.start.node in (output, output.GetNodeReference(START_REFERENCE)):
        own = segmentsOf(job.start.node).keys() & segmentsOf(node).keys()
    earlier = {key: segmentID for key, segmentID in earlier.items() if segmentID not in own}
    written = {each.label: each.origin if each.origin in own else earlier.pop(_key(each), "") for each in job.targets}
    for segmentID in earlier.values():
        if sameStrokes:
            segmentation.RemoveSegment(segmentID)
        else:
            segmentation.GetSegment(segmentID).RemoveTag(RESULT_TAG)
    kept = [each.GetRepresentation(LABELMAP) for name, each in segmentsOf(node).items() if name not in written.values()]
    for segmentID in filter(None, written.values()):
        if any(segmentation.GetSegment(segmentID).GetRepresentation(LABELMAP) is layer for layer in kept):
            segmentation.ClearSegment(segmentID)

    toOutput = transformBetween(job.volume, output)
    layer = movedLabelmap(solution.labels, job.grid, toOutput)
    with slicer.util.NodeModify(node):
        for target in job.targets:
            segment = segmentation.GetSegment(written[target.label]) if written[target.label] else newSegment(target)
            segment.SetLabelValue(target.label)
            segment.AddRepresentation(LABELMAP, layer)
            if solution.credit:
                segment.SetTag(CREDIT_TAG, solution.credit)
            elif not job.original:
                segment.RemoveTag(CREDIT_TAG)
            written[target.label] = written[target.label] or _addSegment(segmentation, segment, target)
        for segmentID in written.values():
            segmentation.GetSegment(segmentID).RemoveRepresentation(SURFACE)
        for label, surface in surfaces.items():
            if surface.GetNumberOfPoints():
                segmentation.GetSegment(written[label]).AddRepresentation(SURFACE, _moved(surface, toOutput))
        if hadSurface or surfaces:
            segmentation.CreateRepresentation(SURFACE)  # Only for the segments that have none.
    segmentation.InvokeEvent(segmentation.SourceRepresentationModified)
    return written


def newSegment(target: Target) -> slicer.vtkSegment:
    segment = slicer.vtkSegment()
    segment.SetName(target.structure.name)
    segment.SetColor(target.structure.colour)
    segment.SetLabelValue(target.label)
    segment.SetTag(segment.GetTerminologyEntryTagName(), target.structure.terminology)
    return segment


def segmentIDFor(target: Target) -> str:
    """It is the same on all frames of a cine, as a segment's visibility is kept by ID."""
    return f"CLSM_{_key(target)}"


def _addSegment(segmentation: slicer.vtkSegmentation, segment: slicer.vtkSegment, target: Target) -> str:
    segmentID = segmentIDFor(target)
    while segmentation.GetSegment(segmentID):
        segmentID += "_"
    segment.SetTag(RESULT_TAG, _key(target))
    segmentation.AddSegment(segment, segmentID)
    return segmentID


def _moved(surface: vtk.vtkPolyData, transform: vtk.vtkAbstractTransform) -> vtk.vtkPolyData:
    move = vtk.vtkTransformPolyDataFilter()
    move.SetInputData(surface)
    move.SetTransform(transform)
    move.Update()
    return move.GetOutput()
