"""Geodesic distances between the 26 neighbours of each voxel, or the 8 of each pixel."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..solver.backend import kernels

FAR = np.float32(1e6)
"""The distance where there is no seed."""

_GAIN = 0.004
_MOST_ROUNDS = 12


def geodesic(
    seeds: np.ndarray,
    spacing: Sequence[float],
    height: np.ndarray | None = None,
    noise: float = 0.0,
    slowness: np.ndarray | None = None,
) -> np.ndarray:
    """The cost of the cheapest path from a seed to each voxel. Without `height`, that is the plain distance.

    A step pays its length times the `slowness` where it ends, and the change in `height` that exceeds `noise`. The
    grid is swept forwards and backwards until a round shortens the distances by less than 0.4% on average.
    """
    shape = (1, *seeds.shape)[-3:]
    inner = (slice(None), slice(1, -1), slice(1, -1))

    def padded(values: np.ndarray | float, margin: float) -> np.ndarray:
        array = np.full((shape[0], shape[1] + 2, shape[2] + 2), margin, np.float32)
        array[inner] = values
        return array

    distance = padded(~seeds * FAR, np.inf)
    fields = padded(0 if height is None else height, 0), padded(1 if slowness is None else slowness, np.inf)
    sizes = np.array((1.0, *spacing)[-3:], float)
    before, sweep = np.inf, kernels(__package__, "distances").sweep
    for _ in range(_MOST_ROUNDS):
        sweep(distance, *fields, sizes, np.float32(noise))
        if height is None or (total := float(distance[inner].sum())) >= (1 - _GAIN) * before:
            break
        before = total
    return distance[inner].reshape(seeds.shape)
