"""Closed outlines as one number for each of a fixed fan of directions. Points are (y, x) in mm."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..solver.backend import kernels

COUNT = 48
_ANGLES = np.arange(COUNT) * (2 * np.pi / COUNT)
DIRECTIONS = np.column_stack([np.sin(_ANGLES), np.cos(_ANGLES)])
_TANGENTS = np.column_stack([np.cos(_ANGLES), -np.sin(_ANGLES)])
_COSINES = DIRECTIONS @ DIRECTIONS.T
_SECANTS = np.where(_COSINES > 0.05, 1 / np.maximum(_COSINES, 0.05), 1e6)
_HARMONICS = np.abs(np.fft.fftfreq(COUNT, 1 / COUNT))
NEXT, PREVIOUS = np.roll(np.arange(COUNT), -1), np.roll(np.arange(COUNT), 1)


def _circulant(gains: np.ndarray) -> np.ndarray:
    return np.fft.ifft(gains).real[np.subtract.outer(np.arange(COUNT), np.arange(COUNT))]


# A circle costs nothing to fit, and one that is off centre next to nothing.
_BENDING = _circulant(np.where(_HARMONICS > 1, (_HARMONICS**2 - 1) ** 2, 0.05 * _HARMONICS))
_SLOPE = _circulant(_HARMONICS**2)


def polar(points: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's nearest ray, and its distance from the centre."""
    y, x = (points - centre).T
    return np.rint(np.arctan2(y, x) * (COUNT / (2 * np.pi))).astype(np.intp) % COUNT, np.hypot(y, x)


def farthest(ray: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The largest radius on each ray, or 0."""
    result = np.zeros(COUNT)
    np.maximum.at(result, ray, radius)
    return result


def nearest(ray: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The smallest radius on each ray, or infinity."""
    result = np.full(COUNT, np.inf)
    np.minimum.at(result, ray, radius)
    return result


def support(points: np.ndarray) -> np.ndarray:
    """How far the points reach in each direction. That describes their convex hull."""
    return (DIRECTIONS @ points.T).max(axis=1)


def hull_radii(reach: np.ndarray) -> np.ndarray:
    """The radii of the convex shape with the support `reach`, which must hold the origin."""
    return (np.maximum(reach, 1e-3) * _SECANTS).min(axis=1)


def convex(radii: np.ndarray) -> np.ndarray:
    """The radii of an outline's convex hull."""
    return hull_radii((_COSINES * radii).max(axis=1))


def support_points(reach: np.ndarray) -> np.ndarray:
    """The point of a convex shape that faces each direction."""
    along = (reach[NEXT] - reach[PREVIOUS]) / (2 * np.sin(_ANGLES[1]))
    return reach[:, None] * DIRECTIONS + along[:, None] * _TANGENTS


def fit_round(values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """A smooth curve through radii that goes on as a circle where the weights are 0."""
    return _fit(values, weights, stiffness * _BENDING)


def fit_level(values: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """A smooth curve through values that stays level where the weights are 0."""
    return _fit(values, weights, stiffness * _SLOPE)


def smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian around the ring, with σ in rays."""
    return _gaussian(sigma) @ values


def sample(values: np.ndarray, spacing: Sequence[float], origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A float32 image at the `offsets` in mm along each ray from its origin."""
    return kernels(__package__, "rays").sample(values, origins / spacing, DIRECTIONS / spacing, offsets)


def clip(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """`numpy.clip`, whose checks take longer than the work on arrays this small."""
    return np.minimum(np.maximum(values, low), high)


def slope(samples: np.ndarray, step: float) -> np.ndarray:
    """The rise per mm along each ray."""
    rise = np.zeros(samples.shape)
    rise[:, 1:-1] = (samples[:, 2:] - samples[:, :-2]) * (0.5 / step)
    return rise


def passed(samples: np.ndarray, step: float) -> np.ndarray:
    """The integral along each ray up to each sample."""
    return (samples.cumsum(axis=1) - samples / 2) * step


def trace(cost: np.ndarray, offsets: np.ndarray, stiffness: float) -> np.ndarray:
    """The expected offset of a border on each ray.

    `cost` is the negative log-odds of each place, and each mm between neighbouring rays' offsets costs `stiffness`. The
    mean moves smoothly with the image, where the cheapest path would jump.
    """
    odds = np.exp(np.maximum(cost.min(axis=1, keepdims=True) - cost, -50))
    belief = kernels(__package__, "rays").couple(odds, float(np.exp(-stiffness * (offsets[1] - offsets[0]))))
    return belief @ offsets / belief.sum(axis=1)


def outline_distance(points: np.ndarray, ys: np.ndarray, xs: np.ndarray, reach: float) -> np.ndarray:
    """The distance from each (y, x) to a closed outline, up to `reach`, and negative inside it."""
    arrays = (np.ascontiguousarray(array, np.float32) for array in (points, ys, xs))
    return kernels(__package__, "rays").outline_distance(*arrays, np.float32(reach))


def _fit(values: np.ndarray, weights: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    penalty.flat[:: COUNT + 1] += weights
    return np.linalg.solve(penalty, weights * values)


@functools.cache
def _gaussian(sigma: float) -> np.ndarray:
    return _circulant(np.exp(-0.5 * (_HARMONICS * _ANGLES[1] * sigma) ** 2))
