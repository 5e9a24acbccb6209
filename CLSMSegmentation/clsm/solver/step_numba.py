"""Applies the `equations` to a list of chunks with numba. `step_numpy` has the same functions, and documents them.

numba's cache does not notice an edit to the files that this one imports, so delete `__pycache__` after one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from . import equations
from .backend import kernel
from .equations import INFINITY, ZERO
from .lanes import among, filled, largest, load, magnitude, sqrt, store, where
from .system import ALL, WIDTH, System

# No kernel allocates memory. Without numba's runtime, handing a System on costs no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_compiled = kernel(**_OPTIONS)
_INLINED: Any = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}

for _name in ("project", "face_norm", "assemble", "imbalance", "relaxed", "residual", "restless", "review"):
    register_jitable(**_INLINED)(getattr(equations, _name))


@register_jitable(**_INLINED)
def _chunk(s: System, n: int) -> tuple[int, int, int]:
    """A chunk's `at`: its index in a field, its index in a caller's array, and its number. A voxel's has no number."""
    return n * WIDTH, s.sources[np.uint64(n)], n  # An unsigned index needs no test for being negative.


def _given_chunk(array: np.ndarray, at: Any, offset: int, default: Any) -> Any:
    first, values = at[1] + offset, filled(array, default)
    if first + WIDTH <= len(array):
        return load(array, first)
    for lane in range(len(array) - first):  # The array ends within the chunk.
        values = where(1 << lane, array[first + lane], values)
    return values


def _given_voxel(array: np.ndarray, at: Any, offset: int, default: Any) -> Any:
    return array[np.uint64(at[1] + offset)] if len(array) else default


def _read_voxel(field: np.ndarray, at: Any, offset: int) -> Any:
    return field[np.uint64(at[0] + offset)]


# Each entry takes the types of the arguments, and returns the function for them.
_FORMS: dict[Any, Any] = {
    equations.read: lambda a, at, n: _read_voxel if len(at) == 2 else lambda a, at, n: load(a, at[0] + n),
    equations.write: lambda a, at, n, values: lambda a, at, n, values: store(a, at[0] + n, values),
    equations.given: lambda a, at, n, default: _given_voxel if len(at) == 2 else _given_chunk,
    equations.only: lambda lanes, at, values: lambda lanes, at, values: where(lanes[np.uint64(at[2])], values, ZERO),
    equations.root: lambda a: lambda a: sqrt(a),
    equations.larger: lambda a, b: (lambda a, b: where(a > b, a, b)) if among(a) else lambda a, b: a if a > b else b,
    equations.smaller: lambda a, b: (lambda a, b: where(a < b, a, b)) if among(a) else lambda a, b: a if a < b else b,
    abs: lambda a: among(a) and (lambda a: magnitude(a)),
}
for _function, _form in _FORMS.items():
    overload(_function, jit_options=_INLINED, strict=False)(_form)


@_compiled
def assemble(s: System, chunks: np.ndarray, turns: Any, epsilon: Any, faces_per_time: Any) -> None:
    for n in chunks:
        equations.assemble(s, _chunk(s, n), turns, epsilon, faces_per_time)


@_compiled
def relax(s: System, chunks: np.ndarray, omega: Any, sweeps: int) -> None:
    # Each half sweep follows the one before at the distance of a block, which holds all of a chunk's neighbours.
    # So the fields come from memory once, however many sweeps there are.
    block = max(s.strides[0] // WIDTH, 2 * WIDTH)
    blocks = (len(chunks) + block - 1) // block
    for front in range(blocks + 2 * sweeps - 1):
        for half in range(max(front - blocks + 1, 0), min(front + 1, 2 * sweeps)):
            # A result is stored one chunk late, as a load that overlaps a fresh store would have to wait for it.
            late_at, late, colour = 0, load(s.u, 0), s.lanes[half % 2]
            for n in chunks[(front - half) * block : (front - half + 1) * block]:
                u = where(colour[np.uint64(n)], equations.relaxed(s, _chunk(s, n), omega), load(s.u, n * WIDTH))
                store(s.u, late_at, late)
                late_at, late = n * WIDTH, u
            store(s.u, late_at, late)


@_compiled
def relax_in_order(s: System, chunks: np.ndarray, omega: Any, sweeps: int) -> None:
    for _ in range(sweeps):
        for n in chunks:
            at, source, lanes = n * WIDTH, s.sources[n], np.int64(s.lanes[ALL, n])
            while lanes:
                s.u[np.uint64(at)] = equations.relaxed(s, (at, source), omega)
                at, source, lanes = at + 1, source + 1, lanes >> 1


@_compiled
def residual(s: System, chunks: np.ndarray, rounding: Any, scale: Any) -> float:
    worst = filled(s.u, ZERO)
    for n in chunks:
        size = equations.only(s.lanes[ALL], _chunk(s, n), equations.residual(s, _chunk(s, n), rounding, scale))
        worst = equations.larger(where(size < INFINITY, size, INFINITY), worst)
    return largest(worst)


@_compiled
def mark_restless(s: System, chunks: np.ndarray, marks: np.ndarray) -> None:
    for n in chunks:
        marks[n] = s.lanes[ALL, n] & equations.restless(s, _chunk(s, n))


@_compiled
def review(s: System, chunks: np.ndarray, marks: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> bool:
    found = 0
    for n in chunks:
        stirred, moving = equations.review(s, _chunk(s, n), sleep, rest, horizon)
        marks[n] = s.lanes[ALL, n] & stirred
        found |= s.lanes[ALL, n] & moving
    return found != 0
