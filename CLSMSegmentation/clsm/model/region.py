"""The region model's force, from nearness to the seeds and from the intensities beside the border."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .boxes import slabs
from .filters import blur, quantile, thinned

NEIGHBOURHOOD = 1.5
"""The σ, in voxels, of the window in which the two sides' mean intensities are taken. Coils shade anything wider."""

PARTIAL_VOLUME = {2: 0.3, 3: 0.45}
"""A border voxel is the object's once its intensity is this far on the way from the surroundings' to the object's.

It is lower in 2D, where a slice's thickness smears the border and readers draw it generously.
"""

FAINT = 0.1
"""Local contrasts below this count less and less."""


def in_contrast_units(image: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The image with 0 at the seeds' median and ±1 at a typical distance from it, cut off at ±2.

    Only order statistics enter, so scale, offset and hot voxels do not matter.
    """
    level = quantile(thinned(image[seeds]), 0.5)
    values = np.subtract(image, level, dtype=np.result_type(image.dtype, np.float32), order="C")
    deviation = np.abs(thinned(values))
    contrast = max(quantile(deviation, 0.75), quantile(deviation, 0.98) / 2, 4 * typical_step(values))
    values /= contrast or max(values.max(), -values.min()) or 1
    return np.clip(values, -2, 2, out=values).astype(np.float32, copy=False)


def region_pull(contrast: np.ndarray, near: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The evidence for the object, from -1 to 1: `near`, sharpened at its border by the intensities on both sides."""
    sigma, threshold = NEIGHBOURHOOD * min(spacing), PARTIAL_VOLUME[near.ndim]
    pull = (near > 0).astype(np.float32)  # Scratch space until the loop below fills it.
    shares = blur(pull, sigma, spacing)
    within = blur(np.multiply(pull, contrast, out=pull), sigma, spacing)
    overall = blur(contrast, sigma, spacing)
    for slab in slabs(near):
        share = shares[slab]
        mean_outside = (overall[slab] - within[slab]) / (1.001 - share)
        gap = within[slab] / (share + 0.001) - mean_outside
        side = 4 * (contrast[slab] - mean_outside - threshold * gap) * gap / (gap * gap + FAINT**2)
        two_sided = np.minimum(8 * share * (1 - share), 1)
        np.clip(near[slab] + np.clip(side, -1, 1) * two_sided, -1, 1, out=pull[slab])
    return pull


def typical_step(values: np.ndarray) -> float:
    """The median difference between neighbours. For white noise it is about the standard deviation."""
    rows = _middle_planes(values)
    steps = [np.abs(np.diff(rows, axis=axis)).ravel() for axis in (-1, -2)]
    pooled = np.concatenate(steps)
    return quantile(pooled, 0.5) if pooled.size else 0.0


def _middle_planes(values: np.ndarray) -> np.ndarray:
    return values[max((len(values) - 1) // 2 - 1, 0) : len(values) // 2 + 2] if values.ndim == 3 else values
