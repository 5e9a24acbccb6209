"""Voxel grids, and how to get from one node's frame to another's. Arrays are [k, j, i]."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util import numpy_support

import clsm
import clsm.validation
from clsm.files.volume import spacing_of
from clsm.model.boxes import bounding_box
from clsm.strokes import footprint
from clsm.strokes.resampling import IndexMap, transformed, voxels_by_value


@dataclass(frozen=True, eq=False)
class VoxelGrid:
    """`matrix` takes (i, j, k) to mm in the node's own frame, before any parent transform."""

    shape: tuple[int, ...]
    matrix: np.ndarray

    @classmethod
    def ofVolume(cls, volume: slicer.vtkMRMLVolumeNode) -> VoxelGrid:
        """The grid of a volume that can be segmented."""
        image = volume.GetImageData()
        if image is None or image.GetPointData().GetScalars() is None or image.GetNumberOfPoints() == 0:
            raise clsm.InputError(_("'{name}' has no voxels. Choose another volume.").format(name=volume.GetName()))
        if image.GetNumberOfScalarComponents() != 1:
            raise clsm.InputError(
                _("'{name}' is a colour image. Convert it with the Vector to Scalar Volume module.").format(
                    name=volume.GetName()
                )
            )
        matrix = vtk.vtkMatrix4x4()
        volume.GetIJKToRASMatrix(matrix)
        grid = cls(image.GetDimensions()[::-1], slicer.util.arrayFromVTKMatrix(matrix))
        clsm.validation.check_size(grid.shape)
        clsm.validation.as_spacing(grid.spacing, 3)
        return grid

    @property
    def spacing(self) -> tuple[float, ...]:
        return spacing_of(self.matrix)

    def part(self, start: Sequence[int], shape: tuple[int, ...]) -> VoxelGrid:
        """The grid whose first voxel is this one's `start`."""
        matrix = self.matrix.copy()
        matrix[:, 3] = self.matrix @ [*start[::-1], 1]
        return VoxelGrid(shape, matrix)

    def isThatOf(self, volume: slicer.vtkMRMLVolumeNode) -> bool:
        try:
            other = VoxelGrid.ofVolume(volume)
        except clsm.InputError:
            return False
        return self.shape == other.shape and np.allclose(self.matrix, other.matrix, atol=1e-3)


Grid = VoxelGrid  # Its name in the first release.


def voxelsOf(image: vtk.vtkImageData) -> np.ndarray:
    """A view, which must not outlive the image or reach another thread."""
    return numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])


def readLabelmap(labelmap: slicer.vtkOrientedImageData | None) -> tuple[np.ndarray, VoxelGrid]:
    """A view of a labelmap, and the grid of its extent."""
    if labelmap is None or labelmap.IsEmpty() or labelmap.GetPointData().GetScalars() is None:
        return np.zeros((1, 1, 1), np.uint8), VoxelGrid((1, 1, 1), np.eye(4))
    imageToWorld = vtk.vtkMatrix4x4()
    labelmap.GetImageToWorldMatrix(imageToWorld)
    voxels = voxelsOf(labelmap)
    whole = VoxelGrid(voxels.shape, slicer.util.arrayFromVTKMatrix(imageToWorld))
    return voxels, whole.part(labelmap.GetExtent()[4::-2], voxels.shape)


def makeLabelmap(labels: np.ndarray, start: Sequence[int], grid: VoxelGrid) -> slicer.vtkOrientedImageData:
    """`labels` begin at the grid's voxel `start`."""
    labelmap = slicer.vtkOrientedImageData()
    labelmap.SetExtent([end for axis in (2, 1, 0) for end in (start[axis], start[axis] + labels.shape[axis] - 1)])
    voxels = labels.view(np.uint8) if labels.dtype == bool else labels
    labelmap.GetPointData().SetScalars(numpy_support.numpy_to_vtk(voxels.ravel(), deep=True))
    labelmap.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(grid.matrix))
    return labelmap


def transformBetween(source: slicer.vtkMRMLNode, target: slicer.vtkMRMLNode | None) -> vtk.vtkGeneralTransform:
    """From the frame of one transformable node to that of another, or to the world for None."""
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        source.GetParentTransformNode(), target.GetParentTransformNode() if target else None, transform
    )
    return transform


def indexTransform(
    source: VoxelGrid, transform: vtk.vtkAbstractTransform, target: VoxelGrid
) -> np.ndarray | tuple[IndexMap, IndexMap]:
    """From one grid's voxels to another's, as `clsm.strokes.footprint` takes it.

    Slicer's own resampling loses thin strokes on a coarser grid, and clips an oblique labelmap that a transform bends.
    """
    straight = vtk.vtkTransform()
    if slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(transform, straight):
        return np.linalg.solve(target.matrix, slicer.util.arrayFromVTKMatrix(straight.GetMatrix()) @ source.matrix)
    inverse = transform.GetInverse()
    inverse.Update()
    return _bentMap(source, transform, target), _bentMap(target, inverse, source)


def _bentMap(source: VoxelGrid, transform: vtk.vtkAbstractTransform, target: VoxelGrid) -> IndexMap:
    def move(indices: np.ndarray) -> np.ndarray:
        points, moved = vtk.vtkPoints(), vtk.vtkPoints()
        moved.SetDataTypeToDouble()
        positions = transformed(source.matrix, indices)[::-1]
        points.SetData(numpy_support.numpy_to_vtk(np.ascontiguousarray(positions.T), deep=True))
        transform.TransformPoints(points, moved)
        return transformed(np.linalg.inv(target.matrix), numpy_support.vtk_to_numpy(moved.GetData()).T[::-1])

    return move


def boxAround(labels: np.ndarray) -> tuple[slice, ...]:
    """The smallest box that holds all labels, or the first voxel if there are none."""
    return bounding_box(labels) or (slice(0, 1),) * 3


def movedLabelmap(
    labels: np.ndarray, grid: VoxelGrid, transform: vtk.vtkAbstractTransform
) -> slicer.vtkOrientedImageData:
    """Labels on `grid`, cropped and in another frame. Only a transform that bends changes their voxels."""
    box = boxAround(labels)
    labels, start = labels[box], [side.start for side in box]
    part = grid.part(start, labels.shape)
    there = indexTransform(part, transform, grid)
    if isinstance(there, np.ndarray) or not labels.any():
        labelmap = makeLabelmap(labels, start, grid)
        if isinstance(there, np.ndarray):
            slicer.vtkOrientedImageDataResample.TransformOrientedImage(labelmap, transform)
        return labelmap
    centres = there[0](np.array(np.nonzero(labels)))
    low, high = (centres.min(axis=1) - 3).astype(int), (centres.max(axis=1) + 4).astype(int)
    moved = np.zeros(high - low, labels.dtype)
    there = indexTransform(part, transform, grid.part(low.tolist(), moved.shape))
    for value, voxels in voxels_by_value(labels).items():
        moved.flat[footprint(voxels, labels.shape, moved.shape, there).covered] = value
    return makeLabelmap(moved, low.tolist(), grid)
