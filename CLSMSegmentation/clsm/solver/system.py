"""How the fields of a time step lie in memory.

The grid gets a border of ghost voxels, and is padded to an odd size along each axis. In its flat order, the even (red)
voxels then have only odd (black) neighbours, and the other way round. A field holds all red voxels first and then all
black ones. So a sweep over one colour reads and writes contiguous memory, which both numba and NumPy do quickly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

CHUNK = 8
"""The narrow band is made of chunks, each of this many red voxels in a row and the black ones between them."""


class System(NamedTuple):
    """The flat fields of one problem. `half` is where the black voxels begin.

    `weights` holds one field for each axis. A weight belongs to the face between a voxel and the next one.
    `strides` are the distances to those next voxels in the grid's flat order.
    """

    u: np.ndarray
    previous: np.ndarray
    mass: np.ndarray
    weights: np.ndarray
    edge: np.ndarray
    force: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    half: int
    strides: tuple[int, ...]


class Grid:
    """Moves arrays of one shape into fields and back. `nearest` has the grid's voxel for each of the `ghosts`."""

    def __init__(self, shape: Sequence[int], dtype: Any) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self._padded = tuple((n + 2) | 1 for n in shape)
        self._inner = tuple(slice(1, n + 1) for n in shape)
        self.strides = tuple(math.prod(self._padded[axis + 1 :]) for axis in range(len(shape)))
        # A margin before and after the grid lets each voxel read all its neighbours.
        self._margin = 2 * CHUNK * math.ceil(sum(self.strides) / (2 * CHUNK))
        self.chunks = range(
            self._margin // (2 * CHUNK), math.ceil((self._margin + math.prod(self._padded)) / (2 * CHUNK))
        )
        self.half = CHUNK * (self.chunks.start + self.chunks.stop)
        inwards: Any = np.int32(0)  # From each voxel to the nearest one of the grid, in the flat order.
        for n, size, stride in zip(shape, self._padded, self.strides, strict=True):
            inwards = np.add.outer(inwards, np.array([stride] + [0] * n + [-stride, -2 * stride], np.int32)[:size])
        ghosts = np.flatnonzero(inwards != 0)
        small = np.uint32 if 2 * self.half < 2**32 else np.uint64
        self.ghosts = self.index(self._margin + ghosts).astype(small)
        self.nearest = self.index(self._margin + ghosts + inwards.take(ghosts)).astype(small)

    def index(self, flat: Any) -> Any:
        """Where a voxel lies in a field, from its place in the flat order."""
        return (flat & 1) * self.half + (flat >> 1)

    def pack(self, values: np.ndarray | float, ghost: float) -> np.ndarray:
        """Copy an array into a new field, with `ghost` everywhere outside the grid."""
        flat = np.full(2 * self.half, ghost, self.dtype)
        self._volume(flat)[...] = values
        return np.concatenate([flat[::2], flat[1::2]])

    def unpack(self, field: np.ndarray) -> np.ndarray:
        flat = np.empty_like(field)
        flat[::2], flat[1::2] = field[: self.half], field[self.half :]
        return self._volume(flat).copy()

    def _volume(self, flat: np.ndarray) -> np.ndarray:
        return flat[self._margin : self._margin + math.prod(self._padded)].reshape(self._padded)[self._inner]


def new_system(
    grid: Grid,
    start: np.ndarray,
    edge: np.ndarray | None,
    force: np.ndarray | None,
    lower: np.ndarray | None,
    upper: np.ndarray | None,
    pulse: Callable[[], None] = lambda: None,
) -> System:
    """Copy a problem into fields. `pulse` is called before each of them, as a large one takes its time."""

    def packed(values: np.ndarray | None, default: float, ghost: float) -> np.ndarray:
        pulse()
        return grid.pack(default if values is None else values, ghost)

    return System(
        u=packed(start, 0, 0),
        edge=packed(edge, 1, -np.inf),  # A face's mean is cut off at 0, so nothing flows to a ghost voxel.
        force=packed(force, 0, 0),
        lower=packed(lower, -np.inf, -np.inf),
        upper=packed(upper, np.inf, np.inf),
        previous=np.zeros(2 * grid.half, grid.dtype),
        mass=np.zeros(2 * grid.half, grid.dtype),
        weights=np.zeros(2 * grid.half * len(grid.shape), grid.dtype),
        half=grid.half,
        strides=grid.strides,
    )
