"""Carries the smooth surfaces through saving and loading.

Slicer saves a segmentation's voxels only, and builds coarser surfaces from them on loading. So each smooth surface is
also a model, which takes the place of Slicer's surface after an import, provided that the voxels are still the same.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable

import numpy as np
import slicer
import vtk
from scipy import ndimage
from slicer.i18n import tr as _

from .Geometry import readLabelmap
from .Strokes import LABELMAP, segmentsOf

SURFACE = "Closed surface"
MODEL_REFERENCE, MODEL_ATTRIBUTE = "CLSM.Surface", "CLSM.Surface.v1"

_TOLERANCE_MM = 1e-3  # Files round positions.


def keepSurfaces(output: slicer.vtkMRMLSegmentationNode, segmentIDs: Iterable[str]) -> None:
    """Copy these segments' surfaces into models that are not on show, and remove the output's other such models."""
    earlier, kept = _models(output), []
    for segmentID in segmentIDs:
        segment = segmentsOf(output)[segmentID]
        surface, source = segment.GetRepresentation(SURFACE), _sourceOf(output, segmentID)
        if surface is None or source is None:
            continue
        model = next((each for each in earlier if _noteOf(each).get("segment") == segmentID), None)
        if model is None:
            name = _("{output}: {segment}").format(output=output.GetName(), segment=segment.GetName())
            model = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLModelNode", name)
            model.CreateDefaultDisplayNodes()
            model.GetDisplayNode().SetVisibility(False)
            model.GetDisplayNode().SetColor(segment.GetColor())
            output.AddNodeReferenceID(MODEL_REFERENCE, model.GetID())
        model.SetAndObservePolyData(_copy(surface))
        model.SetAndObserveTransformNodeID(output.GetTransformNodeID())
        digest, matrix = source
        note = {"segment": segmentID, "voxels": digest, "matrix": matrix.tolist()}
        model.SetAttribute(MODEL_ATTRIBUTE, json.dumps(note))
        kept.append(model)
    for model in earlier:
        if model not in kept:
            slicer.mrmlScene.RemoveNode(model)


def restoreAfterImports() -> None:
    """Call it once Slicer has started. It works whether or not the panel is ever opened."""
    slicer.mrmlScene.AddObserver(slicer.vtkMRMLScene.EndImportEvent, _restore)
    _restore()  # A scene may have been named on the command line.


def _restore(*event: object) -> None:
    for output in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
        for model in _models(output):
            surface = model.GetPolyData()
            if surface and surface.GetNumberOfPoints() and (segment := _unchangedSegment(output, _noteOf(model))):
                segment.AddRepresentation(SURFACE, _copy(surface))


def _unchangedSegment(output: slicer.vtkMRMLSegmentationNode, note: dict) -> slicer.vtkSegment | None:
    segment = segmentsOf(output).get(note.get("segment", ""))
    if segment is None or segment.GetRepresentation(SURFACE) is None:
        return None
    source = _sourceOf(output, note["segment"])
    if source is None or source[0] != note.get("voxels"):
        return None
    return segment if np.allclose(source[1], note["matrix"], atol=_TOLERANCE_MM) else None


def _sourceOf(output: slicer.vtkMRMLSegmentationNode, segmentID: str) -> tuple[str, np.ndarray] | None:
    """A digest of the segment's voxels within their box, and the matrix that places the box. None if it is empty."""
    segment = segmentsOf(output)[segmentID]
    labels, grid = readLabelmap(segment.GetRepresentation(LABELMAP))
    mask = labels == segment.GetLabelValue()
    for box in ndimage.find_objects(mask.view(np.uint8)):
        digest = hashlib.sha256(repr(mask[box].shape).encode() + mask[box].tobytes())
        return digest.hexdigest(), grid.part([side.start for side in box], mask[box].shape).matrix
    return None


def _models(output: slicer.vtkMRMLSegmentationNode) -> list[slicer.vtkMRMLModelNode]:
    count = output.GetNumberOfNodeReferences(MODEL_REFERENCE)
    return [model for number in range(count) if (model := output.GetNthNodeReference(MODEL_REFERENCE, number))]


def _noteOf(model: slicer.vtkMRMLModelNode) -> dict:
    try:
        return json.loads(model.GetAttribute(MODEL_ATTRIBUTE) or "{}")
    except ValueError:
        return {}


def _copy(surface: vtk.vtkPolyData) -> vtk.vtkPolyData:
    """Slicer rebuilds a segment's surface in place."""
    copy = vtk.vtkPolyData()
    copy.DeepCopy(surface)
    return copy
