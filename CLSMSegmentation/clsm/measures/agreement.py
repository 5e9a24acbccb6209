"""How far a mask is from a reference."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage


def dice(mask: np.ndarray, reference: np.ndarray) -> float:
    """The overlap, from 0 to 1. Two empty masks agree fully."""
    total = np.count_nonzero(mask) + np.count_nonzero(reference)
    return float(2 * np.count_nonzero(mask & reference) / total) if total else 1.0


def surface_distances(mask: np.ndarray, reference: np.ndarray, spacing: Sequence[float]) -> tuple[float, float, float]:
    """The mean, the 95th percentile and the largest of the distances in mm from each surface to the other.

    A surface is the centres of a mask's outermost voxels. The percentile is that of the worse direction. If only one
    mask is empty, all three are infinite.
    """
    from scipy.spatial import KDTree

    if not (mask.any() and reference.any()):
        return (math.inf,) * 3 if mask.any() or reference.any() else (0.0,) * 3
    box = ndimage.find_objects((mask | reference).view(np.uint8))[0]
    # Without the reshaping, every pixel of a single slice would lie on the surface.
    shape = [side.stop - side.start for side, size in zip(box, mask.shape, strict=True) if size > 1]
    sizes = [step for step, size in zip(spacing, mask.shape, strict=True) if size > 1]
    solids = (each[box].reshape(shape) for each in (mask, reference))
    a, b = (np.argwhere(solid & ~ndimage.binary_erosion(solid)) * sizes for solid in solids)
    ways = KDTree(b).query(a)[0], KDTree(a).query(b)[0]
    both = np.concatenate(ways)
    return float(both.mean()), max(float(np.percentile(way, 95)) for way in ways), float(both.max())
