"""How far a mask is from the reference."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, spatial


def dice(mask: np.ndarray, truth: np.ndarray) -> float:
    """The overlap, from 0 to 1. Two empty masks agree fully."""
    total = np.count_nonzero(mask) + np.count_nonzero(truth)
    return float(2 * np.count_nonzero(mask & truth) / total) if total else 1.0


def hausdorff_95(mask: np.ndarray, truth: np.ndarray, spacing: Sequence[float]) -> float:
    """The 95th percentile in mm of the distances from one surface to the other, in the worse direction.

    A surface is the centres of a mask's outermost voxels. If only one mask is empty, the distance is infinite.
    """
    if not (mask.any() and truth.any()):
        return math.inf if mask.any() or truth.any() else 0.0
    box = ndimage.find_objects((mask | truth).astype(np.uint8))[0]
    a, b = (np.argwhere(solid & ~ndimage.binary_erosion(solid)) * spacing for solid in (mask[box], truth[box]))
    return max(float(np.percentile(spatial.KDTree(to).query(start)[0], 95)) for start, to in ((a, b), (b, a)))


def volume_ml(mask: np.ndarray, spacing: Sequence[float]) -> float:
    return float(np.count_nonzero(mask) * math.prod(spacing) / 1000)


def volume_error_ml(mask: np.ndarray, truth: np.ndarray, spacing: Sequence[float]) -> float:
    """Positive if the mask is larger than the reference."""
    return volume_ml(mask, spacing) - volume_ml(truth, spacing)
