"""The one place where strokes become barriers and the constrained solver runs."""

from collections.abc import Sequence

import numpy as np

from ..solver import settle
from .barriers import smooth_barriers, step_barriers
from .problem import Problem

# Heights are in voxel widths and time steps in their squares, so the solver sees one problem at any resolution.
REGION = {"height": 1.0, "epsilon": 0.5, "time_step": 10.0}
EDGE = {"height": 4.0, "epsilon": 0.01, "time_step": 2.0}

PUSH = 0.8
"""The evidence that `Parameters.push` adds at 1. Certain evidence, which is ±1, still wins."""


def force_of(problem: Problem, evidence: np.ndarray, smoothness: float) -> np.ndarray:
    """The force in 1/mm: the evidence for the object and the user's push, divided by a smoothness in mm."""
    return (evidence + np.float32(PUSH * problem.parameters.push)) / np.float32(smoothness)


def barrier_height(spacing: Sequence[float], *, forced: bool = True) -> float:
    """The level set stays within ± this many mm."""
    return (REGION if forced else EDGE)["height"] * min(spacing)


def settled(
    problem: Problem,
    inside: np.ndarray,
    outside: np.ndarray,
    force: np.ndarray | None,
    edge: np.ndarray | None = None,
    *,
    start: np.ndarray | None = None,
    spacing: Sequence[float] | None = None,
) -> tuple[np.ndarray, bool]:
    """The level set that holds `inside` and shuts `outside` out, and whether it has settled.

    Its border's curvature balances the `force`, in 1/mm. Without a force, it follows the paper's flow from the signed
    distance `start`. The arrays have the problem's spacing, unless another is given.
    """
    parameters, defaults = problem.parameters, EDGE if force is None else REGION
    is_flat = problem.in_slices and len(inside) == 1  # One slice is a 2D problem.
    spacing = problem.coupled(spacing or problem.spacing)[1 if is_flat else 0 :]
    shape = inside.shape[-len(spacing) :]
    start, edge, force = (None if each is None else each.reshape(shape) for each in (start, edge, force))
    height = barrier_height(spacing, forced=force is not None)
    lower, upper = step_barriers(inside.reshape(shape), outside.reshape(shape), height)
    if parameters.barrier_smoothing > 0:
        lower, upper = smooth_barriers(lower, upper, parameters.barrier_smoothing, spacing)
    slowness = 1 + 100 * min(parameters.epsilon or 0, 1) * (force is None)  # The paper's flow is slow at a large ε.
    result = settle(
        start,
        edge=edge,
        force=force,
        lower=lower,
        upper=upper,
        spacing=spacing,
        epsilon=parameters.epsilon or defaults["epsilon"],
        time_step=parameters.time_step or defaults["time_step"] * slowness * min(spacing) ** 2,
        max_steps=parameters.max_steps,
        solver=parameters.solver,
        rest=0.02 * min(spacing),
        on_step=lambda _: problem.on_step(),
    )
    return result.level_set.reshape(inside.shape), result.converged
