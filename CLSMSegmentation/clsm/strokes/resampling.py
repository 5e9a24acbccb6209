"""Puts strokes on an image's grid, through any transform.

A voxel belongs to the stroke that covers its centre. A thin stroke on a finer grid may cover no centre, so it also
takes the voxels that it touches, where no other stroke does.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .roles import NO_VOXELS, Role, Stroke

HALF = 0.5 + 1e-4
"""Centres that fall on the border of two voxels go to the same side, whatever the rounding in the headers."""

IndexMap = Callable[[np.ndarray], np.ndarray]
"""Takes [k, j, i] indices, one point a column, from one grid to another."""


@dataclass(frozen=True, eq=False)
class Footprint:
    """A mask on another grid, as flat indices into that grid.

    Attributes:
        covered: The voxels whose centres it covers.
        touched: The voxels that hold its own centres, if it may be the finer of the two.
        missed: The share of it that lies off the grid.
    """

    covered: np.ndarray
    touched: np.ndarray
    missed: float


def footprint(
    voxels: np.ndarray,
    source: tuple[int, ...],
    target: tuple[int, ...],
    transform: np.ndarray | tuple[IndexMap, IndexMap],
) -> Footprint:
    """Where the `voxels`, flat indices into a grid of the shape `source`, lie in one of the shape `target`.

    `transform` is the 4 × 4 matrix from the source's (i, j, k) to the target's, or for a transform that bends, the
    maps there and back.
    """
    if not voxels.size:
        return Footprint(NO_VOXELS, NO_VOXELS, 0.0)
    forward: IndexMap
    backward: IndexMap
    if isinstance(transform, np.ndarray):
        forward, backward = (functools.partial(transformed, matrix) for matrix in (transform, np.linalg.inv(transform)))
    else:
        forward, backward = transform
    indices = np.array(np.unravel_index(voxels, source))
    centres = forward(indices)
    nearest, within = _nearest(centres, target)
    missed = 1 - float(within.mean())
    if isinstance(transform, np.ndarray) and np.allclose(transform[:3, :3], np.eye(3), atol=1e-5):
        return Footprint(nearest[within], NO_VOXELS, missed)

    steps = forward(indices[:, :1] + np.eye(3)) - centres[:, :1]
    reach = np.abs(steps).sum(axis=1) + 1  # Twice half a voxel and more, as a bent transform stretches unevenly.
    low = np.clip(centres.min(axis=1) - reach, 0, target).astype(int)
    high = np.clip(centres.max(axis=1) + reach + 1, 0, target).astype(int)
    mask = np.zeros(source, bool)
    mask.flat[voxels] = True
    covered = [NO_VOXELS]
    for k in range(low[0], high[0]) if (high > low).all() else ():
        candidates = np.mgrid[k : k + 1, low[1] : high[1], low[2] : high[2]].reshape(3, -1)
        sources, on_grid = _nearest(backward(candidates), source)
        covered.append(np.asarray(np.ravel_multi_index(tuple(candidates[:, on_grid & mask.flat[sources]]), target)))
    may_be_finer = not isinstance(transform, np.ndarray) or np.linalg.norm(steps, axis=0).min() < 0.99
    return Footprint(np.concatenate(covered), np.unique(nearest[within]) if may_be_finer else NO_VOXELS, missed)


def place(footprints: Mapping[Stroke, Footprint]) -> list[Stroke]:
    """The strokes with their voxels, in the same order. They must have their roles."""
    placed = []
    for stroke, own in footprints.items():
        touched = own.touched
        for other, theirs in footprints.items():
            if touched.size and _compete(stroke, other):
                touched = touched[~np.isin(touched, np.concatenate([theirs.covered, theirs.touched]))]
        voxels = np.union1d(own.covered, touched) if touched.size else own.covered
        placed.append(replace(stroke, voxels=voxels, missed=own.missed))
    return placed


def _compete(a: Stroke, b: Stroke) -> bool:
    if a is b or a.frame != b.frame or {a.role, b.role} & {Role.INITIAL, Role.UNUSED}:
        return False
    return a.role is not b.role or a.role is Role.OBJECT


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return (matrix[:3, :3] @ points[::-1] + matrix[:3, 3:])[::-1]


def _nearest(points: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of the voxel around each point, and whether there is one."""
    indices = np.floor(np.clip(points, -2, max(shape) + 1) + HALF).astype(np.intp)
    within = ((indices >= 0) & (indices < np.array(shape)[:, None])).all(axis=0)
    return np.asarray(np.ravel_multi_index(tuple(indices), shape, mode="clip")), within


def voxels_by_value(labels: np.ndarray) -> dict[int, np.ndarray]:
    """The flat indices of each value but 0, found in one pass."""
    indices = np.flatnonzero(labels != 0)
    values = labels.ravel()[indices]
    order = np.argsort(values, kind="stable")
    found, starts = np.unique(values[order], return_index=True)
    return dict(zip(map(int, found), np.split(indices[order], starts)[1:], strict=True))
