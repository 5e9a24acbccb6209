"""A snapshot of what a Segment Editor asks for, on the segmentation's own grid."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
import clsm.validation
from CLSMSegmentationLib.Geometry import Grid, makeLabelmap, readLabelmap, transformBetween
from CLSMSegmentationLib.Job import buildProblem
from CLSMSegmentationLib.Roles import HEART_LABELS, ROLE_TAG, Role, tagOf
from CLSMSegmentationLib.Solving import Options, Problem, Target
from CLSMSegmentationLib.Strokes import LABELMAP, Stroke, listStrokes, placeStrokes, segmentsOf

Effect: TypeAlias = slicer.qSlicerSegmentEditorAbstractEffect


@dataclass(frozen=True, eq=False)
class Inputs:
    """Copies, so that a worker thread may read them.

    Attributes:
        strokes: The painted segments that take part.
        editable: Where the editor's masking allows a change, or None for everywhere.
        corner: The [k, j, i] index of the arrays' first voxel in the editor's grid, and `matrix` places that grid.
        note: What the user should know about how the segments were read.
    """

    problem: Problem
    strokes: list[Stroke]
    image: np.ndarray
    editable: np.ndarray | None
    corner: tuple[int, ...]
    matrix: np.ndarray
    note: str

    def strokeOf(self, target: Target) -> Stroke | None:
        """The segment that grows into the target. An object that has only an initial contour has none."""
        growing = (stroke for stroke in self.strokes if stroke.role not in (Role.INITIAL, Role.OUTSIDE))
        return next((stroke for stroke in growing if target.key in (stroke.identifier, stroke.role.value)), None)

    def labelmap(self, voxels: np.ndarray, box: tuple[slice, ...]) -> slicer.vtkOrientedImageData:
        """It has the origin of the editor's grid, so Slicer merges it without resampling."""
        start = [side.start + by for side, by in zip(box, self.corner, strict=True)]
        return makeLabelmap(voxels, start, Grid(self.image.shape, self.matrix))


def candidates(editorNode: slicer.vtkMRMLSegmentEditorNode, leftOut: Collection[str]) -> list[Stroke]:
    """The segments that may take part. As in Grow from seeds, each is an object unless its role or name says more."""
    node = editorNode.GetSegmentationNode()
    if node is None:
        return []
    isInsideOne = editorNode.GetMaskMode() == node.EditAllowedInsideSingleSegment
    segments, strokes = segmentsOf(node), []
    for stroke in listStrokes(node):
        if stroke.identifier in leftOut or (isInsideOne and stroke.identifier == editorNode.GetMaskSegmentID()):
            continue
        isUndecided = stroke.role is Role.UNUSED and not tagOf(segments[stroke.identifier], ROLE_TAG)
        strokes.append(replace(stroke, role=Role.OBJECT) if isUndecided else stroke)
    return strokes


def hiddenSegments(node: slicer.vtkMRMLSegmentationNode | None) -> frozenset[str]:
    display = node.GetDisplayNode() if node else None
    return (
        frozenset(each for each in segmentsOf(node) if not display.GetSegmentVisibility(each))
        if display
        else frozenset()
    )


def stateOf(effect: Effect, leftOut: Collection[str]) -> tuple:
    """Changes whenever `readInputs` would give something else. It reads no voxels."""
    editorNode = effect.parameterSetNode()
    node, volume = editorNode.GetSegmentationNode(), editorNode.GetSourceVolumeNode()
    labelmaps = [segment.GetRepresentation(LABELMAP) for segment in segmentsOf(node).values()]
    placed = [each.GetParentTransformNode() for each in (node, volume)]
    matrix, image = vtk.vtkMatrix4x4(), volume.GetImageData()
    volume.GetIJKToRASMatrix(matrix)
    byVisibility = (node.EditAllowedInsideVisibleSegments, node.EditAllowedOutsideVisibleSegments)
    return (
        [
            (stroke.identifier, stroke.value, stroke.role, stroke.structure)
            for stroke in candidates(editorNode, leftOut)
        ],
        [labelmap.GetMTime() if labelmap else 0 for labelmap in labelmaps],
        _chosenGeometry(node),
        [(transform.GetID(), transform.GetTransformToWorldMTime()) if transform else None for transform in placed],
        image.GetMTime() if image else 0,
        slicer.util.arrayFromVTKMatrix(matrix).tobytes(),
        editorNode.GetMaskMode(),
        hiddenSegments(node) if editorNode.GetMaskMode() in byVisibility else None,
        _intensityRange(editorNode),
    )


