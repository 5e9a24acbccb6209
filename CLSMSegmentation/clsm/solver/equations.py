"""The equations of one time step, written once for numba and NumPy.

Each row of the paper's system is divided by τQ, which makes the matrix symmetric. A voxel's equation then leaves

    imbalance = mass (previous - u) - force + Σ weight (neighbour - u),    mass = 1/(τQ),  weight = g/(h²Q) on the face.

The imbalance must be 0 between the barriers, at most 0 on the lower one and at least 0 on the upper one.

In every function, `at` stands for some voxels. Under NumPy it is a `step_numpy.Voxels`. Under numba it is one chunk or
one voxel, and `step_numba` has its own forms of the functions from `read` to `smaller`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .system import FACES, System

ZERO, QUARTER, HALF, ONE, INFINITY = np.array([0, 0.25, 0.5, 1, np.inf], np.float32)
"""With plain numbers in their place, numba would compute float32 fields in float64."""


def read(field: np.ndarray, at: Any, offset: int) -> Any:
    return at.read(field, offset)


def write(field: np.ndarray, at: Any, offset: int, values: Any) -> None:
    field[offset:][at.index] = values


def given(array: np.ndarray, at: Any, offset: int, default: Any) -> Any:
    """Values of a caller's array. Where the `offset` leads out of the grid, they mean nothing."""
    return at.given(array, offset) if len(array) else default


def only(lanes: np.ndarray, at: Any, values: Any) -> Any:
    """The values for the voxels in a row of `System.lanes`, and 0 for all others."""
    return np.where(at.among(lanes), values, ZERO)


def root(a: Any) -> Any:
    return np.sqrt(a)


def larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


def smaller(a: Any, b: Any) -> Any:
    return np.minimum(a, b)


def project(s: System, at: Any, values: Any) -> Any:
    return smaller(larger(values, given(s.lower, at, 0, -INFINITY)), given(s.upper, at, 0, INFINITY))


def face_norm(s: System, at: Any, here: int, axes: Any, epsilon: Any) -> Any:
    """Q on the face after the offset `here`. `axes` has each axis's stride and 1/h, beginning with the face's own."""
    there = here + axes[0][0]
    slope = (read(s.u, at, there) - read(s.u, at, here)) * axes[0][1]
    square = epsilon * epsilon + slope * slope
    for along in range(1, len(axes)):
        step, per_mm = axes[along]
        slope = read(s.u, at, here + step) - read(s.u, at, here - step)
        slope = (slope + (read(s.u, at, there + step) - read(s.u, at, there - step))) * (QUARTER * per_mm)
        square = square + slope * slope
    return root(square)


def assemble(s: System, at: Any, turns: Any, epsilon: Any, faces_per_time: Any) -> None:
    """Begin a step from `u`. `turns` has the `axes` of `face_norm` for each axis."""
    u, edge = read(s.u, at, 0), given(s.edge, at, 0, ONE)
    norms = ZERO * u
    for axis in range(len(turns)):
        stride, per_mm = turns[axis][0]
        norm = face_norm(s, at, 0, turns[axis], epsilon)
        norms = norms + (face_norm(s, at, -stride, turns[axis], epsilon) + norm)
        weight = (edge + given(s.edge, at, s.source_strides[axis], ONE)) * (HALF * per_mm * per_mm) / norm
        write(s.weights, at, axis * len(s.u), only(s.lanes[FACES + axis], at, weight))
    write(s.mass, at, 0, faces_per_time / norms)
    write(s.previous, at, 0, u)


def imbalance(s: System, at: Any) -> tuple[Any, Any]:
    """The imbalance of the voxels' equations, and the diagonal of the matrix."""
    u, diagonal = read(s.u, at, 0), read(s.mass, at, 0)
    total = diagonal * (read(s.previous, at, 0) - u) - given(s.force, at, 0, ZERO)
    for axis in range(len(s.strides)):
        stride = s.strides[axis]
        back, forth = read(s.weights, at, axis * len(s.u) - stride), read(s.weights, at, axis * len(s.u))
        total = total + (back * (read(s.u, at, -stride) - u) + forth * (read(s.u, at, stride) - u))
        diagonal = diagonal + (back + forth)
    return total, diagonal


def relaxed(s: System, at: Any, omega: Any) -> Any:
    """The values after an update of projected SOR."""
    total, diagonal = imbalance(s, at)
    return project(s, at, read(s.u, at, 0) + total * (omega / diagonal))


def residual(s: System, at: Any, rounding: Any, scale: Any) -> Any:
    """The complementarity residual |clip(u + τQ imbalance) - u|. It is NaN after an overflow.

    The rows of the paper's matrix sum to 1, so its maximum bounds the distance from the exact solution of the step.
    An imbalance does not count if a move by the share `rounding` of |u|, or of `scale` if that is larger, cancels it.
    """
    total, diagonal = imbalance(s, at)
    u = read(s.u, at, 0)
    noise = rounding * diagonal * larger(abs(u), scale)
    excess = larger(total - noise, ZERO) + smaller(total + noise, ZERO)
    return abs(project(s, at, u + excess / read(s.mass, at, 0)) - u) + ZERO * total


def restless(s: System, at: Any) -> Any:
    """Which voxels the force would move, or differ from the next one along an axis."""
    u = read(s.u, at, 0)
    change = abs(project(s, at, u - given(s.force, at, 0, ZERO)) - u)
    for axis in range(len(s.strides)):
        change = change + abs(read(s.u, at, s.strides[axis]) - u)
    return change > ZERO


def review(s: System, at: Any, sleep: Any, rest: Any, horizon: Any) -> tuple[Any, Any]:
    """After a step, which voxels changed by more than `sleep`, and which keep the contour moving.

    Such a voxel changed by more than `rest`, and lies at the contour or would change sign within `horizon` steps.
    """
    u, previous = read(s.u, at, 0), read(s.previous, at, 0)
    change, inside = abs(u - previous), u < ZERO
    matters = (inside ^ (previous < ZERO)) | (inside ^ (project(s, at, u + horizon * (u - previous)) < ZERO))
    for axis in range(len(s.strides)):
        before, after = read(s.u, at, -s.strides[axis]), read(s.u, at, s.strides[axis])
        matters = matters | (inside ^ (before < ZERO)) | (inside ^ (after < ZERO))
    return change > sleep, matters & (change > rest)
