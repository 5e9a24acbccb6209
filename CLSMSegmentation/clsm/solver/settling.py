"""Takes time steps until the contour stands still. The image models call this, and have checked their input."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .errors import InputError
from .stepping import Stepper
from .system import System, new_system

HORIZON = 50.0
"""A voxel heads for a sign change if it would get there within this many usual steps at its present speed."""
SLEEP = 0.2
"""A voxel sleeps if neither it nor a neighbour changes by this share of `rest`. A larger one freezes fronts."""
FEWEST_SWEEPS, MOST_SWEEPS = 3, 16
"""The sweeps for a step on the band. Few suffice on a thin band, but the wide free regions of a long run need more."""


@dataclass(frozen=True)
class Settled:
    level_set: np.ndarray
    steps: int
    converged: bool


def usual_step(shape: Sequence[int], spacing: Sequence[float], epsilon: float, *, forced: bool) -> float:
    """The time in mm² over which a contour's motion is judged, whatever the time step is.

    Without a force, a contour moves more slowly if ε is large, and if the grid has room for a wide curve.
    """
    return (10.0 if forced else 200 * min(max(epsilon, 0.01), 1) * max(max(shape) / 160, 1)) * min(spacing) ** 2


def settle(
    initial: np.ndarray | None,
    *,
    edge: np.ndarray | None,
    force: np.ndarray | None,
    lower: np.ndarray | None,
    upper: np.ndarray | None,
    spacing: Sequence[float],
    epsilon: float,
    time_step: float,
    max_steps: int,
    solver: str = "multigrid",
    rest: float = 0.02,
    tolerance: float | None = None,
    on_step: Callable[[int], None] = lambda steps: None,
) -> Settled:
    """Follow u_t = Q (div(g ∇u / Q) - force) from `initial`, between the barriers, until the contour settles.

    With a force only the state of rest matters, so the default solver works on a narrow band and spends a bounded
    number of sweeps on a step. Otherwise every step is solved on all voxels.

    Args:
        initial, edge, force, lower, upper: 2D or 3D arrays of one shape. Without `initial`, the start is what the force
            alone makes of u = 0 in one step.
        rest: The contour has settled when no value beside it, and none that heads for a sign change, changes by more
            than this in a step. For a step that is shorter than the `usual_step`, the limit shrinks in proportion.
            The residual must be within `tolerance` too, unless the whole band sleeps.
        tolerance: The residual at which a step counts as solved. None takes it from `rest`.
        on_step: Gets the number of steps done, at short intervals. It may raise to end the run.
    """
    start = next(array for array in (initial, force) if array is not None)
    usual = usual_step(start.shape, spacing, epsilon, forced=force is not None)
    u = np.multiply(start, -max(time_step, usual) if initial is None else 1, dtype=np.float32, order="C")
    steps, system = 0, new_system(u, spacing, edge, force, lower, upper)
    on_step(steps)  # Each pass over a large grid takes its time.
    np.minimum(np.maximum(system.u, system.lower, out=system.u), system.upper, out=system.u)
    banded, pace = force is not None and solver != "psor", min(time_step / usual, 1)
    rest *= pace
    if tolerance is None:
        tolerance = 4 * rest if banded else rest / 4
    # A very short step changes u by less than float32 can show. Standing still then proves nothing.
    measurable = pace == 1 or SLEEP * rest > np.spacing(np.float32(min(spacing)))
    limits = [np.float32(limit) for limit in (SLEEP * rest, rest, HORIZON / pace)]
    stepper, converged = Stepper(system, epsilon, solver, lambda: on_step(steps)), False
    awake, omega = _restless(system, u) if banded else np.ones(u.size, bool), stepper.best_omega(time_step)
    with np.errstate(all="ignore"):
        while steps < max_steps and not converged:
            if banded or not steps:
                stepper.work_on(awake)
            awake[:] = not banded
            if banded:
                sweeps = min(FEWEST_SWEEPS + steps // 4, MOST_SWEEPS)
                stepper.assemble(time_step)
                stepper.relax(min(2 - 2.2 / (sweeps + 1), omega), sweeps)
            else:
                stepper.step(time_step, tolerance)
            steps += 1
            moving = [stepper.kernels.review(system, voxels, awake, *limits) for voxels in stepper.portions()]
            converged = (not any(moving) and stepper.residual() <= tolerance) or not awake.any()
    if not math.isfinite(u.max()):
        raise InputError("The level set has overflowed. Bring smoothness, epsilon and time_step nearer to 1.")
    return Settled(u, steps, bool(measurable and converged))


def _restless(s: System, u: np.ndarray) -> np.ndarray:
    """A flat mask of the voxels that the force pushes and no barrier stops, or that differ from a neighbour."""
    restless = (s.force > 0) & (s.u > s.lower)
    np.less(s.u, s.upper, out=restless, where=s.force < 0)
    for axis in range(u.ndim):
        values, marks = u.swapaxes(0, axis), restless.reshape(u.shape).swapaxes(0, axis)
        for side in (marks[1:], marks[:-1]):
            side |= values[1:] != values[:-1]
    return restless
