"""How the fields of a time step lie in memory.

The solver's own fields have a border of ghost voxels, and their rows are padded to whole chunks. The caller's arrays
are read where they are. Kernels work on lists of chunks: chunk n begins at the index n · WIDTH of a field.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

WIDTH = 16
"""A chunk is this many voxels of one row."""

RED, BLACK, ALL, FACES = range(4)
"""The rows of `System.lanes`. Row FACES + axis has the voxels that are not the last along that axis."""


class System(NamedTuple):
    """The flat fields of one problem.

    Attributes:
        weights: One field for each axis. A weight belongs to the face between a voxel and the next one.
        edge, force, lower, upper: The caller's arrays. They are empty if not given.
        sources: For each chunk, the index of its first voxel in the caller's arrays.
        lanes: For each chunk, sets of its voxels with one bit for each. Ghost voxels are in none of them.
        strides, source_strides: The distance to the next voxel along each axis, in a field and in a caller's array.
    """

    u: np.ndarray
    previous: np.ndarray
    mass: np.ndarray
    weights: np.ndarray
    edge: np.ndarray
    force: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sources: np.ndarray
    lanes: np.ndarray
    strides: tuple[int, ...]
    source_strides: tuple[int, ...]


def new_system(shape: Sequence[int], dtype: Any, *given: np.ndarray | None) -> System:
    """A system whose own fields are 0. `given` is the edge, the force, the lower barrier and the upper barrier."""
    padded = _padded(shape)
    size = math.prod(padded) + 2 * WIDTH
    rows: Any = np.indices((*shape[:-1], 1), sparse=True)[:-1]
    strides, source_strides = (tuple(math.prod(n[1 + axis :]) for axis in range(len(n))) for n in (padded, shape))
    tables = (
        np.zeros(size // WIDTH, np.int32 if size < 2**31 else np.int64),
        np.zeros((FACES + len(shape), size // WIDTH), np.uint16),
    )
    inner: Any = ..., *(slice(1, -1) for _ in rows), slice(math.ceil(shape[-1] / WIDTH))
    sources, lanes = (table[..., 1:-1].reshape(*table.shape[:-1], *padded[:-1], -1)[inner] for table in tables)
    first = np.arange(0, shape[-1], WIDTH)
    sources[...] = sum(row * stride for row, stride in zip(rows, source_strides, strict=False)) + first
    lanes[ALL:], lanes[-1] = ((1 << np.minimum(end - first, WIDTH)) - 1 for end in (shape[-1], shape[-1] - 1))
    lanes[RED] = lanes[ALL] & (int("01" * (WIDTH // 2), 2) << (sum(rows) & 1))
    lanes[BLACK] = lanes[ALL] ^ lanes[RED]
    for axis in range(len(rows)):
        lanes[FACES + axis].swapaxes(0, axis)[-1] = 0
    # One large block takes fewer page faults than several. Only `u` has to outlive the others.
    u, block = _aligned_zeros(size, dtype), _aligned_zeros((2 + len(shape)) * size, dtype)
    previous, mass, weights = block[:size], block[size : 2 * size], block[2 * size :]
    edge, force, lower, upper = (_flat(values, dtype) for values in given)
    return System(u, previous, mass, weights, edge, force, lower, upper, *tables, strides, source_strides)


def volume(field: np.ndarray, shape: Sequence[int], ghosts: int = 0) -> np.ndarray:
    """A view of a field as an array of `shape`, with a border of 0 or 1 `ghosts`."""
    padded = field[WIDTH - 1 : -WIDTH - 1].reshape(_padded(shape))
    return padded[tuple(slice(1 - ghosts, n + 1 + ghosts) for n in shape)]


def _padded(shape: Sequence[int]) -> tuple[int, ...]:
    return *(n + 2 for n in shape[:-1]), WIDTH * math.ceil((shape[-1] + 2) / WIDTH)


def _aligned_zeros(size: int, dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no chunk straddles two."""
    block = np.zeros(size + WIDTH, dtype)
    return block[-block.ctypes.data % 64 // block.itemsize :][:size]


def _flat(values: np.ndarray | None, dtype: Any) -> np.ndarray:
    flat = np.empty(0, dtype) if values is None else np.ascontiguousarray(values, dtype).reshape(-1)
    flat.setflags(write=False)  # Else numba would compile again for each mix of writable and read-only arrays.
    return flat
