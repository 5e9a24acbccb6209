"""The region model's force, from geodesic distances to the seeds and from intensities beside the border."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .filters import LEVELS, blur, geodesic, quantile, thinned, to_levels

JUMP = 19
"""What a path pays for a level. Crossing the whole contrast then costs as much as 300 voxels of plain length."""

UNLIKE_SLOWNESS = 30.0
"""How much slower the object's front runs through intensities that only the outside seeds have."""

OUTSIDE_SLOWNESS = 2
"""The background is many tissues, so its front runs at one pace through all of them."""

UNLIKE = 0.15
"""Intensities this far from the object's, in units of contrast, are not the object's."""

NEIGHBOURHOOD = 1.5
"""The σ, in voxels, of the window in which the two sides' mean intensities are taken. Coils shade anything wider."""

PARTIAL_VOLUME = {2: 0.2, 3: 0.45}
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
    contrast = max(quantile(deviation, 0.75), quantile(deviation, 0.98) / 2, 4 * _noise(values))
    values /= contrast or max(values.max(), -values.min()) or 1
    return np.clip(values, -2, 2, out=values).astype(np.float32, copy=False)


def unlike_rim(blurred: np.ndarray) -> np.ndarray:
    """The voxels on the rim of the working region that do not look like the object: seeds for the background."""
    rim = np.zeros(blurred.shape, bool)
    for axis in np.flatnonzero(np.array(blurred.shape) > 2):
        for end in (0, -1):
            rim.swapaxes(0, axis)[end] = np.abs(blurred.swapaxes(0, axis)[end]) > UNLIKE
    return rim


def nearness(blurred: np.ndarray, inside: np.ndarray, outside: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """From 1 at the inside seeds to -1 at the outside seeds, by geodesic distance with edges as the cost."""
    if not outside.any():
        return np.ones(blurred.shape, np.float32)
    levels = to_levels(blurred)
    within, beyond = _histogram(levels[inside]), _histogram(levels[outside])
    slowness = np.rint(1 + UNLIKE_SLOWNESS * (beyond / (within + beyond)) ** 2).astype(np.uint8)
    near = geodesic(inside, levels, slowness[levels], spacing, JUMP).astype(np.float32)
    far = geodesic(outside, levels, np.full_like(levels, OUTSIDE_SLOWNESS), spacing, JUMP).astype(np.float32)
    far -= near
    near *= 2
    near += far
    far /= np.maximum(near, 1, out=near)
    return far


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
    pull += np.float32(1.5) * near
    return np.clip(pull, -1, 1, out=pull)


def _histogram(levels: np.ndarray) -> np.ndarray:
    window = np.exp(-0.5 * (np.arange(-20, 21) / (0.1 * LEVELS)) ** 2)
    counts = np.convolve(np.bincount(levels, minlength=256), window / window.sum(), "same")
    return counts / max(len(levels), 1) + 0.1 / 256


def _noise(values: np.ndarray) -> float:
    """The standard deviation of white noise with the same median step between neighbours."""
    rows = _middle_planes(values)
    steps = [np.abs(np.diff(rows, axis=axis)).ravel() for axis in (-1, -2)]
    pooled = np.concatenate(steps)
    return 1.05 * quantile(pooled, 0.5) if pooled.size else 0.0


def _middle_planes(values: np.ndarray) -> np.ndarray:
    return values[max((len(values) - 1) // 2 - 1, 0) : len(values) // 2 + 2] if values.ndim == 3 else values
