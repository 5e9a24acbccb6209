"""A smooth, closed surface through the zero level of a level set, finer than the voxels."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .model.boxes import bounding_box, grown
from .model.slices import COARSE
from .solver.errors import InputError

if TYPE_CHECKING:
    from vtkmodules.vtkCommonDataModel import vtkPolyData

_MAX_LAYERS = 8
_MAX_MOVE = 0.15  # In voxels. Free smoothing would collapse small objects and round off thin ones.


def surface(level_set: ArrayLike, index_to_world: ArrayLike | None = None) -> vtkPolyData:
    """The border of `level_set < 0` as triangles with outward normals. It has no points if nothing is inside.

    Args:
        level_set: [k, j, i] or [j, i], negative inside. Only its values next to the border matter.
        index_to_world: The 4 × 4 matrix from (i, j, k) to mm, such as a volume's IJK-to-RAS. It may mirror.

    An object ends half a voxel past its last voxel, at the image's border too, so the enclosed volume is close to
    that of the voxels. Needs vtk, which Slicer has and `pip install ".[surface]"` adds.
    """
    from vtkmodules.vtkCommonDataModel import vtkPolyData

    field, matrix = _checked(level_set, index_to_world)
    if (inside := bounding_box(field < 0)) is None:
        return vtkPolyData()
    box = grown(inside, (2, 2, 2), field.shape)
    field = field[box].astype(np.float32)
    start, step = np.array([side.start for side in box], float), np.ones(3)

    spacing = np.linalg.norm(matrix[:3, :3], axis=0)[::-1]
    axis = int(spacing.argmax())
    if spacing[axis] > COARSE * np.median(spacing):
        layers = min(2 * round(spacing[axis] / np.median(spacing) / 2), _MAX_LAYERS)
        field = np.moveaxis(_fill_between(np.moveaxis(field, axis, 0), np.delete(spacing, axis), layers), 0, axis)
        start[axis] += 0.5 / layers - 0.5
        step[axis] = 1 / layers

    grid_to_index = np.diag([*step[::-1], 1.0])
    grid_to_index[:3, 3] = (start - step)[::-1]
    return _mesh(_closed(field), matrix @ grid_to_index)


def _checked(level_set: ArrayLike, index_to_world: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    field = np.asarray(level_set)
    if field.ndim not in (2, 3) or field.dtype.kind not in "if" or not np.isfinite(field).all():
        raise InputError("Give the level set as a finite 2D or 3D array, negative inside. For a mask, use 0.5 - mask.")
    matrix = np.eye(4) if index_to_world is None else np.asarray(index_to_world, float)
    if matrix.shape != (4, 4) or not np.isfinite(matrix).all() or np.linalg.det(matrix[:3, :3]) == 0:
        raise InputError("index_to_world cannot be inverted. Give a 4 × 4 matrix from (i, j, k) to mm.")
    return field.reshape((-1, *field.shape[-2:])), matrix


def _fill_between(slices: np.ndarray, pixel: np.ndarray, layers: int) -> np.ndarray:
    """Split each slice into layers that blend its outline into its neighbours', so that no terraces show.

    A piece that has no counterpart on the neighbour keeps its outline through its half of the gap.
    """
    empty = np.ones_like(slices[0])
    stack = [empty, *slices, empty]
    shares = (np.arange(layers, dtype=np.float32) + 0.5) / layers
    filled = []
    for below, above in pairwise(stack):
        joined_below, ending_below = _split(below, above, pixel)
        joined_above, ending_above = _split(above, below, pixel)
        for share in shares:
            blend = (1 - share) * joined_below + share * joined_above
            filled.append(np.minimum(blend, ending_below if share < 0.5 else ending_above))
    reach = pixel.max()
    return np.clip(filled[layers // 2 : -layers // 2], -reach, reach).astype(np.float32)


def _split(plane: np.ndarray, neighbour: np.ndarray, pixel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signed distances to the pieces of a slice that go on in its neighbour, and to those that end."""
    pieces, _ = ndimage.label(plane < 0, np.ones((3, 3)))
    joined = np.isin(pieces, pieces[neighbour < 0]) & (pieces > 0)
    return _distance(plane, joined, pixel), _distance(plane, (pieces > 0) & ~joined, pixel)


def _distance(plane: np.ndarray, inside: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The signed distance in mm to the border of `inside`, which lies where the level set puts it."""
    reach = pixel.max()
    if not inside.any() or inside.all():
        return np.full(plane.shape, -reach if inside.any() else reach)
    (inward, nearest_outside), (outward, nearest_inside) = (
        ndimage.distance_transform_edt(side, pixel, return_indices=True) for side in (inside, ~inside)
    )
    to_other_side = inward + outward
    near = to_other_side <= reach
    # The level set need not have slope 1: scale it so that pixels at the border lie half a pixel from it on average.
    slope = max(float(np.abs(plane[near]).mean() / (to_other_side[near].mean() / 2)), 1e-30)
    size = np.clip(np.abs(plane) / slope, 1e-3 * reach, 2 * reach)
    past_border = np.minimum(size[tuple(np.where(inside, nearest_outside, nearest_inside))], 0.9 * reach)
    distance = np.where(near, size, to_other_side - past_border)
    return np.where(inside, -distance, distance)


def _closed(field: np.ndarray) -> np.ndarray:
    """Add an outside layer that puts the zero level on the image's border, and move values off the zero level."""
    gap = max(1e-4 * float(-field.min()), 1e-30)
    size = np.maximum(np.abs(field), gap)
    padded = np.pad(size, 1, mode="edge")
    padded[1:-1, 1:-1, 1:-1] = np.where(field < 0, -size, size)
    return padded


def _mesh(field: np.ndarray, grid_to_world: np.ndarray) -> vtkPolyData:
    from vtkmodules import vtkFiltersCore as filters
    from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkImageData

    def apply(stage: Any, source: vtkImageData | vtkPolyData) -> vtkPolyData:
        stage.SetInputDataObject(source)
        stage.Update()
        return stage.GetOutputDataObject(0)

    image = vtkImageData(dimensions=field.shape[::-1])
    image.GetPointData().SetScalars(numpy_to_vtk(-field.ravel(), deep=True))  # VTK takes high values for the inside.
    edges = filters.vtkFlyingEdges3D(compute_normals=False, compute_scalars=False)
    edges.SetValue(0, 0.0)
    contour = apply(edges, image)
    sinc = filters.vtkWindowedSincPolyDataFilter(number_of_iterations=20, pass_band=0.1, normalize_coordinates=True)
    mesh = apply(sinc, contour)

    rough, points = (vtk_to_numpy(each.GetPoints().GetData()) for each in (contour, mesh))
    moves = points - rough
    smooth = rough + moves * _MAX_MOVE / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), _MAX_MOVE)
    points[:] = smooth @ grid_to_world[:3, :3].T + grid_to_world[:3, 3]
    mesh.GetPoints().Modified()
    mesh = apply(filters.vtkReverseSense(reverse_cells=bool(np.linalg.det(grid_to_world[:3, :3]) < 0)), mesh)
    return apply(filters.vtkPolyDataNormals(splitting=False, consistency=False), mesh)
