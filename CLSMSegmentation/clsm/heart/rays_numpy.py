"""The NumPy twins of `rays_numba`."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import map_coordinates


def sample(values: np.ndarray, origins: np.ndarray, directions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Bilinear samples at `origins + offsets * directions`, in pixels, with the border repeated."""
    where = origins.T[:, :, None] + directions.T[:, :, None] * offsets
    return map_coordinates(values, where, output=float, order=1, mode="nearest")


def couple(odds: np.ndarray, decay: float) -> np.ndarray:
    """Each ray's odds, given those of all the others, where neighbours n samples apart weigh `decay**n`."""
    rays, count = odds.shape
    weights = decay ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    belief = odds.copy()
    for direction in (1, -1):
        message = np.ones(count)
        for turn in range(-rays // 2, rays):
            ray = direction * turn % rays
            if turn >= 0:
                belief[ray] *= message
            message *= odds[ray]
            message = weights @ message / message.sum() + 1e-30
    return belief


def outline_distance(points: np.ndarray, ys: np.ndarray, xs: np.ndarray, reach: np.float32) -> np.ndarray:
    """The distance from each (y, x) to a closed polygon, up to `reach`, and negative inside it."""
    nearest = np.full((len(ys), len(xs)), reach * reach, np.float32)
    winding = np.zeros(nearest.shape, int)
    for start, end in zip(np.roll(points, 1, axis=0), points, strict=True):
        (dy, dx), y, x = end - start, ys[:, None] - start[0], xs - start[1]
        along = np.clip((x * dx + y * dy) / (dy * dy + dx * dx + np.float32(1e-12)), 0, 1)
        np.minimum(nearest, (y - along * dy) ** 2 + (x - along * dx) ** 2, out=nearest)
        if dy:
            winding += ((start[0] <= ys).astype(int) - (end[0] <= ys))[:, None] * (x > y * dx / dy)
    return np.where(winding != 0, -1, 1).astype(np.float32) * np.sqrt(nearest)
