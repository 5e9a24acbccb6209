"""Applies the `equations` to a list of voxels with numba. `step_numpy` has the same functions, and documents them.

numba's cache does not notice an edit to the files that this one imports, so delete `__pycache__` after one.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from . import equations
from .backend import kernel
from .system import System

# No kernel allocates memory. Without numba's runtime, handing a System on costs no reference counts.
for _name in ("steps", "project", "assemble", "imbalance", "residual", "wake"):
    register_jitable(_nrt=False, error_model="numpy", forceinline=True)(getattr(equations, _name))


@kernel(_nrt=False)
def assemble(s: System, voxels: np.ndarray, epsilon: Any, faces_per_time: Any) -> None:
    for at in voxels:
        equations.assemble(s, at, epsilon, faces_per_time)


@kernel(_nrt=False)
def relax(s: System, voxels: np.ndarray, omega: Any, sweeps: int) -> None:
    for _ in range(sweeps):
        for at in voxels:
            total, diagonal = equations.imbalance(s, at)
            s.u[at] = equations.project(s, at, s.u[at] + total * (omega / diagonal))


@kernel(_nrt=False)
def residual(s: System, voxels: np.ndarray, rounding: Any, scale: Any) -> float:
    worst = 0.0
    for at in voxels:
        worst = np.maximum(worst, equations.residual(s, at, rounding, scale))
    return worst


@kernel(_nrt=False)
def review(s: System, voxels: np.ndarray, awake: np.ndarray, sleep: Any, rest: Any, horizon: Any) -> bool:
    moving = False
    for at in voxels:
        if abs(s.u[at] - s.previous[at]) > sleep:
            moving |= equations.wake(s, at, awake, rest, horizon)
    return moving