def readInputs(effect: Effect, leftOut: Collection[str], options: Options) -> Inputs:
    """Raises clsm.InputError if there is nothing to solve."""
    editorNode = effect.parameterSetNode()
    node = editorNode.GetSegmentationNode()
    source = _sourceImage(effect)
    image, grid = readLabelmap(source)

    used = [stroke for stroke in candidates(editorNode, leftOut) if stroke.role is not Role.UNUSED]
    strokes, note = _reconcile(placeStrokes(used, node, vtk.vtkGeneralTransform(), grid))
    if all(stroke.role is Role.OUTSIDE for stroke in strokes):
        raise clsm.InputError(_("There is nothing to grow. Paint a stroke inside the object, with a visible segment."))
    if image.min() == image.max():
        raise clsm.InputError(_("The source volume is blank here. Choose the volume that you painted on."))
    return Inputs(
        buildProblem({0: strokes}, grid, options, False),
        strokes,
        image.copy(),
        _editable(editorNode, source),
        source.GetExtent()[4::-2],
        _matrixOf(source),
        note,
    )


def _sourceImage(effect: Effect) -> slicer.vtkOrientedImageData:
    """The volume on the segmentation's grid. The editor keeps one too, but not up to date with edited transforms."""
    editorNode = effect.parameterSetNode()
    node, volume = editorNode.GetSegmentationNode(), editorNode.GetSourceVolumeNode()
    grid, toSegmentation = Grid.ofVolume(volume), transformBetween(volume, node)
    image, reference, source = (slicer.vtkOrientedImageData() for each in range(3))
    image.SetDimensions(grid.shape[::-1])
    image.GetPointData().SetScalars(volume.GetImageData().GetPointData().GetScalars())
    image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(grid.matrix))

    editorGrid = effect.referenceGeometryImage()
    reference.ShallowCopy(image if editorGrid is None or editorGrid.IsEmpty() else editorGrid)
    if not _chosenGeometry(node):  # Then the editor's grid ends at the strokes.
        corners = itertools.product(*((0, size - 1) for size in image.GetDimensions()), [1])
        points = [[*toSegmentation.TransformPoint((grid.matrix @ corner)[:3]), 1] for corner in corners]
        indices = np.linalg.solve(_matrixOf(reference), np.transpose(points))[:3]
        ends = np.rint(np.hstack([indices, np.reshape(reference.GetExtent(), (3, 2))])).astype(int).tolist()
        reference.SetExtent([end(each) for each in ends for end in (min, max)])
    clsm.validation.check_size(reference.GetDimensions()[::-1])
    slicer.vtkOrientedImageDataResample.ResampleOrientedImageToReferenceOrientedImage(
        image, reference, source, True, False, toSegmentation, volume.GetImageBackgroundScalarComponentAsDouble(0)
    )
    return source


def _chosenGeometry(node: slicer.vtkMRMLSegmentationNode) -> str:
    name = slicer.vtkSegmentationConverter.GetReferenceImageGeometryParameterName()
    return node.GetSegmentation().GetConversionParameter(name)


def _matrixOf(image: slicer.vtkOrientedImageData) -> np.ndarray:
    matrix = vtk.vtkMatrix4x4()
    image.GetImageToWorldMatrix(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def _reconcile(strokes: list[Stroke]) -> tuple[list[Stroke], str]:
    """Segments are objects by default here, so they give way to the roles that the engine cannot mix them with."""
    roles = [stroke.role for stroke in strokes]
    becomes, note = {}, ""
    if HEART_LABELS.keys() & roles and {Role.OBJECT, Role.INSIDE} & set(roles):
        becomes = dict.fromkeys(HEART_LABELS, Role.OBJECT)
        note = _("The heart's shape is not used, as not every segment is a part of the heart or outside.")
    elif Role.INITIAL in roles and roles.count(Role.OBJECT) == 1 and Role.INSIDE not in roles:
        becomes = {Role.OBJECT: Role.INSIDE}
    return [replace(stroke, role=becomes.get(stroke.role, stroke.role)) for stroke in strokes], note


def _intensityRange(editorNode: slicer.vtkMRMLSegmentEditorNode) -> tuple[float, float] | None:
    return editorNode.GetSourceVolumeIntensityMaskRange() if editorNode.GetSourceVolumeIntensityMask() else None


def _editable(editorNode: slicer.vtkMRMLSegmentEditorNode, source: slicer.vtkOrientedImageData) -> np.ndarray | None:
    node, limits = editorNode.GetSegmentationNode(), _intensityRange(editorNode)
    if editorNode.GetMaskMode() == node.EditAllowedEverywhere and limits is None:
        return None
    locked = slicer.vtkOrientedImageData()
    byIntensity = (source, list(limits)) if limits else ()
    maskSegmentID = editorNode.GetMaskSegmentID() or ""
    if not node.GenerateEditMask(locked, editorNode.GetMaskMode(), source, "", maskSegmentID, *byIntensity):
        raise clsm.InputError(_("The editable area cannot be worked out. Choose another under Masking."))
    return readLabelmap(locked)[0] == 0
