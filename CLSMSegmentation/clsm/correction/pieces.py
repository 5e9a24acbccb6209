"""Removes the pieces of a label that a mend leaves loose: crumbs, a leak behind its neck, and the rest of an island.

In each function, `mark.wrong` is the label that has just lost the voxels `taken`, which are listed one in each row.
Its loose pieces get `mark.label`. A piece that holds a stroke of its own label always stays.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.boxes import Box, bounding_box, grown, slabs
from ..model.distances import geodesic
from ..model.filters import numbered, thinned
from ..model.problem import Problem
from .marks import SURROUNDINGS, Mark, cut_values, listed, mask_on, widened

CRUMB = 0.5
"""A loose piece is a crumb if it has at most this share of the size of what the mend took."""

THROUGH = 2.5
"""A stroke goes through an island, and not just along its side, if the rest is at most this many times as deep."""


@dataclass(frozen=True)
class _Pieces:
    """The connected pieces beside a mend, by their `numbers` in `parts`. One `is_open` if it goes on beyond `box`."""

    box: Box
    parts: np.ndarray
    numbers: np.ndarray
    sizes: np.ndarray
    painted: np.ndarray
    is_open: np.ndarray

    @classmethod
    def beside(cls, problem: Problem, labels: np.ndarray, taken: Mark, margin: int) -> _Pieces:
        box, near = taken.around(margin, (1, 1, 1)), taken.around(1, (1, 1, 1))
        parts = numbered(labels[box] == taken.wrong)[0]
        beside = listed(near, widened(mask_on(near, taken.voxels)) & (labels[near] == taken.wrong))
        numbers = np.unique(parts[mask_on(box, beside)])
        strokes = problem.strokes[box]
        own = strokes == taken.wrong if taken.wrong else (strokes != 0) & (strokes != taken.label)
        is_open = np.isin(numbers, cut_values(parts, box, taken.bounds))
        return cls(box, parts, numbers, np.bincount(parts.ravel())[numbers], np.isin(numbers, parts[own]), is_open)

    def mask(self, chosen: np.ndarray | np.integer) -> np.ndarray:
        return np.isin(self.parts, self.numbers[chosen])


def crumbs(problem: Problem, labels: np.ndarray, mark: Mark, taken: np.ndarray) -> np.ndarray:
    """Remove the small pieces, and list their voxels. On thick slices, only the mark's slice counts."""
    lost = replace(mark, voxels=taken)
    pieces = _Pieces.beside(problem, labels, lost, max(side.stop - side.start for side in lost.box) // 2 + 1)
    loose = pieces.mask((pieces.sizes <= CRUMB * len(taken)) & ~pieces.is_open & ~pieces.painted)
    labels[pieces.box][loose] = mark.label
    return listed(pieces.box, loose)


def cut_off(
    problem: Problem, labels: np.ndarray, mark: Mark, taken: np.ndarray, depth: float, *, leaks: bool = True
) -> None:
    """Remove leaks and islands on all their slices. The mark lay `depth` mm deep in the label.

    The label's body is the pieces that hold its strokes, or else the largest piece. Any other piece is a leak, but it
    stays if it looks like the body and the stroke did not cut right across. The pieces are an island if they are thin
    and most of the label lies elsewhere.
    """
    lost = replace(mark, voxels=taken, bounds=tuple(slice(0, n) for n in labels.shape))
    across, margin = _overhangs(problem, mark), SURROUNDINGS // 8
    while True:  # The box grows until it holds every piece that may be lost.
        pieces = _Pieces.beside(problem, labels, lost, margin)
        if not len(pieces.numbers):
            return
        largest, body = pieces.sizes.argmax(), pieces.painted | (not leaks)
        # A painted speck does not make a leak of the organ beside it.
        body[largest] |= not (across and pieces.sizes[pieces.painted].sum() > max(len(taken), pieces.sizes.max() / 10))
        is_thin = not pieces.painted.any() and _depth(pieces.mask(largest), problem.spacing) <= THROUGH * depth
        if not (pieces.is_open & (~body | (is_thin and margin < SURROUNDINGS))).any():
            break
        margin *= 3
    loose, image = ~body, problem.image[pieces.box]
    for n in np.flatnonzero(loose & (pieces.sizes > len(taken))) if not across else ():
        loose[n] = not _is_nearer(image[pieces.mask(n)], image[pieces.mask(body)], problem.image[tuple(mark.voxels.T)])
    if is_thin and not pieces.is_open.any() and _holds(labels, mark.wrong, 2 * pieces.sizes.sum() + len(taken)):
        loose[:] = True
    labels[pieces.box][pieces.mask(loose)] = mark.label


def _depth(mask: np.ndarray, spacing: tuple[float, ...]) -> float:
    return float(geodesic(~mask[grown(bounding_box(mask) or (), (1, 1, 1), mask.shape)], spacing).max())


def _overhangs(problem: Problem, mark: Mark) -> bool:
    """Whether the mark's stroke goes on beyond the mistake."""
    box = grown(mark.box, (1, 1, 1), problem.strokes.shape)
    marked, strokes = mask_on(box, mark.voxels), problem.strokes[box]
    return bool((widened(marked) & ~marked & (strokes == strokes[marked][0])).any())


def _is_nearer(values: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether intensities are nearer to the first sample than to the second, by more than their own spread."""
    values, first, second = (thinned(sample).astype(float) for sample in (values, first, second))
    middle = np.median(values)
    return abs(middle - np.median(second)) - abs(middle - np.median(first)) > np.median(np.abs(values - middle))


def _holds(labels: np.ndarray, label: int, enough: int) -> bool:
    """Whether a label has at least this many voxels."""
    for slab in slabs(labels):
        enough -= int(np.count_nonzero(labels[slab] == label))
        if enough <= 0:
            return True
    return False
