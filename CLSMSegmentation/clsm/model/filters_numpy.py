"""The NumPy twins of `filters_numba`."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d


def blur(values: np.ndarray, across: np.ndarray, down: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Correlate with odd, separable weights along k, j and i, repeating the border voxels."""
    for axis, weights in enumerate((across, down, along)):
        values = correlate1d(values, weights, axis=axis, mode="nearest")
    return values


def relax(distance: np.ndarray, levels: np.ndarray, slowness: np.ndarray, lengths: np.ndarray, jump: int) -> None:
    """Lower `distance` to the cost of the cheapest path between face neighbours.

    Along one direction that is a running minimum, once the cumulative cost of the steps is taken off.
    """
    directions = []
    for axis in np.flatnonzero(np.array(distance.shape) > 1):
        for order in (slice(None), slice(None, None, -1)):
            view, level, slow = (np.moveaxis(array, axis, 0)[order] for array in (distance, levels, slowness))
            steps = lengths[axis] * slow.astype(np.int32)
            steps[1:] += jump * np.abs(np.diff(level.astype(np.int32), axis=0))
            directions.append((view, np.cumsum(steps, axis=0, dtype=np.int32)))
    before = None
    while (total := distance.sum(dtype=np.int64)) != before:
        before = total
        for view, cumulative in directions:
            view[...] = np.minimum.accumulate(view - cumulative, axis=0) + cumulative
