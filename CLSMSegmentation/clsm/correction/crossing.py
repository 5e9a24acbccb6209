"""What it means to cross a structure out on a slice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model.boxes import bounding_box, grown
from ..model.filters import distance_to, numbered

ACROSS = 0.75
"""A stroke that crosses a region out is at least this share of the region's width long."""

DEEP = 0.6
"""It also reaches this share of the region's greatest depth."""


def crosses_out(outside: np.ndarray, region: np.ndarray, spacing: Sequence[float]) -> bool:
    """Whether an outside stroke runs right through a region, as against trimming it or running around it."""
    if not (outside & region).any():
        return False
    box = grown(bounding_box(region) or (), [1] * region.ndim, region.shape)
    depth = distance_to(~region[box], spacing)
    strokes = numbered(outside)[0]
    through = np.unique(strokes[box][outside[box] & (depth >= DEEP * depth.max())])
    return any(_width(strokes == n, spacing) >= ACROSS * _width(region, spacing) for n in through)


def _width(mask: np.ndarray, spacing: Sequence[float]) -> float:
    """The largest extent of a 2D mask in any direction, in mm."""
    angles = np.radians(np.arange(0, 180, 5))
    along = (np.argwhere(mask) * spacing) @ [np.cos(angles), np.sin(angles)]
    return float(np.ptp(along, axis=0).max()) + min(spacing)
