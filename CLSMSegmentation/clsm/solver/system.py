"""The fields of a time step, as flat arrays. A voxel is its index in them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

BLACK = 1 << 6
"""The bit of `System.sides` that marks every other voxel, as on a chessboard."""


class System(NamedTuple):
    """One problem.

    Attributes:
        weights: [axis, voxel]. A weight belongs to the face between a voxel and the next one.
        sides: The bit 2 · axis is set if there is a voxel before this one, and the next bit if there is one after it.
        strides, per_mm: For each axis, the distance to the next voxel in these arrays, and 1/h.
    """

    u: np.ndarray
    previous: np.ndarray
    mass: np.ndarray
    weights: np.ndarray
    edge: np.ndarray
    force: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sides: np.ndarray
    strides: tuple[Any, ...]
    per_mm: tuple[Any, ...]


def new_system(u: np.ndarray, spacing: Sequence[float], *given: np.ndarray | None) -> System:
    """A system that changes the C-contiguous `u`. `given` is the edge, the force, the lower and the upper barrier."""
    sides = np.zeros(u.shape, np.uint8)
    for axis in range(u.ndim):
        planes = sides.swapaxes(0, axis)
        planes[1:] |= 1 << 2 * axis
        planes[:-1] |= 2 << 2 * axis
        planes[1::2] ^= BLACK
    fields = []
    for values, default in zip(given, (1, 0, -np.inf, np.inf), strict=True):
        fields.append(np.full(u.size, default, u.dtype) if values is None else np.ravel(np.asarray(values, u.dtype)))
        fields[-1].setflags(write=False)  # Else numba would compile again for each mix of writable and read-only ones.
    edge, force, lower, upper = fields
    own = np.zeros((2 + u.ndim, u.size), u.dtype)
    # With unsigned indices, numba need not test for negative ones.
    strides = tuple(np.uint32(math.prod(u.shape[axis + 1 :])) for axis in range(u.ndim))
    per_mm = tuple(u.dtype.type(1 / h) for h in spacing)
    return System(u.reshape(-1), own[0], own[1], own[2:], edge, force, lower, upper, sides.ravel(), strides, per_mm)
