"""Makes the smooth surfaces, and carries them through saving and loading.

Slicer saves a segmentation's voxels only, and builds coarser surfaces from them on loading. So each smooth surface is
also a model, which takes the place of Slicer's surface after an import, provided that the voxels are still the same.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import slicer
import vtk
from scipy import ndimage
from slicer.i18n import tr as _

import clsm.surface
from clsm.model.boxes import grown
from clsm.model.slices import COARSE
from clsm.strokes import Solution

from .Geometry import VoxelGrid, boxAround, readLabelmap
from .Strokes import LABELMAP, segmentsOf

SURFACE = "Closed surface"
MODEL_REFERENCE, MODEL_ATTRIBUTE = "CLSM.Surface", "CLSM.Surface.v1"

_MARGIN = 3  # The voxels around an object that shape its surface.
_LARGE, _BULKY = 1_000_000, 0.1
"""An object of more voxels, which fills this share of its box, gets its surface from every second one of them."""
_TOLERANCE_MM = 1e-3  # Files round positions.


@dataclass(frozen=True, eq=False)
class SolutionWithSurfaces(Solution):
    surfaces: Mapping[int, vtk.vtkPolyData] = field(default_factory=dict)


def surfacesOf(solution: Solution) -> Mapping[int, vtk.vtkPolyData]:
    return solution.surfaces if isinstance(solution, SolutionWithSurfaces) else {}


def addSurfaces(solution: Solution, labels: Iterable[int], ijkToRas: np.ndarray) -> SolutionWithSurfaces:
    """Add each object's zero level, or for graph cuts the border of its voxels. It may run in a worker thread."""
    surfaces, spacing = {}, np.linalg.norm(ijkToRas[:3, 2::-1], axis=0)
    whole = grown(boxAround(solution.labels), [_MARGIN] * 3, solution.labels.shape)
    for label in labels:
        mask, steps = solution.labels[whole] == label, np.ones(3, int)
        if (count := np.count_nonzero(mask)) > _LARGE and count > _BULKY * mask[boxAround(mask)].size:
            steps[spacing < COARSE * spacing.min()] = 2
        box = tuple(slice(side.start, side.stop, step) for side, step in zip(whole, steps.tolist(), strict=True))
        if solution.level_set and count:
            levelSet = solution.level_set(label)[box].copy()  # The level set of the whole grid can go at once.
        else:
            levelSet = np.float32(0.5) - (solution.labels[box] == label)
        matrix = VoxelGrid(mask.shape, ijkToRas).part([side.start for side in box], mask.shape).matrix
        surfaces[label] = clsm.surface.surface(levelSet, matrix @ np.diag([*steps[::-1], 1]))
    return SolutionWithSurfaces(**{**vars(solution), "surfaces": surfaces})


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


def restoreSurfaces() -> None:
    """Call it after a scene is loaded."""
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
