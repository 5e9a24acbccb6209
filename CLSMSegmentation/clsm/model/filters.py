"""Blurs, distances and order statistics on 2D and 3D arrays with any spacing."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..solver.backend import kernels
from .boxes import bounding_box

DENOISING = 1.5
"""Cells are blurred with a σ of this many cells, times the ratio of noise to contrast."""


def blur(values: np.ndarray, sigma: float, spacing: Sequence[float]) -> np.ndarray:
    """A Gaussian with σ in mm, as a new float32 array."""
    weights = [_gaussian(sigma / h if n > 1 else 0.0) for h, n in zip(spacing, values.shape, strict=True)]
    weights = [_gaussian(0.0)] * (3 - values.ndim) + weights
    volume = np.ascontiguousarray(values, np.float32).reshape((1, 1, *values.shape)[-3:])
    return kernels(__package__, "filters").blur(volume, *weights).reshape(values.shape)


def denoised(
    values: np.ndarray, plain: np.ndarray, other: np.ndarray, spacing: Sequence[float], axes: Sequence[int] = (0, 1)
) -> np.ndarray:
    """`values`, blurred as far as the noise in the mask `plain` hides how far from 0 they lie in the mask `other`."""
    ratio = step_within(values, plain, axes) / (quantile(np.abs(values[other]), 0.6) + 1e-6)
    return blur(values, min(DENOISING * ratio, 2) * min(spacing), spacing)


def distance_to(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The distance in mm to the nearest true voxel, or the grid's diagonal if there is none."""
    from scipy.ndimage import distance_transform_edt

    if not mask.any():
        return np.full(mask.shape, np.linalg.norm(np.multiply(mask.shape, spacing)), np.float32)
    return distance_transform_edt(~mask, sampling=spacing).astype(np.float32)


def signed_distance(mask: np.ndarray, spacing: Sequence[float]) -> np.ndarray:
    """The distance in mm to the mask's border, negative inside."""
    half = np.float32(min(spacing) / 2)
    return np.where(mask, half - distance_to(~mask, spacing), distance_to(mask, spacing) - half)


def quantile(values: np.ndarray, share: float) -> float:
    """`numpy.quantile` of a few values, without its overhead."""
    ordered = np.sort(values, axis=None)
    position = share * (len(ordered) - 1)
    low = int(position)
    below, above = float(ordered[low]), float(ordered[min(low + 1, len(ordered) - 1)])
    return below + (position - low) * (above - below)


def step_within(values: np.ndarray, mask: np.ndarray, axes: Sequence[int]) -> float:
    """The median difference between neighbours in a mask along these axes: the noise there."""
    steps = []
    for axis in axes:
        own, marks = values.swapaxes(0, axis), mask.swapaxes(0, axis)
        both = marks[1:] & marks[:-1]
        steps.append(np.abs(own[1:][both] - own[:-1][both]))
    pooled = np.concatenate(steps)
    return quantile(pooled, 0.5) if pooled.size else 0.0


def thinned(values: np.ndarray, enough: int = 50_000) -> np.ndarray:
    """Enough of a large array for its quantiles."""
    return values.ravel()[:: (values.size // enough) | 1]


def numbered(mask: np.ndarray) -> tuple[np.ndarray, int]:
    """A number for each connected part of a mask, and their count. Voxels that share a corner are connected."""
    from scipy.ndimage import label

    return label(mask, np.ones((3,) * mask.ndim), np.intp)


def joined_to(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The seeds, and the parts of a mask that touch them."""
    found = mask | seeds
    box = bounding_box(found) or ()
    parts, count = numbered(found[box])
    found[box] = (np.bincount(parts[seeds[box]], minlength=count + 1) > 0).take(parts)
    return found


def rim_of(shape: tuple[int, ...], axes: Sequence[int]) -> np.ndarray:
    """The outermost cells of a grid along these axes."""
    rim = np.zeros(shape, bool)
    for axis in axes:
        rim.swapaxes(0, axis)[[0, -1]] |= shape[axis] > 1
    return rim if rim.any() else ~rim


def border_of(inside: np.ndarray) -> np.ndarray:
    """The voxels of a mask that have a neighbour outside it."""
    border = np.zeros_like(inside)
    for axis in range(inside.ndim):
        values, marks = inside.swapaxes(0, axis), border.swapaxes(0, axis)
        marks[1:] |= values[1:] > values[:-1]
        marks[:-1] |= values[:-1] > values[1:]
    return border


def sample_of(points: np.ndarray, count: int = 700) -> np.ndarray:
    """About `count` of the points, picked so that mirroring or one more stroke leaves the sample much as it was."""
    if len(points) <= count:
        return points
    squares = sum((2 * index - index.min() - index.max()) ** 2 for index in points.T)
    scatter = (squares * 40503) & 0xFFFF  # Fibonacci hashing of the distance from the middle.
    return points[scatter <= np.partition(scatter, count)[count]]


@functools.lru_cache(maxsize=64)
def _gaussian(sigma: float) -> np.ndarray:
    reach = int(2.5 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / max(sigma, 1e-6)) ** 2)
    return (weights / weights.sum()).astype(np.float32)
