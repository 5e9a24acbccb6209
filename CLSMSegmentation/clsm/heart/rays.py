"""Finds a border near a curve, along the curve's normals, on many slices at once.

Every term gives a cost, the negative log-odds of the border at each place: an array [slice, ray, place].
"""

from __future__ import annotations

import functools

import numpy as np

from ..solver.backend import kernels
from . import curves
from .view import View

REACH = 22
"""A border is looked for within this many mm of the curve."""

PLACES = np.arange(-REACH, REACH + 1, dtype=np.float32)
"""The places on a ray in mm from the curve, outwards. They lie 1 mm apart, which sums and slopes rely on."""

NOWHERE = 99.0
"""The place of what a ray does not meet."""


class Rays:
    """The normals of one curve on each of a view's `planes`.

    Attributes:
        centre: The place, below 0, at which each ray passes the curve's centre.
    """

    def __init__(self, view: View, planes: np.ndarray, origins: np.ndarray) -> None:
        self.view, self.planes, self.origins = view, planes, origins
        self.normals = curves.normals(origins)
        self.centre = ((curves.centres(origins) - origins) * self.normals.conj()).real

    @functools.cached_property
    def image(self) -> np.ndarray:
        return self.view.sample(self.planes, self.origins, self.normals, PLACES)

    def strokes(self) -> np.ndarray:
        """The flags of the strokes at each place, up to the centre."""
        return self.view.sample_strokes(self.planes, self.origins, self.normals, PLACES) * beyond(self.centre)

    def points(self, places: np.ndarray) -> np.ndarray:
        return self.origins + places * self.normals


def trace(cost: np.ndarray, stiffness: float, places: np.ndarray = PLACES) -> np.ndarray:
    """The border's mean place on each ray, where each mm between the places on neighbouring rays costs `stiffness`.

    The mean moves smoothly with the image and the strokes, where the cheapest path would jump.
    """
    odds = np.exp(np.maximum(cost.min(axis=2, keepdims=True) - cost, -50), dtype=np.float32)
    belief = kernels(__package__, "rays").couple(odds, float(np.exp(-stiffness)))
    return belief @ places / belief.sum(axis=2)


def per_ray(values: np.ndarray | float) -> np.ndarray:
    """One value for each ray, in a shape that broadcasts along it."""
    return np.asarray(values, np.float32)[..., None]


def beyond(places: np.ndarray) -> np.ndarray:
    return per_ray(places) < PLACES


def near(expected: np.ndarray | float, deviation: np.ndarray | float) -> np.ndarray:
    """The cost of a Gaussian around an expected place."""
    return 0.5 * ((PLACES - per_ray(expected)) / per_ray(deviation)) ** 2


def first(met: np.ndarray) -> np.ndarray:
    return np.where(met.any(axis=2), met.argmax(axis=2) - REACH, NOWHERE)


def last(met: np.ndarray) -> np.ndarray:
    return -first(met[..., ::-1])


def slope(samples: np.ndarray) -> np.ndarray:
    """The rise per mm along each ray."""
    rise = np.zeros_like(samples)
    rise[..., 1:-1] = (samples[..., 2:] - samples[..., :-2]) / 2
    return rise


def passed(samples: np.ndarray) -> np.ndarray:
    """The integral along each ray up to each place."""
    return samples.cumsum(axis=2) - samples / 2


def clip(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """`numpy.clip`, whose checks take longer than the work on arrays this small."""
    return np.minimum(np.maximum(values, low), high)
