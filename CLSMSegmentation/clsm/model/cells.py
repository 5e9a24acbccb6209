"""A coarse grid of cells over a box of voxels, and the ways between the two."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..solver.backend import kernels
from .boxes import Box, slabs


def _as_floats(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


@dataclass(frozen=True)
class Cells:
    """`shape` equal cells that cover `box` exactly. A cell need not be a whole number of voxels wide."""

    box: Box
    shape: tuple[int, ...]
    voxel_spacing: tuple[float, ...]

    @property
    def voxels(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(h * n / m for h, n, m in zip(self.voxel_spacing, self.voxels, self.shape, strict=True))

    def marked(self, places: np.ndarray) -> np.ndarray:
        """The cells that hold any of these places, which are given in voxels of the whole grid, one in each row."""
        marks = np.zeros(np.add(self.shape, 2), bool)  # The outer layer takes the places beyond the box.
        middle = np.array([(side.start + side.stop - 1) / 2 for side in self.box])
        # A place between two cells goes to the outer one, which mirroring does not change.
        at = (places - middle) * (1 + 1e-9) * self.shape / self.voxels + np.divide(self.shape, 2) + 1
        marks[tuple(at.clip(0, np.add(self.shape, 1)).astype(np.intp).T)] = True
        return marks[(slice(1, -1),) * marks.ndim].copy()

    def centres(self, mask: np.ndarray) -> np.ndarray:
        """The voxels in the middle of these cells, one in each row. A middle between two voxels gives both."""
        middles = (np.argwhere(mask) + 0.5) * self.voxels / self.shape
        nudges = itertools.product((-1e-6, 1e-6), repeat=mask.ndim)
        voxels = np.unique(
            [np.ravel_multi_index(tuple((middles + each).astype(int).T), self.voxels) for each in nudges]
        )
        return np.stack(np.unravel_index(voxels, self.voxels), axis=1) + [side.start for side in self.box]

    def cut(self, shape: tuple[int, ...], depth: float = 0.0) -> np.ndarray:
        """The outermost cells, to `depth` mm, on the sides where an image of this shape goes on."""
        cut = np.zeros(self.shape, bool)
        for axis, (side, h) in enumerate(zip(self.box, self.spacing, strict=True)):
            count = max(round(depth / h), 1)
            cut.swapaxes(0, axis)[:count] |= side.start > 0
            cut.swapaxes(0, axis)[-count:] |= side.stop < shape[axis]
        return cut

    def averaged(self, array: np.ndarray, convert: Callable[[np.ndarray], np.ndarray] = _as_floats) -> np.ndarray:
        """Each cell's mean of `convert(array)`, which gives float32 and is called on a slab at a time."""

        def reduced(values: np.ndarray, axes: Iterable[int]) -> np.ndarray:
            for axis in axes:
                if self.voxels[axis] != self.shape[axis]:
                    values = mixed(values, axis, *_mean_weights(self.voxels[axis], self.shape[axis]))
            return values

        part = array[self.box]
        thin = np.concatenate([reduced(convert(part[slab]), range(1, part.ndim - 1)) for slab in slabs(part)])
        return reduced(thin, (0, part.ndim - 1))

    def interpolated(self, fields: np.ndarray, part: Box) -> np.ndarray:
        """Stacked fields on the voxels of `part`, which indexes the box. They are linear between the cells' centres."""
        spans, mixes = [], []
        for axis, (n, m, side) in enumerate(zip(self.voxels, self.shape, part, strict=True), 1):
            if n != m:
                first, weights = (each[side] for each in _linear_weights(n, m))
                side = slice(first[0], first[-1] + 2)
                mixes.append((axis, first - first[0], weights))
            spans.append(side)
        values = fields[(slice(None), *spans)]
        for mix in reversed(mixes):
            values = mixed(values, *mix)
        return values

    def repeated(self, values: np.ndarray, cells: Box) -> np.ndarray:
        """The values of some cells on their voxels."""
        values = values[cells]
        for axis in reversed(range(values.ndim)):
            edges = _edges(self.voxels[axis], self.shape[axis])[cells[axis].start : cells[axis].stop + 1]
            values = values.repeat(np.diff(edges), axis)
        return values

    def voxels_of(self, cells: Box) -> Box:
        """The voxels whose centres lie in these cells, as an index into the box."""
        edges = map(_edges, self.voxels, self.shape)
        return tuple(slice(int(at[side.start]), int(at[side.stop])) for at, side in zip(edges, cells, strict=True))


def cells_for(box: Box, spacing: Sequence[float], width: float, most: int, in_slices: bool = False) -> Cells:
    """Cells `width` mm wide, or wider if they would be more than `most`. `in_slices`, each is one slice thick."""
    voxels = [side.stop - side.start for side in box]
    while True:
        shape = tuple(
            n if in_slices and axis == 0 else min(math.ceil(n * h / width - 1e-6), n)
            for axis, (n, h) in enumerate(zip(voxels, spacing, strict=True))
        )
        if math.prod(shape) <= max(most, 16 * voxels[0] if in_slices else 1):
            return Cells(box, shape, tuple(spacing))
        width *= 1.03


def mixed(values: np.ndarray, axis: int, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted sums along an axis. A matrix product would start threads, which stall on a busy machine."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    rows = np.ascontiguousarray(values).reshape(math.prod(before), -1, math.prod(after))
    return kernels(__package__, "filters").mix(rows, first, weights).reshape(*before, len(first), *after)


@functools.lru_cache(maxsize=32)
def _edges(voxels: int, cells: int) -> np.ndarray:
    """The first voxel of each cell, and the end of the last."""
    return np.searchsorted((2 * np.arange(voxels) + 1) * cells // (2 * voxels), np.arange(cells + 1))


@functools.lru_cache(maxsize=32)
def _mean_weights(voxels: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The first voxel that each cell overlaps, and the shares of the voxels from there on."""
    edges, taps = np.linspace(0, voxels, cells + 1)[:, None], min(math.ceil(voxels / cells) + 1, voxels)
    at = np.minimum(edges[:-1].astype(np.intp), voxels - taps) + np.arange(taps)
    overlap = np.minimum(edges[1:], at + 1) - np.maximum(edges[:-1], at)
    return at[:, 0].copy(), (np.maximum(overlap, 0) * cells / voxels).astype(np.float32)


@functools.lru_cache(maxsize=32)
def _linear_weights(voxels: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of the two cells that each voxel lies between, and their shares."""
    at, taps = np.clip((np.arange(voxels) + 0.5) * cells / voxels - 0.5, 0, cells - 1), min(cells, 2)
    first = np.minimum(at.astype(np.intp), cells - taps)
    return first, (1 - np.abs((at - first)[:, None] - np.arange(taps))).astype(np.float32)
