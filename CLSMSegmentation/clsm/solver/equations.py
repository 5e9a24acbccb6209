"""The equations of one time step, written once for numba and NumPy.

Each row of the paper's system is divided by τQ, which makes the matrix symmetric. A voxel's equation then leaves

    imbalance = mass (previous - u) - force + Σ weight (neighbour - u),    mass = 1/(τQ),  weight = g/(h²Q) on the face.

The imbalance must be 0 between the barriers, at most 0 on the lower one and at least 0 on the upper one.

In every function, `at` stands for voxels of one `colour`, which is 0 for red and 1 for black. Under NumPy it is a
`Span` of many voxels. Under numba it is the index of one, and `step_numba` has its own `read` and `write` for that.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .system import System

ZERO, QUARTER, HALF = np.float32(0), np.float32(0.25), np.float32(0.5)
"""With plain numbers in their place, numba would compute float32 fields in float64."""


class Span(NamedTuple):
    """The voxels from `start` to `stop` in a field. Only the `chosen` ones are written."""

    start: int
    stop: int
    chosen: Any


def read(field: np.ndarray, at: Any, offset: int) -> Any:
    return field[at.start + offset : at.stop + offset]


def write(field: np.ndarray, at: Any, offset: int, values: Any) -> None:
    np.copyto(read(field, at, offset), values, where=at.chosen)


def larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


def smaller(a: Any, b: Any) -> Any:
    return np.minimum(a, b)


def beside(s: System, colour: int, stride: int) -> int:
    """The offset in a field to the neighbour that lies `stride` further in the grid's flat order."""
    return (1 - 2 * colour) * s.half + ((stride + colour) >> 1)


def project(s: System, at: Any, values: Any) -> Any:
    return smaller(larger(values, read(s.lower, at, 0)), read(s.upper, at, 0))


def assemble_face(s: System, at: Any, colour: int, axis: int, axes: Any, epsilon: Any) -> None:
    """Set the weight of the face to the next voxel along `axis`, and add the face's Q to the `mass` of both voxels.

    `axes` has the stride and 1/h of each axis, beginning with `axis` itself.
    """
    stride, per_mm = axes[0]
    other = beside(s, colour, stride)
    slope = (read(s.u, at, other) - read(s.u, at, 0)) * per_mm
    square = epsilon * epsilon + slope * slope
    for along in range(1, len(axes)):
        step, along_per_mm = axes[along]
        here = read(s.u, at, beside(s, colour, step)) - read(s.u, at, beside(s, colour, -step))
        there = read(s.u, at, (stride + step) >> 1) - read(s.u, at, (stride - step) >> 1)
        slope = (here + there) * (QUARTER * along_per_mm)
        square = square + slope * slope
    norm = np.sqrt(square)
    edge = larger(read(s.edge, at, 0) + read(s.edge, at, other), ZERO)
    write(s.weights, at, axis * len(s.u), edge * (HALF * per_mm * per_mm) / norm)
    write(s.mass, at, 0, read(s.mass, at, 0) + norm)
    write(s.mass, at, other, read(s.mass, at, other) + norm)


def imbalance(s: System, at: Any, colour: int) -> tuple[Any, Any]:
    """The imbalance of the voxels' equations, and the diagonal of the matrix."""
    u, diagonal = read(s.u, at, 0), read(s.mass, at, 0)
    total = diagonal * (read(s.previous, at, 0) - u) - read(s.force, at, 0)
    for axis in range(len(s.strides)):
        before, after = beside(s, colour, -s.strides[axis]), beside(s, colour, s.strides[axis])
        back, forth = read(s.weights, at, axis * len(s.u) + before), read(s.weights, at, axis * len(s.u))
        total = total + (back * (read(s.u, at, before) - u) + forth * (read(s.u, at, after) - u))
        diagonal = diagonal + (back + forth)
    return total, diagonal


def relax(s: System, at: Any, colour: int, omega: Any) -> None:
    """The update of projected SOR."""
    total, diagonal = imbalance(s, at, colour)
    write(s.u, at, 0, project(s, at, read(s.u, at, 0) + omega * total / diagonal))


def residual(s: System, at: Any, colour: int, rounding: Any, scale: Any) -> Any:
    """The complementarity residual |clip(u + τQ imbalance) - u|. It is NaN after an overflow.

    The rows of the paper's matrix sum to 1, so its maximum bounds the distance from the exact solution of the step.
    An imbalance does not count if a move by the share `rounding` of |u|, or of `scale` if that is larger, cancels it.
    """
    total, diagonal = imbalance(s, at, colour)
    u = read(s.u, at, 0)
    noise = rounding * diagonal * larger(np.abs(u), scale)
    excess = larger(total - noise, ZERO) + smaller(total + noise, ZERO)
    return np.abs(project(s, at, u + excess / read(s.mass, at, 0)) - u) + ZERO * total


def review(s: System, at: Any, colour: int, stirred: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> Any:
    """After a step, mark the voxels that changed by more than `sleep`. Returns which of them keep the contour moving.

    Such a voxel changed by more than `rest`, and lies at the contour or would change sign within `horizon` steps.
    """
    u, previous = read(s.u, at, 0), read(s.previous, at, 0)
    change, inside = np.abs(u - previous), u < ZERO
    matters = (inside != (previous < ZERO)) | (inside != (project(s, at, u + horizon * (u - previous)) < ZERO))
    for axis in range(len(s.strides)):
        before, after = beside(s, colour, -s.strides[axis]), beside(s, colour, s.strides[axis])
        matters = matters | (inside != (read(s.u, at, before) < ZERO)) | (inside != (read(s.u, at, after) < ZERO))
    write(stirred, at, 0, change > sleep)
    return matters & (change > rest)
