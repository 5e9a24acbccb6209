"""The neighbours' term: outlines change smoothly from slice to slice, and narrow towards the ends like an ellipsoid.

For any quantity y of the slices at heights z, the expected values minimise

    ∫ y'² dz / SPAN  +  Σ precision (y - known)².

The inverse of that quadratic form gives the weight of each known slice, and the variance that remains.
"""

from __future__ import annotations

import numpy as np

from . import curves
from .contrast import HALF_WALL

SPAN = 10.0
DOUBT = 5.5
"""SPAN mm from a known slice, an outline may be off by about DOUBT mm."""

PAINTED = 180.0
"""The precision of a slice that strokes describe, in units of 1 / DOUBT². A slice that was filled has 1."""

TAPER = 0.2
"""As in an ellipsoid, a ventricle's squared radius falls as TAPER z² from the widest slice."""


class Neighbours:
    """What the slices with a `precision` above 0 say about the slices `planes`, which lie `distance` mm apart.

    Attributes:
        doubt: How many mm each expected outline may be off.
    """

    def __init__(self, precision: np.ndarray, planes: np.ndarray, distance: float) -> None:
        self._planes, self._distance, self._precision = planes, distance, precision
        slopes = np.diff(np.eye(len(precision)), axis=0)
        covariance = np.linalg.inv(slopes.T @ slopes * SPAN / distance + np.diag(precision))[planes]
        self._weights = covariance * precision
        self.doubt = DOUBT * covariance[np.arange(len(planes)), planes] ** 0.25

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The expected values, from those of all slices."""
        return (self._weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def outline(self, outlines: np.ndarray) -> np.ndarray:
        """The expected curves, from those of all slices."""
        sizes, expected = curves.squared_radii(outlines), self.mean(outlines)
        narrowing = TAPER * ((np.arange(len(sizes)) - np.argmax(sizes * self._precision)) * self._distance) ** 2
        size = np.maximum(self.mean(sizes + narrowing) - narrowing[self._planes], HALF_WALL**2)
        centre = curves.centres(expected)
        return centre + (expected - centre) * np.sqrt(size / (curves.squared_radii(expected) + 1e-6))[:, None]
