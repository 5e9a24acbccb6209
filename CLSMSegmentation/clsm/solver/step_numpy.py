"""Applies the `equations` to a list of voxels with NumPy. `step_numba` has the same functions, compiled."""

from typing import Any

import numpy as np

from . import equations
from .system import BLACK, System


def links(s: System, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[face, voxel]: the neighbour across each face of the voxels, and the face's weight."""
    neighbours, weights = [], []
    for axis, faces in enumerate(s.weights):
        back, forth = equations.steps(s, at, axis)
        neighbours += [at - back, at + forth]
        weights += [faces[neighbours[-2]] * (back > 0), faces[at]]
    return np.array(neighbours), np.array(weights)


def assemble(s: System, voxels: np.ndarray, epsilon: Any, faces_per_time: Any) -> None:
    equations.assemble(s, voxels.astype(np.intp), epsilon, faces_per_time)


def relax(s: System, voxels: np.ndarray, omega: Any, sweeps: int) -> None:
    """Sweeps of projected SOR. numba follows the list's order, and NumPy takes the red voxels and then the black ones.

    Both orders have the same limit and the same rate. What a sweep does not change is looked up only once.
    """
    is_black, halves = s.sides[voxels] >= BLACK, []
    for at in (voxels[~is_black].astype(np.intp), voxels[is_black].astype(np.intp)):
        halves.append((at, *links(s, at), *(field[at] for field in (s.mass, s.previous, s.force, s.lower, s.upper))))
    for at, neighbours, weights, mass, previous, force, lower, upper in halves * sweeps:
        u = s.u[at]
        total = mass * (previous - u) - force + (weights * (s.u[neighbours] - u)).sum(axis=0)
        s.u[at] = np.minimum(np.maximum(u + total * (omega / (mass + weights.sum(axis=0))), lower), upper)


def residual(s: System, voxels: np.ndarray, rounding: Any, scale: Any) -> float:
    """The largest residual. It is not finite after an overflow."""
    return float(equations.residual(s, voxels.astype(np.intp), rounding, scale).max(initial=0))


def review(s: System, voxels: np.ndarray, awake: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> bool:
    """Wake the voxels that changed by more than `sleep` and their neighbours, and say whether the contour moves."""
    stirred = voxels[abs(s.u[voxels] - s.previous[voxels]) > sleep].astype(np.intp)
    return bool(equations.wake(s, stirred, awake, rest, horizon).any())
