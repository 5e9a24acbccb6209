"""A snapshot of what a Segment Editor asks for, on the segmentation's own grid."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

import clsm
import clsm.validation
from clsm.strokes import HEART_LABELS, Options, Role, Solution, Stroke, make_plan
from CLSMSegmentationLib.Geometry import VoxelGrid, readLabelmap, transformBetween
from CLSMSegmentationLib.Job import Job, Target, withRoles
from CLSMSegmentationLib.Start import START_REFERENCE
from CLSMSegmentationLib.Strokes import LABELMAP, hiddenSegments, listStrokes, placeStrokes, segmentsOf

from .Masking import withinMask
from .Surroundings import unnamedBackground

Effect: TypeAlias = slicer.qSlicerSegmentEditorAbstractEffect


@dataclass(frozen=True, eq=False, kw_only=True)
class EditorJob(Job):
    """Each target's `origin` is the segment that grows into it. An object with only an initial contour has none.

    Attributes:
        source: The volume on the segmentation's grid. `image` is a copy of its voxels.
        editable: Where the editor's masking allows a change, or None for everywhere.
        corner: The [k, j, i] index of the image's first voxel in the editor's grid, which `editorMatrix` places.
    """

    growsInPlace: ClassVar[bool] = True

    source: slicer.vtkOrientedImageData
    image: np.ndarray
    editable: np.ndarray | None
    corner: tuple[int, ...]
    editorMatrix: np.ndarray

    def copyImage(self) -> np.ndarray:
        return self.image

    def solver(self, image: np.ndarray) -> Callable[..., Solution]:
        unmasked, plan, editable = super().solver(image), self.plan, self.editable

        def masked(**keywords: Any) -> Solution:
            solution = unmasked(**keywords)
            return (
                solution if editable is None else replace(solution, labels=withinMask(solution.labels, plan, editable))
            )

        return masked

    def whatWasLost(self) -> str:
        """Any change of the inputs gives a new job before this one is written."""
        return ""


def candidates(editorNode: slicer.vtkMRMLSegmentEditorNode, leftOut: Collection[str]) -> list[Stroke]:
    """The segments that may take part, with their roles."""
    node = editorNode.GetSegmentationNode()
    if node is None:
        return []
    if node.GetNodeReference(START_REFERENCE):
        return withRoles(listStrokes(node), corrects=True)
    if editorNode.GetMaskMode() == node.EditAllowedInsideSingleSegment:
        leftOut = {*leftOut, editorNode.GetMaskSegmentID()}
    return withRoles([stroke for stroke in listStrokes(node) if stroke.identifier not in leftOut], corrects=False)


def stateOf(effect: Effect, leftOut: Collection[str]) -> tuple:
    """Changes whenever `readJob` would give something else. It reads no voxels."""
    editorNode = effect.parameterSetNode()
    node = editorNode.GetSegmentationNode()
    labelmaps = [segment.GetRepresentation(LABELMAP) for segment in segmentsOf(node).values()]
    byVisibility = (node.EditAllowedInsideVisibleSegments, node.EditAllowedOutsideVisibleSegments)
    return (
        [
            (each.identifier, each.value, each.role, each.tag, each.structure)
            for each in candidates(editorNode, leftOut)
        ],
        [labelmap.GetMTime() if labelmap else 0 for labelmap in labelmaps],
        _imageStamp(editorNode),
        editorNode.GetMaskMode(),
        hiddenSegments(node) if editorNode.GetMaskMode() in byVisibility else None,
        _intensityRange(editorNode),
    )


def _imageStamp(editorNode: slicer.vtkMRMLSegmentEditorNode) -> tuple:
    node, volume = editorNode.GetSegmentationNode(), editorNode.GetSourceVolumeNode()
    placed = [each.GetParentTransformNode() for each in (node, volume)]
    matrix, image = vtk.vtkMatrix4x4(), volume.GetImageData()
    volume.GetIJKToRASMatrix(matrix)
    return (
        _chosenGeometry(node),
        [(transform.GetID(), transform.GetTransformToWorldMTime()) if transform else None for transform in placed],
        image.GetMTime() if image else 0,
        slicer.util.arrayFromVTKMatrix(matrix).tobytes(),
    )


def readJob(
    effect: Effect, leftOut: Collection[str], options: Options, find: bool, earlier: EditorJob | None
) -> EditorJob:
    """The image is that of the `earlier` job, if it still holds. Raises clsm.InputError if nothing is to solve."""
    editorNode = effect.parameterSetNode()
    node = editorNode.GetSegmentationNode()
    if earlier and _chosenGeometry(node) and earlier.imageStamp[:-2] == _imageStamp(editorNode):
        source, image, grid = earlier.source, earlier.image, earlier.grid
    else:
        source = _sourceImage(effect)
        image, grid = readLabelmap(source)
        image = image.copy()
        if image.min() == image.max():
            raise clsm.InputError(_("The source volume is blank here. Choose the volume that you painted on."))
    strokes = placeStrokes(candidates(editorNode, leftOut), node, vtk.vtkGeneralTransform(), grid)
    if not find and not any(stroke.is_painted and stroke.role is not Role.UNUSED for stroke in strokes):
        raise clsm.InputError(_("There is nothing to grow. Paint a stroke inside the object, with a visible segment."))
    notes = []
    if background := unnamedBackground(strokes, grid.shape):
        strokes = [replace(each, role=Role.OUTSIDE) if each is background else each for each in strokes]
        note = _("'{name}' lies around the other strokes, so it counts as Outside. Change its role if it is an object.")
        notes.append(note.format(name=background.name))
    plan, editable = make_plan(strokes, grid.shape, find=find), _editable(editorNode, source)
    plan, targets = replace(plan, notes=(*notes, *plan.notes)), []
    for label, structure in plan.objects.items():
        waiting = [each for each in strokes if HEART_LABELS.get(each.role) == label] if plan.heart else []
        if not (plan.heart or plan.initial):  # What a lasso encloses goes into an empty segment.
            waiting = [each for each in strokes if each.role in (Role.INSIDE, Role.OBJECT)]
        if first := next(iter([*plan.strokes_of(label), *waiting]), None):
            targets.append(Target(label, first.identifier, first.structure, first.identifier))
        else:
            targets.append(Target(label, f"{Role.INITIAL.value} {label}", structure))
    mask = None if editable is None else hashlib.sha256(np.packbits(editable).tobytes()).digest()
    return EditorJob(
        volume=editorNode.GetSourceVolumeNode(),
        strokesNode=node,
        gridNode=node,
        grid=grid,
        imageStamp=(*_imageStamp(editorNode), source.GetExtent(), mask),
        plan=plan,
        targets=tuple(targets),
        options=options,
        source=source,
        image=image,
        editable=editable,
        corner=source.GetExtent()[4::-2],
        editorMatrix=_matrixOf(source),
    )


def _sourceImage(effect: Effect) -> slicer.vtkOrientedImageData:
    """The volume on the segmentation's grid. The editor keeps one too, but not up to date with edited transforms."""
    editorNode = effect.parameterSetNode()
    node, volume = editorNode.GetSegmentationNode(), editorNode.GetSourceVolumeNode()
    grid, toSegmentation = VoxelGrid.ofVolume(volume), transformBetween(volume, node)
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
