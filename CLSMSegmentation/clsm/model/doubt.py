"""How far a result is a guess, and where one more painted slice would help most.

    guess = (1 − min(clarity / CLEAR, 1)) · min(distance to the outside strokes / the object's width, 1)

It is taken on the cells of the border.
"""

from __future__ import annotations

import math

import numpy as np

from .distances import geodesic
from .filters import border_of, rim_of
from .fine import Band
from .loops import painted_slices

CLEAR = 0.3
"""A border follows an edge where the local contrast has this clarity."""

GUESS = 0.19
"""A result is flagged if the mean of `guess` is above this."""


def slice_to_paint(band: Band) -> tuple[int, int] | None:
    """The axis and the index of the slice with the most guessed border, or None if the result is no guess."""
    coarse, cells, border = band.coarse, band.coarse.cells, border_of(band.inside)
    # Where the object runs out of the image, it has no edge.
    ends = border | (rim_of(cells.shape, band.problem.axes) & band.inside)
    guess = ends * (1 - border * np.minimum(band.clarity / CLEAR, 1))
    if coarse.expected is not None or guess.sum() <= GUESS * ends.sum():
        return None
    sizes = [h for h, n in zip(cells.spacing, cells.shape, strict=True) if n > 1] or [1.0]
    width = 1.2 * (np.count_nonzero(band.inside) * math.prod(sizes)) ** (1 / len(sizes))  # About a ball's diameter.
    guess *= np.minimum(geodesic(coarse.outside | (coarse.inside & ends), cells.spacing) / width, 1)
    if guess.sum() <= GUESS * ends.sum():
        return None
    places, painted = [], painted_slices(np.concatenate([coarse.seeds.inside, coarse.seeds.outside]))
    for axis in [0] if band.problem.in_slices else range(3):
        others = tuple(other for other in range(3) if other != axis)
        # A slice helps its neighbours too, and one that merely grazes the border is hard to paint.
        sums = np.convolve(guess.sum(axis=others), [1, 2, 1])[1:-1] * np.sqrt(band.inside.sum(axis=others))
        indices = cells.box[axis].start + (np.arange(len(sums)) + 0.5) * cells.voxels[axis] // cells.shape[axis]
        places += [
            ((axis, int(k)) not in painted, value, axis, int(k))
            for value, k in zip(sums, indices, strict=True)
            if value
        ]
    return max(places)[2:]
