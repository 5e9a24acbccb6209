"""Closed curves, many at once. A curve is the last axis of an array: COUNT points x + iy in mm, in order of angle."""

from __future__ import annotations

import functools

import numpy as np

COUNT = 48
_STEP = 2 * np.pi / COUNT
_ANGLES = _STEP * np.arange(COUNT)
DIRECTIONS = np.exp(1j * _ANGLES)
_AXES = np.array([DIRECTIONS.real, DIRECTIONS.imag])
_NEXT, _PREVIOUS = np.roll(np.arange(COUNT), -1), np.roll(np.arange(COUNT), 1)
_HARMONICS = np.abs(np.fft.fftfreq(COUNT, 1 / COUNT))
_TINY = 1e-6


def _circulant(gains: np.ndarray) -> np.ndarray:
    return np.fft.ifft(gains).real[np.subtract.outer(np.arange(COUNT), np.arange(COUNT))]


# The squared change of curvature. A circle costs nothing, and one that is off centre next to nothing.
_BENDING = _circulant(np.where(_HARMONICS > 1, (_HARMONICS**2 - 1) ** 2, 0.05 * _HARMONICS))


@functools.cache
def _gaussian(sigma: float) -> np.ndarray:
    return _circulant(np.exp(-0.5 * (_HARMONICS * _STEP * sigma) ** 2))


def smoothed(values: np.ndarray, sigma: float = 1.0) -> np.ndarray:
    """A Gaussian along the curves, with σ in points."""
    return values @ _gaussian(sigma)


def centres(curves: np.ndarray) -> np.ndarray:
    return curves.sum(axis=-1, keepdims=True) / COUNT


def squared_radii(curves: np.ndarray) -> np.ndarray:
    """The mean squared distance of each curve from its centre."""
    return (np.abs(curves - centres(curves)) ** 2).sum(axis=-1) / COUNT


def normals(curves: np.ndarray) -> np.ndarray:
    """Unit vectors that point outwards."""
    tangents = smoothed(curves[..., _NEXT] - curves[..., _PREVIOUS]) + _TINY * 1j * DIRECTIONS
    return -1j * tangents / np.abs(tangents)


def along_directions(points: np.ndarray) -> np.ndarray:
    """The component of each point in each of the DIRECTIONS, as a new last axis."""
    return np.ascontiguousarray(points)[..., None].view(float) @ _AXES


def support(points: np.ndarray) -> np.ndarray:
    """How far the points of the last axis reach in each direction. That describes their convex hull."""
    return along_directions(points).max(axis=-2)


def from_support(reach: np.ndarray) -> np.ndarray:
    """The convex curves with the supports `reach`."""
    corners = (reach + 1j * (reach[:, _NEXT] - reach[:, _PREVIOUS]) / (2 * np.sin(_STEP))) * DIRECTIONS
    return evenly(smoothed(corners, 0.5))[0]


def exits(reach: np.ndarray, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far each ray runs from its origin until it leaves the convex shape with the support `reach`."""
    start, pace = along_directions(origins), along_directions(directions)
    return np.where(pace >= 0.1, (reach[:, None] - start) / np.maximum(pace, 0.1), 1e12).min(axis=-1)


def evenly(curves: np.ndarray, *paired: np.ndarray) -> list[np.ndarray]:
    """The curves with their points at equal distances, and the `paired` values at the same places.

    The first point faces along x. So points of equal index correspond, and curves can be averaged.
    """
    sides = np.abs(curves[:, _NEXT] - curves) + _TINY
    sides /= sides.sum(axis=1, keepdims=True)
    starts = sides.cumsum(axis=1) - sides
    middles = (curves[:, _NEXT] + curves) / 2
    middles -= (middles * sides).sum(axis=1, keepdims=True)
    phase = np.angle((middles * sides * np.exp(-2j * np.pi * (starts + sides / 2))).sum(axis=1, keepdims=True))
    rows = 2 * np.arange(len(curves))[:, None]  # Keeps the curves apart in one interpolation.
    wanted = (_ANGLES - phase) / (2 * np.pi) % 1 + rows
    known = (np.hstack([starts, np.ones(rows.shape)]) + rows).ravel()
    return [np.interp(wanted, known, np.hstack([values, values[:, :1]]).ravel()) for values in (curves, *paired)]


def fit_round(radii: np.ndarray, weights: np.ndarray, stiffness: float) -> np.ndarray:
    """Smooth radii along the DIRECTIONS, which go on as a circle where the weights are small."""
    system = stiffness * _BENDING + weights[:, :, None] * np.eye(COUNT)
    return np.linalg.solve(system, (weights * radii)[..., None])[..., 0]
