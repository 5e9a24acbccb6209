"""The general model: objects of any shape, each solved on cells and then on voxels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from .boxes import painted_voxels
from .coarse import Coarse, settle_cells, weigh, working_cells
from .doubt import slice_to_paint
from .edge_model import solve_by_edges
from .fine import Band, Fine
from .patches import Patch, close_gaps, in_common, share_out
from .problem import Problem
from .seeds import Seeds, seeds_of
from .terms.local_contrast import local_contrast

MARGIN = 1.7
"""The working region reaches this many R past the sources. That doubles until the object stays R / 2 from its rim."""

LARGE = 2**19
"""From this many voxels in the working region, a cache keeps the fine level."""


def solve_objects(problem: Problem, labels: Sequence[int]) -> list[Patch]:
    """A patch for each label whose place is known. No two of them claim the same voxel."""
    painted = painted_voxels(problem.strokes)
    patches = [patch for label in labels if (patch := solve_object(problem, label, painted))]
    if len(patches) > 1:  # A cache may hold the level sets.
        patches = [replace(patch, level_set=patch.level_set.copy()) for patch in patches]
    for pair in combinations(patches, 2) if problem.parameters.model == "region" else ():
        close_gaps(*in_common(*pair))
    for pair in combinations(patches, 2):
        share_out(*in_common(*pair), problem.in_slices)
    return patches


@dataclass(frozen=True, eq=False)
class _KeptObject:
    """What a cache keeps of one object's run."""

    image: np.ndarray
    coarse: Coarse
    fine: Fine


def solve_object(problem: Problem, label: int, painted: np.ndarray) -> Patch | None:
    """The level set of one object, or None if nothing says where it is. `painted` lists the strokes' voxels."""
    if problem.parameters.model == "edge":
        return solve_by_edges(problem, label)
    seeds = seeds_of(problem, label, painted)
    if seeds is None:
        return None
    # The grid and the terms are those of the result without a push, so that the results of all pushes are nested.
    unpushed = replace(problem, parameters=replace(problem.parameters, push=0.0))
    key = solve_object, label, problem.image.shape, problem.spacing, problem.parameters, problem.in_slices
    margin = MARGIN
    while True:
        cells = working_cells(problem, seeds, margin)
        cache = problem.cache if seeds.expected is None and math.prod(cells.voxels) >= LARGE else None
        earlier: _KeptObject | None = cache.recall(key) if cache else None
        if earlier and not (earlier.coarse.cells == cells and np.array_equal(earlier.image, problem.image[cells.box])):
            earlier = None
        coarse = weigh(problem, seeds, cells, earlier.coarse if earlier else None)
        level_set, converged = settle_cells(unpushed, coarse)
        if not (cells.cut(problem.image.shape, seeds.size / 2) & (level_set < 0)).any():
            break
        margin *= 2
    spacing = problem.coupled(cells.spacing)
    local = local_contrast(coarse.intensity, level_set < 0, min(spacing), spacing)
    if problem.parameters.push:
        level_set, converged = settle_cells(problem, coarse)
    band = Band(problem, coarse, local, level_set)
    if earlier:
        fine = band.solve(earlier.fine, _repainted(earlier.coarse.seeds, seeds, problem.image.shape))
    else:
        fine = band.solve()
    if cache:
        cache.keep(key, _KeptObject(earlier.image if earlier else problem.image[cells.box].copy(), coarse, fine))
    return Patch(label, fine.box, fine.level_set, converged and fine.converged, slice_to_paint(band))


def _repainted(before: Seeds, now: Seeds, shape: tuple[int, ...]) -> np.ndarray:
    """The voxels that have gained or lost a stroke, one in each row."""
    old, new = ([np.ravel_multi_index(tuple(each.T), shape) for each in (s.inside, s.outside)] for s in (before, now))
    return np.stack(np.unravel_index(np.concatenate(list(map(np.setxor1d, old, new))), shape), axis=1)
