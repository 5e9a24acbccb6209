"""The image's term: a border lies on an edge, and encloses the right tissue.

    cost(r) = clarity * (EDGE * slope(r) - TISSUE * ∫ tissue up to r)

Intensities have muscle at 0 and the slice's own blood at 1. Arrays are [slice, ray, place].
"""

from __future__ import annotations

import numpy as np

from . import curves
from .contrast import BLOOD_SHARE, FAINT, NOISE
from .rays import PLACES, clip, passed, per_ray, slope

TISSUE = 0.28
"""The gain for each mm of the right tissue within a border, and the cost of the wrong one."""

CAVITY_EDGE, WALL_EDGE, RIGHT_EDGE = 4.5, 18.0, 13.0
"""The gain for a slope of one contrast per mm at the left cavity, around the wall, and at the right cavity."""

BLOOD = 0.23
"""Blood begins at this intensity, since trabeculae darken the rim of a cavity."""

FAT = 2.0
"""What brightens again past the thin wall of the right ventricle is fat. It counts this much against blood."""

PAPILLARY = 0.1
"""Muscle within the left cavity costs only this share, as the papillary muscles lie there."""

SHADING = 0.7
"""Away from strokes, the intensity of a slice's expected wall has this share in what counts as muscle there.
The right ventricle, which lies farther off, takes half of it."""


def blood_level(values: np.ndarray, cavity: np.ndarray) -> np.ndarray:
    """The blood's intensity on each slice, from the samples in the mask `cavity`."""
    ordered = np.sort(np.where(cavity, values, np.inf).reshape(len(values), -1), axis=1)
    count = np.count_nonzero(cavity, axis=(1, 2))
    return np.where(count > 0, ordered[np.arange(len(values)), (BLOOD_SHARE * (count - 1)).astype(int)], 0)


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, in a fifth of the time that `numpy.median` takes on so few."""
    return np.sort(values)[..., values.shape[-1] // 2]


def levelled(values: np.ndarray, cavity: np.ndarray) -> np.ndarray:
    """The samples in units of each slice's own blood, as coils shade the image."""
    return values / np.maximum(blood_level(values, cavity), FAINT)[:, None, None]


def cavity_cost(values: np.ndarray) -> np.ndarray:
    """Blood ends here."""
    blood = clip(values / BLOOD - 1, -1, 1)
    return CAVITY_EDGE * slope(clip(values, 0, 1.2)) - TISSUE * passed(np.maximum(blood, PAPILLARY * blood))


def wall_cost(values: np.ndarray, outer: np.ndarray, painted: np.ndarray) -> np.ndarray:
    """Muscle ends here, among the places `outer`. On `painted` rays, the darkest intensity so far is muscle."""
    muscle = np.maximum(_darkest(values, outer), 0) * per_ray(painted)
    unlike = clip(np.abs(values - muscle) / NOISE - 1, -0.45, 1)
    edge = np.maximum(slope(np.minimum(values, FAINT)), -slope(np.minimum(values, NOISE)))
    return TISSUE * passed(unlike * outer) - WALL_EDGE * edge * outer


def right_cost(values: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Blood first drops off here, among the places `outer`. An edge counts only below the darkest place so far."""
    darkest = np.where(outer, _darkest(values, outer), values)
    blood = clip(values / BLOOD - 1, -1, 0.6) - FAT * clip(values - darkest - NOISE, 0, 1)
    return RIGHT_EDGE * np.minimum(slope(clip(darkest, NOISE, 1.2)), 0) * outer - TISSUE * passed(blood * outer)


def drop_across(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """By how much the intensity falls within about 1.5 mm of a border, averaged over neighbouring rays."""
    offsets = PLACES - per_ray(places)
    weights = offsets * np.exp(offsets**2 * np.float32(-0.5 / 1.5**2)) / 1.5**2
    return clip(curves.smoothed(-(clip(values, 0, 1) * weights).sum(axis=2), 3), 0, 2)


def _darkest(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(np.where(among, values, np.float32(2)), axis=2)
