"""Nearest-neighbour resampling of masks, through any transform.

Slicer's own loses thin strokes on a coarser grid, and clips an oblique labelmap under a non-linear transform.
"""

from __future__ import annotations

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from .Geometry import Grid, makeLabelmap

NOTHING = np.zeros(0, np.intp)
_HALF = 0.5 + 1e-4  # A centre on the border of two voxels goes the same way as on the command line.


class _IndexMap:
    """Takes [k, j, i] indices, one point a column, from one grid to another.

    `linear` is the 4 × 4 matrix between the two (i, j, k), or None if the transform bends.
    """

    def __init__(self, source: Grid, transform: vtk.vtkAbstractTransform, target: Grid) -> None:
        self._source, self._transform, self._toTarget = source, transform, np.linalg.inv(target.matrix)
        straight = vtk.vtkTransform()
        self.linear: np.ndarray | None = None
        if slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(transform, straight):
            self.linear = self._toTarget @ slicer.util.arrayFromVTKMatrix(straight.GetMatrix()) @ source.matrix

    def __call__(self, indices: np.ndarray) -> np.ndarray:
        if self.linear is not None:
            return _times(self.linear, indices[::-1])[::-1]
        points, moved = vtk.vtkPoints(), vtk.vtkPoints()
        moved.SetDataTypeToDouble()
        positions = np.ascontiguousarray(_times(self._source.matrix, indices[::-1]).T)
        points.SetData(numpy_support.numpy_to_vtk(positions, deep=True))
        self._transform.TransformPoints(points, moved)
        return _times(self._toTarget, numpy_support.vtk_to_numpy(moved.GetData()).T)[::-1]


def resample(
    mask: np.ndarray, source: Grid, transform: vtk.vtkAbstractTransform, target: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """As flat indices: the target's voxels whose centre a mask covers, and those it touches if it may be the finer."""
    forward, shape = _IndexMap(source, transform, target), target.shape
    indices = _indicesOf(mask)
    centres = forward(indices)
    voxels, within = _nearest(centres, shape)
    if forward.linear is not None and _isWholeShift(forward.linear):
        return voxels[within], NOTHING

    steps = forward(indices[:, :1] + np.eye(3)) - centres[:, :1]
    reach = np.abs(steps).sum(axis=1) + 1  # Twice half a voxel and more, as a bent transform stretches unevenly.
    low = np.clip(centres.min(axis=1) - reach, 0, shape).astype(int)
    high = np.clip(centres.max(axis=1) + reach + 1, 0, shape).astype(int)
    inverse = transform.GetInverse()
    inverse.Update()
    backward, covered = _IndexMap(target, inverse, source), [NOTHING]
    for k in range(low[0], high[0]) if (high > low).all() else ():
        candidates = np.mgrid[k : k + 1, low[1] : high[1], low[2] : high[2]].reshape(3, -1)
        sources, onMask = _nearest(backward(candidates), mask.shape)
        covered.append(np.asarray(np.ravel_multi_index(tuple(candidates[:, onMask & mask.flat[sources]]), shape)))
    mayBeFiner = forward.linear is None or np.linalg.norm(steps, axis=0).min() < 0.99
    return np.concatenate(covered), np.unique(voxels[within]) if mayBeFiner else NOTHING


def movedLabelmap(
    mask: np.ndarray, start: list[int], grid: Grid, transform: vtk.vtkAbstractTransform
) -> slicer.vtkOrientedImageData:
    """A mask that begins at the grid's voxel `start`, in another frame. Only a bent transform changes its voxels."""
    part = grid.part(start, mask.shape)
    forward = _IndexMap(part, transform, grid)
    if forward.linear is not None or not mask.any():
        labelmap = makeLabelmap(mask, start, grid)
        if forward.linear is not None:
            slicer.vtkOrientedImageDataResample.TransformOrientedImage(labelmap, transform)
        return labelmap
    centres = forward(_indicesOf(mask))
    low, high = (centres.min(axis=1) - 3).astype(int), (centres.max(axis=1) + 4).astype(int)
    moved = np.zeros(high - low, bool)
    moved.flat[resample(mask, part, transform, grid.part(low.tolist(), moved.shape))[0]] = True
    return makeLabelmap(moved, low.tolist(), grid)


def _indicesOf(mask: np.ndarray) -> np.ndarray:
    return np.array(np.unravel_index(np.flatnonzero(mask), mask.shape))  # Much faster than nonzero on a sparse mask.


def _times(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return matrix[:3, :3] @ points + matrix[:3, 3:]


def _isWholeShift(matrix: np.ndarray) -> bool:
    shift = matrix[:3, 3]
    return np.allclose(matrix[:3, :3], np.eye(3), atol=1e-5) and np.allclose(shift, np.rint(shift), atol=0.01)


def _nearest(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of the voxel around each point, and whether there is one."""
    indices = np.floor(np.clip(points, -2, max(shape) + 1) + _HALF).astype(np.intp)
    within = ((indices >= 0) & (indices < np.array(shape)[:, None])).all(axis=0)
    return np.asarray(np.ravel_multi_index(tuple(indices), shape, mode="clip")), within
