"""What it means to cross a structure out on a slice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..model.boxes import bounding_box, grown
from ..model.filters import distance_to

ACROSS = 0.75
"""A stroke that crosses a region out is at least this share of the region's width long."""

DEEP = 0.6
"""It also reaches this share of the region's greatest depth."""


def crosses_out(outside: np.ndarray, region: np.ndarray, spacing: Sequence[float]) -> bool:
    """Whether an outside stroke runs right through a region, as against trimming it or running around it."""
    if not (outside & region).any():
        return False
    from scipy import ndimage

    box = grown(bounding_box(region) or (), [1] * region.ndim, region.shape)
    depth = distance_to(~region[box], spacing)
    strokes = ndimage.label(outside, np.ones((3,) * region.ndim))[0]
    boxes = ndimage.find_objects(strokes)
    through = np.unique(strokes[box][outside[box] & (depth >= DEEP * depth.max())])
    return any(_width(boxes[n - 1], spacing) >= ACROSS * _width(box, spacing) for n in through)


def _width(box: tuple[slice, ...], spacing: Sequence[float]) -> float:
    return max((side.stop - side.start) * h for side, h in zip(box, spacing, strict=True))
