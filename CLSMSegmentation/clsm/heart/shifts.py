"""Finds how far a breath hold has shifted the heart on a slice, by matching the look of its wall in the neighbours.

odds(shift, growth) = exp(MATCH * correlation - (|shift| + |growth|) / doubt)
"""

from __future__ import annotations

import numpy as np
from scipy import special

from . import curves
from .contrast import HALF_WALL
from .left import half_wall
from .view import View

MATCH = 30.0
"""The gain for a perfect correlation."""

_RINGS = np.array([-3.5, -1.75, 0, 1.75, 3.5])
"""Where the look is sampled, in halves of the wall's thickness from its middle."""

_GROWTHS = np.array([-3.0, 0, 3])
_STEPS = np.arange(-14, 15, 2.0)
_SHIFTS = (_STEPS + 1j * _STEPS[:, None]).ravel()
_SHIFTS = _SHIFTS[np.abs(_SHIFTS) <= _STEPS[-1]]


def looks(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """The intensities on rings in and around each left ventricle, with mean 0 and length 1."""
    return _standardised(view.at(planes, _rings(outlines)))


def aligned(view: View, planes: np.ndarray, outlines: np.ndarray, look: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Each slice's `outlines`, shifted and widened or narrowed to where the image has the expected `look`."""
    normals = curves.normals(outlines.mean(axis=1))[:, None]
    rings = np.stack([_rings(outlines + growth * normals) for growth in _GROWTHS], axis=1)
    seen = _standardised(view.at(planes, rings[:, :, None] + _SHIFTS[:, None]))
    gain = MATCH * np.einsum("kgsp,kp->kgs", seen, _standardised(look))
    gain -= (np.abs(_SHIFTS) + np.abs(_GROWTHS)[:, None]) / doubt[:, None, None]
    odds = special.softmax(gain, axis=(1, 2))
    shift, growth = odds.sum(axis=1) @ _SHIFTS, odds.sum(axis=2) @ _GROWTHS
    return outlines + shift[:, None, None] + growth[:, None, None] * normals


def _rings(outlines: np.ndarray) -> np.ndarray:
    middle = outlines.mean(axis=1)
    across = curves.normals(middle) * np.maximum(half_wall(outlines), 0.75 * HALF_WALL)
    return (middle[:, ::2, None] + across[:, ::2, None] * _RINGS).reshape(len(middle), -1)


def _standardised(values: np.ndarray) -> np.ndarray:
    values = values - values.mean(axis=-1, keepdims=True)
    return values / (np.sqrt((values * values).sum(axis=-1, keepdims=True)) + 1e-6)
