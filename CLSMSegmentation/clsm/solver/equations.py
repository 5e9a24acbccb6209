"""The equations of one time step, written once for numba and NumPy.

Each row of the paper's system is divided by τQ, which makes the matrix symmetric. A voxel's equation then leaves

    imbalance = mass (previous - u) - force + Σ weight (neighbour - u),    mass = 1/(τQ),  weight = g/(h²Q) on the face.

The imbalance must be 0 between the barriers, at most 0 on the lower one and at least 0 on the upper one.

In every function, `at` is one voxel under numba, and an array of voxels under NumPy.
"""

from typing import Any

import numpy as np

from .system import System

ZERO, QUARTER, HALF = np.array([0, 0.25, 0.5], np.float32)
"""With plain numbers in their place, numba would compute float32 fields in float64."""


def steps(s: System, at: Any, axis: int) -> tuple[Any, Any]:
    """How far back and forth the neighbours lie along an axis. At the border it is 0, so nothing flows through it."""
    sides, one = s.sides[at] >> np.uint8(2 * axis), np.uint8(1)
    return s.strides[axis] * (sides & one), s.strides[axis] * (sides >> one & one)


def project(s: System, at: Any, values: Any) -> Any:
    return np.minimum(np.maximum(values, s.lower[at]), s.upper[at])


def assemble(s: System, at: Any, epsilon: Any, faces_per_time: Any) -> None:
    """Begin a step: set `previous`, the mass and the weights from `u`."""
    u, norms = s.u[at], ZERO
    for axis in range(len(s.strides)):
        back, forth = steps(s, at, axis)
        before, after, per_mm = at - back, at + forth, s.per_mm[axis]
        first, second = ((u - s.u[before]) * per_mm) ** 2, ((s.u[after] - u) * per_mm) ** 2  # |∇u|² on the two faces.
        for along in range(len(s.strides)):
            if along != axis:
                left, right = steps(s, at, along)
                own, scale = s.u[at + right] - s.u[at - left], QUARTER * s.per_mm[along]
                first += ((own + (s.u[before + right] - s.u[before - left])) * scale) ** 2
                second += ((own + (s.u[after + right] - s.u[after - left])) * scale) ** 2
        first, second = np.sqrt(first + epsilon * epsilon), np.sqrt(second + epsilon * epsilon)
        norms = norms + (first + second)
        s.weights[axis, at] = (s.edge[at] + s.edge[after]) * (HALF * per_mm * per_mm) / second * (forth > 0)
    s.mass[at], s.previous[at] = faces_per_time / norms, u


def imbalance(s: System, at: Any) -> tuple[Any, Any]:
    """The imbalance of the voxels' equations, and the diagonal of the matrix."""
    u, diagonal = s.u[at], s.mass[at]
    total = diagonal * (s.previous[at] - u) - s.force[at]
    for axis in range(len(s.strides)):
        back, forth = steps(s, at, axis)
        before, after = s.weights[axis, at - back] * (back > 0), s.weights[axis, at]
        total = total + (before * (s.u[at - back] - u) + after * (s.u[at + forth] - u))
        diagonal = diagonal + (before + after)
    return total, diagonal


def residual(s: System, at: Any, rounding: Any, scale: Any) -> Any:
    """The complementarity residual |clip(u + τQ imbalance) - u|. It is NaN after an overflow.

    The rows of the paper's matrix sum to 1, so its maximum bounds the distance from the exact solution of the step.
    An imbalance does not count if a move by the share `rounding` of |u|, or of `scale` if that is larger, cancels it.
    """
    (total, diagonal), u = imbalance(s, at), s.u[at]
    noise = rounding * diagonal * np.maximum(abs(u), scale)
    excess = np.maximum(total - noise, ZERO) + np.minimum(total + noise, ZERO)
    return abs(project(s, at, u + excess / s.mass[at]) - u) + ZERO * total


def wake(s: System, at: Any, awake: np.ndarray, rest: Any, horizon: Any) -> Any:
    """Mark the voxels and their neighbours in `awake`, and say which of them keep the contour moving.

    Such a voxel changed by more than `rest`, and lies at the contour or would change sign within `horizon` steps.
    """
    u, previous = s.u[at], s.previous[at]
    inside = u < ZERO
    matters = (inside ^ (previous < ZERO)) | (inside ^ (project(s, at, u + horizon * (u - previous)) < ZERO))
    for axis in range(len(s.strides)):
        back, forth = steps(s, at, axis)
        awake[at - back] = awake[at] = awake[at + forth] = True
        matters = matters | (inside ^ (s.u[at - back] < ZERO)) | (inside ^ (s.u[at + forth] < ZERO))
    return matters & (abs(u - previous) > rest)
