"""Adds a part that the labels lack altogether. It is segmented like any object, from its mark and nearby strokes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.boxes import Box, grown, joined, placed, within
from ..model.distances import geodesic
from ..model.filters import joined_to
from ..model.objects import solve_object
from ..model.problem import Problem
from .marks import Mark, Mend, listed, mask_on


def new_part(problem: Problem, labels: np.ndarray, mark: Mark, seen: Box, reach: float) -> Mend:
    """Only the label under the mark loses voxels. Strokes and neighbouring slices count within `reach` mm."""
    value, bounds = int(problem.strokes[tuple(mark.voxels[0])]), mark.bounds
    near = mark.around(reach, problem.spacing)
    others = listed(near, (problem.strokes[near] != 0) & (problem.strokes[near] != value))
    painted = np.concatenate([mark.voxels, others]) - [side.start for side in bounds]
    expected = _expected(problem, labels, mark, near)
    patch = solve_object(
        replace(problem.on(bounds), expected={} if expected is None else {value: expected}), value, painted
    )
    assert patch is not None
    box = placed(patch.box, bounds)
    gained = joined_to((patch.level_set < 0) & (labels[box] == mark.wrong), mask_on(box, mark.voxels))
    used = grown(replace(mark, voxels=listed(box, gained)).around(2 * reach, problem.spacing), (1, 1, 1), labels.shape)
    return Mend(box, gained, joined(seen, used), True, 0.0, patch.converged, patch.guess is not None)


def _expected(problem: Problem, labels: np.ndarray, mark: Mark, near: Box) -> np.ndarray | None:
    """The mark, widened to the label's width on a thick slice beside it. None if neither slice has the label there."""
    if not problem.in_slices:
        return None
    marked = mask_on(near, mark.voxels)
    slab = labels[grown(near, (1, 0, 0), labels.shape)] == mark.label
    beside = max(slab[:1], slab[-1:], key=lambda plane: plane[marked].sum())
    if not beside[marked].any() or beside.all():
        return None
    beside = joined_to(beside, marked)
    half_width = geodesic(~beside, problem.spacing).max()
    expected = np.zeros(labels[mark.bounds].shape, bool)
    expected[within(near, mark.bounds)] = geodesic(marked, problem.spacing) <= half_width
    return expected
