"""Applies the Segment Editor's masking to a result."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from clsm.model.filters import joined_to
from clsm.strokes import Plan


def withinMask(labels: np.ndarray, plan: Plan, editable: np.ndarray) -> np.ndarray:
    """Nothing grows into the locked area, nor through it: pieces that it cuts off from their strokes are dropped.

    The locked area is no outside stroke, as those also tell the model what the background looks like.
    """
    painted = plan.label_map() > 0
    masked = np.zeros_like(labels)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        if box:
            whole = labels[box] == label
            seeds, allowed = whole & painted[box], whole & (editable[box] | painted[box])
            cutOff = joined_to(whole, seeds) & ~joined_to(allowed, seeds)
            masked[box][allowed & ~cutOff] = label
    return masked
