"""The general model: objects of any shape, each solved on a working region that grows until it holds the object."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from . import seeds
from .boxes import Box, bounding_box, crowds_rim, grown, margins_for, placed, shared, within
from .edges import edge_map
from .filters import blur, distance_to, quantile, signed_distance
from .flow import part, run_flow
from .nearness import nearness
from .problem import Patch, Problem
from .region import in_contrast_units, region_pull, typical_step

MARGIN = 16
"""The first working region reaches this many voxels past the inside strokes."""


@dataclass(frozen=True)
class Objects:
    """One object for each label."""

    labels: tuple[int, ...]

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        return tuple((label,) for label in self.labels)

    def solve(self, problem: Problem) -> dict[int, Patch]:
        patches = {
            label: patch for label in self.labels if (patch := solve_object(problem, label, self.labels)) is not None
        }
        for first, second in combinations(patches, 2):
            patches[first], patches[second] = part(patches[first], patches[second])
        return patches


def solve_object(problem: Problem, label: int, labels: tuple[int, ...] = ()) -> Patch | None:
    """The level set of one object, or None if nothing says where it is. `labels` are all the objects' values."""
    guess = problem.guesses.get(label)
    known = problem.strokes == label
    for mask in (problem.initial, guess and guess.mask):
        if mask is not None:
            known |= mask
    core = bounding_box(known)
    del known
    if core is None:
        return None
    margin = MARGIN * min(problem.spacing)
    while True:
        box = grown(core, margins_for(margin, problem.spacing), problem.image.shape)
        if problem.parameters.model == "edge":
            return _by_edges(problem, label, box)
        patch = _by_regions(problem, label, labels, box, margin)
        if patch is not None:
            return patch
        margin *= 2


def _by_regions(problem: Problem, label: int, labels: tuple[int, ...], box: Box, margin: float) -> Patch | None:
    """The region model's result, or None if the object comes so near the box's rim that the rim may have shaped it."""
    spacing, image = problem.spacing, problem.image[box]
    inside, outside = _strokes_of(problem, label, box)
    inner, outer = _seeds(problem, label, box, inside, outside)
    if not inner.any():
        return _by_edges(problem, label, box)
    contrast = in_contrast_units(image, inside if inside.any() and label not in problem.guesses else inner)
    blurred = blur(contrast, problem.parameters.edge_scale, spacing)
    problem.on_step()
    if not inside.any() and not contrast.any():
        return _by_edges(problem, label, box)
    rivals = outside & np.isin(problem.strokes[box], labels) if len(labels) > 1 else None
    near = nearness(blurred, inner, outer, rivals if rivals is not None and rivals.any() else None, spacing)
    problem.on_step()
    if contrast.shape != problem.image.shape and (
        crowds_rim(near > 0, box, margins_for(margin / 4, spacing), problem.image.shape)
        or _ends_nowhere(near > 0, blurred, outer)
    ):
        return None
    del inner, outer, rivals
    edge = edge_map(blurred, spacing, problem.parameters)
    del blurred
    pull = problem.hold(label, box, region_pull(contrast, near, spacing))
    del contrast, near
    # Curvature fills a hollow but never leaves the hull, so the solver needs no more than the box of the pull.
    reach = 3 * min(spacing) + 2.5 * problem.parameters.barrier_smoothing
    tight = grown(bounding_box((pull > 0) | inside) or within(box, box), margins_for(reach, spacing), pull.shape)
    edge, pull, inside, outside = (np.ascontiguousarray(array[tight]) for array in (edge, pull, inside, outside))
    return run_flow(problem, placed(tight, box), inside, outside, edge=edge, pull=pull)


def _by_edges(problem: Problem, label: int, box: Box) -> Patch:
    """The paper's flow, from the initial contour or the guess, or else from halfway between the strokes."""
    spacing = problem.spacing
    inside, outside = _strokes_of(problem, label, box)
    if problem.initial is not None and problem.initial[box].any():
        start = signed_distance(problem.initial[box], spacing)
    elif label in problem.guesses:
        start = signed_distance(problem.guesses[label].mask[box], spacing)
    else:
        near = distance_to(inside, spacing)
        start = np.maximum((near - distance_to(outside, spacing)) / 2, near - np.float32(0.75 * MARGIN * min(spacing)))
    contrast = in_contrast_units(problem.image[box], inside if inside.any() else start < 0)
    edge = edge_map(blur(contrast, problem.parameters.edge_scale, spacing), spacing, problem.parameters)
    return run_flow(problem, box, inside, outside, edge=edge, start=start)


def _strokes_of(problem: Problem, label: int, box: Box) -> tuple[np.ndarray, np.ndarray]:
    strokes = np.ascontiguousarray(problem.strokes[box])
    inside = strokes == label
    return inside, (strokes != 0) ^ inside


def _seeds(
    problem: Problem, label: int, box: Box, inside: np.ndarray, outside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    image, guess = problem.image[box], problem.guesses.get(label)
    if problem.initial is not None and problem.initial[box].any():
        inner, outer = seeds.from_initial(image, problem.initial[box], inside, outside, problem.spacing)
    elif guess is not None:
        inner, outer = seeds.from_guess(image, guess.mask[box] | inside, guess, problem.spacing)
    else:
        return inside, outside
    return inside | (inner & ~outside), outside | outer


def _ends_nowhere(mask: np.ndarray, blurred: np.ndarray, outside: np.ndarray) -> bool:
    """Whether a border follows neither an edge nor outside strokes, as within a large object that a coil shades."""
    border = mask[..., 1:] != mask[..., :-1]
    extent, fence = bounding_box(mask), bounding_box(outside)
    if not border.any() or (extent and fence and shared(extent, fence) == extent):
        return False
    return quantile(np.abs(blurred[..., 1:][border] - blurred[..., :-1][border]), 0.5) < 2.5 * typical_step(blurred)
