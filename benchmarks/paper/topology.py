"""Counts the parts and holes of a 2D mask."""

from __future__ import annotations

import numpy as np
from scipy import ndimage


def parts(mask: np.ndarray) -> int:
    """Pixels that touch at a corner belong to one part."""
    return int(ndimage.label(mask, np.ones((3, 3)))[1])


def holes(mask: np.ndarray) -> int:
    return int(ndimage.label(np.pad(~mask, 1, constant_values=True))[1]) - 1


def joins(mask: np.ndarray, a: np.ndarray, b: np.ndarray) -> bool:
    """Whether one part of `mask` covers at least a quarter of both `a` and `b`."""
    numbers, count = ndimage.label(mask, np.ones((3, 3)))
    shares = [np.bincount(numbers[region], minlength=count + 1)[1:] / region.sum() for region in (a, b)]
    return bool((np.minimum(*shares) >= 0.25).any())
