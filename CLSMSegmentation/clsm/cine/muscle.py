"""The muscle within the left cavity keeps its volume over the cycle. Outlines are [t, ..., 2, point]."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..heart import curves
from ..heart.borders import CAVITY
from ..heart.contrast import BLOOD_SHARE, FAINT
from ..heart.ends import wall_of
from ..heart.view import View

PURE = 0.7
"""A point with this share of the blood's contrast holds no muscle."""

_RINGS = np.sqrt((np.arange(12) + 0.5) / 12)  # Of equal area.


def keep_trabeculae(views: Sequence[View], outlines: np.ndarray, known: Collection[int]) -> None:
    """Move the cavity's border in each frame until it holds the muscle that it holds in the `known` frames.

    Papillary muscles and trabeculae count as blood, but in systole they merge with the wall, and no edge shows them.
    """
    times, keys = np.arange(len(views)), list(known)
    shares = np.transpose([np.interp(times, keys, one, period=len(times)) for one in np.eye(len(keys))])
    for _ in range(2):  # The second round sees the muscle that the first has taken in.
        muscle = np.array([_muscle_within(view, each) for view, each in zip(views, outlines, strict=True)])
        area = curves.squared_radii(outlines[..., CAVITY, :])
        # The muscles run along the wall, so the part that lies in a slice's cavity shrinks with its radius.
        radius = np.sqrt(area + 1)
        per_radius = muscle / radius
        lack = radius * (shares @ per_radius[keys] - per_radius)
        growth = np.sqrt(np.maximum(area + lack, 0)) - np.sqrt(area)
        outlines[..., CAVITY, :] += growth[..., None] * curves.normals(outlines[..., CAVITY, :])


def _muscle_within(view: View, outlines: np.ndarray) -> np.ndarray:
    """For each slice, the area of muscle in the cavity, divided by π."""
    planes, cavity = np.arange(len(outlines)), outlines[:, CAVITY]
    centre = curves.centres(cavity)
    values = view.at(planes, centre[..., None] + (cavity - centre)[..., None] * _RINGS)
    wall = np.median(wall_of(view, planes, outlines), axis=1)[:, None, None]
    contrast = np.maximum(np.quantile(values, BLOOD_SHARE, axis=(1, 2), keepdims=True) - wall, FAINT)
    muscle = 1 - ((values - wall) / (PURE * contrast)).clip(0, 1)
    return (muscle.mean(axis=2) * np.abs(cavity - centre) ** 2).mean(axis=1)
