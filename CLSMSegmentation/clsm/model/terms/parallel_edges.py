"""The term for a loop: the border lies at the depth where the image's edges run parallel to the loop.

    support(d) = mean at depth d of (|slope across the loop| − |slope along it|) / slope,    or 0 if negative
    parallel(d) = (sum of support² before d − sum beyond d) / (sum of all + CHANCE)

So a tight loop, which has the object's edge right beside it, is filled. In a loose one, the term is weak or
points deeper. Only an edge's direction counts, so bone or skin along a part of the loop cannot outweigh the rest.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..distances import geodesic
from ..filters import blur

CHANCE = 0.026
"""The sum of squared support at which the term has half its strength. It has no unit."""


def parallel_edges(intensity: np.ndarray, depth: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """From −1 to 1 on the cells of one slice. `depth` is the distance from the loop within it, and else 0."""
    width, enclosed = min(spacing), depth > 0
    down, right = np.gradient(blur(depth - geodesic(enclosed, spacing), 1.2 * width, spacing), *spacing)
    rows, columns = np.gradient(blur(intensity, width, spacing), *spacing)
    across = np.abs(rows * down + columns * right) - np.abs(rows * right - columns * down)
    slope = np.hypot(rows, columns)
    across /= (np.hypot(down, right) + 0.2) * (slope + slope[enclosed].mean() / 4 + 1e-6)
    layer = np.rint(depth / width).astype(np.intp)
    counts = np.bincount(layer[enclosed])
    means = np.bincount(layer[enclosed], across[enclosed]) / (counts + 0.15 * counts.max())  # Short layers count less.
    support = np.maximum(means, 0) ** 2
    return ((2 * np.cumsum(support) - support - support.sum()) / (support.sum() + CHANCE)).take(layer, mode="clip")
