"""How far a result is a guess, and where one more painted slice would help most.

    guess = (1 − min(clarity / CLEAR, 1)) · min(distance to the outside strokes / the object's width, 1)

It is taken on the cells of the border.
"""

from __future__ import annotations

import math

import numpy as np

from .boxes import projections
from .distances import geodesic
from .filters import rim_of
from .fine import Band, Fine
from .flow import border_of
from .loops import painted_slices
from .problem import Patch

CLEAR = 0.3
"""A border follows an edge where the local contrast has this clarity."""

GUESS = 0.19
"""A result is flagged if the mean of `guess` is above this."""


def with_doubts(band: Band, fine: Fine, converged: bool) -> Patch:
    """The solved object, with what the cells say of how well its border is supported."""
    cells, border = band.coarse.cells, border_of(band.inside)
    held, weak = projections(fine.level_set < 0), np.where(border, 1 - band.clarity, 0)
    counts = []
    for axis, (side, whole) in enumerate(zip(fine.box, cells.box, strict=True)):
        at = (np.arange(side.start, side.stop) - whole.start + 0.5) * cells.shape[axis] / cells.voxels[axis] - 0.5
        profiles = (np.interp(at, np.arange(cells.shape[axis]), _sums(each, axis)) for each in (border, weak))
        counts.append([np.maximum(profile, 0.5) * (held[axis] & band.active.any()) for profile in profiles])
    borders, weaks = zip(*counts, strict=True)
    return Patch(fine.box, fine.level_set, converged, borders, weaks, _slice_to_paint(band, border))


def _slice_to_paint(band: Band, border: np.ndarray) -> tuple[int, int] | None:
    """The axis and the index of the slice with the most guessed border, or None if the result is no guess."""
    coarse, cells, across = band.coarse, band.coarse.cells, band.problem.across
    # Where the object runs out of the image, it has no edge.
    ends = border | (rim_of(cells.shape, across) & band.inside)
    guess = ends * (1 - border * np.minimum(band.clarity / CLEAR, 1))
    if coarse.expected is not None or guess.sum() <= GUESS * ends.sum():
        return None
    sizes = [h for h, n in zip(cells.spacing, cells.shape, strict=True) if n > 1] or [1.0]
    width = 1.2 * (np.count_nonzero(band.inside) * math.prod(sizes)) ** (1 / len(sizes))  # About a ball's diameter.
    guess *= np.minimum(geodesic(coarse.outside | (coarse.inside & ends), cells.spacing) / width, 1)
    if guess.sum() <= GUESS * ends.sum():
        return None
    if guess.ndim == 2:
        return 0, 0
    places, painted = [], painted_slices(np.concatenate([coarse.seeds.inside, coarse.seeds.outside]))
    for axis in range(3) if across is None else [across]:
        # A slice helps its neighbours too, and one that merely grazes the border is hard to paint.
        sums = np.convolve(_sums(guess, axis), [1, 2, 1])[1:-1] * np.sqrt(_sums(band.inside, axis))
        indices = cells.box[axis].start + (np.arange(len(sums)) + 0.5) * cells.voxels[axis] // cells.shape[axis]
        places += [
            ((axis, int(k)) not in painted, value, axis, int(k))
            for value, k in zip(sums, indices, strict=True)
            if value
        ]
    return max(places)[2:]


def _sums(values: np.ndarray, axis: int) -> np.ndarray:
    return values.sum(axis=tuple(other for other in range(values.ndim) if other != axis))
