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


@dataclass(frozen=True, eq=False)
class Grid:
    """`matrix` takes (i, j, k) to mm in the node's own frame, before any parent transform."""

    shape: tuple[int, ...]
    matrix: np.ndarray

    @classmethod
    def ofVolume(cls, volume: slicer.vtkMRMLVolumeNode) -> Grid:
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
        """In mm along [k, j, i]. Slices of a sheared stack count by the distance between their planes."""
        i, j, k = self.matrix[:3, :3].T
        normal = np.cross(i, j)
        with np.errstate(invalid="ignore"):
            across = abs(k @ normal) / np.linalg.norm(normal)
        return float(across), float(np.linalg.norm(j)), float(np.linalg.norm(i))

    def part(self, start: Sequence[int], shape: tuple[int, ...]) -> Grid:
        """The grid whose first voxel is this one's `start`."""
        matrix = self.matrix.copy()
        matrix[:, 3] = self.matrix @ [*start[::-1], 1]
        return Grid(shape, matrix)

    def isThatOf(self, volume: slicer.vtkMRMLVolumeNode) -> bool:
        try:
            other = Grid.ofVolume(volume)
        except clsm.InputError:
            return False
        return self.shape == other.shape and np.allclose(self.matrix, other.matrix, atol=1e-3)


def voxelsOf(image: vtk.vtkImageData) -> np.ndarray:
    """A view, which must not outlive the image or reach another thread."""
    return numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])


def readLabelmap(labelmap: slicer.vtkOrientedImageData | None) -> tuple[np.ndarray, Grid]:
    """A view of a labelmap, and the grid of its extent."""
    if labelmap is None or labelmap.IsEmpty() or labelmap.GetPointData().GetScalars() is None:
        return np.zeros((1, 1, 1), np.uint8), Grid((1, 1, 1), np.eye(4))
    imageToWorld = vtk.vtkMatrix4x4()
    labelmap.GetImageToWorldMatrix(imageToWorld)
    voxels = voxelsOf(labelmap)
    whole = Grid(voxels.shape, slicer.util.arrayFromVTKMatrix(imageToWorld))
    return voxels, whole.part(labelmap.GetExtent()[4::-2], voxels.shape)


def makeLabelmap(mask: np.ndarray, start: Sequence[int], grid: Grid) -> slicer.vtkOrientedImageData:
    """`mask` begins at the grid's voxel `start`."""
    labelmap = slicer.vtkOrientedImageData()
    labelmap.SetExtent([end for axis in (2, 1, 0) for end in (start[axis], start[axis] + mask.shape[axis] - 1)])
    labelmap.GetPointData().SetScalars(numpy_support.numpy_to_vtk(mask.astype(np.uint8).ravel(), deep=True))
    labelmap.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(grid.matrix))
    return labelmap


def transformBetween(source: slicer.vtkMRMLNode, target: slicer.vtkMRMLNode | None) -> vtk.vtkGeneralTransform:
    """From the frame of one transformable node to that of another, or to the world for None."""
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        source.GetParentTransformNode(), target.GetParentTransformNode() if target else None, transform
    )
    return transform
