"""The one place where strokes become barriers and the constrained solver runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..solver import Settled, settle
from .barriers import smooth_barriers, step_barriers
from .boxes import Box, shared, within
from .filters import blur
from .problem import Patch, Problem

# In voxel widths, so that the solver sees the same problem at any resolution.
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


def run_flow(
    problem: Problem,
    box: Box,
    inside: np.ndarray,
    outside: np.ndarray,
    *,
    edge: np.ndarray,
    pull: np.ndarray | None = None,
    start: np.ndarray | None = None,
    smoothness: float = 0.5,
) -> Patch:
    """Let a contour settle on `box` between the barriers of `inside` and `outside`.

    `pull` is the evidence for the object, from -1 to 1. At full strength it holds its own against a
    curvature of 1 / smoothness. Without it this is the paper's flow from the signed distance `start`. The
    model's `smoothness` holds unless the user has set one.
    """
    if pull is not None:
        pull = force_of(problem, pull, problem.parameters.smoothness or smoothness)
    settled = _settle(problem, problem.spacing, inside, outside, edge, pull, start)
    return Patch(box, settled.level_set, settled.converged, *_border_counts(settled.level_set, edge))


def settle_with_force(
    problem: Problem,
    force: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    spacing: Sequence[float],
    edge: np.ndarray | None = None,
) -> tuple[np.ndarray, bool]:
    """The level set at which the border's curvature balances `force`, in 1/mm, and whether it has settled."""
    spacing, shape = problem.coupled(spacing), force.shape
    if problem.across is not None and shape[problem.across] == 1:
        force, inside, outside = (array.squeeze(problem.across) for array in (force, inside, outside))
        edge = None if edge is None else edge.squeeze(problem.across)
        spacing = spacing[: problem.across] + spacing[problem.across + 1 :]
    settled = _settle(problem, spacing, inside, outside, edge, force, None)
    return settled.level_set.reshape(shape), settled.converged


def _settle(
    problem: Problem,
    spacing: Sequence[float],
    inside: np.ndarray,
    outside: np.ndarray,
    edge: np.ndarray | None,
    force: np.ndarray | None,
    start: np.ndarray | None,
) -> Settled:
    parameters = problem.parameters
    defaults = EDGE if force is None else REGION
    lower, upper = step_barriers(inside, outside, barrier_height(spacing, forced=force is not None))
    if parameters.barrier_smoothing > 0:
        lower, upper = smooth_barriers(lower, upper, parameters.barrier_smoothing, spacing)
    return settle(
        start,
        edge=edge,
        force=force,
        lower=lower,
        upper=upper,
        spacing=spacing,
        epsilon=parameters.epsilon or defaults["epsilon"],
        time_step=parameters.time_step
        or defaults["time_step"] * (1 + 100 * min(parameters.epsilon or 0, 1) * (force is None)) * min(spacing) ** 2,
        max_steps=parameters.max_steps,
        solver=parameters.solver,
        rest=0.02 * min(spacing),
        on_step=lambda _: problem.on_step(),
    )


def without(patch: Patch, winner: Patch) -> Patch:
    """`patch` less the inside of `winner`."""
    box = shared(patch.box, winner.box)
    if box is None:
        return patch
    level_set = patch.level_set.copy()
    own = level_set[within(box, patch.box)]
    np.maximum(own, -winner.level_set[within(box, winner.box)], out=own)
    return dataclasses.replace(patch, level_set=level_set)


def join(first: Patch, second: Patch) -> tuple[Patch, Patch]:
    """Two patches without the gaps between them that are narrower than a voxel. Such a voxel goes to the nearer one."""
    box = shared(first.box, second.box)
    if box is None:
        return first, second
    here, there = within(box, first.box), within(box, second.box)
    own, other = first.level_set[here], second.level_set[there]
    gap = (own >= 0) & (other >= 0) & (own + other < max(own.max(), other.max()))
    if not gap.any():
        return first, second
    middle = (own[gap] + other[gap]) / 2 + np.float32(1e-6) * (own[gap] == other[gap])
    first, second = (dataclasses.replace(patch, level_set=patch.level_set.copy()) for patch in (first, second))
    first.level_set[here][gap] -= middle
    second.level_set[there][gap] -= middle
    return first, second


def part(first: Patch, second: Patch, across: int | None = None) -> tuple[Patch, Patch]:
    """Two patches without their overlap. Each voxel of it goes to the one whose level set is the lower around it."""
    box = shared(first.box, second.box)
    if box is None:
        return first, second
    here, there = within(box, first.box), within(box, second.box)
    both = (first.level_set[here] < 0) & (second.level_set[there] < 0)
    if not both.any():
        return first, second
    spacing = [np.inf if axis == across else 1 for axis in range(both.ndim)]
    lead = blur(first.level_set[here] - second.level_set[there], 1, spacing)[both] / 2
    lead[lead == 0] = -1e-6
    first, second = (dataclasses.replace(patch, level_set=patch.level_set.copy()) for patch in (first, second))
    first.level_set[here][both], second.level_set[there][both] = lead, -lead
    return first, second


def border_of(inside: np.ndarray) -> np.ndarray:
    """The voxels of a mask that have a neighbour outside it."""
    border = np.zeros_like(inside)
    for axis in range(inside.ndim):
        values, marks = inside.swapaxes(0, axis), border.swapaxes(0, axis)
        marks[1:] |= values[1:] > values[:-1]
        marks[:-1] |= values[:-1] > values[1:]
    return border


def _border_counts(level_set: np.ndarray, edge: np.ndarray) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    border = border_of(level_set < 0)
    where = np.unravel_index(np.flatnonzero(border), border.shape)
    weakness = edge[where]
    return (
        tuple(np.bincount(index, minlength=n) for index, n in zip(where, border.shape, strict=True)),
        tuple(np.bincount(index, weakness, minlength=n) for index, n in zip(where, border.shape, strict=True)),
    )
