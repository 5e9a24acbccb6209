"""The region model's force, from nearness to the seeds and from the intensities beside the border."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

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
    """The evidence for the object, from -1 to 1: `near`, sharpened along its border by the intensities on both sides.

    The arithmetic is in place, as these arrays set the peak memory of a large volume.
    """
    sigma = NEIGHBOURHOOD * min(spacing)
    part = near > 0
    share = blur(part, sigma, spacing)
    gap = blur(contrast * part, sigma, spacing)
    pull = blur(contrast, sigma, spacing)
    pull -= gap
    pull /= np.float32(1.001) - share  # The mean outside.
    gap /= share + np.float32(0.001)
    gap -= pull  # The mean inside, less the mean outside.
    np.subtract(contrast, pull, out=pull)
    pull -= np.float32(PARTIAL_VOLUME[near.ndim]) * gap
    pull *= gap
    gap *= gap
    gap += np.float32(FAINT**2)
    pull /= gap
    pull *= 4
    np.clip(pull, -1, 1, out=pull)
    share *= 1 - share
    share *= 8  # Only near the border are there two sides to compare.
    pull *= np.minimum(share, 1, out=share)
    pull += near
    return np.clip(pull, -1, 1, out=pull)


def typical_step(values: np.ndarray) -> float:
    """The median difference between neighbours. For white noise it is about the standard deviation."""
    rows = _middle_planes(values)
    steps = [np.abs(np.diff(rows, axis=axis)).ravel() for axis in (-1, -2)]
    pooled = np.concatenate(steps)
    return quantile(pooled, 0.5) if pooled.size else 0.0


def _middle_planes(values: np.ndarray) -> np.ndarray:
    return values[max((len(values) - 1) // 2 - 1, 0) : len(values) // 2 + 2] if values.ndim == 3 else values
