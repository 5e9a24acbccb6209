"""Applies the `equations` to a part of the grid with numba. `step_numpy` has the same functions, and documents them.

The speed depends on the compiler turning each innermost loop into vector instructions.
numba's cache does not notice an edit to `equations.py`, so delete `__pycache__` after one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from . import equations
from .backend import kernel
from .system import CHUNK, System

# Only `collect` allocates memory. Without numba's runtime, handing a System on costs no reference counts.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_compiled = kernel(**_OPTIONS)
_INLINED: Any = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}

for _name in ("beside", "project", "assemble_face", "imbalance", "relax", "residual", "review"):
    register_jitable(**_INLINED)(getattr(equations, _name))


# NumPy's maximum and minimum look for NaN, which would take as long as all the rest of a sweep.
overload(equations.larger, jit_options=_INLINED, strict=False)(lambda a, b: lambda a, b: a if a > b else b)
overload(equations.smaller, jit_options=_INLINED, strict=False)(lambda a, b: lambda a, b: a if a < b else b)


@overload(equations.read, jit_options=_INLINED, strict=False)
def _read(field: Any, at: Any, offset: Any) -> Any:
    # An unsigned index needs no test for being negative.
    return lambda field, at, offset: field[np.uint64(at + offset)]


@overload(equations.write, jit_options=_INLINED, strict=False)
def _write(field: Any, at: Any, offset: Any, values: Any) -> Any:
    def write(field: np.ndarray, at: int, offset: int, values: Any) -> None:
        field[np.uint64(at + offset)] = values

    return write


@_compiled
def mirror(u: np.ndarray, ghosts: np.ndarray, nearest: np.ndarray) -> None:
    for n in range(len(ghosts)):
        u[ghosts[n]] = u[nearest[n]]


@_compiled
def begin(s: System, runs: np.ndarray) -> None:
    for colour in range(2):
        for run in range(len(runs)):
            for at in range(runs[run, 0] + colour * s.half, runs[run, 1] + colour * s.half):
                s.previous[np.uint64(at)], s.mass[np.uint64(at)] = s.u[np.uint64(at)], 0


@_compiled
def assemble_faces(s: System, runs: np.ndarray, turns: Any, epsilon: Any) -> None:
    for face in range(2 * len(turns)):  # With the runs outermost, setting up each short loop would take most time.
        colour, axis, axes = face % 2, face // 2, turns[face // 2]
        for run in range(len(runs)):
            for at in range(runs[run, 0] + colour * s.half, runs[run, 1] + colour * s.half):
                equations.assemble_face(s, at, colour, axis, axes, epsilon)


@_compiled
def finish(s: System, runs: np.ndarray, faces_per_time: Any) -> None:
    for colour in range(2):
        for run in range(len(runs)):
            for at in range(runs[run, 0] + colour * s.half, runs[run, 1] + colour * s.half):
                s.mass[np.uint64(at)] = faces_per_time / s.mass[np.uint64(at)]


@_compiled
def relax(s: System, runs: np.ndarray, omega: Any, sweeps: int) -> None:
    for half_sweep in range(2 * sweeps):
        colour = half_sweep % 2
        for run in range(len(runs)):
            for at in range(runs[run, 0] + colour * s.half, runs[run, 1] + colour * s.half):
                equations.relax(s, at, colour, omega)


@_compiled
def relax_in_order(s: System, runs: np.ndarray, omega: Any, sweeps: int) -> None:
    for _ in range(sweeps):
        for run in range(len(runs)):
            for at in range(runs[run, 0], runs[run, 1]):
                equations.relax(s, at, 0, omega)
                equations.relax(s, at + s.half, 1, omega)


@_compiled
def residual(s: System, runs: np.ndarray, rounding: Any, scale: Any) -> float:
    # Floats that are not negative have the order of their bits, with NaN last. Only a maximum of integers vectorises.
    largest = 0
    for colour in range(2):
        for run in range(len(runs)):
            for at in range(runs[run, 0] + colour * s.half, runs[run, 1] + colour * s.half):
                size: Any = np.float64(abs(equations.residual(s, at, colour, rounding, scale)))
                largest = max(largest, size.view(np.int64))
    return np.int64(largest).view(np.float64)


@_compiled
def review(s: System, runs: np.ndarray, stirred: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> bool:
    moving = False
    for colour in range(2):
        for run in range(len(runs)):
            for at in range(runs[run, 0] + colour * s.half, runs[run, 1] + colour * s.half):
                moving |= equations.review(s, at, colour, stirred, sleep, rest, horizon)
    return moving


@kernel()
def collect(s: System, marks: np.ndarray, first: int, end: int) -> np.ndarray:
    awake, black = np.zeros(end - first + 1, np.uint64), len(marks) // 2
    for stride in s.strides:
        near = stride // (2 * CHUNK)
        for shift in (-near - 1, -near, near, near + 1):
            for n in range(end - first):
                awake[n] |= marks[np.uint64(first + shift + n)] | marks[np.uint64(black + first + shift + n)]
    ends, count = np.empty(len(awake), np.int64), 0
    for n in range(len(awake)):
        ends[count] = CHUNK * (first + n)
        count += (awake[n] != 0) != count % 2
    return ends[:count].copy().reshape(-1, 2)
