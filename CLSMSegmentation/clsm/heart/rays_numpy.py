"""The NumPy twins of `rays_numba`."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import map_coordinates


def sample(
    values: np.ndarray, planes: np.ndarray, origins: np.ndarray, directions: np.ndarray, places: np.ndarray, whole: bool
) -> np.ndarray:
    """Samples at `origins + places * directions`, as i + 1j * j on each of the planes, with the border repeated."""
    points = origins[..., None] + directions[..., None] * places
    result = np.empty(points.shape, np.float32)
    for k, where, samples in zip(planes, points, result, strict=True):
        map_coordinates(values[k], [where.imag, where.real], samples, order=0 if whole else 1, mode="nearest")
    return result


def couple(odds: np.ndarray, decay: float) -> np.ndarray:
    """Each ray's odds, given those of all others on its curve, where neighbours n places apart weigh `decay**n`."""
    curves, rays, count = odds.shape
    weights = decay ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    belief = odds.astype(float)
    for direction in (1, -1):
        message = np.ones((curves, count))
        for turn in range(-rays // 2, rays):
            ray = direction * turn % rays
            if turn >= 0:
                belief[:, ray] *= message
            message *= odds[:, ray]
            message = message @ weights / message.sum(axis=1, keepdims=True) + 1e-30
    return belief
