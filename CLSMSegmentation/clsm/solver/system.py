"""The complementarity problem of one time step, and how it lies in memory.

Each row of the paper's system is divided by τQ, which makes the matrix symmetric. What is left of a voxel's equation,

    imbalance = mass (previous - u) - force + Σ weight (neighbour - u),    mass = 1/(τQ),  weight = g/(h²Q) on the face,

must be 0 between the barriers, at most 0 on the lower one and at least 0 on the upper one.

Kernels work on lists of chunks, in memory order. A chunk is `WIDTH` voxels of one row.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .errors import InputError

WIDTH = 16
CHUNK = np.dtype(
    [(name, np.int32) for name in ("k", "j", "i", "at", "source")] + [("lanes", np.uint16), ("red", np.uint16)]
)
"""A chunk's first voxel: its place, and its index in the solver's fields and in the caller's. Then one bit for each of
its voxels that lies in the volume, and for each of those whose k + j + i is even."""
RED_LANES = int("01" * (WIDTH // 2), 2)


ROUNDING = 2.0
"""An imbalance that moving a voxel by this many rounding errors would cancel counts as none."""

HORIZON = 50.0
"""A voxel heads for a sign change if it would get there in this many steps at its present speed."""


class Scheme(NamedTuple):
    """The constants of the discrete equation."""

    h_k: float
    h_j: float
    h_i: float
    epsilon: float
    time_step: float
    faces: int
    """4 in 2D and 6 in 3D, however thin the volume."""


class Rules(NamedTuple):
    """How a run that settles solves its steps and judges them. The first three are in the units of `u`."""

    rest: float
    """The contour has settled when no step moves it by more."""
    sleep: float
    """A chunk sits out the next step if nothing in or beside it moved by more."""
    tolerance: float
    omegas: np.ndarray
    sweeps: np.ndarray
    """The ω and the number of sweeps for each step on the narrow band. The last entries hold for all later steps."""


class System(NamedTuple):
    """Flat arrays for a volume of `planes` × `rows` × `columns` voxels. 2D is one plane.

    The fields up to `weight_k` belong to the solver. Their rows are `pitch` apart, with room for a ghost cell at each
    end, and the first starts at `origin`, after a margin, so that every neighbour can be read. A weight belongs to the
    face towards the next voxel, and is 0 on the border. The last four arrays are the caller's, neither padded nor
    copied, and empty if not given.
    """

    u: np.ndarray
    previous: np.ndarray
    mass: np.ndarray
    weight_i: np.ndarray
    weight_j: np.ndarray
    weight_k: np.ndarray
    edge: np.ndarray
    force: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    planes: int
    rows: int
    columns: int
    pitch: int
    origin: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.planes, self.rows, self.columns

    def volume(self, field: np.ndarray) -> np.ndarray:
        """A [k, j, i] view of one of the solver's fields."""
        padded = field[self.origin : self.origin + self.planes * self.rows * self.pitch]
        return padded.reshape(self.planes, self.rows, self.pitch)[:, :, : self.columns]

    def mirror(self) -> None:
        """Copy the ends of each row of `u` to its ghost cells."""
        padded = self.u[self.origin - 1 : -self.origin - 1].reshape(-1, self.pitch)
        padded[:, 0], padded[:, self.columns + 1] = padded[:, 1], padded[:, self.columns]

    def between(self, lower: np.ndarray, upper: np.ndarray) -> System:
        """The same fields with other barriers."""
        return self._replace(lower=_flat(lower, self.u.dtype), upper=_flat(upper, self.u.dtype))

    def marks(self, value: bool) -> np.ndarray:
        """One flag for each chunk, at `at // WIDTH`."""
        return np.full(len(self.u) // WIDTH, value)


def new_scheme(spacing: Sequence[float], epsilon: float, time_step: float) -> Scheme:
    h_k, h_j, h_i = (1.0, *spacing)[-3:]
    return Scheme(float(h_k), float(h_j), float(h_i), float(epsilon), float(time_step), 2 * len(spacing))


def new_system(
    shape: Sequence[int],
    dtype: np.dtype,
    edge: np.ndarray | None = None,
    force: np.ndarray | None = None,
    lower: np.ndarray | None = None,
    upper: np.ndarray | None = None,
) -> System:
    """A system whose own fields are all 0."""
    planes, rows, columns = (1, *shape)[-3:]
    pitch = WIDTH * math.ceil((columns + 2) / WIDTH)
    origin = (rows + 1 if planes > 1 else 1) * pitch + WIDTH
    size = planes * rows * pitch + 2 * origin
    if size >= 2**31:
        raise InputError(f"A volume of {planes} × {rows} × {columns} voxels is too large for the solver. Crop it.")
    (u,) = aligned_zeros(1, size, dtype)  # On its own, so that it can outlive the others.
    previous, mass, weight_i, weight_j, weight_k = aligned_zeros(5, size, dtype)
    return System(
        u, previous, mass, weight_i, weight_j, weight_k,
        _flat(edge, dtype), _flat(force, dtype), _flat(lower, dtype), _flat(upper, dtype),
        planes, rows, columns, pitch, origin,
    )  # fmt: skip


def aligned_zeros(count: int, size: int, dtype: np.dtype) -> list[np.ndarray]:
    """Arrays that start on a cache line, so that a chunk does not straddle two."""
    block = np.zeros(count * size + WIDTH, dtype)
    first = -block.ctypes.data % 64 // block.itemsize
    return [block[first + n * size : first + (n + 1) * size] for n in range(count)]


def _flat(values: np.ndarray | None, dtype: np.dtype) -> np.ndarray:
    # Always read-only, or numba would compile the kernels again for each mix of writable and read-only inputs.
    flat = np.empty(0, dtype) if values is None else np.ascontiguousarray(values, dtype).reshape(-1)
    flat.setflags(write=False)
    return flat
