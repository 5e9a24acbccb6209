"""The profiles' term: the intensities across a border run as they do on the neighbouring slices, or in a key frame.

cost(r) = -MATCH * (the correlation of the ray around r with the known profile)
"""

from __future__ import annotations

import numpy as np

from . import curves
from .contrast import NOISE
from .view import View

MATCH = 2.3
"""The gain for a perfect correlation."""

_REACH = 5
_PLACES = np.arange(-_REACH, _REACH + 1, dtype=np.float32)


def profiles_of(view: View, planes: np.ndarray, outlines: np.ndarray) -> np.ndarray:
    """[slice, ..., ray, place]: the intensities across `outlines` [slice, ..., point]."""
    origins, normals = (each.reshape(len(planes), -1) for each in (outlines, curves.normals(outlines)))
    return view.sample(planes, origins, normals, _PLACES).reshape(*outlines.shape, -1)


def profile_cost(values: np.ndarray, profiles: np.ndarray) -> np.ndarray:
    """For the samples `values` [slice, ray, place]."""
    count, floor = len(_PLACES), len(_PLACES) * NOISE**2
    padded = values.take(np.arange(-_REACH, values.shape[2] + _REACH), axis=2, mode="clip")
    windows = np.lib.stride_tricks.sliding_window_view(padded, count, axis=2)
    known = (profiles - profiles.mean(axis=2, keepdims=True)).astype(np.float32)
    spread = np.einsum("krpo,krpo->krp", windows, windows) - np.einsum("krpo->krp", windows) ** 2 / count
    scale = np.sqrt((spread + floor) * ((known * known).sum(axis=2, keepdims=True) + floor))
    return -MATCH * np.einsum("krpo,kro->krp", windows, known) / scale
