"""Recognises the background segment that users of Grow from seeds paint around their objects and leave unnamed."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from clsm.strokes import Role, Stroke

_UNNAMED = re.compile(r"segment[ _]?\d+|others?|rest", re.IGNORECASE)


def unnamedBackground(strokes: Sequence[Stroke], shape: tuple[int, ...]) -> Stroke | None:
    """The unnamed segment that lies around all other strokes, unless some segment is marked as outside."""
    painted = [each for each in strokes if each.voxels.size and each.role is not Role.UNUSED]
    if len(painted) < 2 or any(each.role is Role.OUTSIDE for each in painted):
        return None
    points = {each: np.array(np.unravel_index(each.voxels, shape)) for each in painted}
    for stroke in painted:
        if stroke.role is Role.OBJECT and not stroke.tag and _UNNAMED.fullmatch(stroke.name.strip()):
            own, others = points[stroke], np.hstack([points[each] for each in painted if each is not stroke])
            reachesPast = (own.min(axis=1) < others.min(axis=1)) & (own.max(axis=1) > others.max(axis=1))
            if reachesPast.sum() >= 2:
                return stroke
    return None
