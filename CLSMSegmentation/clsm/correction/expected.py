"""Bends expected labels around the strokes that contradict them. Masks, hearts and tracked frames all come here.

In slice mode, whatever a stroke crosses out first leaves its slice. Then each mark is mended, the largest first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.boxes import Box, painted_voxels
from ..model.problem import Problem
from .crossing import crosses_out
from .marks import Mark, Mend, connected_runs, listed, mask_on
from .mend import mend
from .pieces import crumbs, cut_off

Bodies = Sequence[Sequence[int]]
"""Each entry lists labels that are crossed out together, such as a cavity and its wall."""


class Corrected(NamedTuple):
    """Labels that agree with the strokes, whether every mend has settled, and whether a new part may have leaked."""

    labels: np.ndarray
    converged: bool = True
    leaked: bool = False


def wishes(strokes: np.ndarray, labels: Sequence[int], *, invert: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The painted voxels and the label that each must get. Values that are not `labels` get 0; `invert` swaps that."""
    painted = painted_voxels(strokes)
    values = strokes[tuple(painted.T)]
    return painted, np.where(np.isin(values, labels, invert=invert), values, 0)


def corrected_copy(problem: Problem, expected: np.ndarray, bodies: Bodies) -> Corrected:
    """`expected` after the problem's strokes have corrected it. In slice mode, unpainted slices stay as they are.

    A stroke value that is in none of the `bodies` means outside.
    """
    painted, wanted = wishes(problem.strokes, [label for body in bodies for label in body])
    if np.array_equal(expected[tuple(painted.T)], wanted):
        return Corrected(expected)
    result = bend(problem, expected.copy(), painted, wanted, bodies)
    unpainted = problem.in_slices & (np.bincount(painted[:, 0], minlength=len(expected)) == 0)
    result.labels[unpainted] = expected[unpainted]
    return result


def bend(
    problem: Problem,
    labels: np.ndarray,
    painted: np.ndarray,
    wanted: np.ndarray,
    bodies: Bodies | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Corrected:
    """Change `labels` in place until the `painted` voxels, one in each row, have their `wanted` labels.

    Without `bodies`, a label is crossed out with those that it encloses. A mend may run over another stroke, which
    then becomes a mark itself. No mend may run over a stroke that has been mended, so the loop ends.
    """
    problem = replace(problem, parameters=replace(problem.parameters, model="region", push=0.0))
    at, mended, mends = tuple(painted.T), np.zeros(len(painted), bool), []
    slices = painted[:, 0] * problem.in_slices
    for k in np.unique(slices[(wanted == 0) & (labels[at] != 0)]) if problem.in_slices else ():
        _cross_out(problem, labels, painted[slices == k], wanted[slices == k], bodies)
    while (wrong := np.flatnonzero(labels[at] != wanted)).size:
        for run in connected_runs(painted[wrong], np.stack([wanted, labels[at], slices], axis=1)[wrong]):
            problem.on_step()
            rows, label = wrong[run], int(wanted[wrong[run[0]]])
            under = labels[tuple(painted[rows].T)]
            for other in np.unique(under[under != label])[:1].tolist():
                voxels = painted[rows[under == other]]
                mark = Mark(label, other, voxels, _bounds(problem, voxels[0]))
                mends.append(_remembered(problem, labels, mark, painted[mended & (wanted != label)]))
                _apply(problem, labels, mark, mends[-1])
            mended[rows] = True
            progress(float(mended.mean()))
    return Corrected(labels, all(each.converged for each in mends), any(each.leaked for each in mends))


def _bounds(problem: Problem, voxel: np.ndarray) -> Box:
    """The voxel's thick slice, or else the whole volume."""
    depth, *plane = (slice(0, n) for n in problem.image.shape)
    return slice(int(voxel[0]), int(voxel[0]) + 1) if problem.in_slices else depth, *plane


def _cross_out(
    problem: Problem, labels: np.ndarray, painted: np.ndarray, wanted: np.ndarray, bodies: Bodies | None
) -> None:
    """Remove from one slice each body that an outside stroke runs right through, unless it is painted there too."""
    from scipy.ndimage import binary_fill_holes

    box, voxels = _bounds(problem, painted[0]), painted[wanted == 0]
    plane, outside, spacing = labels[box][0], mask_on(box, voxels)[0], problem.spacing[1:]
    for body in _bodies_under(outside, plane) if bodies is None else bodies:
        region = np.isin(plane, body)
        if np.isin(wanted, body).any() or not crosses_out(outside, region, spacing):
            continue
        if crosses_out(outside, binary_fill_holes(region), spacing):  # A stroke along a ring only trims it.
            taken = {label: listed(box, labels[box] == label) for label in body}
            plane[region] = 0
            for label in body if bodies is None else ():  # An island goes on its other slices too.
                cut_off(problem, labels, Mark(0, label, voxels, box), taken[label], np.inf, leaks=False)


def _bodies_under(outside: np.ndarray, plane: np.ndarray) -> Bodies:
    """Each label under an outside stroke, together with the labels that it encloses on this slice."""
    from scipy.ndimage import binary_fill_holes

    filled = (binary_fill_holes(plane == label) for label in np.unique(plane[outside]) if label)
    bodies = [set(np.unique(plane[region]).tolist()) - {0} for region in filled]
    return [sorted(body) for body in bodies if not any(body < other for other in bodies)]


def _remembered(problem: Problem, labels: np.ndarray, mark: Mark, kept: np.ndarray) -> Mend:
    """The mark's mend. It comes from the cache if nothing that it depends on has changed."""

    def inputs(found: Mend) -> Iterator[np.ndarray]:
        yield from (labels[found.seen], problem.image[found.seen], mask_on(found.box, kept))
        if found.saw_strokes:
            yield problem.strokes[found.seen]

    if problem.cache is None:
        return mend(problem, labels, mark, kept)
    key = Mark, mark.label, mark.voxels.tobytes(), labels.shape, problem.spacing, problem.parameters, problem.in_slices
    found, copies = problem.cache.recall(key) or (None, [])
    if found is None or not all(map(np.array_equal, copies, inputs(found))):
        found = mend(problem, labels, mark, kept)
        copies = [array.copy() for array in inputs(found)]
    problem.cache.keep(key, (found, copies))
    return found


def _apply(problem: Problem, labels: np.ndarray, mark: Mark, found: Mend) -> None:
    """Write a mend into the labels, and give the mark's label to the pieces that it leaves loose."""
    before = labels[found.box].copy()
    labels[found.box][found.gained] = mark.label
    for loser in np.unique(before[found.gained]).tolist():
        taken, lost = listed(found.box, found.gained & (before == loser)), replace(mark, wrong=loser)
        taken = np.concatenate([taken, crumbs(problem, labels, lost, taken)])
        if loser:  # If none of the label is left beside the mend, its other slices must not count as a leak.
            remains = (labels[replace(mark, voxels=taken).around(1, (1, 1, 1))] == loser).any()
            cut_off(problem, labels, lost, taken, found.depth, leaks=bool(remains))
